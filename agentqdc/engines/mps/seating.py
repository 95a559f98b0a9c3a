"""A fixed order of the qubits, for circuits whose gates follow a graph, such as a lattice.

There, qubits that stay wherever their last gate took them get in each other's way. So each is given a seat, chosen
so that few gates cross any bond, and goes back to it after a gate with a distant partner.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence, Set

import networkx as nx
import numpy as np

from agentqdc.engines.blocks import Block
from agentqdc.engines.mps.layout import Indices
from agentqdc.quantum.graph import Wire
from agentqdc.quantum.pauli import Real

PASS = np.eye(16).reshape(4, 4, 4, 4)
"""The tensor of a block in which two qubits only change places."""
_LINK = PASS.copy()
_MOST_TO_SEARCH = 1000
_ROUNDS = 6


def choose_order(blocks: Sequence[Block], wires: Set[Wire] | None = None) -> list[Wire]:
    """The qubits that meet another, by their last wires, in the order of their seats. By default all are seated."""
    last, graph, previous = _last_wires(blocks), nx.Graph(), set[Wire]()
    for block in blocks:
        qubits = {last.get(wire, wire) for wire in block.ins + block.outs if not wire & 1}
        qubits = qubits if wires is None else {wire for wire in qubits if wire in wires}
        if len(qubits) > 1 and qubits != previous:
            for first, second in itertools.combinations(sorted(qubits), 2):
                graph.add_edge(first, second, weight=graph.get_edge_data(first, second, {}).get("weight", 0) + 1)
            previous = qubits
    return [wire for part in nx.connected_components(graph) for wire in _best_order(graph.subgraph(sorted(part)))]


def seated(blocks: Sequence[Block], order: Sequence[Wire]) -> tuple[list[Block], set[Wire]]:
    """The blocks, with those added that seat the qubits and take them to their partners; and the wires with seats."""
    last = _last_wires(blocks)
    made = {last.get(each.outs[0], each.outs[0]): each for each in blocks if not each.ins and len(each.outs) == 1}
    routed = [made[wire] for wire in order if wire in made]
    line = [block.outs[0] for block in routed]
    """By seat, the wire that its qubit is now."""
    seat = {wire: place for place, wire in enumerate(line)}
    routed += [Block(_LINK, pair, pair) for pair in itertools.pairwise(line)]
    gone: set[Wire] = set()
    away, visiting = 0, 0
    """The seat of the one qubit that may be elsewhere, and how many of the others are before it."""

    def move(stop: int) -> int:
        for gap in range(visiting, stop) if visiting < stop else range(visiting - 1, stop - 1, -1):
            pair = line[away], line[gap + (gap >= away)]
            if gone.isdisjoint(pair):
                routed.append(Block(PASS, pair, pair))
        return stop

    for block, following in itertools.pairwise([*blocks, Block(_LINK, (), ())]):
        if not block.ins and block.outs and block.outs[0] in seat:
            continue
        pair = [seat[wire] for wire in block.ins if wire in seat]
        if len(pair) == 2:
            if away not in pair:
                move(away)
                away = visiting = pair[line[pair[1]] in following.ins]
            place = pair[pair[0] == away]
            place -= place > away
            visiting = move(place + (visiting > place))
        routed.append(block)
        gone.update(wire for wire in block.ins if wire not in block.outs)
        for old, new in successors(block).items():
            if old in seat:
                seat[new], line[seat[old]] = seat[old], new
    move(away)
    return routed, set(seat)


def successors(block: Block) -> dict[Wire, Wire]:
    """A qubit that is teleported goes on as another wire. This gives the new one for each that ends in a block."""
    if block.ins == block.outs:
        return {}
    ended = [wire for wire in block.ins if not wire & 1 and wire not in block.outs]
    return dict(zip(ended, [wire for wire in block.outs if not wire & 1 and wire not in block.ins], strict=False))


def _last_wires(blocks: Sequence[Block]) -> dict[Wire, Wire]:
    last: dict[Wire, Wire] = {}
    for block in reversed(blocks):
        last.update({old: last.get(new, new) for old, new in successors(block).items()})
    return last


def _best_order(graph: nx.Graph) -> list[Wire]:
    wires, banded = sorted(graph), list(nx.utils.reverse_cuthill_mckee_ordering(graph))
    if not 2 < len(wires) <= _MOST_TO_SEARCH:
        return banded
    weights = nx.to_numpy_array(graph, wires)
    fiedler = np.linalg.eigh(np.diag(weights.sum(1)) - weights)[1][:, 1]
    fiedler *= np.sign(fiedler[np.abs(fiedler).round(8).argmax()])
    starts = np.arange(len(wires)), np.searchsorted(wires, banded), np.argsort(fiedler.round(8), kind="stable")
    best = min((_improved(weights, start) for start in starts), key=lambda order: _cost(_loads(weights, order)).sum())
    return [wires[place] for place in best]


def _loads(weights: Real, order: Indices) -> Real:
    """The gates that cross each gap, from the one before the first qubit to the one after the last."""
    later = np.triu(weights[np.ix_(order, order)])
    return np.concatenate([[0], np.cumsum(later.sum(1) - later.sum(0))])


def _cost(loads: Real) -> Real:
    """A high power, because the largest bonds take nearly all the time."""
    return np.square(np.square(loads))


def _improved(weights: Real, order: Indices) -> Indices:
    """Move each qubit in turn to its best place, until none moves."""
    loads = _loads(weights, order)
    for _ in range(_ROUNDS):
        before = order
        for qubit in before:
            place = int(np.flatnonzero(order == qubit)[0])
            others = np.delete(order, place)
            from_left = np.concatenate([[0], np.cumsum(weights[qubit, others])])
            from_right = from_left[-1] - from_left
            rest = np.concatenate([loads[:place] - from_left[:place], loads[place + 1 :] - from_right[place:]])
            costs = np.cumsum(_cost(rest + from_left)) + np.cumsum(_cost(rest + from_right)[::-1])[::-1]
            if costs[best := int(costs.argmin())] < costs[place]:
                order = np.insert(others, best, qubit)
                loads = np.concatenate([(rest + from_left)[: best + 1], (rest + from_right)[best:]])
        if order is before:
            break
    return order
