import contextlib
import io
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import agentqdc
from agentqdc import AgentQDCError, InputError, Network, Simulation, cli, limits
from agentqdc.demos import teleport
from agentqdc.simulation.protocol_file import demo_files, load_script
from agentqdc.viewer.opening import open_subject
from agentqdc.viewer.terminal import Stepper
from support import QFT5, command


def stepper(target="teleport", **options):
    """A function that obeys commands and returns the lines that the last of them printed."""
    printed = []
    machine = Stepper(open_subject(target, **{"seed": 1, **options}), printed.append)

    def obey(*commands):
        for line in commands:
            printed.clear()
            machine.obey(line)
        return "\n".join(printed).splitlines()

    return obey


@pytest.mark.parametrize("name", demo_files())
def test_stepping_to_the_end_gives_the_result_of_run(name):
    script = load_script(name)
    result = Simulation(script.network, script.protocols, seed=3, outcomes="sample", faults=script.faults).run()
    obey = stepper(name, seed=3)
    forward = [obey("next") for _ in result.trace]
    assert all(event.text in lines[0] for event, lines in zip(result.trace, forward, strict=True))
    assert forward[-1][1:] == script.summarize(result).splitlines()
    backward = [obey("back") for _ in result.trace]
    assert backward[:-1] == forward[-2::-1]
    assert [obey("") for _ in result.trace] == forward


def test_a_circuit_takes_the_compiler_s_options():
    options = {"qpus": 3, "scheme": "tp-safe", "hardware": "ideal"}
    assert "fidelity 1.000000 with the noiseless circuit" in (last := stepper(QFT5, **options)("end")[-1])
    assert f"{agentqdc.compile(QFT5, **options).ebits} ebits" in last


def test_ways_of_moving():
    obey = stepper()
    assert obey("message")[-1].endswith("alice sends READY 1 to bob")
    assert obey("agent BOB")[-1].endswith("bob starts")
    assert obey("until 6.1 ms")[-1].endswith("alice applies CX to data, e0")
    assert obey("until 10 ns")[-1].endswith("bob waits for a pair with alice")
    assert "alice measures e0" in obey("break measures", "c")[-1]
    assert "alice measures data" in obey("c")[-1]
    line = teleport.bob.__code__.co_firstlineno + 4
    for where in (line, f"teleport.py:{line}"):
        assert "Z" in obey("clear", "goto 0", f"break {where}", "c")[-1]
    assert obey("back 1000")[0].endswith("Nothing has happened yet.")


@pytest.mark.parametrize(("x", "z"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_each_branch_can_be_forced(x, z):
    obey = stepper()
    obey(f"force {x}", "break measures data", "c", f"force {z}")
    observer, bob = obey("qubits bob")[1:]
    assert observer.endswith(f"fidelity 0.9600 with |{'+-'[z]}>") and bob.endswith("fully mixed")
    assert obey("m")[-1].endswith(f"alice sends ({x}, {z}) to bob")
    assert obey("mailbox bob")[1] == f"  ({x}, {z}) from alice is on its way"
    assert obey("m", "qubits bob")[2].endswith(f"fidelity 0.9600 with |{'+-'[z]}>")
    assert "0.960000" in obey("end")[-1]


def test_looking_at_an_agent():
    obey = stepper()
    obey("break bob waits for a message", "c")
    assert obey("show bob")[0].startswith("bob waits for a message from alice   (teleport.py:")
    assert obey("show alice")[-1] == "Qubits: data, e0"
    assert [line[8:].strip() for line in obey("list bob") if line[:1] == ">"] == ['x, z = await qpu.receive("alice")']
    assert obey("state alice.e0, bob.e0")[1].split() == ["00", "0.480", "0.000", "0.000", "0.460"]
    assert "0.800000" in obey("set Link.Fidelity = 70%", "seed 4", "end")[-1]


def test_a_wait_ends_when_its_task_is_cancelled_or_its_time_is_up():
    async def alice(qpu):
        listener, napper = qpu.spawn(qpu.receive("bob")), qpu.spawn(qpu.sleep(0.5))
        await qpu.sleep(1)
        listener.cancel()
        await napper
        await qpu.sleep(1)
        await qpu.sleep(7)

    obey = stepper(Simulation(teleport.network, {"alice": alice}))
    assert obey("until 3 s", "show alice")[0].startswith("alice waits 7 s   (")


def test_a_failed_or_endless_run_is_shown_as_far_as_it_goes(monkeypatch):
    assert "Deadlock" in "".join(stepper(Simulation(teleport.network, {"bob": teleport.bob}))("end"))

    async def endless(qpu):
        while True:
            await qpu.sleep(1)

    monkeypatch.setattr(limits, "VIEWED_EVENTS", 50)
    assert "only its first 50 events" in stepper(Simulation(teleport.network, {"bob": endless}))("end")[-1]


def test_an_impossible_outcome_is_refused():
    async def certain(qpu):
        await qpu.measure(await qpu.prepare("0"))

    with pytest.raises(InputError, match="probability is 0"):
        stepper(Simulation(Network.line(["a"], "ideal"), {"a": certain}))("force 1")


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        ("teleprot", {}, "Did you mean 'teleport'"),
        ("teleport", {"qpus": 3}, "circuits only"),
        ("teleport", {"force": {("alice", 2): 1}}, "no outcome 2"),
        ("teleport", {"force": {("carol", 0): 1}}, "no agent 'carol'"),
        (teleport.network, {}, "circuit"),
    ],
)
def test_a_wrong_target_or_option_is_named(target, options, words):
    with pytest.raises(InputError, match=words):
        open_subject(target, **options)


WORDS = "next back goto until break agent show mailbox qubits state list force set seed message continue nonsense"


def test_any_command_is_obeyed_or_refused_in_our_words():
    obey = stepper()
    arguments = st.sampled_from(["", "1", "25", "-1", "bob", "bob.e0", "1e999", "link.rate=0", "a:1"]) | st.text()

    @given(st.lists(st.tuples(st.sampled_from(WORDS.split()), arguments), max_size=5))
    def check(commands):
        for word, argument in commands:
            with contextlib.suppress(AgentQDCError):
                obey(f"{word} {argument}")
        assert obey("goto 1")[0].endswith("alice starts")

    check()


def test_someone_who_types_may_try_again(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.StringIO("nxt\nagent\n\n"))
    agentqdc.step("teleport")
    printed = capsys.readouterr().out
    assert "Did you mean 'next'?" in printed and "Write: agent NAME" in printed and "alice starts" in printed


def test_commands_from_a_pipe_and_a_user_s_own_file(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from agentqdc import Network\n"
        "network = Network.line(['a'])\n"
        "async def a(qpu):\n"
        "    qpu.log('\\x1b[2J[bold]')\n"
        "    return await qpu.measure(await qpu.prepare('+'))\n"
    )
    done = command(
        "step", "mine.py", "--force", "a:0=1", input="\ufeffEND\r\nbogus\r\n", cwd=tmp_path, encoding="utf-8"
    )
    assert "a returned 1" in done.stdout and "\\x1b[2J[bold]" in done.stdout
    assert done.returncode == 2 and done.stderr.startswith("Error: Command 2: Unknown command 'bogus'.")


def test_a_forced_outcome_must_be_well_written(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["agentqdc", "view", "teleport", "--force", "alice=1"])
    with pytest.raises(SystemExit, match="2"):
        cli.main()
    assert "AGENT:N=BIT" in capsys.readouterr().err
