"""The exact engine: fused blocks applied to real vectors of Pauli coefficients, one per entangled group."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

from agentqdc import limits
from agentqdc.engines.blocks import Block, Progress, compose
from agentqdc.engines.density import contraction
from agentqdc.engines.fusion import fuse
from agentqdc.errors import LimitError
from agentqdc.quantum.graph import Op, Wire, Wires, light_cone, size
from agentqdc.units import format_bytes

_SMALL = 256
_KERNEL_FROM_SIZE = 4**8
_KERNEL_FROM_WORK = 2 * 10**8
"""Entries touched in all, below which loading Numba costs more than it saves."""
_SEARCH_FROM_SIZE = 4**11
WORK_PER_OP = 20_000
"""The entries that could be touched in the time that fusing one operation takes."""


class Plan(NamedTuple):
    """Blocks in the order of application, the largest state on the way, and the entries touched in all."""

    blocks: list[Block]
    peak: int
    work: int
    route: contraction.Route | None = None
    """A cheaper order of products than the causal one. If there is one, ``peak`` and ``work`` are its own."""


def memory_needed(entries: int) -> int:
    """Bytes for a state of so many entries, with the two copies that a change of its shape can take."""
    return 3 * 8 * entries


def check_fits(entries: int) -> None:
    """Refuse a state that would not fit in memory, before allocating it."""
    if entries > 4**10 and memory_needed(entries) > (free := limits.memory_available()):
        raise LimitError(
            f"The exact state of {math.ceil(math.log2(entries) / 2)} entangled qubits would need "
            f"{format_bytes(memory_needed(entries))}, and {format_bytes(free)} is available."
        )


def evaluate(
    ops: Sequence[Op], wires: Wires, progress: Progress | None = None, *, largest: int | None = None
) -> list[Block]:
    """The state of ``wires`` as independent factors, whose product's trace is the weight of all post-selections."""
    blocks, peak, work, route = plan(ops, wires)
    if largest is not None and peak > largest:
        raise LimitError(f"The state would grow to {peak:,} entries.")
    check_fits(peak)
    if route:
        return contraction.follow(blocks, route, progress)
    factors: dict[int, Block] = {}
    home: dict[Wire, int] = {}
    for place, block in enumerate(blocks):
        touched = [factors.pop(key) for key in dict.fromkeys([home[wire] for wire in block.ins])]
        # Small factors join the block first, so that the largest is read once.
        touched.sort(key=lambda factor: factor.tensor.size)
        for factor in touched:
            if work >= _KERNEL_FROM_WORK and _suits_kernel(factor, block):
                from agentqdc.engines.density.kernel import apply_in_place

                block = apply_in_place(factor, block)
            else:
                block = compose(factor, block)
        if progress:
            progress(place + 1, len(blocks))
        factors[place] = block
        home.update(dict.fromkeys(block.outs, place))
    return list(factors.values())


def _suits_kernel(state: Block, block: Block) -> bool:
    makes_two_qubits = block.tensor.shape in ((4, 4, 4), (4, 4, 4, 4)) and len(block.outs) == 2
    is_fed = makes_two_qubits and all(wire in state.outs for wire in block.ins)
    return is_fed and state.tensor.size >= _KERNEL_FROM_SIZE and state.tensor.shape.count(4) >= 3


def plan(ops: Sequence[Op], wires: Wires) -> Plan:
    """The causal plan, or for a wide state a cheaper one out of causal order."""
    causal = causal_plan(ops, wires)
    # No order can be narrower than the answer.
    route = contraction.find_route(causal.blocks) if causal.peak >= max(_SEARCH_FROM_SIZE, 16 * size(wires)) else None
    if route and route.peak < causal.peak and route.work < causal.work:
        return Plan(causal.blocks, route.peak, route.work, route)
    return causal


def causal_plan(ops: Sequence[Op], wires: Wires) -> Plan:
    """Fuse, then order the blocks so that states are joined as late as possible and shrink as early."""
    blocks = fuse(light_cone(ops, wires), frozenset(wires))
    followers: list[list[int]] = [[] for _ in blocks]
    missing = [len(block.ins) for block in blocks]
    maker: dict[Wire, int] = {}
    for place, block in enumerate(blocks):
        for wire in block.ins:
            followers[maker[wire]].append(place)
        maker.update(dict.fromkeys(block.outs, place))

    factor_of: dict[Wire, frozenset[Wire]] = {}

    def outcome(place: int) -> tuple[frozenset[Wire], int]:
        """The wires of the state that a block would leave, and the size of the largest state that it reads."""
        block = blocks[place]
        touched = {factor_of[wire] for wire in block.ins}
        result = frozenset().union(*touched).difference(block.ins).union(block.outs)
        return result, max(map(size, touched), default=0)

    ready = [place for place, count in enumerate(missing) if not count]
    growing: list[int] = []
    ordered, peak, work = [], 0, 0
    while ready or growing:
        if ready:
            place = heapq.heappop(ready)
            result, read = outcome(place)
            if read and size(result) > max(read, _SMALL):
                growing.append(place)
                continue
        else:
            place = min(growing, key=lambda candidate: (size(outcome(candidate)[0]), candidate))
            growing.remove(place)
            result, _ = outcome(place)
        factor_of.update(dict.fromkeys(result, result))
        ordered.append(blocks[place])
        entries = size(result)
        peak, work = max(peak, entries), work + entries
        for follower in followers[place]:
            missing[follower] -= 1
            if not missing[follower]:
                heapq.heappush(ready, follower)
    return Plan(ordered, peak, work)
