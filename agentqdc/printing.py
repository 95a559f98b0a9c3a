"""Printing to a terminal. Users' names and messages stay plain text."""

import re
import sys

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


def show(text: object) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    # One write per line, so that the lines of several processes do not mix.
    sys.stdout.write(printable(str(text)).encode(encoding, "replace").decode(encoding) + "\n")
    sys.stdout.flush()
