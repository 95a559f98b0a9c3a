"""Running a job as often as chance requires, on the engine that can hold it."""

from __future__ import annotations

import dataclasses
import functools
import math

from agentqdc.circuits.job import Job
from agentqdc.circuits.noiseless import Noiseless
from agentqdc.circuits.outline import JobOutline
from agentqdc.circuits.pooling import Pool
from agentqdc.circuits.reading import Outcome, read_outcome, readout_of
from agentqdc.engines.choice import Choice
from agentqdc.engines.interface import Effort, Engine
from agentqdc.errors import LimitError
from agentqdc.hardware.budget import with_only
from agentqdc.simulation.model import Processes, Simulation, report_progress
from agentqdc.simulation.progress import ProgressBar
from agentqdc.simulation.repeats import later_seeds
from agentqdc.simulation.result import record_of


class Repetition:
    """Chooses an engine from the circuit, so that a refusal comes at once. The first run has the last word.

    ``effort`` and ``shots`` are those of all the repeats together.
    """

    def __init__(
        self, job: Job, choice: Choice, effort: Effort, shots: int, processes: Processes, bar: ProgressBar
    ) -> None:
        self._choice, self._effort, self._shots, self._processes, self._bar = choice, effort, shots, processes, bar
        self._noiseless = Noiseless(job.circuit)
        self._outline = JobOutline(job, max(map(len, self._noiseless.components)))
        choice.answer(self._check_outline, self._check_outline)

    def pool(self, job: Job) -> Pool:
        """One run if the agents drew nothing, and otherwise one per repeat."""
        first, sampled = self._once(job, self._effort.seed, shown=True)
        repeats = self._effort.runs if sampled else 1
        outcomes = [first]
        for seed in later_seeds(self._effort.seed, repeats):
            self._bar("Repeating", len(outcomes), repeats)
            outcomes.append(self._once(job, seed, shown=False)[0])
        return Pool(job, outcomes, sampled=sampled)

    def loss_to(self, kind: str, job: Job) -> tuple[float, float]:
        """The fidelity lost to one kind of noise alone, and its standard error."""
        quieter = dataclasses.replace(job, network=with_only(job.network, kind))
        fidelity = self.pool(quieter).fidelity
        if math.isnan(fidelity.value):
            name = self._choice.engine.name
            raise LimitError(f"The {name} engine has no fidelity for this circuit, and so no error budget.")
        return 1 - fidelity.value, fidelity.stderr

    def _check_outline(self, engine: type[Engine]) -> None:
        engine.check_outline(self._outline)

    def _once(self, job: Job, seed: int, *, shown: bool) -> tuple[Outcome, bool]:
        expected = self._choice.engine
        simulation = Simulation(job.network, job.protocols, seed=seed, engine=expected.name, trace=False)
        if shown:
            report_progress(simulation, lambda ebits: self._bar("Running the agents", ebits, job.ebits))
        result = simulation.run(processes=self._processes)
        runs = self._effort.runs if result.sampled else 1
        progress = functools.partial(self._bar, "Evaluating the state") if shown else None
        graph, effort = (
            record_of(result).graph(),
            dataclasses.replace(self._effort, seed=seed, runs=runs, progress=progress),
        )

        def work(engine: type[Engine]) -> Outcome:
            if engine is not expected:
                self._check_outline(engine)
            return read_outcome(job, self._noiseless, result, engine(graph, effort), -(-self._shots // runs))

        def check(engine: type[Engine]) -> None:
            self._check_outline(engine)
            engine(graph, Effort()).check_fits(readout_of(job, result).wires)

        outcome = self._choice.answer(work, check)
        self._choice.settle()  # all runs that are averaged or compared use the same
        return outcome, result.sampled
