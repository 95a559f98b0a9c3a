"""Printing results and live logs. Users' names and messages stay plain text."""

import json
import os
import select
import sys
from typing import TYPE_CHECKING, Any

from agentqdc.printing import printable as printable
from agentqdc.printing import show as show
from agentqdc.units import format_time

if TYPE_CHECKING:
    from agentqdc.runtime.trace import Event

_QUIET_KINDS = ("wait", "arrive", "sleep")


def show_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def show_result(result: Any, as_json: bool) -> None:
    if as_json:
        show_json(result.to_dict())
    else:
        show(result)


def reader_has_gone() -> bool:
    """Whether standard output is a pipe that nobody reads any more."""
    if not hasattr(select, "poll"):
        return False
    poll = select.poll()
    poll.register(sys.stdout, select.POLLERR)
    return bool(poll.poll(0))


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
