"""A channel: what one node of the operation graph does to its wires."""

import enum

import numpy as np

from agentqdc.errors import LimitError
from agentqdc.quantum.pauli import Real


class Kind(enum.IntEnum):
    """The shape of a channel, as inputs -> outputs."""

    STATE = 0
    """nothing -> qubits and bits"""
    GATE = 1
    """qubits -> the same qubits; any trace-preserving map"""
    CONDITIONAL = 2
    """bit, qubits -> the same; a gate that acts when the bit is 1 (or, inverted, 0)"""
    MEASURE = 3
    """qubit -> bit; or qubit -> qubit, bit; or condition, qubit -> condition, qubit, bit"""
    LOGIC = 4
    """bit, bit -> the same, and a new bit"""
    SELECT = 5
    """bit -> the same bit, keeping one value only. The one kind that changes the trace."""
    HOLD = 6
    """One more copy of a bit exists. Engines never see this."""
    DROP = 7
    """A qubit, or one copy of a bit, is gone. Engines never see this."""


class Channel:
    """A read-only tensor in the Pauli basis: output axes first, then input axes. Compared by identity."""

    __slots__ = ("kind", "tensor")

    def __init__(self, kind: Kind, tensor: Real) -> None:
        self.kind = kind
        self.tensor: Real = np.asarray(tensor, dtype=float, order="C")
        self.tensor.flags.writeable = False

    @classmethod
    def from_matrix(cls, matrix: Real) -> "Channel":
        """The gate with this Pauli transfer matrix."""
        return cls(Kind.GATE, matrix.reshape((4,) * (len(matrix).bit_length() - 1)))

    @property
    def matrix(self) -> Real:
        """The square matrix of a channel whose outputs are like its inputs."""
        side = round(self.tensor.size**0.5)
        return self.tensor.reshape(side, side)

    def then(self, later: "Channel") -> "Channel":
        """This gate followed by another on the same qubits."""
        return Channel.from_matrix(later.matrix @ self.matrix)


HOLD = Channel(Kind.HOLD, np.eye(2))
DROP = Channel(Kind.DROP, np.ones(()))


class Opaque(Channel):
    """A state that is too large for a tensor. An engine keeps it in a form of its own."""

    kind = Kind.STATE

    @property
    def tensor(self) -> Real:  # type: ignore[override]
        raise LimitError("This run carried one history of a large state, which only that history's engine can read.")

    def pack(self) -> bytes:
        """Plain data, for another process."""
        raise NotImplementedError
