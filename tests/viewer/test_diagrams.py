"""Diagrams of circuits, their files, and the stepper's variables."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import agentqdc
from agentqdc import InputError
from agentqdc.circuits.diagram import Layout
from agentqdc.viewer.opening import open_subject
from agentqdc.viewer.replay import Replay
from support import QFT5

SAMPLE = Path(__file__).parents[1] / "formats" / "trace-1-circuit.jsonl"
LOOP = """OPENQASM 3; include "stdgates.inc"; qubit[2] q; bit b; bit c;
x q[0]; b = measure q[0]; while (b) { h q[0]; cx q[0], q[1]; b = measure q[0]; } c = measure q[1];"""


@pytest.mark.parametrize("options", [{}, {"scheme": "tp-safe"}, {"optimize": True}, {"qpus": 3, "topology": "line"}])
def test_the_diagram_read_from_left_to_right_is_the_circuit(options):
    job = agentqdc.compile(QFT5, **options)
    symbols = Layout(job.circuit, job.compilation).diagram.symbols
    gates = [each.text.replace("q", "q[") for each in sorted(symbols, key=lambda s: s.column) if each.kind == "gate"]
    lines = [line.replace(", q", "], q") + "];" for line in gates]
    drawn = QuantumCircuit.from_qasm_str('OPENQASM 2.0; include "qelib1.inc"; qreg q[5];' + "".join(lines))
    original = QuantumCircuit.from_qasm_file(str(QFT5)).remove_final_measurements(inplace=False)
    assert abs(Statevector(drawn).inner(Statevector(original))) == pytest.approx(1)
    home = {qubit: qpu for qpu, program in job.compilation.programs.items() for qubit in program.qubits}
    assert all(each.remote for each in symbols if len({home[k] for k in each.controls + each.targets}) > 1)
    assert "optimize" in options or sum(each.remote for each in symbols) == job.remote_gates
    cells = [(each.column, qubit) for each in symbols for qubit in each.controls + each.targets]
    assert len(cells) == len(set(cells))


@pytest.mark.parametrize("parallel", [pytest.param(False, marks=pytest.mark.slow), True])
def test_each_turn_of_a_loop_is_followed(parallel):
    recording = open_subject(LOOP, seed=3, overrides={"qpu.parallel": parallel}).recording
    circuit = recording.circuit
    steps = [step for step, place in circuit.done if circuit.symbols[place].remote]
    assert len(steps) == sum(event.kind == "emit" for event in recording.events) > 0
    assert {(recording.events[k - 1].agent, recording.events[k - 1].details["gate"]) for k in steps} == {("qpu1", "CX")}


def test_a_picture_is_saved_by_its_suffix(tmp_path):
    for name, start in [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml")]:
        agentqdc.compile(LOOP, draw=tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    assert {"qpu0", "qpu1", "while", "H"} <= set(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    with pytest.raises(InputError, match=r"ends in \.svg, \.png or \.pdf"):
        agentqdc.compile(LOOP, draw=tmp_path / "mine.qasm")


def test_a_stored_circuit_opens_unless_it_is_damaged(tmp_path):
    assert [each.label for each in open_subject(SAMPLE).recording.circuit.symbols] == ["H", "M"]
    *lines, last = SAMPLE.read_text().splitlines()
    end = json.loads(last)
    end["circuit"]["done"].append([1, 99])
    (tmp_path / "t.jsonl").write_text("\n".join([*lines, json.dumps(end)]))
    with pytest.raises(InputError, match="its circuit does not fit together"):
        open_subject(tmp_path / "t.jsonl")


def test_the_stepper_prints_variables(capsys):
    commands = ["vars bob", "break alice sends (", "continue", "vars", "end", "vars bob"]
    agentqdc.step("teleport", force={("alice", 0): 1, ("alice", 1): 0}, parameters={"state": "-"}, commands=commands)
    before, alice, bob = capsys.readouterr().out.split("> vars")[1:]
    assert "bob has run no line" in before
    assert "alice (teleport.py:14)\n  state = '-'" in alice and "  x = 1\n  z = 0" in alice
    assert "bob (teleport.py:" in bob and "  x = 1\n  z = 0" in bob
    with pytest.raises(InputError, match="holds no variables"):
        agentqdc.step(SAMPLE, commands=["vars"])


def test_a_protocol_file_that_runs_a_job_shows_its_circuit_with_the_noise_in_force(tmp_path):
    (path := tmp_path / "mine.py").write_text(
        "import agentqdc\n"
        "job = agentqdc.compile('OPENQASM 2.0; include \"qelib1.inc\"; qreg q[2]; x q[0];', hardware='ideal')\n"
        "network, protocols = job.network, job.protocols\n"
    )
    bars = open_subject(path, overrides={"qpu.error_measure": 0.1}).recording.circuit.histogram.bars
    assert [each.bits for each in bars] == ["00", "01", "10", "11"]
    assert [each.noisy for each in bars] == pytest.approx([0.09, 0.81, 0.01, 0.09])
    assert [each.noiseless for each in bars] == pytest.approx([0, 1, 0, 0])


def test_what_a_fault_loses_does_not_stay_in_flight():
    for fault in (agentqdc.Cut("alice", "bob", at="10 us"), agentqdc.Crash("bob", at="10 us")):
        replay = Replay(open_subject("bb84", seed=1, faults=[fault]).recording)
        assert len(replay.flights) == 24 and all(each.lost and each.ended < replay.never for each in replay.flights)
        assert [event.source for event in replay.events if event.kind in ("cut", "crash")] == [()]
    replay = Replay(open_subject("reroute", seed=1).recording)
    assert sorted(each.owner for each in replay.qubits if each.gone == replay.never) == ["alice", "bob"]
