"""A QPU's end of a link: the pairs that it has agreed on, and the halves on their way to its calls.

No half is ever dropped at one end alone. A cancelled call withdraws its request from the link's agent, which decides
for both ends: either neither gets a half, or both do, and the cancelled end's goes to its next call. So the n-th
halves of the two ends are one pair. Where that cannot be kept up, the port refuses further calls.

The link's agent decides on a timeout too. Unless a pair is already on its way, it sends both ends a failure, which
takes a half's place in their queues.
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import Any

from agentqdc.errors import LinkError, ProtocolError
from agentqdc.hardware.network import Link, SwitchedLink, agents_tag
from agentqdc.nodes.expiry import Expired, Expiry
from agentqdc.nodes.node import Node, parts_of
from agentqdc.nodes.qubit import (
    REQUEST_TAG,
    WITHDRAWAL_TAG,
    Half,
    NoPair,
    PairRequest,
    Qubit,
    Withdrawal,
    Withdrawn,
    fate_of,
    site_of,
)
from agentqdc.nodes.register import Crowd, Register
from agentqdc.runtime.diagnosis import at, users_line
from agentqdc.runtime.tasks import Cancelled, Interrupted, Task, suspend
from agentqdc.units import PICOSECONDS, picoseconds

PORTS_USED = object()
"""In a task's context: the sets that collect each port from which it takes a half."""
Gate = Callable[[Qubit], Awaitable[None]]
Handshake = Callable[["PairPort"], Awaitable[None]]
"""Returns when the peer is known to want the port's ``next_number`` too."""


class PairPort:
    """The pairs with one peer under one tag. Both ends number them alike, and hand them to their calls in order."""

    def __init__(self, qpu: Node, register: Register, link: Link, tag: str) -> None:
        self.qpu, self.link, self.tag = qpu, link, tag
        self._register, self._tasks = register, parts_of(qpu).tasks
        self._mail = parts_of(qpu).mail
        self.leads = qpu.name == link.ends[0]
        self.peer = link.ends[self.leads]
        self._agents_tag = agents_tag(link, tag)
        users_tag = tag.partition(":")[2]
        self._awaited = f"a pair with {self.peer}" + (f", tagged {users_tag!r}" if users_tag else "")
        self._head_start = picoseconds(2 * link.spec.latency_to(not self.leads)) if link.spec.heralded else 0
        """A heralded link's memory holds its state while its photon goes to the station and the herald comes back."""
        self.next_number = 1
        self.latest: Qubit | None = None
        self._handshaking = qpu.lock(f"{tag}:{self.peer}")
        self._receiving = qpu.lock(f"{self._agents_tag}:{link.name}")
        self._open: dict[int, bool] = {}
        """The numbers agreed on that the link has not answered, and whether we have withdrawn each."""
        self._calls = 0
        """Those that have a communication qubit, and wait for a half."""
        self._claims = 0
        """Those of them that count on an open number or on what is ready."""
        self._ready: list[Half | str] = []
        """What the next calls get: a half, or the reason for a ``LinkError``."""
        self._queue: list[Task[Any]] = []
        """The calls that have got neither yet."""
        self._listening: dict[Task[Any], None] = {}
        """Those of them whose wait a failure must end."""
        self._decisions = 0
        """How many halves and failures the link has sent."""
        self._failed_alone = 0
        """The handshakes given up since the last half. The peer's timeouts are the other ends of those."""
        self._void: set[int] = set()
        """Open numbers whose withdrawal is confirmed in the mailbox."""
        self._cancelled_at = ""
        self._peer_cancelled_at = ""
        self._crowds: dict[int, list[Crowd]] = {}
        """By number: the moments at which such a half may have had no communication qubit."""
        self._out_of_step = ""

    def awaited(self) -> str:
        """What a call waits for. Two QPUs that wait for each other have usually been given different tags."""
        what = self._awaited
        return f"{what}, which cancelled a call{at(self._peer_cancelled_at)}" if self._peer_cancelled_at else what

    async def take(self, handshake: Handshake, *, flip: Gate | None, timeout: int | None = None) -> Qubit:
        """Reserve a communication qubit, agree on a pair, and wait for our half. ``flip`` is an X to apply to it."""
        if self._out_of_step:
            raise self._refusal()
        tasks, task, timer = self._tasks, self._tasks.running(), None
        self._register.check_reservable()
        if timeout is not None:
            timer = Task(tasks, self._expire(task, tasks.time + timeout), task, True)
        self._queue.append(task)
        try:
            await self._reserve(task)
            qubit, half = await self._wait_for_half(handshake, timed=timer is not None)
        finally:
            self._queue.remove(task)
            if timer and not tasks.closed:
                timer.cancel()
                timer.unwind()
        qubit.attempts, qubit.attempting = half.attempts, half.attempting / PICOSECONDS
        if flip:
            await self._flip(flip, qubit, half)
        for ports in task.context.get(PORTS_USED, ()):
            ports.add(self)
        return qubit

    async def _reserve(self, task: Task[Any]) -> None:
        try:
            await self._register.comm_qubits.acquire()
        except Interrupted:  # its time is up
            outcome = self._ready.pop(min(self._queue.index(task), len(self._ready) - 1))
            if isinstance(outcome, str):
                raise LinkError(f"{outcome} {self.qpu.name} had no free communication qubit.") from None
            self.lose_step(f"a call was cancelled{at(self._cancelled_at)}, and its half had no communication qubit")
            raise self._refusal() from None

    async def _wait_for_half(self, handshake: Handshake, *, timed: bool) -> tuple[Qubit, Half]:
        register, qubit, claims = self._register, None, 0
        self._calls += 1
        if register.unclaimed:
            register.note_overwritten()
        try:
            async with self._handshaking:
                while not await self._listen(self._agree(handshake, self._claims, timed)):
                    pass
                self._claims, claims = self._claims + 1, 1
            # A call keeps its turn when its request is withdrawn, so that calls pair up in order.
            async with self._receiving:
                while not self._ready:
                    await self._listen(self._read_next() if self._open else self._agree_again(handshake, timed))
                half = self._intact(self._ready.pop(0))
                qubit = self.latest = register.adopt(half, self.peer, half.arrival - self._head_start)
                return qubit, half
        except Cancelled:
            self._cancelled_at = self._tasks.running().cancelled_where()
            raise
        finally:
            self._calls -= 1
            self._claims -= claims
            if qubit is None:
                register.comm_qubits.release()
            if (self._open or self._ready or register.unclaimed) and not self._tasks.closed:
                self._withdraw_surplus()

    async def _listen(self, wait: Awaitable[None]) -> bool:
        """Whether the wait came to its end, and was not cut short by a failure."""
        task = self._tasks.running()
        self._tasks.catch_up()
        self._listening[task] = None
        try:
            await wait
        except Interrupted:
            return False
        finally:
            del self._listening[task]
        return True

    def _interrupt(self) -> None:
        for task in self._listening:
            if task is not self._tasks.current:
                task.interrupt()

    async def _agree(self, handshake: Handshake, spoken_for: int, timed: bool) -> None:
        """Agree on one more number with the peer, unless the calls ahead leave something over."""
        await self._read_arrived()
        if len(self._open) + len(self._ready) > spoken_for:
            return
        try:
            await handshake(self)
        except LinkError:
            if not timed:
                self._failed_alone += 1
                raise
            self._tasks.note_wait(self.awaited())
            await suspend()  # for the timeout, which both ends hear of
        else:
            self._request()

    async def _agree_again(self, handshake: Handshake, timed: bool) -> None:
        async with self._handshaking:
            await self._agree(handshake, 0, timed)

    async def _expire(self, call: Task[Any], deadline: int) -> None:
        """From the deadline on, have the link fail the calls up to this one. Its answer takes a round trip."""
        tasks = self._tasks
        await tasks.pause_until(deadline)
        await self._read_arrived()
        while len(self._ready) <= self._queue.index(call):
            decisions = self._decisions
            self.qpu.send(self.link.name, Expiry(self.next_number, self._agents_tag, self.peer), tag=WITHDRAWAL_TAG)
            await tasks.pause_until(tasks.time + 2 * self._mail.route(self.link.name)[1].delay)
            await self._read_arrived()
            if self._decisions == decisions:
                self._fail(f"No pair with {self.peer} came in time, and the link does not answer.")
        if self._register.comm_qubits.holds_up(call):
            call.interrupt()

    def _fail(self, reason: str | None) -> None:
        self._ready += [reason] if reason else []
        self._interrupt()

    def notice(self, word: Withdrawn | Expired) -> None:
        """Called when the link's word has arrived, and no call is waiting for it."""
        if isinstance(word, Expired):
            self._interrupt()
        elif word.number in self._open and not self._has_unread_half(word.number):
            self._void.add(word.number)

    def _has_unread_half(self, number: int) -> bool:
        unread = self._mail.mailbox.letters[self._agents_tag][self.link.name]
        return any(isinstance(letter.body, Half) and letter.body.number == number for _, letter in unread)

    def _request(self) -> None:
        """Take the next number. The link's first end passes the request on to the link's agent."""
        self._open[self.next_number] = False
        if self.leads:
            request = PairRequest(self.next_number, self._agents_tag, self.peer)
            self.qpu.send(self.link.name, request, tag=REQUEST_TAG, reliable=True)
        self.next_number += 1

    async def _read_arrived(self) -> None:
        self._tasks.catch_up()
        while self._mail.mailbox.has(self.link.name, self._agents_tag):
            await self._read_next()

    async def _read_next(self) -> None:
        register = self._register
        reply: Half | NoPair | Withdrawn | Expired
        reply = await self.qpu.receive(self.link.name, tag=self._agents_tag, what=self.awaited())
        if isinstance(reply, Half):
            register.attempted(reply.arrival, reply.attempting)
            self._decisions, self._failed_alone = self._decisions + 1, 0
            if self._open.pop(reply.number, None) is None:
                register.abandon(reply)  # a user's link has delivered after a withdrawal, which both ends have seen
            else:
                self._ready.append(reply)
        elif isinstance(reply, Withdrawn):
            register.attempted(reply.until, reply.attempting)
            if self._open.pop(reply.number, None) is not None:
                self._crowds.pop(reply.number, None)
            self._void.discard(reply.number)
            if reply.by == self.peer:
                self._peer_cancelled_at = reply.place
        elif isinstance(reply, Expired):
            register.attempted(reply.until, reply.attempting)
            self._decisions, self.next_number = self._decisions + 1, reply.resume
            had_its_error = self._failed_alone > 0 and reply.by == self.peer
            self._failed_alone -= had_its_error
            self._open.clear()
            self._void.clear()
            late = f"No pair with {self.peer} came before {reply.by}'s timeout."
            self._fail(None if had_its_error else f"{late} Raise it, or catch LinkError at both ends.")
        else:
            register.attempted(self._tasks.time, reply.attempting)
            self._decisions += reply.final
            if reply.final and self._open.pop(reply.number, True) is False:
                self._ready.append(self._why_no_pair(reply.attempts))

    def _why_no_pair(self, attempts: int) -> str:
        ends, remedy = " and ".join(self.link.ends), "or catch LinkError at both ends."
        if not attempts and isinstance(self.link, SwitchedLink):
            return f"Every analyser for {ends} is taken, and the queue is full. Raise switch.queue, {remedy}"
        return f"The link between {ends} made no pair in {attempts:,} attempts. Raise link.max_attempts, {remedy}"

    def _intact(self, outcome: Half | str) -> Half:
        if isinstance(outcome, str):
            raise LinkError(outcome)
        for crowd in self._crowds.pop(outcome.number, ()):
            crowd.room -= 1
            if crowd.room < 0:
                self.lose_step(
                    f"a call was cancelled{at(self._cancelled_at)} too late to keep {self.peer} from getting its "
                    f"half, and ours then lost its communication qubit to another use{at(crowd.place)}"
                )
        if self._out_of_step:
            raise self._refusal()
        return outcome

    async def _flip(self, x: Gate, qubit: Qubit, half: Half) -> None:
        register = self._register
        try:
            await x(qubit)
        except Cancelled:
            self._cancelled_at = self._tasks.running().cancelled_where()
            # A gate acts at its end, so the half is as it came, unless the X is made of several pulses.
            one_pulse = len(register.device.gate("x", (), (site_of(qubit),))) == 1
            if self.latest is qubit and not fate_of(qubit) and one_pulse:
                self._ready.insert(0, half)
                register.free(qubit, "put back")
                self._withdraw_surplus()
            else:
                self.lose_step(f"a call was cancelled{at(self._cancelled_at)} after it had taken its half")
            raise
        if self._out_of_step:
            raise self._refusal()

    def _withdraw_surplus(self) -> None:
        """Withdraw the newest requests, as far as no call counts on them."""
        standing = [number for number, withdrawn in self._open.items() if not withdrawn]
        for number in standing[max(self._claims - len(self._ready), 0) :]:
            self._open[number] = True
            self.qpu.send(
                self.link.name,
                Withdrawal(number, self._agents_tag, self._cancelled_at, self.peer),
                tag=WITHDRAWAL_TAG,
                reliable=True,
            )
        if len(self._open) + len(self._ready) > self._claims:
            self._register.unclaimed[self] = None
        else:
            self._register.unclaimed.pop(self, None)

    def waiting(self) -> list[int]:
        """The numbers of the halves that are here, or may be, and for which no call holds a communication qubit."""
        ready = [outcome.number if isinstance(outcome, Half) else 0 for outcome in self._ready]
        return list(filter(None, [*ready, *(each for each in self._open if each not in self._void)][self._calls :]))

    def note_crowd(self, numbers: list[int], crowd: Crowd) -> None:
        for number in numbers:
            self._crowds.setdefault(number, []).append(crowd)

    def lose_step(self, why: str) -> None:
        """A half was taken and never reached the protocol, so our count of them is no longer the peer's."""
        self._out_of_step = self._out_of_step or why

    def _refusal(self) -> ProtocolError:
        return ProtocolError(
            f"The pairs with {self.peer} are out of step for this call{at(users_line())}: "
            f"{self._out_of_step}. Give both ends a new tag= after a cancellation, or let the call finish."
        )
