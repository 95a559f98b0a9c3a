"""The agent that makes a link's pairs."""

import functools
import math
from collections.abc import Callable
from typing import Any

import qutip

from agentqdc import limits
from agentqdc.errors import InputError, LinkError
from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.hardware.network import Link
from agentqdc.nodes.expiry import Expired, Expiry
from agentqdc.nodes.node import Node, Surroundings
from agentqdc.nodes.qubit import (
    REQUEST_TAG,
    WITHDRAWAL_TAG,
    Half,
    NoPair,
    PairRequest,
    Withdrawal,
    Withdrawn,
)
from agentqdc.quantum import channels
from agentqdc.quantum.channel import Channel
from agentqdc.runtime.tasks import Cancelled, Semaphore, Task
from agentqdc.units import picoseconds, quantity

_MOST_ATTEMPTS = 10**100
_NUMBERS_IN_PLAY = 3
"""More than the two ends can agree on while an expiry and its answer travel."""


class Source(Node):
    """Sits midway between two QPUs, and on request emits pairs until both photons of one arrive.

    For a link of your own, override :meth:`pair_state`, :meth:`success_probability`, or all of :meth:`serve`.
    """

    def __init__(self, surroundings: Surroundings, link: Link) -> None:
        super().__init__(surroundings, link.name)
        link.spec.check()
        self.link = link
        self._recorder = self._outcomes.recorder
        self._ticks_per_attempt: int | None = None
        self._latency = picoseconds(link.spec.latency)
        self._chance = link.spec.success_probability
        self._state = self._state_for(link.spec)
        self._preparation = _usual_preparation(self._state_for, link.spec)
        self._serving: dict[tuple[str, int], tuple[Task[Any], int]] = {}
        """By tag and number, for each request not yet answered: the task that serves it, and since when."""
        self._withdrawn: dict[str, dict[int, Withdrawn]] = {}
        self._decided_at: dict[str, int] = {}
        """By tag: when both ends were last sent a pair or a failure."""
        self._void_below: dict[str, int] = {}

    async def run(self) -> None:
        channels_free = Semaphore(self._tasks, "a free channel", self.link.spec.channels)

        async def serve_in_turn(request: PairRequest) -> None:
            # The QPUs expect the replies under one tag in order.
            async with self.lock(request.tag), channels_free:
                await self._serve_unless_withdrawn(request)

        self.spawn(self._hear_withdrawals(), daemon=True)
        while True:
            request: PairRequest = await self.receive(tag=REQUEST_TAG)
            if self.link.spec.channels == 1:
                await self._serve_unless_withdrawn(request)
            else:
                self.spawn(serve_in_turn(request))

    async def _serve_unless_withdrawn(self, request: PairRequest) -> None:
        if request.number < self._void_below.get(request.tag, 0):
            return
        if earlier := self._withdrawn.pop(request.tag, None):
            if later := {number: word for number, word in earlier.items() if number > request.number}:
                self._withdrawn[request.tag] = later
            if request.number in earlier:
                # The first end may have passed over the first word, which came before it had agreed on this number.
                self.send(self.link.ends[0], earlier[request.number], tag=request.tag, reliable=True)
                return
        self._serving[request.tag, request.number] = self._tasks.running(), self._tasks.time
        try:
            await self.serve(request)
        except Cancelled:
            pass
        finally:
            self._serving.pop((request.tag, request.number), None)

    async def _hear_withdrawals(self) -> None:
        """Stop work on a request whose call was cancelled. Both ends hear of it, after any halves already sent."""
        while True:
            withdrawal: Withdrawal | Expiry
            end, withdrawal = await self.receive_any(tag=WITHDRAWAL_TAG)
            if isinstance(withdrawal, Expiry):
                self._expire(end, withdrawal)
                continue
            task, since = self._serving.pop((withdrawal.tag, withdrawal.number), (None, self._tasks.time))
            attempting = self._tasks.time - since if self.link.spec.heralded else 0
            word = Withdrawn(
                withdrawal.number, end, withdrawal.place, self._tasks.time + self._latency // 2, attempting
            )
            if task:
                task.cancel()
            else:
                self._withdrawn.setdefault(withdrawal.tag, {})[withdrawal.number] = word
            self._tell_both(withdrawal, word)

    def _expire(self, end: str, expiry: Expiry) -> None:
        """Fail a call at both ends, unless a pair or a failure has crossed the expiry on the way."""
        tag, now, delay = expiry.tag, self._tasks.time, self._mail.route(end)[1].delay
        if self._decided_at.get(tag, -math.inf) > now - 2 * delay:
            return
        self._decided_at[tag] = now
        resume = self._void_below[tag] = max(expiry.number, self._void_below.get(tag, 0)) + _NUMBERS_IN_PLAY
        attempting = 0
        for key in [key for key in self._serving if key[0] == tag]:
            task, since = self._serving.pop(key)
            attempting += now - since if self.link.spec.heralded else 0
            task.cancel()
        self._tell_both(expiry, Expired(resume, end, now + delay, attempting))

    def _settle(self, request: PairRequest) -> None:
        self._serving.pop((request.tag, request.number), None)
        self._decided_at[request.tag] = self._tasks.time

    def success_probability(self) -> float:
        """The probability that an attempt succeeds. It is asked for once per request."""
        return self._chance

    def pair_state(self) -> qutip.Qobj:
        """The state of the pair that is being made now, with the link's first end on the left."""
        return self._state

    async def serve(self, request: PairRequest) -> None:
        """Take the time that a pair takes, and end with :meth:`deliver` or :meth:`give_up`."""
        # The request's way here and the pair's way back are part of the first attempt.
        await self._attempt(request, self._tasks.time - self._latency)

    def deliver(self, request: PairRequest, state: qutip.Qobj, *, attempts: int = 1) -> None:
        """Send the halves of a two-qubit state to the two QPUs."""
        self._emit(request, state, attempts, self._tasks.time)

    def give_up(self, request: PairRequest, *, attempts: int = 1) -> None:
        """Make ``entangle`` raise ``LinkError`` at both QPUs."""
        self._settle(request)
        self._tell_both(request, NoPair(request.number, attempts, True, self._attempting(attempts)))

    async def _attempt(self, request: PairRequest, start: int) -> None:
        """Make attempts, of which the n-th ends n periods after ``start``."""
        spec, chance, period = self.link.spec, self._checked_chance(), self._period
        limit = spec.max_attempts or math.inf
        if spec.play_attempts:
            attempts, succeeded = 0, False
            while not succeeded and attempts < limit:
                attempts += 1
                await self._tasks.sleep_until(max(self._tasks.time, start + attempts * period))
                succeeded = chance == 1 or self.rng.random() < chance
                self.log(f"{self._story(succeeded)} in attempt {attempts}")
                if not succeeded and attempts < limit:
                    self._tell_both(request, NoPair(request.number, attempts))
        else:
            needed = self._draw_attempts(chance)
            attempts, succeeded = int(min(needed, limit, _MOST_ATTEMPTS)), needed <= limit
            if attempts * spec.attempt_time > limits.PAIR_SECONDS or attempts == _MOST_ATTEMPTS:
                raise LinkError(
                    f"An attempt succeeds with probability {chance:.3g}, so this pair would take longer than the clock "
                    "can count. Shorten link.length, or raise link.rate or link.efficiency."
                )
            await self._tasks.sleep_until(max(self._tasks.time, start + attempts * period))
        if succeeded:
            self.deliver(request, self.pair_state(), attempts=attempts)
        else:
            self.give_up(request, attempts=attempts)

    def _checked_chance(self) -> float:
        chance = self.success_probability()
        if chance is not self._chance:
            chance = quantity(chance, "probability")
        if not chance and not self.link.spec.max_attempts:
            raise LinkError(
                "This link can never make a pair: an attempt succeeds with probability 0. "
                "See link.efficiency, link.transduction, link.attenuation and link.theta."
            )
        return chance

    def _draw_attempts(self, chance: float) -> float:
        """The geometric distribution, by inversion: NumPy's own stops at 2^63. Certain success draws nothing."""
        if chance in (0, 1):
            return 1 if chance else math.inf
        failures = self.rng.standard_exponential() / -math.log1p(-chance)
        return math.floor(failures) + 1 if failures < math.inf else math.inf

    @property
    def _period(self) -> int:
        if self._ticks_per_attempt is None:  # worked out at the first request, as a link that is never used may be dead
            if not self.link.spec.rate:
                raise LinkError("This link can never make a pair: link.rate is 0.")
            self._ticks_per_attempt = picoseconds(self.link.spec.attempt_time)
        return self._ticks_per_attempt

    def _attempting(self, attempts: int) -> int:
        return attempts * self._period if self.link.spec.heralded else 0

    def _tell_both(self, request: PairRequest | Withdrawal | Expiry, report: NoPair | Withdrawn | Expired) -> None:
        for end in self.link.ends:
            self.send(end, report, tag=request.tag, reliable=True)

    def _emit(self, request: PairRequest, state: qutip.Qobj, attempts: int, emitted: int) -> None:
        preparation = self._preparation if state is self._state else channels.preparation(state)
        if preparation.tensor.ndim != 2:
            raise InputError(f"A pair is a state of two qubits, not of {preparation.tensor.ndim}.")
        wires = self._recorder.new_qubit(), self._recorder.new_qubit()
        self._recorder.record(preparation, (), wires)
        self._parts.pairs_made += 1
        self._settle(request)
        if self._journal.on:
            text = f"{'heralds' if self.link.spec.heralded else 'emits'} a pair for {' and '.join(self.link.ends)}"
            self._journal.record("emit", text + (f" in attempt {attempts:,}" if attempts > 1 else ""), wires=wires)
        attempting = self._attempting(attempts)
        for end, wire in zip(self.link.ends, wires, strict=True):
            half = Half(request.number, wire, emitted + self._mail.route(end)[1].delay, attempts, attempting)
            self.send(end, half, tag=request.tag)

    @staticmethod
    def _state_for(spec: LinkSpec) -> qutip.Qobj:
        return configured_state(spec)

    def _story(self, succeeded: bool) -> str:
        return "gets both photons through" if succeeded else "loses a photon"


class FreeRunningSource(Source):
    """Emits at every multiple of 1/rate, asked or not. A request takes the next pair whose photons both arrive.

    With ``link.buffered`` it takes the newest that has arrived already, unless that is older than ``link.cutoff``.
    """

    _settled = 0
    """The last emission whose fate is known. Those after it have not been looked at, so cost nothing."""

    async def serve(self, request: PairRequest) -> None:
        spec, period = self.link.spec, self._period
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
def configured_state(spec: LinkSpec) -> qutip.Qobj:
    return channels.werner_state(spec.fidelity) if spec.state is None else channels.as_qobj(spec.state)


@functools.lru_cache(maxsize=256)
def _usual_preparation(state_for: Callable[[LinkSpec], qutip.Qobj], spec: LinkSpec) -> Channel:
    """Links that are alike share one channel, by whose identity the engines recognise repeated work."""
    return channels.preparation(state_for(spec))
