"""Writing operations, each under its guard, into a Qiskit circuit.

Every measurement gets a clbit of its own, so a guard means the same wherever it is read.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import BoxOp, Clbit, IfElseOp, Measure, Qubit, Store, WhileLoopOp
from qiskit.circuit.classical import expr

from agentqdc.compiler.openqasm.logic import FALSE, TRUE, Truth
from agentqdc.compiler.openqasm.paths import Paths
from agentqdc.compiler.openqasm.sizes import check_gate_count

_LARGEST_FORMULA = 40  # Qiskit's expressions are trees, so a larger one is stored and then shared


class Formula(NamedTuple):
    expression: Any
    reads: tuple[Clbit, ...]


class Step(NamedTuple):
    operation: Any
    qubits: Sequence[Qubit] = ()
    clbits: Sequence[Clbit] = ()
    reads: Sequence[Clbit] = ()
    guard: Truth = TRUE
    condition: Formula | None = None


@dataclass
class Block:
    guard: Truth = TRUE
    """What is sure to hold within it."""
    steps: list[Step] = field(default_factory=list)
    formulas: dict[Truth, Formula] = field(default_factory=dict)

    @property
    def clbits(self) -> list[Clbit]:
        return list(dict.fromkeys(bit for step in self.steps for bit in (*step.clbits, *step.reads)))


class Writer:
    def __init__(self, paths: Paths) -> None:
        self.block = Block()
        self.gates = 0
        self.has_measured = False
        self._paths = paths
        self._logic = paths.logic
        self._clbits: dict[Truth, Clbit] = {}

    def new_bit(self) -> Truth:
        bit = self._logic.unknown()
        self._clbits[bit] = Clbit()
        return bit

    def clbit(self, bit: Truth) -> Clbit:
        return self._clbits[bit]

    def add(self, operation: Any, qubits: Sequence[Qubit], clbits: Sequence[Clbit] = (), gates: int = 1) -> None:
        self.gates += gates
        check_gate_count(self.gates)
        guard = self._paths.current.guard
        if guard == self.block.guard:
            self.block.steps.append(Step(operation, qubits, clbits, (), guard))
        elif guard != FALSE:
            condition = self._formula(self._logic.simplified(guard, self.block.guard))
            self.block.steps.append(Step(operation, qubits, clbits, condition.reads, guard, condition))

    def measure(self, qubit: Qubit) -> Truth:
        bit = self.new_bit()
        self.has_measured = True
        self.add(Measure(), [qubit], [self._clbits[bit]])
        return bit

    def store(self, clbit: Clbit, truth: Truth) -> None:
        self._store(clbit, self._formula(self._logic.simplified(truth, self.block.guard)))

    @contextmanager
    def nested(self, guard: Truth) -> Iterator[Block]:
        outer, self.block = self.block, Block(guard)
        yield self.block
        self.block = outer

    def add_box(self, block: Block, seconds: float | None) -> None:
        body = circuit_of(block.steps)
        self.add(BoxOp(body) if seconds is None else BoxOp(body, seconds, "s"), body.qubits, body.clbits)

    def add_loop(self, block: Block, running: Truth) -> None:
        body = circuit_of(block.steps)
        self.block.steps.append(Step(WhileLoopOp((self._clbits[running], True), body), body.qubits, body.clbits))

    def _store(self, clbit: Clbit, formula: Formula) -> None:
        self.block.steps.append(Step(Store(expr.lift(clbit), formula.expression), reads=(clbit, *formula.reads)))

    def _formula(self, truth: Truth) -> Formula:
        if truth <= TRUE:
            return Formula(expr.lift(bool(truth)), ())
        if truth in self.block.formulas:
            return self.block.formulas[truth]
        top, if_set, if_clear = self._logic.nodes[truth]
        bit = Formula(expr.lift(self._clbits[top]), (self._clbits[top],))
        not_bit = Formula(expr.logic_not(bit.expression), bit.reads)
        if max(if_set, if_clear) == TRUE:
            formula = bit if if_set == TRUE else not_bit
        elif if_clear <= TRUE:
            combine, first = (expr.logic_or, not_bit) if if_clear == TRUE else (expr.logic_and, bit)
            formula = _joined(combine, self._formula(if_set), first)
        elif if_set <= TRUE:
            combine, first = (expr.logic_or, bit) if if_set == TRUE else (expr.logic_and, not_bit)
            formula = _joined(combine, self._formula(if_clear), first)
        elif if_set == self._logic.negation(if_clear):
            formula = _joined(expr.bit_xor, self._formula(if_clear), bit)
        else:
            when_set = _joined(expr.logic_and, self._formula(if_set), bit)
            formula = _joined(expr.logic_or, when_set, _joined(expr.logic_and, self._formula(if_clear), not_bit))
        if len(formula.reads) > _LARGEST_FORMULA:
            clbit = Clbit()
            self._store(clbit, formula)
            formula = Formula(expr.lift(clbit), (clbit,))
        self.block.formulas[truth] = formula
        return formula


def _joined(combine: Any, left: Formula, right: Formula) -> Formula:
    return Formula(combine(left.expression, right.expression), left.reads + right.reads)


def circuit_of(steps: list[Step]) -> QuantumCircuit:
    qubits = list(dict.fromkeys(qubit for step in steps for qubit in step.qubits))
    circuit = QuantumCircuit(qubits, Block(steps=steps).clbits)
    write(steps, circuit)
    return circuit


def write(steps: Iterable[Step], circuit: QuantumCircuit) -> None:
    """Append the steps. Neighbours with one guard share an ``if``."""
    for guard, group in itertools.groupby(steps, lambda step: step.condition and step.guard):
        run = list(group)
        if guard and run[0].condition:
            body = circuit_of([Step(*step[:3]) for step in run])
            run = [Step(IfElseOp(run[0].condition.expression, body), body.qubits, body.clbits)]
        for step in run:
            if step.operation is not None:  # `nop` only names its qubits
                circuit.append(step.operation, step.qubits, step.clbits, copy=False)
