"""Families of circuits for the compiler's tests, and the check that a compiled one still does the same."""

import math
import random

import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import agentqdc
from support import SHARED

TOPOLOGIES = ["all", "line", "ring", "star", "grid"]
MQT = sorted((SHARED / "circuits" / "mqt5").glob("*.qasm"))


def shuffled(qubits, seed=1):
    return random.Random(seed).sample(range(qubits), qubits)


def ghz(labels):
    circuit = QuantumCircuit(len(labels))
    circuit.h(labels[0])
    circuit.cx(labels[:-1], labels[1:])
    return circuit


def qft(labels):
    """Without the final swaps."""
    circuit = QuantumCircuit(len(labels))
    for place, qubit in enumerate(labels):
        circuit.h(qubit)
        for distance, later in enumerate(labels[place + 1 :], start=1):
            circuit.cp(math.pi / 2**distance, later, qubit)
    return circuit


def tilted(qubits):
    """Qubits in states that no Pauli error leaves alone."""
    circuit = QuantumCircuit(qubits)
    for qubit in range(qubits):
        circuit.u(0.7 + 0.3 * qubit, 0.4 + qubit, 0, qubit)
    return circuit


def cnots(qubits, *pairs):
    circuit = tilted(qubits)
    for control, target in pairs:
        circuit.cx(control, target)
    return circuit


def mixed_gates(seed, qubits=5, gates=18):
    """A few kinds of gate each time, so that long runs of commuting ones occur."""
    rng, circuit = random.Random(seed), tilted(qubits)
    shapes = {"h": (0, 1), "x": (0, 1), "t": (0, 1), "sx": (0, 1), "rx": (1, 1), "ry": (1, 1), "cz": (0, 2)}
    shapes |= {"swap": (0, 2), "cp": (1, 2), "rzz": (1, 2), "crz": (1, 2), "rxx": (1, 2), "ccx": (0, 3), "cx": (0, 2)}
    names = [*rng.sample(sorted(shapes), 4), "cx"]
    for name in rng.choices(names, k=gates):
        angles, size = shapes[name]
        getattr(circuit, name)(*[rng.uniform(0, 6) for _ in range(angles)], *rng.sample(range(qubits), size))
    return circuit


def run_without_noise(circuit, **options):
    """Run on ideal hardware, and check the state against the noiseless one and the outcomes against Qiskit's."""
    result = agentqdc.run(circuit, **{"hardware": "ideal", "seed": 1, **options})
    assert result.fidelity == pytest.approx(1, abs=1e-9)
    if isinstance(circuit, QuantumCircuit) and not circuit.num_clbits:
        for outcome, expected in Statevector(circuit).probabilities_dict().items():
            assert result.probabilities.get(outcome, 0) == pytest.approx(expected, abs=1e-9)
    return result


def kinds(job, qpu=None):
    """The kinds of instruction in one QPU's program, or in all."""
    programs = job.to_dict()["programs"]
    return [step["kind"] for name in ([qpu] if qpu else programs) for step in programs[name]["instructions"]]
