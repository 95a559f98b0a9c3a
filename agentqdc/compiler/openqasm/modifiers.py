"""Gates with their exact phases, under `ctrl`, `negctrl`, `inv` and `pow`.

Qiskit's own modifiers go by a gate's name, so they are trusted with its standard gates only.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, library
from qiskit.quantum_info import Operator
from qiskit.synthesis import OneQubitEulerDecomposer

from agentqdc import limits
from agentqdc.compiler.openqasm.sizes import check_depth, check_gate_count
from agentqdc.errors import LimitError

ADDITIVE = frozenset(["p", "u1", "rx", "ry", "rz", "cp", "cu1", "crx", "cry", "crz", "rxx", "ryy", "rzz", "rzx"])
"""The gates for which one of angle a + b is one of a, then one of b."""

Part: TypeAlias = tuple["Unitary", Sequence[int]]


@dataclass(eq=False)
class Unitary:
    """A phase times either one of Qiskit's standard gates or a sequence of parts."""

    qubits: int
    standard: Any = None
    parts: Sequence[Part] = ()
    phase: float = 0.0
    name: str = "modified"
    angles: tuple[float, ...] = ()
    disputed: bool = False
    """Whether tools disagree about its phase."""
    _controlled: dict[int, "Unitary"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.gates: int = max(1, sum(part.gates for part, _ in self.parts))
        self.depth: int = max((part.depth + 1 for part, _ in self.parts), default=0)
        self.disputed = self.disputed or any(part.disputed for part, _ in self.parts)
        check_gate_count(self.gates)
        check_depth(self.depth)

    @cached_property
    def operation(self) -> Any:
        """Qiskit's gate, which is right up to the phase of the whole."""
        if self.standard is not None:
            return self.standard
        gate = Gate(self.name, self.qubits, list(self.angles))
        gate.definition = QuantumCircuit(self.qubits)
        for part, qubits in self.parts:
            if qubits:
                gate.definition.append(part.operation, qubits, copy=False)
        return gate

    @cached_property
    def matrix(self) -> Any:
        total = Operator(np.eye(2**self.qubits) if self.standard is None else self.standard)
        for part, qubits in self.parts:
            total = total.compose(Operator(part.matrix), list(qubits)) if qubits else total * part.matrix[0, 0]
        return cmath.exp(1j * self.phase) * total.data

    @cached_property
    def inverse(self) -> "Unitary":
        if self.standard is not None:
            inverse = self.standard.inverse()
            gate = of_circuit(inverse.definition) if type(inverse) is Gate else plain(inverse)
            return Unitary(self.qubits, gate.standard, gate.parts, gate.phase - self.phase, disputed=self.disputed)
        parts = [(part.inverse, qubits) for part, qubits in reversed(self.parts)]
        return Unitary(self.qubits, None, parts, -self.phase, f"inv_{self.name}", disputed=self.disputed)

    def power(self, exponent: float) -> "Unitary":
        if exponent != round(exponent) or self.qubits <= 1:
            return self if exponent == 1 else self._eigenvalue_power(exponent)
        if self.standard is not None and self.standard.name in ADDITIVE:
            return plain(self.standard.base_class(self.standard.params[0] * exponent), self.phase * exponent)
        turns = abs(round(exponent))
        check_gate_count(turns * self.gates)
        parts = [(self if exponent > 0 else self.inverse, range(self.qubits))] * turns
        return Unitary(self.qubits, parts=parts, name=f"pow_{turns}_{self.name}")

    def controlled(self, states: Sequence[bool]) -> "Unitary":
        """The controls come first. Each acts when its qubit is in the given state."""
        gate = self._under(len(states))
        flips: list[Part] = [(plain(library.XGate()), [place]) for place, state in enumerate(states) if not state]
        parts = [*flips, (gate, range(gate.qubits)), *flips]
        return Unitary(gate.qubits, parts=parts, name=f"neg{gate.name}") if flips else gate

    def _under(self, controls: int) -> "Unitary":
        if controls not in self._controlled:
            self._controlled[controls] = self._build_under(controls)
        return self._controlled[controls]

    def _build_under(self, controls: int) -> "Unitary":
        if controls > limits.CONTROLS:
            raise LimitError(f"a gate has {controls:,} controls; the limit is {limits.CONTROLS}.")
        if self.standard is None and self.qubits == 1:
            return of_matrix(self.matrix)._under(controls)
        width = controls + self.qubits
        parts: list[Part] = [
            (part._under(controls), [*range(controls), *(controls + qubit for qubit in qubits)])
            for part, qubits in self.parts
        ]
        if self.standard is not None:
            parts.append((plain(self.standard.control(controls, annotated=False)), range(width)))
        if abs(math.remainder(self.phase, math.tau)) > 1e-14:
            shift = library.PhaseGate(self.phase)
            parts.append((plain(shift.control(controls - 1) if controls > 1 else shift), range(controls)))
        if len(parts) == 1 and list(parts[0][1]) == list(range(width)):
            return parts[0][0]
        return Unitary(width, parts=parts, name=f"ctrl_{controls}_{self.name}")

    def _eigenvalue_power(self, exponent: float) -> "Unitary":
        if self.qubits > limits.ROOT_QUBITS:
            raise LimitError(
                f"a fractional `pow` acts on {self.qubits} qubits; the limit is {limits.ROOT_QUBITS}. Define the root "
                "as a gate."
            )
        diagonal, basis = scipy.linalg.schur(self.matrix, output="complex")
        phases = np.angle(np.diag(diagonal))
        phases[phases < -math.pi + 1e-10] += math.tau  # the principal branch has +pi, whatever the rounding
        gate = of_matrix(basis * np.exp(1j * exponent * phases) @ basis.conj().T)
        gate.disputed = self.disputed
        return gate


def plain(gate: Any, phase: float = 0.0, disputed: bool = False) -> Unitary:
    return Unitary(gate.num_qubits, gate, phase=phase, name=gate.name, disputed=disputed)


def of_matrix(matrix: Any) -> Unitary:
    """In Qiskit's order of qubits."""
    if len(matrix) == 1:
        return Unitary(0, phase=cmath.phase(matrix[0, 0]))
    if len(matrix) > 2:
        return of_circuit(library.UnitaryGate(matrix).definition)
    *angles, phase = OneQubitEulerDecomposer("U").angles_and_phase(matrix)
    return plain(library.UGate(*angles), phase)


def of_circuit(circuit: QuantumCircuit) -> Unitary:
    parts: list[Part] = [
        (
            plain(step.operation) if step.is_standard_gate() else of_circuit(step.operation.definition),
            [circuit.find_bit(qubit).index for qubit in step.qubits],
        )
        for step in circuit.data
    ]
    return Unitary(circuit.num_qubits, parts=parts, phase=float(circuit.global_phase))
