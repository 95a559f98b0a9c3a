"""Running a job as often as chance requires, on the engine that can hold it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

from agentqdc import limits
from agentqdc.errors import LimitError, ProtocolError
from agentqdc.hardware.budget import with_only
from agentqdc.quantum.engines import density
from agentqdc.simulation import engines
from agentqdc.simulation.ideal import Ideal
from agentqdc.simulation.job import Job
from agentqdc.simulation.model import Processes, Simulation
from agentqdc.simulation.outcome import Outcome, Remains, read_outcome
from agentqdc.simulation.progress import ProgressBar
from agentqdc.simulation.repeats import later_seeds
from agentqdc.simulation.result import Result


class Runner:
    """Chooses an engine from the circuit, so that a refusal comes at once. The first run has the last word."""

    def __init__(
        self,
        job: Job,
        engine: str,
        seed: int,
        samples: int | None,
        shots: int | None,
        repeats: int,
        processes: Processes,
        bar: ProgressBar,
    ) -> None:
        self._job, self._seed, self._processes, self._bar = job, seed, processes, bar
        self._shots = min(shots or 0, limits.SAMPLES)
        self._samples = samples or self._shots
        self._repeats = repeats
        self._ideal = Ideal(job.circuit)
        self._asked = engine
        self._refusals: dict[str, str] = {}
        self.engine, _ = engines.answer(engine, self._check_circuit, self._check_circuit, self._refusals)

    @property
    def notes(self) -> list[str]:
        """Why ``auto`` passed over the engines that it prefers."""
        return engines.reasons(self._refusals)

    def outcomes(self, job: Job) -> tuple[list[Outcome], bool]:
        """One outcome if the agents drew nothing, and otherwise one per repeat; and whether they did."""
        first, sampled = self._once(job, self._seed)
        repeats = self._repeats if sampled else 1
        outcomes = [first]
        for seed in later_seeds(self._seed, repeats):
            self._bar("Repeating", len(outcomes), repeats)
            outcomes.append(self._once(job, seed, shown=False)[0])
        return outcomes, sampled

    def loss_to(self, kind: str, job: Job) -> tuple[float, float]:
        """The fidelity lost to one kind of noise alone, and its standard error."""
        quieter = dataclasses.replace(job, network=with_only(job.network, kind))
        fidelity, stderr = accepted_fidelity(self.outcomes(quieter)[0])
        if math.isnan(fidelity):
            raise LimitError(f"The {self.engine} engine has no fidelity for this circuit, and so no error budget.")
        return 1 - fidelity, stderr

    def _check_circuit(self, engine: str) -> None:
        width = max(map(len, self._ideal.components))
        if engine in engines.EXACT:
            density.check_fits(4**width)
        elif engine == "trajectory":
            from agentqdc.quantum.engines import trajectory

            trajectory.check_fits(width)
        else:
            from agentqdc.simulation.clifford_circuit import check_suits

            check_suits(self._job)

    def _once(self, job: Job, seed: int, shown: bool = True) -> tuple[Outcome, bool]:
        simulation = Simulation(job.network, job.protocols, seed=seed, engine=self.engine, trace=False)
        if shown:
            simulation._on_progress = lambda ebits: self._bar("Running the agents", ebits, job.ebits)
        result = simulation.run(processes=self._processes)
        if shown:
            result._on_progress = lambda done, total: self._bar("Evaluating the state", done, total)

        def work(engine: str) -> Outcome:
            if engine != self.engine:
                self._check_circuit(engine)
            return self._read(job, result, engine)

        def check(engine: str) -> None:
            self._check_circuit(engine)
            result._check_fits(engine, Remains(job, result).wires)

        self.engine, outcome = engines.answer(self._asked, work, check, self._refusals)
        self._asked = self.engine  # all runs that are averaged or compared use the same
        return outcome, result.sampled

    def _read(self, job: Job, result: Result, engine: str) -> Outcome:
        if engine in engines.EXACT:
            return read_outcome(job, self._ideal, result, engine)
        from agentqdc.simulation.sampled_outcome import sample_outcome

        runs = self._repeats if result.sampled else 1
        samples = self._samples or engines.DEFAULT_SAMPLES[engine]
        return sample_outcome(job, self._ideal, result, engine, -(-samples // runs), -(-self._shots // runs))


def accepted_fidelity(outcomes: Sequence[Outcome]) -> tuple[float, float]:
    """The mean, with each run weighted by its chance of acceptance, and its standard error."""
    total, samples = math.fsum(each.acceptance for each in outcomes), sum(each.samples for each in outcomes)
    if not total:
        advice = f" That was {samples:,} samples: if passing is only rare, ask for more." if samples else ""
        raise ProtocolError(f"No run passed its checks, so there is no fidelity to report.{advice}")
    if len(outcomes) == 1:
        return outcomes[0].fidelity, outcomes[0].fidelity_stderr
    mean = math.fsum(outcome.acceptance * outcome.fidelity for outcome in outcomes) / total
    spread = math.fsum((outcome.acceptance * (outcome.fidelity - mean)) ** 2 for outcome in outcomes)
    between = math.sqrt(spread * len(outcomes) / (len(outcomes) - 1))
    # The scatter between runs includes that between their samples, but a few runs may agree by luck.
    within = math.hypot(*[outcome.acceptance * outcome.fidelity_stderr for outcome in outcomes])
    return mean, max(between, within) / total
