"""Making one link's pairs, whichever agent does it: the attempts, and the word that goes to both ends."""

import math
from collections.abc import Callable

from agentqdc import limits
from agentqdc.errors import InputError, LinkError
from agentqdc.hardware.network import Link
from agentqdc.nodes.node import Node, parts_of
from agentqdc.nodes.qubit import Half, NoPair, PairRequest
from agentqdc.quantum.channel import Channel
from agentqdc.units import picoseconds

_MOST_ATTEMPTS = 10**100
_STORIES = {
    "single-click": ("sees exactly one click", "sees no single click"),
    "barrett-kok": ("sees one click in each round", "misses the click of a round"),
    "two-photon": ("sees two clicks in coincidence", "sees no coincidence"),
}
_SOURCE_STORY = ("gets both photons through", "loses a photon")


class Attempts:
    """An agent's work on a link."""

    def __init__(self, agent: Node, link: Link) -> None:
        self.link = link
        self._agent, self._parts = agent, parts_of(agent)
        self._tasks = self._parts.tasks
        self._period: int | None = None

    @property
    def period(self) -> int:
        if self._period is None:  # worked out at the first request, as a link that is never used may be dead
            if not self.link.spec.rate:
                raise LinkError("This link can never make a pair: link.rate is 0.")
            self._period = picoseconds(self.link.spec.attempt_time)
        return self._period

    async def make(
        self, request: PairRequest, start: int, chance: float, draw: Callable[[float], float]
    ) -> tuple[int, bool]:
        """Make attempts, of which the n-th ends n periods after ``start``. Return how many, and if one succeeded."""
        spec, tasks = self.link.spec, self._tasks
        if not chance and not spec.max_attempts:
            raise LinkError(
                "This link can never make a pair: an attempt succeeds with probability 0. "
                "See link.efficiency, link.transduction, link.attenuation and link.theta."
            )
        period, limit = self.period, spec.max_attempts or math.inf
        if spec.play_attempts:
            attempts, succeeded = 0, False
            while not succeeded and attempts < limit:
                attempts += 1
                await tasks.sleep_until(max(tasks.time, start + attempts * period))
                succeeded = chance == 1 or self._agent.rng.random() < chance
                self._agent.log(f"{_STORIES.get(spec.kind, _SOURCE_STORY)[not succeeded]} in attempt {attempts}")
                if not succeeded and attempts < limit:
                    self._tell_both(request, NoPair(request.number, attempts))
            return attempts, succeeded
        needed = draw(chance)
        attempts = int(min(needed, limit, _MOST_ATTEMPTS))
        if attempts * spec.attempt_time > limits.PAIR_SECONDS or attempts == _MOST_ATTEMPTS:
            raise LinkError(
                f"An attempt succeeds with probability {chance:.3g}, so this pair would take longer than the clock "
                "can count. Shorten link.length, or raise link.rate or link.efficiency."
            )
        await tasks.sleep_until(max(tasks.time, start + attempts * period))
        return attempts, needed <= limit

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
            journal.record("emit", text, wires=wires, ends=link.ends)
        attempting = self._attempting(attempts)
        for end, wire in zip(link.ends, wires, strict=True):
            half = Half(request.number, wire, emitted + parts.mail.route(end)[1].delay, attempts, attempting)
            self._agent.send(end, half, tag=request.tag)

    def give_up(self, request: PairRequest, attempts: int) -> None:
        self._tell_both(request, NoPair(request.number, attempts, True, self._attempting(attempts)))

    def _tell_both(self, request: PairRequest, report: NoPair) -> None:
        for end in self.link.ends:
            self._agent.send(end, report, tag=request.tag, reliable=True)

    def _attempting(self, attempts: int) -> int:
        return attempts * self.period if self.link.spec.heralded else 0
