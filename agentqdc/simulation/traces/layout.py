"""Where to draw the nodes of a network, so that no link runs through a node."""

import math

import networkx as nx
import numpy as np

from agentqdc.simulation.traces.recording import Roster

Places = dict[str, tuple[float, float]]
_QPUS_IN_A_ROW = 8


def places(roster: Roster) -> Places:
    """A point in the unit square for each agent, with y downwards. A link's agent sits midway."""
    graph = nx.empty_graph(roster.qpus)
    graph.add_edges_from(roster.links.values())
    points = _fabric_places(roster) if roster.switches else _qpu_places(graph) if graph else {}
    if roster.controllers:
        rows = len({round(y, 6) for _, y in points.values()})
        top = 1.0 if rows == 1 else 1 / min(rows or 1, 6)
        points = {name: (x, 1.0 if rows == 1 else top + (1 - top) * y) for name, (x, y) in points.items()}
        for place, name in enumerate(roster.controllers):
            points[name] = (place + 0.5) / len(roster.controllers), 0.0 if rows else 0.5
    for name, (first, second) in roster.links.items():
        points[name] = (points[first][0] + points[second][0]) / 2, (points[first][1] + points[second][1]) / 2
    return points


def lanes(roster: Roster) -> list[str]:
    """The order of a sequence chart: each link's agent comes just before its later end, and switches midway."""
    rank = {name: place for place, name in enumerate(roster.qpus)}
    order: dict[str, float] = dict.fromkeys(roster.controllers, -1.0) | rank
    order |= {name: max(rank[end] for end in ends) - 0.5 for name, ends in roster.links.items()}
    order |= dict.fromkeys(roster.switches, (len(rank) + 1) // 2 - 0.75)
    return sorted(order, key=order.__getitem__)


def _fabric_places(roster: Roster) -> Places:
    """One switch amid its QPUs; or else a row for each tier of switches, above the QPUs."""
    if len(roster.switches) == 1:
        around = _ring(roster.qpus) if len(roster.qpus) > 2 else _rows(roster.qpus, 2, winding=False)
        return around | dict.fromkeys(roster.switches, (0.5, 0.5))
    graph = nx.empty_graph([*roster.qpus, *roster.switches])
    graph.add_edges_from(roster.fibres)
    tiers = nx.multi_source_dijkstra_path_length(graph, roster.qpus) if roster.qpus else {}
    rows = [[name for name in roster.switches if tiers.get(name, 1) == tier] for tier in sorted({1, *tiers.values()})]
    rows = [row for row in rows[::-1] if row]
    depth = math.ceil(len(roster.qpus) / len(rows[-1])) if len(roster.qpus) > _QPUS_IN_A_ROW else 1
    rows += [roster.qpus[start::depth] for start in range(depth)]
    return {
        name: ((place + 0.5) / len(row), level / (len(rows) - 1))
        for level, row in enumerate(rows)
        for place, name in enumerate(row)
    }


def _qpu_places(graph: nx.Graph) -> Places:
    names = list(graph)
    if nx.is_forest(graph) and all(degree <= 2 for _, degree in graph.degree):
        ends = [name for name in names if graph.degree[name] <= 1]
        chain = list(dict.fromkeys(name for end in ends for name in nx.dfs_preorder_nodes(graph, end)))
        return _rows(chain, len(names) if len(names) <= 4 else math.ceil(math.sqrt(len(names))), winding=True)
    width, rank = math.ceil(math.sqrt(len(names))), {name: place for place, name in enumerate(names)}
    cells = [(divmod(rank[first], width), divmod(rank[second], width)) for first, second in graph.edges]
    if all(math.dist(*pair) == 1 for pair in cells):
        return _rows(names, width, winding=False)
    hub = max(names, key=graph.degree)
    if graph.degree[hub] == graph.number_of_edges():
        return {hub: (0.5, 0.5)} | _ring([name for name in names if name != hub])
    return _ring(list(nx.dfs_preorder_nodes(graph)))


def _rows(names: list[str], width: int, *, winding: bool) -> Places:
    height = math.ceil(len(names) / width)
    points = {}
    for place, name in enumerate(names):
        row, column = divmod(place, width)
        column = width - 1 - column if winding and row % 2 else column
        points[name] = column / (width - 1) if width > 1 else 0.5, row / (height - 1) if height > 1 else 0.5
    return points


def _ring(names: list[str]) -> Places:
    angles = (np.arange(len(names)) + (len(names) == 4) / 2) * (2 * math.pi / len(names))
    xs, ys = -np.sin(angles), -np.cos(angles)
    xs, ys = ((values - values.min()) / (np.ptp(values) or 1.0) for values in (xs, ys))
    return {name: (float(x), float(y)) for name, x, y in zip(names, xs, ys, strict=True)}
