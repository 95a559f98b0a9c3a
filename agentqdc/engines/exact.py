"""Every question, answered from a state that is known exactly."""

from __future__ import annotations

import abc
import math
from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from agentqdc.engines.blocks import Block, joint_state
from agentqdc.engines.density import evaluation
from agentqdc.engines.estimate import Estimate, exact
from agentqdc.engines.interface import Engine, Outline, Reading, Reference
from agentqdc.engines.mixture import MOST_OVERLAPS, Overlaps, product
from agentqdc.engines.readout import Readout
from agentqdc.engines.targets import Target, eigenkets
from agentqdc.errors import InputError
from agentqdc.quantum import fidelity, pauli
from agentqdc.quantum.channel import Kind
from agentqdc.quantum.graph import Op, Wire, Wires, size
from agentqdc.quantum.pauli import Real

IMPOSSIBLE = "No run meets this condition: its probability is 0."
_WIDEST_POOLED = 10
_NOT_POOLED = (
    "The noiseless state is a mixture, and the runs' states are too large to pool. The fidelity is the mean of their "
    "own, which is a lower bound on that of their mean state."
)


class ExactEngine(Engine):
    """An engine that only has to :meth:`evaluate`."""

    is_exact = True

    @abc.abstractmethod
    def evaluate(self, ops: Sequence[Op], wires: Wires) -> list[Block]:
        """The state of ``wires`` as independent factors, whose product's trace is the weight of all post-selections."""

    @classmethod
    def check_outline(cls, outline: Outline) -> None:
        evaluation.check_fits(4**outline.width)

    def memory_needed(self, wires: Wires) -> int:
        return evaluation.memory_needed(size(wires))

    def check_fits(self, wires: Wires) -> None:
        evaluation.check_fits(size(wires))
        super().check_fits(wires)

    def weight(self) -> Estimate:
        return exact(self._weight_of(self.ops), self.name)

    def probability(self, wire: Wire, value: int) -> Estimate:
        return exact(min(max(float(self.state((wire,))[value]), 0.0), 1.0), self.name)

    def fidelity(self, wires: Wires, target: Target) -> Estimate:
        state, kets = self.state(wires), target.kets()
        if len(kets) == 1:
            return exact(fidelity.with_ket(state, kets[0]), self.name)
        return exact(fidelity.between(state, pauli.from_density(kets.T @ kets.conj(), state.shape)), self.name)

    def state(self, wires: Wires) -> Real:
        evaluation.check_fits(size(wires))
        state = joint_state(self.evaluate(self.ops, wires), wires)
        weight = pauli.trace(state)
        # Rounding dust is judged against the run's own post-selections, which may be rare themselves.
        if weight <= (1e-14 * self._weight_of(self.ops[: -len(self.given)]) if self.given else 0.0):
            raise InputError(IMPOSSIBLE)
        return state / weight

    def read(self, readout: Readout, reference: Reference, shots: int) -> Reading:
        weight = self.weight()
        if weight.value <= 0:
            return Reading(weight, IMPOSSIBLE, {})
        factors = [factor for factor in self.evaluate(self.ops, readout.wires) if factor.outs]
        probabilities = readout.distribution(factors)
        parts = [_without_bits(factor) for factor in factors if any(not wire & 1 for wire in factor.outs)]
        reading = Reading(weight, exact(_fidelity(parts, readout.qubits, reference), self.name), probabilities)
        return reading if self.effort.runs == 1 else self._ready_to_pool(reading, parts, readout.qubits, reference)

    def _weight_of(self, ops: Sequence[Op]) -> float:
        selects = any(op.channel.kind == Kind.SELECT for op in ops)
        return float(joint_state(self.evaluate(ops, ()), ())) if selects else 1.0

    def _ready_to_pool(
        self, reading: Reading, parts: list[Block], qubits: Mapping[int, Wire], reference: Reference
    ) -> Reading:
        order = [number for component in reference.components for number in component]
        if reference.is_pure(order):
            return reading
        if len(order) > _WIDEST_POOLED:
            return reading._replace(note=_NOT_POOLED)
        kets = product([reference.kets(tuple(component)) for component in reference.components])
        if len(kets) == 1:
            return reading
        if self.effort.runs * len(kets) ** 2 > MOST_OVERLAPS:
            return reading._replace(note=_NOT_POOLED)
        state = joint_state(parts, tuple(qubits[number] for number in order))
        rows = eigenkets(pauli.to_density(state / pauli.trace(state))) @ kets.conj().T
        return reading._replace(overlaps=Overlaps(rows, np.ones(len(rows)), np.square(np.abs(kets)).sum(1)))


def _fidelity(parts: list[Block], qubits: Mapping[int, Wire], reference: Reference) -> float:
    """The product over the sets of qubits that are independent in both states."""
    number_of = {wire: number for number, wire in qubits.items()}
    sets = nx.utils.UnionFind(qubits)
    for joined in (*reference.components, *([number_of[wire] for wire in part.outs] for part in parts)):
        sets.union(*joined)
    parts_of: dict[int, list[Block]] = {}
    for part in parts:
        parts_of.setdefault(sets[number_of[part.outs[0]]], []).append(part)
    values = []
    for members in parts_of.values():
        wires = tuple(wire for part in members for wire in part.outs)
        numbers, state = tuple(number_of[wire] for wire in wires), joint_state(members, wires)
        weight = pauli.trace(state)
        if reference.is_pure(numbers):
            values.append(fidelity.with_ket(state, reference.ket(numbers)) / weight)
        else:
            values.append(fidelity.between(state / weight, reference.mixture(numbers)))
    return min(max(math.prod(values), 0.0), 1.0)


def _without_bits(factor: Block) -> Block:
    axes = tuple(axis for axis, wire in enumerate(factor.outs) if wire & 1)
    return Block(factor.tensor.sum(axes), (), tuple(w for w in factor.outs if not w & 1)) if axes else factor
