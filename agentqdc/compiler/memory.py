"""What a circuit's classical bits and variables hold at each point, and the values of Qiskit's expressions on them."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from qiskit.circuit import ClassicalRegister, Clbit, Duration
from qiskit.circuit.classical import expr, types

from agentqdc import units
from agentqdc.compiler.conditions import (
    Digits,
    Logic,
    Truth,
    aligned,
    digits_of,
    measured,
    negation,
    number_of,
    plain_bit,
    sized,
)
from agentqdc.compiler.program import Condition, Measure
from agentqdc.errors import InputError

Value = Digits | float | None
"""A float may be a duration, in seconds. None is a float that depends on a measurement."""
Places = Mapping[Any, int]
"""The place in the whole circuit of each of a block's classical bits."""

_ON_FLOATS: dict[str, Callable[[float, float], float | bool]] = {
    "ADD": operator.add, "SUB": operator.sub, "MUL": operator.mul, "DIV": operator.truediv,
    "EQUAL": operator.eq, "NOT_EQUAL": operator.ne, "LESS": operator.lt, "LESS_EQUAL": operator.le,
    "GREATER": operator.gt, "GREATER_EQUAL": operator.ge,
}  # fmt: skip
_MEASURED_FLOAT = "A float or a duration depends on a measurement, which cannot be simulated. Use Bool or Uint."


class Branch(NamedTuple):
    """One of several blocks of which just one runs."""

    truth: Truth
    changes: Mapping[Hashable, Value]
    first_bit: int
    """Its own bits have this number and the following ones."""


class Memory:
    """A key is a classical bit's place, a variable, or the name of a flag. A bit that was never written reads 0."""

    def __init__(self, dt: float | None) -> None:
        self.logic = Logic()
        self.values: dict[Hashable, Value] = {}
        self._dt = dt
        self._journals: list[dict[Hashable, Value]] = []
        self._if_skipped: dict[int, Truth] = {}
        """What each conditional measurement's bit holds where it does not take place."""

    def get(self, key: Hashable) -> Value:
        return self.values.get(key, [False])

    def bit(self, key: Hashable) -> Truth:
        return _digits(self.get(key))[0]

    def put(self, key: Hashable, value: Value) -> None:
        if self._journals:
            self._journals[-1].setdefault(key, self.get(key))
        self.values[key] = value

    def declare(self, variable: expr.Var, number: int = 0) -> None:
        self.values[variable] = self._as_type(digits_of(number, getattr(variable.type, "width", 1)), variable.type)

    def measure(self, qubit: int, place: int, when: Condition | None) -> Measure:
        bit, otherwise = self.logic.new_bit(), plain_bit(self.bit(place)) if when else None
        if when:
            self._if_skipped[bit] = False if otherwise is None else measured(otherwise)
        self.put(place, [measured(bit)])
        return Measure(qubit, bit, when, otherwise)

    # Branches

    def begin(self) -> int:
        """Start to note changes, for :meth:`undo`. Return the number of the next bit."""
        self._journals.append({})
        return self.logic.bits

    def undo(self) -> dict[Hashable, Value]:
        """Go back to the latest :meth:`begin`, and return what has been written since."""
        journal = self._journals.pop()
        changes = {key: self.values[key] for key in journal if key in self.values}
        self.values.update({key: journal[key] for key in changes})
        return changes

    def forget_from(self, bit: int) -> None:
        while self._if_skipped and next(reversed(self._if_skipped)) >= bit:
            self._if_skipped.popitem()
        self.logic.forget_from(bit)

    def merge(self, branches: Sequence[Branch]) -> None:
        """Take on the changes of whichever branch runs. The last runs if no other does."""
        for key in dict.fromkeys(key for branch in branches for key in branch.changes):
            value, end = branches[-1].changes.get(key, self.get(key)), branches[-1].first_bit
            for truth, changes, start in reversed(branches[:-1]):
                then = changes.get(key, self.get(key))
                if isinstance(then, list) and isinstance(value, list):
                    value = [self._choice(truth, *pair, start, end) for pair in aligned(then, value)]
                elif then != value:
                    value = None
                end = start
            self.put(key, value)

    def _choice(self, truth: Truth, then: Truth, otherwise: Truth, start: int, end: int) -> Truth:
        """A measurement that is skipped may leave the right value by itself, which then takes no logic."""
        if self._without(then, range(start, end)) == otherwise:
            return then
        if self._without(otherwise, range(end, self.logic.bits)) == then:
            return otherwise
        return self.logic.choice(truth, then, otherwise)

    def _without(self, truth: Truth, skipped: range) -> Truth:
        while (bit := plain_bit(truth)) is not None and bit in skipped and bit in self._if_skipped:
            truth = self._if_skipped[bit]
        return truth

    # Expressions

    def truth(self, condition: Any, places: Places) -> Truth:
        """The condition of an ``if`` or a ``while``: a (bit or register, value) pair, or an expression."""
        if isinstance(condition, tuple):
            return self.logic.equal(self.digits(condition[0], places), digits_of(int(condition[1])))
        return self.logic.any(*self.digits(condition, places))

    def digits(self, node: Any, places: Places) -> Digits:
        return _digits(self._value(node, places))

    def seconds(self, duration: Any, unit: str) -> float:
        """The length of a delay or a box."""
        if isinstance(duration, expr.Expr):
            seconds = _float(self._value(duration, {}))
        else:
            seconds = self._in_seconds(duration, unit)
        return units.quantity(seconds, "time")

    def _in_seconds(self, duration: float, unit: str) -> float:
        if unit != "dt":
            return units.quantity(f"{duration} {unit}", "time")
        if self._dt is None:
            raise InputError("A duration is given in dt, which this hardware does not state. Set qpu.dt.")
        return float(duration) * self._dt

    def store(self, target: Any, source: Any, places: Places) -> None:
        self._assign(target, self._as_type(self._value(source, places), target.type), places)

    def _assign(self, target: Any, value: Value, places: Places) -> None:
        if isinstance(target, expr.Index):
            old, new = self.digits(target.target, places), _digits(value)[0]
            hits = self._selection(target.index, len(old), places)
            self._assign(
                target.target, [self.logic.choice(hit, new, was) for hit, was in zip(hits, old, strict=True)], places
            )
        elif target.standalone:
            self.put(target, value)
        else:
            bits = [target.var] if isinstance(target.var, Clbit) else target.var
            for bit, digit in zip(bits, _digits(value), strict=True):
                self.put(places[bit], [digit])

    def _selection(self, index: Any, width: int, places: Places) -> Digits:
        """For each place, whether the index points to it."""
        digits = self.digits(index, places)
        if (number := number_of(digits)) is None:
            return [self.logic.equal(digits, digits_of(place)) for place in range(width)]
        if number >= width:
            raise InputError(f"The index {number} is out of range for {units.counted(width, 'bit')}.")
        return [place == number for place in range(width)]

    def _value(self, node: Any, places: Places) -> Value:
        # Exporters chain hundreds of operators to the left, which recursion could not follow.
        chain = []
        while isinstance(node, expr.Binary):
            chain.append(node)
            node = node.left
        value = self._operand(node, places)
        for link in reversed(chain):
            if (link.op.name, value) not in (("LOGIC_AND", [False]), ("LOGIC_OR", [True])):
                value = self._as_type(self._binary(link.op.name, value, self._value(link.right, places)), link.type)
        return value

    def _operand(self, node: Any, places: Places) -> Value:
        match node:
            case Clbit():
                return [self.bit(places[node])]
            case ClassicalRegister():
                return [self.bit(places[bit]) for bit in node]
            case expr.Var():
                return self.get(node) if node.standalone else self._operand(node.var, places)
            case expr.Value(value=Duration() as duration):
                return self._in_seconds(duration.value(), duration.unit())
            case expr.Value():
                return self._as_type(digits_of(node.value) if isinstance(node.value, int) else node.value, node.type)
            case expr.Cast():
                return self._as_type(self._value(node.operand, places), node.type)
            case expr.Index():
                digits = self.digits(node.target, places)
                hits = self._selection(node.index, len(digits), places)
                return [self.logic.any(*map(self.logic.all, hits, digits))]
            case expr.Unary():
                value = self._value(node.operand, places)
                if node.op.name != "NEGATE":
                    return [negation(digit) for digit in _digits(value)]
                return self.logic.subtract([False], value) if isinstance(value, list) else -_float(value)
            case expr.Stretch():
                raise InputError(f"The stretch {node.name!r} cannot be simulated. Give the duration as a time.")
        raise InputError(f"The expression {node} cannot be simulated.")

    def _as_type(self, value: Value, kind: types.Type) -> Value:
        if kind.kind is types.Bool:
            return [self.logic.any(*value) if isinstance(value, list) else bool(_float(value))]
        if kind.kind is types.Uint:
            return sized(value, kind.width) if isinstance(value, list) else digits_of(int(_float(value)), kind.width)
        return _float(value)

    def _binary(self, name: str, left: Value, right: Value) -> Value:
        logic = self.logic
        if name == "DIV" and (number_of(right) if isinstance(right, list) else right) == 0:
            raise InputError("An expression divides by zero.")
        if not isinstance(left, list) or not isinstance(right, list):
            result = _ON_FLOATS[name](_float(left), _float(right))
            return [result] if isinstance(result, bool) else result
        match name:
            case "LOGIC_AND" | "LOGIC_OR" | "BIT_AND" | "BIT_OR" | "BIT_XOR":
                return [logic.combination(name.partition("_")[2].lower(), pair) for pair in aligned(left, right)]
            case "SHIFT_LEFT" | "SHIFT_RIGHT":
                return logic.shift(left, right, 1 if name == "SHIFT_LEFT" else -1)
            case "ADD" | "SUB" | "MUL" | "DIV":
                how = {"ADD": logic.add, "SUB": logic.subtract, "MUL": logic.multiply, "DIV": logic.divide}[name]
                return how(sized(left, max(len(left), len(right))), right)
            case "EQUAL" | "NOT_EQUAL":
                truth = logic.equal(left, right)
            case "LESS" | "GREATER_EQUAL":
                truth = logic.less(left, right)
            case "GREATER" | "LESS_EQUAL":
                truth = logic.less(right, left)
            case _:
                raise InputError(f"An expression uses the operator {name}, which cannot be simulated.")
        return [negation(truth) if name.endswith("_EQUAL") else truth]


def _digits(value: Value) -> Digits:
    assert isinstance(value, list), "Qiskit checks the types of expressions"
    return value


def _float(value: Value) -> float:
    number = number_of(value) if isinstance(value, list) else value
    if number is None:
        raise InputError(_MEASURED_FLOAT)
    return float(number)
