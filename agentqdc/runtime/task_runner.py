"""Running one agent's tasks by its own clock."""

from __future__ import annotations

import contextlib
import heapq
import inspect
import itertools
from collections.abc import Callable, Coroutine
from typing import Any

from agentqdc.errors import InputError, ProtocolError
from agentqdc.printing import plain
from agentqdc.runtime.journal import Journal
from agentqdc.runtime.kernel import OWN_ALARM, Kernel
from agentqdc.runtime.tasks import Cancelled, Semaphore, Task, join, suspend
from agentqdc.runtime.trace import describe
from agentqdc.units import PICOSECONDS, format_time


class TaskRunner:
    """An agent's clock, tasks and alarms. The kernel sets ``time`` at each step, and a task sets ``current``."""

    def __init__(self, kernel: Kernel, name: str) -> None:
        self.name = name
        self.number = kernel.numbers[name]
        self.time = 0
        """Picoseconds."""
        self.steps = 0
        self.current: Task[Any] | None = None
        self.live: dict[Task[Any], None] = {}
        self.task_numbers = itertools.count()
        self.returned: Any = None
        self.finished_at: int | None = None
        self.closed = False
        self.journal = Journal(kernel, self)
        self.on_lost_result: Callable[[object], None] | None = None
        """Called with what a task returned, when that will never reach the protocol."""
        self.on_finish: Callable[[], None] | None = None
        self._kernel = kernel
        self._alarms = 0
        self._locks: dict[str, Semaphore] = {}

    def start(self, protocol: Callable[[], Coroutine[Any, Any, Any]], *, daemon: bool = False) -> None:
        """Make the agent's first task."""

        async def main() -> Any:
            if self.journal.on and not daemon:
                self.journal.record("start", "starts")
            coroutine = protocol()
            if not inspect.iscoroutine(coroutine):
                raise InputError("A protocol must be defined with `async def`.")
            return await coroutine

        Task(self, main(), None, daemon)

    def finish(self, result: object) -> None:
        """Called when the first task has ended, and with it all others."""
        if self.on_finish:
            self.on_finish()
        result = plain(result)
        self.returned, self.finished_at = result, self.time
        if self.journal.on:
            self.journal.record("finish", "finishes" if result is None else f"finishes with {describe(result)}")

    def close(self) -> None:
        self.journal.on, self.closed = False, True
        for task in list(self.live):
            # The run is over, so clean-up code that tries to act has nothing left to act on.
            with contextlib.suppress(Exception):
                task.coroutine.close()

    def running(self) -> Task[Any]:
        """The task that is acting now, which must be one of this agent's."""
        if self.current is None:
            raise ProtocolError(f"Only {self.name}'s own protocol can act for {self.name}. Send it a message instead.")
        return self.current

    # Waiting

    def wake(self, task: Task[Any], time: int | None = None) -> None:
        """Set the task's one alarm, by default for this instant."""
        if task.alarm is not None:
            self.disarm(task)
        task.alarm = self._alarms = self._alarms + 1
        entry = (self.time if time is None else time, self.number, OWN_ALARM, self._alarms, task)
        heapq.heappush(self._kernel.queue, entry)

    def disarm(self, task: Task[Any]) -> None:
        if task.alarm is not None:
            task.alarm = None
            if len(self._kernel.queue) > self._kernel.crowded:
                self._kernel.drop_stale_alarms()

    def set_deadline(self, task: Task[Any], time: int) -> None:
        """An alarm that will most likely be taken back. An earlier one that is still in the queue keeps its place."""
        task.alarm = self._alarms = number = self._alarms + 1
        task.deadline = time, number
        if not self.time < task.queued_deadline[0] <= time:
            task.queued_deadline = task.deadline
            heapq.heappush(self._kernel.queue, (time, self.number, OWN_ALARM, number, task))

    def must_wait_until(self, time: int) -> bool:
        """Set the running task's alarm, after which it must suspend; or, if that is the next step, move the clock."""
        task, kernel = self.current or self.running(), self._kernel
        if task.alarm is not None:
            self.disarm(task)
        self._alarms = number = self._alarms + 1
        alarm = (time, self.number, OWN_ALARM, number, task)
        if not (kernel.queue and kernel.queue[0] < alarm) and kernel.takes_at_once(alarm, self):
            return False
        task.alarm = number
        heapq.heappush(kernel.queue, alarm)
        return True

    def resume_inside(self, task: Task[Any], value: object) -> None:
        """Let a task go on within another's step, whose clock it must not move."""
        acting, horizon = self.current, self._kernel.horizon
        self.disarm(task)
        self._kernel.horizon = -1
        try:
            task.resume(value)
        finally:
            self._kernel.horizon = horizon
        self.current = acting

    async def sleep_until(self, time: int) -> None:
        if self.journal.on and time > self.time:
            waits = f"waits {format_time((time - self.time) / PICOSECONDS)}"
            self.journal.record("sleep", waits, until=time / PICOSECONDS)
        if self.must_wait_until(time):
            await suspend()

    async def pause_until(self, time: int) -> None:
        """The same for a timer, which the trace leaves out."""
        self.wake(self.running(), time)
        await suspend()

    def catch_up(self) -> None:
        """Before looking into the mailbox: a process that has run ahead waits for the mail that is due."""
        if self._kernel.peers:
            self._kernel.peers.catch_up()

    def note_wait(self, what: str) -> None:
        """Say what the running task is about to wait for, in the trace and in a deadlock's report."""
        task = self.running()
        task.waits_for = what
        if self.journal.on and not task.background:
            self.journal.record("wait", f"waits for {what}", what=what)

    def lock(self, name: str, slots: int | None = None) -> Semaphore:
        if name not in self._locks:
            self._locks[name] = Semaphore(self, f"the lock {name!r}", slots or 1)
        elif slots not in (None, places := self._locks[name].places):
            raise ProtocolError(f"The lock {name!r} was made with slots={places}, not {slots}. Use another name.")
        return self._locks[name]

    # Children

    async def gather(self, tasks: list[Task[Any]]) -> list[Any]:
        """The tasks' results. If one fails, or the running task is cancelled, so are the others."""
        try:
            await join(self, tasks)
        except Cancelled:
            self.give_up(tasks)
            raise
        for failed in tasks:
            if isinstance(failed.error, Exception):
                self.give_up(tasks)
                await join(self, tasks, until_failure=False)
                raise failed.error
        return [task.value for task in tasks]

    def give_up(self, tasks: list[Task[Any]]) -> None:
        for task in tasks:
            task.cancel()
        for task in reversed(tasks):
            if give_back := task.give_back:
                task.give_back = None
                give_back()
            elif task.value is not None and self.on_lost_result:
                self.on_lost_result(task.value)
