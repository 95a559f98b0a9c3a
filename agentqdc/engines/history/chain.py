"""A history's state as a matrix-product state."""

from __future__ import annotations

from collections.abc import Iterator

import msgspec
import numpy as np

from agentqdc.engines.history.pure import Amplitudes, PureState, Step
from agentqdc.engines.mps.layout import Chains
from agentqdc.engines.mps.state import MatrixProductState
from agentqdc.quantum.graph import Wires
from agentqdc.quantum.pauli import Complex


class Chain(Amplitudes):
    rank = 2

    def __init__(self, *, is_last: bool) -> None:
        self._state = MatrixProductState()
        self._inherited = 0.0
        """What the states that it has absorbed had discarded."""

    def apply(self, matrix: Complex, ins: Wires, outs: Wires) -> float:
        weight = self._state.apply(matrix, ins, outs)
        self.truncation = min(self._state.truncation + self._inherited, 1.0)
        return weight

    def reduced(self, wires: Wires) -> Complex:
        return self._state.reduced(wires)

    def recipe(self) -> Iterator[Step]:
        """Site by site, with the open bond in helper qubits."""
        bra, before = self._state.copy().bra(), 1
        for wire, matrix in zip(bra.wires, bra.matrices, strict=True):
            after = len(matrix)
            ins, outs = _helpers(before), _helpers(after)
            step = np.zeros((2, 1 << len(outs), 1 << len(ins)), complex)
            step[:, :after, :before] = matrix.conj().reshape(after, before, 2).transpose(2, 0, 1)
            yield step.reshape(-1, 1 << len(ins)), ins, (wire, *outs)
            before = after

    def absorb(self, other: PureState) -> None:
        self._inherited += other.truncation
        super().absorb(other)

    def copy(self) -> Chain:
        twin = Chain(is_last=True)
        twin._state, twin._inherited, twin.truncation = self._state.copy(), self._inherited, self.truncation
        return twin

    def pack(self) -> bytes:
        pool, scratch, sites, tally = self._state.chains
        arrays = [array.tobytes() for array in (pool, sites, tally)]
        return msgspec.msgpack.encode((self._state.site_of, scratch.shape[1], arrays, self._inherited, self.truncation))

    def restore(self, data: bytes) -> None:
        site_of, room, arrays, self._inherited, self.truncation = msgspec.msgpack.decode(
            data, type=tuple[dict[int, int], int, list[bytes], float, float]
        )
        like = self._state.chains
        pool, sites, tally = (
            np.frombuffer(bytearray(part), model.dtype)
            for part, model in zip(arrays, (like.pool, like.sites, like.tally), strict=True)
        )
        self._state.chains = Chains(pool, np.zeros((len(like.scratch), room), complex), sites, tally)
        self._state.site_of = site_of


def _helpers(bond: int) -> Wires:
    return tuple(range(-2, -2 - 2 * (bond - 1).bit_length(), -2))
