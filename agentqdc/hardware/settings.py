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
