"""A history's state as state vectors, one for each set of qubits that have met."""

from __future__ import annotations

import math
from collections.abc import Iterator

import msgspec
import numpy as np

from agentqdc.engines.history.pure import Amplitudes, PureState, Step
from agentqdc.errors import LimitError
from agentqdc.quantum.graph import Wire, Wires
from agentqdc.quantum.pauli import Complex

# Fixed, and not taken from the free memory, so that a seed gives the same history on every machine.
_WIDEST_PREFERRED = 18
_WIDEST = 26


class _Factor:
    """Never changed, so that copies of a state can share it."""

    __slots__ = ("ket", "wires")

    def __init__(self, wires: Wires, ket: Complex) -> None:
        self.wires, self.ket = wires, ket

    def rows(self, first: Wires) -> Complex:
        """The amplitudes, with a row for each value of these qubits."""
        places = [self.wires.index(wire) for wire in first]
        order = places + [place for place in range(len(self.wires)) if place not in places]
        return self.ket.reshape([2] * len(order)).transpose(order).reshape(1 << len(first), -1)


class Vectors(Amplitudes):
    rank = 1

    def __init__(self, *, is_last: bool) -> None:
        self._widest = _WIDEST if is_last else _WIDEST_PREFERRED
        self._factors: dict[Wire, _Factor] = {}

    def _factors_of(self, wires: Wires) -> list[_Factor]:
        return list(dict.fromkeys([self._factors[wire] for wire in wires]))

    def check_room(self, ins: Wires, added: int) -> None:
        if (width := added + sum([len(factor.wires) for factor in self._factors_of(ins)])) > self._widest:
            raise LimitError(f"It carries at most {self._widest} entangled qubits, and this run has {width}.")

    def _joined(self, wires: Wires) -> _Factor:
        self.check_room(wires, -1)  # a question may add a helper
        joint, *others = self._factors_of(wires) or [_Factor((), np.ones(1, complex))]
        for factor in others:
            joint = _Factor(joint.wires + factor.wires, np.outer(joint.ket, factor.ket).ravel())
        return joint

    def apply(self, matrix: Complex, ins: Wires, outs: Wires) -> float:
        joint = self._joined(ins)
        ket = (matrix @ joint.rows(ins)).ravel()
        if weight := float(np.vdot(ket, ket).real):
            if abs(weight - 1) > 1e-13:
                ket *= 1 / math.sqrt(weight)
            for wire in ins:
                del self._factors[wire]
            wires = outs + tuple([wire for wire in joint.wires if wire not in ins])
            self._factors.update(dict.fromkeys(wires, _Factor(wires, ket)))
        return weight

    def reduced(self, wires: Wires) -> Complex:
        rows = self._joined(wires).rows(wires)
        return rows @ rows.conj().T

    def recipe(self) -> Iterator[Step]:
        for factor in self._factors_of(tuple(sorted(self._factors))):
            yield factor.ket[:, None], (), factor.wires

    def absorb(self, other: PureState) -> None:
        part = Vectors(is_last=self._widest == _WIDEST)
        for matrix, ins, outs in other.recipe():
            part.check_room(ins, len(outs) - len(ins))
            part.apply(matrix, ins, outs)
        self._factors |= part._factors

    def copy(self) -> Vectors:
        twin = Vectors(is_last=self._widest == _WIDEST)
        twin._factors = dict(self._factors)
        return twin

    def pack(self) -> bytes:
        return msgspec.msgpack.encode([(wires, ket.astype("<c16").tobytes()) for ket, _, wires in self.recipe()])

    def restore(self, data: bytes) -> None:
        for wires, amplitudes in msgspec.msgpack.decode(data, type=list[tuple[Wires, bytes]]):
            self._factors.update(dict.fromkeys(wires, _Factor(wires, np.frombuffer(amplitudes, "<c16").copy())))
