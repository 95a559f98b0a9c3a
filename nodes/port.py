"""A QPU's end of a link: the pairs that it has agreed on, and the halves on their way to its calls.

No half is ever dropped at one end alone. A cancelled call withdraws its request from the link's agent, which decides
for both ends: either neither gets a half, or both do, and the cancelled end's goes to its next call. So the n-th
halves of the two ends are one pair. Where that cannot be kept up, the port refuses further calls.
"""

from __future__ import annotations

import functools
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, ParamSpec, TypeVar

from agentqdc.errors import LinkError, ProtocolError
from agentqdc.hardware.network import Link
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
from agentqdc.nodes.register import Register
from agentqdc.runtime.diagnosis import at, users_line
from agentqdc.runtime.tasks import Cancelled
from agentqdc.units import PICOSECONDS, picoseconds

P = ParamSpec("P")
T = TypeVar("T")
Gate = Callable[[Qubit], Awaitable[None]]
Handshake = Callable[["PairPort"], Awaitable[None]]
"""Returns when the peer is known to want the port's ``next_number`` too."""


class PairPort:
    """The pairs with one peer under one tag. Both ends number them alike, and hand them to their calls in order."""

    def __init__(self, qpu: Node, register: Register, link: Link, tag: str) -> None:
        self.qpu, self.link, self.tag = qpu, link, tag
        self._register, self._tasks = register, parts_of(qpu).tasks
        self.leads = qpu.name == link.ends[0]
        self.peer = link.ends[self.leads]
        self.next_number = 1
        self.latest: Qubit | None = None
        self._handshaking = qpu.lock(f"{tag}:{self.peer}")
        self._receiving = qpu.lock(f"{tag}:{link.name}")
        self._open: dict[int, bool] = {}
        """The numbers agreed on that the link has not answered, and whether we have withdrawn each."""
        self._calls = 0
        """Those that have a communication qubit, and wait for a half."""
        self._claims = 0
        """Those of them that count on an open number or on a half put back."""
        self._put_back: list[Half] = []
        """Halves whose call was cancelled during its X gate."""
        self._cancelled_at = ""
        self._peer_cancelled_at = ""
        self._overwritten: dict[int, str] = {}
        """By number: where the communication qubit that such a half would be in was taken for another use."""
        self._out_of_step = ""

    def awaited(self) -> str:
        """What a call waits for. Two QPUs that wait for each other have usually been given different tags."""
        tag = self.tag.partition(":")[2]
        what = f"a pair with {self.peer}, tagged {tag!r}" if tag else f"a pair with {self.peer}"
        return f"{what}, which cancelled a call{at(self._peer_cancelled_at)}" if self._peer_cancelled_at else what

    async def take(self, handshake: Handshake, *, flip: Gate | None) -> Qubit:
        """Reserve a communication qubit, agree on a pair, and wait for our half. ``flip`` is an X to apply to it."""
        if self._out_of_step:
            raise self._refusal()
        register, qubit, claims = self._register, None, 0
        await register.reserve()
        self._calls += 1
        if register.unclaimed:
            register.note_overwritten()
        try:
            async with self._handshaking:
                if len(self._open) + len(self._put_back) <= self._claims:
                    await handshake(self)
                    self._request()
                self._claims, claims = self._claims + 1, 1
            # A call keeps its turn when its request is withdrawn, so that calls pair up in order.
            async with self._receiving:
                while (half := await self._receive()) is None:
                    async with self._handshaking:
                        if not self._open and not self._put_back:
                            await handshake(self)
                            self._request()
                qubit = self.latest = register.adopt(half, self.peer, self._decays_from(half))
        except Cancelled:
            self._cancelled_at = self._tasks.running().cancelled_where()
            raise
        finally:
            self._calls -= 1
            self._claims -= claims
            if qubit is None:
                register.comm_qubits.release()
            if (self._open or register.unclaimed) and not self._tasks.closed:
                self._withdraw_surplus()
        qubit.attempts, qubit.attempting = half.attempts, half.attempting / PICOSECONDS
        if flip:
            await self._flip(flip, qubit, half)
        for ports in self._tasks.running().context.get(all_or_nothing, ()):
            ports.add(self)
        return qubit

    def _decays_from(self, half: Half) -> int:
        """A heralded link's memory has held its state while its photon went to the station and the herald came back."""
        spec = self.link.spec
        return half.arrival - picoseconds(spec.latency) if spec.heralded else half.arrival

    def _request(self) -> None:
        """Take the next number. The link's first end passes the request on to the link's agent."""
        self._open[self.next_number] = False
        if self.leads:
            self.qpu.send(self.link.name, PairRequest(self.next_number, self.tag), tag=REQUEST_TAG)
        self.next_number += 1

    async def _receive(self) -> Half | None:
        """The next half, or None if every open request has been withdrawn."""
        qpu, register = self.qpu, self._register
        while self._open or self._put_back:
            if self._put_back:
                return self._intact(self._put_back.pop(0))
            reply: Half | NoPair | Withdrawn = await qpu.receive(self.link.name, tag=self.tag, what=self.awaited())
            if isinstance(reply, Half):
                register.attempted(reply.arrival, reply.attempting)
                if self._open.pop(reply.number, None) is not None:
                    return self._intact(reply)
                register.abandon(reply)  # a user's link has delivered after a withdrawal, which both ends have seen
            elif isinstance(reply, Withdrawn):
                register.attempted(reply.until, reply.attempting)
                self._open.pop(reply.number, None)
                if reply.by == self.peer:
                    self._peer_cancelled_at = reply.place
            else:
                register.attempted(self._tasks.time, reply.attempting)
                if reply.final and self._open.pop(reply.number, True) is False:
                    raise LinkError(
                        f"The link between {' and '.join(self.link.ends)} made no pair in {reply.attempts:,} attempts. "
                        "Raise link.max_attempts, or catch LinkError at both ends."
                    )
        return None

    def _intact(self, half: Half) -> Half:
        if half.number in self._overwritten:
            self.lose_step(
                f"a call was cancelled{at(self._cancelled_at)} too late to keep {self.peer} from getting its half, "
                f"and ours then lost its communication qubit to another use{at(self._overwritten[half.number])}"
            )
        if self._out_of_step:
            raise self._refusal()
        return half

    async def _flip(self, x: Gate, qubit: Qubit, half: Half) -> None:
        register = self._register
        try:
            await x(qubit)
        except Cancelled:
            self._cancelled_at = self._tasks.running().cancelled_where()
            # A gate acts at its end, so the half is as it came, unless the X is made of several pulses.
            one_pulse = len(register.device.gate("x", (), (site_of(qubit),))) == 1
            if self.latest is qubit and not fate_of(qubit) and one_pulse:
                self._put_back.insert(0, half)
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
        for number in standing[max(self._claims - len(self._put_back), 0) :]:
            self._open[number] = True
            self.qpu.send(self.link.name, Withdrawal(number, self.tag, self._cancelled_at), tag=WITHDRAWAL_TAG)
        if len(self._open) + len(self._put_back) > self._claims:
            self._register.unclaimed[self] = None
        else:
            self._register.unclaimed.pop(self, None)

    def note_overwritten(self) -> None:
        """Every communication qubit is in use, so a half that is here for a later call has nowhere to be."""
        if len(self._open) + len(self._put_back) > self._calls:
            withdrawn = (number for number, withdrawn in self._open.items() if withdrawn)
            self._overwritten |= dict.fromkeys((*withdrawn, *(half.number for half in self._put_back)), users_line())
            del self._register.unclaimed[self]

    def lose_step(self, why: str) -> None:
        """A half was taken and never reached the protocol, so our count of them is no longer the peer's."""
        self._out_of_step = self._out_of_step or why

    def _refusal(self) -> ProtocolError:
        return ProtocolError(
            f"The pairs with {self.peer} are out of step for this call{at(users_line())}: "
            f"{self._out_of_step}. Give both ends a new tag= after a cancellation, or let the call finish."
        )


class Ports:
    """All of a QPU's ports."""

    def __init__(self, qpu: Node, register: Register) -> None:
        self._qpu, self._register, self._tasks = qpu, register, parts_of(qpu).tasks
        self._ports: dict[tuple[str, str], PairPort] = {}
        self._tasks.on_lost_result = self._lose

    def to(self, link: Link, tag: str) -> PairPort:
        port = self._ports.get((link.name, tag))
        if port is None:
            port = self._ports[link.name, tag] = PairPort(self._qpu, self._register, link, tag)
        return port

    def _lose(self, result: object) -> None:
        if isinstance(result, Qubit):
            for port in self._ports.values():
                if port.latest is result:
                    where = self._tasks.running().cancelled_where()
                    port.lose_step(f"a gather ended early{at(where)}, and lost the half that it had got")


def all_or_nothing(
    protocol: Callable[P, Coroutine[Any, Any, T]], *, failures: tuple[type[BaseException], ...] = (Cancelled,)
) -> Callable[P, Coroutine[Any, Any, T]]:
    """For a protocol that spends pairs: if it ends by one of ``failures`` after taking a half, its tag is spent.

    The peer cannot know, and would take the pairs and messages of a second try for those of the first.
    """

    @functools.wraps(protocol)
    async def guarded(*arguments: P.args, **options: P.kwargs) -> T:
        for agent in arguments or options.values():
            if isinstance(agent, Node):
                break
        else:
            return await protocol(*arguments, **options)
        task, ports = parts_of(agent).tasks.running(), set[PairPort]()
        outer = task.context
        task.context = {**outer, all_or_nothing: (*outer.get(all_or_nothing, ()), ports)}
        try:
            return await protocol(*arguments, **options)
        except failures as failure:
            ended = "was cancelled" if isinstance(failure, Cancelled) else "failed"
            for port in ports:
                port.lose_step(f"{protocol.__name__} {ended}{at(task.cancelled_where())} after it had taken a half")
            raise
        finally:
            task.context = outer

    return guarded


def all_or_nothing_among_many(protocol: Callable[P, Coroutine[Any, Any, T]]) -> Callable[P, Coroutine[Any, Any, T]]:
    """The same for more than two QPUs, of which only two learn that a link has given up."""
    return all_or_nothing(protocol, failures=(Cancelled, LinkError))
