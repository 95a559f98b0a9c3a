"""What an agent has by itself: a name, a clock, random generators, coroutines and its lines in the trace."""

from __future__ import annotations

import contextlib
import hashlib
import heapq
import inspect
import itertools
import random
from collections.abc import Callable, Coroutine
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from agentqdc.errors import InputError, ProtocolError
from agentqdc.runtime import diagnosis
from agentqdc.runtime.kernel import OWN_ALARM, Kernel
from agentqdc.runtime.quick_mesa import mesa
from agentqdc.runtime.tasks import Cancelled, Semaphore, Task, join, suspend
from agentqdc.runtime.trace import Event, describe
from agentqdc.units import PICOSECONDS, format_time, picoseconds

T = TypeVar("T")


class Actor(mesa.Agent):  # type: ignore[misc]
    """An agent before it has a mailbox."""

    def __init__(self, model: mesa.Model, kernel: Kernel, name: str) -> None:
        super().__init__(model)
        self.name = name
        self._kernel = kernel
        self._number = kernel.numbers[name]
        self._tracing = kernel.trace is not None
        self._time = 0
        self._steps = 0
        self._alarms = 0
        self._locks: dict[str, Semaphore] = {}
        self._tasks: dict[Task[Any], None] = {}
        self._task_numbers = itertools.count()
        self._current: Task[Any] | None = None
        self._returned: Any = None
        self._finished_at: int | None = None
        self._closed = False

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"

    # Time and chance

    @property
    def now(self) -> float:
        """Simulated seconds since the start."""
        return self._time / PICOSECONDS

    @cached_property
    def rng(self) -> np.random.Generator:
        """This agent's own generator, which depends on the seed and the agent's name alone."""
        return self._generator("protocol")

    @cached_property
    def random(self) -> random.Random:
        """The same for those who prefer the standard library's interface."""
        return random.Random(int(self.rng.integers(2**63)))

    @cached_property
    def _fault_rng(self) -> np.random.Generator:
        return self._generator("faults")

    def _generator(self, purpose: str) -> np.random.Generator:
        digest = hashlib.sha256(f"{purpose}:{self.name}".encode()).digest()
        return np.random.default_rng([int.from_bytes(digest[:16]), self._kernel.seed])

    @property
    def _used_chance(self) -> bool:
        return "rng" in self.__dict__ or "_fault_rng" in self.__dict__

    async def sleep(self, duration: float | str) -> None:
        """Let simulated time pass: seconds, or text such as ``"5 ms"``."""
        await self._sleep_until(self._time + picoseconds(duration))

    async def sleep_until(self, time: float | str) -> None:
        """Wait until the clock reads ``time``, if it does not already."""
        await self._sleep_until(max(self._time, picoseconds(time)))

    async def _sleep_until(self, time: int) -> None:
        if self._tracing and time > self._time:
            self._record("sleep", f"waits {format_time((time - self._time) / PICOSECONDS)}", until=time / PICOSECONDS)
        self._wake(self._task(), time)
        await suspend()

    # Child tasks

    def spawn(self, coroutine: Coroutine[Any, Any, T], *, daemon: bool = False) -> Task[T]:
        """Start a child task. The parent waits for it before ending, or cancels it if it is a ``daemon``."""
        if not inspect.iscoroutine(coroutine):
            raise ProtocolError(f"A task is a call to an async function, as in spawn(work(qpu)), not {coroutine!r}.")
        return Task(self, coroutine, self._task(), daemon)

    async def gather(self, *coroutines: Coroutine[Any, Any, Any]) -> list[Any]:
        """Run coroutines side by side and return their results. If one fails, the others are cancelled."""
        tasks = [self.spawn(coroutine) for coroutine in coroutines]
        try:
            await join(self, tasks)
        except Cancelled:
            self._give_up(tasks)
            raise
        for failed in tasks:
            if isinstance(failed._error, Exception):
                self._give_up(tasks)
                await join(self, tasks, until_failure=False)
                raise failed._error
        return [task._result for task in tasks]

    def _give_up(self, tasks: list[Task[Any]]) -> None:
        for task in tasks:
            task.cancel()
            if task._result is not None:
                self._lose(task._result)

    def _lose(self, result: object) -> None:
        """Called with what a task returned, when that will never reach the protocol."""

    def lock(self, name: str) -> Semaphore:
        """``async with agent.lock(name):`` lets this agent's tasks through one at a time, in order."""
        if name not in self._locks:
            self._locks[name] = Semaphore(self, f"the lock {name!r}")
        return self._locks[name]

    def _start(self, protocol: Callable[[Any], Coroutine[Any, Any, Any]], *, daemon: bool = False) -> None:
        async def main() -> Any:
            if self._tracing and not daemon:
                self._record("start", "starts")
            coroutine = protocol(self)
            if not inspect.iscoroutine(coroutine):
                raise InputError("A protocol must be defined with `async def`.")
            return await coroutine

        Task(self, main(), None, daemon)

    def _finish(self, result: object) -> None:
        self._returned, self._finished_at = result, self._time
        if self._tracing:
            self._record("finish", "finishes" if result is None else f"finishes with {describe(result)}")

    def _task(self) -> Task[Any]:
        if self._current is None:
            raise ProtocolError(f"Only {self.name}'s own protocol can act for {self.name}. Send it a message instead.")
        return self._current

    def _wake(self, task: Task[Any], time: int | None = None) -> None:
        """Set the task's one alarm, by default for this instant."""
        if task._alarm is not None:
            self._kernel.stale_alarms += 1
        task._alarm = self._alarms = self._alarms + 1
        entry = (self._time if time is None else time, self._number, OWN_ALARM, self._alarms, task)
        heapq.heappush(self._kernel.queue, entry)

    def _disarm(self, task: Task[Any]) -> None:
        if task._alarm is not None:
            self._kernel.stale_alarms += 1
            task._alarm = None

    def _close(self) -> None:
        self._tracing, self._closed = False, True
        for task in list(self._tasks):
            # The run is over, so clean-up code that tries to act has nothing left to act on.
            with contextlib.suppress(Exception):
                task._coroutine.close()

    # The trace

    def log(self, text: str) -> None:
        """Add a line to the trace. It follows the agent's name, as in ``qpu.log("accepts the pair")``."""
        if self._tracing:
            self._record("log", str(text))

    def _note_wait(self, what: str) -> None:
        task = self._task()
        task._waits_for = what
        if self._tracing and not task._background:
            self._record("wait", f"waits for {what}", what=what)

    def _record(self, kind: str, predicate: str, **details: Any) -> None:
        assert self._kernel.trace is not None
        task = -1 if self._current is None else self._current._number
        event = Event(self.now, self.name, kind, f"{self.name} {predicate}", details, task, diagnosis.running_lines())
        self._kernel.trace.add((*self._kernel.key, self._operations()), event)

    def _operations(self) -> int:
        """How many quantum operations this agent has recorded, which places an event among them."""
        return 0
