"""A person as an agent, typing through a pipe."""

import io
import sys

import pytest

from agentqdc import InputError, Network, Simulation
from agentqdc.simulation.playing.casting import cast
from agentqdc.simulation.protocol_file import load_script

BOB = """half = await entangle(qpu, "alice")
x, z = await qpu.receive("alice")
await qpu.x(half, when=x)
await qpu.z(half, when=z)
return half
"""
CLUMSY_BOB = '''half = await entangle(qpu, "alice")
qpu.h(half)
bit = qpu.measure(half)
await qpu.hh(half)
1 +
await qpu.receive("alise")
x, z = await qpu.receive(
    "alice"
)
await qpu.receive("alice")
for gate, bit in [(qpu.x, x), (qpu.z, z)]:
    # a comment, and an empty line

    if await bit:
        await gate(half)
    else:
        pass
for _ in range(2):
    qpu.h(half)
async def oops():
    1 / 0
task = qpu.spawn(oops())
await qpu.sleep("1 ms")
for _ in range(2):
    await qpu.x(half)
    nonsense
await qpu.x(half); words = """two
lines"""
from math import *
assert words == "two\\nlines" and floor(pi) == 3
words.upper()
if await x in (0, 1):
    return half
print("never")
'''
SLIPS = (
    "That call was not awaited",
    "no attribute 'hh'. Did you mean 'h'?",
    "SyntaxError",
    "There is no agent named 'alise'",
    "That wait can never end",
    "Write `await qpu.h(half)`",
    "ZeroDivisionError",
    "NameError",
)


@pytest.fixture
def play(monkeypatch):
    def run(text, agent="bob", *, target="teleport", save=None, **options):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        script = cast(load_script(target), agent, save)
        result = Simulation(script.network, script.protocols, seed=1, outcomes="sample").run(**options)
        return result, script.summarize(result)

    return run


def run_file(path):
    script = load_script(path)
    return Simulation(script.network, script.protocols, seed=1, outcomes="sample").run()


def said(result):
    return [(event.time, event.text, event.task) for event in result.trace]


def test_bob_played_from_a_pipe_is_the_bob_of_the_file(play, tmp_path):
    result, summary = play(BOB, save=tmp_path / "mine.py")
    assert "fidelity 0.960000" in summary
    assert said(result) == said(run_file("teleport")) == said(run_file(tmp_path / "mine.py"))


def test_the_prompt_outlives_slips_and_what_is_saved_runs(play, tmp_path, capsys):
    result, summary = play(CLUMSY_BOB, save=tmp_path / "mine.py")
    printed = capsys.readouterr().out
    assert [slip for slip in SLIPS if slip not in printed] == []
    assert "'TWO\\nLINES'" in printed
    assert "never\n" not in printed
    assert "fidelity 0.960000" in summary
    again = run_file(tmp_path / "mine.py")
    assert again.fidelity(again.returns["bob"], "+") == pytest.approx(0.96)
    gates = [[event.text for event in each.trace if event.kind == "gate"] for each in (result, again)]
    assert gates[0] == gates[1]


def test_the_end_of_input_returns_the_one_qubit_that_is_held(play):
    assert "fidelity 0.960000" in play(BOB.removesuffix("return half\n"))[1]
    assert "may expect bob to return something else" in play(BOB.replace("return half", "return 3"))[1]


def test_both_ends_waiting_gives_the_prompt_back(play, capsys):
    assert "fidelity 0.960000" in play('await qpu.receive("alice")\n' + BOB)[1]
    assert "alice waits for a pair with bob" in capsys.readouterr().out


def test_the_prompt_knows_the_file_and_its_copy_finds_the_neighbours(play, tmp_path):
    (tmp_path / "played_helper.py").write_text("ANSWER = 42\n")
    (tmp_path / "ask.py").write_text(
        '"""Asking."""\nfrom __future__ import annotations\nfrom dataclasses import dataclass\n'
        "from played_helper import ANSWER\nfrom agentqdc import Network\n"
        "@dataclass\nclass Reply:\n    value: int\n"
        "async def a(qpu):\n    return (await qpu.receive()).value\n"
        "async def b(qpu):\n    pass\nnetwork = Network.line(['a', 'b'])\n"
    )
    copy = tmp_path / "elsewhere" / "copy.py"
    assert play("qpu.send('a', Reply(ANSWER))", "b", target=tmp_path / "ask.py", save=copy)[0].returns["a"] == 42
    assert run_file(copy).returns["a"] == 42
    assert repr(str(tmp_path.resolve())) in copy.read_text()


def test_mistakes_are_named(play, tmp_path):
    (tmp_path / "precious.py").write_text("x = 1\n")
    for options, message in [
        ({"agent": "bobb"}, "Did you mean 'bob'"),
        ({"agent": "source(alice,bob)"}, "plays a QPU or a controller"),
        ({"save": tmp_path / "precious.py"}, "was not saved by --play"),
        ({"save": tmp_path / "notes.txt"}, "ends in .py"),
        ({"pace": "fast"}, "pace is the real time"),
    ]:
        with pytest.raises(InputError, match=message):
            play(BOB, **options)


def test_a_pace_is_taken_for_each_event_and_changes_nothing(monkeypatch):
    script, slept = load_script("teleport"), []
    monkeypatch.setattr("agentqdc.runtime.trace.time.sleep", slept.append)
    paced = Simulation(script.network, script.protocols, seed=1, outcomes="sample").run(pace="0.5s")
    assert paced.trace == run_file("teleport").trace
    assert slept == [0.5] * len(paced.trace)
    with pytest.raises(InputError, match="needs trace=True"):
        Simulation(Network.line(["alice", "bob"]), script.protocols, trace=False).run(pace=1)


def test_help_at_the_prompt_shows_what_to_type(play, capsys):
    _, summary = play("help\n" + BOB)
    assert 'PEER is a name in quotes: "alice".' in capsys.readouterr().out and "fidelity 0.960000" in summary
