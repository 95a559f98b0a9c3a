"""Multiplying blocks out of causal order, for questions with a small answer about a wide state.

The blocks are a tensor network, whose value does not depend on the order of the products. Time's order must hold
every entangled qubit at once. Another order can sweep across the QPUs instead, or run back from the measurements.
It is found greedily, and improved by simulated annealing of the tree of products.
"""

import heapq
import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from agentqdc.engines.blocks import Block, Progress
from agentqdc.quantum.graph import Wire, size

_MOST_BLOCKS = 200_000
_MOST_TENSORS = 1500
_LARGEST_START = 4**8
_MOST_MOVES = 100_000
_HOPELESS_WORK = 4**19
"""Annealing does not bring such a route within reach, and would only delay its refusal."""
_WORK_PER_MOVE = 2000
"""The search goes on for about as long as the products that it hopes to save."""
_FLOPS_PER_ENTRY = 32
"""Multiplications that take as long as writing and rearranging one entry."""

_Edge = tuple[int, Wire]
"""The stretch of a wire that follows a block."""
_Pairs = list[tuple[int, int]]


class Route(NamedTuple):
    """Pairs of tensors to multiply. The blocks are numbered first, and each product takes the next number."""

    pairs: _Pairs
    peak: int
    work: int


def find_route(blocks: Sequence[Block]) -> Route | None:
    """A cheap order of products, the same on every call; None if the network is too large to search."""
    best: Route | None = None
    for start, tensors in _starts(blocks) if len(blocks) <= _MOST_BLOCKS else ():
        found = _search(list(tensors.values()))
        if best is None or start.work + found.work < best.work:
            first = len(blocks) + len(start.pairs)
            numbers = [*tensors, *range(first, first + len(found.pairs))]
            pairs = start.pairs + [(numbers[one], numbers[other]) for one, other in found.pairs]
            best = Route(pairs, max(start.peak, found.peak), start.work + found.work)
    return best


def follow(blocks: Sequence[Block], route: Route, progress: Progress | None = None) -> list[Block]:
    """The independent factors of the state that the blocks leave."""
    tensors = {place: (blocks[place].tensor, edges) for place, edges in enumerate(_edges(blocks))}
    for done, (one, other) in enumerate(route.pairs):
        (first, left), (second, right) = tensors.pop(one), tensors.pop(other)
        shared = [edge for edge in left if edge in right]
        axes = [left.index(edge) for edge in shared], [right.index(edge) for edge in shared]
        rest = [edge for edge in left + right if edge not in shared]
        tensors[len(blocks) + done] = np.tensordot(first, second, axes), rest
        if progress:
            progress(done + 1, len(route.pairs))
    return [Block(tensor, (), tuple([wire for _, wire in edges])) for tensor, edges in tensors.values()]


def _edges(blocks: Sequence[Block]) -> Iterator[list[_Edge]]:
    latest: dict[Wire, _Edge] = {}
    for place, block in enumerate(blocks):
        ins = [latest[wire] for wire in block.ins]
        latest.update({wire: (place, wire) for wire in block.outs})
        yield [latest[wire] for wire in block.outs] + ins


def _starts(blocks: Sequence[Block]) -> list[tuple[Route, dict[int, frozenset[_Edge]]]]:
    """Follow time while states are small, which swallows long local circuits. Offer an early and a late stop."""
    tensors = dict(enumerate(map(frozenset, _edges(blocks))))
    home: dict[Wire, int] = {}
    pairs: _Pairs = []
    starts: list[tuple[Route, dict[int, frozenset[_Edge]]]] = []
    peak = work = 0
    for place, block in enumerate(blocks):
        states = list(dict.fromkeys([home[wire] for wire in block.ins]))
        edges = tensors[place]
        for state in states:
            edges ^= tensors[state]
        entries = size([wire for _, wire in edges])
        if entries > max(peak, 4**3) and len(tensors) <= _MOST_TENSORS:
            starts[1:] = [(Route(pairs.copy(), peak, work), tensors.copy())]
        if entries > _LARGEST_START:
            break
        newest = place
        for state in states:
            pairs.append((newest, state))
            tensors[len(blocks) + len(pairs) - 1] = tensors.pop(newest) ^ tensors.pop(state)
            newest = len(blocks) + len(pairs) - 1
        home.update({wire: newest for _, wire in edges})
        peak, work = max(peak, entries), work + entries
    return starts


def _search(tensors: list[frozenset[_Edge]]) -> Route:
    # A tensor is a mask with one binary digit for each factor of 2 in its size. A product is then an exclusive or.
    digits: dict[_Edge, int] = {}
    for edge in sorted(frozenset().union(*tensors)):
        digits[edge] = (1 if edge[1] & 1 else 3) << 2 * len(digits)
    masks = [sum(digits[edge] for edge in tensor) for tensor in tensors]
    return _anneal(masks, _greedy(masks, tensors))


def _greedy(masks: list[int], tensors: list[frozenset[_Edge]]) -> _Pairs:
    """Always multiply the two neighbours whose product grows least."""
    masks, ends = masks.copy(), dict[_Edge, list[int]]()
    for place, tensor in enumerate(tensors):
        for edge in tensor:
            ends.setdefault(edge, []).append(place)
    near = {place: {end for edge in tensor for end in ends[edge]} - {place} for place, tensor in enumerate(tensors)}

    def offer(one: int, other: int) -> tuple[int, int, int]:
        first, second = masks[one], masks[other]
        return (1 << (first ^ second).bit_count()) - (1 << first.bit_count()) - (1 << second.bit_count()), one, other

    offers = sorted(offer(one, other) for one in near for other in near[one] if one < other)
    pairs = []
    while offers:
        _, one, other = heapq.heappop(offers)
        if one in near and other in near:
            pairs.append((one, other))
            product = len(masks)
            masks.append(masks[one] ^ masks[other])
            near[product] = (near.pop(one) | near.pop(other)) - {one, other}
            for neighbour in near[product]:
                near[neighbour] = near[neighbour] - {one, other} | {product}
                heapq.heappush(offers, offer(neighbour, product))
    return pairs


def _cost(first: int, second: int) -> int:
    return (1 << (first ^ second).bit_count()) + (1 << (first | second).bit_count()) // _FLOPS_PER_ENTRY


def _anneal(leaves: list[int], pairs: _Pairs) -> Route:
    """Turn a(bc) into (ac)b or (ab)c at random, accepting worse ones ever more rarely."""
    masks, children = leaves.copy(), dict(enumerate(pairs, start=len(leaves)))
    for one, other in pairs:
        masks.append(masks[one] ^ masks[other])
    best, least = children.copy(), sum(_cost(masks[one], masks[other]) for one, other in pairs)
    chance, sweep, sweeps = random.Random(0).random, 0, _MOST_MOVES // max(len(pairs), 1)
    while sweep < sweeps and sweep * len(pairs) * _WORK_PER_MOVE < least < _HOPELESS_WORK:
        sweep += 1
        coldness = 1 + 14 * (sweep % 200) / 200
        for node, (kept, inner) in children.items():
            if inner not in children or (kept in children and chance() < 0.5):
                kept, inner = inner, kept
            if inner not in children:
                continue
            leaves_inner, stays = children[inner] if chance() < 0.5 else children[inner][::-1]
            a, b, c = masks[kept], masks[leaves_inner], masks[stays]
            before, after = _cost(b, c) + _cost(a, b ^ c), _cost(a, c) + _cost(a ^ c, b)
            if after <= before or chance() < (before / after) ** coldness:
                children[node], children[inner], masks[inner] = (leaves_inner, inner), (kept, stays), a ^ c
        if not sweep % 10 and (work := sum(_cost(masks[a], masks[b]) for a, b in children.values())) < least:
            best, least = children.copy(), work
    return _in_order(leaves, best, least)


def _in_order(leaves: list[int], children: dict[int, tuple[int, int]], work: int) -> Route:
    """The products of a forest, each after its factors."""
    masks, numbers = leaves.copy(), {leaf: leaf for leaf in range(len(leaves))}
    pairs = []
    stack = sorted(children.keys() - {child for both in children.values() for child in both})
    while stack:
        if waiting := [child for child in children[stack[-1]] if child not in numbers]:
            stack.append(waiting[0])
            continue
        node = stack.pop()
        one, other = (numbers[child] for child in children[node])
        numbers[node] = len(masks)
        masks.append(masks[one] ^ masks[other])
        pairs.append((one, other))
    return Route(pairs, 1 << max(mask.bit_count() for mask in masks), work)
