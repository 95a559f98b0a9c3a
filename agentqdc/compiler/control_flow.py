"""Turning Qiskit's blocks into conditions on single operations. Only a loop that measurements end stays a loop."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit import circuit as qc
from qiskit.circuit.classical import expr

from agentqdc import limits
from agentqdc.compiler.conditions import Truth, as_condition, digits_of, measured, negation
from agentqdc.compiler.memory import Branch, Memory, Places, Value
from agentqdc.compiler.program import Barrier, Carried, Operation, Repeat, too_many_turns
from agentqdc.errors import InputError, LimitError

LEFT_TURN = "left the turn"
"""The flag that ``break`` and ``continue`` set."""
_LEFT_LOOP = "left the loop"

_PATIENT_TRIALS = 4


class Scope(NamedTuple):
    """Where a block stands in the whole circuit."""

    qubits: Sequence[int]
    clbits: Sequence[int]
    outer: Places


class Remainder:
    """What is left of a block or a loop, which runs only where a flag has not been set."""

    def __init__(self, memory: Memory, flag: str, when: Truth) -> None:
        self.when = when
        self._memory = memory
        self._flag = flag
        self._exits: list[tuple[Truth, int]] = []

    def goes_on(self) -> bool:
        """Take note of the flag, and say whether anything more can run."""
        memory, left = self._memory, self._memory.bit(self._flag)
        if not isinstance(left, bool):
            self.when = memory.logic.all(self.when, negation(left))
            self._exits.append((left, memory.begin()))
            _clear_flags(memory)
        return left is not True and self.when is not False

    def end(self) -> None:
        for left, start in reversed(self._exits):
            self._memory.merge([Branch(left, {}, start), Branch(negation(left), self._memory.undo(), start)])


def _clear_flags(memory: Memory) -> None:
    memory.put(LEFT_TURN, [False])
    memory.put(_LEFT_LOOP, [False])


class ControlFlow:
    """Adds to ``operations``, and has ``walk`` add those of each block under the condition that it runs."""

    def __init__(
        self, memory: Memory, operations: list[Operation], walk: Callable[[QuantumCircuit, Scope, Truth], None]
    ) -> None:
        self._memory = memory
        self._logic = memory.logic
        self._operations = operations
        self._walk = walk
        self._barriers = itertools.count()
        self._open_loops = 0
        self._work = 0

    def add(self, operation: Any, scope: Scope, when: Truth) -> None:
        match operation:
            case qc.IfElseOp():
                truth = self._memory.truth(operation.condition, scope.outer)
                self._branch(list(zip((truth, negation(truth)), operation.params, strict=True)), scope, when)
            case qc.SwitchCaseOp():
                self._branch(self._cases(operation, scope.outer), scope, when)
            case qc.ForLoopOp():
                self._for(operation, scope, when)
            case qc.WhileLoopOp():
                self._while(operation, scope, when)
            case qc.BoxOp():
                timed = operation.duration is not None
                seconds = self._memory.seconds(operation.duration, operation.unit) if timed else None
                start = self.barrier(scope.qubits, when, seconds)
                self._walk(operation.blocks[0], scope, when)
                self.barrier(scope.qubits, when, seconds, start if timed else None)
            case qc.BreakLoopOp() | qc.ContinueLoopOp() if self._open_loops:
                self._memory.put(LEFT_TURN, [True])
                self._memory.put(_LEFT_LOOP, [isinstance(operation, qc.BreakLoopOp)])
            case qc.BreakLoopOp() | qc.ContinueLoopOp():
                raise InputError(f"`{operation.name.removesuffix('_loop')}` stands outside any loop.")
            case _:
                raise InputError(f"The instruction {operation.name!r} cannot be simulated.")

    def barrier(self, qubits: Sequence[int], when: Truth, box: float | None = None, since: int | None = None) -> int:
        number, condition = next(self._barriers), None if isinstance(when, bool) else when
        if len(qubits) > 1 or box is not None:
            self._operations += [Barrier(qubit, 0.0, condition, number, len(qubits), box, since) for qubit in qubits]
        return number

    def _cases(self, operation: Any, places: Places) -> list[tuple[Truth, QuantumCircuit | None]]:
        target, logic = self._memory.digits(operation.target, places), self._logic
        cases: list[tuple[Truth, QuantumCircuit | None]] = []
        default = None
        for labels, block in operation.cases_specifier():
            if qc.CASE_DEFAULT in labels:
                default = block
            else:
                cases.append((logic.any(*[logic.equal(target, digits_of(int(label))) for label in labels]), block))
        return [*cases, (negation(logic.any(*[truth for truth, _ in cases])), default)]

    def _branch(self, cases: Sequence[tuple[Truth, QuantumCircuit | None]], scope: Scope, when: Truth) -> None:
        """Just one of the cases holds. All were read before any block runs, as one may write the bits that chose it."""
        branches = []
        for truth, block in cases:
            if (taken := self._logic.all(when, truth)) is not False:
                start = self._memory.begin()
                if block is not None:
                    self._walk(block, scope, taken)
                branches.append(Branch(truth, self._memory.undo(), start))
        self._memory.merge(branches)

    def _turn(self, body: QuantumCircuit, scope: Scope, when: Truth) -> None:
        self._open_loops += 1
        self._walk(body, scope, when)
        self._open_loops -= 1
        self._memory.put(LEFT_TURN, [False])

    def _for(self, operation: Any, scope: Scope, when: Truth) -> None:
        indices, variable, body = operation.params
        is_angle = isinstance(variable, qc.Parameter) and variable in body.parameters
        remainder = Remainder(self._memory, _LEFT_LOOP, when)
        for index in indices:
            if isinstance(variable, expr.Var):
                self._memory.declare(variable, int(index))
            self._turn(body.assign_parameters({variable: index}) if is_angle else body, scope, remainder.when)
            if not remainder.goes_on():
                break
        remainder.end()
        _clear_flags(self._memory)

    def _while(self, operation: Any, scope: Scope, when: Truth) -> None:
        """Write out the turns that are certain. If measurements decide on the others, those become a loop."""
        memory, turns = self._memory, 0
        again = memory.truth(operation.condition, scope.outer)
        while again is True:
            if turns == limits.LOOP_TURNS:
                raise too_many_turns()
            start, length = memory.begin(), len(self._operations)
            again = self._while_turn(operation, scope, when)
            changes = memory.undo()
            if not isinstance(again, bool) and not turns:  # the loop can just as well take this turn too
                self._take_back(start, length)
                again = True
                break
            for key, value in changes.items():
                memory.put(key, value)
            turns += 1
        if (first := self._logic.all(when, again)) is not False:
            self._repeat(operation, scope, first)

    def _while_turn(self, operation: Any, scope: Scope, when: Truth) -> Truth:
        """Add one turn, and return whether another follows."""
        self._work += 1 + len(operation.blocks[0].data)
        if max(self._work, len(self._operations)) > limits.GATES:
            raise LimitError(f"The circuit's loops expand to more than {limits.GATES:,} gates, which is the limit.")
        self._turn(operation.blocks[0], scope, when)
        left = self._memory.bit(_LEFT_LOOP)
        _clear_flags(self._memory)
        return left is not True and self._logic.all(
            negation(left), self._memory.truth(operation.condition, scope.outer)
        )

    def _repeat(self, operation: Any, scope: Scope, first: Truth) -> None:
        """Whatever a turn changes is carried to the next in bits of the loop's own. Trial turns find what that is."""
        memory, length = self._memory, len(self._operations)
        carried: dict[Hashable, Value] = {}
        for trial in itertools.count():
            start = memory.begin()
            bit = self._logic.new_bit()
            carried = {key: self._stand_in(memory.get(key)) for key in carried}
            for key, value in carried.items():
                memory.put(key, value)
            again = self._while_turn(operation, scope, True)
            changes = memory.undo()
            changed = {key: value for key, value in changes.items() if value != memory.get(key)}
            if changed.keys() <= carried.keys():
                break
            carried |= changed
            if trial >= _PATIENT_TRIALS:  # a counter would show one more of its 64 bits in each trial
                carried |= {key: value for key, value in changes.items() if isinstance(memory.get(key), list)}
            self._take_back(start, length)
        bits = [Carried(bit, as_condition(first), as_condition(again)), *self._carried(carried, changes)]
        for key, value in carried.items():
            memory.put(key, value)
        body = tuple(self._operations[length:])
        qubits = tuple(sorted({qubit for step in body for qubit in step.qubits}))
        self._operations[length:] = [Repeat(qubits, bit, tuple(bits), body)]

    def _stand_in(self, value: Value) -> Value:
        return [measured(self._logic.new_bit()) for _ in value] if isinstance(value, list) else None

    def _carried(self, stand_ins: Mapping[Hashable, Value], changes: Mapping[Hashable, Value]) -> list[Carried]:
        bits = []
        for key, own in stand_ins.items():
            before, after = self._memory.get(key), changes[key]
            if isinstance(own, list) and isinstance(before, list) and isinstance(after, list):
                for digit, first, then in zip(own, before, after, strict=True):
                    bits.append(Carried(self._logic.bit_for(digit), as_condition(first), as_condition(then)))
        return bits

    def _take_back(self, bit: int, length: int) -> None:
        self._memory.forget_from(bit)
        del self._operations[length:]
