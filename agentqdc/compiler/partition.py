"""Placing qubits so that few cat states are needed.

The circuit becomes a hypergraph, as in Andrés-Martínez and Heunen (2019): a net is one qubit's run with its partners,
and costs an ebit for each link to each other QPU that has one of them. Seeded annealing refines the best simple split.
"""

from __future__ import annotations

import functools
import heapq
import itertools
import math
import random
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import networkx as nx

from agentqdc.compiler.commutation import Dependencies, Run
from agentqdc.compiler.target import Target

_Nets = Counter[tuple[int, tuple[int, ...]]]
"""How often each shared qubit occurs with each set of partners."""
_Distance = Callable[[str, str], float]

_MOVES_PER_QUBIT = 1500
_WORK = 400_000
_WORK_PER_PIN = 4
_STAGES = 20
_HOTTEST, _COLDEST = 0.6, 0.12
_MOST_QPUS_TO_ARRANGE = 40

# A gate belongs to a run on each of its qubits. Each rule prefers one of them to carry it.
_RULES: tuple[Callable[[Run], int], ...] = (
    lambda run: run.number,
    lambda run: len(run.partners),
    lambda run: -run.number,
)


def placements(circuit: Dependencies, target: Target, capacity: Mapping[str, int]) -> list[tuple[str, ...]]:
    """A few good placements. Only a schedule can tell which is best."""
    distance = functools.cache(target.cost)
    qpus = list(target.qpus if target.graph is None else nx.dfs_preorder_nodes(target.graph))
    alike = target.routes.all_linked and target.prices is None
    if target.routes.all_linked:
        qpus.sort(key=lambda qpu: -capacity[qpu])
    qubits = len(circuit.origins)
    seats = [qpu for qpu in qpus for _ in range(min(capacity[qpu], qubits))][:qubits]
    splits = dict.fromkeys(_seated(each, seats) for order in _orders(circuit, seats) for each in (order, order[::-1]))
    found, seen = [], []
    for rule in _RULES:
        nets = _nets(circuit, rule)
        if nets and nets not in seen:
            seen.append(nets)
            start = min(splits, key=functools.partial(_cost, nets, distance))
            found.append(_Annealer(nets, start, capacity, distance).best())
            if not alike and len(qpus) <= _MOST_QPUS_TO_ARRANGE:
                found[-1] = _arranged(nets, found[-1], capacity, distance)
    return list(dict.fromkeys(found or splits))


def _nets(circuit: Dependencies, rule: Callable[[Run], int]) -> _Nets:
    partners: dict[tuple[int, Run], set[int]] = {}
    for index, (step, runs) in enumerate(zip(circuit.steps, circuit.runs_of, strict=True)):
        if step.is_joint:
            side = rule(runs[1]) > rule(runs[0])
            partners.setdefault((step.qubits[side], runs[side]), set()).add(runs[side].partners[index])
    return Counter((root, tuple(sorted(pins))) for (root, _), pins in partners.items())


def _traffic(nets: _Nets, places: Sequence[str]) -> Counter[tuple[str, str]]:
    traffic: Counter[tuple[str, str]] = Counter()
    for (root, pins), weight in nets.items():
        for qpu in {places[pin] for pin in pins}:
            traffic[places[root], qpu] += weight
    return traffic


def _cost(nets: _Nets, distance: _Distance, places: Sequence[str]) -> float:
    return sum(pairs * distance(*ends) for ends, pairs in _traffic(nets, places).items())


def _seated(order: Sequence[int], seats: Sequence[str]) -> tuple[str, ...]:
    return tuple(qpu for _, qpu in sorted(zip(order, seats, strict=True)))


def _orders(circuit: Dependencies, seats: Sequence[str]) -> list[list[int]]:
    """The qubits by number, by their first step, by their last, and in clusters."""
    qubits = range(len(seats))
    first, last = [len(circuit.steps)] * len(seats), [len(circuit.steps)] * len(seats)
    gates: list[Counter[int]] = [Counter() for _ in qubits]
    for index, step in enumerate(circuit.steps):
        if step.is_joint:
            for qubit, partner in (step.qubits, step.qubits[::-1]):
                first[qubit], last[qubit] = min(first[qubit], index), index
                gates[qubit][partner] += 1
    by_time = [sorted(qubits, key=times.__getitem__) for times in (first, last)]
    return [list(qubits), *by_time, _clustered(gates, seats)]


def _clustered(gates: Sequence[Counter[int]], seats: Sequence[str]) -> list[int]:
    """Fill each QPU from the edge of what is left, always with the qubit that has most gates with those in it."""
    order: dict[int, None] = {}
    outside = [partners.total() for partners in gates]
    edge = [(True, count or math.inf, qubit) for qubit, count in enumerate(outside)]
    heapq.heapify(edge)
    for _, block in itertools.groupby(seats):
        inside: Counter[int] = Counter()
        nearest: list[tuple[int, int, int]] = []
        for _ in block:
            qubit = None
            while qubit is None or qubit in order:
                qubit = heapq.heappop(nearest)[-1] if nearest else heapq.heappop(edge)[-1]
            order[qubit] = None
            for partner, count in gates[qubit].items():
                if partner not in order:
                    inside[partner] += count
                    outside[partner] -= count
                    heapq.heappush(nearest, (-inside[partner], len(order), partner))
                    heapq.heappush(edge, (False, outside[partner], partner))
    return list(order)


def _arranged(nets: _Nets, places: Sequence[str], capacity: Mapping[str, int], distance: _Distance) -> tuple[str, ...]:
    """Exchange whole QPUs' qubits for as long as that shortens the routes."""
    traffic, sizes = _traffic(nets, places), Counter(places)
    host = {qpu: qpu for qpu in capacity}
    involving = {qpu: {ends: pairs for ends, pairs in traffic.items() if qpu in ends} for qpu in capacity}

    def cost(first: str, second: str) -> float:
        affected = involving[first] | involving[second]
        return sum(pairs * distance(host[one], host[other]) for (one, other), pairs in affected.items())

    improved = True
    while improved:
        improved = False
        for first, second in itertools.combinations(capacity, 2):
            if sizes[first] <= capacity[host[second]] and sizes[second] <= capacity[host[first]]:
                before = cost(first, second)
                host[first], host[second] = host[second], host[first]
                if cost(first, second) < before:
                    improved = True
                else:
                    host[first], host[second] = host[second], host[first]
    return tuple(host[qpu] for qpu in places)


class _Annealer:
    """Moves a qubit to a partner's QPU, in exchange for another if that is full."""

    def __init__(self, nets: _Nets, start: Sequence[str], capacity: Mapping[str, int], distance: _Distance) -> None:
        self._places = list(start)
        self._capacity = capacity
        self._distance = distance
        self._members: dict[str, list[int]] = {qpu: [] for qpu in capacity}
        for qubit, qpu in enumerate(start):
            self._members[qpu].append(qubit)
        self._as_root: list[list[tuple[int, dict[str, int]]]] = [[] for _ in start]
        self._as_pin: list[list[tuple[int, dict[str, int], int]]] = [[] for _ in start]
        self._pairs = [(root, pin) for root, pins in nets for pin in pins]
        for (root, pins), weight in nets.items():
            spread = dict(Counter(start[pin] for pin in pins))
            self._as_root[root].append((weight, spread))
            for pin in pins:
                self._as_pin[pin].append((weight, spread, root))
        self._scale = nets.total() / len(nets)
        self._work = 0

    def best(self) -> tuple[str, ...]:
        rng = random.Random(0)
        best, lowest, cost = tuple(self._places), 0.0, 0.0
        moves = min(_MOVES_PER_QUBIT, 10 * len(best)) * len(best) // _STAGES + 1
        for stage in range(1, _STAGES + 1):
            temperature = self._scale * _HOTTEST * (_COLDEST / _HOTTEST) ** (stage / _STAGES)
            for _ in range(moves):
                if self._work > (_WORK + _WORK_PER_PIN * len(self._pairs)) * stage / _STAGES:
                    break
                cost += self._try_a_move(rng, -temperature * math.log(1 - rng.random()))
                if cost < lowest:
                    best, lowest = tuple(self._places), cost
        return best

    def _try_a_move(self, rng: random.Random, tolerated: float) -> float:
        """Return the change in cost, which is 0 if the move is refused."""
        self._work += 1
        pair, side = self._pairs[int(rng.random() * len(self._pairs))], rng.random() < 0.5
        qubit, origin, qpu = pair[side], self._places[pair[side]], self._places[pair[not side]]
        if origin == qpu:
            return 0
        members = self._members[qpu]
        other = members[int(rng.random() * len(members))] if len(members) >= self._capacity[qpu] else None
        change = self._move(qubit, qpu) + (0 if other is None else self._move(other, origin))
        if change <= tolerated:
            return change
        if other is not None:
            self._move(other, qpu)
        self._move(qubit, origin)
        return 0

    def _move(self, qubit: int, qpu: str) -> float:
        places, distance, origin, change = self._places, self._distance, self._places[qubit], 0.0
        for weight, spread in self._as_root[qubit]:
            for other in spread:
                change += weight * (distance(qpu, other) - distance(origin, other))
            self._work += len(spread)
        for weight, spread, root in self._as_pin[qubit]:
            spread[origin] -= 1
            if not spread[origin]:
                del spread[origin]
                change -= weight * distance(places[root], origin)
            if qpu not in spread:
                spread[qpu] = 0
                change += weight * distance(places[root], qpu)
            spread[qpu] += 1
        self._work += len(self._as_pin[qubit])
        places[qubit] = qpu
        self._members[origin].remove(qubit)
        self._members[qpu].append(qubit)
        return change
