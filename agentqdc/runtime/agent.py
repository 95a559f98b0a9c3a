"""An agent: a name, a clock, a mailbox, a random generator and coroutines."""

from __future__ import annotations

import contextlib
import hashlib
import heapq
import inspect
import itertools
import random
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from agentqdc import limits
from agentqdc.errors import InputError, LimitError, LinkError, ProtocolError, ReceiveTimeout, suggest
from agentqdc.runtime import diagnosis
from agentqdc.runtime.kernel import OWN_ALARM, Kernel, Route
from agentqdc.runtime.mailbox import Letter, Mailbox
from agentqdc.runtime.quick_mesa import mesa
from agentqdc.runtime.tasks import Cancelled, Semaphore, Task, join, suspend
from agentqdc.runtime.trace import Event, describe
from agentqdc.runtime.wire import TIME_WORD, Envelope, encode_envelope
from agentqdc.units import PICOSECONDS, format_bytes, format_time, picoseconds

T = TypeVar("T")


@dataclass(frozen=True)
class Receipt:
    """An agent's automatic answer to a message that it is not ready to read."""

    def __str__(self) -> str:
        return "NOT YET"


class Agent(mesa.Agent):  # type: ignore[misc]
    """A participant in a simulation, which learns of the others by messages alone."""

    def __init__(self, model: mesa.Model, kernel: Kernel, name: str) -> None:
        super().__init__(model)
        self.name = name
        self._kernel = kernel
        self._number = kernel.numbers[name]
        self._tracing = kernel.trace is not None
        self._time = 0
        self._steps = 0
        self._alarms = 0
        self._sent = 0
        self._last_sender = ""
        self._mailbox = Mailbox()
        self._routes: dict[str, tuple[int, Route]] = {}
        self._last_arrival: dict[int, int] = {}
        self._locks: dict[str, Semaphore] = {}
        self._tasks: dict[Task[Any], None] = {}
        self._task_numbers = itertools.count()
        self._current: Task[Any] | None = None
        self._returned: Any = None
        self._finished_at: int | None = None
        self._closed = False
        kernel.agents[self._number] = self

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

    # Messages

    def send(
        self, to: str, message: object, *, tag: str | None = None, reliable: bool = False, receipt: bool = False
    ) -> None:
        """Send a copy of plain data, bits, or a dataclass of those. Only a ``receive`` with the same tag takes it.

        Over a lossy link, a ``reliable`` message is resent after each loss. With ``receipt``, a receiver
        that is not waiting for the message answers with a ``Receipt`` under the same tag.
        """
        if self._current is None:
            self._task()
        if self._kernel.peers:
            self._kernel.peers.catch_up()
        if tag is not None and type(tag) is not str:
            raise ProtocolError(f"A tag is text, not {tag!r}.")
        self._post(to, message, tag, reliable, receipt)

    def _post(self, to: str, message: object, tag: str | None, reliable: bool, receipt: bool) -> None:
        kernel = self._kernel
        receiver, (delay, loss, jitter, _, _) = self._route(to)
        arrival = self._faulty_arrival(to, reliable) if loss or jitter else self._time + delay
        number = self._sent = self._sent + 1
        high, low = divmod(arrival or 0, TIME_WORD)
        body = kernel.codec.pack(message, self)
        frame = encode_envelope(Envelope(high, low, receiver, self._number, number, tag, receipt, body))
        if len(frame) > limits.MESSAGE_BYTES:
            sizes = f"{format_bytes(len(frame))}; the limit is {format_bytes(limits.MESSAGE_BYTES)}"
            raise LimitError(f"The message to {to} takes {sizes}. Send it in parts.")
        if self._tracing:
            self._record_sending(to, message, tag, arrival)
        if arrival is not None:
            kernel.post(frame, receiver, arrival)

    def _record_sending(self, to: str, message: object, tag: str | None, arrival: int | None) -> None:
        text = describe(message)
        details = {"peer": to, "message": text, "tag": tag, "number": self._sent}
        if arrival is None:
            self._record("lost", f"sends {text} to {to}, but it is lost", **details)
        else:
            self._record("send", f"sends {text} to {to}", arrival=arrival / PICOSECONDS, **details)

    def _route(self, peer: str) -> tuple[int, Route]:
        try:
            return self._routes[peer]
        except (KeyError, TypeError):
            if not isinstance(peer, str):
                raise ProtocolError(f'Name the peer with text, as in "bob", not with {describe(peer)}.') from None
            if peer not in self._kernel.numbers:
                others = (name for name in self._kernel.roster if name != self.name)
                raise ProtocolError(f"There is no agent named {peer!r}. {suggest(peer, others)}") from None
        route = self._kernel.route(self.name, peer)
        # A message takes at least one tick: agents that act at the same instant then cannot affect each other.
        self._routes[peer] = self._kernel.numbers[peer], route._replace(delay=max(route.delay, 1))
        return self._routes[peer]

    def _faulty_arrival(self, to: str, reliable: bool) -> int | None:
        receiver, route = self._route(to)
        losses = 0
        while self._fault_rng.random() < route.loss:
            if not reliable:
                return None
            losses += 1
            if losses >= route.tries:
                raise LinkError(
                    f"A message to {to} was lost {losses} times. Raise link.tries or lower link.message_loss."
                )
        delay = route.delay + losses * route.resend_after + round(self._fault_rng.random() * route.jitter)
        # A link delays messages but does not reorder them.
        self._last_arrival[receiver] = max(self._last_arrival.get(receiver, 0), self._time + delay)
        return self._last_arrival[receiver]

    async def receive(
        self,
        sender: str | None = None,
        *,
        tag: str | None = None,
        timeout: float | str | None = None,
        what: str | None = None,
    ) -> Any:
        """Wait for the next message with this tag from ``sender``, or from anyone.

        Raises ``ReceiveTimeout`` after ``timeout``. ``what`` names the wait in traces and deadlock reports.
        """
        task, mailbox = self._current or self._task(), self._mailbox
        if sender is not None and (type(sender) is not str or sender not in self._routes):
            self._route(sender)
        if self._kernel.peers:
            self._kernel.peers.catch_up()
        letter = mailbox.take(sender, tag) if tag in mailbox.letters else None
        if letter is None:
            if timeout is not None:
                self._wake(task, self._time + picoseconds(timeout))
            task._waits_for = what = what or f"a message from {sender or 'anyone'}{f' tagged {tag!r}' if tag else ''}"
            if self._tracing:
                self._note_wait(what)
            mailbox.waiters[task] = sender, tag
            try:
                letter = await suspend()
            finally:
                del mailbox.waiters[task]
            if letter is None:
                if self._tracing:
                    self._record("timeout", f"times out waiting for {what}")
                raise ReceiveTimeout(f"Waited in vain for {what}.")
        if self._tracing:
            self._record_letter("receive", "receives {} from {}", letter)
        self._last_sender = letter.sender
        return letter.body

    async def receive_any(self, *, tag: str | None = None, timeout: float | str | None = None) -> tuple[str, Any]:
        """Wait for the next message from anyone; return its sender and the message."""
        message = await self.receive(tag=tag, timeout=timeout)
        return self._last_sender, message

    def _deliver(self, envelope: Envelope) -> None:
        kernel, tag, body = self._kernel, envelope.tag, envelope.body
        sender = kernel.roster[envelope.sender]
        letter = Letter(sender, kernel.codec.unpack(body, self) if type(body) is list else body, tag, envelope.number)
        for task, wanted in self._mailbox.waiters.items():
            if wanted[1] == tag and (wanted[0] == sender or wanted[0] is None) and not task._cancelling:
                if task._alarm is not None:
                    self._disarm(task)
                task._resume(letter)
                return
        self._mailbox.put(letter)
        if self._tracing:
            self._record_letter("arrive", "has {} from {} in its mailbox", letter)
        if envelope.wants_receipt:
            self._post(sender, Receipt(), tag, reliable=False, receipt=False)

    def _pack_special(self, value: object) -> Any:
        return None

    def _unpack_special(self, packed: Any) -> object:
        raise ProtocolError(f"{self.name} cannot hold bits.")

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
            for task in tasks:
                task.cancel()
            raise
        for failed in tasks:
            if isinstance(failed._error, Exception):
                for task in tasks:
                    task.cancel()
                await join(self, tasks, until_failure=False)
                raise failed._error
        return [task._result for task in tasks]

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

    def _record_letter(self, kind: str, sentence: str, letter: Letter) -> None:
        text = describe(letter.body)
        details = {"peer": letter.sender, "message": text, "tag": letter.tag, "number": letter.number}
        self._record(kind, sentence.format(text, letter.sender), **details)

    def _record(self, kind: str, predicate: str, **details: Any) -> None:
        assert self._kernel.trace is not None
        task = -1 if self._current is None else self._current._number
        event = Event(self.now, self.name, kind, f"{self.name} {predicate}", details, task, diagnosis.running_lines())
        self._kernel.trace.add((*self._kernel.key, self._operations()), event)

    def _operations(self) -> int:
        """How many quantum operations this agent has recorded, which places an event among them."""
        return 0
