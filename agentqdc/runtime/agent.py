"""An agent, which sends and receives messages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import msgspec

from agentqdc import limits
from agentqdc.errors import LimitError, LinkError, ProtocolError, ReceiveTimeout, suggest
from agentqdc.runtime.actor import Actor
from agentqdc.runtime.kernel import Kernel, Route
from agentqdc.runtime.mailbox import Letter, Mailbox
from agentqdc.runtime.quick_mesa import mesa
from agentqdc.runtime.tasks import Task, suspend
from agentqdc.runtime.trace import describe
from agentqdc.runtime.wire import TIME_WORD, Envelope, encode_envelope
from agentqdc.units import PICOSECONDS, format_bytes, picoseconds


@dataclass(frozen=True)
class Receipt:
    """An agent's automatic answer to a message that it is not ready to read."""

    def __str__(self) -> str:
        return "NOT YET"


class Agent(Actor):
    """A participant in a simulation, which learns of the others by messages alone."""

    def __init__(self, model: mesa.Model, kernel: Kernel, name: str) -> None:
        super().__init__(model, kernel, name)
        self._sent = 0
        self._last_sender = ""
        self._mailbox = Mailbox()
        self._routes: dict[str, tuple[int, Route]] = {}
        self._last_arrival: dict[int, int] = {}
        kernel.agents[self._number] = self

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
        receiver, route = self._route(to)
        arrival = self._faulty_arrival(to, reliable) if route.loss or route.jitter else self._time + route.delay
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
        self._routes[peer] = self._kernel.numbers[peer], msgspec.structs.replace(route, delay=max(route.delay, 1))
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
            task._waits_for = what
            if self._tracing:
                self._note_wait(what or _message_from(sender, tag))
            mailbox.waiters[task] = sender, tag
            try:
                letter = await suspend()
            finally:
                del mailbox.waiters[task]
            if letter is None:
                what = what or _message_from(sender, tag)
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

    def _awaited(self, task: Task[Any]) -> str | None:
        """What a task waits for, in words, unless that is the clock or another task."""
        wanted = self._mailbox.waiters.get(task)
        return task._waits_for or (_message_from(*wanted) if wanted else None)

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

    def _record_letter(self, kind: str, sentence: str, letter: Letter) -> None:
        text = describe(letter.body)
        details = {"peer": letter.sender, "message": text, "tag": letter.tag, "number": letter.number}
        self._record(kind, sentence.format(text, letter.sender), **details)

    def _pack_special(self, value: object) -> Any:
        return None

    def _unpack_special(self, packed: Any) -> object:
        raise ProtocolError(f"{self.name} cannot hold bits.")


def _message_from(sender: str | None, tag: str | None) -> str:
    return f"a message from {sender or 'anyone'}{f' tagged {tag!r}' if tag else ''}"
