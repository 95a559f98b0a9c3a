"""Rounds of switching, which the switches with analysers agree on as equals."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from agentqdc.nodes.node import Node, parts_of
from agentqdc.nodes.reservations import SWITCHING_TAG, Stock
from agentqdc.runtime.tasks import Task, suspend


@dataclass(frozen=True)
class RoundBegun:
    number: int

    def __str__(self) -> str:
        return f"ROUND {self.number}"


@dataclass(frozen=True)
class RoundDone:
    """The sender's pairs of this round are made. With ``more``, it has requests for the next."""

    number: int
    more: bool

    def __str__(self) -> str:
        return f"DONE WITH ROUND {self.number}"


class Rounds:
    """Any switch may begin a round once all have finished the last. A round takes requests while it reconfigures."""

    def __init__(self, switch: Node, analysers: Stock, others: Sequence[str], reconfiguration: int) -> None:
        self.began = 0
        self._switch, self._tasks = switch, parts_of(switch).tasks
        self._analysers, self._others, self._reconfiguration = analysers, others, reconfiguration
        self._number = 0
        self._called = 0
        """The latest round that every switch knows to be wanted, or is about to."""
        self._done: Counter[int] = Counter()
        self._waiter: tuple[Task[Any], Callable[[], object]] | None = None
        analysers.open = False

    async def keep(self) -> None:
        analysers, tasks = self._analysers, self._tasks
        while True:
            await self._until(lambda: analysers.waiting or self._called > self._number)
            self._number, self.began = self._number + 1, tasks.time
            self._switch.log(f"begins round {self._number}")
            if self._called < self._number:
                self._tell_all(RoundBegun(self._number))
            analysers.open = True
            analysers.admit()
            await tasks.sleep_until(self.began + self._reconfiguration)
            analysers.open = False
            await self._until(lambda: not analysers.held)
            done = RoundDone(self._number, bool(analysers.waiting))
            self._tell_all(done)
            self.hear(done)
            await self._until(lambda: self._done[self._number] > len(self._others))
            del self._done[self._number]

    def hear(self, message: RoundBegun | RoundDone) -> None:
        if isinstance(message, RoundDone):
            self._done[message.number] += 1
        self._called = max(self._called, message.number + (isinstance(message, RoundDone) and message.more))
        self.look_again()

    def look_again(self) -> None:
        """Call this when the analysers' holders or queue have changed."""
        if self._waiter and self._waiter[1]():
            self._tasks.wake(self._waiter[0])
            self._waiter = None

    async def _until(self, condition: Callable[[], object]) -> None:
        while not condition():
            self._waiter = self._tasks.running(), condition
            await suspend()

    def _tell_all(self, message: RoundBegun | RoundDone) -> None:
        for other in self._others:
            self._switch.send(other, message, tag=SWITCHING_TAG, reliable=True)
