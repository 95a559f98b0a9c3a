"""Drawing trajectories in batches, on every core.

The likeliest trajectory, the trunk, is computed first. A sample starts from a copy of the trunk at the step where its
random numbers first lead elsewhere. Those depend on the seed and the sample's number alone, and so do the results.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agentqdc import limits
from agentqdc.engines.mps import layout, readings
from agentqdc.engines.mps.layout import NOBODY, Bounds, Chains, Indices, PoolFull, Records, kernel, overwrite
from agentqdc.engines.mps.program import Program
from agentqdc.engines.mps.routing import gather
from agentqdc.engines.mps.state import Bra, attempt
from agentqdc.engines.mps.steps import LIKELIEST, Tables, advance, uniform
from agentqdc.quantum.graph import Wire, Wires
from agentqdc.quantum.pauli import Complex, Real

Term = tuple[float, Mapping[Wire, str]]
"""A coefficient, and the letter of each qubit on which a Pauli string acts."""
NO_KEY = np.uint64(0)
_WORK_PER_CALL = 2 * 10**7
"""Kernels return about this often, so that the cores share the work evenly."""
_STEPS_PER_CALL = 4096


class Questions(NamedTuple):
    """What to read from each trajectory."""

    bras: Sequence[Bra] = ()
    """States of all its qubits, for their overlaps."""
    terms: Sequence[Term] = ()
    measured: Wires = ()
    draws: int = 0
    """How many outcomes of ``measured``."""
    ket: Wires = ()
    """All its qubits, for their state vector."""


class Answers(NamedTuple):
    """By sample."""

    log_weights: Real
    discarded: Real
    bonds: Indices
    work: Indices
    is_trunk: NDArray[np.bool_]
    overlaps: Complex
    expectations: Real
    outcomes: NDArray[np.uint8]
    """By sample, draw and wire."""
    kets: Complex


class _Asked(NamedTuple):
    """Questions in the form that kernels read."""

    bras: Records
    """A row for each state."""
    matrices: Complex
    terms: Indices
    coefficients: Real
    columns: Indices
    ket: Indices


class Ensemble:
    """The trajectories of a program. One that goes beyond ``bounds`` raises ``GaveUp``."""

    def __init__(self, program: Program, questions: Questions, bounds: Bounds, key: int) -> None:
        self._tables, self._questions, self._asked = program.tables, questions, _pack(questions, program)
        self._key, self._drawn = np.uint64(key), 0
        self._start = program.start(bounds)
        self._ranges = np.tile([0.0, 1.0], (len(program), 1))
        self._end = follow(self._start, program.tables, len(program), LIKELIEST, self._ranges)
        widths = self._ranges[:, 1] - self._ranges[:, 0]
        self._ranges[widths > 1 - 1e-12] = 0, 1
        self.trunk_chance = float(np.prod(self._ranges[:, 1] - self._ranges[:, 0]))
        """The share of all samples that never leave the trunk."""
        self.is_certain = self.trunk_chance == 1
        self.trunk = self._blank(1)
        walker = _Walker(self._end, self._end, self._tables, self._asked)
        walker.walk(np.zeros(1, np.intp), np.zeros(1, np.uint64), np.full(1, len(program)), self.trunk)
        self._roomy = walker.state
        self._work = int(self.trunk.work[0]) + 100 * program.sites

    @property
    def bytes_per_thread(self) -> int:
        """With room to grow."""
        return 6 * (self._roomy.pool.nbytes + self._roomy.scratch.nbytes)

    def relax(self) -> None:
        """Let later samples discard and work as much as they need."""
        self._start.tally[["tolerated", "budget"]] = math.inf, math.inf

    def draw(self, count: int, progress: Callable[[int], None] | None = None) -> Answers:
        """The next samples. ``progress`` is told how many of them are done."""
        answers = self._blank(count)
        keys, departures = np.empty(count, np.uint64), np.empty(count, np.intp)
        _depart(self._key, self._drawn, self._ranges, keys, departures)
        answers.is_trunk[:] = departures == len(self._ranges)
        arrays: zip[tuple[Any, Any]] = zip(answers, self.trunk, strict=True)
        for ours, trunks in arrays:
            if ours is not answers.is_trunk:
                ours[answers.is_trunk] = trunks[0]
        order = np.argsort(departures, kind="stable")
        if not answers.outcomes.size:
            order = order[~answers.is_trunk[order]]
        size = max(_WORK_PER_CALL // self._work, 1)
        parts = iter([order[start : start + size] for start in range(0, len(order), size)])
        threads = max(min(limits.cores(), -(-len(order) // size), self._threads_that_fit()), 1)
        walkers = [_Walker(self._start, self._roomy, self._tables, self._asked) for _ in range(threads)]
        _share(walkers, parts, lambda walker, part: walker.walk(part, keys, departures, answers), progress)
        self._roomy = max([walker.state for walker in walkers], key=lambda state: len(state.pool) + state.scratch.size)
        self._work = max(self._work, int(answers.work.mean()))
        self._drawn += count
        return answers

    def _threads_that_fit(self) -> int:
        needed = self.bytes_per_thread
        return limits.memory_available() // needed if needed > 2**25 else limits.cores()

    def _blank(self, count: int) -> Answers:
        questions = self._questions
        return Answers(
            np.zeros(count),
            np.zeros(count),
            np.zeros(count, np.intp),
            np.zeros(count, np.intp),
            np.zeros(count, bool),
            np.zeros((count, len(questions.bras)), complex),
            np.zeros(count),
            np.zeros((count, questions.draws, len(questions.measured)), np.uint8),
            np.zeros((count, 2 ** len(questions.ket) if questions.ket else 0), complex),
        )


def follow(chains: Chains, tables: Tables, stop: int, drawn: float, ranges: Real) -> Chains:
    """A copy of a state, taken on to a step with one random number. It pauses often enough to hear Ctrl-C."""
    while True:
        pause = min(int(chains.tally["step"][0]) + _STEPS_PER_CALL // int(chains.tally["bond"][0]) + 1, stop)
        chains, _ = attempt(chains, lambda trial, pause=pause: advance(trial, tables, pause, NO_KEY, drawn, ranges))  # type: ignore[misc]
        if pause == stop or chains.tally["log_weight"][0] == -math.inf:
            return chains


def _pack(questions: Questions, program: Program) -> _Asked:
    site_of = program.site_of
    packed = [bra.packed(site_of) for bra in questions.bras] or [Bra((), []).packed({})]
    at = 0
    for bras, matrices in packed:
        bras["at"] += at
        at += len(matrices)
    terms = [
        (string, site_of[wire], readings.LETTERS.index(letter))
        for string, (_, letters) in enumerate(questions.terms)
        for wire, letter in letters.items()
    ]
    columns = np.full(program.sites, NOBODY)
    columns[[site_of[wire] for wire in questions.measured]] = np.arange(len(questions.measured))
    return _Asked(
        np.array([bras for bras, _ in packed]),
        np.concatenate([matrices for _, matrices in packed]),
        np.array(terms, np.intp).reshape(-1, 3),
        np.array([coefficient for coefficient, _ in questions.terms], float),
        columns,
        np.array([site_of[wire] for wire in questions.ket], np.intp),
    )


class _Walker:
    """One thread's states: its own trunk, which only moves on, a sample, and a copy of that to use up."""

    def __init__(self, start: Chains, like: Chains, tables: Tables, asked: _Asked) -> None:
        self._start, self._tables, self._asked = start, tables, asked
        self._ranges, self._notes = np.empty((len(tables.steps), 2)), np.empty((4, len(start.sites)), np.intp)
        self._is_stopped = False
        self._make_room(None, like)

    def walk(self, samples: Indices, keys: NDArray[np.uint64], departures: Indices, answers: Answers) -> None:
        """Fill in the answers of some samples, which come in the order of their departures."""
        while not self._is_stopped:
            states = self._trunk, self.state, self._spare
            try:
                _walk(*states, self._tables, self._asked, samples, keys, departures, answers, self._ranges, self._notes)
                return
            except PoolFull as lack:
                self._make_room(lack, self.state)

    def stop(self) -> None:
        """From another thread: make the kernel give up at its next step."""
        self._is_stopped = True
        for state in (self._trunk, self.state, self._spare):
            state.tally["tolerated"] = -1

    def _make_room(self, lack: PoolFull | None, like: Chains) -> None:
        self.state = layout.duplicate(self._start, lack, like)
        self._trunk, self._spare = layout.duplicate(self.state), layout.duplicate(self.state)


def _share(
    walkers: list[_Walker],
    parts: Iterator[Indices],
    work: Callable[[_Walker, Indices], None],
    progress: Callable[[int], None] | None,
) -> None:
    """Let each walker take parts in a thread of its own, while this one waits where Ctrl-C can reach it."""
    lock, done, errors = threading.Lock(), [0], list[BaseException]()

    def serve(walker: _Walker) -> None:
        try:
            while not errors:
                with lock:
                    part = next(parts, None)
                if part is None:
                    return
                work(walker, part)
                with lock:
                    done[0] += len(part)
        except BaseException as error:
            halt(error)

    def halt(error: BaseException) -> None:
        errors.append(error)
        for walker in walkers:
            walker.stop()

    # Plain threads, not Numba's pool, which does not survive a fork.
    with ThreadPoolExecutor(len(walkers)) as pool:
        try:
            futures = [pool.submit(serve, walker) for walker in walkers]
            while wait(futures, timeout=0.1).not_done:
                if progress:
                    progress(done[0])
        except BaseException as error:
            halt(error)
    if errors:
        raise errors[0]  # the later ones come from being stopped


@kernel
def _depart(seed: np.uint64, first: int, ranges: Real, keys: NDArray[np.uint64], departures: Indices) -> None:
    """Each sample's key, and the step at which it leaves the trunk."""
    for sample in range(len(keys)):
        key = np.uint64(uniform(seed, first + sample) * 2.0**53) << np.uint64(11) | np.uint64(1)
        step = 0
        while step < len(ranges) and ranges[step, 0] <= uniform(key, step) < ranges[step, 1]:
            step += 1
        keys[sample], departures[sample] = key, step


@kernel
def _walk(
    trunk: Chains,
    state: Chains,
    spare: Chains,
    tables: Tables,
    asked: _Asked,
    samples: Indices,
    keys: NDArray[np.uint64],
    departures: Indices,
    answers: Answers,
    ranges: Real,
    notes: Indices,
) -> None:
    tally = state.tally[0]
    for sample in samples:
        key = keys[sample]
        advance(trunk, tables, departures[sample], NO_KEY, LIKELIEST, ranges)
        overwrite(state, trunk)
        advance(state, tables, len(tables.steps), key, LIKELIEST, ranges)
        answers.log_weights[sample] = tally.log_weight
        if tally.log_weight == -math.inf:
            continue
        if answers.outcomes.size or len(asked.coefficients):
            order = notes[3][: readings.line_up(state, notes[3])]
            readings.draw_outcomes(state, order, key, answers.outcomes[sample], asked.columns)
            if len(asked.coefficients) and not answers.is_trunk[sample]:
                answers.expectations[sample] = readings.expect(state, order, asked.terms, asked.coefficients, notes)
        if answers.is_trunk[sample]:
            continue
        discarded, bond, work = tally.discarded, tally.bond, tally.work
        for number in range(answers.overlaps.shape[1]):
            overwrite(spare, state)
            answers.overlaps[sample, number] = readings.overlap(spare, asked.bras[number], asked.matrices)
            discarded, bond = max(discarded, spare.tally[0].discarded), max(bond, spare.tally[0].bond)
            work += spare.tally[0].work - tally.work
        if len(asked.ket):
            gather(state, asked.ket, asked.ket)
            for entry in range(answers.kets.shape[1]):
                answers.kets[sample, entry] = state.pool[state.sites[asked.ket[0]].at + entry]
            discarded = max(discarded, tally.discarded)
        answers.discarded[sample] = -math.expm1(-discarded)
        answers.bonds[sample], answers.work[sample] = bond, work
