"""Helpers that several test files share."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit

from agentqdc import Network, Simulation

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
QFT5 = ROOT / "demos" / "circuits" / "qft5.qasm"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared reference material is absent")


def reference(name):
    return json.loads((SHARED / "reference" / f"{name}.json").read_text())


def simulate(protocols, overrides=None, hardware="ideal", processes=False, **options):
    """Run protocols on a line of QPUs that are named after them."""
    network = Network.line(list(protocols), hardware, overrides)
    return Simulation(network, protocols, **{"seed": 1, **options}).run(processes=processes)


def command(*arguments, **options):
    """Run agentqdc in a process of its own, as a user does."""
    words = [sys.executable, "-m", "agentqdc", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, **{"timeout": 200, **options})


def random_circuit(seed, qubits=4, gates=14, dynamic=False):
    """A seeded circuit. A dynamic one also measures, resets and branches on the way."""
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(qubits, qubits)
    for _ in range(gates):
        a, b = (int(k) for k in rng.choice(qubits, 2, replace=False))
        angles = rng.uniform(0, 2 * np.pi, 3)
        match int(rng.integers(9 if dynamic else 5)):
            case 0 | 1:
                circuit.u(*angles, a)
            case 2:
                circuit.ry(angles[0], a)
                circuit.cx(a, b)
            case 3:
                circuit.cp(angles[0], a, b)
            case 4:
                circuit.rxx(angles[0], a, b)
            case 5:
                circuit.h(a)
                circuit.measure(a, int(rng.integers(2)))
            case 6:
                with circuit.if_test((circuit.clbits[int(rng.integers(2))], int(rng.integers(2)))) as otherwise:
                    circuit.cx(a, b)
                with otherwise:
                    circuit.ry(angles[1], b)
            case 7:
                with circuit.if_test((circuit.cregs[0], int(rng.integers(4)))):
                    circuit.rx(angles[0], a)
                    circuit.measure(a, 0)
            case 8:
                circuit.reset(a)
    circuit.measure(range(1, qubits), range(1, qubits))
    return circuit
