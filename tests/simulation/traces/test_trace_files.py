import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agentqdc
from agentqdc import AgentQDCError, DeadlockError, InputError, LimitError, Simulation, Trace, limits
from agentqdc.demos import remote_cnot, teleport
from agentqdc.simulation.traces.file import parse_recording
from agentqdc.simulation.traces.trace import recording_of
from agentqdc.viewer.page import page_html
from agentqdc.viewer.replay import Replay
from agentqdc.viewer.states import state_at
from agentqdc.viewer.subject import Choices, Subject
from agentqdc.viewer.terminal import Stepper
from support import ROOT

SAMPLE = ROOT / "tests" / "formats" / "trace-1.jsonl"
LINES = SAMPLE.read_text().splitlines()


def simulation(**options):
    return Simulation(remote_cnot.network, remote_cnot.protocols, seed=1, outcomes="sample", history=True, **options)


def states(trace):
    replay = Replay(recording_of(trace))
    moments = [(step, qubits) for step in range(len(trace) + 1) if (qubits := replay.qubits_at(step))]
    return np.concatenate([state_at(replay, *moment).ravel() for moment in moments])


@pytest.mark.parametrize("processes", [False, True])
def test_a_saved_trace_replays_the_same_events_and_states(tmp_path, processes):
    simulation().run(processes=processes).trace.save(tmp_path / "run.jsonl")
    loaded, original = Trace.load(tmp_path / "run.jsonl"), simulation().run().trace
    assert str(loaded) == str(original)
    assert np.allclose(states(loaded), states(original), atol=1e-13)
    assert str(ROOT) not in (tmp_path / "run.jsonl").read_text()
    loaded.save(tmp_path / "again.jsonl")
    assert (tmp_path / "again.jsonl").read_bytes() == (tmp_path / "run.jsonl").read_bytes()


def test_the_first_format_still_opens(capsys):
    agentqdc.step(SAMPLE, commands=["goto 26", "qubits bob", "end"])
    printed = capsys.readouterr().out.splitlines()
    assert "bob knows          x +0.000  y +0.000  z +0.000  fully mixed" in printed[printed.index("> qubits bob") + 3]
    assert printed[-1].startswith("Bob's qubit has fidelity 0.9")


def test_a_run_in_progress_or_failed_can_be_saved(tmp_path):
    stuck = Simulation(teleport.network, {"bob": teleport.bob}, history=True)
    stuck.step()
    stuck.trace.save(tmp_path / "one.jsonl")
    assert [event.text for event in Trace.load(tmp_path / "one.jsonl")] == ["bob starts"]
    with pytest.raises(DeadlockError):
        stuck.run()
    stuck.trace.save(tmp_path / "stuck.jsonl")
    assert "Deadlock" in recording_of(Trace.load(tmp_path / "stuck.jsonl")).failure


def test_what_cannot_be_replayed_is_not_saved(tmp_path, monkeypatch):
    path, changed = tmp_path / "run.jsonl", simulation().run().trace
    del changed[3]
    with pytest.raises(InputError, match="was changed"):
        changed.save(path)
    with pytest.raises(InputError, match="trace=True"):
        Simulation(teleport.network, teleport.protocols, trace=False).run().trace.save(path)
    monkeypatch.setattr(limits, "TRACE_BYTES", 1000)
    with pytest.raises(LimitError, match="limit is 1 kB"):
        simulation().run().trace.save(path)
    assert not path.exists()


def test_a_recording_cannot_be_rerun():
    with pytest.raises(InputError, match="cannot be changed"):
        agentqdc.view(SAMPLE, seed=2)
    with pytest.raises(InputError, match="are fixed"):
        agentqdc.step(SAMPLE, commands=["force 1"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_trace_that_an_editor_has_saved_again(tmp_path, encoding):
    (tmp_path / "run.txt").write_bytes("\r\n\r\n".join(LINES).encode(encoding))
    assert agentqdc.view(tmp_path / "run.txt")._subject.recording.events == Trace.load(SAMPLE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", r":1: this is not a trace"),
        ('{"fidelity": 1}', r":1: this is not a trace"),
        (LINES[0].replace('"version":1', '"version":2'), "format 2; this release reads up to 1"),
        ("\n".join(LINES[:-1]), rf":{len(LINES) - 1}: .* stops before its closing line"),
        ("\n".join(LINES)[:-20], rf":{len(LINES)}: the trace is damaged"),
        ("\n".join(LINES[:-2] + LINES[-1:]), "should have 32 events, not 31"),
        ("\n".join(LINES + LINES), "damaged"),
        ("\n".join(LINES).replace('"agent":"bob"', '"agent":"bib"'), "no agent 'bib'"),
        ("\n".join(line for line in LINES if "emits a pair" not in line), "qubit or bit is missing"),
    ],
    ids=["empty", "other", "newer", "unfinished", "cut", "line lost", "twice", "stranger", "operation lost"],
)
def test_damage_is_named(text, words):
    with pytest.raises(InputError, match=words):
        parse_recording(text, "run.jsonl")


def places_in(value):
    for key in range(len(value)) if isinstance(value, list) else value if isinstance(value, dict) else ():
        yield value, key
        yield from places_in(value[key])


@settings(max_examples=200)
@given(st.data())
def test_any_damage_gives_a_replay_or_our_own_error(data):
    number = data.draw(st.integers(0, len(LINES) - 1))
    line = json.loads(LINES[number])
    holder, key = data.draw(st.sampled_from(list(places_in(line))))
    value = data.draw(st.sampled_from(["gone", None, -1, 0, 1, 3, 1e300, 10**30, "bob", "send", "select", [], [1], {}]))
    if value == "gone":
        del holder[key]
    else:
        holder[key] = value
    printed = []
    try:
        subject = Subject(
            parse_recording("\n".join([*LINES[:number], json.dumps(line), *LINES[number + 1 :]]), "t"), Choices(1)
        )
        page_html(subject, live=False)
        stepper = Stepper(subject, printed.append)
        for command in ("next 24", "show", "list", "state", "end", "qubits"):
            stepper.obey(command)
    except AgentQDCError as error:
        printed.append(str(error))
    assert printed
