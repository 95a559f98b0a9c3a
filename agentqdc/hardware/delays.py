"""How long a message takes between QPUs that have no link of their own."""

import math
from collections import Counter

import networkx as nx

from agentqdc.units import PICOSECONDS, picoseconds


class Delays:
    """The fastest ways through a graph whose edges have a ``latency``.

    A QPU that many write to, such as the end of a chain, gets one search of the whole graph instead of one for each.
    The sums are in whole picoseconds, so both kinds of search give the same answer.
    """

    def __init__(self, graph: nx.Graph) -> None:
        self._graph = nx.empty_graph(graph)
        self._graph.add_weighted_edges_from((*ends, picoseconds(time)) for *ends, time in graph.edges(data="latency"))
        self._asked: Counter[str] = Counter()
        self._from_hubs: dict[str, dict[str, int]] = {}

    def between(self, first: str, second: str) -> float | None:
        """Seconds, unless no chain of links joins the two."""
        self._asked.update((first, second))
        hub, other = (first, second) if self._asked[first] >= self._asked[second] else (second, first)
        if self._asked[hub] <= math.isqrt(len(self._graph)):
            try:
                return float(nx.bidirectional_dijkstra(self._graph, hub, other)[0] / PICOSECONDS)
            except nx.NetworkXNoPath:
                return None
        if hub not in self._from_hubs:
            self._from_hubs[hub] = nx.single_source_dijkstra_path_length(self._graph, hub)
        ticks = self._from_hubs[hub].get(other)
        return None if ticks is None else ticks / PICOSECONDS
