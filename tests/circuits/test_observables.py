"""Expectations, the timing engine, precision and interruption."""

import json
import math

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

import agentqdc
from agentqdc.circuits import repetition
from agentqdc.circuits.result import Interrupted
from agentqdc.compiler.observable import read_observable
from agentqdc.errors import InputError
from agentqdc.quantum import fidelity, pauli

NOISY_PAIRS = {"hardware": "ideal", "overrides": {"link.fidelity": 0.9}, "seed": 1}


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


def ising(qubits, steps=5):
    circuit = QuantumCircuit(qubits)
    for _ in range(steps):
        circuit.rx(0.6, range(qubits))
        for first in (*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)):
            circuit.rzz(0.4, first, first + 1)
    return circuit


@pytest.mark.parametrize("engine", ["density", "qutip", "trajectory"])
@pytest.mark.parametrize("terms", [[("XYZ", 0.5), ("IIY", -2), ("III", 3)], [("ZIY", 1)]])
def test_noiseless_expectations_are_qiskits(engine, terms):
    circuit, observable = ising(3, 2), SparsePauliOp.from_list(terms)
    circuit.ry(0.3, 0)
    result = agentqdc.run(circuit, hardware="ideal", observable=observable, engine=engine, seed=1)
    expected = Statevector(circuit).expectation_value(observable).real
    assert result.expectation == pytest.approx(expected, abs=4 * result.expectation_stderr + 1e-9)


@pytest.mark.parametrize("engine", ["density", "trajectory", "stabilizer"])
def test_a_werner_pair_shrinks_every_correlation(engine):
    result = agentqdc.run(bell(), observable="XX - Y0 Y1 + 2*ZZ + Z0 + II", engine=engine, **NOISY_PAIRS)
    assert result.expectation == pytest.approx(1 + 4 * (4 * 0.9 - 1) / 3, abs=4 * result.expectation_stderr + 1e-12)
    assert result.expectation_stderr < 0.06


def test_numbered_letters():
    assert read_observable("Z0 X2 - 2*Y1", 3) == {"XIZ": 1, "IYI": -2}
    assert read_observable({"Z0*X2": 1}, 3, first_leftmost=True) == {"ZIX": 1}
    for wrong in ("Z3", "Z0 X0", "ZZ1", "Z0 X"):
        with pytest.raises(InputError):
            read_observable(wrong, 3)


def test_a_protocols_first_qubit_is_leftmost():
    async def prepare(qpu):
        return [await qpu.prepare("1"), await qpu.prepare("+")]

    result = agentqdc.Simulation(agentqdc.Network.line(1, "ideal"), {"qpu0": prepare}).run()
    for observable in ("ZX", "Z0 X1", SparsePauliOp("XZ")):
        assert result.expectation(result.returns["qpu0"], observable) == pytest.approx(-1)


def test_an_expectation_is_given_where_the_state_does_not_fit():
    circuit = QuantumCircuit(40)
    circuit.ry(0.7, 0)
    for qubit in range(39):
        circuit.cx(qubit, qubit + 1)
    result = agentqdc.run(circuit, hardware="ideal", observable="X" * 40, engine="density")
    assert (result.expectation, result.expectation_stderr) == (pytest.approx(math.sin(0.7)), 0)
    assert math.isnan(result.fidelity)


@pytest.mark.slow
def test_one_z_of_a_long_chain_is_that_of_its_light_cone():
    # A longer chain takes longer, so its qubits would idle for longer too.
    options = {"overrides": {"qpu.idle_noise": False}, "engine": "density", "seed": 1}
    long = agentqdc.run(ising(400), qpus=40, observable="Z205", **options)
    short = agentqdc.run(ising(30), qpus=3, observable="Z15", **options)
    assert long.expectation == pytest.approx(short.expectation, abs=1e-12)
    assert long.expectation_stderr == 0


def test_timing_gives_the_chance_of_no_error():
    result = agentqdc.run(bell(), engine="timing", budget=True, **NOISY_PAIRS)
    assert result.error_free_probability == pytest.approx(0.9)
    assert result.budget == pytest.approx({"pairs": 0.1, "gates": 0, "measurement": 0, "memory": 0}, abs=1e-9)
    assert "Fidelity" not in repr(result)
    assert "outcomes" not in repr(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["fidelity"] is None


def test_timing_bounds_the_fidelity():
    exact, timed = (agentqdc.run(ising(4, 2), engine=engine, seed=1) for engine in ("density", "timing"))
    assert (timed.duration, timed.ebits) == (exact.duration, exact.ebits)
    assert exact.fidelity**3 < timed.error_free_probability < exact.fidelity


def test_precision_is_reached():
    result = agentqdc.run(bell(), engine="stabilizer", precision=0.0006, **NOISY_PAIRS)
    assert 0.0003 < result.fidelity_stderr <= 0.0006
    assert result.fidelity == pytest.approx(0.9, abs=0.0024)
    assert result.repeats == 1


def test_an_interruption_keeps_the_finished_batches(monkeypatch):
    read, calls = repetition.read_outcome, iter(range(100))

    def impatient(*arguments):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return read(*arguments)

    monkeypatch.setattr(repetition, "read_outcome", impatient)
    with pytest.raises(Interrupted) as stop:
        agentqdc.run(bell(), engine="stabilizer", samples=10**6, **NOISY_PAIRS)
    assert stop.value.result.samples == 200_000
    assert stop.value.result.fidelity == pytest.approx(0.9, abs=0.003)


@pytest.mark.parametrize("qubits", [2, 5, 6])
def test_fidelity_with_a_few_kets_is_qutips(qubits):
    density = qutip.rand_dm(2**qubits, seed=qubits)
    kets = np.array([qutip.rand_ket(2**qubits, seed=seed).full()[:, 0] for seed in range(3)]) / math.sqrt(3)
    state = np.asfortranarray(pauli.from_density(density.full(), [4] * qubits))
    expected = qutip.fidelity(density, qutip.Qobj(kets.T @ kets.conj())) ** 2
    assert fidelity.with_kets(state, kets) == pytest.approx(expected, abs=1e-6)
