"""State vectors of one entangled group, for many trajectories at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from agentqdc.engines.kraus import Indices, divide
from agentqdc.quantum.graph import Wires
from agentqdc.quantum.pauli import Complex, Real


class Vectors:
    """Trajectories that have met the same errors so far share a row, which is computed once.

    The first wire is the highest bit of an amplitude's index. Rows are not kept normalised.
    """

    __slots__ = ("amplitudes", "rows", "wires")

    def __init__(self, wires: Wires, amplitudes: Complex, rows: Indices) -> None:
        self.wires = wires
        self.amplitudes = amplitudes
        self.rows = rows
        """By sample."""

    def take(self, samples: Indices, *, share: bool = False) -> Vectors:
        """The vectors of some samples: a copy, unless ``share`` allows the same memory."""
        used, rows = np.unique(self.rows[samples], return_inverse=True)
        return Vectors(self.wires, self._of(used) if share else self.amplitudes[used], rows)

    def _of(self, rows: Indices) -> Complex:
        unchanged = len(rows) == len(self.amplitudes) and np.array_equal(rows, np.arange(len(rows)))
        return self.amplitudes if unchanged else self.amplitudes[rows]

    def norms(self) -> Real:
        """The squared norm of each row."""
        parts = self.amplitudes.view(float)
        norms: Real = np.einsum("ri,ri->r", parts, parts)
        return norms

    def reduced(self, wires: Wires, rows: Indices, compiled: bool) -> tuple[Complex, Real]:
        """In these rows: the density matrix of ``wires``, and the squared norm."""
        if compiled and len(wires) in (1, 2):
            from agentqdc.engines.trajectory import kernel

            states = kernel.reduce(self.amplitudes, rows, self._strides(wires))
        else:
            front = self._in_front(wires, self._of(rows))
            states = front @ front.conj().swapaxes(1, 2)
        norms = np.trace(states, axis1=1, axis2=2).real
        return divide(states, norms[:, None, None]), norms

    def apply(self, ins: Wires, outs: Wires, parents: Indices, matrices: Complex, compiled: bool) -> None:
        """Make each new row from its parent and its matrix. The caller sets ``rows``."""
        self.amplitudes = self._of(parents)
        if compiled and len(ins) == len(outs) in (1, 2):
            from agentqdc.engines.trajectory import kernel

            kernel.transform(self.amplitudes, matrices, self._strides(ins))
            renamed = dict(zip(ins, outs, strict=True))
            self.wires = tuple([renamed.get(wire, wire) for wire in self.wires])
        else:
            self.amplitudes = self._in_front(ins, self.amplitudes)  # lets go of the old array first
            self.amplitudes = (matrices @ self.amplitudes).reshape(len(parents), -1)
            self.wires = outs + tuple([wire for wire in self.wires if wire not in ins])

    def draw(self, uniforms: Real) -> Indices:
        """Measure every wire once for each uniform number, of which each sample has a row."""
        edges = np.abs(self.amplitudes)
        np.cumsum(np.square(edges, out=edges), axis=1, out=edges)
        edges *= divide(np.ones((len(edges), 1)), edges[:, -1:])
        edges += np.arange(len(edges))[:, None]  # so that one search serves all rows
        rows, side = self.rows[:, None], edges.shape[1]
        found = np.searchsorted(edges.ravel(), rows + uniforms, side="right") - rows * side
        return np.asarray(np.minimum(found, side - 1))

    def _strides(self, wires: Wires) -> list[int]:
        return [1 << (len(self.wires) - 1 - self.wires.index(wire)) for wire in wires]

    def _in_front(self, wires: Wires, amplitudes: Complex) -> Complex:
        axes = [1 + self.wires.index(wire) for wire in wires]
        tensor = np.moveaxis(amplitudes.reshape(-1, *[2] * len(self.wires)), axes, range(1, len(axes) + 1))
        return tensor.reshape(len(amplitudes), 2 ** len(wires), -1)


def distinct(rows: Indices, labels: Indices, kinds: int) -> tuple[Indices, Indices, Indices]:
    """The row and the label of each distinct pair of the two, and which pair each sample has."""
    pairs = rows * kinds + labels
    if (most := int(pairs.max())) > 8 * len(pairs) + 4096:
        found, inverse = np.unique(pairs, return_inverse=True)
    else:  # a table is faster than sorting
        present = np.zeros(most + 1, dtype=bool)
        present[pairs] = True
        found, places = np.flatnonzero(present), np.empty(most + 1, dtype=np.intp)
        places[found] = np.arange(len(found))
        inverse = places[pairs]
    return found // kinds, found % kinds, inverse


def joint_rows(groups: Sequence[Vectors]) -> Indices:
    """Each sample's row in the product of these groups."""
    rows = groups[0].rows
    for group in groups[1:]:
        rows = distinct(rows, group.rows, len(group.amplitudes))[2]
    return rows


def product(groups: Sequence[Vectors], rows: Indices) -> Vectors:
    """Independent groups as one, given their :func:`joint_rows`."""
    examples = np.empty(rows.max() + 1, dtype=np.intp)
    examples[rows] = np.arange(len(rows))
    groups = sorted(groups, key=lambda group: len(group.wires))
    amplitudes = np.ones((len(examples), 1), dtype=complex)
    for group in groups:
        amplitudes = (amplitudes[:, :, None] * group._of(group.rows[examples])[:, None]).reshape(len(examples), -1)
    return Vectors(tuple(wire for group in groups for wire in group.wires), amplitudes, rows)
