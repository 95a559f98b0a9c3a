"""Graph and cluster states (Raussendorf and Briegel, 2001) with a vertex at each QPU."""

from collections.abc import Iterable

import networkx as nx
import numpy as np
import qutip

from agentqdc import limits
from agentqdc.errors import InputError, LimitError
from agentqdc.hardware.network import Network, lattice
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.all_or_nothing import all_or_nothing_among_many
from agentqdc.protocols.edges import Edge, by_qpu, checked_members, far_end, in_rounds, paths_of, use_pairs
from agentqdc.protocols.entanglement import PairMaker, entangle, within_reach
from agentqdc.protocols.plans import planned
from agentqdc.protocols.swapping import Path
from agentqdc.protocols.teleportation import measure_x
from agentqdc.quantum.bits import Bit
from agentqdc.units import count

_Plan = tuple[frozenset[str], dict[str, list[Path]]]
"""The vertices, and by QPU the paths that it is on."""


@all_or_nothing_among_many
async def graph_state(
    qpu: QPU, graph: nx.Graph | None = None, *, pairs: PairMaker = entangle, tag: str = ""
) -> Qubit | None:
    """Share the state of a graph whose nodes are QPUs' names, by default the network's own. Uses a pair per edge.

    Each QPU of the graph makes this call and gets its vertex. An edge that is not a link uses repeaters,
    which make the call too, and get None unless they are vertices themselves.
    """
    if graph is None:
        plan = planned(_own_plan, qpu.network)
    else:
        plan = planned(_plan, qpu.network, checked_members(qpu.network, _simple(graph)), tuple(graph.edges))
    return await _share(qpu, plan, pairs, tag)


async def _share(qpu: QPU, plan: _Plan, pairs: PairMaker, tag: str) -> Qubit | None:
    members, paths, channel = plan[0], plan[1].get(qpu.name, []), f"graph state:{tag}"
    vertex = await qpu.prepare("0") if qpu.name in members else None
    if vertex:
        await qpu.h(vertex)

    async def remote_cz(peer: str, half: Qubit) -> None:
        # A CZ through a cat state. Both its corrections are Z gates, which can wait until the end.
        assert vertex is not None
        half = await within_reach(qpu, half)
        if qpu.name < peer:
            await qpu.cx(vertex, half)
            outcome = await qpu.measure(half, defer=True)
        else:
            await qpu.cz(half, vertex)
            outcome = await measure_x(qpu, half)
        qpu.send(peer, outcome, tag=channel, reliable=True)

    await use_pairs(qpu, paths, remote_cz, at_once=True, pairs=pairs, channel=channel)
    peers = [peer for path in paths if (peer := far_end(path, qpu.name))]
    if vertex and peers:
        flip = Bit(0)
        for peer in peers:
            flip ^= await qpu.receive(peer, tag=channel, what=f"the outcome of {peer}")
        await qpu.z(vertex, when=flip)
    return vertex


def _plan(network: Network, members: Iterable[str], edges: Iterable[Edge]) -> _Plan:
    return frozenset(members), by_qpu(in_rounds(paths_of(network, sorted((min(edge), max(edge)) for edge in edges))))


def _own_plan(network: Network) -> _Plan:
    return _plan(network, network.qpus, network.graph.edges)


@all_or_nothing_among_many
async def cluster_state(
    qpu: QPU,
    members: Iterable[str] | None = None,
    *,
    columns: int | None = None,
    pairs: PairMaker = entangle,
    tag: str = "",
) -> Qubit | None:
    """The :func:`graph_state` of :func:`cluster_graph`, by default across all QPUs."""
    columns = None if columns is None else count("columns", columns)
    plan = planned(_cluster_plan, qpu.network, checked_members(qpu.network, members), columns)
    return await _share(qpu, plan, pairs, tag)


def _cluster_plan(network: Network, members: tuple[str, ...], columns: int | None) -> _Plan:
    return _plan(network, members, cluster_graph(members, columns).edges)


def cluster_graph(members: Iterable[str], columns: int | None = None) -> nx.Graph:
    """The members in a line, or filling the rows of a lattice with so many columns."""
    names = list(members)
    return lattice(names, len(names) if columns is None else count("columns", columns))


def graph_ket(graph: nx.Graph) -> qutip.Qobj:
    """The ideal state of a graph, with its first node leftmost."""
    size = len(_simple(graph))
    if not 1 <= size <= limits.GRAPH_KET_QUBITS:
        raise LimitError(f"A graph's ket has 1 to {limits.GRAPH_KET_QUBITS} qubits, not {size}.")
    amplitudes, axes = np.full((2,) * size, 2 ** (-size / 2)), {node: axis for axis, node in enumerate(graph)}
    for first, second in graph.edges:
        amplitudes[tuple(1 if axis in (axes[first], axes[second]) else slice(None) for axis in range(size))] *= -1
    return qutip.Qobj(amplitudes.reshape(-1, 1), dims=[[2] * size, [1] * size])


def _simple(graph: nx.Graph) -> nx.Graph:
    if not isinstance(graph, nx.Graph) or graph.is_directed() or graph.is_multigraph() or nx.number_of_selfloops(graph):
        raise InputError("A graph state needs an undirected networkx.Graph with no loops or repeated edges.")
    return graph
