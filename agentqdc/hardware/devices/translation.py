"""Rewriting one gate in a machine's native gates, with Qiskit's transpiler."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from agentqdc.quantum import gates
from agentqdc.quantum.pauli import Complex

_EULER_BASES = {
    "ZSXX": {"rz", "sx", "x"},
    "ZSX": {"rz", "sx"},
    "U321": {"u1", "u2", "u3"},
    "PSX": {"p", "sx"},
    "U": {"u"},
    "U3": {"u3"},
    "ZXZ": {"rz", "rx"},
    "ZYZ": {"rz", "ry"},
    "XYX": {"rx", "ry"},
    "RR": {"r"},
}
ENTANGLERS = ("cx", "ecr", "cz", "rzz", "rxx", "ryy", "iswap", "cp")
"""The two-qubit gates from which others can be built, the most economical first."""


class Native(NamedTuple):
    name: str
    angles: tuple[float, ...]
    operands: tuple[int, ...]
    """Which of the original gate's qubits it acts on, by position."""


Gate = tuple[str, tuple[float, ...]] | tuple[tuple[complex, ...], ...]
"""A name with its angles, or the rows of a unitary."""


def euler_basis(available: frozenset[str]) -> str | None:
    """Qiskit's name for a set of one-qubit gates, among those available, that can make any other."""
    return next((basis for basis, needed in _EULER_BASES.items() if needed <= available), None)


@functools.lru_cache(maxsize=16384)
def one_qubit(gate: Gate, basis: str) -> tuple[Native, ...]:
    from qiskit.synthesis import OneQubitEulerDecomposer

    return _listed(OneQubitEulerDecomposer(basis)(_matrix(gate), atol=1e-10))


@functools.lru_cache(maxsize=4096)
def two_qubit(gate: Gate, entangler: str, direction: tuple[int, int], bases: tuple[str, str]) -> tuple[Native, ...]:
    """The gate in each qubit's one-qubit basis, and in an entangler that works in one direction only."""
    from qiskit import QuantumCircuit
    from qiskit.circuit import SessionEquivalenceLibrary
    from qiskit.circuit.library import get_standard_gate_name_mapping
    from qiskit.synthesis import two_qubit_cnot_decompose
    from qiskit.transpiler import CouplingMap, PassManager, passes

    circuit = QuantumCircuit(2)
    if isinstance(gate[0], str):
        circuit.append(get_standard_gate_name_mapping()[gate[0]].base_class(*gate[1]), [0, 1])
    else:  # Qiskit's first qubit is the rightmost factor
        circuit.compose(two_qubit_cnot_decompose(_matrix(gate)), [1, 0], inplace=True)
    # Qiskit turns only some gates round, so the others are reached through CNOTs that already point the right way.
    turned = entangler if entangler in ENTANGLERS[:6] else "cx"
    steps = [
        passes.BasisTranslator(SessionEquivalenceLibrary, ["u", turned]),
        passes.GateDirection(CouplingMap([direction])),
        passes.BasisTranslator(SessionEquivalenceLibrary, ["u", entangler]),
        passes.Optimize1qGatesDecomposition(["u"]),
    ]
    natives: list[Native] = []
    for step in _listed(PassManager(steps).run(circuit)):
        if len(step.operands) == 2:
            natives.append(step)
        else:
            parts = one_qubit((step.name, step.angles), bases[step.operands[0]])
            natives += [part._replace(operands=step.operands) for part in parts]
    return tuple(natives)


def _matrix(gate: Gate) -> Complex:
    return np.array(gates.matrix(*gate) if isinstance(gate[0], str) else gate)


def _listed(circuit: Any) -> tuple[Native, ...]:
    return tuple(
        Native(step.name, tuple(map(float, step.params)), tuple(circuit.find_bit(qubit).index for qubit in step.qubits))
        for step in circuit.data
    )
