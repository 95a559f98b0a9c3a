"""Running a job as often as chance requires, on the engine that can hold it."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from agentqdc import limits
from agentqdc.errors import LimitError
from agentqdc.hardware.budget import with_only
from agentqdc.nodes.qubit import wire_of
from agentqdc.quantum import pauli
from agentqdc.quantum.engines import density
from agentqdc.quantum.engines.blocks import joint_state
from agentqdc.simulation import engines
from agentqdc.simulation.ideal import Ideal
from agentqdc.simulation.job import Job
from agentqdc.simulation.mixture import MOST_OVERLAPS, Overlaps, product
from agentqdc.simulation.model import Processes, Simulation
from agentqdc.simulation.outcome import Remains, read_outcome
from agentqdc.simulation.pooling import Pool, Run
from agentqdc.simulation.progress import ProgressBar
from agentqdc.simulation.repeats import later_seeds
from agentqdc.simulation.result import Result
from agentqdc.simulation.targets import eigenkets

_WIDEST_POOLED = 10
_NOT_POOLED = (
    "The noiseless state is a mixture, and the runs' states are too large to pool. The fidelity is the mean of their "
    "own, which is a lower bound on that of their mean state."
)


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
        checks: bool,
    ) -> None:
        self._job, self._seed, self._processes, self._bar = job, seed, processes, bar
        self._shots = min(shots or 0, limits.SAMPLES)
        self._samples = samples or self._shots
        self._repeats, self._checks = repeats, checks
        self._ideal = Ideal(job.circuit)
        self._asked = engine
        self._refusals: dict[str, str] = {}
        self.engine, _ = engines.answer(engine, self._check_circuit, self._check_circuit, self._refusals)

    @property
    def notes(self) -> list[str]:
        """Why ``auto`` passed over the engines that it prefers."""
        return engines.reasons(self._refusals)

    def pool(self, job: Job) -> Pool:
        """One run if the agents drew nothing, and otherwise one per repeat."""
        first, sampled = self._once(job, self._seed)
        repeats = self._repeats if sampled else 1
        runs = [first]
        for seed in later_seeds(self._seed, repeats):
            self._bar("Repeating", len(runs), repeats)
            runs.append(self._once(job, seed, shown=False)[0])
        return Pool(job, runs, sampled=sampled, checks=self._checks)

    def loss_to(self, kind: str, job: Job) -> tuple[float, float]:
        """The fidelity lost to one kind of noise alone, and its standard error."""
        quieter = dataclasses.replace(job, network=with_only(job.network, kind))
        fidelity = self.pool(quieter).fidelity
        if math.isnan(fidelity.value):
            raise LimitError(f"The {self.engine} engine has no fidelity for this circuit, and so no error budget.")
        return 1 - fidelity.value, fidelity.stderr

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

    def _once(self, job: Job, seed: int, shown: bool = True) -> tuple[Run, bool]:
        simulation = Simulation(job.network, job.protocols, seed=seed, engine=self.engine, trace=False)
        if shown:
            simulation._on_progress = lambda ebits: self._bar("Running the agents", ebits, job.ebits)
        result = simulation.run(processes=self._processes)
        if shown:
            result._on_progress = lambda done, total: self._bar("Evaluating the state", done, total)

        def work(engine: str) -> Run:
            if engine != self.engine:
                self._check_circuit(engine)
            ideal = self._ideal.along(result)
            run = self._read(job, ideal, result, engine)
            return run._replace(ideal=ideal) if run.overlaps else run

        def check(engine: str) -> None:
            self._check_circuit(engine)
            result._check_fits(engine, Remains(job, result).wires)

        self.engine, run = engines.answer(self._asked, work, check, self._refusals)
        self._asked = self.engine  # all runs that are averaged or compared use the same
        return run, result.sampled

    def _read(self, job: Job, ideal: Ideal, result: Result, engine: str) -> Run:
        runs = self._repeats if result.sampled else 1
        if engine in engines.EXACT:
            return self._read_exactly(job, ideal, result, engine, runs)
        from agentqdc.simulation.sampled_outcome import sample_outcome

        samples = self._samples or engines.DEFAULT_SAMPLES[engine]
        return sample_outcome(job, ideal, result, engine, -(-samples // runs), -(-self._shots // runs), runs)

    def _read_exactly(self, job: Job, ideal: Ideal, result: Result, engine: str, runs: int) -> Run:
        outcome, order = read_outcome(job, ideal, result, engine), [k for part in ideal.components for k in part]
        if runs == 1 or not outcome.acceptance or ideal.is_pure(order):
            return Run(outcome)
        unpooled = Run(outcome._replace(note=f"{outcome.note} {_NOT_POOLED}".strip()))
        if len(order) > _WIDEST_POOLED:
            return unpooled
        kets = product([ideal.kets(tuple(part)) for part in ideal.components])
        if len(kets) == 1:
            return Run(outcome)
        if runs * len(kets) ** 2 > MOST_OVERLAPS:
            return unpooled
        qubits = Remains(job, result).qubits
        wires = tuple(wire_of(qubits[number]) for number in order)
        state = joint_state(result._factors(wires, engine=engine), wires)
        rows = eigenkets(pauli.to_density(state / pauli.trace(state))) @ kets.conj().T
        return Run(outcome, None, Overlaps(rows, np.ones(len(rows)), np.square(np.abs(kets)).sum(1)))
