"""Which qubits and couplings of a calibrated machine work, and which are best used first."""

from __future__ import annotations

import enum
import functools
import math
import statistics
from collections.abc import Collection, Iterable, Mapping

import networkx as nx

from agentqdc.hardware.calibration.model import Calibration, GateData, QubitData, Sites

_BROKEN = 1e3
"""The cost of a route through a failed gate."""
_DEAD_READOUT = 0.4
_POOR = 0.05
_POOR_FACTOR = 3
_ALWAYS_POOR = 0.15
"""An error is poor above this, or if it is above ``_POOR`` and ``_POOR_FACTOR`` times the machine's median."""
_SHORT_LIFE = 0.2
"""A qubit is also poor if its T1 or T2 is below this fraction of the median."""


class Health(enum.IntEnum):
    """Of a qubit or a coupling, from best to worst."""

    GOOD = 0
    POOR = 1
    UNREADABLE = 2
    BROKEN = 3


def has_failed(gate: GateData) -> bool:
    """Whether a gate is no better than a random one. IBM marks a failed calibration with an error of 1."""
    return gate.error is not None and gate.error >= 1 - 0.5 ** len(gate.sites)


def readout_error(qubit: QubitData) -> float | None:
    if qubit.flip_0 is None or qubit.flip_1 is None:
        return qubit.readout_error
    return (qubit.flip_0 + qubit.flip_1) / 2


def is_dead_readout(flip_0: float, flip_1: float) -> bool:
    """Whether one of the values is misread half of the time, or both nearly so."""
    return max(flip_0, flip_1) >= 0.5 or (flip_0 + flip_1) / 2 >= _DEAD_READOUT


class Couplings:
    """The operational qubits as a graph. Nodes and edges have a ``health``; edges also an ``error`` and a ``cost``."""

    def __init__(self, calibration: Calibration, entanglers: Iterable[GateData], broken: Collection[int]) -> None:
        qubits = {site: qubit for site, qubit in enumerate(calibration.qubits) if qubit.operational}
        self.graph = nx.Graph()
        lives = {site: min(filter(None, (qubit.t1, qubit.t2)), default=None) for site, qubit in qubits.items()}
        short = _SHORT_LIFE * _median(lives.values())
        for site, health in _readout_health(qubits).items():
            memory = Health.POOR if (lives[site] or math.inf) < short else Health.GOOD
            self.graph.add_node(site, health=Health.BROKEN if site in broken else max(health, memory))
        entries = list(entanglers)
        usual = _median(entry.error for entry in entries if not has_failed(entry))
        for entry in entries:
            error = usual if entry.error is None else entry.error
            if has_failed(entry) or any(site in broken for site in entry.sites):
                self.graph.add_edge(*entry.sites, error=error, health=Health.BROKEN, cost=_BROKEN)
            else:
                self.graph.add_edge(*entry.sites, error=error, health=_graded(error, usual), cost=error + 1e-3)

    def health(self, *sites: int) -> Health:
        """Of one qubit, or of the coupling of two. What does not exist is broken."""
        found = self.graph.nodes.get(sites[0]) if len(sites) == 1 else self.graph.get_edge_data(*sites)
        return Health(found["health"]) if found else Health.BROKEN

    @functools.cached_property
    def direct(self) -> nx.Graph:
        """The couplings that a gate on their two qubits uses: all but the broken ones that have a way round."""
        sound = nx.empty_graph(self.graph.nodes)
        sound.add_edges_from(edge for edge in self.graph.edges if self.health(*edge) < Health.BROKEN)
        island = {site: number for number, part in enumerate(nx.connected_components(sound)) for site in part}
        sound.add_edges_from((first, second) for first, second in self.graph.edges if island[first] != island[second])
        return sound

    def best_part(self, needed: int, wanted: Health, without: Collection[int] = ()) -> set[int]:
        """The largest connected part, narrowed towards the wanted health for as long as it holds so many qubits."""
        part = set(self.graph) - set(without)
        for worst in sorted((health for health in Health if health >= wanted), reverse=True):
            largest = max(self._islands(part, worst), key=len, default=set[int]())
            if len(largest) < needed and worst < Health.BROKEN:
                break
            part = set(largest)
        return part

    def _islands(self, sites: Iterable[int], worst: Health) -> list[set[int]]:
        kept = nx.empty_graph(site for site in sorted(sites) if self.health(site) <= worst)
        kept.add_edges_from(edge for edge in self.graph.subgraph(kept).edges if self.health(*edge) <= worst)
        return list(nx.connected_components(kept))

    def lowest(self, number: int, without: Collection[int]) -> Sites:
        """The lowest good qubits that are coupled to each other, and have as many good ones beside them for data."""
        sound, left = self.best_part(number + 1, Health.POOR, without), set(self.graph) - set(without)
        islands = self._islands(sound, Health.GOOD)
        size = max(min(2 * number, max(map(len, islands), default=0)), number)
        part = min((island for island in islands if len(island) >= size), key=min, default=sound)
        chosen: list[int] = []
        while left and len(chosen) < number:
            beside = {other for site in chosen for other in self._sound_neighbours(site)}
            chosen.append(min((site not in part, site not in beside, self.health(site), site) for site in left)[-1])
            left.remove(chosen[-1])
        return tuple(sorted(chosen))

    def outwards(self, start: int, sites: Iterable[int]) -> Sites:
        """These qubits as a region that grows from beside ``start``. Those that do not work come last."""
        costs = nx.single_source_dijkstra_path_length(self.graph, start, weight="cost")
        ranks = {
            site: (costs.get(site, math.inf) >= _BROKEN, self.health(site), costs.get(site, math.inf), site)
            for site in sites
        }
        left, border, order = set(ranks), set[int](), list[int]()
        while left:
            order.append(min(border or left, key=ranks.__getitem__))
            left.remove(order[-1])
            border |= {site for site in self._sound_neighbours(order[-1]) if self.health(site) < Health.UNREADABLE}
            border &= left
        return tuple(order)

    def _sound_neighbours(self, site: int) -> list[int]:
        return [other for other in self.graph[site] if self.health(site, other) < Health.BROKEN]


def _readout_health(qubits: Mapping[int, QubitData]) -> dict[int, Health]:
    errors = {site: readout_error(qubit) for site, qubit in qubits.items()}
    usual, any_known = _median(errors.values()), any(error is not None for error in errors.values())

    def health(qubit: QubitData, error: float | None) -> Health:
        if error is None:
            return Health.UNREADABLE if any_known else Health.GOOD
        flips = (error, error) if qubit.flip_0 is None or qubit.flip_1 is None else (qubit.flip_0, qubit.flip_1)
        return Health.UNREADABLE if is_dead_readout(*flips) else _graded(error, usual)

    return {site: health(qubits[site], error) for site, error in errors.items()}


def _graded(error: float, usual: float) -> Health:
    return Health.POOR if error > min(max(_POOR, _POOR_FACTOR * usual), _ALWAYS_POOR) else Health.GOOD


def _median(values: Iterable[float | None]) -> float:
    return statistics.median([value for value in values if value is not None] or [0.0])
