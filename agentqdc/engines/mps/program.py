"""Turning the operation graph into steps, in an order that keeps the work in one part of a chain."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from agentqdc.engines.blocks import Block
from agentqdc.engines.fusion import fuse
from agentqdc.engines.mps.layout import NOBODY, Bounds, Chains, empty
from agentqdc.engines.mps.seating import PASS, seated, successors
from agentqdc.engines.mps.steps import STEP, Tables
from agentqdc.engines.mps.unravelling import Shape, unravel
from agentqdc.quantum.graph import Op, Wire, Wires, light_cone
from agentqdc.quantum.pauli import Real

_SPARE = 0
"""The site of steps that have no qubit, which is in no chain."""


def blocks_for(ops: Sequence[Op], wires: Wires) -> list[Block]:
    """The fused blocks that lead to the state of ``wires``."""
    # Neighbouring gates stay apart, because the errors of their product are no longer Pauli operators.
    return _local_order(fuse(light_cone(ops, wires), frozenset(wires), neighbours=False))


class Program:
    """Blocks as steps. Unless ``collapsing``, noise is never taken as a measurement.

    The qubits of ``order`` keep to that order. With none, all find their places as they go.
    """

    def __init__(self, blocks: Sequence[Block], order: Sequence[Wire] = (), *, collapsing: bool = True) -> None:
        self._has_seats = bool(order)
        blocks, fixed = seated(blocks, order) if order else (blocks, set())
        ins, outs = _qubit_orders(blocks)
        partners = [_guests(wires, fixed) for wires in ins] if order else _partners(ins)
        self.site_of: dict[Wire, int] = {}
        """Where each wire that is left ends."""
        self.sites = _SPARE + 1
        self._unused: list[int] = []
        known: dict[tuple[Shape, bytes], int] = {}
        channels: list[tuple[Shape, Real]] = []
        rows, numbers = [], list[int]()
        for place, block in enumerate(blocks):
            reads, writes = [wire for wire in block.ins if wire & 1], [wire for wire in block.outs if wire & 1]
            axes = [block.outs.index(wire) for wire in (*writes, *outs[place])]
            axes += [len(axes) + block.ins.index(wire) for wire in (*reads, *ins[place])]
            shape = Shape(len(writes), len(outs[place]), len(reads), len(ins[place]))
            tensor = block.tensor.transpose(axes)
            channel = known.setdefault((shape, tensor.tobytes()), len(channels))
            if channel == len(channels):
                channels.append((shape, tensor))
            start, hints = (
                len(numbers),
                [NOBODY if wire < 0 else self.site_of.get(wire, _SPARE) for wire in partners[place]],
            )
            (old, new), (read, written) = self._pass_on(ins[place], outs[place]), self._pass_on(reads, writes)
            numbers += old + hints + new + read + written
            self._unused += old[len(new) :] + read[len(written) :]
            is_merged = place > 0 and len(old) > 1 and ins[place] == outs[place - 1]
            site = (old or new or [_SPARE])[0]
            rows.append((site, start, shape.ins, shape.outs, shape.reads, shape.writes, channel, 0, 0, is_merged, 0))
        found, steps = unravel(channels, collapsing), np.array(rows, STEP)
        steps["selects"], steps["is_unitary"] = found.selects[steps["case"]], found.is_unitary[steps["case"]]
        steps["case"] = found.first_cases[steps["case"]]
        steps["stays_merged"][:-1] = steps["is_merged"][1:]
        self.tables = Tables(steps, np.array(numbers, np.intp), found.cases, found.options, found.matrices)

    def __len__(self) -> int:
        return len(self.tables.steps)

    def start(self, bounds: Bounds) -> Chains:
        """The state before the first step."""
        chains = empty(self.sites, bounds)
        chains.tally["keeps_links"] = self._has_seats
        return chains

    @property
    def selects(self) -> bool:
        """Whether a post-selection gives trajectories weights."""
        return bool(self.tables.steps["selects"].any())

    @functools.cached_property
    def forks(self) -> list[int]:
        """The steps at which trajectories can part."""
        steps, cases = self.tables.steps, self.tables.cases
        several = np.concatenate([[0], np.cumsum(cases["stop"] - cases["first"] > 1)])
        return [
            int(step) for step in np.flatnonzero(several[steps["case"] + 2 ** steps["reads"]] > several[steps["case"]])
        ]

    def _pass_on(self, ins: Sequence[Wire], outs: Sequence[Wire]) -> tuple[list[int], list[int]]:
        """The sites of a step's inputs and outputs. The outputs take those of the inputs, in order, and then others."""
        old = [self.site_of.pop(wire) for wire in ins]
        new = old[: len(outs)]
        while len(new) < len(outs):
            new.append(self._unused.pop() if self._unused else self.sites)
            self.sites = max(self.sites, new[-1] + 1)
        self.site_of.update(zip(outs, new, strict=True))
        return old, new


def _local_order(blocks: list[Block]) -> list[Block]:
    """A causal order in which a block, where it can, shares a qubit with the one before, and qubits are made late."""
    sources: list[list[int]] = []
    followers: list[list[int]] = [[] for _ in blocks]
    maker: dict[Wire, int] = {}
    for place, block in enumerate(blocks):
        sources.append(sorted({maker[wire] for wire in block.ins}))
        for source in sources[place]:
            followers[source].append(place)
        maker.update(dict.fromkeys(block.outs, place))
    missing = [sum(1 for source in each if sources[source]) for each in sources]
    done: dict[int, None] = {}
    ready: list[int] = []
    wanted = sorted(range(len(blocks)), key=lambda place: (bool(sources[place]), -place))
    while ready or wanted:
        if not ready:
            place = wanted[-1]
            if place in done:
                wanted.pop()
            elif missing[place]:
                wanted.append(next(each for each in sources[place] if each not in done and sources[each]))
            else:
                ready.append(place)
            continue
        place = ready.pop()
        done.update(dict.fromkeys([*sources[place], place]))
        for follower in reversed(followers[place]):
            missing[follower] -= 1
            (wanted if missing[follower] else ready).append(follower)
    return [blocks[place] for place in done]


def _qubit_orders(blocks: Sequence[Block]) -> tuple[list[Wires], list[Wires]]:
    """Each block's input and output qubits. First comes one that the next block needs, as the centre stays there."""
    ins: list[Wires] = []
    outs: list[Wires] = []
    needed: Wires = ()
    for block in reversed(blocks):
        made = [wire for wire in block.outs if not wire & 1]
        if len(made) > 1:
            made = [wire for wire in needed if wire in made] + [wire for wire in made if wire not in needed]
        earlier = {new: old for old, new in successors(block).items()}
        used = [old for wire in made if (old := earlier.get(wire, wire)) in block.ins]
        used += [wire for wire in block.ins if not wire & 1 and wire not in used]
        ins.append(tuple(used[::-1] if block.tensor is PASS else used))
        outs.append(tuple(made))
        needed = ins[-1] or needed
    return ins[::-1], outs[::-1]


def _guests(wires: Wires, seated: set[Wire]) -> list[Wire]:
    """Partners such that a qubit without a seat travels to one with, and not the other way."""
    return [-1 if wire in seated else wires[place - 1] for place, wire in enumerate(wires)]


def _partners(ins: list[Wires]) -> list[list[Wire]]:
    """For each input qubit of each step: the other qubit that it meets next, or else the one that it met last."""
    partners = [[-1] * len(wires) for wires in ins]
    for places in (range(len(ins)), range(len(ins) - 1, -1, -1)):
        met: dict[Wire, tuple[Wire, Wire]] = {}
        for place in places:
            wires = ins[place]
            for position, wire in enumerate(wires if len(wires) > 1 else ()):
                nearest, second = met.get(wire, (-1, -1))
                if (partner := second if nearest in wires else nearest) >= 0:
                    partners[place][position] = partner
                if nearest != wires[position - 1]:
                    met[wire] = wires[position - 1], nearest
    return partners
