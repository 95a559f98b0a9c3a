"""An agent's coroutines, and the ways in which they wait for each other."""

from __future__ import annotations

import types
from collections import deque
from collections.abc import Coroutine, Generator, Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from agentqdc.errors import ProtocolError
from agentqdc.runtime.diagnosis import ASYNCIO_HINT, users_line

if TYPE_CHECKING:
    from agentqdc.runtime.actor import Actor

T = TypeVar("T")
_SUSPEND = object()


class Cancelled(BaseException):
    """Raised inside a task, at the ``await`` where it stands, when it is cancelled."""


@types.coroutine
def suspend() -> Generator[object, Any, Any]:
    """Give way until something wakes this task; return what it passes."""
    return (yield _SUSPEND)


class Task(Generic[T]):
    """A coroutine that an agent runs. ``await task`` gives its result.

    A task ends only when its children have: it waits for them, except for daemons, which it cancels.
    """

    __slots__ = (
        "_agent",
        "_alarm",
        "_background",
        "_cancelled_at",
        "_cancelling",
        "_children",
        "_coroutine",
        "_daemon",
        "_error",
        "_joiners",
        "_number",
        "_parent",
        "_result",
        "_returned",
        "_waits_for",
        "context",
        "done",
    )  # fmt: skip

    def __init__(self, agent: Actor, coroutine: Coroutine[Any, Any, T], parent: Task[Any] | None, daemon: bool) -> None:
        self.done = False
        self.context: Mapping[object, Any] = parent.context if parent else {}
        """The scopes that the task is in. A child starts in those that its parent was in as it spawned it."""
        self._cancelled_at = ""
        self._agent = agent
        self._coroutine = coroutine
        self._parent = parent
        self._daemon = daemon
        self._background: bool = daemon or (parent is not None and parent._background)
        self._number = next(agent._task_numbers)
        self._children: dict[Task[Any], None] = {}
        self._joiners: list[_Join] = []
        self._alarm: int | None = None
        self._waits_for: str | None = None
        self._cancelling = False
        self._returned = False
        self._result: Any = None
        self._error: BaseException | None = None
        agent._tasks[self] = None
        if parent:
            parent._children[self] = None
        agent._wake(self)

    def cancel(self) -> None:
        """Stop the task and its children. Their ``finally`` blocks run."""
        if self._returned:
            for child in self._children:
                child.cancel()
        elif not self._cancelling:
            self._cancelling = True
            self._cancelled_at = self._agent._current.cancelled_where() if self._agent._current else ""
            self._agent._wake(self)

    def cancelled_where(self) -> str:
        """The user's line that cancelled this task, the running one; or else that at which it stands."""
        return self._cancelled_at or users_line()

    def __await__(self) -> Generator[Any, None, T]:
        return self._outcome().__await__()

    async def _outcome(self) -> T:
        await join(self._agent, [self])
        if isinstance(self._error, Cancelled):
            raise ProtocolError("This task was cancelled, so it has no result.")
        if self._error:
            raise self._error
        result: T = self._result
        return result

    def _resume(self, value: object = None) -> None:
        """Run until the next wait. An exception that no task is waiting for escapes, and ends the run."""
        agent = self._agent
        agent._current = self
        self._waits_for = None
        try:
            if self._cancelling:
                self._cancelling = False
                if agent._tracing and not self._background:
                    agent._record("cancel", "cancels a task")
                request = self._coroutine.throw(Cancelled())
            else:
                request = self._coroutine.send(value)
            while request is not _SUSPEND:
                request = self._coroutine.throw(ProtocolError(ASYNCIO_HINT))
        except StopIteration as stop:
            self._result = stop.value
        except Cancelled as cancelled:
            self._error = cancelled.with_traceback(None)
        except Exception as error:
            if not any(not joiner.waiter._cancelling for joiner in self._joiners):
                raise
            self._error = error
        else:
            if self._cancelling:  # it cancelled itself, and its new wait has replaced that wake-up
                agent._wake(self)
            return
        self._returned = True
        agent._disarm(self)
        for child in self._children:
            if self._error or child._daemon:
                child.cancel()
        self._end_if_childless()

    def _end_if_childless(self) -> None:
        if self._children or not self._returned:
            return
        self.done = True
        del self._agent._tasks[self]
        for joiner in self._joiners:
            joiner.remaining -= 1
            if not joiner.remaining or isinstance(self._error, Exception):
                self._agent._wake(joiner.waiter)
        if self._parent:
            del self._parent._children[self]
            self._parent._end_if_childless()
        else:
            self._agent._finish(self._result)


class _Join:
    """A task that waits for others."""

    __slots__ = ("remaining", "waiter")

    def __init__(self, waiter: Task[Any], remaining: int) -> None:
        self.waiter = waiter
        self.remaining = remaining


async def join(agent: Actor, tasks: list[Task[Any]], *, until_failure: bool = True) -> None:
    """Wait until all the tasks have ended, or one has failed."""
    pending = [task for task in tasks if not task.done]
    waiting = _Join(agent._task(), len(pending))
    for task in pending:
        task._joiners.append(waiting)
    try:
        while waiting.remaining:
            await suspend()
            if until_failure:
                break
    finally:
        for task in pending:
            task._joiners.remove(waiting)


class Semaphore:
    """Lets a number of one agent's tasks through at a time, in order of arrival."""

    def __init__(self, agent: Actor, what: str, places: int = 1) -> None:
        self.free = places
        self._agent = agent
        self._what = what
        self._queue: deque[Task[Any]] = deque()

    async def __aenter__(self) -> None:
        if self.free and not self._queue:
            self.free -= 1
            return
        task = self._agent._task()
        self._queue.append(task)
        try:
            while not self.free or self._queue[0] is not task:
                self._agent._note_wait(self._what)
                await suspend()
            self.free -= 1
        finally:
            self._queue.remove(task)
            self._admit()

    async def __aexit__(self, *exception: object) -> None:
        self.release()

    acquire = __aenter__

    def release(self) -> None:
        self.free += 1
        self._admit()

    def _admit(self) -> None:
        if self.free and self._queue:
            self._agent._wake(self._queue[0])
