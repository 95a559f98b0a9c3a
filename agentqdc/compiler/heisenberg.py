"""The benchmark circuit of virtual distillation: Trotter steps of a Heisenberg ring in a random field."""

import math
import numbers
from collections.abc import Iterable
from typing import cast

from qiskit import QuantumCircuit

from agentqdc import limits
from agentqdc.compiler.expansion import check_gate_count
from agentqdc.errors import InputError
from agentqdc.units import count

EXCITED = 2
"""The qubit that starts in |1>."""
_NOMINAL_ERROR = 1e-3
_LARGEST = 1e100
# Chosen: the draws of Araki, Goodwin and Koczor were not available.
_FIELDS = {
    4: (0.637, -0.460, -0.918, 0.274),
    5: (0.627, 0.826, -0.213, 0.459, -0.087),
    6: (0.870, -0.632, 0.315, -0.995, 0.715, -0.133),
}


def heisenberg_circuit(
    qubits: int = 4,
    *,
    fields: Iterable[float] | None = None,
    steps: int | None = None,
    coupling: float = 1.0,
    dt: float = 0.01,
) -> QuantumCircuit:
    """Evolve one excitation, on qubit 2, under coupling * sum(XX + YY + ZZ) + sum(field * Z) on a ring.

    The gates are rx, ry, rz and rzz. There are default ``fields`` for 4, 5 and 6 qubits. The default number of
    ``steps`` gives about one two-qubit error in all on ``ion-trap-native``.
    """
    qubits = count("qubits", qubits, least=EXCITED + 1, most=limits.QUBITS)
    if fields is None and qubits not in _FIELDS:
        raise InputError(f"Give `fields`, one for each of the {qubits} qubits: there are defaults for 4, 5 and 6 only.")
    strengths = list(fields) if isinstance(fields, Iterable) else _FIELDS[qubits] if fields is None else [fields]
    if len(strengths) != qubits:
        raise InputError(f"A ring of {qubits} qubits needs {qubits} fields, not {len(strengths)}.")
    for value in (*strengths, coupling, dt):
        if not isinstance(value, numbers.Real) or not abs(cast(float, value)) < _LARGEST:
            raise InputError(f"The fields, the coupling and dt are finite real numbers below 1e100, not {value!r}.")
    steps = max(1, round(1 / (3 * qubits * _NOMINAL_ERROR))) if steps is None else count("steps", steps)
    check_gate_count(8 * qubits * steps)

    circuit, sites = QuantumCircuit(qubits, name="heisenberg"), range(qubits)
    bonds = [(site, site + 1) for start in (0, 1) for site in range(start, qubits - 1, 2)] + [(qubits - 1, 0)]

    def couple() -> None:
        for bond in bonds:
            circuit.rzz(2 * coupling * dt, *bond)

    for step in range(steps):
        for site in sites:
            # Turning the other way, once, prepares the excitation with no gate of its own.
            circuit.ry(-math.pi / 2 if (step, site) == (0, EXCITED) else math.pi / 2, site)
        couple()
        circuit.ry(-math.pi / 2, sites)
        circuit.rx(math.pi / 2, sites)
        couple()
        circuit.rx(-math.pi / 2, sites)
        couple()
        for site, strength in enumerate(strengths):
            circuit.rz(2 * strength * dt, site)
    return circuit
