"""Tensors whose axes are wires, and their composition."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from agentqdc.quantum.graph import Wires
from agentqdc.quantum.pauli import Real

Progress = Callable[[int, int], None]
"""Told the steps done, and the steps in all."""
_Axes = tuple[int, ...]
_Layout = tuple[_Axes, _Axes, int, _Axes, _Axes]


class Block(NamedTuple):
    """A map from ``ins`` to ``outs``, output axes first. One with no inputs is a state."""

    tensor: Real
    ins: Wires
    outs: Wires


def compose(first: Block, second: Block) -> Block:
    """``first``, then ``second``, joined along the wires that they share."""
    made, used = first.outs, second.ins
    sources = tuple([made.index(wire) if wire in made else None for wire in used])
    early, late = first.tensor, second.tensor
    early_axes, late_axes, joined, shape, order = _layout(early.shape, len(made), late.shape, sources)
    tensor = np.dot(late.transpose(late_axes).reshape(-1, joined), early.transpose(early_axes).reshape(joined, -1))
    ins = tuple([wire for wire in used if wire not in made]) + first.ins if None in sources else first.ins
    outs = second.outs + tuple([wire for wire in made if wire not in used])
    return Block(tensor.reshape(shape).transpose(order), ins, outs)


@functools.lru_cache(maxsize=4096)
def _layout(early: _Axes, early_outs: int, late: _Axes, sources: tuple[int | None, ...]) -> _Layout:
    """How to write a composition as one matrix product. ``sources`` has the early axis that feeds each late input."""
    late_outs = len(late) - len(sources)
    shared = {axis: source for axis, source in enumerate(sources, start=late_outs) if source is not None}
    late_rest = [axis for axis in range(len(late)) if axis not in shared]
    early_rest = [axis for axis in range(len(early)) if axis not in shared.values()]
    shape = (*[late[axis] for axis in late_rest], *[early[axis] for axis in early_rest])
    # The product has late outputs, free late inputs, passing early outputs, early inputs. Outputs must come first.
    free_end = len(late_rest)
    passing_end = free_end + early_outs - len(shared)
    order = (
        *range(late_outs),
        *range(free_end, passing_end),
        *range(late_outs, free_end),
        *range(passing_end, len(shape)),
    )
    return (
        (*shared.values(), *early_rest),
        (*late_rest, *shared),
        math.prod(late[axis] for axis in shared),
        shape,
        order,
    )


def joint_state(factors: Sequence[Block], wires: Wires) -> Real:
    """The product of independent states, with its axes in the order of ``wires``."""
    joint = factors[0] if factors else Block(np.ones(()), (), ())
    for factor in factors[1:]:
        joint = Block(np.multiply.outer(joint.tensor, factor.tensor), (), joint.outs + factor.outs)
    return np.asarray(joint.tensor).transpose([joint.outs.index(wire) for wire in wires])
