"""Which engine runs a circuit, how many samples it takes, and what is refused."""

import json
import math
import subprocess
import sys
import tracemalloc

import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit.library import quantum_volume

import agentqdc
from agentqdc import InputError, LimitError, limits
from agentqdc.circuits import repetition as runner
from support import QFT5, command


def ghz(qubits, angle=None):
    circuit = QuantumCircuit(qubits)
    circuit.h(0)
    for qubit in range(1, qubits):
        circuit.cx(qubit - 1, qubit)
    if angle is not None:
        circuit.rz(angle, 0)
    return circuit


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(limits, "memory_available", lambda: 5 * 10**7)


def test_auto_is_exact_when_that_fits():
    result = agentqdc.run(ghz(6), samples=50, shots=30)
    assert (result.engine, result.samples, result.fidelity_stderr) == ("density", None, 0)
    assert result.notes == ["The exact engine fits, so no samples were taken."]
    assert sum(result.counts.values()) == 30


def test_hundreds_of_qubits_meet_the_closed_form():
    """Each noisy pair leaves X on the rest of the chain, or a Z. Only an even number of Z is harmless."""
    result = agentqdc.run(ghz(300), qpus=30, hardware="ideal", overrides={"link.fidelity": 0.97}, seed=1)
    assert (result.engine, result.samples) == ("stabilizer", 10_000)
    assert abs(result.fidelity - (0.98**29 + 0.96**29) / 2) < 4 * result.fidelity_stderr
    for bits in ("0" * 300, "1" * 300):
        assert result.probabilities[bits] == pytest.approx(0.98**29 / 2, abs=4 * 0.0045)
    assert "Not density: The exact state of 300 entangled qubits would need" in repr(result)
    assert max(map(len, repr(result).splitlines())) < 120


def test_auto_takes_trajectories_for_other_gates(little_memory):
    result = agentqdc.run(ghz(12, 0.3), samples=100, seed=1)
    assert result.engine == "trajectory"
    assert "rz(0.3)" in result.notes[1]


def test_auto_takes_trajectories_for_other_noise(little_memory):
    result = agentqdc.run(ghz(12), overrides={"qpu.t1": 5}, samples=100, seed=1)
    assert result.engine == "trajectory"
    assert "amplitude damping" in result.notes[1]


def test_auto_samples_outcomes_that_are_too_many_to_list():
    circuit = QuantumCircuit(40)
    circuit.ry(1.5, range(40))
    result = agentqdc.run(circuit, hardware="ideal", seed=1)
    assert (result.engine, result.fidelity) == ("trajectory", pytest.approx(1))
    ones = sum(bits.count("1") * share for bits, share in result.probabilities.items())
    assert ones == pytest.approx(40 * math.sin(0.75) ** 2, abs=0.4)


def test_a_run_that_fits_no_engine_is_refused_with_each_reason(monkeypatch):
    monkeypatch.setattr(limits, "BOND", 8)
    with pytest.raises(LimitError, match=r"(?s)No engine.*about 10\^25 bytes.*Clifford.*entangled.*need 70\.4 TB"):
        agentqdc.run(quantum_volume(40, 4, seed=1))


def test_a_named_engine_refuses_before_the_run_starts(monkeypatch):
    with pytest.raises(LimitError):  # loads the engines, which is not what is measured
        agentqdc.run(ghz(40, 0.3), engine="trajectory")
    monkeypatch.delattr(runner, "Simulation")
    tracemalloc.start()
    with pytest.raises(LimitError, match=r"would need 70\.4 TB.*--engine mps"):
        agentqdc.run(ghz(40, 0.3), engine="trajectory")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7


@pytest.mark.parametrize(
    ("circuit", "engine", "fitting"),
    [
        (ghz(40), "density", "stabilizer"),
        (ghz(40), "qutip", "stabilizer"),
        (ghz(40), "trajectory", "stabilizer"),
        (ghz(18, 0.3), "density", "trajectory"),
        (ghz(40, 0.3), "density", "mps"),
        (ghz(4, 0.3), "stabilizer", "density"),
    ],
)
def test_a_refusal_names_the_engine_that_fits(circuit, engine, fitting):
    with pytest.raises(LimitError, match=f"The {engine} engine cannot.*--engine {fitting}"):
        agentqdc.run(circuit, engine=engine)


@pytest.mark.parametrize("engine", ["trajectory", "stabilizer"])
def test_shots_are_the_samples(engine):
    result = agentqdc.run(ghz(4), engine=engine, shots=700, seed=1)
    assert result.samples == 700
    assert result.counts == {bits: round(700 * share) for bits, share in result.probabilities.items()}
    for samples, shots in ((10, 705), (705, 10)):
        assert sum(agentqdc.run(ghz(4), engine=engine, samples=samples, shots=shots).counts.values()) == shots


@pytest.mark.parametrize("options", [{"samples": 0}, {"samples": 10**8}, {"samples": 5, "engine": "density"}])
def test_bad_numbers_of_samples(options):
    with pytest.raises(InputError, match="samples"):
        agentqdc.run(ghz(3), **options)


def test_too_many_outcomes_for_memory(little_memory):
    with pytest.raises(LimitError, match="fewer samples"):
        agentqdc.run(ghz(100), samples=10**7)


def test_the_budget_by_samples():
    options = {"overrides": {"qpu.error_2q": 0.02, "qpu.memory_rate": 3}, "budget": True, "seed": 1}
    exact, sampled = (agentqdc.run(ghz(5), engine=engine, **options).budget for engine in ("density", "stabilizer"))
    assert sampled == pytest.approx(exact, abs=0.015)


def test_outcomes_come_even_when_the_fidelity_cannot():
    circuit = QuantumCircuit(3, 3)
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((circuit.cregs[0], 3)):
        circuit.x(2)
    circuit.measure(2, 2)
    result = agentqdc.run(circuit, hardware="ideal", engine="stabilizer", seed=1)
    assert result.probabilities == pytest.approx(dict.fromkeys(["000", "001", "010", "111"], 0.25), abs=0.02)
    assert math.isnan(result.fidelity) and "not a parity" in repr(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["fidelity"] is None


def test_the_command_records_its_settings(tmp_path):
    qasm2.dump(ghz(60), tmp_path / "ghz.qasm")
    words = "--qpus 6 --topology line --optimize --samples 300 --set link.fidelity=0.99 --json"
    data = json.loads(command("run", tmp_path / "ghz.qasm", *words.split()).stdout)
    expected = {"engine": "stabilizer", "samples": 300, "topology": "line", "optimize": True, "protect": None}
    assert {key: data[key] for key in expected} == expected
    assert float(data["overrides"]["link.fidelity"]) == 0.99


def test_an_exact_run_loads_no_sampling_engine():
    code = f"import agentqdc, sys; agentqdc.run({str(QFT5)!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"stim", "numba", "agentqdc.engines.trajectory.walks"}.intersection(loaded)
