"""A compiled job as a noisy circuit for Qiskit Aer, with its own clock and noise: nothing comes from our engines."""

import itertools
import math

import numpy as np
from harness import best_time
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Chi, Kraus, Pauli, Statevector, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error, pauli_error

STANDARD = get_standard_gate_name_mapping()


class _Translator:
    """Remote CNOTs go by cat state through two spare qubits."""

    def __init__(self, job, measures):
        self.qpu, self.link = job.network.hardware.qpu, job.network.hardware.link
        self.size = job.circuit.qubits
        self.circuit = QuantumCircuit(self.size + 2 * bool(job.ebits), 1 if measures else 0)
        self.measures = measures
        self.home = dict(enumerate(job.placement))
        self.clock = dict.fromkeys(job.placement, 0.0)
        self.aged = dict.fromkeys(self.home, 0.0)

    def noise(self, strength, qubits):
        if strength > 0:
            self.circuit.append(depolarizing_error(strength, len(qubits)), qubits)

    def age(self, qubit, until):
        self.noise(-math.expm1(-self.qpu.memory_rate * (until - self.aged[qubit])), [qubit])
        self.aged[qubit] = until

    def spend(self, duration, qubits):
        self.clock[self.home[qubits[0]]] += duration
        for qubit in qubits:
            self.age(qubit, self.clock[self.home[qubit]])

    def gate(self, name, qubits, angles=()):
        self.spend(self.qpu.time_1q if len(qubits) == 1 else self.qpu.time_2q, qubits)
        self.circuit.append(STANDARD[name].base_class(*angles), qubits)
        self.noise(self.qpu.error_1q if len(qubits) == 1 else self.qpu.error_2q, qubits)

    def measure_and_correct(self, measured, pauli, target):
        self.spend(self.qpu.time_measure, [measured])
        if flip := self.qpu.error_measure:
            self.circuit.append(pauli_error([("X", flip), ("I", 1 - flip)]), [measured])
        there = self.home[target]
        self.clock[there] = max(self.clock[there], self.clock[self.home[measured]] + self.link.latency)
        self.spend(self.qpu.time_1q, [target])
        if self.measures:
            self.circuit.measure(measured, 0)
            with self.circuit.if_test((0, 1)):
                self.circuit.append(STANDARD[pauli.lower()], [target])
                self.noise(self.qpu.error_1q, [target])
        else:
            self.circuit.append(_noisy_correction(pauli, self.qpu.error_1q), [measured, target])
        self.circuit.reset(measured)

    def remote_cx(self, control, target):
        a, b = self.size, self.size + 1
        here, there = self.home[a], self.home[b] = self.home[control], self.home[target]
        arrival = max(self.clock[here], self.clock[there]) + 1 / self.link.rate
        self.clock[here] = self.clock[there] = self.aged[a] = self.aged[b] = arrival
        self.circuit.h(a)
        self.circuit.cx(a, b)
        self.noise(4 * (1 - self.link.fidelity) / 3, [a])
        self.gate("cx", [control, a])
        self.measure_and_correct(a, "X", b)
        self.gate("cx", [b, target])
        self.gate("h", [b])
        self.measure_and_correct(b, "Z", control)


def _noisy_correction(pauli, error):
    """Read the first qubit; if it is 1, apply a noisy Pauli gate to the second."""
    zero, one = np.diag([1, 0]), np.diag([0, 1])
    weights = {"I": 1 - 3 * error / 4, "X": error / 4, "Y": error / 4, "Z": error / 4}
    applied = [math.sqrt(w) * np.kron((Pauli(p) @ Pauli(pauli)).to_matrix(), one) for p, w in weights.items() if w]
    return Kraus([np.kron(np.eye(2), zero), *applied]).to_instruction()


def distributed_circuit(job, *, measures=False):
    """The noisy circuit. With ``measures``, corrections follow real measurements, as a state vector needs."""
    translator = _Translator(job, measures)
    for gate in job.circuit.operations:
        if len({job.placement[qubit] for qubit in gate.qubits}) > 1:
            translator.remote_cx(*gate.qubits)
        else:
            translator.gate(gate.name, list(gate.qubits), gate.angles)
    for qubit in range(job.circuit.qubits):
        translator.age(qubit, max(translator.clock.values()))
    return translator.circuit


def merged(circuit):
    """The form that an expert would give Aer: one channel for each two-qubit gate, which holds all the noise and the
    one-qubit gates that came before it. Gates in a row on the same two qubits share a channel.
    """
    waiting, blocks, latest = {}, [], {}
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        channel = _as_channel(step.operation)
        if len(qubits) == 1:
            waiting[qubits[0]] = waiting.get(qubits[0], SuperOp(np.eye(4))).compose(channel)
            continue
        block = latest.get(qubits[0])
        if block is None or block is not latest.get(qubits[1]):
            blocks.append(block := [SuperOp(np.eye(16)), qubits])
            latest.update(dict.fromkeys(qubits, block))
        for qubit in waiting.keys() & qubits:
            block[0] = block[0].compose(waiting.pop(qubit), [block[1].index(qubit)])
        block[0] = block[0].compose(channel, [block[1].index(qubit) for qubit in qubits])
    for qubit, channel in waiting.items():
        if block := latest.get(qubit):
            block[0] = block[0].compose(channel, [block[1].index(qubit)])
        else:
            blocks.append([channel, [qubit]])
    result = circuit.copy_empty_like()
    for channel, qubits in blocks:
        result.append(Instruction("superop", len(qubits), 0, [channel.data]), qubits)
    return result


def with_merged_noise(circuit):
    """For a state vector, which takes no superoperators: one Pauli error for each two-qubit gate or measurement."""
    result, waiting = circuit.copy_empty_like(), {}
    steps = list(circuit.data)
    for step, following in zip(steps, [*steps[1:], None], strict=True):
        name, qubits = step.operation.name, step.qubits
        if name == "quantum_channel":
            if qubits in waiting:
                waiting[qubits] = waiting[qubits].compose(_as_channel(step.operation))
            else:
                waiting[qubits] = _as_channel(step.operation)
        elif name in STANDARD and name not in ("measure", "reset"):
            noise, gate = SuperOp(np.eye(4 ** len(qubits))), SuperOp(step.operation)
            for place, qubit in enumerate(qubits):
                if (qubit,) in waiting:
                    noise = noise.compose(waiting.pop((qubit,)), [place])
            waiting[qubits] = gate.adjoint().compose(noise).compose(gate)
            result.append(step)
        else:
            for qubit in qubits:
                _append_pauli_error(result, waiting.pop((qubit,), None), [qubit])
            result.append(step)
        is_followed = following and following.operation.name == "quantum_channel" and following.qubits == qubits
        if len(qubits) == 2 and not is_followed:
            _append_pauli_error(result, waiting.pop(qubits, None), qubits)
    for qubits, noise in waiting.items():
        _append_pauli_error(result, noise, qubits)
    return result


def _append_pauli_error(circuit, channel, qubits):
    if channel is not None:
        chi = Chi(channel).data / 2 ** len(qubits)
        assert np.allclose(chi, np.diag(chi.diagonal()))
        labels = map("".join, itertools.product("IXYZ", repeat=len(qubits)))
        circuit.append(pauli_error([*zip(labels, chi.diagonal().real.clip(0), strict=True)]), qubits)


def _as_channel(operation):
    if operation.name == "kraus":
        return SuperOp(Kraus(list(operation.params)))
    return SuperOp(operation.definition if operation.name == "quantum_channel" else operation)


def ideal_state(job):
    circuit = QuantumCircuit(job.circuit.qubits)
    for gate in job.circuit.operations:
        circuit.append(STANDARD[gate.name].base_class(*gate.angles), gate.qubits)
    return Statevector(circuit).data


def density_fidelity(job, settings):
    """Aer's own seconds for the density matrix (building the circuit is not counted), and the fidelity."""
    circuit = merged(distributed_circuit(job))
    circuit.save_density_matrix(range(job.circuit.qubits))
    simulator = AerSimulator(method="density_matrix", **settings)
    seconds, result = best_time(lambda: simulator.run(circuit, shots=1).result(), 1)
    ket = ideal_state(job)
    return seconds, float((ket.conj() @ result.data()["density_matrix"].data @ ket).real)


def best_settings(job, cores):
    """The thread and fusion settings with which Aer is fastest on this job."""
    fusions = [{"fusion_enable": False}]
    fusions += [{"fusion_enable": True, "fusion_threshold": 1, "fusion_max_qubit": width} for width in (1, 2, 3)]
    options = [
        {"max_parallel_threads": threads, "statevector_parallel_threshold": 2, **fusion}
        for threads, fusion in itertools.product({1, cores}, fusions)
    ]
    return min(options, key=lambda settings: density_fidelity(job, settings)[0])
