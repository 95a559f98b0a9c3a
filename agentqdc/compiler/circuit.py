"""A circuit as a flat list of operations, with its final measurements set apart."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import operator
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import networkx as nx

from agentqdc.compiler import program as ir
from agentqdc.compiler.program import Barrier, Condition, Delay, Measure, Operation, Repeat, bits_read


class Output(NamedTuple):
    """Where one place of the output's bit string comes from. With neither, it reads 0."""

    qubit: int | None = None
    """A qubit that is measured at the end."""
    bit: int | None = None
    """A bit that was measured or computed on the way."""


@dataclass(frozen=True)
class FlatCircuit:
    """One-qubit gates, CNOTs, measurements, resets, delays and loops, in program order."""

    qubits: int
    operations: tuple[Operation, ...]
    outputs: tuple[Output, ...]
    """From the rightmost place of the bit string to the leftmost."""
    derived: Mapping[int, Condition] = field(default_factory=dict)
    """The bits that stand for a condition on other bits. A QPU that needs one computes it."""
    notes: tuple[str, ...] = ()
    """What the reader of the circuit's file has to say about it."""
    read_early: tuple[int, ...] = ()
    """The qubits whose final measurement does not wait for the delays of others."""

    @functools.cached_property
    def decides(self) -> bool:
        """Whether the QPUs must sample a condition, because a loop or a wait depends on it."""
        return any(isinstance(step, Repeat) or (isinstance(step, Delay) and step.when) for step in self.operations)

    def components(self) -> list[list[int]]:
        """The sets of qubits that gates or conditions join."""
        groups = nx.utils.UnionFind(range(self.qubits))  # in which ~bit stands for a bit
        for bit, condition in self.derived.items():
            groups.union(~bit, *[~term for term in condition.bits()])
        for operation in self.operations:
            joined = [*operation.qubits, *[~bit for bit in bits_read(operation) + ir.bits_written(operation)]]
            if len(joined) > 1:
                groups.union(*joined)
        return sorted(filter(None, (sorted(each for each in group if each >= 0) for group in groups.to_sets())))

    def sources(self, bits: Iterable[int]) -> list[int]:
        """The bits of measurements and loops on which these bits depend."""
        seen, unvisited = set[int](), list(bits)
        while unvisited:
            if (bit := unvisited.pop()) not in seen:
                seen.add(bit)
                unvisited += self.derived[bit].bits() if bit in self.derived else ()
        return sorted(seen.difference(self.derived))


def grouped(operations: Iterable[Operation]) -> Iterator[tuple[Operation, ...]]:
    """Each operation alone, but the parts of a barrier together."""
    for number, group in itertools.groupby(operations, lambda step: step.number if type(step) is Barrier else None):
        steps = tuple(group)
        yield from zip(steps) if number is None else (steps,)


def set_apart_final_measurements(
    qubits: int, operations: Sequence[Operation], bits: Sequence[int | None], derived: Mapping[int, Condition]
) -> FlatCircuit:
    """``bits`` has the bit at each place of the output. With no such place, all qubits are read.

    What can have no effect is left out: barriers that hold nothing up, and bits that nothing reads.
    """
    kinds = set(map(type, operations))
    is_timed = not kinds.isdisjoint((Delay, Barrier, Repeat)) and any(map(ir.takes_set_time, ir.within(operations)))
    if not kinds.isdisjoint((Barrier, Repeat)):
        operations = list(_without_early_barriers(operations if is_timed else _always_holding(operations)))
    needed = _Needed(operations if Repeat in kinds else (), derived)
    # One measurement that fills two places errs alike in both, which two final readings would not.
    needed.add(bit for bit, uses in Counter(bits).items() if bit is not None and (uses > 1 or bit in needed.inputs))
    early = _before_the_end(operations) if is_timed else set()
    read_early: set[int] = set()
    used_later: set[int] = set()
    final: dict[int | None, int] = {}
    body: list[Operation] = []
    for group in reversed(list(grouped(operations))):
        step = group[0]
        is_fence = isinstance(step, Barrier) and step.box is None
        if is_fence and used_later.isdisjoint(_qubits(group)) and read_early.isdisjoint(_qubits(group)):
            continue
        if isinstance(step, Measure) and not (step.when or step.bit in needed.bits or step.qubit in used_later):
            final[step.bit] = step.qubit
            read_early.update(step.qubits if step.bit in early else ())
            continue
        body += reversed(group)
        used_later.update(_qubits(group))
        if isinstance(step, Repeat):
            for inner in ir.within(group):
                needed.add([inner.bit] if isinstance(inner, Repeat) else bits_read(inner))
        elif step.when:
            needed.add(bits_read(step))
    outputs = tuple(Output(qubit=final[bit]) if bit in final else Output(bit=bit) for bit in bits)
    return FlatCircuit(
        qubits,
        tuple(map(needed.pruned, reversed(body))),
        outputs or tuple(Output(qubit=qubit) for qubit in range(qubits)),
        {bit: condition for bit, condition in derived.items() if bit in needed.bits},
        read_early=tuple(sorted(read_early)),
    )


def _qubits(group: Sequence[Operation]) -> Sequence[int]:
    return group[0].qubits if len(group) == 1 else [step.qubits[0] for step in group]


def _before_the_end(operations: Iterable[Operation]) -> set[int]:
    """The bits of the measurements that some delay may outlast. The gates' own times are left aside."""
    waited: dict[int, tuple[float, int]] = {}
    """For each qubit, the seconds of the delays behind it, and a binary digit for each of uncertain length."""
    began: dict[int, float] = {}
    measured: dict[int, tuple[float, int]] = {}
    uncertain = 0
    for group in grouped(operations):
        step, behind = group[0], [waited.get(qubit, (0.0, 0)) for qubit in _qubits(group)]
        seconds = max((each for each, _ in behind), default=0.0)
        digits = functools.reduce(operator.or_, (each for _, each in behind), 0)
        if isinstance(step, Measure):
            measured[step.bit] = seconds, digits
        elif any(map(ir.takes_set_time, ir.within([step]))):
            if isinstance(step, Repeat) or step.when:
                digits, uncertain = digits | 1 << uncertain, uncertain + 1
            elif isinstance(step, Barrier) and step.since is not None:
                seconds = max(seconds, began[step.since] + (step.box or 0))
            elif isinstance(step, Barrier):
                began[step.number] = seconds
            elif isinstance(step, Delay):
                seconds += step.seconds
        waited.update(dict.fromkeys(_qubits(group), (seconds, digits)))
    end = max((seconds for seconds, _ in waited.values()), default=0.0) * (1 - 1e-12)
    return {bit for bit, (seconds, digits) in measured.items() if seconds < end or digits.bit_count() < uncertain}


def _without_early_barriers(operations: Iterable[Operation]) -> Iterator[Operation]:
    used: set[int] = set()
    for group in grouped(operations):
        step = group[0]
        if not isinstance(step, Barrier) or step.box is not None or not used.isdisjoint(_qubits(group)):
            used.update(_qubits(group))
            yield from group


def _always_holding(operations: Iterable[Any]) -> Iterator[Operation]:
    """With no delays, a conditional barrier takes its time in any case, as a gate does. That keeps the run exact."""
    for step in operations:
        if isinstance(step, Repeat):
            yield dataclasses.replace(step, body=tuple(_always_holding(step.body)))
        else:
            yield dataclasses.replace(step, when=None) if isinstance(step, Barrier) else step


class _Needed:
    """The bits that are read, directly or by way of others."""

    def __init__(self, operations: Iterable[Operation], derived: Mapping[int, Condition]) -> None:
        self.bits: set[int] = set()
        self.inputs: dict[int, tuple[Condition, ...]] = {bit: (condition,) for bit, condition in derived.items()}
        for step in ir.within(operations):
            if isinstance(step, Repeat):
                self.inputs |= {carried.bit: (carried.first, carried.then) for carried in step.carried}

    def add(self, bits: Iterable[int]) -> None:
        unvisited = list(bits)
        while unvisited:
            if (bit := unvisited.pop()) not in self.bits:
                self.bits.add(bit)
                unvisited += [term for condition in self.inputs.get(bit, ()) for term in condition.bits()]

    def pruned(self, step: Any) -> Any:
        if not isinstance(step, Repeat):
            return step
        carried = tuple(each for each in step.carried if each.bit in self.bits)
        return dataclasses.replace(step, carried=carried, body=tuple(map(self.pruned, step.body)))
