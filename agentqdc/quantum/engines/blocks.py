"""Tensors whose axes are wires, and their composition."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from agentqdc.quantum.graph import Wires
from agentqdc.quantum.pauli import Real

Progress = Callable[[int, int], None]
"""Told the steps done, and the steps in all."""


class Block(NamedTuple):
    """A map from ``ins`` to ``outs``, output axes first. One with no inputs is a state."""

    tensor: Real
    ins: Wires
    outs: Wires


def compose(first: Block, second: Block) -> Block:
    """``first``, then ``second``, joined along the wires that they share."""
    early, late = first.tensor, second.tensor
    early_outs, late_outs = len(first.outs), len(second.outs)
    early_shared, late_shared, late_free = [], [], []
    for axis, wire in enumerate(second.ins, start=late_outs):
        if wire in first.outs:
            early_shared.append(first.outs.index(wire))
            late_shared.append(axis)
        else:
            late_free.append(axis)
    early_rest = [axis for axis in range(early.ndim) if axis not in early_shared]
    joined = math.prod([late.shape[axis] for axis in late_shared])
    late = late.transpose([*range(late_outs), *late_free, *late_shared])
    early = early.transpose(early_shared + early_rest)
    shape = late.shape[: late.ndim - len(late_shared)] + early.shape[len(early_shared) :]
    tensor = np.dot(late.reshape(-1, joined), early.reshape(joined, -1)).reshape(shape)
    passing = tuple([first.outs[axis] for axis in early_rest if axis < early_outs])
    if late_free and passing:
        free_end = late_outs + len(late_free)
        passing_end = free_end + len(passing)
        order = [*range(late_outs), *range(free_end, passing_end), *range(late_outs, free_end)]
        tensor = tensor.transpose(order + list(range(passing_end, tensor.ndim)))
    free = tuple([second.ins[axis - late_outs] for axis in late_free])
    return Block(tensor, free + first.ins, second.outs + passing)


def joint_state(factors: Sequence[Block], wires: Wires) -> Real:
    """The product of independent states, with its axes in the order of ``wires``."""
    joint = factors[0] if factors else Block(np.ones(()), (), ())
    for factor in factors[1:]:
        joint = Block(np.multiply.outer(joint.tensor, factor.tensor), (), joint.outs + factor.outs)
    return np.asarray(joint.tensor).transpose([joint.outs.index(wire) for wire in wires])
