"""Figures with error bars, as laboratories write them: ``0.9689(8)``, ``1.2(3) ms``, ``0.97 ± 0.01``."""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from agentqdc.errors import InputError

Entry = int | str | None
"""Which number of a setting is meant: that of a link's end, that of a gate, or its only one."""


class ErrorBar(NamedTuple):
    """One standard deviation of a setting, in the setting's own units."""

    key: str
    entry: Entry
    error: float


ErrorBars = tuple[ErrorBar, ...]
"""Hardware behaves alike with and without them, so specs do not compare theirs."""

_DIGITS, _POWER, _UNIT = r"(?:\d+\.?\d*|\.\d+)", r"(?:[eE][+-]?\d{1,3})?", r"\s*([^\d\s()±+.-][^\d()±+]*?|)"
_SIGN, _AROUND = "[-+\N{MINUS SIGN}]?", r"\s*(?:±|\+/?-)\s*"
_CONCISE = re.compile(rf"({_SIGN}{_DIGITS})({_POWER})\s*\(({_DIGITS})\)({_POWER}){_UNIT}")
_BRACKETED = re.compile(rf"\(\s*({_SIGN}{_DIGITS}){_AROUND}({_DIGITS})\s*\)({_POWER}){_UNIT}")
_SPELLED = re.compile(rf"({_SIGN}{_DIGITS}{_POWER}){_UNIT}{_AROUND}({_DIGITS}{_POWER}){_UNIT}")
_MARK = re.compile(r"±|\+/?-|\d\s*\(")
_LONGEST = 200


def has_error_bar(value: Any) -> bool:
    """Whether a user's value, or an entry of it, looks as if it had one."""
    entries = value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else [value]
    return any(isinstance(entry, str) and _MARK.search(entry) for entry in entries)


def read_with_errors(value: Any, read: Callable[[Any], Any], *, by_gate: bool) -> tuple[Any, dict[Entry, float]]:
    """A setting's value, and the error of each of its entries that has one."""
    if isinstance(value, str) and by_gate:
        parts = [re.split("[=:]", part) for part in value.strip("{} ").split(",") if part.strip()]
        if any(len(part) != 2 for part in parts) or len({gate.strip() for gate, _ in parts}) < len(parts):
            raise InputError("give one figure for each gate, as in cz=0.024(2),h=0")
        value = {gate.strip("\"' "): figure.strip("\"' ") for gate, figure in parts}
    elif isinstance(value, str) and re.search(r"\D,|,\D", value):
        value = value.strip("[] ").split(",")
    if isinstance(value, Mapping):
        named = {gate: _split(figure) for gate, figure in value.items()}
        table = read({gate: figure for gate, (figure, _) in named.items()})
        return table, dict(_error(read, {gate: error for gate, (_, error) in named.items() if error}))
    if isinstance(value, list | tuple):
        ends = [_split(each) for each in value]
        pair = read([figure for figure, _ in ends])
        return pair, {end: _error(read, error) for end, (_, error) in enumerate(ends) if error}
    figure, error = _split(value)
    return read(figure), {None: _error(read, error)} if error else {}


def _error(read: Callable[[Any], Any], written: Any) -> Any:
    try:
        return read(written)
    except InputError as problem:
        raise InputError(f"in the error bar, {problem}") from None


def _split(value: Any) -> tuple[Any, str | None]:
    """The figure and its error, each as text with its unit. An error of 0 is none."""
    if not isinstance(value, str) or not _MARK.search(value):
        return value, None
    text = value.strip() if len(value) <= _LONGEST else ""
    if (match := _CONCISE.fullmatch(text)) and not (match[2] and match[4]):
        figure, early, error, late, unit = match.groups()
        if "." not in error:  # it counts in the figure's last digits
            error = f"{Decimal(error).scaleb(-len(figure.partition('.')[2])):f}"
        figure, error, other = figure + early + late, error + early + late, unit
    elif match := _BRACKETED.fullmatch(text):
        figure, error, unit, other = match[1] + match[3], match[2] + match[3], match[4], match[4]
    elif match := _SPELLED.fullmatch(text):
        figure, unit, error, other = match.groups()
        if other == "%" and not unit and abs(float(figure.replace("\N{MINUS SIGN}", "-"))) <= 1:
            raise InputError(f"{value!r} can be read in two ways. Give both numbers a % sign, or neither")
    else:
        raise InputError(f'{value!r} is not a figure with an error bar, such as "1.2(3) ms" or "0.97 +/- 0.01"')
    return f"{figure} {unit or other}".strip(), f"{error} {other or unit}".strip() if float(error) else None


def with_errors(value: Any, errors: Mapping[Entry, float]) -> Any:
    """A setting's plain value with its error bars, in a form that reads back the same."""
    if None in errors:
        return _text(value, errors[None])
    if isinstance(value, dict):
        return {gate: _text(figure, errors.get(gate)) for gate, figure in value.items()}
    ends = value if isinstance(value, list) else [value, value]
    return [_text(figure, errors.get(end)) for end, figure in enumerate(ends)]


def _text(figure: float, error: float | None) -> Any:
    if error is None:
        return figure
    value, spread = Decimal(repr(figure)).normalize(), Decimal(repr(error)).normalize()
    places = max(0, *(-int(each.as_tuple().exponent) for each in (value, spread)))
    digits = int(spread.scaleb(places))
    return f"{value:.{places}f}({digits})" if digits < 100 and places < 10 else f"{figure!r} +/- {error!r}"
