"""Qiskit's classical conditions as ours. A condition that is already decided becomes True or False."""

from collections.abc import Callable, Iterable
from typing import Any

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr

from agentqdc.compiler.program import Condition
from agentqdc.errors import InputError

Truth = Condition | bool
Values = Callable[[Any], Truth]
"""What each of Qiskit's classical bits holds."""


def negation(term: Truth) -> Truth:
    if isinstance(term, bool):
        return not term
    return _wrapped(term.terms[0]) if term.operator == "not" else Condition("not", (_unwrapped(term),))


def combination(operator: str, terms: Iterable[Truth]) -> Truth:
    """``and``, ``or`` or ``xor`` of the terms."""
    terms = list(terms)
    known = [term for term in terms if isinstance(term, bool)]
    open_terms = [term for term in terms if not isinstance(term, bool)]
    decided = all(known) if operator == "and" else any(known) if operator == "or" else sum(known) % 2 == 1
    if not open_terms or (operator, decided) in (("and", False), ("or", True)):
        return decided
    rest = open_terms[0] if len(open_terms) == 1 else Condition(operator, tuple(map(_unwrapped, open_terms)))
    return negation(rest) if operator == "xor" and decided else rest


def measured(bit: int) -> Condition:
    return Condition("and", (bit,))


def _wrapped(term: Condition | int) -> Condition:
    return measured(term) if isinstance(term, int) else term


def _unwrapped(term: Condition) -> Condition | int:
    return term.terms[0] if term.operator == "and" and len(term.terms) == 1 else term


def truth_of(condition: Any, values: Values) -> Truth:
    """The condition of an ``if``: a (bit or register, value) pair, or an expression."""
    if isinstance(condition, tuple):
        return equality(digits_of(condition[0], values), digits_of(int(condition[1]), values))
    return combination("or", digits_of(condition, values))


def equality(left: list[Truth], right: list[Truth]) -> Truth:
    return combination("and", [negation(combination("xor", pair)) for pair in _aligned(left, right)])


def _less(left: list[Truth], right: list[Truth]) -> Truth:
    less: Truth = False
    for mine, theirs in _aligned(left, right):
        same = negation(combination("xor", [mine, theirs]))
        less = combination("or", [combination("and", [negation(mine), theirs]), combination("and", [same, less])])
    return less


def _aligned(left: list[Truth], right: list[Truth]) -> list[tuple[Truth, Truth]]:
    width = max(len(left), len(right))
    return list(zip([*left, *[False] * (width - len(left))], [*right, *[False] * (width - len(right))], strict=True))


def digits_of(node: Any, values: Values) -> list[Truth]:
    """The binary digits of a classical value, lowest first."""
    if isinstance(node, int):
        return [bool(node >> place & 1) for place in range(max(1, node.bit_length()))]
    if isinstance(node, Clbit):
        return [values(node)]
    if isinstance(node, ClassicalRegister):
        return [values(bit) for bit in node]
    if isinstance(node, expr.Var) and not node.standalone:
        return digits_of(node.var, values)
    if isinstance(node, expr.Value) and isinstance(node.value, int):
        return _sized(digits_of(int(node.value), values), node)
    if isinstance(node, expr.Cast):
        digits = digits_of(node.operand, values)
        return _sized(digits, node) if hasattr(node.type, "width") else [combination("or", digits)]
    if isinstance(node, expr.Index) and isinstance(node.index, expr.Value):
        return [digits_of(node.target, values)[node.index.value]]
    if isinstance(node, expr.Unary) and node.op.name in ("LOGIC_NOT", "BIT_NOT"):
        return [negation(digit) for digit in digits_of(node.operand, values)]
    if isinstance(node, expr.Binary):
        return _binary(node.op.name, digits_of(node.left, values), digits_of(node.right, values))
    raise InputError(f"A condition uses {node}, which cannot be simulated. Compare measured bits with constants.")


def _sized(digits: list[Truth], node: Any) -> list[Truth]:
    width: int = getattr(node.type, "width", 1)
    return [*digits, *[False] * width][:width]


def _binary(operator: str, left: list[Truth], right: list[Truth]) -> list[Truth]:
    if operator in ("LOGIC_AND", "LOGIC_OR", "BIT_AND", "BIT_OR", "BIT_XOR"):
        return [combination(operator.partition("_")[2].lower(), pair) for pair in _aligned(left, right)]
    if operator in ("EQUAL", "NOT_EQUAL"):
        truth = equality(left, right)
    elif operator in ("LESS", "GREATER_EQUAL"):
        truth = _less(left, right)
    elif operator in ("GREATER", "LESS_EQUAL"):
        truth = _less(right, left)
    else:
        raise InputError(f"A condition uses the operator {operator}, which cannot be simulated.")
    return [negation(truth) if operator.endswith("_EQUAL") else truth]
