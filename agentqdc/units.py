"""Quantities as people write them: ``0.94``, ``"6%"``, ``"1/30"``, ``"135 us"``, ``"10 km"``."""

import contextlib
import math
import numbers
import re
from decimal import Decimal

from agentqdc.errors import InputError

PICOSECONDS = 10**12
_LONGEST_SECONDS = 1e24  # what the two words of a time on the wire can hold

_UNITS: dict[str, dict[str, str]] = {
    "time": {
        "ps": "1e-12", "ns": "1e-9", "us": "1e-6", "ms": "1e-3", "s": "1", "sec": "1", "min": "60", "h": "3600",
        "day": "86400", "days": "86400", "year": "31557600", "years": "31557600",
    },
    "rate": {"Hz": "1", "/s": "1", "kHz": "1e3", "MHz": "1e6", "GHz": "1e9"},
    "length": {"mm": "1e-3", "cm": "1e-2", "m": "1", "km": "1e3"},
    "speed": {"m/s": "1", "km/s": "1e3"},
    "probability": {"%": "1e-2"},
    "number": {},
}  # fmt: skip
_SCALES = {dimension: {unit.lower(): scale for unit, scale in units.items()} for dimension, units in _UNITS.items()}
_FRACTION = re.compile(r"(\d{1,15}) ?/ ?([1-9]\d{0,14})", re.ASCII)
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?|inf(?:inity)?)\s*(\S*)", re.IGNORECASE | re.ASCII)


def quantity(value: object, dimension: str, *, infinite: bool = False) -> float:
    """Read a non-negative time, rate, length, speed, probability or number, in SI units."""
    number = _from_text(value, dimension) if isinstance(value, str) else _from_number(value, dimension)
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise InputError(f"{value!r} is not a finite {dimension}")
    if dimension == "probability" and not 0 <= number <= 1:
        raise InputError(f"{value!r} is not a probability: it must lie between 0 and 1 (or 0% and 100%)")
    if number < 0:
        raise InputError(f"{value!r} is negative: it must be 0 or more")
    return number


def _from_number(value: object, dimension: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{value!r} is not a {dimension}")
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _from_text(text: str, dimension: str) -> float:
    plain = " ".join(text.split()).replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    plain = plain.replace("\N{GREEK CAPITAL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-")
    if re.search(r"\d,\d", plain):
        raise InputError(f"{text!r} has a comma: write a decimal point, and no thousands separator")
    if fraction := _FRACTION.fullmatch(plain):
        return int(fraction[1]) / int(fraction[2])
    match = _QUANTITY.fullmatch(plain)
    if not match:
        raise InputError(f"{text!r} is not a {dimension}")
    number, unit = match.groups()
    # Letter case is free, except where it alone tells milli from mega.
    scale = "1e-3" if (unit, dimension) == ("mHz", "rate") else _SCALES[dimension].get(unit.lower()) if unit else "1"
    if scale is None:
        other = next((name for name, units in _SCALES.items() if unit.lower() in units), None)
        problem = f"is a {other}, not a {dimension}" if other else f"has the unknown unit {unit!r}"
        raise InputError(f"{text!r} {problem}. Units here: {', '.join(_UNITS[dimension]) or 'none'}")
    return float(Decimal(number) * Decimal(scale))


def angle(text: str) -> float:
    """Read an angle of either sign, in radians: ``0.3``, ``0.3 rad``, ``15 deg``, ``-3*pi/4``."""
    plain = text.strip().lower().replace("\N{MINUS SIGN}", "-").replace("\N{GREEK SMALL LETTER PI}", "pi")
    sign, size = (-1, plain[1:]) if plain.startswith("-") else (1, plain.removeprefix("+"))
    with contextlib.suppress(InputError, ZeroDivisionError):
        if match := re.fullmatch(r"(?:([^*]+)\*?)? ?pi(?: ?/(.+))?", size):
            return sign * quantity(match[1] or 1, "number") * math.pi / quantity(match[2] or 1, "number")
        if match := re.fullmatch(r"(.+)(?:deg|degrees?|\N{DEGREE SIGN})", size):
            return sign * math.radians(quantity(match[1], "number"))
        return sign * quantity(size.removesuffix("rad"), "number")
    raise InputError(f'{text!r} is not an angle, such as 0.3, "15 deg" or "pi/4"')


def whole_number(value: object, *, least: int = 0, most: int | None = None) -> int:
    """Read a count, given as a number or as text."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
    else:
        real = quantity(value, "number")
        if not real.is_integer():
            raise InputError(f"{value!r} is not a whole number")
        number = int(real)
    if number < least:
        raise InputError(f"{value!r} is too small: the least is {least}")
    if most is not None and number > most:
        raise InputError(f"{value!r} is too large: the most is {most:,}")
    return number


def count(name: str, value: object, *, least: int = 1, most: int | None = None) -> int:
    """Check the argument ``name``, which must be a whole number."""
    try:
        return whole_number(value, least=least, most=most)
    except InputError as error:
        raise InputError(f"{name}: {error}.") from None


def switch(value: object) -> bool:
    """Read true or false."""
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"{value!r} is neither true nor false")
    return word in ("true", "yes", "on", "1")


def picoseconds(duration: float | str) -> int:
    """Convert seconds, or text with a unit, to the clock's ticks."""
    if type(duration) is not float or not 0.0 <= duration <= _LONGEST_SECONDS:
        duration = quantity(duration, "time")
        if duration > _LONGEST_SECONDS:
            raise InputError(f"{duration:g} s is longer than the clock can count ({_LONGEST_SECONDS:g} s)")
    return round(duration * PICOSECONDS)


def format_time(seconds: float) -> str:
    """A time in the unit that suits it: ``11.5 ms``."""
    for unit, size in (("years", 31557600), ("days", 86400), ("h", 3600), ("s", 1), ("ms", 1e-3), ("us", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.5g} {unit}"
    return f"{seconds / 1e-9:.5g} ns" if seconds else "0 s"


def counted(number: int, noun: str) -> str:
    """``1 qubit``, or ``1,000 qubits``."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def format_bytes(size: int) -> str:
    """A size in the unit that suits it: ``1.5 GB``."""
    if size >= 10**18:
        return f"about 10^{int(math.log10(size))} bytes"
    for unit, scale in (("PB", 1e15), ("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= scale:
            return f"{size / scale:.3g} {unit}"
    return f"{size} bytes"
