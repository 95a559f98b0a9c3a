"""The optical switch, which reserves a path for each pair that its rack asks for, and makes the pair on it.

A path takes the two QPUs' channels, then an analyser, then the channels between switches. Every path takes them in
that order, and fibres in the order of their numbers, so no circle of paths can wait for each other.
"""

import functools
import itertools
import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from agentqdc.errors import ProtocolError
from agentqdc.hardware.light_paths import LightPath, Span
from agentqdc.hardware.network import Link, users_tag
from agentqdc.hardware.switching import PathRequest
from agentqdc.nodes.attempts import Attempts
from agentqdc.nodes.link_kinds import pair_preparation
from agentqdc.nodes.node import Node, Surroundings
from agentqdc.nodes.qubit import REQUEST_TAG, PairRequest
from agentqdc.nodes.reservations import ANALYSERS, SWITCHING_TAG, Answer, Claim, Release, Reserve, Stock, SwitchUse
from agentqdc.nodes.rounds import RoundBegun, RoundDone, Rounds
from agentqdc.nodes.withdrawals import Withdrawals
from agentqdc.quantum import channels
from agentqdc.runtime.tasks import Task, suspend
from agentqdc.units import PICOSECONDS, format_time, picoseconds

_CHOICES = 4
"""The most switches at which one request waits for an analyser."""


@dataclass(slots=True)
class _Reservation:
    """A path that this switch is putting together."""

    number: int
    link: Link
    tag: str
    asked: int
    task: Task[Any]
    owners: dict[str, None] = field(default_factory=dict)
    """The switches at which it holds something, or waits."""
    answers: deque[tuple[str, Answer]] = field(default_factory=deque)
    listening: bool = False
    queued: bool = False


class Switch(Node):
    """Routes light between QPUs and analysers. For an order of service of your own, see ``SwitchingPolicy``."""

    def __init__(self, surroundings: Surroundings, name: str) -> None:
        super().__init__(surroundings, name)
        self._paths = self.network.light_paths
        self.spec = self._paths.switches[name]
        """This switch's settings."""
        self._analysers = self._stock(ANALYSERS, "analysers", self.spec.analysers)
        self._stocks = {ANALYSERS: self._analysers} | {
            span.number: self._stock(span.number, span.name, span.channels)
            for _, _, span in self._paths.graph.edges(name, data="span")
            if span.owner == name
        }
        self._claims: dict[Claim, list[int]] = {}
        """The stocks of ours that each path has asked for."""
        self._rounds = None
        if self.spec.policy_class.in_rounds and self.spec.analysers:
            others = self._paths.companions(name)
            self._rounds = Rounds(self, self._analysers, others, picoseconds(self.spec.reconfiguration))
        self._withdrawals = Withdrawals(self)
        self._lines: dict[str, deque[PairRequest]] = {}
        self._reservations: dict[int, _Reservation] = {}
        self._numbers = itertools.count()
        self._turns: Counter[object] = Counter()
        self._refused = self._queued = self._waiting = 0

    def _stock(self, number: int, name: str, size: int) -> Stock:
        return Stock(name, size, self.spec.policy_class(), self._tasks, functools.partial(self._grant, number))

    async def run(self) -> None:
        self.spawn(self._withdrawals.hear(self._link), daemon=True)
        self.spawn(self._hear_switches(), daemon=True)
        if self._rounds:
            self.spawn(self._rounds.keep(), daemon=True)
        while True:
            request: PairRequest
            end, request = await self.receive_any(tag=REQUEST_TAG)
            if request.tag not in self._lines:
                self._lines[request.tag] = deque()
                self.spawn(self._serve_line(self._link(end, request.peer), request.tag))
            self._lines[request.tag].append(request)

    def use(self, until: int) -> SwitchUse:
        """What it has done by this picosecond."""
        return SwitchUse(
            self._analysers.seconds_busy(until),
            {stock.name: stock.seconds_busy(until) for stock in self._stocks.values() if stock is not self._analysers},
            self._analysers.longest_queue,
            self._parts.pairs_made,
            self._queued,
            self._refused,
            self._waiting / PICOSECONDS,
        )

    # The pairs of our own rack

    def _link(self, end: str, peer: str) -> Link:
        link = self.network.link(end, peer)
        if link is None or link.name != self.name:
            raise ProtocolError(f"{self.name} makes no pairs for {end} and {peer!r}. Ask for one with entangle.")
        return link

    async def _serve_line(self, link: Link, tag: str) -> None:
        """The QPUs expect the replies under one tag in order."""
        line, serve = self._lines[tag], functools.partial(self._serve, link)
        while line:
            await self._withdrawals.unless_withdrawn(line.popleft(), link.ends[0], serve, None)
        del self._lines[tag]

    async def _serve(self, link: Link, request: PairRequest) -> None:
        tasks, entries = self._tasks, self._paths.entries(*link.ends)
        assert entries is not None
        own = _Reservation(next(self._numbers), link, users_tag(link, request.tag), tasks.time, tasks.running())
        self._reservations[own.number] = own
        try:
            if reserved := await self._reserve(own, entries):
                path, since = reserved
                self._queued, self._waiting = self._queued + own.queued, self._waiting + tasks.time - own.asked
                ready = max(since + picoseconds(path.reconfiguration), tasks.time)
                if self._journal.on:
                    wait = f", ready in {format_time((ready - tasks.time) / PICOSECONDS)}" if ready > tasks.time else ""
                    text = f"joins {' and '.join(link.ends)} through {', '.join(path.switches)}{wait}"
                    self._journal.record("path", text, ends=link.ends, path=path.switches)
                spec = self._paths.link_over(entries, path)
                over = link if spec is link.spec else Link(link.name, link.ends, spec)
                await self._make_pair(over, path, request, ready, at_once=ready == own.asked)
            else:
                self._refused += 1
                self._withdrawals.settle(request)
                Attempts(self, link).give_up(request, 0)
        finally:
            del self._reservations[own.number]
            if not tasks.closed:
                for owner in own.owners:
                    self._tell(owner, Release(own.number))

    async def _make_pair(self, link: Link, path: LightPath, request: PairRequest, start: int, *, at_once: bool) -> None:
        attempts, spec = Attempts(self, link), link.spec
        self._withdrawals.attempting(request, start)
        if spec.kind == "free-running":
            start -= start % attempts.period
        elif at_once:  # as on a private link, the request's way here is part of the first attempt
            start -= picoseconds(spec.latency)
        while True:
            number, succeeded = await attempts.make(request, start, spec.success_probability, attempts.draw)
            if not await self._wait_for_light(link, path):
                break
            start = self._tasks.time
        self._withdrawals.settle(request)
        if succeeded:
            preparation = channels.preparation(attempts.herald.state) if attempts.herald else pair_preparation(spec)
            attempts.emit(request, preparation, number, self._tasks.time)
        else:
            attempts.give_up(request, number)

    async def _wait_for_light(self, link: Link, path: LightPath) -> bool:
        """No photon passes a cut or a crashed switch. Return whether the path was dark."""
        outages, now = self._kernel.outages, self._tasks.time
        if outages is None:
            return False
        hops = (link.ends, *itertools.pairwise((link.ends[0], *path.switches, link.ends[1])))
        clear = max(outages.clear_from(*hop, now, 0) for hop in hops)
        if clear == math.inf or any(outages.is_down(switch, now) for switch in path.switches):
            await suspend()
        elif clear > now:
            await self._tasks.sleep_until(int(clear))
        return clear > now

    async def _reserve(self, own: _Reservation, entries: tuple[Span, Span]) -> tuple[LightPath, int] | None:
        """A path, and when its switches began to move; or None if every queue for an analyser is full."""
        end = entries[1].owner
        for span in sorted(entries):
            await self._take_channel(own, span)
        choices = self._paths.analysers(self.name, end)
        first = self._turn(end) % len(choices)
        found = await self._take_analyser(own, (choices[first:] + choices[:first])[:_CHOICES])
        if found is None:
            return None
        analyser, since = found[0], found[1].round_began
        paths = self._paths.through(self.name, analyser, end)
        path = paths[self._turn((analyser, end)) % len(paths)]
        for span in path.spans:
            if await self._take_channel(own, span):
                since = None
        return path, self._tasks.time if since is None else since

    def _turn(self, among: object) -> int:
        """Equal ways are taken in turn. Each switch starts elsewhere."""
        self._turns[among] += 1
        return self._turns[among] + self._tasks.number

    async def _take_channel(self, own: _Reservation, span: Span) -> bool:
        """Return whether it had to be waited for."""
        self._ask(own, span.owner, span.number)
        while (answer := (await self._answer(own))[1]).stock != span.number:
            pass  # an analyser that came too late, and has been given back
        own.queued |= answer.waited
        return answer.waited

    async def _take_analyser(self, own: _Reservation, choices: Sequence[str]) -> tuple[str, Answer] | None:
        """Ask the first switch. If it has none free, wait at all of them, and take the first that is granted."""
        asked, rest = [choices[0]], choices[1:]
        self._ask(own, choices[0], ANALYSERS, tell=bool(rest))
        while asked:
            switch, answer = await self._answer(own)
            if answer.verdict != "queued":
                asked.remove(switch)
            if answer.verdict == "granted":
                for other in asked:
                    self._tell(other, Release(own.number, ANALYSERS))
                own.queued |= answer.waited
                return switch, answer
            for other in rest:
                asked.append(other)
                self._ask(own, other, ANALYSERS)
            rest = ()
        return None

    def _ask(self, own: _Reservation, owner: str, stock: int, *, tell: bool = False) -> None:
        own.owners[owner] = None
        self._tell(owner, Reserve(own.number, stock, *own.link.ends, own.tag, own.asked / PICOSECONDS, tell))

    async def _answer(self, own: _Reservation) -> tuple[str, Answer]:
        while not own.answers:
            own.listening = True
            await suspend()
        return own.answers.popleft()

    # Between switches

    def _tell(self, switch: str, message: Reserve | Answer | Release) -> None:
        if switch == self.name:
            self._handle(switch, message)
        else:
            self.send(switch, message, tag=SWITCHING_TAG, reliable=True)

    async def _hear_switches(self) -> None:
        while True:
            message = await self.receive(tag=SWITCHING_TAG)
            self._handle(self._mail.last_sender, message)

    def _handle(self, sender: str, message: Reserve | Answer | Release | RoundBegun | RoundDone) -> None:
        if isinstance(message, Answer):
            if own := self._reservations.get(message.path):
                own.answers.append((sender, message))
                if own.listening:
                    own.listening = False
                    self._tasks.wake(own.task)
            return
        if isinstance(message, Reserve):
            self._consider((sender, message.path), message)
        elif isinstance(message, Release):
            claim = sender, message.path
            for stock in self._claims.pop(claim, ()) if message.stock is None else (message.stock,):
                self._stocks[stock].release(claim)
        elif self._rounds:
            self._rounds.hear(message)
        if self._rounds:
            self._rounds.look_again()

    def _consider(self, claim: Claim, message: Reserve) -> None:
        stock, limit = self._stocks[message.stock], self.spec.queue
        if stock is self._analysers and limit is not None and len(stock.waiting) >= limit + len(stock.free):
            self.log(f"refuses {message.first} and {message.second}, as its queue is full")
            self._tell(claim[0], Answer(message.path, message.stock, "refused"))
            return
        self._claims.setdefault(claim, []).append(message.stock)
        granted = stock.ask(claim, PathRequest((message.first, message.second), message.tag, message.asked))
        if message.tell and not granted:
            self._tell(claim[0], Answer(message.path, message.stock, "queued"))

    def _grant(self, stock: int, claim: Claim, waited: bool) -> None:
        began = self._rounds.began if self._rounds and stock == ANALYSERS else None
        self._tell(claim[0], Answer(claim[1], stock, "granted", waited, began))
