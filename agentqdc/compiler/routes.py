"""The paths along which QPUs with no link of their own share pairs."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import networkx as nx

from agentqdc.errors import InputError

Route = tuple[str, ...]
"""The QPUs from one end of a pair to the other. Those between are relays, which swap entanglement."""

UNREACHABLE = 10**6
"""The distance between QPUs that no route joins."""


class Routes:
    """Routes of the fewest links. With no graph, all QPUs are linked."""

    def __init__(self, graph: nx.Graph | None, qpus: int) -> None:
        self._graph = graph
        self._trees: dict[str, dict[str, tuple[str, int]]] = {}
        self.all_linked = graph is None or graph.number_of_edges() == qpus * (qpus - 1) // 2

    def distance(self, origin: str, destination: str) -> int:
        """The ebits that one pair takes."""
        if self._linked(origin, destination):
            return int(origin != destination)
        return self._tree(origin).get(destination, ("", UNREACHABLE))[1]

    def shortest(self, origin: str, destination: str) -> Route:
        if self._linked(origin, destination):
            return origin, destination
        route = _path(self._tree(origin), origin, destination)
        if route is None:
            raise InputError(
                f"A gate needs a pair between {origin} and {destination}, but no path of links joins them. "
                "Add a link, or change the placement."
            )
        return route

    def through(self, origin: str, destination: str, usable: Callable[[str], bool]) -> Route | None:
        """The shortest route whose relays are all usable, if there is one."""
        return _path(self._search(origin, usable), origin, destination)

    def _linked(self, origin: str, destination: str) -> bool:
        return self._graph is None or origin == destination or self._graph.has_edge(origin, destination)

    def _tree(self, origin: str) -> dict[str, tuple[str, int]]:
        if origin not in self._trees:
            self._trees[origin] = self._search(origin, lambda _: True)
        return self._trees[origin]

    def _search(self, origin: str, usable: Callable[[str], bool]) -> dict[str, tuple[str, int]]:
        """For each QPU within reach, the one before it and its distance."""
        assert self._graph is not None
        neighbours = self._graph.adj
        tree = {origin: (origin, 0)}
        for before, qpu in nx.generic_bfs_edges(
            self._graph, origin, lambda qpu: iter(neighbours[qpu] if qpu == origin or usable(qpu) else ())
        ):
            tree[qpu] = before, tree[before][1] + 1
        return tree


def _path(tree: Mapping[str, tuple[str, int]], origin: str, destination: str) -> Route | None:
    if destination not in tree:
        return None
    route = [destination]
    while route[-1] != origin:
        route.append(tree[route[-1]][0])
    return tuple(reversed(route))
