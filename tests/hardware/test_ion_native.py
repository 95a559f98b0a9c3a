"""The native gates, their times and their noise, against Qiskit and closed forms."""

import math

import numpy as np
import pytest
import qutip
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, Statevector

import agentqdc
from agentqdc.hardware.devices.ion_native import DECOMPOSITIONS, NATIVE_PAIR_GATES
from agentqdc.protocols import teleport_receive, teleport_send
from agentqdc.quantum.gates import GATES
from support import QFT5, random_circuit, simulate

PRESET = "ion-trap-native"
QUIET = {"qpu.error_1q": 0, "qpu.error_2q": 0, "qpu.error_measure": 0, "qpu.t2": None, "link.fidelity": 1}
PAULIS = (qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())


def after(work, ket, overrides=None):
    async def alice(qpu):
        qubits = await qpu.prepare_joint(ket)
        await work(qpu, *qubits)
        return qubits

    result = simulate({"alice": alice}, overrides, PRESET)
    return result.state(result.returns["alice"]), result.duration


@pytest.mark.parametrize("name", GATES)
def test_every_gate_is_made_of_native_ones(name):
    rule, angles = GATES[name], (0.7, -1.9, 2.3)[: GATES[name].angles]
    ket = qutip.rand_ket([2] * 2 * rule.qubits, seed=1)  # entangled with bystanders, so one state tests the whole gate
    state, _ = after(lambda qpu, *qubits: qpu.gate(name, *qubits[: rule.qubits], angles=angles), ket, QUIET)
    matrix = Operator(get_standard_gate_name_mapping()[name].base_class(*angles)).reverse_qargs().data
    expected = np.kron(matrix, np.eye(len(matrix))) @ ket.full()
    assert np.allclose(state.full(), expected @ expected.conj().T, atol=1e-12)
    pulses = [pulse for pulse, _, _ in DECOMPOSITIONS[name](*angles)]
    assert set(pulses) <= {"rx", "ry", "rz", "rzz"}
    assert name not in NATIVE_PAIR_GATES or pulses.count("rzz") == 1


@pytest.mark.parametrize(
    ("name", "microseconds"), [("z", 0), ("t", 0), ("x", 10), ("h", 10), ("cz", 100), ("cx", 120), ("swap", 360)]
)
def test_times(name, microseconds):
    ket = qutip.rand_ket([2] * GATES[name].qubits, seed=1)
    assert after(lambda qpu, *qubits: qpu.gate(name, *qubits), ket)[1] == pytest.approx(microseconds * 1e-6)


def with_pauli_errors(rho, probability):
    strings = list(PAULIS) if rho.shape[0] == 2 else [qutip.tensor(a, b) for a in PAULIS for b in PAULIS]
    return (1 - probability) * rho + probability * sum(p @ rho @ p for p in strings[1:]) / (len(strings) - 1)


def test_a_gate_has_its_pauli_errors_and_no_dephasing():
    one, two = qutip.rand_ket([2], seed=1), qutip.rand_ket([2, 2], seed=1)
    state, _ = after(lambda qpu, qubit: qpu.rx(0.4, qubit), one)
    assert (state - with_pauli_errors((qutip.gates.rx(0.4) @ one).proj(), 1e-4)).norm() < 1e-13
    state, _ = after(lambda qpu, qubit: qpu.rz(0.4, qubit), one)
    assert (state - (qutip.gates.rz(0.4) @ one).proj()).norm() < 1e-13
    state, _ = after(lambda qpu, *qubits: qpu.rzz(0.4, *qubits), two)
    turned = (-0.2j * qutip.tensor(PAULIS[3], PAULIS[3])).expm() @ two
    assert (state - with_pauli_errors(turned.proj(), 1e-3)).norm() < 1e-13
    state, _ = after(lambda qpu, qubit: qpu.apply(qutip.sigmax(), qubit), one)
    assert (state - with_pauli_errors((qutip.sigmax() @ one).proj(), 1e-4)).norm() < 1e-13


@pytest.mark.parametrize("rate", [0, 0.5])
def test_idle_qubits_dephase(rate):
    ket = qutip.rand_ket([2], seed=4)
    state, _ = after(lambda qpu, qubit: qpu.sleep(0.3), ket, {"qpu.memory_rate": rate})
    shrunk = [qutip.expect(pauli, state) / qutip.expect(pauli, ket) for pauli in PAULIS[1:]]
    assert shrunk == pytest.approx([math.exp(-0.3 * (1 + rate))] * 2 + [math.exp(-0.3 * rate)], abs=1e-12)


def test_reset_takes_time_and_may_leave_a_one():
    state, duration = after(lambda qpu, qubit: qpu.reset(qubit), qutip.rand_ket([2], seed=4))
    assert np.allclose(state.full(), np.diag([0.999, 0.001]), atol=1e-13)
    assert duration == pytest.approx(100e-6)


def test_a_protocol_runs_on_the_preset():
    async def alice(qpu):
        await teleport_send(qpu, await qpu.prepare("+i"), "bob")

    protocols = {"alice": alice, "bob": lambda qpu: teleport_receive(qpu, "alice")}
    result = simulate(protocols, QUIET | {"link.fidelity": 0.99}, PRESET)
    assert result.fidelity(result.returns["bob"], "+i") == pytest.approx((2 * 0.99 + 1) / 3, abs=1e-12)


@pytest.mark.parametrize("scheme", ["cat", "tp-safe"])
def test_circuits_run_on_the_preset(scheme):
    circuit = random_circuit(3)
    result = agentqdc.run(circuit, hardware=PRESET, overrides=QUIET, scheme=scheme)
    expected = Statevector(circuit.remove_final_measurements(inplace=False)).probabilities_dict([1, 2, 3])
    assert result.fidelity == pytest.approx(1, abs=1e-10)
    assert {bits[:3]: p for bits, p in result.probabilities.items()} == pytest.approx(expected, abs=1e-10)
    assert 0.5 < agentqdc.run(QFT5, hardware=PRESET, scheme=scheme).fidelity < 0.95
