"""Printing to a terminal. Users' names and messages stay plain text."""

import re
import sys
from contextlib import AbstractContextManager
from typing import Any

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_BUILT_IN = frozenset({int, float, bool, str})


def printable(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


def plain_numbers() -> AbstractContextManager[Any]:
    """Within it, a NumPy number in a list or a dict prints as 1, not as np.int64(1)."""
    import numpy as np  # the command line starts without it

    return np.printoptions(legacy="1.25")


def plain(value: Any, depth: int = 0) -> Any:
    """The value with Python's numbers for NumPy's, as it would come out of a message."""
    kind = type(value)
    if kind.__module__ == "numpy":
        return value.item() if getattr(value, "shape", None) == () and kind.__name__ != "ndarray" else value
    if depth < 8 and kind in (list, tuple, set, frozenset):
        return kind(value if _BUILT_IN.issuperset(map(type, value)) else [plain(item, depth + 1) for item in value])
    if depth < 8 and kind is dict:
        return {plain(key, depth + 1): plain(item, depth + 1) for key, item in value.items()}
    return value


def show(text: object) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    # One write per line, so that the lines of several processes do not mix.
    sys.stdout.write(printable(str(text)).encode(encoding, "replace").decode(encoding) + "\n")
    sys.stdout.flush()
