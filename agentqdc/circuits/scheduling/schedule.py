"""Running a workload of circuits on one data centre."""

from __future__ import annotations

import copy
import functools
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from agentqdc import limits
from agentqdc.circuits.options import CentreKeywords, CentreOptions, showing_centre_keywords
from agentqdc.circuits.scheduling.assessment import Assessor, expected_engine
from agentqdc.circuits.scheduling.fitting import Fitting, fit_all
from agentqdc.circuits.scheduling.result import JobResult, ScheduleResult
from agentqdc.circuits.scheduling.workload import arrivals_of, read_orders, read_rate
from agentqdc.circuits.scheduling.workload_file import overlaid, read_workload
from agentqdc.compiler.compilation import Program
from agentqdc.engines.choice import AUTO, Choice
from agentqdc.errors import InputError, choose
from agentqdc.files import FilePath
from agentqdc.protocols.scheduling import SCHEDULER, Entry, schedule_jobs, serve_jobs
from agentqdc.protocols.scheduling_policies import POLICIES, QueuedJob, SchedulingPolicy
from agentqdc.simulation.garbage import seldom_collecting
from agentqdc.simulation.host import Protocol
from agentqdc.simulation.model import Processes, Simulation, chosen_seed, host_of, report_progress
from agentqdc.simulation.progress import ProgressBar
from agentqdc.simulation.result import Result
from agentqdc.units import count

Jobs = FilePath | Sequence[Mapping[str, Any]]
Policy = str | SchedulingPolicy | type[SchedulingPolicy]


@seldom_collecting()
@showing_centre_keywords
def schedule(
    jobs: Jobs,
    *,
    rate: float | str | None = None,
    queue: int | None = None,
    policy: Policy | None = None,
    prefetch: bool | None = None,
    engine: str | None = None,
    samples: int | None = None,
    seed: int | None = None,
    processes: Processes = False,
    progress: bool = False,
    **centre: Unpack[CentreKeywords],
) -> ScheduleResult:
    """Run many circuits on one data centre, whose scheduler gives each its own QPUs as they fall free.

    ``jobs`` is a workload file, whose settings the keywords replace, or a list such as
    ``[{"circuit": "ghz.qasm", "qpus": 2, "arrival": "5 ms"}]``. A job with a ``count`` and a ``rate`` is a Poisson
    stream; jobs with no time of their own share the stream of this ``rate``, or else arrive at once.
    At most ``queue`` jobs wait, and one more is rejected. ``policy`` is first-fit (the default), fifo, shortest-first,
    spread, or a :class:`SchedulingPolicy`. ``prefetch`` requests pairs ahead of their gates.
    ``qpus`` is the size of the centre. The other keywords are those of :func:`run`.
    """
    CentreOptions.given_to(schedule, centre)
    own = {"rate": rate, "queue": queue, "policy": policy, "prefetch": prefetch, "engine": engine, "samples": samples}
    given: dict[str, Any] = {key: value for key, value in {**own, "seed": seed, **centre}.items() if value is not None}
    if isinstance(jobs, str | os.PathLike):
        jobs, written = read_workload(jobs)
        given = overlaid(written, given)
    workload = Workload(jobs, **given)
    with ProgressBar(progress) as bar:
        simulation = workload.simulation()
        report_progress(simulation, lambda ebits: bar("Running the agents", ebits, workload.ebits))
        return workload.results(simulation, simulation.run(processes=processes), bar)


class _Unfolded(Simulation):
    _may_fold = False  # the exact state of a job's beginning would shut out the engines that its end needs


class Workload:
    """Jobs that have been checked, timed and compiled for their centre."""

    def __init__(
        self,
        jobs: object,
        *,
        rate: float | str | None = None,
        queue: int | None = None,
        policy: Policy = "first-fit",
        prefetch: bool = False,
        engine: str = AUTO,
        samples: int | None = None,
        seed: int | None = None,
        **centre: Any,
    ) -> None:
        if not isinstance(prefetch, bool):
            raise InputError(f"prefetch is True or False, not {prefetch!r}.")
        options, choice = CentreOptions(**centre), Choice(engine)
        self._seed, self._engine, self._policy = chosen_seed(seed), engine, _policy(policy)
        self._queue = None if queue is None else count("queue", queue, least=0)
        self._samples = None if samples is None else count("samples", samples, most=limits.SAMPLES)
        if samples is not None and not choice.is_automatic and choice.engine.is_exact:
            raise InputError(f"The {choice.engine.name} engine takes no samples. Leave them out, or the engine.")
        orders = read_orders(jobs, options, prefetch)
        arrivals = arrivals_of(orders, None if rate is None else read_rate(rate), self._seed)
        self._has_stream = rate is not None or any(order.rate for order in orders)
        self.network, fittings = fit_all(orders, options)
        self._engines = {expected_engine(fitting, engine) for fitting in dict.fromkeys(fittings)}
        totals, numbers = Counter[str](), Counter[str]()
        for order in orders:
            totals[order.name] += order.count
        self._fittings: dict[QueuedJob, Fitting] = {}
        for order, fitting, times in zip(orders, fittings, arrivals, strict=True):
            sizes = fitting.size, fitting.circuit.qubits, fitting.gates, fitting.trial.remote_gates
            for time in times:
                numbers[order.name] += 1
                name = f"{order.name} {numbers[order.name]}" if totals[order.name] > 1 else order.name
                self._fittings[QueuedJob(name, time, *sizes, order.priority, fitting.fits)] = fitting
        self.ebits = sum(fitting.trial.ebits for fitting in self._fittings.values())

    def simulation(self, *, trace: bool = False) -> Simulation:
        protocols: dict[str, Protocol] = dict.fromkeys(self.network.qpus, serve_jobs)
        protocols[SCHEDULER] = functools.partial(
            schedule_jobs, jobs=list(self._fittings), compile=self._programs, policy=self._policy, places=self._queue
        )
        kind, engine = (Simulation, min(self._engines)) if len(self._engines) == 1 else (_Unfolded, AUTO)
        return kind(self.network, protocols, seed=self._seed, engine=engine, trace=trace)

    def _programs(self, job: QueuedJob, qpus: Sequence[str]) -> Mapping[str, Program]:
        return self._fittings[job].programs(qpus)

    def results(self, simulation: Simulation, result: Result, bar: ProgressBar) -> ScheduleResult:
        assessor = Assessor(result, host_of(simulation).setup, self._engine, self._samples)
        entries: list[Entry] = result.returns[SCHEDULER]
        # A job's samples follow from its own QPUs' past alone, so that other jobs cannot change them.
        turns = {
            (qpu, number): [place, turn]
            for place, qpu in enumerate(self.network.qpus)
            for turn, number in enumerate(result.returns[qpu])
        }
        jobs = []
        for number, ((job, fitting), entry) in enumerate(zip(self._fittings.items(), entries, strict=True)):
            bar("Evaluating the jobs", number, len(entries))
            shares = {qpu: result.returns[qpu][number] for qpu in entry.qpus}
            figures: dict[str, Any] = {}
            if entry.reports:
                turn = turns[entry.qpus[0], number]
                seed = int(np.random.default_rng([self._seed, *turn]).integers(2**63)) if any(turn) else self._seed
                figures = assessor.figures(fitting, entry, shares, seed)
            jobs.append(
                JobResult(
                    name=job.name,
                    qubits=job.qubits,
                    qpus=list(entry.qpus),
                    arrival=job.arrival,
                    start=entry.start,
                    finish=entry.finish,
                    rejected=entry.rejected,
                    error=entry.error,
                    ebits=sum(share.halves for share in shares.values()) // 2,
                    **figures,
                )
            )
        analysers = [seconds for use in result.switches.values() for seconds in use.analysers]
        names = {kind: name for name, kind in POLICIES.items()}
        return ScheduleResult(
            jobs=jobs,
            qpus=list(self.network.qpus),
            analysers=len(analysers),
            analyser_time=math.fsum(analysers),
            policy=names.get(type(self._policy), type(self._policy).__name__),
            queue=self._queue,
            seed=self._seed,
            sampled=result.sampled or self._has_stream,
            settings=self.network.hardware.settings(),
        )


def _policy(policy: Policy) -> SchedulingPolicy:
    if isinstance(policy, SchedulingPolicy):
        return copy.deepcopy(policy)  # what it learns in one run must not reach the next
    if isinstance(policy, str):
        return POLICIES[choose("policy", policy, POLICIES)]()
    if isinstance(policy, type) and issubclass(policy, SchedulingPolicy):
        return policy()
    raise InputError(f"A policy is one of {', '.join(POLICIES)}, or a subclass of SchedulingPolicy, not {policy!r}.")
