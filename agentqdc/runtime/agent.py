"""An agent as its protocol sees it: a name, a clock, chance, tasks and mail."""

from __future__ import annotations

import inspect
import random
from collections.abc import Coroutine, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from agentqdc.errors import AgentQDCError, ProtocolError
from agentqdc.runtime.codec import Specials
from agentqdc.runtime.kernel import Kernel, Resident
from agentqdc.runtime.mailroom import Mailroom
from agentqdc.runtime.quick_mesa import mesa
from agentqdc.runtime.racing import race
from agentqdc.runtime.task_runner import TaskRunner
from agentqdc.runtime.tasks import Semaphore, Task, close_arguments, suspend
from agentqdc.units import PICOSECONDS, count, picoseconds

T = TypeVar("T")


class Agent(mesa.Agent):  # type: ignore[misc]
    """A participant in a simulation, which learns of the others by messages alone.

    It has its tasks and its mail. The kernel drives those two, and never sees the agent.
    """

    def __init__(self, model: mesa.Model, kernel: Kernel, tasks: TaskRunner, specials: Specials) -> None:
        super().__init__(model)
        self.name = tasks.name
        self._kernel = kernel
        self._tasks = tasks
        self._journal = tasks.journal
        self._mail = Mailroom(kernel, tasks, specials)
        kernel.agents[tasks.number] = Resident(tasks, self._mail)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"

    def log(self, text: str) -> None:
        """Add a line to the trace. It follows the agent's name, as in ``qpu.log("accepts the pair")``."""
        if self._journal.on:
            self._journal.record("log", str(text))

    # Time and chance

    @property
    def now(self) -> float:
        """Simulated seconds since the start."""
        return self._tasks.time / PICOSECONDS

    @cached_property
    def rng(self) -> np.random.Generator:
        """This agent's own generator, which depends on the seed and the agent's name alone."""
        return self._kernel.generator(self.name, "protocol")

    @cached_property
    def random(self) -> random.Random:
        """The same for those who prefer the standard library's interface."""
        return random.Random(int(self.rng.integers(2**63)))

    async def sleep(self, duration: float | str) -> None:
        """Let simulated time pass: seconds, or text such as ``"5 ms"``."""
        tasks = self._tasks
        time = tasks.time + picoseconds(duration)
        if self._journal.on:
            await tasks.sleep_until(time)
        elif tasks.must_wait_until(time):  # the same, with one coroutine less
            await suspend()

    async def sleep_until(self, time: float | str) -> None:
        """Wait until the clock reads ``time``, if it does not already."""
        await self._tasks.sleep_until(max(self._tasks.time, picoseconds(time)))

    # Child tasks

    def spawn(self, coroutine: Coroutine[Any, Any, T], *, daemon: bool = False) -> Task[T]:
        """Start a child task. The parent waits for it before ending, or cancels it if it is a ``daemon``."""
        if not inspect.iscoroutine(coroutine):
            raise ProtocolError(f"A task is a call to an async function, as in spawn(work(qpu)), not {coroutine!r}.")
        return Task(self._tasks, coroutine, self._tasks.running(), daemon)

    async def gather(self, *coroutines: Coroutine[Any, Any, Any]) -> list[Any]:
        """Run coroutines side by side and return their results. If one fails, the others are cancelled."""
        if not all(map(inspect.iscoroutine, coroutines)):
            _close(coroutines)
            raise _not_calls("gather")
        return await self._tasks.gather([self.spawn(coroutine) for coroutine in coroutines])

    async def first(
        self, *calls: Coroutine[Any, Any, Any] | Task[Any], timeout: float | str | None = None
    ) -> tuple[int, Any]:
        """Run calls side by side until one ends, and cancel the rest. Return its place, from 0, and its result.

        The message or pair that a loser waited for goes to a later call. A task from ``spawn`` is not cancelled.
        Raises the winner's error, or ``ReceiveTimeout`` after ``timeout``.
        """
        try:
            if not calls or not all(inspect.iscoroutine(call) or isinstance(call, Task) for call in calls):
                raise _not_calls("first")
            ticks = None if timeout is None else picoseconds(timeout)
        except AgentQDCError:
            _close(calls)
            raise
        return await race(self._tasks, [_awaiting(call) if isinstance(call, Task) else call for call in calls], ticks)

    def lock(self, name: str, slots: int | None = None) -> Semaphore:
        """``async with agent.lock(name):`` lets this agent's tasks through in order, ``slots`` at a time.

        The first use of a name sets its slots, by default to 1.
        """
        return self._tasks.lock(name, None if slots is None else count("slots", slots, least=1))

    # Messages

    def send(
        self, to: str, message: object, *, tag: str | None = None, reliable: bool = False, receipt: bool = False
    ) -> None:
        """Send a copy of plain data, bits, or a dataclass of those. Only a ``receive`` with the same tag takes it.

        Over a lossy link, a ``reliable`` message is resent after each loss. With ``receipt``, a receiver
        that is not waiting for the message answers with a ``Receipt`` under the same tag.
        """
        if self._tasks.current is None:  # asked here, as a call for every message would show in their rate
            self._tasks.running()
        if self._kernel.peers:
            self._kernel.peers.catch_up()
        if tag is not None and type(tag) is not str:
            raise ProtocolError(f"A tag is text, not {tag!r}.")
        self._mail.post(to, message, tag, reliable, receipt)

    def receive(
        self,
        sender: str | None = None,
        *,
        tag: str | None = None,
        timeout: float | str | None = None,
        what: str | None = None,
    ) -> Coroutine[Any, Any, Any]:
        """Wait for the next message with this tag from ``sender``, or from anyone.

        Raises ``ReceiveTimeout`` after ``timeout``. ``what`` names the wait in traces and deadlock reports.
        """
        # Not a coroutine of its own, through which every message would have to pass on its way to the protocol.
        return self._mail.receive(sender, tag, timeout, what)

    async def receive_any(self, *, tag: str | None = None, timeout: float | str | None = None) -> tuple[str, Any]:
        """Wait for the next message from anyone; return its sender and the message."""
        message = await self.receive(tag=tag, timeout=timeout)
        return self._mail.last_sender, message


def _not_calls(method: str) -> ProtocolError:
    return ProtocolError(
        f"Give {method}() one or more calls, with no `await` on them: "
        f'await qpu.{method}(qpu.receive("bob"), work(qpu)). Put * before a list of calls.'
    )


def _close(calls: Sequence[object]) -> None:
    """Refused calls would otherwise be reported as never awaited."""
    for call in calls:
        if isinstance(call, list | tuple):
            _close(call)
        elif inspect.iscoroutine(call):
            close_arguments(call)
            call.close()


async def _awaiting(task: Task[T]) -> T:
    return await task


def has_drawn(agent: Agent) -> bool:
    """Whether anyone has asked for the agent's generator."""
    return "rng" in vars(agent)
