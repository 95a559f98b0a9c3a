"""What a pure state offers to the history that it carries."""

from __future__ import annotations

import abc
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import ClassVar, NamedTuple, Self

import numpy as np

from agentqdc.quantum import pauli
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.graph import Wire, Wires
from agentqdc.quantum.pauli import Complex

Draw = Callable[[], float]
"""Gives a uniform random number."""
Step = tuple[Complex, Wires, Wires]
"""A matrix, from some qubits to others. The first wire is leftmost."""
CERTAIN = 1e-12
KETS = np.eye(2, dtype=complex)
_HELPER = -2
"""Negative wires are qubits that exist only within one call."""


class PureState(abc.ABC):
    """Qubits, named by wires. What it cannot hold raises ``LimitError`` before anything has changed."""

    rank: ClassVar[int]
    """A history starts in the lowest rank that it may, and moves up when it must."""
    patience: ClassVar[int] = 1
    """How many measured qubits it is worth keeping uncollapsed, until their bits are needed."""
    truncation = 0.0
    """The weight that has been discarded."""

    def __init__(self, *, is_last: bool) -> None:  # noqa: B027 (only some forms give way early)
        """``is_last`` says that there is no other form to move to."""

    @abc.abstractmethod
    def act(self, channel: Channel, ins: Wires, outs: Wires, draw: Draw) -> None:
        """Follow one branch of a gate, or of the preparation of new qubits."""

    @abc.abstractmethod
    def chance_of_one(self, wire: Wire) -> float:
        """The chance of finding a qubit in |1>."""

    @abc.abstractmethod
    def collapse(self, wire: Wire, value: int, *, keep: bool) -> None:
        """Project a qubit on a value that is possible."""

    @abc.abstractmethod
    def project(self, letters: Mapping[Wire, int], sign: int) -> float:
        """Project on an eigenvalue of a Pauli string (1 to 3 are X, Y, Z), and return its chance."""

    @abc.abstractmethod
    def recipe(self) -> Iterator[Step]:
        """Steps that make this state, each up to a factor."""

    @abc.abstractmethod
    def absorb(self, other: PureState) -> None:
        """Take in the qubits of another state, of this rank or a lower one."""

    @abc.abstractmethod
    def copy(self) -> Self: ...

    @abc.abstractmethod
    def pack(self) -> bytes:
        """Plain data from which :meth:`restore` gives the same state, to the last digit."""

    @abc.abstractmethod
    def restore(self, data: bytes) -> None: ...


class Amplitudes(PureState):
    """A state to which any matrix can be applied."""

    @abc.abstractmethod
    def apply(self, matrix: Complex, ins: Wires, outs: Wires) -> float:
        """Apply a matrix and normalise. Return the squared norm that it left."""

    @abc.abstractmethod
    def reduced(self, wires: Wires) -> Complex:
        """The density matrix of a few qubits."""

    def check_room(self, ins: Wires, added: int) -> None:
        """Refuse to join these qubits and to add so many, if that is too much."""

    def act(self, channel: Channel, ins: Wires, outs: Wires, draw: Draw) -> None:
        self.check_room(ins, len(outs) - len(ins))
        matrices, effects, floors, edges = (_branches if len(outs) <= 4 else _find_branches)(channel, len(outs))
        choice = 0
        if len(matrices) > 1 and (uniform := draw()) >= edges[0]:
            if uniform < edges[-1] or edges[-1] > 1 - CERTAIN:
                choice = int(np.searchsorted(edges[:-1], uniform, "right"))
            else:
                above = np.maximum((effects @ self.reduced(ins).T.ravel()).real - floors, 0).cumsum()
                choice = int(np.searchsorted(above[:-1], (uniform - edges[-1]) / (1 - edges[-1]) * above[-1], "right"))
        self.apply(matrices[choice], ins, outs)

    def chance_of_one(self, wire: Wire) -> float:
        return float(self.reduced((wire,))[1, 1].real)

    def collapse(self, wire: Wire, value: int, *, keep: bool) -> None:
        self.apply(KETS[value][None], (wire,), ())
        if keep:
            self.apply(KETS[value][:, None], (), (wire,))

    def project(self, letters: Mapping[Wire, int], sign: int) -> float:
        plus = np.full(2, math.sqrt(0.5), complex)
        self.apply(plus[:, None], (), (_HELPER,))
        for wire, letter in letters.items():
            controlled = np.eye(4, dtype=complex)
            controlled[2:, 2:] = pauli.PAULIS[letter]
            self.apply(controlled, (_HELPER, wire), (_HELPER, wire))
        return self.apply((plus * (1, sign))[None], (_HELPER,), ())

    def absorb(self, other: PureState) -> None:
        for step in other.recipe():
            self.apply(*step)


class _Branches(NamedTuple):
    matrices: list[Complex]
    effects: Complex
    floors: pauli.Real
    """The least chance of each, whatever the state. A number within these decides without a look at the state."""
    edges: pauli.Real


def _find_branches(channel: Channel, outputs: int) -> _Branches:
    matrices = pauli.kraus_operators(channel.tensor, outputs)
    effects = np.array([matrix.conj().T @ matrix for matrix in matrices])
    floors = np.maximum(np.linalg.eigvalsh(effects)[:, 0], 0)
    return _Branches(matrices, effects.reshape(len(matrices), -1), floors, floors.cumsum())


_branches = functools.lru_cache(maxsize=2048)(_find_branches)
