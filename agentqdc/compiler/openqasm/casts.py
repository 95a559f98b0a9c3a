"""Converting a value from one classical type to another."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from agentqdc.compiler.openqasm import words
from agentqdc.compiler.openqasm.logic import FALSE, Logic, Truth
from agentqdc.compiler.openqasm.paths import Paths
from agentqdc.compiler.openqasm.values import BOOL, FLOAT, Type, Value, boolean, from_word, whole
from agentqdc.compiler.openqasm.words import Word
from agentqdc.errors import InputError

_NARROW_FLOATS: dict[int, Any] = {16: np.float16, 32: np.float32}


def cast(paths: Paths, value: Value, to: Type) -> Value:
    source = value.type
    if source == to:
        return value
    if {source.kind, to.kind} & {"duration", "array"} or (source.kind == "complex" and to.kind != "complex"):
        remedy = {
            "duration": "Divide it by a duration, such as 1ns.",
            "complex": "Take its real() or imag().",
            "array": "Give an index.",
        }.get(source.kind, "Give it a unit, as in 100ns.")
        raise InputError(f"a value of type {source} cannot be used as {to}. {remedy}")
    if to.kind == "bool":
        if value.is_known or not source.has_bits:
            return boolean(int(paths.known(value).data != 0))
        return boolean(words.any_set(paths.logic, value.word))
    if source.kind == to.kind == "bit":
        raise InputError(f"{source} does not fit {to}. Give both one width, or take a slice such as c[0:1].")
    if to.kind == "angle" and source.kind in ("angle", "bit"):
        return from_word(to, _rounded(paths.logic, value.word, to.width))
    if to.is_whole and source.has_bits:
        if value.is_known:
            return whole(to, value.data)
        return from_word(to, words.resized(value.word, to.width, source.kind == "int"))
    number = paths.known(value).data
    if source.kind == "angle":
        number = math.tau * (number / (1 << source.width))
    if to.kind == "angle":
        return whole(to, round(Fraction(number / math.tau) * (1 << to.width)))
    if to.kind == "bit":
        raise InputError(f"a value of type {source} cannot be used as {to}. Cast it to an integer first.")
    if to.is_whole:
        return whole(to, int(number))
    narrow = _NARROW_FLOATS.get(to.width, float)
    with np.errstate(over="ignore"):
        real, imaginary = float(narrow(number.real)), float(narrow(number.imag))
    return Value(to, real if to.kind == "float" else complex(real, imaginary))


def truth_of(paths: Paths, value: Value) -> Truth:
    return cast(paths, value, BOOL).word[0]


def real_of(paths: Paths, value: Value) -> float:
    return float(paths.known(cast(paths, value, FLOAT)).data)


def whole_of(paths: Paths, value: Value) -> int:
    if not value.type.is_whole:
        raise InputError(f"a whole number is needed here, not a value of type {value.type}. Cast it with int(...).")
    return int(paths.known(value).data)


def _rounded(logic: Logic, word: Word, width: int) -> Word:
    """An angle's bits at another width. Ties go to the even neighbour."""
    lost = len(word) - width
    if lost <= 0:
        return (FALSE,) * -lost + word
    up = logic.both(word[lost - 1], words.any_set(logic, (*word[: lost - 1], word[lost])))
    return words.add(logic, word[lost:], (FALSE,) * width, up)
