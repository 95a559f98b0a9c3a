"""Graph and cluster states (Raussendorf and Briegel, 2001) with a vertex at each QPU."""

from collections.abc import Iterable

import networkx as nx
import numpy as np
import qutip

from agentqdc.errors import InputError, LimitError
from agentqdc.hardware.network import Network
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.edges import Edge, checked_members, in_rounds, paths_of, planned, use_pairs
from agentqdc.protocols.entanglement import PairMaker, entangle, within_reach
from agentqdc.protocols.swapping import Path
from agentqdc.protocols.teleportation import measure_x
from agentqdc.quantum.bits import Bit
from agentqdc.units import count

_LARGEST_KET = 24


async def graph_state(
    qpu: QPU, graph: nx.Graph | None = None, *, pairs: PairMaker = entangle, tag: str = ""
) -> Qubit | None:
    """Share the state of a graph whose nodes are QPUs' names, by default the network's own. Uses a pair per edge.

    Each QPU of the graph makes this call and gets its vertex. An edge that is not a link uses repeaters,
    which make the call too, and get None unless they are vertices themselves.
    """
    graph = _simple(qpu.network.graph if graph is None else graph)
    members, channel = checked_members(qpu, graph), f"graph state:{tag}"
    paths = planned(_plan, qpu.network, tuple(graph.edges))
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
    if vertex and graph[qpu.name]:
        flip = Bit(0)
        for peer in graph[qpu.name]:
            flip ^= await qpu.receive(peer, tag=channel, what=f"the outcome of {peer}")
        await qpu.z(vertex, when=flip)
    return vertex


def _plan(network: Network, edges: Iterable[Edge]) -> list[Path]:
    return in_rounds(paths_of(network, sorted((min(edge), max(edge)) for edge in edges)))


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
    graph = planned(_lattice, qpu.network, tuple(checked_members(qpu, members)), columns)
    return await graph_state(qpu, graph, pairs=pairs, tag=tag)


def _lattice(network: Network, members: Iterable[str], columns: int | None) -> nx.Graph:
    return nx.freeze(cluster_graph(members, columns))


def cluster_graph(members: Iterable[str], columns: int | None = None) -> nx.Graph:
    """The members in a line, or filling the rows of a lattice with so many columns."""
    names = list(members)
    width = len(names) if columns is None else count("columns", columns)
    graph = nx.empty_graph(names)
    graph.add_edges_from((names[place - 1], names[place]) for place in range(len(names)) if place % width)
    graph.add_edges_from(zip(names, names[width:], strict=False))
    return graph


def graph_ket(graph: nx.Graph) -> qutip.Qobj:
    """The ideal state of a graph, with its first node leftmost."""
    size = len(_simple(graph))
    if not 1 <= size <= _LARGEST_KET:
        raise LimitError(f"A graph's ket has 1 to {_LARGEST_KET} qubits, not {size}.")
    amplitudes, axes = np.full((2,) * size, 2 ** (-size / 2)), {node: axis for axis, node in enumerate(graph)}
    for first, second in graph.edges:
        amplitudes[tuple(1 if axis in (axes[first], axes[second]) else slice(None) for axis in range(size))] *= -1
    return qutip.Qobj(amplitudes.reshape(-1, 1), dims=[[2] * size, [1] * size])


def _simple(graph: nx.Graph) -> nx.Graph:
    if not isinstance(graph, nx.Graph) or graph.is_directed() or graph.is_multigraph() or nx.number_of_selfloops(graph):
        raise InputError("A graph state needs an undirected networkx.Graph with no loops or repeated edges.")
    return graph
