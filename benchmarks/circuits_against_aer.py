"""Exact circuit runs beside Qiskit Aer's density matrix. Imports are not counted.

Give a folder of OpenQASM files to time those too; otherwise Qiskit's library supplies five-qubit circuits.
"""

import os
import sys
from pathlib import Path

from aer_peer import best_settings, density_fidelity
from harness import agree, best_time, peak_megabytes, report
from qiskit.circuit import library
from qiskit.synthesis import synth_qft_full

import agentqdc

CORES = os.cpu_count()


def qft_job(qubits, qpus):
    return agentqdc.compile(synth_qft_full(qubits), qpus=qpus)


def large_circuits():
    agentqdc.run(synth_qft_full(12))  # loads Numba and its compiled kernel
    twelve, _ = best_time(lambda: agentqdc.run(synth_qft_full(12), qpus=2))
    report("12-qubit QFT, peak memory in MB", peak_megabytes(), at_most=1000)
    nine, result = best_time(lambda: agentqdc.run(synth_qft_full(9), qpus=2))

    settings = best_settings(qft_job(7, 2), CORES)
    theirs, fidelity = density_fidelity(qft_job(9, 2), settings)
    agree("9-qubit QFT", result.fidelity, fidelity, 1e-6)
    report(
        "9-qubit QFT, times faster", theirs / nine, at_least=100, detail=f"{nine:.3f} s, Aer {theirs:.1f} s, {settings}"
    )

    settings = best_settings(qft_job(8, 1), CORES)
    theirs, fidelity = density_fidelity(qft_job(12, 1), settings)
    agree("12-qubit QFT on one QPU", agentqdc.run(synth_qft_full(12), qpus=1).fidelity, fidelity, 1e-9)
    detail = f"{twelve:.2f} s, Aer {theirs:.1f} s, {settings}"
    report("12-qubit QFT on two QPUs, times faster than Aer on one", theirs / twelve, at_least=20, detail=detail)


def small_circuits(circuits):
    # One pass: a second would find the gates already built.
    ours, results = best_time(lambda: [agentqdc.run(circuit, qpus=2) for circuit in circuits], 1)
    jobs = [agentqdc.compile(circuit, qpus=2) for circuit in circuits]
    settings = best_settings(qft_job(5, 2), CORES)
    theirs = [density_fidelity(job, settings) for job in jobs]
    for result, (_, fidelity) in zip(results, theirs, strict=True):
        agree("small circuit", result.fidelity, fidelity, 1e-6)
    total = sum(seconds for seconds, _ in theirs)
    detail = f"{ours:.2f} s, Aer {total:.2f} s, {settings}"
    report(f"{len(circuits)} small circuits, times faster", total / ours, at_least=3, detail=detail)


def library_circuits():
    ansatzes = [make(5, entanglement="full", reps=3) for make in (library.efficient_su2, library.real_amplitudes)]
    bound = [each.assign_parameters([0.1 * k for k in range(each.num_parameters)]) for each in ansatzes]
    return [*bound, synth_qft_full(5), library.quantum_volume(5, seed=1)]


if __name__ == "__main__":
    agentqdc.run(synth_qft_full(2))
    small_circuits(sorted(Path(sys.argv[1]).glob("*.qasm")) if len(sys.argv) > 1 else library_circuits())
    large_circuits()
