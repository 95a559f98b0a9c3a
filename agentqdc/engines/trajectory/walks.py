"""The ``trajectory`` engine: state vectors, with one Kraus operator of each fused block drawn per sample.

All samples set out together, and part only where their draws differ, so the error-free run is computed once.
A sample's draws depend on the seed, its number and the step alone, and so not on how much memory is free.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agentqdc import limits
from agentqdc.engines.blocks import Block, Progress
from agentqdc.engines.kraus import Indices, Instrument, divide
from agentqdc.engines.trajectory.vectors import Vectors, distinct, joint_rows, product
from agentqdc.errors import LimitError
from agentqdc.quantum.graph import Wire, Wires
from agentqdc.quantum.pauli import Real
from agentqdc.units import format_bytes

AMPLITUDES_AT_ONCE = 2**18
"""The rows of a group are kept within this, unless there is only one."""
_SAMPLES_AT_ONCE = 2**15
_COMPILED_FROM_WORK = 3 * 10**7
"""Amplitudes touched in all, below which loading Numba costs more than it saves."""
_ALWAYS_COPIED = 2**25
_IMPOSSIBLE = 1e-13


def memory_needed(qubits: int) -> int:
    """Bytes for a state vector, the two copies that a change of its shape can take, and a state to compare with."""
    return 4 * 16 << qubits


def check_fits(qubits: int) -> None:
    """Refuse a state that would not fit in memory, before allocating it."""
    if qubits > 18 and memory_needed(qubits) > (free := limits.memory_available()):
        raise LimitError(
            f"The state vector of {qubits} entangled qubits would need {format_bytes(memory_needed(qubits))}, "
            f"and {format_bytes(free)} is available."
        )


def qubits_of(wires: Wires) -> Wires:
    return tuple([wire for wire in wires if not wire & 1])


def bits_of(wires: Wires) -> Wires:
    return tuple([wire for wire in wires if wire & 1])


class _Step(NamedTuple):
    instrument: Instrument | None
    """With none, the groups of ``ins`` are only joined."""
    ins: Wires
    outs: Wires
    reads: Wires = ()
    writes: Wires = ()


class Program:
    """Blocks in their order of application. At the end, the qubits of each of ``joins`` are put in one group."""

    def __init__(self, blocks: Sequence[Block], joins: Sequence[Wires] = ()) -> None:
        self._blocks, self._joins = blocks, [wires for wires in joins if wires]
        self.width = self.work = 0
        """The most qubits in one state vector."""
        groups: dict[Wire, set[Wire]] = {}
        moves = [(qubits_of(block.ins), qubits_of(block.outs)) for block in blocks]
        for ins, outs in moves + [(wires, wires) for wires in self._joins]:
            touched = sorted({id(groups[wire]): groups[wire] for wire in ins}.values(), key=len)
            group = touched.pop() if touched else set()
            for other in touched:
                group |= other
                groups.update(dict.fromkeys(other, group))
            width = len(group) + max(len(outs) - len(ins), 0)
            group.difference_update(ins)
            group.update(outs)
            groups.update(dict.fromkeys(outs, group))
            self.width, self.work = max(self.width, width), self.work + 2**width

    @functools.cached_property
    def _steps(self) -> list[_Step]:
        known: dict[tuple[object, ...], Instrument] = {}
        steps = []
        for tensor, ins, outs in self._blocks:
            key = tensor.shape, len(outs), tensor.tobytes()
            if key not in known:
                known[key] = Instrument(tensor, len(outs))
            steps.append(_Step(known[key], qubits_of(ins), qubits_of(outs), bits_of(ins), bits_of(outs)))
        return steps + [_Step(None, wires, wires) for wires in self._joins]

    @property
    def is_certain(self) -> bool:
        """Whether every trajectory is the same."""
        return all(step.instrument is None or step.instrument.options == 1 for step in self._steps)

    @property
    def selects(self) -> bool:
        """Whether a post-selection gives trajectories weights."""
        return any(step.instrument is not None and step.instrument.selects for step in self._steps)

    def sample(self, samples: int, rng: np.random.Generator, progress: Progress | None = None) -> Iterator[Walk]:
        """Finished walks that hold each sample once, in no particular order."""
        check_fits(self.width)
        keys = rng.integers(2**64, size=samples, dtype=np.uint64)
        compiled = self.work * (1 if self.is_certain else samples) >= _COMPILED_FROM_WORK
        spare = limits.memory_available() - memory_needed(self.width) if self.width > 18 else 0
        waiting = np.array_split(np.arange(samples), -(-samples // _SAMPLES_AT_ONCE))
        done = 0
        while waiting:
            numbers = waiting.pop()
            for walk in self._finish(Walk(numbers, keys[numbers], compiled), 0, spare, waiting):
                done += len(walk.samples)
                yield walk
                walk.groups.clear()
                if progress:
                    progress(done, samples)

    def _finish(self, walk: Walk, place: int, spare: int, waiting: list[Indices]) -> Iterator[Walk]:
        while place < len(self._steps):
            parts = walk.advance(self._steps[place], place)
            if not parts:
                place += 1
                continue
            # The largest part goes last, in place: this bounds the copies by the logarithm of the samples.
            *smaller, largest = sorted(parts, key=len)
            held = walk.bytes()
            for part in smaller:
                if held <= max(spare, _ALWAYS_COPIED):
                    yield from self._finish(walk.take(part), place, spare - held, waiting)
                else:
                    waiting.append(walk.samples[part])  # no room for a copy, so these start again later
            walk.keep(largest)
        yield walk

    def branches(self, most: int) -> Walk:
        """Every possible trajectory once, weighted by its chance."""
        check_fits(self.width)
        walk = Walk(np.zeros(1, np.intp), np.zeros(1, np.uint64), self.work >= _COMPILED_FROM_WORK)
        for step in self._steps:
            group = walk.join(step.ins)
            if step.instrument is None:
                continue
            values, options = walk.values(step.reads), np.zeros(len(walk.samples), np.intp)
            if step.instrument.options > 1:
                chances = step.instrument.chances(values, group.reduced(step.ins, group.rows, walk.compiled)[0])
                parents, options = np.nonzero(chances > _IMPOSSIBLE)
                if len(parents) > most:
                    raise LimitError(f"Its measurements have more than {most} outcomes.")
                walk.keep(parents)
                walk.log_weights += np.log(chances[parents, options])
                group, values = walk.join(step.ins), values[parents]
            choices = values * step.instrument.options + options
            walk.apply(step, group, distinct(group.rows, choices, len(step.instrument.matrices)), None)
        return walk


class Walk:
    """Samples on their way through a program: their vectors by wire, their bits and their weights."""

    def __init__(self, samples: Indices, keys: NDArray[np.uint64], compiled: bool) -> None:
        self.samples = samples
        self.compiled = compiled
        self.groups: dict[Wire, Vectors] = {}
        self.bits: dict[Wire, NDArray[np.uint8]] = {}
        self.log_weights: Real = np.zeros(len(samples))
        self._keys = keys

    def distinct_groups(self) -> list[Vectors]:
        return list(dict.fromkeys(self.groups.values()))

    def bytes(self) -> int:
        return sum(group.amplitudes.nbytes for group in self.distinct_groups())

    def take(self, part: Indices, *, share: bool = False) -> Walk:
        """A walk of some of the samples."""
        walk = Walk(self.samples[part], self._keys[part], self.compiled)
        for group in self.distinct_groups():
            walk.groups.update(dict.fromkeys(group.wires, group.take(part, share=share)))
        walk.bits = {wire: values[part] for wire, values in self.bits.items()}
        walk.log_weights = self.log_weights[part]
        return walk

    def keep(self, part: Indices) -> None:
        """Go on with these samples only."""
        vars(self).update(vars(self.take(part, share=True)))

    def uniforms(self, first: int, count: int = 1) -> Real:
        """For each sample, ``count`` numbers of its own SplitMix64 sequence, from number ``first`` on."""
        counters = np.arange(count, dtype=np.uint64) + np.uint64(first + 1)
        mixed = self._keys[:, None] + counters * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        uniforms: Real = ((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
        return uniforms

    def values(self, wires: Wires) -> Indices:
        """These bits as one number per sample, the first one highest."""
        values = np.zeros(len(self.samples), np.intp)
        for wire in wires:
            values = 2 * values + self.bits[wire]
        return values

    def join(self, wires: Wires, rows: Indices | None = None) -> Vectors:
        """Put these qubits in one group, and return it."""
        touched = self._touched(wires)
        if len(touched) < 2:
            return touched[0] if touched else Vectors((), np.ones((1, 1), complex), self.values(()))
        group = product(touched, joint_rows(touched) if rows is None else rows)
        self.groups.update(dict.fromkeys(group.wires, group))
        return group

    def _touched(self, wires: Wires) -> list[Vectors]:
        return list(dict.fromkeys([self.groups[wire] for wire in wires]))

    def advance(self, step: _Step, place: int) -> list[Indices]:
        """Take a step. If that would make too many rows, return parts of the samples, which can take it apart."""
        touched, rows = self._touched(step.ins), None
        width = sum(len(group.wires) for group in touched) + max(len(step.outs) - len(step.ins), 0)
        if len(touched) > 1 and (parts := _parts(rows := joint_rows(touched), width)):
            return parts
        del touched  # so that joining frees them
        group, instrument = self.join(step.ins, rows), step.instrument
        if instrument is None:
            return []
        values = self.values(step.reads)
        options, weights, norms = self._choose(instrument, step.ins, group, values, place)
        children = distinct(group.rows, values * instrument.options + options, len(instrument.matrices))
        if parts := _parts(children[2], width):
            return parts
        if instrument.selects:
            with np.errstate(divide="ignore"):
                self.log_weights += np.log(weights)
        self.apply(step, group, children, norms)
        return []

    def _choose(
        self, instrument: Instrument, wires: Wires, group: Vectors, values: Indices, place: int
    ) -> tuple[Indices, Real, Real | None]:
        """Each sample's option and weight, and the squared norms of the rows, if any was looked at."""
        weights = instrument.totals[values]
        if instrument.options == 1 and instrument.is_steady:
            return np.zeros_like(values), weights, None
        uniforms = self.uniforms(place)[:, 0]
        options = instrument.choose_blindly(values, uniforms)
        undecided = np.flatnonzero(options == instrument.options)
        if not len(undecided):
            return options, weights, None
        rows, inverse = np.unique(group.rows[undecided], return_inverse=True)
        norms = np.ones(len(group.amplitudes))
        states, norms[rows] = group.reduced(wires, rows, self.compiled)
        cases, case_values, case_of = distinct(inverse, values[undecided], len(instrument.totals))
        chances = instrument.chances(case_values, states[cases])[case_of]
        options[undecided] = instrument.choose(values[undecided], uniforms[undecided], chances)
        if not instrument.is_steady:
            passed = chances.sum(1)
            weights = weights * np.where(passed > _IMPOSSIBLE, passed, 0)
        return options, weights, norms

    def apply(
        self, step: _Step, group: Vectors, children: tuple[Indices, Indices, Indices], norms: Real | None
    ) -> None:
        """Apply the choices, which ``children`` gives as each new row's parent and choice, and each sample's row."""
        assert step.instrument is not None
        parents, choices, group.rows = children
        for wire in step.reads:
            del self.bits[wire]
        for shift, wire in enumerate(reversed(step.writes)):
            self.bits[wire] = (step.instrument.written[choices] >> shift & 1).astype(np.uint8)[group.rows]
        for wire in step.ins:
            del self.groups[wire]
        if step.outs or len(group.wires) > len(step.ins):
            matrices = step.instrument.matrices[choices]
            if norms is not None:
                matrices *= divide(np.ones(len(parents)), np.sqrt(norms[parents]))[:, None, None]
            group.apply(step.ins, step.outs, parents, matrices, self.compiled)
            self.groups.update(dict.fromkeys(step.outs, group))


def _parts(rows: Indices, width: int) -> list[Indices]:
    """Nothing if these rows fit together, and otherwise the samples in parts that leave room to grow."""
    room = max(AMPLITUDES_AT_ONCE >> width, 1)
    if len(rows) <= room or rows.max() < room:
        return []
    labels = rows // max(room // 2, 1)
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
