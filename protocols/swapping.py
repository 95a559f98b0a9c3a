"""Entanglement swapping (Zukowski et al., 1993) along a chain of repeaters (Briegel et al., 1998)."""

import itertools
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

import networkx as nx

from agentqdc import limits
from agentqdc.errors import InputError, LinkError, ProtocolError, suggest
from agentqdc.hardware.network import Network
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.all_or_nothing import all_or_nothing_among_many
from agentqdc.protocols.entanglement import PairMaker, entangle
from agentqdc.protocols.plans import planned
from agentqdc.protocols.teleportation import Correction, bell_measure, correct
from agentqdc.quantum.bits import Bit
from agentqdc.runtime.tasks import Task

Path = tuple[str, ...]


@dataclass(frozen=True)
class Fate:
    """What a repeater did with its half of a pair."""

    swapped: bool

    def __str__(self) -> str:
        return "SWAPPED" if self.swapped else "EXPIRED"


@dataclass(frozen=True)
class Order:
    """Asks a relay for one more pair under a tag, or with None dismisses it."""

    tag: str | None

    def __str__(self) -> str:
        return "NO MORE PAIRS" if self.tag is None else "ONE MORE PAIR"


def shortest_path(network: Network, first: str, last: str) -> Path:
    """The QPUs from ``first`` to ``last`` by the fewest links. Asked the other way round, it is the same path."""
    for name in (first, last):
        if name not in network.qpus:
            raise InputError(f"The network has no QPU {name!r}. {suggest(name, network.qpus)}")
    try:
        path = tuple(nx.shortest_path(network.graph, *sorted((first, last))))
    except nx.NetworkXNoPath:
        raise InputError(f"No chain of links joins {first} and {last}.") from None
    return path if path[0] == first else path[::-1]


@all_or_nothing_among_many
async def entangle_along(qpu: QPU, path: Sequence[str], *, pairs: PairMaker = entangle, tag: str = "") -> Qubit | None:
    """Share Phi+ between the ends of ``path``. Every QPU on it makes this call; those between the ends get None.

    ``pairs`` makes the pair on each link. All repeaters swap as soon as they can, unless a link has a ``cutoff``.
    """
    path = _checked(qpu, path)
    chain = _Chain(qpu, pairs, f"swap from {path[0]} to {path[-1]}:{tag}")
    if len(path) == 2 or not planned(_has_cutoff, qpu.network, path):
        return await chain.at_once(path)
    with qpu.retrying():
        return await chain.by_halves(path)


@dataclass(frozen=True)
class _Chain:
    """One QPU's part in a chain."""

    qpu: QPU
    pairs: PairMaker
    channel: str

    async def at_once(self, path: Path) -> Qubit | None:
        """Every repeater sends its outcomes to the last QPU, which corrects once."""
        qpu, place = self.qpu, path.index(self.qpu.name)
        if place == 0:
            return await self.pairs(qpu, path[1], tag=self.channel)
        if place < len(path) - 1:
            await self._swap(path[place - 1 : place + 1], path[place : place + 2], path[-1])
            return None
        half = await self.pairs(qpu, path[-2], tag=self.channel)
        if len(path) > 2:
            await self._correct(half, path[1:-1])
        return half

    async def by_halves(self, path: Path) -> Qubit | None:
        """The middle QPU joins the two halves of the path, so a pair that expires costs one half alone."""
        if len(path) == 2:
            return await self.at_once(path)
        qpu, middle = self.qpu, len(path) // 2
        left, right, repeater = path[: middle + 1], path[middle:], path[middle]
        if qpu.name == repeater:
            await self._swap(left, right, path[-1], announce=True)
            return None
        while True:
            half = await self.by_halves(left if qpu.name in left else right)
            if (await qpu.receive(repeater, tag=self.channel, what=f"{repeater} to swap")).swapped:
                break
            if half:
                qpu.discard(half)
        if half and qpu.name == path[-1]:
            await self._correct(half, [repeater])
        return half

    async def _swap(self, left: Path, right: Path, corrector: str, *, announce: bool = False) -> None:
        qpu, crowded = self.qpu, self.qpu.free_comm_qubits < 2
        held: dict[Path, Qubit] = {}
        timers: list[Task[None]] = []

        async def get_half(side: Path, neighbour: str) -> None:
            cutoff = _cutoff(qpu.network, qpu.name, neighbour)
            for _ in range(limits.RETRIES):
                half = await self.by_halves(side)
                assert half is not None
                held[side] = await qpu.store(half) if crowded and not held and half.communication else half
                if len(held) == 2 and timers:
                    timers.pop().cancel()
                elif len(held) == 1 and cutoff is not None:
                    timers[:] = [qpu.spawn(qpu.sleep(cutoff))]
                    with suppress(ProtocolError):  # the other half has come, and cancelled the timer
                        await timers[0]
                if len(held) == 2 or cutoff is None:
                    return
                qpu.log(f"has held {held[side].name} for as long as link.cutoff allows")
                qpu.discard(held.pop(side))
                self._announce(side, Fate(swapped=False))
            raise LinkError(f"{limits.RETRIES:,} pairs in a row expired at {qpu.name}. Raise link.cutoff.")

        await qpu.gather(get_half(left, left[-2]), get_half(right, right[1]))
        z, x = await bell_measure(qpu, held[left], held[right])
        if announce:
            self._announce(left + right, Fate(swapped=True))
        qpu.send(corrector, Correction(x=x, z=z), tag=self.channel, reliable=True)

    def _announce(self, path: Path, fate: Fate) -> None:
        for name in path:
            if name != self.qpu.name:
                self.qpu.send(name, fate, tag=self.channel, reliable=True)

    async def _correct(self, half: Qubit, repeaters: Sequence[str]) -> None:
        x, z = Bit(0), Bit(0)
        for repeater in repeaters:
            correction = await self.qpu.receive(repeater, tag=self.channel, what=f"{repeater} to swap")
            x, z = x ^ correction.x, z ^ correction.z
        await correct(self.qpu, half, Correction(x=x, z=z))


@asynccontextmanager
async def routed(
    qpu: QPU, path: Sequence[str], *, pairs: PairMaker = entangle, tag: str = ""
) -> AsyncIterator[PairMaker]:
    """``async with routed(qpu, path) as pairs:`` gives each end of a path a maker of any number of swapped pairs.

    The QPUs between the ends run :func:`relay` meanwhile.
    """
    path, channel = _relay_channel(qpu, path, tag)
    if qpu.name not in (path[0], path[-1]):
        raise ProtocolError(f"{qpu.name} is not an end of the path. Between the ends, use `await relay(qpu, path)`.")
    relays = path[1:-1] if qpu.name == path[0] else ()

    def order(tag: str | None) -> None:
        for name in relays:
            qpu.send(name, Order(tag), tag=channel, reliable=True)

    async def swapped_pair(qpu: QPU, peer: str, /, *, tag: str = "") -> Qubit:
        if {qpu.name, peer} != {path[0], path[-1]}:
            raise ProtocolError(f"This route joins {path[0]} and {path[-1]}, not {qpu.name} and {peer}.")
        order(tag)
        half = await entangle_along(qpu, path, pairs=pairs, tag=f"{channel}/{tag}")
        assert half is not None
        return half

    yield swapped_pair
    order(None)


async def relay(qpu: QPU, path: Sequence[str], *, pairs: PairMaker = entangle, tag: str = "") -> None:
    """Swap for the ends of ``path`` until they leave their :func:`routed`."""
    path, channel = _relay_channel(qpu, path, tag)
    if qpu.name in (path[0], path[-1]):
        raise ProtocolError(f"{qpu.name} is an end of the path. There, use `async with routed(qpu, path) as pairs:`.")
    with qpu.retrying():
        while (order := await qpu.receive(path[0], tag=channel, what=f"{path[0]} to ask for a pair")).tag is not None:
            await entangle_along(qpu, path, pairs=pairs, tag=f"{channel}/{order.tag}")


def _relay_channel(qpu: QPU, path: Sequence[str], tag: str) -> tuple[Path, str]:
    path = _checked(qpu, path)
    return path, f"relay to {path[-1]}:{tag}"


def _cutoff(network: Network, first: str, second: str) -> float | None:
    link = network.link(first, second)
    assert link is not None
    return link.spec.cutoff


def _has_cutoff(network: Network, path: Path) -> bool:
    return any(_cutoff(network, *ends) is not None for ends in itertools.pairwise(path))


def _checked(qpu: QPU, path: Sequence[str]) -> Path:
    is_list = isinstance(path, Iterable) and not isinstance(path, str)
    names = planned(_agreed, qpu.network, tuple(path) if is_list else path)
    if qpu.name not in names:
        raise ProtocolError(f"{qpu.name} is not on the path {', '.join(names)}.")
    return names


def _agreed(network: Network, path: object) -> Path:
    """The path in the direction that all its QPUs agree on."""
    names = path if isinstance(path, tuple) else ()
    if len(names) < 2 or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ProtocolError(f'A path lists two or more different QPUs, as in ["alice", "relay", "bob"], not {path!r}.')
    for first, second in itertools.pairwise(names):
        if network.link(first, second) is None:
            raise ProtocolError(
                f"The path goes from {first} to {second}, which no link joins. "
                "`shortest_path(qpu.network, first, last)` finds a path."
            )
    return names if names[0] < names[-1] else names[::-1]
