"""OpenQASM 3's operators and built-in functions."""

import cmath
import math
import operator
from collections.abc import Callable
from typing import Any

from agentqdc.compiler.openqasm import words
from agentqdc.compiler.openqasm.casts import cast, real_of, truth_of, whole_of
from agentqdc.compiler.openqasm.logic import FALSE
from agentqdc.compiler.openqasm.paths import Paths
from agentqdc.compiler.openqasm.values import COMPLEX, DURATION, FLOAT, INT, Type, Value, boolean, from_word, whole
from agentqdc.errors import InputError

COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_BITWISE = {"&": operator.and_, "|": operator.or_, "^": operator.xor}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": math.fmod,
    "**": operator.pow,
}
_REAL_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "arccos": math.acos,
    "arcsin": math.asin,
    "arctan": math.atan,
    "acos": math.acos,
    "asin": math.asin,
    "atan": math.atan,
    "ceiling": math.ceil,
    "floor": math.floor,
    "cos": math.cos,
    "sin": math.sin,
    "tan": math.tan,
    "exp": math.exp,
    "log": math.log,
    "ln": math.log,
    "sqrt": math.sqrt,
    "abs": abs,
}
_COMPLEX_FUNCTIONS = {"exp": cmath.exp, "sqrt": cmath.sqrt}
FUNCTIONS = dict.fromkeys([*_REAL_FUNCTIONS, "real", "imag", "popcount"], 1) | dict.fromkeys(
    ["mod", "pow", "rotl", "rotr"], 2
)
"""How many arguments each takes."""


def unary(paths: Paths, symbol: str, value: Value) -> Value:
    if symbol == "!":
        return boolean(paths.logic.negation(truth_of(paths, value)))
    if symbol == "~":
        return from_word(value.type, words.inverted(paths.logic, _bits(symbol, value)))
    if value.type.has_bits:
        return binary(paths, "-", Value(value.type, 0), value)
    return Value(value.type, -paths.known(value).data)


def binary(paths: Paths, symbol: str, left: Value, right: Value) -> Value:
    kinds = left.type.kind, right.type.kind
    if "array" in kinds:
        raise _undefined(symbol, left, right)
    if symbol in ("<<", ">>"):
        return _shift(paths, symbol, left, whole_of(paths, right))
    if "duration" in kinds:
        return _on_durations(paths, symbol, left, right)
    if "angle" in kinds and (result := _on_angles(paths, symbol, left, right)):
        return result
    if left.type.is_whole and right.type.is_whole:
        if symbol in COMPARISONS:
            return _compare(paths, symbol, left, right)
        return _on_integers(paths, symbol, left, right, _promoted(symbol, left.type, right.type))
    common = COMPLEX if "complex" in kinds else FLOAT
    if symbol in _BITWISE or (common == COMPLEX and symbol in ("%", "<", "<=", ">", ">=")):
        raise _undefined(symbol, left, right)
    a, b = (paths.known(cast(paths, value, common)).data for value in (left, right))
    if symbol in COMPARISONS:
        return boolean(int(COMPARISONS[symbol](a, b)))
    return Value(common, math.pow(a, b) if symbol == "**" and common == FLOAT else _ARITHMETIC[symbol](a, b))


def function(paths: Paths, name: str, arguments: list[Value]) -> Value:
    value = arguments[0]
    if name in ("mod", "pow"):
        return binary(paths, "%" if name == "mod" else "**", *arguments)
    if name in ("rotl", "rotr"):
        word = _bits(name, value)
        cut = whole_of(paths, arguments[1]) * (-1 if name == "rotl" else 1) % len(word)
        return from_word(value.type, word[cut:] + word[:cut])
    if name == "popcount":
        count = (FALSE,) * value.type.width.bit_length()
        for bit in sorted(_bits(name, value)):
            count = words.add(paths.logic, count, (FALSE,) * len(count), bit)
        return from_word(INT, words.resized(count, INT.width))
    if name in ("real", "imag"):
        return Value(FLOAT, float(getattr(paths.known(cast(paths, value, COMPLEX)).data, name)))
    if value.type.kind == "complex" and name in _COMPLEX_FUNCTIONS:
        return Value(COMPLEX, _COMPLEX_FUNCTIONS[name](paths.known(value).data))
    return Value(FLOAT, float(_REAL_FUNCTIONS[name](real_of(paths, value))))


def _undefined(symbol: str, left: Value, right: Value) -> InputError:
    remedy = "A power is written **." if symbol == "^" else "Cast one side, or give it a unit."
    return InputError(f"`{symbol}` is not defined between {left.type} and {right.type}. {remedy}")


def _bits(what: str, value: Value) -> words.Word:
    if not value.type.has_bits:
        raise InputError(f"`{what}` needs bits, an integer or an angle, not {value.type}. Cast it first.")
    return value.word


def _extended(value: Value, width: int) -> words.Word:
    return words.resized(value.word, width, value.type.kind == "int")


def _promoted(symbol: str, left: Type, right: Type) -> Type:
    """As in C: the wider type, and the unsigned one of two that are as wide. Single bits count as an int."""
    if symbol in _BITWISE and left.kind in ("bit", "bool") and right.kind in ("bit", "bool"):
        return max(left, right, key=lambda type: type.width)
    sides = [INT if type in (Type("bit", 1), Type("bool", 1)) else type for type in (left, right)]
    widest = max(sides, key=lambda type: (type.width, type.kind != "int"))
    return Type("int" if widest.kind == "int" else "uint", widest.width)


def _shift(paths: Paths, symbol: str, value: Value, places: int) -> Value:
    word = _bits(symbol, value)
    if places < 0:
        raise InputError(f"a shift by {places} places is not defined. Shift the other way.")
    places = min(places, len(word))
    if symbol == "<<":
        return from_word(value.type, ((FALSE,) * places + word)[: len(word)])
    return from_word(value.type, _extended(value, len(word) + places)[places:])


def _compare(paths: Paths, symbol: str, left: Value, right: Value) -> Value:
    if left.is_known and right.is_known:
        return boolean(int(COMPARISONS[symbol](left.data, right.data)))
    logic, width = paths.logic, max(left.type.width, right.type.width) + 1
    a, b = _extended(left, width), _extended(right, width)
    if symbol in ("==", "!="):
        truth = words.any_set(logic, tuple(map(logic.differ, a, b)))
    else:
        truth = words.less(logic, a, b) if symbol in ("<", ">=") else words.less(logic, b, a)
    return boolean(logic.negation(truth) if symbol in ("==", ">=", "<=") else truth)


def _on_integers(paths: Paths, symbol: str, left: Value, right: Value, type: Type) -> Value:
    logic = paths.logic
    if symbol == "**":
        base, exponent = paths.known(left).data, paths.known(right).data
        if exponent < 0:
            return Value(FLOAT, math.pow(base, exponent))
        return whole(type, pow(base, exponent, 1 << type.width))
    if symbol in ("/", "%"):
        divisor = paths.known(right).data
        if divisor == 0:
            raise ZeroDivisionError("division by zero")
        if left.is_known:
            quotient = abs(left.data) // abs(divisor) * (-1 if (left.data < 0) != (divisor < 0) else 1)
            return whole(type, quotient if symbol == "/" else left.data - quotient * divisor)
        parts = words.divide(logic, _extended(left, type.width + 1), divisor)
        return from_word(type, parts[symbol == "%"][: type.width])
    if left.is_known and right.is_known:
        return whole(type, (_BITWISE.get(symbol) or _ARITHMETIC[symbol])(left.data, right.data))
    a, b = _extended(left, type.width), _extended(right, type.width)
    if symbol in _BITWISE:
        return from_word(type, tuple(map({"&": logic.both, "|": logic.either, "^": logic.differ}[symbol], a, b)))
    combine: Any = {"+": words.add, "-": words.subtract, "*": words.multiply}[symbol]
    return from_word(type, combine(logic, a, b))


def _on_angles(paths: Paths, symbol: str, left: Value, right: Value) -> Value | None:
    """Arithmetic on the bit patterns. None if the operation is one on floats."""
    type = max((value.type for value in (left, right) if value.type.kind == "angle"), key=lambda type: type.width)
    if (symbol in ("*", "/") and right.type.is_whole) or (symbol == "*" and left.type.is_whole):
        return _on_integers(paths, symbol, left, right, type)
    if symbol in ("*", "**", "%") or (symbol == "/" and left.type.kind != right.type.kind):
        return None
    if symbol in _BITWISE:
        left, right = (cast(paths, v, Type("bit", type.width)) if v.type.is_whole else v for v in (left, right))
    left, right = cast(paths, left, type), cast(paths, right, type)
    if symbol in COMPARISONS:
        return _compare(paths, symbol, left, right)
    return _on_integers(paths, symbol, left, right, Type("uint", type.width) if symbol == "/" else type)


def _on_durations(paths: Paths, symbol: str, left: Value, right: Value) -> Value:
    a, b = (paths.known(v).data if v.type == DURATION else real_of(paths, v) for v in (left, right))
    if left.type != right.type:
        if symbol == "*" or (symbol == "/" and left.type == DURATION):
            return Value(DURATION, _ARITHMETIC[symbol](a, b))
    elif symbol in COMPARISONS:  # 1us is 1000ns, whatever the rounding
        return boolean(int(COMPARISONS[symbol](a, a if math.isclose(a, b, rel_tol=1e-12) else b)))
    elif symbol == "/":
        return Value(FLOAT, float(f"{a / b:.15g}"))
    elif symbol in ("+", "-"):
        total = _ARITHMETIC[symbol](a, b)
        return Value(DURATION, total if abs(total) > 1e-12 * abs(a) else 0.0)
    raise _undefined(symbol, left, right)
