"""A 20-qubit QFT on 4 QPUs of ion traps: trajectories against Aer's state vector on the same distributed circuit."""

import math
import sys

import numpy as np
from aer_peer import distributed_circuit, ideal_state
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
    circuit = distributed_circuit(job, measures=True)
    circuit.save_statevector(pershot=True)
    states = AerSimulator(method="statevector").run(circuit, shots=shots, seed_simulator=1).result().data()
    ket = ideal_state(job)  # the two spare qubits end in |00>, and are the highest
    theirs = [abs(np.vdot(ket, state.data[: len(ket)])) ** 2 for state in states["statevector"]]
    ours = agentqdc.run(qft(6), engine="trajectory", samples=10_000, seed=1, **options)
    agree("Fidelity", ours.fidelity, np.mean(theirs), 4 * math.hypot(ours.fidelity_stderr, np.std(theirs) / shots**0.5))


def aer_seconds(job, fusion):
    """Aer's own time for one sample, on every core. Building and loading its circuit is not counted."""
    circuit = distributed_circuit(job, measures=True)
    circuit.measure_all()
    simulator = AerSimulator(method="statevector", fusion_enable=fusion)
    result = simulator.run(circuit, shots=1, seed_simulator=1).result()
    assert result.success
    return result.results[0].time_taken


def main(qubits=20, samples=20):
    check_on_a_small_circuit()
    fusion = min((True, False), key=lambda choice: aer_seconds(agentqdc.compile(qft(13), qpus=QPUS), choice))
    theirs = aer_seconds(agentqdc.compile(qft(qubits), qpus=QPUS), fusion)
    # Ours counts everything: compiling, the agents, the noiseless state, and each sample's fidelity and outcome.
    seconds, result = best_time(lambda: agentqdc.run(qft(qubits), qpus=QPUS, shots=samples, seed=1), 1)
    assert result.engine == "trajectory"
    detail = f"{seconds / samples:.2f} s and {theirs:.1f} s; {result.ebits} remote gates"
    report(f"Speed per sample over Aer's, {qubits}-qubit QFT", theirs * samples / seconds, at_least=1, detail=detail)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
