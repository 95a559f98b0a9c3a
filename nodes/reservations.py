"""What switches say to each other to reserve a path, and the analysers and channels that each hands out."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

from agentqdc.errors import ProtocolError
from agentqdc.hardware.switching import PathRequest, SwitchingPolicy
from agentqdc.runtime.task_runner import TaskRunner
from agentqdc.units import PICOSECONDS

SWITCHING_TAG = "switching"
ANALYSERS = -1
"""Stands for a switch's analysers, where other stocks go by the number of their fibre."""

Claim = tuple[str, int]
"""The switch that reserves a path, and its number for that path."""


@dataclass(frozen=True)
class Reserve:
    """Asks for one of a stock. With ``tell``, the sender wants to know if it has to wait."""

    path: int
    stock: int
    first: str
    second: str
    tag: str
    asked: float
    tell: bool

    def __str__(self) -> str:
        return f"RESERVE {'an analyser' if self.stock == ANALYSERS else 'a channel'} for {self.first} and {self.second}"


@dataclass(frozen=True)
class Answer:
    """``verdict`` is granted, queued or refused. ``round_began`` is in picoseconds, if there are rounds."""

    path: int
    stock: int
    verdict: str
    waited: bool = False
    round_began: int | None = None

    def __str__(self) -> str:
        return self.verdict.upper()


@dataclass(frozen=True)
class Release:
    """Gives back what a path holds or waits for: of one stock, or of all."""

    path: int
    stock: int | None = None

    def __str__(self) -> str:
        return "RELEASE"


@dataclass(frozen=True)
class SwitchUse:
    """What one switch did in a run. Times are in seconds: divide by the run's duration for a share."""

    analysers: tuple[float, ...]
    """How long each analyser was reserved, reconfiguration included."""
    channels: dict[str, tuple[float, ...]] = field(repr=False)
    """The same for each channel, by fibre. Every fibre is listed at one of its switches."""
    longest_queue: int
    """The most requests that waited for its analysers at once."""
    pairs: int
    """This and the rest count the requests that came to this switch: those whose first end is in its rack."""
    queued: int
    """Those that found an analyser or a channel taken."""
    refused: int
    waiting: float
    """The time from request to reserved path, in all."""


class Stock:
    """A switch's analysers, or a fibre's channels: who holds each, and who waits."""

    def __init__(
        self, name: str, size: int, policy: SwitchingPolicy, tasks: TaskRunner, grant: Callable[[Claim, bool], None]
    ) -> None:
        self.name = name
        self.open = True
        """False between the beginnings of rounds."""
        self.free = list(range(size))
        self.held: dict[Claim, tuple[int, int, PathRequest]] = {}
        """Which one each holds, and since when."""
        self.waiting: dict[Claim, PathRequest] = {}
        self.longest_queue = 0
        self._busy = [0] * size
        self._policy, self._tasks, self._grant = policy, tasks, grant

    def ask(self, claim: Claim, request: PathRequest) -> bool:
        """Return whether it is granted at once."""
        if self.open and self.free:
            self._give(claim, request, waited=False)
            return True
        self.waiting[claim] = request
        self.longest_queue = max(self.longest_queue, len(self.waiting))
        self._record("queue", "queues {} for {}", request, None)
        return False

    def release(self, claim: Claim) -> None:
        if request := self.waiting.pop(claim, None):
            self._record("unqueue", "takes {} out of the queue for {}", request, None)
        elif claim in self.held:
            unit, since, request = self.held.pop(claim)
            self._busy[unit] += self._tasks.time - since
            heapq.heappush(self.free, unit)
            self._record("release", "frees {1}, which {0} had", request, unit)
            self.admit()

    def admit(self) -> None:
        while self.open and self.free and self.waiting:
            claim = self._next()
            self._give(claim, self.waiting.pop(claim), waited=True)

    def seconds_busy(self, until: int) -> tuple[float, ...]:
        busy = list(self._busy)
        for unit, since, _ in self.held.values():
            busy[unit] += max(until - since, 0)
        return tuple(ticks / PICOSECONDS for ticks in busy)

    def _next(self) -> Claim:
        if type(self._policy).choose is SwitchingPolicy.choose:  # a long queue is then never copied
            return next(iter(self.waiting))
        chosen = self._policy.choose(tuple(self.waiting.values()), self._tasks.time / PICOSECONDS)
        for claim, request in self.waiting.items():
            if request is chosen:
                return claim
        raise ProtocolError(f"{type(self._policy).__name__}.choose must return one of `waiting`, not {chosen!r}.")

    def _give(self, claim: Claim, request: PathRequest, *, waited: bool) -> None:
        unit = heapq.heappop(self.free)
        self.held[claim] = unit, self._tasks.time, request
        self._record("reserve", "gives {1} to {0}", request, unit)
        self._grant(claim, waited)

    def _record(self, kind: str, sentence: str, request: PathRequest, unit: int | None) -> None:
        if (journal := self._tasks.journal).on:
            if self.name == "analysers":
                what = "an analyser" if unit is None else f"analyser {unit}"
            else:
                what = f"{'a channel' if unit is None else f'channel {unit}'} of {self.name}"
            text = sentence.format(" and ".join(request.ends), what)
            journal.record(kind, text, stock=self.name, unit=unit, ends=request.ends)
