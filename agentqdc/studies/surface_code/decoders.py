"""Minimum-weight matching of one sector, with the thesis's weights or with those of the error tables.

PyMatching's weights cannot change from shot to shot, but an erased report should cost nothing to overrule. So each
time edge gets a node at its middle, and an erasure flips the edge's first half. Overruling the report then takes one
half and accepting it the other, at equal cost: the same as a weight of 0, on a graph that is built once.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pymatching
import scipy.sparse

from agentqdc.studies.surface_code.lattice import Indices, Sector, X
from agentqdc.studies.surface_code.sampler import Bytes, Syndromes
from agentqdc.studies.surface_code.schedule import Checks, Idle, Schedule

DECODERS = ("thesis", "table", "erasure-aware")

Detector = tuple[int, int]
"""Rounds after the fault's own (0 or 1), and a stabilizer."""
Edge = tuple[frozenset[Detector], int]
"""The detectors that a fault flips, and the logical operators as a bit mask."""
_RAREST = 1e-12


class Decoder:
    def __init__(self, schedule: Schedule, sector: Sector, kind: str) -> None:
        self._uses_erasures = kind == "erasure-aware" and schedule.erasure > 0
        if kind == "thesis":
            self.matching = _plain_matching(schedule, sector)
        else:
            weights = _Effects(schedule, sector).table_weights()
            self.matching = _matching(weights, schedule.rounds, sector, midpoints=self._uses_erasures)

    def events(self, syndromes: Syndromes) -> Bytes:
        """What the matching is given: a row for each shot."""
        nodes = syndromes.detectors
        if self._uses_erasures:
            nodes = np.concatenate([nodes, syndromes.erased])
            nodes[: len(syndromes.erased)] ^= syndromes.erased
        return np.ascontiguousarray(nodes.reshape(-1, nodes.shape[-1]).T)

    def survivors(self, syndromes: Syndromes, shots: Indices) -> Indices:
        """Those of these shots in which the correction restores every logical operator."""
        predicted = self.matching.decode_batch(self.events(syndromes)[shots])
        return shots[np.flatnonzero((predicted == syndromes.logicals.T[shots]).all(axis=1))]


def _plain_matching(schedule: Schedule, sector: Sector) -> pymatching.Matching:
    """The weights must be whole numbers. PyMatching rounds others, which breaks ties one way and moves P by a tenth."""
    qubits = len(schedule.lattice.data)

    def incidence(rows: Indices) -> scipy.sparse.csc_matrix:
        places = np.repeat(np.arange(len(rows)), rows.shape[1]), rows.ravel()
        return scipy.sparse.csc_matrix((np.ones(rows.size, np.uint8), places), (len(rows), qubits + 1))[:, :qubits]

    return pymatching.Matching.from_check_matrix(
        incidence(sector.support),
        weights=float(schedule.space_weight),
        timelike_weights=1.0,
        repetitions=schedule.rounds + 1,
        faults_matrix=incidence(sector.logicals),
    )


class _Effects:
    """The edges that the faults of one round make in one sector."""

    def __init__(self, schedule: Schedule, sector: Sector) -> None:
        self._schedule, self._sector = schedule, sector
        self._read_at = {
            stabilizer: place
            for place, step in enumerate(schedule.steps)
            if isinstance(step, Checks) and step.sector is sector
            for stabilizer in step.stabilizers.tolist()
        }
        self._qubits = range(len(schedule.lattice.data))
        self._watchers: dict[int, list[int]] = defaultdict(list)
        self._masks: dict[int, int] = defaultdict(int)
        for stabilizer, support in enumerate(sector.support.tolist()):
            for qubit in support:
                self._watchers[qubit].append(stabilizer)
        for place, logical in enumerate(sector.logicals.tolist()):
            for qubit in logical:
                self._masks[qubit] |= 1 << place

    def table_weights(self) -> dict[Edge, float]:
        """ln((1 - q) / q), where q sums the faults that make an edge. No edge of the plain graph is left out."""
        plain = [self._edge([qubit], -1) for qubit in self._qubits] + [self._edge([], 0, k) for k in self._read_at]
        chances: dict[Edge, float] = defaultdict(float, dict.fromkeys(plain, _RAREST))
        for place, step in enumerate(self._schedule.steps):
            for edge, chance in self._of_idle(step, place) if isinstance(step, Idle) else self._of_checks(step, place):
                chances[edge] += chance * (1 - 2 * chances[edge])
        return {edge: max(math.log((1 - q) / q), 1e-3) for edge, q in chances.items() if edge[0] and 0 < q < 1}

    def _of_idle(self, idle: Idle, place: int) -> Iterable[tuple[Edge, float]]:
        chance = min(idle.y + (idle.x if self._sector.sees == X else idle.z), 0.5)
        return [(self._edge([qubit], place), chance) for qubit in self._qubits]

    def _of_checks(self, checks: Checks, place: int) -> Iterable[tuple[Edge, float]]:
        own, moment = checks.sector is self._sector, place - checks.errors_first
        visible: dict[tuple[tuple[int, ...], bool], float] = defaultdict(float)
        for error, wrong, chance in checks.table.faults(checks.sector.sees):
            struck = tuple(k for k, pauli in enumerate(error) if pauli & self._sector.sees)
            # A report that is read at all is wrong with the table's chance; data errors need the check to happen.
            visible[struck, own and bool(wrong)] += chance * (1 - self._schedule.erasure if struck else 1)
        for stabilizer in checks.stabilizers.tolist():
            support = checks.sector.support[stabilizer].tolist()
            for (struck, misread), chance in visible.items():
                qubits, flipped = [support[k] for k in struck], stabilizer if misread else None
                parts = [self._edge(qubits, moment, flipped)]
                if len(parts[0][0]) > 2:
                    parts = [self._edge(qubits[:1], moment, flipped), *(self._edge([q], moment) for q in qubits[1:])]
                yield from ((edge, min(chance, 0.5)) for edge in parts)

    def _edge(self, qubits: Sequence[int], moment: int, wrong: int | None = None) -> Edge:
        """The effect of errors just after step ``moment``, together with a wrong report."""
        detectors: set[Detector] = set() if wrong is None else {(0, wrong), (1, wrong)}
        mask = 0
        for qubit in qubits:
            detectors ^= {(int(self._read_at[watcher] <= moment), watcher) for watcher in self._watchers[qubit]}
            mask ^= self._masks[qubit]
        if all(delay for delay, _ in detectors):  # the same edge as one round later
            detectors = {(0, stabilizer) for _, stabilizer in detectors}
        return frozenset(detectors), mask


def _matching(weights: dict[Edge, float], rounds: int, sector: Sector, *, midpoints: bool) -> pymatching.Matching:
    """Repeat one round's edges through time. Detectors are numbered by round and stabilizer, then come midpoints."""
    width = len(sector.sites)
    first_midpoint = (rounds + 1) * width
    # Edges of the first round: up to two nodes, -1 for the boundary; the logical mask; how often it is repeated.
    rows, costs = [], []
    for (detectors, mask), weight in sorted(weights.items(), key=lambda item: sorted(item[0][0])):
        ends = [*sorted(delay * width + stabilizer for delay, stabilizer in detectors), -1][:2]
        repeats = rounds + 1 - max(delay for delay, _ in detectors)
        halves = midpoints and ends[1] == ends[0] + width
        for pair in [(end, first_midpoint + ends[0]) for end in ends] if halves else [ends]:
            rows.append((*pair, mask, repeats))
            costs.append(weight / 2 if halves else weight)
    table = np.array(rows)
    edge, shift = np.nonzero(np.arange(rounds + 1) < table[:, 3:])
    column, side = np.nonzero(table[edge, :2] >= 0)
    checks = scipy.sparse.csc_matrix(
        (np.ones(len(column), np.uint8), (table[edge[column], side] + width * shift[column], column)),
        shape=(first_midpoint + midpoints * rounds * width, len(edge)),
    )
    logicals = (table[edge, 2] >> np.arange(len(sector.logicals))[:, None]) & 1
    return pymatching.Matching.from_check_matrix(
        checks,
        weights=np.array(costs)[edge],
        faults_matrix=scipy.sparse.csc_matrix(logicals.astype(np.uint8)),
        use_virtual_boundary_node=True,
    )
