"""A 20-qubit QFT on one and on 4 QPUs of ion traps: trajectories against Aer's state vector on the same circuit."""

import math
import sys

import numpy as np
from aer_peer import distributed_circuit, ideal_state, with_merged_noise
from harness import agree, best_time, report
from qiskit import QuantumCircuit
from qiskit.synthesis import synth_qft_full
from qiskit_aer import AerSimulator

import agentqdc

QPUS = 4


def qft(qubits):
    circuit = QuantumCircuit(qubits)
    for qubit in range(qubits):
        circuit.ry(0.3 + qubit, qubit)
    return circuit.compose(synth_qft_full(qubits))


def check_on_a_small_circuit(shots=400):
    """Both must simulate the same noise: their fidelities agree within 4 standard errors."""
    options = {"qpus": QPUS, "overrides": {"link.fidelity": 0.99}}
    job = agentqdc.compile(qft(6), **options)
    circuit = with_merged_noise(distributed_circuit(job, measures=True))
    circuit.save_statevector(pershot=True)
    states = AerSimulator(method="statevector").run(circuit, shots=shots, seed_simulator=1).result().data()
    ket = ideal_state(job)  # the two spare qubits end in |00>, and are the highest
    theirs = [abs(np.vdot(ket, state.data[: len(ket)])) ** 2 for state in states["statevector"]]
    ours = agentqdc.run(qft(6), engine="trajectory", samples=10_000, seed=1, **options)
    agree("Fidelity", ours.fidelity, np.mean(theirs), 4 * math.hypot(ours.fidelity_stderr, np.std(theirs) / shots**0.5))


def aer_seconds(qubits, qpus, settings, shots):
    """Aer's own time for one sample, on every core. Building and loading its circuit is not counted."""
    circuit = with_merged_noise(distributed_circuit(agentqdc.compile(qft(qubits), qpus=qpus), measures=True))
    circuit.measure_all()
    result = AerSimulator(method="statevector", **settings).run(circuit, shots=shots, seed_simulator=1).result()
    assert result.success
    return result.results[0].time_taken / shots


def compare(qubits, qpus, samples, aer_shots):
    """Aer gets the fusion with which it is fastest on a smaller circuit."""
    fusions = [{"fusion_enable": False}, *({"fusion_max_qubit": width} for width in (2, 3, 4, 5))]
    settings = min(fusions, key=lambda each: aer_seconds(qubits - (2 if qpus == 1 else 7), qpus, each, aer_shots))
    theirs = aer_seconds(qubits, qpus, settings, aer_shots)
    # Ours counts everything: compiling, the agents, the noiseless state, and each sample's fidelity and outcome.
    options = {"qpus": qpus, "engine": "trajectory", "samples": samples, "seed": 1}
    seconds, result = best_time(lambda: agentqdc.run(qft(qubits), shots=samples, **options), 1)
    detail = f"{seconds / samples:.2f} s and {theirs:.2f} s; {result.ebits} remote gates; {settings}"
    what = f"Speed per sample over Aer's, {qubits}-qubit QFT, qpus={qpus}"
    report(what, theirs * samples / seconds, at_least=1, detail=detail)


def main(qubits=20, samples=20):
    check_on_a_small_circuit()
    compare(qubits, 1, samples, aer_shots=samples)
    compare(qubits, QPUS, samples, aer_shots=1)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
