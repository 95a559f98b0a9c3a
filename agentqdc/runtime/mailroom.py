"""One agent's mail: sending it over routes that may lose it, and handing what arrives to the tasks that wait."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import msgspec
import numpy as np

from agentqdc import limits
from agentqdc.errors import LimitError, LinkError, ProtocolError, ReceiveTimeout, suggest
from agentqdc.runtime.codec import Flat, Specials
from agentqdc.runtime.faults import Outages
from agentqdc.runtime.kernel import Kernel, Route
from agentqdc.runtime.mailbox import Letter, Mailbox
from agentqdc.runtime.task_runner import TaskRunner
from agentqdc.runtime.tasks import Task, suspend
from agentqdc.runtime.trace import describe
from agentqdc.runtime.wire import TIME_WORD, Envelope, encode_envelope
from agentqdc.units import PICOSECONDS, format_bytes, picoseconds


@dataclass(frozen=True)
class Receipt:
    """An agent's automatic answer to a message that it is not ready to read."""

    def __str__(self) -> str:
        return "NOT YET"


class Mailroom:
    """Sends and receives for one agent. ``specials`` packs the values that the runtime does not know."""

    def __init__(self, kernel: Kernel, tasks: TaskRunner, specials: Specials) -> None:
        self.mailbox = Mailbox()
        self.handlers: dict[str | None, Callable[[str, Any], None]] = {}
        """By tag: what reads such a message at once, with its sender, in place of a task."""
        self.sent = 0
        self.last_sender = ""
        self.used_chance = False
        self._kernel = kernel
        self._tasks = tasks
        self._journal = tasks.journal
        self._specials = specials
        self._flat_classes = kernel.codec.flat_classes
        self._routes: dict[str, tuple[int, Route]] = {}
        self._last_arrival: dict[int, int] = {}

    # Sending

    def post(self, to: str, message: object, tag: str | None, reliable: bool, receipt: bool) -> None:
        kernel, tasks = self._kernel, self._tasks
        try:
            receiver, route = self._routes[to]
        except (KeyError, TypeError):
            receiver, route = self.route(to)
        arrival = self._faulty_arrival(to, reliable) if route.loss or route.jitter else tasks.time + route.delay
        if kernel.outages and arrival is not None:
            arrival = self._arrival_despite(kernel.outages, to, arrival, reliable)
        number = self.sent = self.sent + 1
        body = message if isinstance(message, Flat) else kernel.codec.pack(message, self._specials)
        try:
            frame = encode_envelope(Envelope(0, arrival or 0, receiver, tasks.number, number, tag, receipt, body))
        except OverflowError:  # a time or a count beyond 64 bits
            body = kernel.codec.pack(message, self._specials) if body is message else body
            high, low = divmod(arrival or 0, TIME_WORD)
            frame = encode_envelope(Envelope(high, low, receiver, tasks.number, number, tag, receipt, body))
        if len(frame) > limits.MESSAGE_BYTES:
            sizes = f"{format_bytes(len(frame))}; the limit is {format_bytes(limits.MESSAGE_BYTES)}"
            raise LimitError(f"The message to {to} takes {sizes}. Send it in parts.")
        if self._journal.on:
            self._record_sending(to, message, tag, arrival)
        if arrival is not None:
            kernel.post(frame, receiver, arrival)

    def express(self, to: str, tag: str) -> Callable[[Flat], None]:
        """``post`` for a stream of small messages, with the questions about their route asked once."""
        kernel, tasks, (receiver, route) = self._kernel, self._tasks, self.route(to)
        post = partial(self.post, to, tag=tag, reliable=False, receipt=False)
        sender, delay = tasks.number, route.delay

        def send(message: Flat) -> None:
            arrival, number = tasks.time + delay, self.sent + 1
            try:
                frame = encode_envelope(Envelope(0, arrival, receiver, sender, number, tag, False, message))
            except OverflowError:
                post(message)
            else:
                self.sent = number
                kernel.post(frame, receiver, arrival)

        is_faulty = route.loss or route.jitter or kernel.outages
        return post if is_faulty or self._journal.on or 8 * len(tag) > limits.MESSAGE_BYTES else send

    def _record_sending(self, to: str, message: object, tag: str | None, arrival: int | None) -> None:
        text = describe(message)
        details = {"peer": to, "message": text, "tag": tag, "number": self.sent}
        if arrival is None:
            self._journal.record("lost", f"sends {text} to {to}, but it is lost", **details)
        else:
            self._journal.record("send", f"sends {text} to {to}", arrival=arrival / PICOSECONDS, **details)

    def route(self, peer: str) -> tuple[int, Route]:
        """A peer's number, and the way there."""
        try:
            return self._routes[peer]
        except (KeyError, TypeError):
            if not isinstance(peer, str):
                raise ProtocolError(f'Name the peer with text, as in "bob", not with {describe(peer)}.') from None
            if peer not in self._kernel.numbers:
                others = (name for name in self._kernel.roster if name != self._tasks.name)
                raise ProtocolError(f"There is no agent named {peer!r}. {suggest(peer, others)}") from None
        route = self._kernel.route(self._tasks.name, peer)
        # A message takes at least one tick: agents that act at the same instant then cannot affect each other.
        self._routes[peer] = self._kernel.numbers[peer], msgspec.structs.replace(route, delay=max(route.delay, 1))
        return self._routes[peer]

    @cached_property
    def _faults(self) -> np.random.Generator:
        self.used_chance = True
        return self._kernel.generator(self._tasks.name, "faults")

    def _faulty_arrival(self, to: str, reliable: bool) -> int | None:
        receiver, route = self.route(to)
        losses = 0
        while self._faults.random() < route.loss:
            if not reliable:
                return None
            losses += 1
            if losses >= route.tries:
                raise LinkError(
                    f"A message to {to} was lost {losses} times. Raise link.tries or lower link.message_loss."
                )
        delay = route.delay + losses * route.resend_after + round(self._faults.random() * route.jitter)
        # A link delays messages but does not reorder them.
        self._last_arrival[receiver] = max(self._last_arrival.get(receiver, 0), self._tasks.time + delay)
        return self._last_arrival[receiver]

    def _arrival_despite(self, outages: Outages, to: str, arrival: int, reliable: bool) -> int | None:
        """A cut loses what is on its way at any of its moments. A reliable message leaves again when the cut ends."""
        name, now, receiver = self._tasks.name, self._tasks.time, self.route(to)[0]
        leaves = outages.clear_from(name, to, now, arrival - now)
        if leaves == math.inf or (leaves > now and not reliable) or outages.is_down(name, int(leaves)):
            return None
        arrival = max(arrival + int(leaves) - now, self._last_arrival.get(receiver, 0))
        self._last_arrival[receiver] = arrival
        return None if outages.is_down(to, arrival) else arrival

    # Receiving

    async def receive(self, sender: str | None, tag: str | None, timeout: float | str | None, what: str | None) -> Any:
        tasks, mailbox, journal = self._tasks, self.mailbox, self._journal
        task = tasks.current or tasks.running()
        if sender is not None and (type(sender) is not str or sender not in self._routes):
            self.route(sender)
        if self._kernel.peers:
            self._kernel.peers.catch_up()
        letter = mailbox.take(sender, tag) if tag in mailbox.letters else None
        if letter is None:
            if timeout is not None:
                tasks.set_deadline(task, tasks.time + picoseconds(timeout))
            task.waits_for = what
            if journal.on:
                tasks.note_wait(what or _message_from(sender, tag))
            mailbox.waiters[task] = sender, tag
            try:
                letter = await suspend()
            finally:
                del mailbox.waiters[task]
            if letter is None:
                what = what or _message_from(sender, tag)
                if journal.on:
                    journal.record("timeout", f"times out waiting for {what}")
                raise ReceiveTimeout(f"Waited in vain for {what}.")
        if journal.on:
            self._record_letter("receive", "receives {} from {}", letter)
        if task.joiners and getattr(task.coroutine, "cr_code", None) is Mailroom.receive.__code__:
            task.give_back = partial(mailbox.put_back, letter)  # for a gather that is given up
        self.last_sender = letter.sender
        return letter.body

    def deliver(self, envelope: Envelope) -> None:
        """Resume the first task that waits for this message, or else keep it."""
        tag, body, sender = envelope.tag, envelope.body, self._kernel.roster[envelope.sender]
        if type(body) is list:
            flat = self._flat_classes.get(body[0])
            body = flat(*body[1:]) if flat else self._kernel.codec.unpack(body, self._specials)
        if tag in self.handlers:
            if self._journal.on:
                self._record_letter("receive", "receives {} from {}", Letter(sender, body, tag, envelope.number))
            self.handlers[tag](sender, body)
            return
        letter = Letter(sender, body, tag, envelope.number)
        for task, (from_whom, under) in self.mailbox.waiters.items():
            if under == tag and (from_whom == sender or from_whom is None) and not task.cancelling:
                if task.alarm is not None:
                    self._tasks.disarm(task)
                task.resume(letter)
                return
        self.mailbox.put(letter)
        if self._journal.on:
            self._record_letter("arrive", "has {} from {} in its mailbox", letter)
        if envelope.wants_receipt:
            self.post(sender, Receipt(), tag, reliable=False, receipt=False)

    def _record_letter(self, kind: str, sentence: str, letter: Letter) -> None:
        text = describe(letter.body)
        details = {"peer": letter.sender, "message": text, "tag": letter.tag, "number": letter.number}
        self._journal.record(kind, sentence.format(text, letter.sender), **details)

    # For a deadlock's report

    def awaited(self, task: Task[Any]) -> str | None:
        """What a task waits for, in words, unless that is the clock or another task."""
        wanted = self.mailbox.waiters.get(task)
        return task.waits_for or (_message_from(*wanted) if wanted else None)

    def other_mail(self, task: Task[Any]) -> str:
        """A hint, if the awaited sender's message is there under another tag, or one that needs another call."""
        sender, _ = self.mailbox.waiters.get(task, ("", None))
        for letter in self.mailbox:
            if hint := self.mailbox.hints.get(type(letter.body)):
                return hint(letter)
            if sender in (letter.sender, None):
                tag = "no tag" if letter.tag is None else f"the tag {letter.tag!r}"
                return f"{self._tasks.name} has an unread message from {letter.sender} with {tag}. Do the tags match?"
        return ""


def _message_from(sender: str | None, tag: str | None) -> str:
    return f"a message from {sender or 'anyone'}{f' tagged {tag!r}' if tag else ''}"
