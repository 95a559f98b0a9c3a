"""Sharing a data centre: a scheduler gives free QPUs to jobs, and hears from them again only when they end."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NoReturn, cast

from agentqdc.compiler.compilation import Program
from agentqdc.compiler.program import Instruction, Pair
from agentqdc.engines.ledger import Ledger
from agentqdc.errors import AgentQDCError, InputError
from agentqdc.nodes import QPU, Controller, Qubit
from agentqdc.nodes.node import parts_of
from agentqdc.nodes.qpu import register_of
from agentqdc.protocols.interpreter import Address, Interpreter, sample
from agentqdc.protocols.jobs import Done, carry_out, receive_program, report_tag, send_programs
from agentqdc.protocols.program_pairs import ProgramPairs
from agentqdc.protocols.scheduling_policies import QueuedJob, SchedulingPolicy
from agentqdc.runtime.tasks import join, suspend
from agentqdc.units import counted, picoseconds

SCHEDULER = "scheduler"
_ORDERS = "orders"

Compile = Callable[[QueuedJob, Sequence[str]], Mapping[str, Program]]


@dataclass(frozen=True)
class Start:
    job: int

    def __str__(self) -> str:
        return f"START job {self.job}"


@dataclass(frozen=True)
class Release:
    """Ends a job. ``finish`` is when its last QPU was done, or None if the job has failed."""

    finish: float | None

    def __str__(self) -> str:
        return "ABORT" if self.finish is None else "RELEASE"


@dataclass(frozen=True)
class Failure:
    reason: str

    def __str__(self) -> str:
        return "FAILED"


@dataclass
class Entry:
    """The scheduler's record of a job."""

    qpus: tuple[str, ...] = ()
    start: float | None = None
    finish: float | None = None
    rejected: bool = False
    error: str | None = None
    reports: dict[str, Done] = field(default_factory=dict)


@dataclass(frozen=True)
class Share:
    """What one QPU keeps of a job."""

    qubits: dict[int, Qubit]
    halves: int
    log_first_try: float
    log_weight: float


async def schedule_jobs(
    controller: Controller, jobs: Sequence[QueuedJob], compile: Compile, policy: SchedulingPolicy, places: int | None
) -> list[Entry]:
    """The scheduler's protocol. At most ``places`` jobs wait; one more is rejected."""
    return await _Scheduler(controller, jobs, compile, policy, places).run()


class _Scheduler:
    def __init__(
        self,
        agent: Controller,
        jobs: Sequence[QueuedJob],
        compile: Compile,
        policy: SchedulingPolicy,
        places: int | None,
    ) -> None:
        self._agent, self._compile, self._places = agent, compile, places
        self._policy = copy.copy(policy)
        self._policy.network = agent.network
        self._numbers = {job: number for number, job in enumerate(jobs)}
        self._entries = {job: Entry() for job in jobs}
        self._waiting: dict[QueuedJob, None] = {}
        self._busy: set[str] = set()

    async def run(self) -> list[Entry]:
        await self._agent.spawn(self._admit())  # which ends with the last of the jobs that it has started
        for job in self._waiting:
            self._entries[job].error = f"The policy {type(self._policy).__name__} never started it."
        for qpu in self._agent.network.qpus:
            self._agent.send(qpu, None, tag=_ORDERS)
        return list(self._entries.values())

    async def _admit(self) -> None:
        by_arrival = sorted(self._entries, key=lambda job: job.arrival)
        for arrival, jobs in itertools.groupby(by_arrival, key=lambda job: job.arrival):
            await self._agent.sleep_until(arrival)
            self._waiting.update(dict.fromkeys(jobs))
            self._dispatch()
            while self._places is not None and len(self._waiting) > self._places:
                job, _ = self._waiting.popitem()
                self._entries[job].rejected = True
                self._agent.log(f"rejects {job.name}, as the queue is full")
                self._dispatch()  # it may have barred the way

    def _dispatch(self) -> None:
        policy, qpus = self._policy, self._agent.network.qpus
        policy.now = self._agent.now
        if not self._waiting or len(self._busy) == len(qpus):
            return
        ordered = policy.order(list(self._waiting))
        if not isinstance(ordered, Iterable):
            raise InputError(f"A policy's `order` returns the jobs to try, not {ordered!r}.")
        for job in ordered:
            if not isinstance(job, QueuedJob) or job not in self._waiting:
                raise InputError(f"A policy's `order` returns waiting jobs, each once. It gave {job!r}.")
            has_room = job.qpus <= len(qpus) - len(self._busy)
            chosen = policy.place(job, [qpu for qpu in qpus if qpu not in self._busy]) if has_room else None
            if chosen is not None:
                self._start(job, self._checked(job, chosen))
            if len(self._busy) == len(qpus) or (chosen is None and not policy.overtaking):
                return

    def _checked(self, job: QueuedJob, chosen: Sequence[str]) -> tuple[str, ...]:
        qpus = tuple(chosen) if isinstance(chosen, Iterable) else ()
        free = {qpu for qpu in qpus if isinstance(qpu, str) and qpu in self._agent.network.qpus} - self._busy
        if not len(qpus) == len(free) == job.qpus:
            needed = counted(job.qpus, "different free QPU")
            raise InputError(f"A policy's `place` returns {needed} for {job.name}, or None. It gave {chosen!r}.")
        return qpus

    def _start(self, job: QueuedJob, qpus: tuple[str, ...]) -> None:
        agent, entry, number = self._agent, self._entries[job], self._numbers[job]
        del self._waiting[job]
        try:
            programs = self._compile(job, qpus)
        except InputError as error:
            entry.error = f"It does not fit on {', '.join(qpus)}, which the policy chose. {error}"
            return
        agent.log(f"starts {job.name} on {', '.join(qpus)}")
        self._busy.update(qpus)
        entry.qpus, entry.start = qpus, agent.now
        for qpu in qpus:
            agent.send(qpu, Start(number), tag=_ORDERS)
        agent.spawn(self._see_out(job, send_programs(agent, f"job {number}", programs)))

    async def _see_out(self, job: QueuedJob, tag: str) -> None:
        agent, entry = self._agent, self._entries[job]
        while len(entry.reports) < len(entry.qpus) and entry.error is None:
            qpu, report = await agent.receive_any(tag=tag)
            if isinstance(report, Failure):
                entry.error, entry.finish, entry.reports = f"At {qpu}: {report.reason}", agent.now, {}
            else:
                entry.reports[qpu] = report
        if entry.error is None:
            entry.start = min(report.started for report in entry.reports.values())
            entry.finish = max(report.finished for report in entry.reports.values())
        for qpu in entry.qpus:
            agent.send(qpu, Release(None if entry.error else entry.finish), tag=_ORDERS)
        self._busy.difference_update(entry.qpus)
        self._dispatch()


async def serve_jobs(qpu: QPU) -> dict[int, Share]:
    """A QPU's protocol: follow one job's program after another, until the scheduler has no more."""
    shares: dict[int, Share] = {}
    register, parts = register_of(qpu), parts_of(qpu)
    while (order := await qpu.receive(SCHEDULER, tag=_ORDERS, what="a job")) is not None:
        job, halves = f"job {order.job}", register.halves_adopted
        program, run = await receive_program(qpu, SCHEDULER, job)
        interpreter = _Reporting(qpu, program, run, report_tag(job, run))
        work = qpu.spawn(interpreter.work(program))
        release: Release = await qpu.receive(SCHEDULER, tag=_ORDERS, what=f"the end of {job}")
        qubits = {}
        if release.finish is None:
            work.cancel()
            await join(parts.tasks, [work])
        else:
            qubits = interpreter.qubits
            for qubit in qubits.values():
                # The job's state is that at its finish, of which the QPU hears a little later.
                register.age(qubit, picoseconds(release.finish))
                register.spare(qubit)
                qpu.set_aside(qubit)
        qpu.discard(*qpu.qubits)
        shares[order.job] = Share(qubits, register.halves_adopted - halves, *_take_checks(qpu))
    return shares


def _take_checks(qpu: QPU) -> tuple[float, float]:
    """What the QPU's checks and post-selections have come to, which then starts afresh for the next job."""
    outcomes = parts_of(qpu).outcomes
    log_weight = cast(Ledger, outcomes.recorder.ledger).log_weights.pop(outcomes.recorder.number, 0.0)
    taken = outcomes.log_first_try, -math.inf if outcomes.rejected else log_weight
    outcomes.log_first_try, outcomes.rejected = 0.0, False
    return taken


class _Reporting(Interpreter):
    """Tells the scheduler of an error in any of the job's tasks, where it would otherwise end the whole run."""

    def __init__(self, qpu: QPU, program: Program, run: str, tag: str) -> None:
        super().__init__(qpu, program, run, sample)
        self._tag = tag
        self.pairs = _ReportingPairs(self, program, run)

    async def work(self, program: Program) -> None:
        try:
            self.qpu.send(SCHEDULER, await carry_out(self, program), tag=self._tag)
        except AgentQDCError as error:
            await self.fail(error)

    async def fail(self, error: AgentQDCError) -> NoReturn:
        """Stand still until the scheduler aborts the job."""
        reason = str(error).replace(", or catch LinkError at both ends", "")  # a job has no protocol in which to
        self.qpu.send(SCHEDULER, Failure(reason), tag=self._tag)
        while True:
            await suspend()

    async def _execute(self, step: Instruction, turn: str, address: Address) -> None:
        try:
            await super()._execute(step, turn, address)
        except AgentQDCError as error:
            await self.fail(error)


class _ReportingPairs(ProgramPairs):
    def __init__(self, interpreter: _Reporting, program: Program, run: str) -> None:
        super().__init__(interpreter.qpu, program.protection, run)
        self._fail = interpreter.fail

    async def _make(self, pair: Pair) -> Qubit | None:
        try:
            return await super()._make(pair)
        except AgentQDCError as error:
            await self._fail(error)
