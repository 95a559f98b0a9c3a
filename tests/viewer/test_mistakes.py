"""Slips and odd text given to view() and step(), and the names that they promise."""

import json
import sys

import pytest

import agentqdc
from agentqdc import InputError, Trace, cli
from support import QFT5

PROTOCOL = """
from agentqdc import Network
network = Network.line(["a"])
async def a(qpu):
    qpu.log("\\x1b[2J\\udc80")
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(PROTOCOL)
    return tmp_path / "mine.py"


def test_the_file_on_show_is_never_written_over(mine):
    for slip in (
        lambda: agentqdc.view("mine.py", export=mine),
        lambda: agentqdc.view(mine, save="./mine.py"),
        lambda: agentqdc.step(mine, save=mine, commands=[]),
        lambda: agentqdc.step(mine, commands=["seed 2", "save mine.py"]),
    ):
        with pytest.raises(InputError, match="would be lost"):
            slip()
    with pytest.raises(InputError, match="its own file"):
        agentqdc.view(mine, export="run", save="./run")
    assert mine.read_text() == PROTOCOL and not (mine.parent / "run").exists()


def test_text_that_is_not_unicode_is_saved_and_control_characters_are_not_printed(mine, capsys):
    agentqdc.view(mine, export="page.html", save="run.jsonl")
    assert "\x1b[2J?" in json.loads(mine.with_name("run.jsonl").read_text().splitlines()[-3])["text"]
    agentqdc.step(mine, commands=["end"])
    for printed in (capsys.readouterr().out, str(Trace.load("run.jsonl"))):
        assert "\\x1b[2J" in printed and "\x1b" not in printed


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_file_whose_name_is_not_unicode(mine):
    circuit = mine.with_name("caf\udce9.qasm")
    circuit.write_text("qreg q[2]; cx q[0], q[1];")
    agentqdc.view(circuit, export="page.html")
    assert "caf?.qasm on 2 QPUs" in mine.with_name("page.html").read_text()


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        ("teleport", {"sed": 1}, "Did you mean 'seed'"),
        (QFT5, {"qpu": 3}, "Did you mean 'qpus'"),
        ("teleport", {"force": [1]}, "by agent and number"),
        ("teleport", {"force": {"alice": 1}}, "by agent and number"),
        ("teleport", {"force": {("alice", "0"): 1}}, "by agent and number"),
        ("teleport", {"export": True}, "name of a file"),
        ("teleport", {"export": ""}, "name of a file"),
        ("teleport", {"save": "a\0b"}, "name of a file"),
    ],
)
def test_slips_are_refused_in_our_words(target, options, words):
    with pytest.raises(InputError, match=words):
        agentqdc.view(target, **options)


def test_a_near_miss_of_a_target_is_told_what_to_give(mine):
    agentqdc.view("teleport", export="page.html")
    for target, words in [
        (agentqdc.run(QFT5), "Give the circuit itself"),
        ({"a": print}, "Simulation, Result or Trace to look at, not dict"),
        ("page.html", "open it in a browser"),
        ("mine", "Did you mean 'mine.py'"),
    ]:
        with pytest.raises(InputError, match=words):
            agentqdc.view(target)


def test_a_command_is_text():
    with pytest.raises(InputError, match="Command 1: a command is text"):
        agentqdc.step("teleport", commands=[3])


def test_a_debugger_s_words_work_and_an_unknown_command_lists_every_one(capsys):
    agentqdc.step("teleport", seed=1, commands=["STEP 2", "run"])
    assert "0.960000" in capsys.readouterr().out
    with pytest.raises(InputError, match=r"Choose from: next, .*, help, quit\.$"):
        agentqdc.step("teleport", commands=["xyzzy"])


def test_an_outcome_cannot_be_forced_both_ways(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["agentqdc", "step", "teleport", "--force", "alice:0=1", "--force", "alice:0=0"])
    monkeypatch.setattr("agentqdc.viewer.terminal.piped_commands", list)
    with pytest.raises(SystemExit, match="2"):
        cli.main()
    assert "both 0 and 1" in capsys.readouterr().err


def test_the_public_names():
    assert [name for name in dir(agentqdc.view("teleport")) if name[0] != "_"] == ["serve"]
    assert {name for name in dir(Trace()) if name[0] != "_"} - set(dir([])) == {"load", "save", "to_pandas"}


def test_only_an_earlier_file_of_the_same_kind_is_written_over(mine):
    for _ in range(2):
        agentqdc.view("teleport", export="page.html", save="run.jsonl")
    for slip in ({"export": mine}, {"save": mine}, {"export": "run.jsonl"}, {"save": "page.html"}):
        with pytest.raises(InputError, match="is no earlier"):
            agentqdc.view("teleport", **slip)
    assert mine.read_text() == PROTOCOL


@pytest.mark.filterwarnings("error")
def test_a_misleading_suffix_is_warned_of_and_the_file_is_written(mine):
    agentqdc.view("teleport", export="page.HTM", save="run-0.9")
    for name, write in {
        "a.pdf": lambda name: agentqdc.view("teleport", export=name),
        "b.html": lambda name: agentqdc.view("teleport", save=name),
        "c.csv": Trace.load("run-0.9").save,
    }.items():
        with pytest.warns(UserWarning, match=f"{name} holds a .* although its name ends in") as caught:
            write(name)
        assert mine.with_name(name).exists() and [each.filename for each in caught] == [__file__]


def test_writing_a_failed_run_says_so(mine):
    mine.write_text(PROTOCOL + "    1 / 0\n")
    with pytest.warns(UserWarning, match="The run failed.*ZeroDivisionError"):
        agentqdc.view(mine, export="page.html")


def test_mailbox_alone_shows_every_node_s(capsys):
    agentqdc.step("teleport", commands=["mailbox"])
    printed = capsys.readouterr().out
    assert "alice's mailbox" in printed and "bob's mailbox" in printed


def test_a_protocol_runs_on_other_hardware_and_a_trace_does_not(mine, capsys):
    agentqdc.step("teleport", hardware="ideal", overrides={"link.fidelity": 0.7}, save="run.jsonl", commands=["end"])
    assert "fidelity 0.8000" in capsys.readouterr().out
    with pytest.raises(InputError, match="already happened"):
        agentqdc.view("run.jsonl", hardware="ideal")
