"""Distillation: spending pairs to check another. Both QPUs make the same call, and get their half of Phi+.

``pairs`` makes the input pairs, and may itself distil. A failed check starts again; with ``retry=False`` the runs
that pass are post-selected instead, which is exact in one run.
"""

import functools
import math
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any

from agentqdc import limits
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.all_or_nothing import all_or_nothing
from agentqdc.protocols.checks import hear_verdict, judge, until_passed
from agentqdc.protocols.entanglement import PairMaker, check_peer, entangle, link_to, make_room, within_reach
from agentqdc.protocols.teleportation import measure_x
from agentqdc.quantum.bits import Bit
from agentqdc.units import count


@dataclass(frozen=True)
class _Side:
    """One QPU's part in a distillation. Of the two, the one whose name sorts first judges the checks."""

    qpu: QPU
    peer: str
    pairs: PairMaker
    retry: bool
    channel: str

    def __post_init__(self) -> None:
        check_peer(self.qpu, self.peer)

    @property
    def leads(self) -> bool:
        return self.qpu.name < self.peer

    def pair(self, place: str) -> Coroutine[Any, Any, Qubit]:
        return self.pairs(self.qpu, self.peer, tag=f"{self.channel}/{place}")

    async def keep_if(
        self, kept: Qubit, *bits: Bit, rule: Callable[[Bit, Bit], Bit] = lambda a, b: ~(a ^ b), place: str = ""
    ) -> Qubit | None:
        """Keep the pair if each of our bits and the peer's obey the rule, by default that they are equal."""
        qpu, channel = self.qpu, f"{self.channel}/{place} between {' and '.join(sorted((self.qpu.name, self.peer)))}"
        if self.leads:
            theirs = await qpu.receive(self.peer, tag=channel, what=f"the outcomes of {self.peer}")
            passes = functools.reduce(Bit.__and__, map(rule, bits, theirs))
            passed = await judge(qpu, passes, [self.peer], retry=self.retry, channel=channel)
        else:
            qpu.send(self.peer, bits, tag=channel, reliable=True)
            passed = await hear_verdict(qpu, self.peer, channel)
        if passed:
            return kept
        qpu.discard(kept)
        return None


@all_or_nothing
async def bbpssw(qpu: QPU, peer: str, *, pairs: PairMaker = entangle, retry: bool = True, tag: str = "") -> Qubit:
    """Compare the Z parities of two pairs (Bennett et al., 1996), with no twirl."""
    side = _Side(qpu, peer, pairs, retry, f"bbpssw:{tag}")

    async def attempt() -> Qubit | None:
        kept = await make_room(qpu, await side.pair("kept"))
        spent = await within_reach(qpu, await side.pair("spent"))
        await qpu.cx(kept, spent)
        return await side.keep_if(kept, await qpu.measure(spent, defer=True))

    return await until_passed(qpu, attempt, "BBPSSW")


@all_or_nothing
async def dejmps(
    qpu: QPU,
    peer: str,
    *,
    rounds: int = 1,
    restart_all: bool = False,
    pairs: PairMaker = entangle,
    retry: bool = True,
    tag: str = "",
) -> Qubit:
    """Nested rounds of the protocol of Deutsch et al. (1996): 2^rounds pairs, of which rounds + 1 are held at a time.

    A failure costs the two pairs that it compared, or with ``restart_all`` every pair so far.
    """
    side = _Side(qpu, peer, pairs, retry, f"dejmps:{tag}")
    rounds = count("rounds", rounds, most=limits.DISTILLATION_ROUNDS)

    async def input_pair(place: str) -> Qubit | None:
        if len(place) == rounds:
            return await side.pair(place)
        return await (attempt(place) if restart_all else until_passed(qpu, lambda: attempt(place), "DEJMPS"))

    async def attempt(place: str = "") -> Qubit | None:
        if not (kept := await input_pair(place + "0")):
            return None
        kept = await make_room(qpu, kept)
        if not (spent := await input_pair(place + "1")):
            qpu.discard(kept)
            return None
        spent = await within_reach(qpu, spent)
        for half in (kept, spent):
            await qpu.rx(math.pi / 2 if side.leads else -math.pi / 2, half)
        await qpu.cx(kept, spent)
        return await side.keep_if(kept, await qpu.measure(spent, defer=True), place=place)

    return await until_passed(qpu, attempt, "DEJMPS")


@all_or_nothing
async def epl(qpu: QPU, peer: str, *, retry: bool = True, tag: str = "") -> Qubit:
    """Remove the |11> part that photon loss leaves in single-click pairs (Campbell and Benjamin, 2008).

    The first pair waits in data qubits, and is the one returned.
    """
    side = _Side(qpu, peer, functools.partial(entangle, raw=True), retry, f"epl:{tag}")
    link = link_to(qpu, peer)

    async def attempt() -> Qubit | None:
        kept = await qpu.store(await side.pair("kept"))
        spent = await side.pair("spent")
        await qpu.cx(kept, spent)
        return await side.keep_if(kept, await qpu.measure(spent, defer=True), rule=Bit.__and__)

    half = await until_passed(qpu, attempt, "EPL")
    if link.spec.heralded and qpu.name == link.ends[1]:
        await qpu.x(half)
    return half


@all_or_nothing
async def single_selection(
    qpu: QPU, peer: str, *, pairs: PairMaker = entangle, retry: bool = True, tag: str = ""
) -> Qubit:
    """Check one pair for phase errors with a second (Nickerson, Li and Benjamin, 2013)."""
    side = _Side(qpu, peer, pairs, retry, f"single selection:{tag}")

    async def attempt() -> Qubit | None:
        kept = await make_room(qpu, await side.pair("kept"))
        spent = await within_reach(qpu, await side.pair("spent"))
        await qpu.h(kept)
        await qpu.cz(kept, spent)
        return await side.keep_if(kept, await measure_x(qpu, spent))

    return await until_passed(qpu, attempt, "Single selection")


@all_or_nothing
async def double_selection(
    qpu: QPU, peer: str, *, pairs: PairMaker = entangle, retry: bool = True, tag: str = ""
) -> Qubit:
    """Check one pair for bit flips with a second, and the second with a third (Fujii and Yamamoto, 2009)."""
    side = _Side(qpu, peer, pairs, retry, f"double selection:{tag}")

    async def attempt() -> Qubit | None:
        kept = await make_room(qpu, await side.pair("kept"))
        second = await within_reach(qpu, await side.pair("second"))
        await qpu.cz(second, kept)
        second = await make_room(qpu, second)
        third = await within_reach(qpu, await side.pair("third"))
        await qpu.cz(third, second)
        outcome = await measure_x(qpu, third)
        return await side.keep_if(kept, outcome, await measure_x(qpu, await within_reach(qpu, second)))

    return await until_passed(qpu, attempt, "Double selection")
