"""200 jobs in a Clos centre of 128 QPUs, against 20 and 2,000: memory, and how the time grows."""

import time

from harness import agree, peak_megabytes, report
from qiskit import QuantumCircuit

import agentqdc


def ghz(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.h(0)
    for qubit in range(1, qubits):
        circuit.cx(qubit - 1, qubit)
    return circuit


def qft(qubits):
    circuit = QuantumCircuit(qubits)
    for target in range(qubits):
        circuit.h(target)
        for control in range(target + 1, qubits):
            circuit.cp(3.14159 / 2 ** (control - target), control, target)
    return circuit


def seconds(jobs):
    """Processor time for the whole: compiling, the agents, and every job's fidelity, exact or sampled."""
    kinds = [(ghz(6), 3), (qft(4), 2), (ghz(24), 12), (qft(4), 4)]
    workload = [{"circuit": circuit, "qpus": qpus, "count": jobs // len(kinds)} for circuit, qpus in kinds]
    start = time.process_time()
    result = agentqdc.schedule(workload, qpus=128, topology="clos", rate=130, seed=1)
    spent = time.process_time() - start
    agree("Jobs with a fidelity", sum(job.fidelity is not None for job in result.jobs), jobs, 0)
    return spent


def main():
    seconds(4)  # imports and kernels
    few, usual = seconds(20), seconds(200)
    report("128 QPUs and 200 jobs, peak memory in MB", peak_megabytes(), at_most=2000)
    report("200 jobs over 20, time", usual / few, at_most=12, detail=f"{usual:.1f} s and {few:.1f} s")
    many = seconds(2000)
    detail = f"{many:.1f} s and {usual:.1f} s; {peak_megabytes():.0f} MB"
    report("2,000 jobs over 200, time", many / usual, at_most=12, detail=detail)


if __name__ == "__main__":
    main()
