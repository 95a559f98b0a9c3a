"""Several observables' expectations from the same runs of the agents."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from agentqdc import limits
from agentqdc.circuits.job import Job
from agentqdc.circuits.observing import Observation, Observed
from agentqdc.circuits.pooling import Pool
from agentqdc.circuits.primitives.template import Run, run_agents
from agentqdc.circuits.reading import Outcome
from agentqdc.circuits.run import DEFAULT_REPEATS
from agentqdc.engines.choice import Choice
from agentqdc.engines.estimate import exact
from agentqdc.engines.exact import Impossible
from agentqdc.engines.history.engine import CARRIED
from agentqdc.engines.interface import Effort
from agentqdc.engines.observables import on_wires, support
from agentqdc.errors import InputError, LimitError
from agentqdc.simulation.repeats import later_seeds
from agentqdc.simulation.spreading import spread
from agentqdc.units import count

_WIDEST_SHARED = 10
"""Observables on so few qubits in all are read from one exact state."""
_MOST_RUNS = 10_000
_MARGIN = 1.3


class Expectations:
    """Gives a pool for each observable, with the seeds and the errors that ``run`` would have."""

    def __init__(self, keywords: Mapping[str, Any], seed: int, precision: float) -> None:
        self.engine: str = keywords.get("engine", "auto")
        self.processes = keywords.get("processes", False)
        samples, repeats, max_bond = (
            count(name, keywords[name], most=limits.SAMPLES) if name in keywords else None
            for name in ("samples", "repeats", "max_bond")
        )
        choice = Choice(self.engine)
        if precision and (samples or repeats):
            raise InputError("Give a precision, or samples and repeats, not both: the precision chooses those.")
        if samples and not choice.is_automatic and choice.engine.is_exact:
            raise InputError(f"The {choice.engine.name} engine is exact and takes no samples.")
        if max_bond and not choice.is_automatic and not choice.engine.has_bonds:
            raise InputError(
                f"The {choice.engine.name} engine has no bonds. Leave out max_bond, or use the mps engine."
            )
        self._effort = Effort(samples, seed, repeats or DEFAULT_REPEATS, max_bond=max_bond)
        self._precision = precision

    def of(self, job: Job, observations: Sequence[Observation], known: Run | None = None) -> list[Pool]:
        """``known`` is the job's run, if chance plays no part in it and the agents need not be asked."""
        effort = self._effort
        pools = self._pools(job, observations, known, effort)
        is_trial = True  # a round that chose the size of the next is dropped: stopping on a lucky one would bias it
        while self._precision and (worst := max(p.headline.stderr for p in pools)) > (
            0 if is_trial else self._precision
        ):
            factor = max(_MARGIN * min(worst / self._precision, 1e9) ** 2, 1.0)
            samples = min(math.ceil(max(pool.samples for pool in pools) * factor / 100) * 100, limits.SAMPLES) or None
            runs = min(math.ceil(effort.runs * factor), _MOST_RUNS) if pools[0].sampled else effort.runs
            if not is_trial and (samples, runs) == (effort.samples, effort.runs):
                pools[0].notes.append(f"The precision of {self._precision:g} was not reached within the limits.")
                break
            effort = dataclasses.replace(effort, samples=samples, runs=runs, seed=later_seeds(effort.seed + 1, 2)[0])
            pools, is_trial = self._pools(job, observations, known, effort), False
        return pools

    def _pools(self, job: Job, observations: Sequence[Observation], known: Run | None, effort: Effort) -> list[Pool]:
        first = known or run_agents(job, effort.seed, self.engine, self.processes)
        was_steered = job.circuit.decides or job.is_protected
        effort = dataclasses.replace(effort, runs=effort.runs if first.sampled else 1, was_steered=was_steered)
        rows = [_outcomes(first, observations, effort)]
        if effort.runs > 1:
            work = functools.partial(self._repeat, job, observations, effort)
            cores = None if self.processes is False else 1
            with contextlib.closing(spread(work, later_seeds(effort.seed, effort.runs), cores=cores)) as later:
                rows += later
        return [
            Pool(job, outcomes, sampled=first.sampled, reach=observation.reach)
            for observation, outcomes in zip(observations, zip(*rows, strict=True), strict=True)
        ]

    def _repeat(self, job: Job, observations: Sequence[Observation], effort: Effort, seed: int) -> list[Outcome]:
        run = run_agents(job, seed, self.engine, self.processes)
        return _outcomes(run, observations, dataclasses.replace(effort, seed=seed))


def _outcomes(run: Run, observations: Sequence[Observation], effort: Effort) -> list[Outcome]:
    record, note = run.record, CARRIED if run.record.carried else ""
    rejected = Outcome(math.nan, {}, run.duration, run.ebits, 0.0, 0.0, note=note)
    if record.rejected:
        return [rejected] * len(observations)
    try:
        found = _from_one_state(run, observations, effort) or [
            each.of(run.graph, run.qubits, effort, weigh=record.selects) for each in observations
        ]
    except Impossible:
        return [rejected] * len(observations)
    if any(each.interrupted for each in found):
        raise KeyboardInterrupt
    return [
        rejected._replace(
            expectation=each.expectation,
            samples=each.samples,
            acceptance=accepted.value,
            success_probability=accepted.value * record.first_try,
            success_stderr=accepted.stderr * record.first_try,
        )
        for each in found
        for accepted in [record.accepted(each.weight or exact(1.0, ""))]
    ]


def _from_one_state(run: Run, observations: Sequence[Observation], effort: Effort) -> list[Observed] | None:
    order = [run.qubits[number] for number in sorted(run.qubits, reverse=True)]
    sums = [on_wires(each.strings, order) for each in observations]
    wires, kind = support([term for terms in sums for term in terms]), observations[0].choice.engine
    if len(sums) == 1 or not kind.is_exact or run.record.carried or not 0 < len(wires) <= _WIDEST_SHARED:
        return None
    try:
        engine = kind(run.graph, effort)
        state, weight = engine.state(wires), engine.weight()
    except LimitError:
        return None
    values = [
        math.fsum(
            size * state[tuple("IXYZ".index(letters.get(wire, "I")) for wire in wires)] for size, letters in terms
        )
        for terms in sums
    ]
    return [Observed(exact(value, kind.name), weight, 0, False) for value in values]
