"""GHZ states between NV nodes, after Villaseñor (2018), chapters 4 and 5.

Every member runs the same call and gets its qubit. A failed check restarts the protocol, pairs included.
"""

from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.entanglement import entangle
from agentqdc.protocols.teleportation import measure_x
from agentqdc.quantum.bits import Bit
from agentqdc.studies.surface_code.thesis_nv import ThesisNV
from agentqdc.units import format_time

T = TypeVar("T")
Pairs = Callable[..., Coroutine[Any, Any, Qubit]]
"""``await pairs(node, peer, tag="")`` at both ends leaves Phi+ in their nuclear spins."""


@dataclass(frozen=True, order=True)
class LinkDone:
    """When a link had made its pair, and the seconds that it spent on attempts."""

    at: float
    attempting: float

    def __str__(self) -> str:
        return f"DONE after {format_time(self.attempting)} of attempts"


async def decide(
    node: QPU, members: Sequence[str], report: Any, rule: Callable[..., Coroutine[Any, Any, T]], tag: str = ""
) -> T:
    """Each member reports to the first, which tells all what ``rule`` makes of the reports. So all wait for all."""
    first, *others = members
    if node.name != first:
        node.send(first, report, tag=f"report:{tag}", reliable=True)
        answer: T = await node.receive(first, tag=f"decision:{tag}", what=f"the decision of {first}")
        return answer
    answer = await rule(report, *[await node.receive(other, tag=f"report:{tag}") for other in others])
    for other in others:
        node.send(other, answer, tag=f"decision:{tag}", reliable=True)
    return answer


async def wait_for_all(node: QPU, members: Sequence[str]) -> None:
    async def nothing(*reports: None) -> None:
        pass

    await decide(node, members, None, nothing)


async def _read_probe(node: QPU, qubit: Qubit) -> Bit:
    """In a selection, the author gives an X readout the noise of two one-qubit gates."""
    await node.gate("id", qubit)
    return await measure_x(node, qubit)


async def barrett_kok(node: ThesisNV, peer: str, *, tag: str = "") -> Qubit:
    """A pair from a Barrett-Kok link, moved to the nuclear spins."""
    return await node.store(await entangle(node, peer, tag=tag))


async def _all_agree(node: QPU, peer: str, outcomes: list[Bit], tag: str) -> bool:
    async def rule(ours: list[Bit], theirs: list[Bit]) -> bool:
        differ = Bit(0)
        for one, other in zip(ours, theirs, strict=True):
            differ |= one ^ other
        return not await differ

    return await decide(node, sorted([node.name, peer]), outcomes, rule, f"selection:{tag}")


async def _select_once(node: ThesisNV, peer: str, kept: Qubit, probe: Qubit, tag: str) -> bool:
    await node.fetch(probe)
    await node.h(kept)
    await node.cz(kept, probe)
    return await _all_agree(node, peer, [await _read_probe(node, probe)], tag)


async def single_selection(node: ThesisNV, peer: str, *, pairs: Pairs, tag: str = "") -> Qubit:
    """Check one pair with a second, which is made while the first waits."""
    while True:
        kept = await pairs(node, peer, tag=tag)
        if await _select_once(node, peer, kept, await pairs(node, peer, tag=tag), tag):
            return kept
        node.discard(kept)


async def double_selection(node: ThesisNV, peer: str, *, pairs: Pairs, tag: str = "") -> Qubit:
    """Check one pair with a second, and that with a third."""
    while True:
        kept, probe = [await pairs(node, peer, tag=tag) for _ in range(2)]
        node.end_wait(kept)  # each further pair is a wait of its own, which matters to a decay in t^2
        last = await pairs(node, peer, tag=tag)
        await node.fetch(probe)
        await node.cz(probe, kept)
        await node.fetch(last)
        await node.cz(last, probe)
        outcomes = [await _read_probe(node, last)]
        await node.fetch(probe)
        outcomes.append(await _read_probe(node, probe))
        if await _all_agree(node, peer, outcomes, tag):
            return kept
        node.discard(kept)


async def bell(node: ThesisNV, members: Sequence[str], pairs: Pairs) -> Qubit:
    """Two pairs at once between two nodes, then single selection."""
    peer = members[node.name == members[0]]
    while True:
        kept, probe = await node.gather(pairs(node, peer, tag="kept"), pairs(node, peer, tag="probe"))
        if await _select_once(node, peer, kept, probe, "bell"):
            assert isinstance(kept, Qubit)
            return kept
        node.discard(kept)


async def _fetched(node: ThesisNV, peer: str, pairs: Pairs) -> Qubit:
    half = await pairs(node, peer)
    await node.fetch(half)
    return half


async def _fuse(node: QPU, kept: Qubit, spent: Qubit) -> Bit:
    await node.cx(kept, spent)
    return await node.measure(spent, defer=True)


async def _four_from_pairs(
    node: ThesisNV, members: Sequence[str], pairs: Pairs, *, parallel: bool, checked: bool
) -> Qubit:
    """A and B, and C and D, share the pairs that are kept. Those of B and D, and of A and C, join them."""
    place = members.index(node.name)
    beside, across = members[place ^ 1], members[place ^ 2]
    joins = checked or place % 2 == 1

    async def slower_link(*reports: LinkDone) -> LinkDone:
        return max(reports)

    async def verdict(a: Bit, b: Bit, c: Bit, d: Bit) -> Bit | None:
        return None if checked and await (a ^ b ^ c ^ d) else b ^ d

    while True:
        if parallel:
            kept, spent = await node.gather(_fetched(node, beside, pairs), _fetched(node, across, pairs))
            await wait_for_all(node, members)
        else:
            kept = await pairs(node, beside)
            before = node.time_attempting
            spent = await _fetched(node, across, pairs) if joins else None
            report = LinkDone(node.now if joins else 0.0, node.time_attempting - before)
            # The thesis charges every waiting qubit for the attempts of the link that ends last.
            node.count_attempts(kept, (await decide(node, members, report, slower_link)).attempting)
        flip = await decide(node, members, await _fuse(node, kept, spent) if joins else None, verdict)
        if flip is not None:
            if place >= 2:
                await node.x(kept, when=flip)
            assert isinstance(kept, Qubit)
            return kept
        node.discard(kept)


async def four_pairs(node: ThesisNV, members: Sequence[str], pairs: Pairs) -> Qubit:
    """Four nodes with one NV each make two pairs and then two more. The fourth pair checks the others."""
    return await _four_from_pairs(node, members, pairs, parallel=False, checked=True)


async def three_pairs(node: ThesisNV, members: Sequence[str], pairs: Pairs) -> Qubit:
    """The same without the fourth pair, and so without a check."""
    return await _four_from_pairs(node, members, pairs, parallel=False, checked=False)


async def parallel_pairs(node: ThesisNV, members: Sequence[str], pairs: Pairs) -> Qubit:
    """Four nodes with two NVs each make all four pairs at once."""
    return await _four_from_pairs(node, members, pairs, parallel=True, checked=True)


async def triangle(node: ThesisNV, members: Sequence[str], pairs: Pairs) -> Qubit:
    """Three nodes make three pairs at once, of which one checks the others."""
    place = members.index(node.name)
    peers = [member for member in members if member != node.name]
    if place == 2:
        peers.reverse()  # C keeps its half of BC

    async def verdict(a: Bit, b: Bit, c: Bit) -> Bit | None:
        return None if await (a ^ b ^ c) else b

    while True:
        kept, spent = await node.gather(*[_fetched(node, peer, pairs) for peer in peers])
        await wait_for_all(node, members)
        flip = await decide(node, members, await _fuse(node, kept, spent), verdict)
        if flip is not None:
            if place == 2:
                await node.x(kept, when=flip)
            assert isinstance(kept, Qubit)
            return kept
        node.discard(kept)


async def measure_stabilizer(
    node: ThesisNV, members: Sequence[str], share: Qubit, data: Sequence[Qubit], *, star: bool = False
) -> Bit:
    """Use up a GHZ state to measure the product of Z, or for a ``star`` of X, on all the members' ``data``.

    Every member learns the parity.
    """

    async def parity(*outcomes: Bit) -> Bit:
        total = Bit(0)
        for outcome in outcomes:
            total ^= outcome
        return total

    await node.fetch(share, always_noisy=True)
    for qubit in data:
        await node.gate("cx" if star else "cz", share, qubit)
    return await decide(node, members, await measure_x(node, share), parity)
