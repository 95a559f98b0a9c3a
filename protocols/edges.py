"""Sharing a pair along each of many edges, for states of many QPUs."""

import itertools
from collections.abc import Awaitable, Callable, Iterable, Sequence

from agentqdc.errors import ProtocolError, suggest
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.entanglement import PairMaker
from agentqdc.protocols.swapping import Path, entangle_along, shortest_path

Edge = tuple[str, str]


def checked_members(qpu: QPU, members: Iterable[str] | None) -> list[str]:
    """The QPUs that are to share a state: by default, all."""
    names = list(qpu.network.qpus if members is None else [members] if isinstance(members, str) else members)
    for name in names:
        if not isinstance(name, str) or name not in qpu.network.qpus:
            raise ProtocolError(f"{name!r} is not a QPU of this network. {suggest(name, qpu.network.qpus)}")
    if not names or len(set(names)) < len(names):
        raise ProtocolError(f"Give one or more QPUs, each once, not {names!r}.")
    return names


def paths_of(qpu: QPU, edges: Iterable[Edge]) -> list[Path]:
    """Each edge's link, or its way through repeaters."""
    return [edge if qpu.network.link(*edge) else shortest_path(qpu.network, *edge) for edge in edges]


def in_rounds(paths: Sequence[Path]) -> list[Path]:
    """Order the paths in rounds, within which none shares a QPU, so that a long chain takes two rounds and not n."""
    busy: dict[str, set[int]] = {name: set() for path in paths for name in path}
    rounds = {}
    for path in paths:
        rounds[path] = next(k for k in itertools.count() if all(k not in busy[name] for name in path))
        for name in path:
            busy[name].add(rounds[path])
    return sorted(paths, key=rounds.__getitem__)


async def use_pairs(
    qpu: QPU,
    paths: Sequence[Path],
    use: Callable[[str, Qubit], Awaitable[None]],
    *,
    at_once: bool,
    pairs: PairMaker,
    channel: str,
) -> None:
    """Make a pair along each path that has this QPU, and at its ends call ``use(peer, half)``, one call at a time.

    All QPUs have the paths in one order. So those that take them in turn, for want of qubits, cannot deadlock.
    """
    mine = [path for path in paths if qpu.name in path]

    async def share(path: Path) -> None:
        if half := await entangle_along(qpu, path, pairs=pairs, tag=channel):
            async with qpu.lock(channel):
                await use(path[-1] if qpu.name == path[0] else path[0], half)

    needed = sum(1 if qpu.name in (path[0], path[-1]) else 2 for path in mine)
    if at_once and needed <= qpu.free_comm_qubits:
        await qpu.gather(*map(share, mine))
    else:
        for path in mine:
            await share(path)
