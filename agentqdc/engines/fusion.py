"""Fusing the operation graph into few blocks, before any large state is touched.

1. One-qubit gates and idle noise wait on their wire, and join the next node there.
2. When a short-lived wire ends (a communication qubit, a bit), all its nodes become one. A remote gate so
   becomes one 16x16 block. Noise that waits in front of that block stays outside it, which makes all
   remote gates alike: the block is computed once and remembered.
3. A node joins its neighbour if that makes neither larger.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Collection, Sequence

import numpy as np

from agentqdc.engines.blocks import Block, compose
from agentqdc.quantum.channel import Channel, Kind
from agentqdc.quantum.graph import Op, Wire, Wires, axis_length, size

_LARGEST_BLOCK = 1024
_LARGEST_NEIGHBOUR = 4096
_LARGEST_INTERMEDIATE = 4**8
_LONGEST_WIRE = 12
_MEMORY = 2048

_Waiting = tuple[Channel, ...]
_Neighbours = Callable[["_Node"], dict[Wire, "_Node"]]
_AFTER, _BEFORE = operator.attrgetter("after"), operator.attrgetter("before")
_SEARCHES = ((4, _AFTER, _BEFORE), (4, _BEFORE, _AFTER), (48, _AFTER, _BEFORE), (48, _BEFORE, _AFTER))
"""The most nodes to visit, the direction, and its opposite."""


class _Node:
    """A block with its neighbours by wire, and the one-qubit gates that wait in front of it."""

    __slots__ = ("after", "before", "channel", "ins", "outs", "rank", "waiting")

    def __init__(self, channel: Channel, ins: Wires, outs: Wires, rank: int) -> None:
        self.channel = channel
        self.ins = ins
        self.outs = outs
        self.rank = rank
        self.waiting: dict[Wire, _Waiting] = {}
        self.before: dict[Wire, _Node] = {}
        self.after: dict[Wire, _Node] = {}

    def block(self, wires: Collection[Wire]) -> Block:
        """The block with the gates that wait on ``wires`` multiplied in."""
        tensor = self.channel.tensor
        for wire, gates in self.waiting.items():
            if wire in wires:
                matrix = gates[0].tensor
                for gate in gates[1:]:
                    matrix = np.dot(gate.tensor, matrix)
                axis = len(self.outs) + self.ins.index(wire)
                tensor = (tensor.swapaxes(axis, -1) @ matrix).swapaxes(axis, -1)
        return Block(tensor, self.ins, self.outs)


def fuse(ops: Sequence[Op], keep: Collection[Wire], *, neighbours: bool = True) -> list[Block]:
    """Blocks in causal order that do what ``ops`` do, and trace out every wire not in ``keep``."""
    blocks = _Fuser().run(ops, keep)
    return _join_neighbours(blocks) if neighbours else blocks


class _Fuser:
    def __init__(self) -> None:
        self.nodes: dict[_Node, None] = {}
        self.last: dict[Wire, _Node] = {}
        self.merged: dict[tuple[object, ...], tuple[Channel, list[int], list[int]] | None] = {}

    def run(self, ops: Sequence[Op], keep: Collection[Wire]) -> list[Block]:
        ending: dict[int, list[Wire]] = {}
        last_use = {
            wire: rank for rank, op in enumerate(ops) for wire in (op.ins if op.ins is op.outs else op.ins + op.outs)
        }
        for wire, rank in last_use.items():
            if wire not in keep:
                ending.setdefault(rank, []).append(wire)
        waiting: dict[Wire, list[Channel]] = {}
        gate = Kind.GATE
        for rank, op in enumerate(ops):
            ends = ending.get(rank)
            if not ends and op.channel.kind is gate and len(op.ins) == 1:
                waiting.setdefault(op.ins[0], []).append(op.channel)
                continue
            node = self._add(_Node(op.channel, op.ins, op.outs, rank), waiting, ends or ())
            for wire in ends or ():
                node = self._eliminate(wire, node)
        for wire in list(waiting):
            self._add(_Node(waiting[wire].pop(), (wire,), (wire,), len(ops)), waiting, ())
        ordered = _causal_order(sorted(self.nodes, key=lambda node: node.rank), self.nodes)
        return [node.block(node.ins) for node in ordered]

    def _add(self, node: _Node, waiting: dict[Wire, list[Channel]], ends: Sequence[Wire]) -> _Node:
        if ends and any(traced := tuple([wire in ends for wire in node.outs])):
            small = node.channel.tensor.size <= _LARGEST_NEIGHBOUR  # the cache must not keep a large state alive
            node.channel = (_traced if small else _traced.__wrapped__)(node.channel, traced)
            node.outs = tuple([wire for wire in node.outs if wire not in ends])
        for wire in node.ins:
            earlier = node.before[wire] = self.last.pop(wire)
            earlier.after[wire] = node
            if gates := waiting.pop(wire, None):
                node.waiting[wire] = tuple(gates)
        for wire in node.outs:
            self.last[wire] = node
        self.nodes[node] = None
        return node

    def _eliminate(self, wire: Wire, end: _Node) -> _Node:
        """Merge the nodes of a wire that ends at ``end``, if the result is small. Return the newest node."""
        members = {end: None}
        node = end
        while wire in node.before:
            node = node.before[wire]
            members[node] = None
            if len(members) > _LONGEST_WIRE:
                return end
        if len(members) == 1 or not _close_over_paths(members):
            return end
        ordered = _causal_order([end], members)
        numbers: dict[Wire, int] = {}
        shape: list[object] = []
        for node in ordered:
            shape.append(node.channel)
            for each in node.ins + node.outs:
                shape.append(numbers.setdefault(each, len(numbers)))
            for each, gates in node.waiting.items():
                if node.before[each] in members:
                    shape.append((numbers[each], gates))
        key = tuple(shape)
        if key not in self.merged:
            if len(self.merged) >= _MEMORY:
                self.merged.clear()
            self.merged[key] = _multiply(ordered, numbers)
        known = self.merged[key]
        if known is None:
            return end
        wires = list(numbers)
        merged = _Node(known[0], tuple([wires[k] for k in known[1]]), tuple([wires[k] for k in known[2]]), end.rank)
        self._substitute(members, merged)
        return merged

    def _substitute(self, members: dict[_Node, None], merged: _Node) -> None:
        for node in members:
            del self.nodes[node]
            for wire, earlier in node.before.items():
                if earlier not in members:
                    merged.before[wire] = earlier
                    earlier.after[wire] = merged
                    if wire in node.waiting:
                        merged.waiting[wire] = node.waiting[wire]
            for wire in node.outs:
                later = node.after.get(wire)
                if later is None:
                    self.last[wire] = merged
                elif later not in members:
                    merged.after[wire] = later
                    later.before[wire] = merged
            node.after = {}
        self.nodes[merged] = None


@functools.lru_cache(maxsize=256)
def _traced(channel: Channel, axes: tuple[bool, ...]) -> Channel:
    """The channel with the marked outputs traced out."""
    tensor = channel.tensor
    for axis in reversed(range(len(axes))):
        if axes[axis]:
            first = tensor.take(0, axis)
            tensor = np.asarray(first if tensor.shape[axis] == 4 else first + tensor.take(1, axis))
    return Channel(channel.kind, tensor)


def _close_over_paths(members: dict[_Node, None]) -> bool:
    """Add the nodes that lie between two members, so that merging makes no cycle. False if the search is too long.

    Those are both descendants and ancestors, so either set will do. A circuit's newest nodes have few descendants,
    and the first nodes of a long repeater chain have few ancestors.
    """
    for longest, away, back in _SEARCHES:
        if (beyond := _reached(members, away, longest)) is not None:
            frontier = list(members) if beyond else []
            while frontier:
                for node in back(frontier.pop()).values():
                    if node in beyond and node not in members:
                        members[node] = None
                        frontier.append(node)
            return True
    return False


def _reached(members: dict[_Node, None], neighbours: _Neighbours, longest: int) -> set[_Node] | None:
    """The other nodes that lie in one direction from the members, unless there are too many."""
    reached: set[_Node] = set()
    frontier = list(members)
    while frontier:
        for node in neighbours(frontier.pop()).values():
            if node not in members and node not in reached:
                reached.add(node)
                frontier.append(node)
        if len(reached) > longest:
            return None
    return reached


def _causal_order(ends: Sequence[_Node], members: Collection[_Node]) -> list[_Node]:
    """The members that lead to ``ends``, each after those that it follows."""
    ordered: dict[_Node, None] = {}
    stack = list(reversed(ends))
    while stack:
        node = stack[-1]
        for wire in node.ins:
            earlier = node.before[wire]
            if earlier in members and earlier not in ordered:
                stack.append(earlier)
                break
        else:
            ordered[stack.pop()] = None
    return list(ordered)


def _multiply(ordered: list[_Node], numbers: dict[Wire, int]) -> tuple[Channel, list[int], list[int]] | None:
    """The product of the nodes with its wires as numbers, or None if it is too large to be worth having."""
    outs: set[Wire] = set()
    entries = 1
    for node in ordered:
        for wire in node.ins:
            if wire in outs:
                outs.remove(wire)
                entries //= axis_length(wire)
            else:
                entries *= axis_length(wire)
        outs.update(node.outs)
        entries *= size(node.outs)
        if entries > _LARGEST_INTERMEDIATE:
            return None
    if entries > _LARGEST_BLOCK:
        return None
    product = ordered[0].block(())
    for node in ordered[1:]:
        product = compose(product, node.block(product.outs))
    return Channel(Kind.GATE, product.tensor), [numbers[w] for w in product.ins], [numbers[w] for w in product.outs]


def _join_neighbours(blocks: list[Block]) -> list[Block]:
    joined: list[Block | None] = []
    maker: dict[Wire, int] = {}
    for block in blocks:
        place = len(joined)
        makers = dict.fromkeys([maker[wire] for wire in block.ins])
        for earlier_place in makers:
            earlier = joined[earlier_place]
            assert earlier is not None
            shared = [wire for wire in block.ins if maker.get(wire) == earlier_place]
            # Either condition rules out a second path between the two, and so a cycle.
            feeds_only_this, is_only_source = len(shared) == len(earlier.outs), len(makers) == 1
            if not (feeds_only_this or is_only_source):
                continue
            merged_size = earlier.tensor.size * block.tensor.size
            for wire in shared:
                merged_size //= axis_length(wire) ** 2
            if merged_size <= max(earlier.tensor.size, block.tensor.size) <= _LARGEST_NEIGHBOUR:
                made = block.outs
                block = compose(earlier, block)
                joined[earlier_place] = None
                if is_only_source:
                    joined[earlier_place] = block
                    maker.update(dict.fromkeys(made, earlier_place))
                    break
        else:
            joined.append(block)
            maker.update(dict.fromkeys(block.outs, place))
    return [block for block in joined if block is not None]
