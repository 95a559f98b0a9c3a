"""Declaring a hardware setting, with the function that reads it from what users write."""

import dataclasses
import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

from agentqdc import limits, units
from agentqdc.errors import InputError, choose


def setting(default: Any, read: Callable[[Any], Any], meaning: str) -> Any:
    """A field that ``read`` converts from what users write."""
    return dataclasses.field(default=default, metadata={"read": read, "meaning": meaning})


def reader(dimension: str, *, positive: bool = False, infinite: bool = False) -> Callable[[object], float]:
    def read(value: object) -> float:
        number = units.quantity(value, dimension, infinite=infinite)
        if positive and not number:
            raise InputError("it must be above zero")
        return number

    return read


time, rate, length, probability = map(reader, ("time", "rate", "length", "probability"))


def one_of(what: str, names: Sequence[str]) -> Callable[[Any], str]:
    """A reader of names, whose hyphens may also be written as spaces or underscores."""
    return lambda value: choose(what, re.sub("[_ ]", "-", value.strip()) if isinstance(value, str) else value, names)


def optional(read: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Also accept None, and the words that stand for it in a file."""
    return lambda value: (
        None if value is None or (isinstance(value, str) and value.strip().lower() in ("none", "auto")) else read(value)
    )


qubit_count = functools.partial(units.whole_number, most=limits.QUBITS)

EachEnd = float | tuple[float, float]
"""One figure for both ends of a link, or that of its first end and then that of its second."""


def each_end(read: Callable[[Any], float]) -> Callable[[Any], EachEnd]:
    """Also accept two values, as a list or as text such as ``0.6, 0.3``."""

    def read_each(value: Any) -> EachEnd:
        # 0,5 is a decimal comma, which ``read`` refuses.
        if isinstance(value, str) and "," in value and not re.fullmatch(r"\s*\d+,\d+\s*%?\s*", value):
            value = value.strip("[]() ").split(",")
        if not isinstance(value, list | tuple):
            return read(value)
        if len(value) != 2:
            raise InputError("give one value, or two: that of the link's first end, and that of its second")
        first, second = map(read, value)
        return first if first == second else (first, second)

    return read_each


def at_each_end(value: EachEnd) -> tuple[float, float]:
    return value if isinstance(value, tuple) else (value, value)
