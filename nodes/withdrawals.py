"""The requests that a link's agent is serving, and those that QPUs take back."""

from collections.abc import Awaitable, Callable
from typing import Any

from agentqdc.hardware.network import Link
from agentqdc.nodes.node import Node, parts_of
from agentqdc.nodes.qubit import WITHDRAWAL_TAG, PairRequest, Withdrawal, Withdrawn
from agentqdc.runtime.tasks import Cancelled, Task
from agentqdc.units import picoseconds


class Withdrawals:
    """Decides for both ends whether a cancelled call gets its pair."""

    def __init__(self, agent: Node) -> None:
        self._agent, self._tasks = agent, parts_of(agent).tasks
        self._serving: dict[tuple[str, int], tuple[Task[Any], int | None]] = {}
        """By tag and number, for each request not yet answered: the task that serves it, and when attempts began."""
        self._withdrawn: dict[str, dict[int, Withdrawn]] = {}

    async def unless_withdrawn(
        self, request: PairRequest, first_end: str, serve: Callable[[PairRequest], Awaitable[None]], since: int | None
    ) -> None:
        """Serve a request. ``since`` is the start of its attempts, unless they must wait for something."""
        if earlier := self._withdrawn.pop(request.tag, None):
            if later := {number: word for number, word in earlier.items() if number > request.number}:
                self._withdrawn[request.tag] = later
            if request.number in earlier:
                # The first end may have passed over the first word, which came before it had agreed on this number.
                self._agent.send(first_end, earlier[request.number], tag=request.tag)
                return
        self.attempting(request, since)
        try:
            await serve(request)
        except Cancelled:
            pass
        finally:
            self.answered(request)

    def attempting(self, request: PairRequest, since: int | None) -> None:
        self._serving[request.tag, request.number] = self._tasks.running(), since

    def answered(self, request: PairRequest) -> None:
        self._serving.pop((request.tag, request.number), None)

    async def hear(self, link_of: Callable[[str, str], Link]) -> None:
        """Stop work on a request whose call was cancelled. Both ends hear of it, after any halves already sent."""
        while True:
            withdrawal: Withdrawal
            end, withdrawal = await self._agent.receive_any(tag=WITHDRAWAL_TAG)
            link, now = link_of(end, withdrawal.peer), self._tasks.time
            task, since = self._serving.pop((withdrawal.tag, withdrawal.number), (None, None))
            attempting = max(now - since, 0) if link.spec.heralded and since is not None else 0
            until = now + picoseconds(link.spec.latency) // 2
            word = Withdrawn(withdrawal.number, end, withdrawal.place, until, attempting)
            if task:
                task.cancel()
            else:
                self._withdrawn.setdefault(withdrawal.tag, {})[withdrawal.number] = word
            for each in link.ends:
                self._agent.send(each, word, tag=withdrawal.tag)
