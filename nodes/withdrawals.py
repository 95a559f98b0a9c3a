"""The requests that a link's agent is serving, and those that QPUs take back or let time out."""

import math
from collections.abc import Awaitable, Callable
from typing import Any

from agentqdc.hardware.network import Link
from agentqdc.nodes.expiry import Expired, Expiry
from agentqdc.nodes.node import Node, parts_of
from agentqdc.nodes.qubit import WITHDRAWAL_TAG, PairRequest, Withdrawal, Withdrawn
from agentqdc.runtime.tasks import Cancelled, Task
from agentqdc.units import picoseconds

_NUMBERS_IN_PLAY = 3
"""More than the two ends can agree on while an expiry and its answer travel."""


class Withdrawals:
    """Decides for both ends whether a call that was cancelled, or whose time is up, gets its pair."""

    def __init__(self, agent: Node) -> None:
        self._agent, self._tasks, self._mail = agent, parts_of(agent).tasks, parts_of(agent).mail
        self._serving: dict[tuple[str, int], tuple[Task[Any], int | None]] = {}
        """By tag and number, for each request not yet answered: the task that serves it, and when attempts began."""
        self._withdrawn: dict[str, dict[int, Withdrawn]] = {}
        self._decided_at: dict[str, int] = {}
        """By tag: when both ends were last sent a pair or a failure."""
        self._void_below: dict[str, int] = {}

    async def unless_withdrawn(
        self, request: PairRequest, first_end: str, serve: Callable[[PairRequest], Awaitable[None]], since: int | None
    ) -> None:
        """Serve a request. ``since`` is the start of its attempts, unless they must wait for something."""
        if request.number < self._void_below.get(request.tag, 0):
            return
        if earlier := self._withdrawn.pop(request.tag, None):
            if later := {number: word for number, word in earlier.items() if number > request.number}:
                self._withdrawn[request.tag] = later
            if request.number in earlier:
                # The first end may have passed over the first word, which came before it had agreed on this number.
                self._agent.send(first_end, earlier[request.number], tag=request.tag, reliable=True)
                return
        self.attempting(request, since)
        try:
            await serve(request)
        except Cancelled:
            pass
        finally:
            self._serving.pop((request.tag, request.number), None)

    def attempting(self, request: PairRequest, since: int | None) -> None:
        self._serving[request.tag, request.number] = self._tasks.running(), since

    def settle(self, request: PairRequest) -> None:
        """Both ends are being sent a pair or a failure."""
        self._serving.pop((request.tag, request.number), None)
        self._decided_at[request.tag] = self._tasks.time

    async def hear(self, link_of: Callable[[str, str], Link]) -> None:
        """Answer the QPUs' withdrawals and expiries. ``link_of`` gives the link between two of them."""
        while True:
            message: Withdrawal | Expiry
            end, message = await self._agent.receive_any(tag=WITHDRAWAL_TAG)
            link = link_of(end, message.peer)
            word = (
                self._expire(link, end, message) if isinstance(message, Expiry) else self._withdraw(link, end, message)
            )
            for each in link.ends if word else ():
                self._agent.send(each, word, tag=message.tag, reliable=True)

    def _withdraw(self, link: Link, end: str, withdrawal: Withdrawal) -> Withdrawn:
        """Stop work on a request whose call was cancelled. Both ends hear of it, after any halves already sent."""
        key, until = (withdrawal.tag, withdrawal.number), self._tasks.time + picoseconds(link.spec.latency) // 2
        if key in self._serving:
            return Withdrawn(withdrawal.number, end, withdrawal.place, until, self._stop(link, key))
        word = Withdrawn(withdrawal.number, end, withdrawal.place, until)
        self._withdrawn.setdefault(withdrawal.tag, {})[withdrawal.number] = word
        return word

    def _expire(self, link: Link, end: str, expiry: Expiry) -> Expired | None:
        """Fail a call at both ends, unless a pair or a failure has crossed the expiry on the way."""
        tag, now, delay = expiry.tag, self._tasks.time, self._mail.route(end)[1].delay
        if self._decided_at.get(tag, -math.inf) > now - 2 * delay:
            return None
        self._decided_at[tag] = now
        resume = self._void_below[tag] = max(expiry.number, self._void_below.get(tag, 0)) + _NUMBERS_IN_PLAY
        return Expired(
            resume, end, now + delay, sum(self._stop(link, key) for key in list(self._serving) if key[0] == tag)
        )

    def _stop(self, link: Link, key: tuple[str, int]) -> int:
        """Return the picoseconds that the QPUs have spent on heralded attempts in vain."""
        task, since = self._serving.pop(key)
        task.cancel()
        spent = max(self._tasks.time - since, 0) if link.spec.heralded and since is not None else 0
        return link.spec.schedule.attempting_within(spent) if spent and link.spec.pause else spent
