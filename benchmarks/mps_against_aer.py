"""Large circuits on one QPU of ion traps: matrix-product trajectories against Aer's, in processor time."""

import functools
import itertools
import math
import sys
import time

import networkx as nx
import numpy as np
from aer_peer import STANDARD
from harness import agree, report
from large_circuits import CIRCUITS, adder, counterfeit_coin, ising
from qiskit import QuantumCircuit
from qiskit.circuit.library import UGate
from qiskit.quantum_info import PauliList
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit_aer import AerSimulator
from qiskit_aer.noise import PauliError

import agentqdc
from agentqdc.compiler.program import Measure

SAMPLES = 1000
SECONDS_FOR_AER = 1.0
CHOICES = {
    "mps_swap_direction": ("mps_swap_left", "mps_swap_right"),
    "mps_sample_measure_algorithm": ("mps_apply_measure", "mps_probabilities"),
    "matrix_product_state_truncation_threshold": (1e-12, 1e-16),
    "mps_lapack": (False, True),
    "fusion_enable": (True, False),
}
PAULIS = {size: PauliList(["".join(each) for each in itertools.product("IXYZ", repeat=size)]) for size in (1, 2)}


@functools.cache
def depolarizing(strength, qubits):
    share = strength / 4**qubits
    return PauliError(PAULIS[qubits], [1 - strength + share, *[share] * (4**qubits - 1)])


class _Translator:
    """The noisy circuit in as few instructions as can be: a qubit's gates and noise between two CNOTs are one each."""

    def __init__(self, job, order):
        self.qpu, self.site = job.network.hardware.qpu, {qubit: site for site, qubit in enumerate(order)}
        self.circuit = QuantumCircuit(len(order), len(order) + 1)
        self.clock, self.aged = 0.0, dict.fromkeys(order, 0.0)
        self.gates, self.spared = {}, dict.fromkeys(order, 1.0)

    def flush(self, qubit):
        if qubit in self.gates:
            self.circuit.append(UGate(*OneQubitEulerDecomposer().angles(self.gates.pop(qubit))), [self.site[qubit]])
        spared = self.spared[qubit] * math.exp(-self.qpu.memory_rate * (self.clock - self.aged[qubit]))
        if spared < 1:
            self.circuit.append(depolarizing(round(1 - spared, 12), 1), [self.site[qubit]])
        self.aged[qubit], self.spared[qubit] = self.clock, 1.0

    def gate(self, gate):
        operation = STANDARD[gate.name].base_class(*gate.angles)
        self.clock += self.qpu.time_1q if len(gate.qubits) == 1 else self.qpu.time_2q
        if len(gate.qubits) == 1 and not gate.when:
            (qubit,) = gate.qubits
            self.gates[qubit] = operation.to_matrix() @ self.gates.get(qubit, np.eye(2))
            self.spared[qubit] *= 1 - self.qpu.error_1q
            return
        for qubit in gate.qubits:
            self.flush(qubit)
        sites = [self.site[qubit] for qubit in gate.qubits]
        noise = depolarizing(self.qpu.error_1q if len(sites) == 1 else self.qpu.error_2q, len(sites))
        if not gate.when:
            self.circuit.append(operation, sites)
            self.circuit.append(noise, sites)
            return
        with self.circuit.if_test((len(self.site), int(not str(gate.when).startswith("not")))):
            self.circuit.append(operation, sites)
            self.circuit.append(noise, sites)

    def measure(self, qubits, bits):
        """No noise stands between the measurements, so that Aer can draw the last ones together."""
        flip = PauliError(["I", "X"], [1 - self.qpu.error_measure, self.qpu.error_measure])
        for qubit in qubits:
            self.flush(qubit)
            self.circuit.append(flip, [self.site[qubit]])
        self.circuit.measure([self.site[qubit] for qubit in qubits], bits)


def noisy_circuit(job, order):
    """For a job with at most one measurement on the way. Bit k is the last reading of qubit k."""
    translator = _Translator(job, order)
    for operation in job.circuit.operations:
        if isinstance(operation, Measure):
            translator.clock += translator.qpu.time_measure
            translator.measure([operation.qubit], [len(order)])
        else:
            translator.gate(operation)
    translator.measure(order, list(order))
    return translator.circuit


def orders(job):
    """The circuit's own order of qubits, that of their first CNOTs, and one that keeps partners close."""
    pairs, given = [each.qubits for each in job.circuit.operations if len(each.qubits) == 2], range(job.circuit.qubits)
    found = [given, itertools.chain(*pairs), nx.utils.reverse_cuthill_mckee_ordering(nx.Graph(pairs))]
    return list(dict.fromkeys(tuple(dict.fromkeys([*order, *given])) for order in found))


def processor_time(work):
    start = time.process_time()
    value = work()
    return time.process_time() - start, value


def aer_run(circuit, shots, settings):
    """Processor seconds within Aer's simulator, without converting the circuit, and the counts."""
    simulator = AerSimulator(method="matrix_product_state", max_parallel_threads=1, **settings)
    start = time.perf_counter()
    seconds, result = processor_time(lambda: simulator.run(circuit, shots=shots, seed_simulator=1).result())
    assert result.success, result.status
    return seconds * result.results[0].time_taken / (time.perf_counter() - start), result.get_counts()


def aer_seconds(job):
    """Aer's time for a trajectory, in its best order and then with the better value of each setting in turn."""
    settings = {name: values[0] for name, values in CHOICES.items()}
    circuits = [noisy_circuit(job, order) for order in orders(job)]
    # In a bad order, Aer would not finish without a cap on its bonds.
    capped = settings | {"matrix_product_state_max_bond_dimension": 16}
    thrice, circuit = min(((aer_run(each, 3, capped)[0], each) for each in circuits), key=lambda pair: pair[0])
    shots = max(round(3 * SECONDS_FOR_AER / thrice), 15)
    trial = shots // 5
    best = aer_run(circuit, trial, settings)[0]
    for name, (_, other) in CHOICES.items():
        if (seconds := aer_run(circuit, trial, settings | {name: other})[0]) < best:
            best, settings = seconds, settings | {name: other}
    return min(aer_run(circuit, shots, settings)[0] / shots, best / trial)


def our_seconds(circuit, qpus=1):
    """Everything counts: compiling, the agents, the noiseless state, and each sample's fidelity and outcome."""
    return processor_time(lambda: agentqdc.run(circuit, qpus=qpus, engine="mps", shots=SAMPLES, seed=1))[0] / SAMPLES


def check_on_small_circuits(shots=2000):
    """Both must simulate the same noise: the mean number of ones agrees within 4 standard errors."""
    for circuit in (adder(10), counterfeit_coin(6)):
        measured, noise = circuit.measure_all(inplace=False), {"qpu.memory_rate": 2, "qpu.error_2q": 0.01}
        job = agentqdc.compile(measured, qpus=1, overrides=noise)
        theirs = aer_run(noisy_circuit(job, orders(job)[-1]), shots, {})[1]
        ours = agentqdc.run(measured, qpus=1, overrides=noise, engine="mps", shots=shots, seed=1).counts
        ones = [
            np.repeat([bits[part].count("1") for bits in counts], list(counts.values()))
            for counts, part in ((ours, slice(circuit.num_qubits)), (theirs, slice(1, None)))
        ]
        agree("Ones", *map(np.mean, ones), 4 * math.hypot(*map(np.std, ones)) / math.sqrt(shots))


def main(names):
    check_on_small_circuits()
    for build, qubits in CIRCUITS:
        if build.__name__ in names or not names:
            ours, theirs = our_seconds(build(qubits)), aer_seconds(agentqdc.compile(build(qubits), qpus=1))
            what = f"Speed per trajectory over Aer's, {build.__name__} of {qubits} qubits"
            report(what, theirs / ours, at_least=3, detail=f"{1e3 * ours:.3g} ms and {1e3 * theirs:.3g} ms")
    short, long = our_seconds(ising(420), 4), our_seconds(ising(4200), 4)
    detail = f"{1e3 * short:.3g} ms and {1e3 * long:.3g} ms a trajectory"
    report("Time for 10 times the qubits of the Ising chain", long / short, at_most=15, detail=detail)


if __name__ == "__main__":
    main(sys.argv[1:])
