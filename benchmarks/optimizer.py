"""The compiler: ebits against DISQCO's published counts, and how its time grows with the circuit.

With a folder of OpenQASM files as the argument, also the table of ebits and fidelity that the manual shows.
"""

import functools
import math
import random
import sys
from pathlib import Path

from harness import best_time, best_times, report
from qiskit import QuantumCircuit

import agentqdc

DISQCO = {16: (7, 14, 18), 32: (15, 31, 42), 64: (31, 62, 90)}


def qft(qubits):
    circuit = QuantumCircuit(qubits)
    for qubit in range(qubits):
        circuit.h(qubit)
        for later in range(qubit + 1, qubits):
            circuit.cp(math.pi / 2 ** (later - qubit), later, qubit)
    return circuit


def shuffled_ghz(qubits):
    labels, circuit = random.Random(1).sample(range(qubits), qubits), QuantumCircuit(qubits)
    circuit.h(labels[0])
    circuit.cx(labels[:-1], labels[1:])
    return circuit


def print_table(folder):
    for path in sorted(Path(folder).glob("*.qasm")):
        default, best = (agentqdc.run(path, optimize=flag) for flag in (False, True))
        print(f"| {path.stem} | {default.ebits} | {best.ebits} | {default.fidelity:.3f} | {best.fidelity:.3f} |")


def main():
    for qubits, counts in DISQCO.items():
        for qpus, published in enumerate(counts, start=2):
            overrides = {"qpu.data_qubits": qubits // qpus + 1}
            job = agentqdc.compile(qft(qubits), qpus=qpus, optimize=True, overrides=overrides)
            report(f"Ebits of a {qubits}-qubit QFT on {qpus} QPUs", job.ebits, at_most=published)
    job = agentqdc.compile(shuffled_ghz(40), qpus=4, optimize=True)
    report("Ebits of a shuffled 40-qubit GHZ chain on 4 QPUs", job.ebits, at_most=3)
    seconds, _ = best_time(functools.partial(agentqdc.compile, shuffled_ghz(1000), qpus=100))
    report("Seconds to compile a 1,000-qubit GHZ chain for 100 QPUs", seconds, at_most=1)
    for optimize in (False, True):
        works = [functools.partial(agentqdc.compile, qft(qubits), qpus=4, optimize=optimize) for qubits in (64, 128)]
        (small, _), (large, _) = best_times(*works)
        what = f"Time to {'optimise' if optimize else 'compile'} a QFT with 4 times the gates"
        report(what, large / small, at_most=6, detail=f"{large:.2f} s for 128 qubits")
    for folder in sys.argv[1:]:
        print_table(folder)


if __name__ == "__main__":
    main()
