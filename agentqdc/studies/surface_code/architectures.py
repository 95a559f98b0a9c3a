"""The ways to lay a surface code on hardware, and the schedule of measurements that each gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from agentqdc.errors import InputError
from agentqdc.studies.surface_code.lattice import Lattice, Sector, Site, square_lattice
from agentqdc.studies.surface_code.parameters import Parameters
from agentqdc.studies.surface_code.schedule import Checks, Idle, Schedule
from agentqdc.studies.surface_code.table import ErrorTable
from agentqdc.units import count

LARGEST_DISTANCE = 60


def _alone(site: Site, side: int) -> Site:
    return site


def _in_twos(site: Site, side: int) -> Site:
    return site[0] // 2, site[1] // 2


def _in_threes(site: Site, side: int) -> Site:
    """Every six columns hold a triangle that points down, (2i, 0), (2i, 2), (2i + 1, 1), and the same one row lower."""
    row, column = site
    return ((row - column // 3 % 2) % side // 2), column // 3


@dataclass(frozen=True)
class Architecture:
    name: str
    summary: str
    distances: tuple[int, ...]
    """Those of the thesis."""
    protocols: tuple[str, ...] = ()
    """The GHZ protocols that its checks use. The first sets the length of a sub-round."""
    node_of: Callable[[Site, int], Site] = _alone
    """The node that holds a data qubit, given the lattice's side."""
    period: int = 1
    """Distances are multiples of this."""
    staggered: bool = False
    """Whether neighbouring stabilizers need the same NV, so that each kind takes two sub-rounds."""

    @property
    def phenomenological(self) -> bool:
        return self.name in ("toric", "planar")

    def checked(self, distance: object) -> int:
        """The distance, if the architecture's pattern closes on a torus of that size."""
        distance = count("distance", distance, least=0)
        valid = [each for each in range(3, LARGEST_DISTANCE + 1) if each % self.period == 0]
        if distance not in valid:
            nearest = [each for each in valid if each < distance][-1:] + [each for each in valid if each > distance][:1]
            rule = f"a multiple of {self.period} " if self.period > 1 else ""
            raise InputError(
                f"The {self.name} architecture has no distance {distance}: it needs {rule or 'one '}from {valid[0]} to "
                f"{valid[-1]}. Use {' or '.join(map(str, nearest))}."
            )
        return distance

    def nodes_per_check(self, lattice: Lattice, sector: Sector) -> np.ndarray[tuple[int], np.dtype[np.intp]]:
        """The size of the GHZ state that each stabilizer needs."""
        nodes = [self.node_of(site, 2 * lattice.distance) for site in lattice.data]
        return np.array([len({nodes[qubit] for qubit in support}) for support in sector.support.tolist()])


_EVEN, _THIRDS = (10, 12, 14, 16), (12, 15, 18)
ARCHITECTURES = {
    each.name: each
    for each in (
        Architecture("initial", "one data qubit and 2 NVs a node", _EVEN, ("four-pairs",), period=2, staggered=True),
        Architecture("parallel", "one data qubit and 3 NVs a node", _EVEN, ("parallel",), period=2, staggered=True),
        Architecture("paired", "two data qubits and 7 NVs a node", _EVEN, ("ghz3",), _in_twos),
        Architecture("hybrid", "three data qubits and 9 NVs a node", _THIRDS, ("ghz3", "bell"), _in_threes, 3),
        Architecture("hybrid-realisable", "the same, as nodes can do it", _THIRDS, ("ghz3", "bell"), _in_threes, 3),
        Architecture("monolithic", "one machine with an ancilla for each check", _EVEN),
        Architecture("toric", "independent flips of data and reports", _EVEN),
        Architecture("planar", "the same with edges", _EVEN),
    )
}


def _phenomenological(distance: int, p: float, *, periodic: bool, erasure: float = 0.0) -> Schedule:
    """Data and reports flip with chance p. The two sectors are independent and alike, so one is simulated."""
    lattice = square_lattice(distance, periodic=periodic)
    checks = Checks(lattice.plaquettes, np.arange(len(lattice.plaquettes.sites)), ErrorTable.of_wrong_reports(p))
    return Schedule(lattice, (Idle(p, 0, 0), checks), erasure)


def build_schedule(
    architecture: Architecture,
    distance: int,
    parameters: Parameters,
    tables: Sequence[ErrorTable],
    cutoff: float,
    erasure: float,
) -> Schedule:
    """Sub-rounds that each last ``cutoff``. There is a table for each of the architecture's protocols."""
    if architecture.phenomenological:
        return _phenomenological(distance, parameters.p, periodic=architecture.name == "toric", erasure=erasure)
    lattice, published = square_lattice(distance, periodic=True), parameters.profile.published
    idling = -math.expm1(-parameters.a1 * cutoff) / (12 if published("data-idling") else 4)
    steps: list[Idle | Checks] = []
    for sector in (lattice.stars, lattice.plaquettes):
        # The author's code gives Bell pairs to the checks that need three nodes, and GHZ states to the others.
        exchanged = architecture.name == "hybrid" and published("bell-checks")
        uses_bell = (architecture.nodes_per_check(lattice, sector) == 2) ^ exchanged
        sub_round = (sector.sites // 2).sum(axis=1) % 2 * architecture.staggered
        for turn in range(1 + architecture.staggered):
            steps.append(Idle(idling, idling, idling))
            for kind, table in enumerate(tables):
                chosen = np.flatnonzero((sub_round == turn) & (uses_bell == kind))
                steps.append(Checks(sector, chosen, table, errors_first=published("error-order") and not kind))
    return Schedule(lattice, tuple(steps), erasure, space_weight=2)
