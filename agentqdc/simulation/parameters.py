"""The parameters of a protocol file: its functions' keywords, and its classes' plain attributes and keywords of run."""

from __future__ import annotations

import ast
import contextlib
import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from agentqdc import units
from agentqdc.errors import InputError

NO_DEFAULT = inspect.Parameter.empty
_PLAIN = (bool, int, float, str, tuple, type(None))
_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
_WORDS = {"true": True, "false": False, "none": None, "inf": math.inf}


def declared(functions: Iterable[Callable[..., Any]]) -> dict[str, Any]:
    """Each parameter with its default, which is that of the first function to give one."""
    found: dict[str, Any] = {}
    for function in functions:
        own = (
            _attributes(function) | _keywords(_run_of(function)) if isinstance(function, type) else _keywords(function)
        )
        found |= {name: default for name, default in own.items() if found.get(name, NO_DEFAULT) is NO_DEFAULT}
    return found


def bound(function: Callable[..., Any], values: Mapping[str, Any]) -> Callable[..., Any]:
    """The function or class with those of the values that it declares."""
    wanted = {name: values[name] for name in declared([function]) if name in values}
    if not wanted:
        return function
    if isinstance(function, type):
        run = _run_of(function)
        attributes = {name: value for name, value in wanted.items() if name in _attributes(function)}
        if keywords := {name: value for name, value in wanted.items() if name in _keywords(run)}:
            attributes["run"] = staticmethod(functools.partial(run, **keywords))  # a host passes it the agent
        return type(function.__name__, (function,), {**attributes, "__module__": function.__module__})
    return functools.partial(function, **wanted)


def _run_of(kind: type) -> Any:
    return getattr(kind, "run", None)


def _keywords(function: Callable[..., Any]) -> dict[str, Any]:
    if not callable(function):  # a simulation says what is wrong with it
        return {}
    others = list(inspect.signature(function).parameters.values())[1:]
    return {each.name: each.default for each in others if each.kind in _NAMED}


def _attributes(kind: type) -> dict[str, Any]:
    library = [base for base in kind.__mro__ if base.__module__.startswith(("agentqdc.nodes.", "agentqdc.runtime."))]
    return {
        name: value
        for base in reversed(kind.__mro__)
        for name, value in vars(base).items()
        if isinstance(value, _PLAIN) and not name.startswith("_") and not any(hasattr(ours, name) for ours in library)
    }


def typed(name: str, value: Any, default: Any) -> Any:
    """Text as a value of the default's kind. What is not text stays as it is."""
    if not isinstance(value, str) or isinstance(default, str):
        return value
    read = _literal(value)
    if isinstance(default, bool):
        with contextlib.suppress(InputError):
            return read if isinstance(read, bool) else units.switch(value)
        raise InputError(f"The parameter {name} is true or false, not {value!r}.")
    if isinstance(default, int | float):
        return _number(name, read, default)
    if isinstance(default, list | tuple):
        items = read if isinstance(read, list | tuple) else [_literal(item) for item in value.split(",")]
        if default and all(type(each) in (int, float) for each in default):
            items = [_number(name, item, default[0]) if isinstance(item, str) else item for item in items]
        return list(items) if isinstance(default, list) else tuple(items)
    return read


def _number(name: str, read: Any, default: float) -> float:
    if isinstance(read, str):
        for dimension in ("probability", "time", "rate", "length"):
            with contextlib.suppress(InputError):
                return units.quantity(read, dimension)
        with contextlib.suppress(InputError):
            return units.angle(read)
    if not isinstance(read, int | float):
        raise InputError(f"The parameter {name} is a number, such as its default {default}, not {read!r}.")
    return int(read) if isinstance(default, int) and (isinstance(read, int) or read.is_integer()) else float(read)


def _literal(text: str) -> Any:
    text = text.strip()
    try:
        return _WORDS[text.lower()] if text.lower() in _WORDS else ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        return text
