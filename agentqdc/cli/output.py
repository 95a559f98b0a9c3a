"""Printing results and live logs. Users' names and messages stay plain text."""

import json
import os
import re
import sys
from typing import TYPE_CHECKING, Any

from agentqdc.units import format_time

if TYPE_CHECKING:
    from agentqdc.runtime.trace import Event

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_QUIET_KINDS = ("wait", "arrive", "sleep")


def printable(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


def show(text: object) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    # One write per line, so that the lines of several processes do not mix.
    sys.stdout.write(printable(str(text)).encode(encoding, "replace").decode(encoding) + "\n")
    sys.stdout.flush()


def show_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


class LiveLog:
    """Prints each event where it happens: time, agent, process id, and what the agent did."""

    def __init__(self, agents: tuple[str, ...]) -> None:
        self._width = max(len("agent"), *map(len, agents))

    def show_heading(self) -> None:
        show(f"{'time':>10}  {'agent':<{self._width}}  {'process':>7}  event")

    def __call__(self, event: "Event") -> None:
        if event.kind not in _QUIET_KINDS:
            what = event.text.removeprefix(f"{event.agent} ")
            show(f"{format_time(event.time):>10}  {event.agent:<{self._width}}  {os.getpid():>7}  {what}")
