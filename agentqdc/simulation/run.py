"""Running a circuit on a noisy data centre."""

from __future__ import annotations

import dataclasses
import math
import os
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agentqdc import limits
from agentqdc.compiler.default import Compiler, Placement, Scheme
from agentqdc.compiler.qasm import CircuitSource
from agentqdc.errors import ProtocolError, choose
from agentqdc.files import FilePath
from agentqdc.hardware.budget import NOISE_KINDS, with_only
from agentqdc.hardware.loading import DEFAULT, HardwareSource
from agentqdc.hardware.network import Network
from agentqdc.quantum.engines.density import check_fits
from agentqdc.simulation.engines import ENGINES
from agentqdc.simulation.ideal import Ideal
from agentqdc.simulation.job import Job, compile
from agentqdc.simulation.model import Processes, Simulation, chosen_seed
from agentqdc.simulation.outcome import Outcome, read_outcome
from agentqdc.simulation.progress import ProgressBar
from agentqdc.simulation.run_result import RunResult
from agentqdc.units import count

DEFAULT_REPEATS = 20


def run(
    circuit: CircuitSource,
    *,
    qpus: int | None = None,
    scheme: Scheme = "cat",
    hardware: HardwareSource | None = None,
    overrides: Mapping[str, Any] | None = None,
    network: Network | FilePath | None = None,
    placement: Placement | None = None,
    compiler: Compiler | None = None,
    topology: Any = None,
    optimize: bool = False,
    protect: str | None = None,
    third_check: bool = False,
    solver: str | None = None,
    engine: str = "auto",
    seed: int | None = None,
    shots: int | None = None,
    repeats: int | None = None,
    budget: bool = False,
    processes: Processes = False,
    progress: bool = False,
) -> RunResult:
    """Run an OpenQASM file or a ``QuantumCircuit`` on a data centre of agents.

    One run is exact. If chance plays a part in it, the figures are means over ``repeats`` runs (by default 20).
    ``budget`` runs it again with each kind of noise alone. The other keywords are those of :func:`compile`.
    """
    seed, engine = chosen_seed(seed), choose("engine", engine, ENGINES)
    shots = None if shots is None else count("shots", shots, most=limits.SHOTS)
    repeats = None if repeats is None else count("repeats", repeats)
    job = compile(
        circuit,
        qpus=qpus,
        scheme=scheme,
        hardware=hardware,
        overrides=overrides,
        network=network,
        placement=placement,
        compiler=compiler,
        topology=topology,
        optimize=optimize,
        protect=protect,
        third_check=third_check,
        solver=solver,
    )
    ideal = Ideal(job.circuit)
    check_fits(4 ** max(map(len, ideal.components)))
    with ProgressBar(progress) as bar:
        runner = _Runner(ideal, "density" if engine == "auto" else engine, seed, repeats, processes, bar)
        outcomes, sampled = runner.outcomes(job)
        losses = {kind: runner.loss_to(kind, job) for kind in NOISE_KINDS} if budget else None
    fidelity, fidelity_stderr = _accepted_fidelity(outcomes)
    probabilities = _mean_distribution(outcomes)
    durations = [outcome.duration for outcome in outcomes]
    return RunResult(
        fidelity=fidelity,
        fidelity_stderr=fidelity_stderr,
        duration=statistics.mean(durations),
        duration_stderr=statistics.stdev(durations) / math.sqrt(len(durations)) if len(durations) > 1 else 0.0,
        ebits=statistics.mean(outcome.ebits for outcome in outcomes),
        remote_gates=job.remote_gates,
        probabilities=probabilities,
        counts=None if shots is None else _draw(probabilities, shots, seed),
        success_probability=statistics.mean(outcome.success_probability for outcome in outcomes),
        budget=losses,
        sampled=sampled,
        repeats=len(outcomes),
        engine=runner.engine,
        seed=seed,
        qubits=job.circuit.qubits,
        qpus=len(job.network.qpus),
        scheme="custom" if compiler else scheme.strip().lower() if isinstance(scheme, str) else "per gate",
        hardware=_label(network or hardware or DEFAULT),
        placement=list(job.placement),
        settings=job.network.hardware.settings(),
    )


@dataclass(frozen=True)
class _Runner:
    ideal: Ideal
    engine: str
    seed: int
    repeats: int | None
    processes: Processes
    bar: ProgressBar

    def outcomes(self, job: Job) -> tuple[list[Outcome], bool]:
        """One outcome if the run is exact, and otherwise one per repeat; and whether chance played a part."""
        first, sampled = self._once(job, self.seed)
        repeats = (self.repeats or DEFAULT_REPEATS) if sampled else 1
        outcomes = [first]
        for seed in np.random.SeedSequence(self.seed).generate_state(repeats - 1, np.uint64).tolist():
            self.bar("Repeating", len(outcomes), repeats)
            outcomes.append(self._once(job, seed, shown=False)[0])
        return outcomes, sampled

    def loss_to(self, kind: str, job: Job) -> float:
        quieter = dataclasses.replace(job, network=with_only(job.network, kind))
        return 1 - _accepted_fidelity(self.outcomes(quieter)[0])[0]

    def _once(self, job: Job, seed: int, shown: bool = True) -> tuple[Outcome, bool]:
        simulation = Simulation(job.network, job.protocols, seed=seed, engine=self.engine, trace=False)
        if shown:
            simulation._on_progress = lambda ebits: self.bar("Running the agents", ebits, job.ebits)
        result = simulation.run(processes=self.processes)
        if shown:
            result._on_progress = lambda done, total: self.bar("Evaluating the state", done, total)
        return read_outcome(job, self.ideal, result), result.sampled


def _accepted_fidelity(outcomes: Sequence[Outcome]) -> tuple[float, float]:
    """The mean, with each run weighted by its chance of acceptance, and its standard error."""
    total = math.fsum(outcome.success_probability for outcome in outcomes)
    if not total:
        raise ProtocolError("No run passed its checks, so there is no fidelity to report.")
    if len(outcomes) == 1:
        return outcomes[0].fidelity, 0.0
    mean = math.fsum(outcome.success_probability * outcome.fidelity for outcome in outcomes) / total
    spread = math.fsum((outcome.success_probability * (outcome.fidelity - mean)) ** 2 for outcome in outcomes)
    return mean, math.sqrt(spread * len(outcomes) / (len(outcomes) - 1)) / total


def _mean_distribution(outcomes: Sequence[Outcome]) -> dict[str, float]:
    total = math.fsum(outcome.success_probability for outcome in outcomes)
    mean: dict[str, float] = {}
    for outcome in outcomes:
        for bits, probability in outcome.probabilities.items():
            mean[bits] = mean.get(bits, 0.0) + probability * (outcome.success_probability / total)
    return dict(sorted(mean.items()))


def _draw(probabilities: dict[str, float], shots: int, seed: int) -> dict[str, int]:
    weights = np.array(list(probabilities.values()))
    drawn = np.random.default_rng(seed).multinomial(shots, weights / weights.sum())
    return {bits: times for bits, times in zip(probabilities, drawn.tolist(), strict=True) if times}


def _label(source: object) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "custom"
