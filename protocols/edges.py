"""Sharing a pair along each of many edges, for states of many QPUs."""

import itertools
import weakref
from collections.abc import Awaitable, Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

from agentqdc.errors import ProtocolError, suggest
from agentqdc.hardware.network import Network
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.entanglement import PairMaker
from agentqdc.protocols.swapping import Path, entangle_along, shortest_path

Edge = tuple[str, str]
T = TypeVar("T")

_plans: weakref.WeakKeyDictionary[Network, dict[Hashable, Any]] = weakref.WeakKeyDictionary()


def planned(make: Callable[..., T], network: Network, *arguments: Hashable) -> T:
    """``make(network, *arguments)``, a pure function that n QPUs would otherwise each take time n to work out."""
    plans, key = _plans.setdefault(network, {}), (make, *arguments)
    if key not in plans:
        plans[key] = make(network, *arguments)
    plan: T = plans[key]
    return plan


def checked_members(qpu: QPU, members: Iterable[str] | None) -> list[str]:
    """The QPUs that are to share a state: by default, all."""
    if members is None:
        return list(qpu.network.qpus)
    # A set's order may differ from process to process.
    names = [members] if isinstance(members, str) else list(members)
    if isinstance(members, set | frozenset):
        names.sort(key=str)
    for name in names:
        if not isinstance(name, str) or name not in qpu.network.qpus:
            raise ProtocolError(f"{name!r} is not a QPU of this network. {suggest(name, qpu.network.qpus)}")
    if not names or len(set(names)) < len(names):
        raise ProtocolError(f"Give one or more QPUs, each once, not {names!r}.")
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
