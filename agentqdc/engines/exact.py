"""Every question, answered from a state that is known exactly."""

from __future__ import annotations

import abc
import contextlib
import math
from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from agentqdc.engines.blocks import Block, joint_state
from agentqdc.engines.density import evaluation
from agentqdc.engines.estimate import Estimate, exact
from agentqdc.engines.interface import Engine, Outline, Reading, Reference
from agentqdc.engines.mixture import MOST_OVERLAPS, Overlaps, product
from agentqdc.engines.observables import Term, support
from agentqdc.engines.readout import Readout
from agentqdc.engines.targets import Target, eigenkets
from agentqdc.errors import InputError, LimitError
from agentqdc.quantum import fidelity, pauli
from agentqdc.quantum.channel import Kind
from agentqdc.quantum.graph import Op, Wire, Wires, size
from agentqdc.quantum.pauli import Complex, Real

IMPOSSIBLE = "No run meets this condition: its probability is 0."
_WIDEST_POOLED = 10
_WIDEST_SHARED = 10
"""Terms on so few qubits in all are read from one state."""
_LOW_RANK_FROM = 9
_HIGHEST_RANK = 1024
_NOT_POOLED = (
    "The noiseless state is a mixture, and the runs' states are too large to pool. The fidelity is the mean of their "
    "own, which is a lower bound on that of their mean state."
)


class Impossible(InputError):
    """The post-selections leave nothing to ask about."""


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
        return state / self._possible(pauli.trace(state))

    def expectation(self, terms: Sequence[Term]) -> Estimate:
        wires = support(terms)
        if len(terms) > 1 and 0 < len(wires) <= _WIDEST_SHARED:
            with contextlib.suppress(LimitError):
                state = self.state(wires)
                values = [weight * state[_place(letters, wires)] for weight, letters in terms]
                return exact(math.fsum(values), self.name)
        passing = self._possible(self._weight_of(self.ops))
        values = [weight * (self.pauli_weight(letters) / passing if letters else 1.0) for weight, letters in terms]
        return exact(math.fsum(values), self.name)

    def pauli_weight(self, letters: Mapping[Wire, str]) -> float:
        """The expectation of one string, times the weight that the post-selections leave."""
        wires = tuple(letters)
        evaluation.check_fits(size(wires))
        return float(joint_state(self.evaluate(self.ops, wires), wires)[_place(letters, wires)])

    def _possible(self, weight: float) -> float:
        # Rounding dust is judged against the run's own post-selections, which may be rare themselves.
        if weight <= (1e-14 * self._weight_of(self.ops[: -len(self.given)]) if self.given else 0.0):
            raise Impossible(IMPOSSIBLE)
        return weight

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
        elif (kets := _few_kets(reference, numbers)) is not None:
            values.append(fidelity.with_kets(state, kets) / weight)
        else:
            values.append(fidelity.between(state / weight, reference.mixture(numbers)))
    return min(max(math.prod(values), 0.0), 1.0)


def _few_kets(reference: Reference, numbers: tuple[int, ...]) -> Complex | None:
    """The states of a wide noiseless mixture, with its qubits in this order, unless there are too many."""
    if len(numbers) < _LOW_RANK_FROM:
        return None
    components = [tuple(component) for component in reference.components if component[0] in numbers]
    try:
        factors = [reference.kets(component) for component in components]
    except LimitError:
        return None
    if math.prod(map(len, factors)) > _HIGHEST_RANK:
        return None
    order = [number for component in components for number in component]
    kets = product(factors).reshape(-1, *[2] * len(order))
    return kets.transpose(0, *[1 + order.index(number) for number in numbers]).reshape(len(kets), -1)


def _place(letters: Mapping[Wire, str], wires: Wires) -> tuple[int, ...]:
    return tuple("IXYZ".index(letters.get(wire, "I")) for wire in wires)


def _without_bits(factor: Block) -> Block:
    axes = tuple(axis for axis, wire in enumerate(factor.outs) if wire & 1)
    return Block(factor.tensor.sum(axes), (), tuple(w for w in factor.outs if not w & 1)) if axes else factor
