"""Noiseless runs against Qiskit, and the fast engine against the plain one."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

import agentqdc
from support import random_circuit

SCHEMES = ["cat", "1tp", "2tp", "tp-safe"]
ROOMY = {"qpu.comm_qubits": 6}


def assert_same_distribution(found, expected, tolerance=1e-10):
    for outcome in {*found, *expected}:
        assert found.get(outcome, 0) == pytest.approx(expected.get(outcome, 0), abs=tolerance), outcome


def branches(circuit, start, qubits, clbits):
    """Follow every outcome with Qiskit's density matrices: a list of (classical bits, unnormalised state)."""
    for instruction in circuit.data:
        on = [qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        into = [clbits[circuit.find_bit(bit).index] for bit in instruction.clbits]
        operation, after = instruction.operation, []
        for bits, state in start:
            if operation.name == "measure":
                for value in (0, 1):
                    projected = state.evolve(Operator(np.diag([1 - value, value])), on)
                    after.append(({**bits, into[0]: value}, projected))
            elif operation.name == "if_else":
                target, wanted = operation.condition
                places = [
                    clbits[circuit.find_bit(bit).index] for bit in (target if hasattr(target, "size") else [target])
                ]
                holds = sum(bits.get(place, 0) << k for k, place in enumerate(places)) == wanted
                block = operation.params[0 if holds else 1]
                after += [(bits, state)] if block is None else branches(block, [(bits, state)], on, into)
            else:
                after.append((bits, state.reset(on) if operation.name == "reset" else state.evolve(operation, on)))
        start = [(bits, state) for bits, state in after if state.trace().real > 1e-15]
    return start


def exact_distribution(circuit):
    size, distribution = circuit.num_qubits, {}
    for bits, state in branches(circuit, [({}, DensityMatrix.from_label("0" * size))], range(size), range(size)):
        outcome = "".join(str(bits.get(place, 0)) for place in reversed(range(size)))
        distribution[outcome] = distribution.get(outcome, 0) + state.trace().real
    return distribution


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("seed", range(4))
def test_every_scheme_gives_qiskits_probabilities(scheme, seed):
    circuit = random_circuit(seed, qubits=5).remove_final_measurements(inplace=False)
    result = agentqdc.run(circuit, qpus=2 + seed % 3, scheme=scheme, hardware="ideal", overrides=ROOMY)
    assert result.fidelity == pytest.approx(1, abs=1e-10)
    assert_same_distribution(result.probabilities, Statevector(circuit).probabilities_dict())


@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize("seed", range(16))
def test_measurements_resets_and_conditions_across_qpus(seed, parallel):
    circuit = random_circuit(seed, gates=16, dynamic=True)
    overrides = {**ROOMY, "qpu.parallel": parallel}
    result = agentqdc.run(circuit, qpus=2 + seed % 3, scheme=SCHEMES[seed % 4], hardware="ideal", overrides=overrides)
    assert result.fidelity == pytest.approx(1, abs=1e-9)
    assert not result.sampled
    assert_same_distribution(result.probabilities, exact_distribution(circuit))


@pytest.mark.parametrize("seed", range(8))
def test_the_fast_engine_equals_the_qutip_engine(seed):
    circuit = random_circuit(100 + seed, qubits=3, gates=7, dynamic=seed % 2 == 1)
    noise = {**ROOMY, "qpu.error_1q": 0.01, "qpu.error_2q": 0.03, "qpu.error_measure": 0.05, "qpu.memory_rate": 2}
    fast, plain = (
        agentqdc.run(circuit, scheme=SCHEMES[seed // 2], overrides=noise, engine=engine)
        for engine in ("density", "qutip")
    )
    assert (fast.engine, plain.engine) == ("density", "qutip")
    assert fast.fidelity == pytest.approx(plain.fidelity, abs=1e-10)
    assert fast.fidelity < 0.99
    assert_same_distribution(fast.probabilities, plain.probabilities)


def test_gate_and_readout_noise_match_aer():
    circuit = QuantumCircuit(3)
    for first in (0, 1, 0):
        circuit.u(0.4 + first, 1.1, 2.0, first)
        circuit.cx(first, first + 1)
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, 1), "u")
    model.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), "cx")
    saved = circuit.copy()
    saved.save_density_matrix()
    state = AerSimulator(method="density_matrix", noise_model=model).run(saved).result().data()["density_matrix"]
    flips = ReadoutError([[0.9, 0.1], [0.1, 0.9]]).probabilities
    read = np.kron(np.kron(flips, flips), flips) @ state.probabilities()
    noise = {"qpu.error_1q": 0.02, "qpu.error_2q": 0.05, "qpu.error_measure": 0.1}
    result = agentqdc.run(circuit, qpus=1, hardware="ideal", overrides=noise)
    ideal = Statevector(circuit).data
    assert result.fidelity == pytest.approx((ideal.conj() @ state.data @ ideal).real, abs=1e-12)
    assert_same_distribution(result.probabilities, {f"{value:03b}": p for value, p in enumerate(read)})
