"""Trying a run on a few samples: that finds the cheaper way to order its qubits, and refuses a hopeless run early."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from agentqdc.engines.blocks import Block
from agentqdc.engines.mps.branches import Mixture, mixture_of
from agentqdc.engines.mps.ensemble import Answers, Ensemble, Questions
from agentqdc.engines.mps.layout import Bounds, GaveUp, OverBudget
from agentqdc.engines.mps.program import Program
from agentqdc.engines.mps.seating import choose_order
from agentqdc.quantum.graph import Wire

_PILOT = 4
_WORK_PER_BLOCK = 3000
"""A run that takes less is not worth trying in another order."""
_SHARE_DISCARDED = 3e-3
"""Of 1/samples. So little moves a figure by about a tenth of its standard error, at most."""
_COARSEST = 1e-8
_T = TypeVar("_T")


class Noiseless:
    """The state that some noiseless blocks leave, under the ``names`` that its qubits have in the noisy run."""

    def __init__(self, blocks: Sequence[Block], names: Mapping[Wire, Wire], bounds: Bounds) -> None:
        self._blocks, self._names = blocks, names
        self._programs: dict[bool, Program] = {}
        self._found: dict[bool, Mixture] = {}
        self._first = _cheapest(self._attempt, len(blocks), bounds)
        self.branches = len(self._first.bras)

    @functools.cached_property
    def order(self) -> list[Wire]:
        return [self._names[wire] for wire in self._own_order]

    def mixture(self, is_seated: bool, bounds: Bounds) -> Mixture:
        """In the same order as the samples, which makes overlaps cheap. But pooled runs must share their branches."""
        return self._first if self.branches > 1 else self._attempt(is_seated, bounds)[0]

    @functools.cached_property
    def _own_order(self) -> list[Wire]:
        return choose_order(self._blocks, self._names.keys())

    def _attempt(self, is_seated: bool, bounds: Bounds) -> tuple[Mixture, float]:
        if is_seated not in self._programs:
            self._programs[is_seated] = Program(self._blocks, self._own_order if is_seated else (), collapsing=False)
        if is_seated not in self._found:
            self._found[is_seated] = mixture_of(self._programs[is_seated], bounds).renamed(self._names)
        return self._found[is_seated], self._found[is_seated].work


class Plan(NamedTuple):
    """An ensemble that has proved to be feasible."""

    ensemble: Ensemble
    pilot: Answers
    """Its first samples."""
    mixture: Mixture | None
    selects: bool


def plan(
    blocks: Sequence[Block],
    questions: Questions,
    target: Noiseless | Mixture | None,
    bounds: Bounds,
    samples: int,
    key: int,
) -> Plan:
    """For so many samples, and their overlaps with a target. Raises ``GaveUp`` if no order keeps within the bounds."""
    cutoff = min(max(_SHARE_DISCARDED / samples / max(len(blocks), 1), bounds.cutoff), _COARSEST)

    @functools.cache
    def program_for(is_seated: bool) -> Program:
        if not is_seated:
            return Program(blocks)
        return Program(blocks, target.order if isinstance(target, Noiseless) else choose_order(blocks))

    def attempt(is_seated: bool, bounds: Bounds) -> tuple[Plan, float]:
        mixture = target.mixture(is_seated, bounds) if isinstance(target, Noiseless) else target
        program, asked = program_for(is_seated), questions._replace(bras=mixture.bras if mixture else ())
        ensemble = Ensemble(program, asked, bounds._replace(cutoff=cutoff) if program.forks else bounds, key)
        pilot = ensemble.draw(min(_PILOT, samples))
        ensemble.relax()
        return Plan(ensemble, pilot, mixture, program.selects), float(pilot.work.mean())

    return _cheapest(attempt, len(blocks), bounds)


def _cheapest(attempt: Callable[[bool, Bounds], tuple[_T, float]], blocks: int, bounds: Bounds) -> _T:
    """Try it with free qubits and with seats, on budgets that grow, so that the worse way never takes long."""
    first = budget = min(_WORK_PER_BLOCK * (blocks + 300), bounds.budget)
    ways = [False, True]
    while True:
        results: list[tuple[_T, float]] = []
        for is_seated in list(ways):
            try:
                results.append(attempt(is_seated, bounds._replace(budget=budget)))
            except OverBudget:
                continue
            except GaveUp:
                ways.remove(is_seated)
                continue
            if budget == first:
                break
        if results:
            return min(results, key=lambda result: result[1])[0]
        if not ways:
            raise GaveUp
        if budget >= bounds.budget:
            raise OverBudget
        budget = min(8 * budget, bounds.budget)
