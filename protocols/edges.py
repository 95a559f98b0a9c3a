"""Sharing a pair along each of many edges, for states of many QPUs."""

import itertools
from collections.abc import Awaitable, Callable, Iterable, Sequence

from agentqdc.errors import ProtocolError, suggest
from agentqdc.hardware.network import Network
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.entanglement import PairMaker
from agentqdc.protocols.plans import planned
from agentqdc.protocols.swapping import Path, entangle_along, shortest_path

Edge = tuple[str, str]


def checked_members(network: Network, members: Iterable[str] | None) -> tuple[str, ...]:
    """The QPUs that are to share a state: by default, all."""
    if isinstance(members, set | frozenset):  # whose order may differ from process to process
        members = sorted(members, key=str)
    names = None if members is None else (members,) if isinstance(members, str) else tuple(members)
    return planned(_checked, network, names)


def _checked(network: Network, names: tuple[str, ...] | None) -> tuple[str, ...]:
    names = tuple(network.qpus) if names is None else names
    for name in names:
        if not isinstance(name, str) or name not in network.qpus:
            raise ProtocolError(f"{name!r} is not a QPU of this network. {suggest(name, network.qpus)}")
    if not names or len(set(names)) < len(names):
        raise ProtocolError(f"Give one or more QPUs, each once, not {list(names)!r}.")
    return names


def paths_of(network: Network, edges: Iterable[Edge]) -> list[Path]:
    """Each edge's link, or its way through repeaters."""
    return [edge if network.link(*edge) else shortest_path(network, *edge) for edge in edges]


def in_rounds(paths: Sequence[Path]) -> list[Path]:
    """Order the paths in rounds, within which none shares a QPU, so that a long chain takes two rounds and not n."""
    busy: dict[str, set[int]] = {name: set() for path in paths for name in path}
    rounds = {}
    for path in paths:
        rounds[path] = next(k for k in itertools.count() if all(k not in busy[name] for name in path))
        for name in path:
            busy[name].add(rounds[path])
    return sorted(paths, key=rounds.__getitem__)


def by_qpu(paths: Iterable[Path]) -> dict[str, list[Path]]:
    """The paths that each QPU is on, in their order."""
    own: dict[str, list[Path]] = {}
    for path in paths:
        for name in path:
            own.setdefault(name, []).append(path)
    return own


def far_end(path: Path, name: str) -> str | None:
    """The peer of one of the path's ends. A repeater has none."""
    return path[-1] if name == path[0] else path[0] if name == path[-1] else None


async def use_pairs(
    qpu: QPU,
    paths: Sequence[Path],
    use: Callable[[str, Qubit], Awaitable[None]],
    *,
    at_once: bool,
    pairs: PairMaker,
    channel: str,
) -> None:
    """Make a pair along each of this QPU's paths, and at its ends call ``use(peer, half)``, one call at a time.

    All QPUs have the paths in one order. So those that take them in turn, for want of qubits, cannot deadlock.
    """

    async def share(path: Path) -> None:
        half = await entangle_along(qpu, path, pairs=pairs, tag=channel)
        if half and (peer := far_end(path, qpu.name)):
            async with qpu.lock(channel):
                await use(peer, half)

    needed = sum(1 if far_end(path, qpu.name) else 2 for path in paths)
    if at_once and needed <= qpu.free_comm_qubits:
        await qpu.gather(*map(share, paths))
    else:
        for path in paths:
            await share(path)
