"""The agent that makes a link's pairs."""

import functools
import math
from collections.abc import Awaitable, Callable

import qutip

from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.hardware.link_states import configured_state
from agentqdc.hardware.network import Link
from agentqdc.nodes.attempts import Attempts
from agentqdc.nodes.fibre import Fibre
from agentqdc.nodes.flying_qubit import FlyingQubit
from agentqdc.nodes.node import Node, Surroundings
from agentqdc.nodes.qubit import REQUEST_TAG, PairRequest
from agentqdc.nodes.withdrawals import Withdrawals
from agentqdc.quantum import channels
from agentqdc.quantum.channel import Channel
from agentqdc.runtime.tasks import Semaphore, suspend
from agentqdc.units import picoseconds, quantity


class Source(Node):
    """Sits midway between two QPUs, and on request emits pairs until both photons of one arrive.

    For a link of your own, override :meth:`pair_state`, :meth:`success_probability`, or all of :meth:`serve`.
    """

    def __init__(self, surroundings: Surroundings, link: Link) -> None:
        super().__init__(surroundings, link.name)
        link.spec.check()
        self.link = link
        self._fibre = Fibre(self, link, None if type(self).intercept is Source.intercept else self.intercept)
        self._attempts, self._withdrawals = Attempts(self, link), Withdrawals(self)
        self._round_trip = picoseconds(link.spec.round_trip)
        self._chance = link.spec.success_probability
        self._state = self._state_for(link.spec)
        self._preparation = usual_preparation(self._state_for, link.spec)

    async def run(self) -> None:
        channels_free = Semaphore(self._tasks, "a free channel", self.link.spec.channels)

        async def serve_in_turn(request: PairRequest) -> None:
            # The QPUs expect the replies under one tag in order.
            async with self.lock(request.tag), channels_free:
                await self._serve_unless_withdrawn(request)

        self.spawn(self._withdrawals.hear(lambda *_: self.link), daemon=True)
        while True:
            request: PairRequest = await self.receive(tag=REQUEST_TAG)
            if self.link.spec.channels == 1:
                await self._serve_unless_withdrawn(request)
            else:
                self.spawn(serve_in_turn(request))

    def _serve_unless_withdrawn(self, request: PairRequest) -> Awaitable[None]:
        return self._withdrawals.unless_withdrawn(request, self.link.ends[0], self.serve, self._tasks.time)

    async def intercept(self, qubit: FlyingQubit) -> None:
        """Act on each qubit that ``send_qubit`` has sent, as it passes midway."""

    def success_probability(self) -> float:
        """The probability that an attempt succeeds. It is asked for once per request."""
        return self._chance

    def pair_state(self) -> qutip.Qobj:
        """The state of the pair that is being made now, with the link's first end on the left."""
        return self._state

    async def serve(self, request: PairRequest) -> None:
        """Take the time that a pair takes, and end with :meth:`deliver` or :meth:`give_up`."""
        # The request's way here and the pair's way back are part of the first attempt.
        await self._attempt(request, self._tasks.time - self._round_trip)

    def deliver(self, request: PairRequest, state: qutip.Qobj, *, attempts: int = 1) -> None:
        """Send the halves of a two-qubit state to the two QPUs."""
        self._emit(request, state, attempts, self._tasks.time)

    def give_up(self, request: PairRequest, *, attempts: int = 1) -> None:
        """Make ``entangle`` raise ``LinkError`` at both QPUs."""
        self._withdrawals.settle(request)
        self._attempts.give_up(request, attempts)

    async def _attempt(self, request: PairRequest, start: int) -> None:
        attempts, succeeded = await self._attempts.make(request, start, self._checked_chance(), self._draw_attempts)
        while succeeded and await self._wait_out_cut():
            start = self._tasks.time
            attempts, succeeded = await self._attempts.make(request, start, self._checked_chance(), self._draw_attempts)
        if succeeded:
            self.deliver(request, self.pair_state(), attempts=attempts)
        else:
            self.give_up(request, attempts=attempts)

    async def _wait_out_cut(self) -> bool:
        """Return whether a cut takes the photons that leave now. The attempts begin again when it has ended."""
        if (outages := self._kernel.outages) is None:
            return False
        now, flight = self._tasks.time, self._mail.route(self.link.ends[0])[1].delay
        clear = outages.clear_from(*self.link.ends, now, flight)
        if clear > now:
            await (suspend() if clear == math.inf else self._tasks.sleep_until(int(clear)))
        return clear > now

    def _checked_chance(self) -> float:
        chance = self.success_probability()
        return chance if chance is self._chance else quantity(chance, "probability")

    def _draw_attempts(self, chance: float) -> float:
        return self._attempts.draw(chance)

    def _emit(self, request: PairRequest, state: qutip.Qobj, attempts: int, emitted: int) -> None:
        preparation = self._preparation if state is self._state else channels.preparation(state)
        self._withdrawals.settle(request)
        self._attempts.emit(request, preparation, attempts, emitted)

    @staticmethod
    def _state_for(spec: LinkSpec) -> qutip.Qobj:
        return configured_state(spec)


class FreeRunningSource(Source):
    """Emits at every multiple of 1/rate, asked or not. A request takes the next pair whose photons both arrive.

    With ``link.buffered`` it takes the newest that has arrived already, unless that is older than ``link.cutoff``.
    """

    _settled = 0
    """The last emission whose fate is known. Those after it have not been looked at, so cost nothing."""

    async def serve(self, request: PairRequest) -> None:
        spec, period = self.link.spec, self._attempts.period
        newest = self._tasks.time // period
        if spec.buffered and newest > self._settled:
            unseen, self._settled = newest - self._settled, newest
            back = self._draw_attempts(self._checked_chance())
            if back <= unseen:
                emitted = (newest + 1 - int(back)) * period
                if spec.cutoff is None or self._tasks.time - emitted <= picoseconds(spec.cutoff):
                    self._emit(request, self.pair_state(), 1, emitted)
                    return
        try:
            await self._attempt(request, newest * period)
        finally:
            self._settled = self._tasks.time // period


@functools.lru_cache(maxsize=256)
def usual_preparation(state_for: Callable[[LinkSpec], qutip.Qobj], spec: LinkSpec) -> Channel:
    """Links that are alike share one channel, by whose identity the engines recognise repeated work."""
    return channels.preparation(state_for(spec))
