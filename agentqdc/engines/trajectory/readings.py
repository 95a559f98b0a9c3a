"""What can be read from trajectories: overlaps, measured outcomes, states, and the chance of a bit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from agentqdc.engines.blocks import Block, compose
from agentqdc.engines.kraus import Indices, divide
from agentqdc.engines.trajectory.vectors import Vectors, distinct
from agentqdc.engines.trajectory.walks import AMPLITUDES_AT_ONCE, Program, Walk, bits_of, qubits_of
from agentqdc.quantum import pauli
from agentqdc.quantum.graph import Wire, Wires
from agentqdc.quantum.pauli import Complex, Real

_ROWS = -2
"""Stands for the axis of rows where a wire is expected."""
_WIDEST_ENDING = 24


class Target:
    """The state sum_k |kets[k]><kets[k]| of some qubits. A program must join them."""

    def __init__(self, wires: Wires, kets: Complex) -> None:
        self.wires = wires
        self.rank = len(kets)
        self.spectrum: Real = np.array([np.vdot(ket, ket).real for ket in kets])
        self._bras = kets.conj().reshape(len(kets), *[2] * len(wires))
        self._order = wires

    def bras(self, order: Wires, label: Wire) -> Block:
        """Its bras, rearranged to follow ``order``. That is done once, as every walk ends in the same order."""
        order = tuple([wire for wire in order if wire in self.wires])
        if order != self._order:
            self._bras = self._bras.transpose(0, *[1 + self._order.index(wire) for wire in order]).copy()
            self._order = order
        return Block(self._bras, order, (label,))  # type: ignore[arg-type]


def overlaps(walk: Walk, targets: Sequence[Target]) -> Complex:
    """For each sample, its inner products with the kets of the product of ``targets``, which cover all its qubits."""
    within: dict[Vectors, list[Target]] = {}
    for target in targets:
        within.setdefault(walk.groups[target.wires[0]], []).append(target)
    joint = np.ones((len(walk.samples), 1), dtype=complex)
    for group, members in within.items():
        block = _as_block(group.amplitudes, group.wires)
        for place, target in enumerate(members):
            block = compose(block, target.bras(group.wires, _ROWS - 1 - place))
        part = divide(block.tensor.reshape(-1, len(group.amplitudes)), np.sqrt(group.norms())).T[group.rows]
        joint = (joint[:, :, None] * part[:, None]).reshape(len(joint), -1)
    return joint


def expectations(walk: Walk, letters: Mapping[Wire, str]) -> Real:
    """For each sample, the expectation of a Pauli string."""
    values = np.ones(len(walk.samples))
    for group in dict.fromkeys(walk.groups[wire] for wire in letters):
        tensor = group.amplitudes.reshape(-1, *[2] * len(group.wires))
        own = {axis: letters[wire] for axis, wire in enumerate(group.wires, start=1) if wire in letters}
        image = np.flip(tensor, tuple(axis for axis, letter in own.items() if letter != "Z")).copy()
        for axis, letter in own.items():
            if letter != "X":
                np.moveaxis(image, axis, -1)[...] *= (1, -1) if letter == "Z" else (-1j, 1j)
        products = np.einsum("ri,ri->r", image.reshape(len(image), -1).view(float), group.amplitudes.view(float))
        values *= divide(products, group.norms())[group.rows]
    return values


def kets(walk: Walk, wires: Wires) -> tuple[Complex, Indices]:
    """The distinct normalised states of ``wires``, which are one whole group, and which of them each sample has."""
    group = walk.groups[wires[0]]
    tensor = group.amplitudes.reshape(-1, *[2] * len(wires))
    ordered = tensor.transpose(0, *[1 + group.wires.index(wire) for wire in wires]).reshape(len(tensor), -1)
    ordered *= divide(np.ones(len(ordered)), np.sqrt(group.norms()))[:, None]
    walk.groups.clear()  # their memory may be the answer's
    return ordered, group.rows


def measured(walk: Walk, draws: int) -> dict[Wire, NDArray[np.uint8]]:
    """By wire, ``draws`` outcomes for each sample in turn."""
    outcomes = {wire: np.repeat(values, draws) for wire, values in walk.bits.items()}
    # The walk's own order of groups depends on where its samples parted from others, and so on the free memory.
    for number, group in enumerate(sorted(walk.distinct_groups(), key=lambda group: min(group.wires)), start=1):
        found = group.draw(walk.uniforms(number << 40, draws)).ravel()
        for shift, wire in enumerate(reversed(group.wires)):
            outcomes[wire] = (found >> shift & 1).astype(np.uint8)
    return outcomes


class Ending:
    """The last measurements of a run and the logic on their bits, which are evaluated exactly and not sampled.

    That leaves only the noise to chance, which is what makes small expectations measurable.
    """

    def __init__(self, blocks: Sequence[Block], wire: Wire) -> None:
        self._wire = wire
        needed_earlier: set[Wire] = set()
        places = []
        for place in reversed(range(len(blocks))):
            if qubits_of(blocks[place].outs) or not needed_earlier.isdisjoint(blocks[place].outs):
                needed_earlier.update(blocks[place].ins)
            else:
                places.append(place)
        widest = min(max(Program(blocks).width + 6, 14), _WIDEST_ENDING)
        while True:
            ending = set(places)
            self._blocks = [blocks[place] for place in reversed(places)]
            self._qubits = tuple(wire for block in self._blocks for wire in qubits_of(block.ins))
            self.program = Program([block for k, block in enumerate(blocks) if k not in ending], [self._qubits])
            if not places or self.program.width + self._most_bits() <= widest:
                break
            del places[len(places) // 2 :]
        self._effects = [_effect(block) for block in self._blocks]

    def _most_bits(self) -> int:
        live: set[Wire] = set()
        most = 0
        for block in self._blocks:
            most = max(most, len(live.union(bits_of(block.ins))))
            live = live.difference(block.ins).union(block.outs)
            most = max(most, len(live))
        return most

    def chances(self, walk: Walk) -> Real:
        """For each sample, the chances that the ending's post-selections pass and that the bit reads 0, and 1.

        They share a constant factor, so that only rounding dust is tiny, however rarely the run passes.
        """
        group = walk.join(self._qubits)
        cases = group.rows
        for values in walk.bits.values():
            cases = distinct(cases, values.astype(np.intp), 2)[2]
        examples = np.unique(cases, return_index=True)[1]
        at_once = max(AMPLITUDES_AT_ONCE >> (len(group.wires) + self._most_bits()), 1)
        parts = np.array_split(examples, -(-len(examples) // at_once))
        table = np.concatenate([self._evaluate(walk, group, part) for part in parts])
        return divide(np.maximum(table, 0), group.norms()[group.rows[examples], None])[cases]

    def _evaluate(self, walk: Walk, group: Vectors, samples: Indices) -> Real:
        vectors = group.amplitudes[group.rows[samples]]
        block = _as_block(vectors, group.wires)
        for effect in self._effects:
            block = compose(_with_bits(block, bits_of(effect.ins), walk, samples), effect)
        block = _with_bits(block, (self._wire,), walk, samples)
        order = [block.outs.index(wire) for wire in (_ROWS, self._wire, *group.wires)]
        images = block.tensor.transpose(order).reshape(len(samples), 2, -1)
        chances: Real = np.einsum("rbi,ri->rb", images, vectors.conj()).real
        return chances


def _as_block(amplitudes: Complex, wires: Wires) -> Block:
    return Block(amplitudes.reshape(-1, *[2] * len(wires)), (), (_ROWS, *wires))  # type: ignore[arg-type]


def _with_bits(block: Block, wires: Wires, walk: Walk, samples: Indices) -> Block:
    """Add an axis for each of these bits that the block lacks, which holds the value that the walk has drawn."""
    for wire in wires:
        if wire not in block.outs:
            shape = [2, *[-1 if each == _ROWS else 1 for each in block.outs]]
            drawn = np.eye(2)[:, walk.bits[wire][samples]].reshape(shape)
            block = Block(drawn * block.tensor, (), (wire, *block.outs))
    return block


def _effect(block: Block) -> Block:
    """A block with only bits for outputs, as the operators on its qubits whose expectations are its chances.

    It is scaled by a bound on the weight that it can leave, which is 1 unless it selects.
    """
    tensor, first = block.tensor, len(block.outs)
    qubit_axes = tuple(axis for axis, wire in enumerate(block.ins) if not wire & 1)
    tensor = tensor / (np.abs(tensor.sum(tuple(range(first)))).sum(qubit_axes).max() or 1.0)
    rows, columns = [], []
    axis = first
    for wire in block.ins:
        tensor = np.tensordot(tensor, np.eye(2) if wire & 1 else pauli.PAULIS, axes=(first, 0))
        if not wire & 1:
            rows.append(axis)
            axis += 1
        columns.append(axis)
        axis += 1
    return Block(tensor.transpose([*range(first), *rows, *columns]), block.ins, block.outs + qubits_of(block.ins))
