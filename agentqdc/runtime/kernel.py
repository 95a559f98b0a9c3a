"""The event queue of one process. It orders that process's own agents and no others."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from agentqdc.errors import LimitError, ProtocolError
from agentqdc.runtime import diagnosis
from agentqdc.runtime.codec import Codec
from agentqdc.runtime.faults import Outages
from agentqdc.runtime.trace import Key, TraceRecorder
from agentqdc.runtime.wire import TIME_WORD, Envelope, Loopback, bundle, decode_envelopes
from agentqdc.units import PICOSECONDS, format_time

if TYPE_CHECKING:
    from agentqdc.runtime.mailroom import Mailroom
    from agentqdc.runtime.peers import Peers
    from agentqdc.runtime.task_runner import TaskRunner

OWN_ALARM = 2**31
"""The sender of an agent's own alarms. They sort last, so a message beats a timeout at the same instant."""

_STEPS_PER_REPORT = 4096
_NEVER = 10**100
"""Later than any time. It is no float, as those compare slowly with whole numbers."""

Entry = tuple[int, int, int, int, Any]
"""A key, then the envelope to deliver or the task to wake."""
_NOTHING: Entry = (_NEVER, 0, 0, 0, None)


class Route(msgspec.Struct, frozen=True, gc=False):
    """The classical channel from one agent to another. Times are in picoseconds."""

    delay: int
    loss: float = 0.0
    jitter: int = 0
    resend_after: int = 0
    tries: int = 1


@dataclass(frozen=True, slots=True)
class Resident:
    """What the kernel knows of an agent."""

    tasks: TaskRunner
    mail: Mailroom


@dataclass(frozen=True, slots=True)
class _Interruption:
    """Stands in the queue as a task does. ``act`` says whether it affected the agent's work."""

    alarm: int
    act: Callable[[], bool]


class Kernel:
    """Runs the agents of this process, one step at a time, in key order."""

    def __init__(
        self,
        roster: Sequence[str],
        route: Callable[[str, str], Route],
        *,
        seed: int,
        max_events: int,
        trace: TraceRecorder | None,
        outages: Outages | None = None,
    ) -> None:
        self.roster = roster
        self.numbers = {name: number for number, name in enumerate(roster)}
        self.route = route
        self.seed = seed
        self.max_events = max_events
        self.trace = trace
        self.outages = outages
        self.codec = Codec()
        self.agents: dict[int, Resident] = {}
        self.peers: Peers | None = None
        self.queue: list[Entry] = []
        self.entry: Entry = (0, 0, 0, 0, None)
        """The step being taken, or the last one taken."""
        self.crowded = 64
        self.horizon = -1
        """A task whose alarm would be the next step, and is due by this time, may go on without giving way."""
        self._loopback: Loopback | None = None
        self._outbox: list[bytes] = []
        self._outbox_due = _NEVER
        self._active: TaskRunner | None = None
        self._slip: str | None = None
        self._latest_inside = 0

    def generator(self, agent: str, purpose: str) -> np.random.Generator:
        """A new generator, which depends on the seed and these two alone."""
        digest = hashlib.sha256(f"{purpose}:{agent}".encode()).digest()
        return np.random.default_rng([int.from_bytes(digest[:16]), self.seed])

    def post(self, frame: bytes, receiver: int, arrival: int) -> None:
        if receiver in self.agents:
            if arrival < self._outbox_due:
                self._outbox_due = arrival
            self._outbox.append(frame)
        else:
            assert self.peers is not None
            self.peers.post(frame, receiver, arrival)

    def enqueue(self, envelopes: list[Envelope]) -> None:
        queue = self.queue
        for each in envelopes:
            arrival = each.arrival_high * TIME_WORD + each.arrival_low if each.arrival_high else each.arrival_low
            heappush(queue, (arrival, each.receiver, each.sender, each.number, each))

    def interrupt(self, agent: str, time: int, number: int, act: Callable[[], bool]) -> None:
        """Plan a fault. Its ``number`` is at most 0, so that it comes before the agent's alarms of that instant."""
        heappush(self.queue, (time, self.numbers[agent], OWN_ALARM, number, _Interruption(number, act)))

    def forget_faults_after(self, last: float) -> None:
        """A fault that lies beyond a run's last moment must not make the run look unfinished."""
        if self.outages:
            self.queue[:] = [entry for entry in self.queue if entry[0] <= last or type(entry[4]) is not _Interruption]
            heapify(self.queue)

    def _take_interruption(self, tasks: TaskRunner, interruption: _Interruption, before: int) -> None:
        if self.peers:
            self._latest_inside = before
            self.peers.catch_up()
            before = self._latest_inside
        if not interruption.act():
            tasks.time = before  # a fault that stops no work does not lengthen the run
        self._slip = None  # a crash leaves calls that were never awaited

    def drop_stale_alarms(self) -> None:
        """An alarm that is taken back stays in the queue until that is ``crowded``."""
        kept = (each if each[2] != OWN_ALARM or each[4].alarm == each[3] else _heir(each) for each in self.queue)
        self.queue[:] = filter(None, kept)
        heapify(self.queue)
        self.crowded = 2 * len(self.queue) + 64

    def run(self, last: float, on_progress: Callable[[], None] | None) -> bool:
        """In one process: take every step up to the time ``last``. Return whether there are later ones."""
        self.horizon = horizon = int(min(last, _NEVER))
        try:
            while self.step(_STEPS_PER_REPORT, horizon):
                if on_progress:
                    on_progress()
            return self.next_entry() is not None
        finally:
            self.horizon = -1

    def takes_at_once(self, alarm: Entry, tasks: TaskRunner) -> bool:
        """Begin, within the present step, one that would head the queue, if nothing else could come between them."""
        time = alarm[0]
        if time >= self._outbox_due or time > self.horizon:
            return False
        if self._slip or tasks.steps >= self.max_events or alarm[4].cancelling:
            return False
        self.entry, tasks.time = alarm, time
        tasks.steps += 1
        return True

    def next_entry(self) -> Entry | None:
        queue = self.queue
        while queue:
            entry = queue[0]
            if entry[2] != OWN_ALARM or entry[4].alarm == entry[3]:
                if entry[0] < self._outbox_due:
                    return entry
                break
            if heir := _heir(heappop(queue)):
                heappush(queue, heir)
        # Mail waits in the outbox until the first of it is due, so that one ZeroMQ frame can carry several messages.
        if self._outbox:
            # Opened on first use, so that a run that is handed to other processes never opens one.
            loopback = self._loopback = self._loopback or Loopback()
            loopback.send(bundle(self._outbox))
            self._outbox, self._outbox_due = [], _NEVER
            self.enqueue(decode_envelopes(loopback.receive()))
        return queue[0] if queue else None

    def step(self, most: int = 1, last: int = _NEVER) -> bool:
        """Take the step that :meth:`next_entry` shows, or so many up to the time ``last``. Return if all were due."""
        queue, agents, budget = self.queue, self.agents, self.max_events
        for _ in range(most):
            time, number, sender, place, subject = queue[0] if queue else _NOTHING
            if time >= self._outbox_due or (sender == OWN_ALARM and subject.alarm != place):
                if not (entry := self.next_entry()):
                    return False
                time, number, sender, place, subject = entry
            if time > last:
                return False
            self.entry = heappop(queue)
            agent = agents[number]
            self._active = tasks = agent.tasks
            before, tasks.time = tasks.time, time
            tasks.steps += 1
            if tasks.steps > budget:
                raise self._over_budget(tasks)
            try:
                if sender != OWN_ALARM:
                    agent.mail.deliver(subject)
                elif place > 0:
                    subject.alarm = None
                    subject.resume()
                else:
                    self._take_interruption(tasks, subject, before)
                if self._slip:
                    raise ProtocolError(self._slip)
            except Exception as error:
                if self.peers and error is self.peers.failure:
                    raise
                raise self._failure(tasks, error) from error
            finally:
                tasks.current = self._active = None
        return True

    def _failure(self, tasks: TaskRunner, error: Exception) -> Exception:
        if self.peers:
            self.peers.wait_for_turn()  # an earlier failure elsewhere is the one that a single process would meet
        faults = self.outages.begun_by(tasks.time) if self.outages else ()
        return diagnosis.failure(tasks.name, tasks.time / PICOSECONDS, error, faults)

    def step_inside(self) -> None:
        """Take a step that precedes the one in progress, which a process that ran ahead has only now learnt of."""
        entry, tasks = self.entry, self._active
        assert tasks is not None
        task, tasks.current = tasks.current, None
        self.step()
        self._latest_inside = max(self._latest_inside, self.entry[0])
        self.entry, self._active, tasks.current, tasks.time = entry, tasks, task, entry[0]

    @property
    def key(self) -> Key:
        return self.entry[:4]

    def note_slip(self, message: str) -> bool:
        """Fail the step in progress, from a place that cannot raise."""
        if self._active is not None:
            self._slip = self._slip or message
        return self._active is not None

    def stuck(self) -> list[diagnosis.Stuck]:
        """The tasks that wait for something other than their own children."""
        return [
            diagnosis.Stuck(agent.tasks.name, what, task.place(), agent.mail.other_mail(task))
            for agent in self.agents.values()
            for task in agent.tasks.live
            if (what := agent.mail.awaited(task)) and not task.background
        ] or [
            diagnosis.Stuck(agent.tasks.name, "one of its own tasks", "")
            for agent in self.agents.values()
            if any(not task.background for task in agent.tasks.live)
        ]

    def _over_budget(self, tasks: TaskRunner) -> LimitError:
        places = sorted({task.place() for task in tasks.live} - {""})
        return LimitError(
            f"{tasks.name} used its budget of {self.max_events:,} events by {format_time(tasks.time / PICOSECONDS)}"
            f"{', at ' + ', '.join(places) if places else ''}. Look for a loop that never ends, or raise max_events."
        )

    def close(self) -> None:
        for agent in self.agents.values():
            agent.tasks.close()
        self.queue.clear()
        if self._loopback:
            self._loopback.close()
        self._outbox.clear()


def _heir(stale: Entry) -> Entry | None:
    """The entry of a later deadline, if this alarm has kept its place."""
    task = stale[4]
    if task.queued_deadline[1] != stale[3]:
        return None
    time, number = task.deadline
    task.queued_deadline = task.deadline if number == task.alarm else (0, 0)
    return (time, stale[1], OWN_ALARM, number, task) if number == task.alarm else None
