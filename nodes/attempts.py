"""Making one link's pairs, whichever agent does it: the attempts, and the word that goes to both ends."""

import math
from collections.abc import Callable
from typing import Any

from agentqdc import limits
from agentqdc.errors import InputError, LinkError
from agentqdc.hardware.link_states import Herald, heralds
from agentqdc.hardware.network import Link
from agentqdc.hardware.schedule import Schedule
from agentqdc.nodes.exposure import ATTEMPTS_TAG, AttemptsBegun, AttemptsEnded
from agentqdc.nodes.node import Node, parts_of
from agentqdc.nodes.qubit import Half, NoPair, PairRequest
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.heralding import DARK_COUNT, PHOTON, TWO_PHOTONS
from agentqdc.runtime.tasks import Cancelled
from agentqdc.units import PICOSECONDS, format_time

_MOST_ATTEMPTS = 10**100
_STORIES = {
    "single-click": ("sees exactly one click", "sees no single click"),
    "barrett-kok": ("sees one click in each round", "misses the click of a round"),
    "two-photon": ("sees two clicks in coincidence", "sees no coincidence"),
}
_SOURCE_STORY = ("gets both photons through", "loses a photon")
_FALSE_STORIES = {DARK_COUNT: "is misled by a dark count", TWO_PHOTONS: "takes two photons for one"}


class Attempts:
    """An agent's work on a link."""

    def __init__(self, agent: Node, link: Link) -> None:
        self.link = link
        self._agent, self._parts = agent, parts_of(agent)
        self._tasks = self._parts.tasks
        self.herald: Herald | None = None
        """What is behind the herald that is about to go out, if played attempts have settled that."""
        self._schedule: Schedule | None = None
        self._suffering = [end for end in link.ends if agent.network.qpus[end].feels_attempts]

    @property
    def period(self) -> int:
        return self.schedule.period

    @property
    def schedule(self) -> Schedule:
        if self._schedule is None:  # worked out at the first request, as a link that is never used may be dead
            if not self.link.spec.rate:
                raise LinkError("This link can never make a pair: link.rate is 0.")
            self.link.spec.check_pairs()
            self._schedule = self.link.spec.schedule
        return self._schedule

    async def make(
        self, request: PairRequest, start: int, chance: float, draw: Callable[[float], float]
    ) -> tuple[int, bool]:
        """Make attempts, by a schedule that begins at ``start``. Return how many, and if one succeeded."""
        spec, tasks = self.link.spec, self._tasks
        if not chance and not spec.max_attempts:
            raise LinkError(
                "This link can never make a pair: an attempt succeeds with probability 0. "
                "See link.efficiency, link.transduction, link.attenuation and link.theta."
            )
        schedule, limit = self.schedule, spec.max_attempts or math.inf
        for end in self._suffering:
            begun = AttemptsBegun(request.tag, start + self._parts.mail.route(end)[1].delay, *schedule)
            self._agent.send(end, begun, tag=ATTEMPTS_TAG, reliable=True)
        try:
            if spec.play_attempts:
                return await self._play(request, start, chance, limit)
            needed = draw(chance)
            attempts = int(min(needed, limit, _MOST_ATTEMPTS))
            if schedule.end_of(attempts) > limits.PAIR_SECONDS * PICOSECONDS or attempts == _MOST_ATTEMPTS:
                raise LinkError(
                    f"An attempt succeeds with probability {chance:.3g}, so this pair would take longer than the clock "
                    "can count. Shorten link.length, or raise link.rate or link.efficiency."
                )
            await tasks.sleep_until(max(tasks.time, start + schedule.end_of(attempts)))
        except Cancelled:
            if not tasks.closed:
                self._end_run(request, schedule.attempts_within(tasks.time - start))
            raise
        return attempts, needed <= limit

    async def _play(self, request: PairRequest, start: int, chance: float, limit: float) -> tuple[int, bool]:
        spec, tasks, schedule = self.link.spec, self._tasks, self.schedule
        attempts, succeeded = 0, False
        while not succeeded and attempts < limit:
            if attempts and schedule.pause and schedule.burst and not attempts % schedule.burst:
                self._agent.log(f"pauses for {format_time(spec.pause)}")
            attempts += 1
            await tasks.sleep_until(max(tasks.time, start + schedule.end_of(attempts)))
            succeeded = chance == 1 or self._agent.rng.random() < chance
            story = _STORIES.get(spec.kind, _SOURCE_STORY)[not succeeded]
            if succeeded and spec.heralds_falsely:
                possible = heralds(spec)
                self.herald = possible[self._agent.rng.choice(len(possible), p=[each.share for each in possible])]
                story = _FALSE_STORIES.get(self.herald.cause, story)
            self._agent.log(f"{story} in attempt {attempts}")
            if not succeeded and attempts < limit:
                self._tell_both(request, NoPair(request.number, attempts))
        return attempts, succeeded

    def _end_run(self, request: PairRequest, attempts: int) -> None:
        for end in self._suffering:
            self._agent.send(end, AttemptsEnded(request.tag, attempts), tag=ATTEMPTS_TAG, reliable=True)

    def draw(self, chance: float) -> float:
        """The geometric distribution, by inversion: NumPy's own stops at 2^63. Certain success draws nothing."""
        if chance in (0, 1):
            return 1 if chance else math.inf
        failures = self._agent.rng.standard_exponential() / -math.log1p(-chance)
        return math.floor(failures) + 1 if failures < math.inf else math.inf

    def emit(self, request: PairRequest, preparation: Channel, attempts: int, emitted: int) -> None:
        if preparation.tensor.ndim != 2:
            raise InputError(f"A pair is a state of two qubits, not of {preparation.tensor.ndim}.")
        link, parts, recorder = self.link, self._parts, self._parts.outcomes.recorder
        wires = recorder.new_qubit(), recorder.new_qubit()
        recorder.record(preparation, (), wires)
        parts.pairs_made += 1
        if (journal := self._tasks.journal).on:
            text = f"{'heralds' if link.spec.heralded else 'emits'} a pair for {' and '.join(link.ends)}"
            text += f" in attempt {attempts:,}" if attempts > 1 else ""
            remark, details = self._falsehood() if link.spec.heralds_falsely else ("", {})
            journal.record("emit", text + remark, wires=wires, ends=link.ends, **details)
        self.herald = None
        self._end_run(request, attempts)
        attempting = self._attempting(attempts)
        for end, wire in zip(link.ends, wires, strict=True):
            half = Half(request.number, wire, emitted + parts.mail.route(end)[1].delay, attempts, attempting)
            self._agent.send(end, half, tag=request.tag)

    def _falsehood(self) -> tuple[str, dict[str, Any]]:
        """What an observer knows of a herald's truth, in words and as an event's details."""
        if self.herald is None:
            chance = sum(each.share for each in heralds(self.link.spec) if each.cause != PHOTON)
            return f", falsely with probability {chance:.3g}", {"false_herald": chance}
        is_false = self.herald.cause != PHOTON
        remark = f", falsely: it {_FALSE_STORIES[self.herald.cause]}" if is_false else ""
        return remark, {"false_herald": float(is_false), "cause": self.herald.cause}

    def give_up(self, request: PairRequest, attempts: int) -> None:
        self._end_run(request, attempts)
        self._tell_both(request, NoPair(request.number, attempts, True, self._attempting(attempts)))

    def _tell_both(self, request: PairRequest, report: NoPair) -> None:
        for end in self.link.ends:
            self._agent.send(end, report, tag=request.tag, reliable=True)

    def _attempting(self, attempts: int) -> int:
        return attempts * self.period if self.link.spec.heralded else 0
