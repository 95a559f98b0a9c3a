"""Running a job as often as chance and precision require, on the engine that can hold it."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import functools
import math
from collections.abc import Generator

from agentqdc import limits
from agentqdc.circuits.job import Job
from agentqdc.circuits.noiseless import Noiseless
from agentqdc.circuits.observing import Observation
from agentqdc.circuits.outline import JobOutline
from agentqdc.circuits.pooling import Pool
from agentqdc.circuits.reading import Outcome, read_outcome, readout_of
from agentqdc.engines.choice import STATELESS, Choice
from agentqdc.engines.exact import Impossible
from agentqdc.engines.history.engine import CARRIED
from agentqdc.engines.interface import Effort, Engine
from agentqdc.errors import LimitError
from agentqdc.hardware.budget import with_only
from agentqdc.simulation.model import Processes, Simulation, report_progress
from agentqdc.simulation.progress import ProgressBar
from agentqdc.simulation.repeats import later_seeds
from agentqdc.simulation.result import Result, record_of
from agentqdc.simulation.spreading import spread

_BATCH = 10
"""Times an engine's default number of samples. Batches are what an interruption can keep."""
_MOST_BATCHES = 100
_MOST_RUNS = 10_000
_MARGIN = 1.3
"""A round aims so far beyond the precision, that its own luck seldom decides whether it is the last."""


class Repetition:
    """Chooses an engine from the circuit, so that a refusal comes at once. The first run has the last word.

    ``effort`` and ``shots`` are those of all the repeats together.
    """

    def __init__(
        self,
        job: Job,
        choice: Choice,
        effort: Effort,
        shots: int,
        processes: Processes,
        bar: ProgressBar,
        observation: Observation | None = None,
    ) -> None:
        self.choice, self._effort, self._shots, self._processes, self._bar = choice, effort, shots, processes, bar
        self._observation = observation
        self.notes: list[str] = []
        self.interrupted = False
        """Whether Ctrl-C cut the latest pool short."""
        self._noiseless = Noiseless(job.circuit)
        self._outline = JobOutline(job, max(map(len, self._noiseless.components)))
        try:
            choice.answer(self._check_outline, self._check_outline)
        except LimitError as error:
            self._do_without_state(error)

    def like(self, job: Job, choice: Choice) -> Repetition:
        """One for another circuit, with the same seeds and effort, but no shots and no observable."""
        return Repetition(job, choice, self._effort, 0, self._processes, self._bar)

    def pool(self, job: Job) -> Pool:
        """One run if the agents drew nothing, and otherwise one per repeat."""
        outcomes: list[Outcome] = []
        sampled = False
        try:
            with contextlib.closing(self._outcomes(job)) as coming:
                for outcome, sampled in coming:  # noqa: B007 (the last is needed after the loop)
                    outcomes.append(outcome)
                    if self.interrupted:
                        break
        except KeyboardInterrupt:
            if not any(outcome.acceptance for outcome in outcomes):
                raise
            self.interrupted = True
        return Pool(job, outcomes, sampled=sampled, reach=self._observation.reach if self._observation else 0.0)

    def pool_to(self, precision: float, job: Job) -> Pool:
        """Each round tells how large the next must be, and is then dropped: stopping on a lucky one would bias it."""
        pool = self.pool(job)
        if math.isnan(pool.headline.value) and not self.interrupted:
            raise LimitError(f"There is no fidelity to make precise. {' '.join(pool.notes)} Give an observable.")
        is_trial = True
        while not self.interrupted and pool.headline.stderr > (0 if is_trial else precision):
            effort = self._grown(pool, max(_MARGIN * min(pool.headline.stderr / precision, 1e9) ** 2, 1.0))
            if not is_trial and (effort.samples, effort.runs) == (self._effort.samples, self._effort.runs):
                self.notes.append(
                    f"The precision of {precision:g} was not reached within the limit of {limits.SAMPLES:,} samples "
                    f"and {_MOST_RUNS:,} runs."
                )
                break
            self._effort, is_trial = effort, False
            try:
                later = self.pool(job)
            except KeyboardInterrupt:
                self.interrupted = True
            else:
                pool = pool if self.interrupted and not later.headline.stderr < pool.headline.stderr else later
        return pool

    def loss_to(self, kind: str, job: Job) -> tuple[float, float]:
        """The fidelity, or else the error-free probability, lost to one kind of noise alone, and its standard error."""
        quieter = dataclasses.replace(job, network=with_only(job.network, kind))
        observation, self._observation = self._observation, None
        try:
            pool = self.pool(quieter)
        finally:
            self._observation = observation
        kept = pool.error_free or pool.fidelity
        if math.isnan(kept.value):
            name = self.choice.engine.name
            raise LimitError(f"The {name} engine has no fidelity for this circuit, and so no error budget.")
        return 1 - kept.value, kept.stderr

    def _grown(self, pool: Pool, factor: float) -> Effort:
        effort = self._effort
        return dataclasses.replace(
            effort,
            samples=min(math.ceil(pool.samples * factor / 100) * 100, limits.SAMPLES) or None,
            runs=min(math.ceil(effort.runs * factor), _MOST_RUNS) if pool.sampled else effort.runs,
            seed=later_seeds(effort.seed + 1, 2)[0],
        )

    def _check_outline(self, engine: type[Engine]) -> None:
        engine.check_outline(self._outline)

    def _do_without_state(self, refusal: LimitError) -> None:
        """An observable may be within reach even so."""
        if self._observation is None or self._shots:
            raise refusal
        reasons = self.choice.reasons
        self.notes += ["No fidelity and no outcomes: the whole state is out of reach.", *reasons]
        self.choice = Choice(STATELESS)

    def _outcomes(self, job: Job) -> Generator[tuple[Outcome, bool], None, None]:
        """Those of the repeats, or else of the one run's batches of samples, and whether the agents drew anything."""
        seed = self._effort.seed
        result = self._simulate(job, seed, shown=True)
        sampled = result.sampled
        first = self._read(job, result, seed, sampled, None)
        yield first, sampled
        parts = self._parts(self.choice.engine, sampled)
        if not sampled:
            for done, later in enumerate(later_seeds(seed, parts), start=1):
                self._bar("Sampling", done, parts)
                yield self._read(job, result, later, sampled, first), sampled
            return
        work = functools.partial(self._without_bar()._repeat, job, first)  # noqa: SLF001
        repeats = spread(work, later_seeds(seed, parts), cores=None if self._processes is False else 1)
        with contextlib.closing(repeats):
            for done, (outcome, carried, interrupted) in enumerate(repeats, start=2):
                self._bar("Repeating", done, parts)
                self.interrupted |= interrupted
                if carried and CARRIED not in self.notes:
                    self.notes.append(CARRIED)
                yield outcome, sampled

    def _without_bar(self) -> Repetition:
        """A copy that can be handed to other processes."""
        other = copy.copy(self)
        other._bar = ProgressBar(shown=False)  # noqa: SLF001
        return other

    def _repeat(self, job: Job, first: Outcome, seed: int) -> tuple[Outcome, bool, bool]:
        """A later run's outcome, whether it carried a history, and whether Ctrl-C cut it short."""
        result = self._simulate(job, seed, shown=False)
        return self._read(job, result, seed, True, first), result.carried, self.interrupted

    def _parts(self, engine: type[Engine], sampled: bool) -> int:
        samples = self._effort.samples
        if sampled:
            return self._effort.runs
        if not samples or not engine.default_samples or samples == self._shots:
            return 1
        most = min(max(samples // (_BATCH * engine.default_samples), 1), _MOST_BATCHES)
        return next(parts for parts in range(most, 0, -1) if not samples % parts)

    def _simulate(self, job: Job, seed: int, *, shown: bool) -> Result:
        simulation = Simulation(job.network, job.protocols, seed=seed, engine=self.choice.engine.name, trace=False)
        if shown:
            report_progress(simulation, lambda ebits: self._bar("Running the agents", ebits, job.ebits))
        return simulation.run(processes=self._processes)

    def _read(self, job: Job, result: Result, seed: int, sampled: bool, first: Outcome | None) -> Outcome:
        expected, record = self.choice.engine, record_of(result)
        graph = record.graph()
        if record.carried and CARRIED not in self.notes:
            self.notes.append(CARRIED)
        progress = None if first else functools.partial(self._bar, "Evaluating the state")
        was_steered = job.circuit.decides or job.is_protected

        def effort_for(engine: type[Engine]) -> Effort:
            runs = self._parts(engine, sampled)
            return dataclasses.replace(self._effort, seed=seed, runs=runs, progress=progress, was_steered=was_steered)

        def work(kind: type[Engine]) -> Outcome:
            if kind is not expected:
                self._check_outline(kind)
            engine = record.reader(kind)(graph, effort_for(kind))
            outcome = read_outcome(job, self._noiseless, result, engine, -(-self._shots // engine.effort.runs))
            self.interrupted |= engine.interrupted
            return outcome

        def check(engine: type[Engine]) -> None:
            self._check_outline(engine)
            record.reader(engine)(graph, Effort()).check_fits(readout_of(job, result).wires)

        try:
            outcome = self.choice.answer(work, check)
        except LimitError as error:
            if first:
                raise
            self._do_without_state(error)
            outcome = self.choice.answer(work, check)
        self.choice.settle()  # all runs that are averaged or compared use the same
        if self._observation is None or not outcome.acceptance:
            return outcome
        if first and not sampled and first.expectation and first.expectation.samples is None:
            return outcome._replace(expectation=first.expectation)
        qubits, effort = readout_of(job, result).qubits, effort_for(self.choice.engine)
        try:
            observed = self._observation.of(graph, qubits, effort, weigh=outcome.is_unweighed)
        except Impossible:
            return outcome._replace(acceptance=0.0, success_probability=0.0, is_unweighed=False)
        self.interrupted |= observed.interrupted
        outcome = outcome._replace(expectation=observed.expectation, samples=outcome.samples or observed.samples)
        if observed.weight is None:
            return outcome
        accepted = record.accepted(observed.weight)
        return outcome._replace(
            acceptance=accepted.value,
            success_probability=accepted.value * record.first_try,
            success_stderr=accepted.stderr * record.first_try,
            is_unweighed=False,
        )
