"""What happened in a run, event by event."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import msgspec

from agentqdc import limits
from agentqdc.errors import InputError, LimitError
from agentqdc.units import format_time, quantity

Key = tuple[int, ...]
"""A step's place: picoseconds, agent, sender, sender's sequence number. An event's adds the agent's operation count."""


class Event(msgspec.Struct, frozen=True):
    """One thing that one agent did, or that happened to it."""

    time: float
    """Simulated seconds."""
    agent: str
    kind: str
    """Such as ``gate``, ``measure``, ``send``, ``receive``, ``wait`` or ``finish``."""
    text: str
    """One plain sentence."""
    details: dict[str, Any]
    """Plain data that depends on the kind: ``peer``, ``message``, ``qubits``, ``outcome``, ..."""
    task: int
    """Which of the agent's tasks acted: 0 is its protocol, and -1 none of them."""
    source: tuple[tuple[str, int], ...]
    """The file and line of each protocol function that was running, outermost first."""

    def __str__(self) -> str:
        return f"{format_time(self.time):>10}  {self.text}"


class TraceRecorder:
    """Collects the events of one process, with the keys that merge them with those of others."""

    def __init__(self, watch: Callable[[Event], None] | None = None, *, in_order: bool = False) -> None:
        self.events: list[Event] = []
        self.keys: list[Key] = []
        self.watch = watch
        self._pace = 0.0
        self.in_order = in_order or watch is not None
        """Whether each agent must meet its events in order, and so may not run ahead of its mail."""

    def add(self, key: Key, event: Event) -> None:
        if len(self.events) >= limits.TRACE_EVENTS:
            raise LimitError(f"The trace passed its limit of {limits.TRACE_EVENTS:,} events. Run with trace=False.")
        self.events.append(event)
        self.keys.append(key)
        if self.watch:
            self.watch(event)
        if self._pace:
            time.sleep(self._pace)

    def slow_to(self, pace: float) -> None:
        """Let each event take so many real seconds."""
        self._pace = pace
        self.in_order |= pace > 0


def pace_of(pace: float | str | None) -> float:
    """A user's pace, in seconds."""
    try:
        seconds = 0.0 if pace is None else quantity(pace, "time")
    except InputError as error:
        raise InputError(f"pace is the real time for each event, such as 0.5s: {error}") from None
    if seconds > 3600:
        raise InputError(f"pace is the real time for each event, at most an hour, not {format_time(seconds)}.")
    return seconds


def describe(value: object, depth: int = 0) -> str:
    """A message in a few words, the same in every process."""
    if depth > 3:
        return "..."
    if dataclasses.is_dataclass(value) and type(value).__str__ is object.__str__:
        shown = (field.name for field in dataclasses.fields(value) if field.repr)
        fields = ", ".join(f"{name}={describe(getattr(value, name), depth + 1)}" for name in shown)
        text = f"{type(value).__name__}({fields})"
    elif type(value) in (list, tuple):
        assert isinstance(value, list | tuple)
        items = ", ".join(describe(item, depth + 1) for item in value[:12]) + (", ..." if len(value) > 12 else "")
        text = f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    elif isinstance(value, float):
        text = repr(float(f"{value:.12g}"))
    elif isinstance(value, set | frozenset):
        text = "{" + ", ".join(sorted(describe(item, depth + 1) for item in value)) + "}"
    else:
        text = repr(value[:120]) if isinstance(value, str | bytes) else " ".join(str(value).split())
    return text if len(text) <= 120 else text[:117] + "..."
