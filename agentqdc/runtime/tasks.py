"""An agent's coroutines, and the ways in which they wait for each other."""

from __future__ import annotations

import inspect
import types
from collections import deque
from collections.abc import Callable, Coroutine, Generator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from agentqdc.errors import ProtocolError
from agentqdc.runtime.diagnosis import ASYNCIO_HINT, suspended_place, users_line

if TYPE_CHECKING:
    from agentqdc.runtime.task_runner import TaskRunner

T = TypeVar("T")
_SUSPEND = object()


class Cancelled(BaseException):
    """Raised inside a task, at the ``await`` where it stands, when it is cancelled."""


class Interrupted(BaseException):
    """Raised in the same way when the library wants one of its own waits to look again. Protocols never see it."""


@types.coroutine
def suspend() -> Generator[object, Any, Any]:
    """Give way until something wakes this task; return what it passes."""
    return (yield _SUSPEND)


class Task(Generic[T]):
    """A coroutine that an agent runs. ``await task`` gives its result.

    A task ends only when its children have: it waits for them, except for daemons, which it cancels.
    Protocols use ``done`` and ``cancel``; the rest is for the runtime.
    """

    __slots__ = (
        "_cancelled_at", "_interrupted", "_parent", "_returned", "_runner", "alarm", "background", "cancelling",
        "children", "context", "coroutine", "daemon", "deadline", "done", "error", "give_back", "joiners", "number",
        "on_return", "queued_deadline", "rivals", "value", "waits_for",
    )  # fmt: skip

    def __init__(
        self, runner: TaskRunner, coroutine: Coroutine[Any, Any, T], parent: Task[Any] | None, daemon: bool
    ) -> None:
        self.done = False
        self.context: Mapping[object, Any] = parent.context if parent else {}
        """The scopes that the task is in. A child starts in those that its parent was in as it spawned it."""
        self._cancelled_at = ""
        self._runner = runner
        self.coroutine = coroutine
        self._parent = parent
        self.daemon = daemon
        self.background: bool = daemon or (parent is not None and parent.background)
        self.number = next(runner.task_numbers)
        self.children: dict[Task[Any], None] = {}
        self.joiners: list[_Join] = []
        self.alarm: int | None = None
        self.deadline = self.queued_deadline = (0, 0)
        """The time and the alarm of its latest timeout, and of the one that is in the queue."""
        self.waits_for: str | None = None
        self.cancelling = False
        self._interrupted = False
        self._returned = False
        self.on_return: Callable[[Task[Any]], None] | None = None
        self.give_back: Callable[[], None] | None = None
        """Returns its result to where it came from, if that will never reach the protocol."""
        self.rivals: Sequence[Task[Any]] = ()
        """The children for the first of which it waits."""
        self.value: Any = None
        self.error: BaseException | None = None
        runner.live[self] = None
        if parent:
            parent.children[self] = None
        runner.wake(self)

    def cancel(self, place: str = "") -> None:
        """Stop the task and its children. Their ``finally`` blocks run."""
        if self._returned:
            for child in self.children:
                child.cancel(place)
        elif self._interrupted or not self.cancelling:
            self.cancelling, self._interrupted = True, False
            self._cancelled_at = place or (self._runner.current.cancelled_where() if self._runner.current else "")
            self._runner.wake(self)
            for rival in self.rivals:  # at once, or one could take a message that nobody would get
                rival.cancel(self._cancelled_at)

    def hand(self, value: object) -> None:
        """End the task's wait with a value, from within another task's step."""
        self._runner.resume_inside(self, value)

    def interrupt(self) -> None:
        """Raise ``Interrupted`` where the task waits, unless it is cancelled first. It gets no mail until then."""
        if not self.cancelling:
            self.cancelling = self._interrupted = True
            self._runner.wake(self)

    def unwind(self) -> None:
        """Carry out this task's cancellation, and its children's, now instead of in steps of their own."""
        if self.cancelling and not self._returned:
            self.hand(None)
        for child in list(self.children):
            child.unwind()

    def cancelled_where(self) -> str:
        """The user's line that cancelled this task, the running one; or else that at which it stands."""
        return self._cancelled_at or users_line()

    def place(self) -> str:
        """The line at which it waits. For a call given straight to ``gather`` or ``first``, that is their line."""
        chain = [self]
        while (joiners := chain[-1].joiners) and joiners[0].waiter not in chain:
            chain.append(joiners[0].waiter)
        return suspended_place(*(task.coroutine for task in reversed(chain)))

    def __await__(self) -> Generator[Any, None, T]:
        return self._outcome().__await__()

    async def _outcome(self) -> T:
        await join(self._runner, [self])
        if isinstance(self.error, Cancelled):
            raise ProtocolError("This task was cancelled, so it has no result.")
        if self.error:
            raise self.error
        result: T = self.value
        return result

    def resume(self, value: object = None) -> None:
        """Run until the next wait. An exception that no task is waiting for escapes, and ends the run."""
        runner = self._runner
        runner.current = self
        waited_for, self.waits_for = self.waits_for, None
        try:
            if not self.cancelling:
                request = self.coroutine.send(value)
            elif self._interrupted:
                self.cancelling = self._interrupted = False
                request = self.coroutine.throw(Interrupted())
            else:
                self.cancelling = False
                close_arguments(self.coroutine)
                if runner.journal.on and not self.background:
                    runner.journal.record(
                        "cancel", f"stops waiting for {waited_for}" if waited_for else "cancels a task"
                    )
                request = self.coroutine.throw(Cancelled())
            while request is not _SUSPEND:
                request = self.coroutine.throw(ProtocolError(ASYNCIO_HINT))
        except StopIteration as stop:
            self.value = stop.value
        except Cancelled as cancelled:
            self.error = cancelled.with_traceback(None)
        except Exception as error:
            if not any(not joiner.waiter.cancelling for joiner in self.joiners):
                raise
            self.error = error
        else:
            if self.cancelling:  # it cancelled itself, and its new wait has replaced that wake-up
                runner.wake(self)
            return
        self._returned = True
        runner.disarm(self)
        for child in self.children:
            if self.error or child.daemon:
                child.cancel()
        self.end_if_childless()
        if self.on_return:
            self.on_return(self)

    def end_if_childless(self) -> None:
        if self.children or not self._returned:
            return
        self.done = True
        del self._runner.live[self]
        for joiner in self.joiners:
            joiner.remaining -= 1
            if not joiner.remaining or isinstance(self.error, Exception):
                self._runner.wake(joiner.waiter)
        if self._parent:
            del self._parent.children[self]
            self._parent.end_if_childless()
        else:
            self._runner.finish(self.value)


def close_arguments(call: object) -> None:
    """If a call has not begun, close the calls that it was given, which would be reported as never awaited."""
    if inspect.iscoroutine(call) and inspect.getcoroutinestate(call) == inspect.CORO_CREATED:
        for argument in inspect.getcoroutinelocals(call).values():
            for each in argument if type(argument) is tuple else (argument,):
                if inspect.iscoroutine(each) and inspect.getcoroutinestate(each) == inspect.CORO_CREATED:
                    close_arguments(each)
                    each.close()


class _Join:
    """A task that waits for others."""

    __slots__ = ("remaining", "waiter")

    def __init__(self, waiter: Task[Any], remaining: int) -> None:
        self.waiter = waiter
        self.remaining = remaining


async def join(runner: TaskRunner, tasks: list[Task[Any]], *, until_failure: bool = True) -> None:
    """Wait until all the tasks have ended, or one has failed."""
    pending = [task for task in tasks if not task.done]
    waiting = _Join(runner.running(), len(pending))
    for task in pending:
        task.joiners.append(waiting)
    try:
        while waiting.remaining:
            await suspend()
            if until_failure:
                break
    finally:
        for task in pending:
            task.joiners.remove(waiting)


class Semaphore:
    """Lets a number of one agent's tasks through at a time, in order of arrival."""

    def __init__(self, runner: TaskRunner, what: str, places: int = 1) -> None:
        self.places = self.free = places
        self._runner = runner
        self._what = what
        self._queue: deque[Task[Any]] = deque()

    async def __aenter__(self) -> None:
        if self.free and not self._queue:
            self.free -= 1
            return
        task = self._runner.running()
        self._queue.append(task)
        try:
            while not self.free or self._queue[0] is not task:
                self._runner.note_wait(self._what)
                await suspend()
            self.free -= 1
        finally:
            self._queue.remove(task)
            self._admit()

    async def __aexit__(self, *exception: object) -> None:
        self.release()

    acquire = __aenter__

    def holds_up(self, task: Task[Any]) -> bool:
        return task in self._queue

    def release(self) -> None:
        self.free += 1
        if self._queue:
            self._admit()

    def _admit(self) -> None:
        if self.free and self._queue:
            self._runner.wake(self._queue[0])
