"""Crashes and cuts that are planned for a run. Every process knows the plan, and no protocol does."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from agentqdc.errors import InputError, suggest
from agentqdc.units import PICOSECONDS, format_time, picoseconds


@dataclass(frozen=True)
class Crash:
    """An agent stops for good at the time ``at``. Its qubits and its mail are lost, and nobody is told."""

    agent: str
    at: float | str = 0.0

    def __post_init__(self) -> None:
        _ticks("A crash's time", self.at)

    def __str__(self) -> str:
        return f"{self.agent} crashed at {_shown(self.at)}"


@dataclass(frozen=True)
class Cut:
    """No message, qubit or pair passes between two agents from the time ``at``, for good or ``until`` a later one."""

    first: str
    second: str
    at: float | str = 0.0
    until: float | str | None = None

    def __post_init__(self) -> None:
        start = _ticks("A cut's start", self.at)
        if self.first == self.second:
            raise InputError(f"A cut parts two different agents, not {self.first!r} from itself.")
        if self.until is not None and _ticks("A cut's end", self.until) <= start:
            raise InputError(f"A cut must end after it begins, but until={self.until!r} and at={self.at!r}.")

    def __str__(self) -> str:
        end = "" if self.until is None else f" until {_shown(self.until)}"
        return f"{self.first} was cut off from {self.second} at {_shown(self.at)}{end}"


Fault = Crash | Cut
Span = tuple[int, float]
"""From one tick up to another, which may be infinite."""


def _ticks(what: str, time: float | str) -> int:
    try:
        return picoseconds(time)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def _shown(time: float | str) -> str:
    return format_time(picoseconds(time) / PICOSECONDS)


def read_crash(text: str) -> Crash:
    agent, _, time = (part.strip() for part in text.partition("@"))
    if not agent or ("@" in text and not time):
        raise InputError(f"A crash is written AGENT@TIME, as in r1@30ms, not {text!r}.")
    return Crash(agent, time or 0.0)


def read_cut(text: str) -> Cut:
    names, _, times = text.partition("@")
    ends = [name.strip() for name in names.split(",")]
    start, dots, end = (part.strip() for part in times.partition(".."))
    if len(ends) != 2 or not all(ends) or ("@" in text and not start) or (dots and not end):
        raise InputError(f"A cut is written A,B@TIME or A,B@FROM..UNTIL, as in r1,bob@30ms..50ms, not {text!r}.")
    return Cut(ends[0], ends[1], start or 0.0, end or None)


def checked_faults(faults: object, agents: Sequence[str]) -> tuple[Fault, ...]:
    listed = () if faults is None else tuple(faults) if isinstance(faults, Iterable) else (faults,)
    for fault in listed:
        if not isinstance(fault, Fault):
            raise InputError(f'faults is a list such as [Crash("r1", at="30 ms"), Cut("r1", "bob")], not {faults!r}.')
        for name in (fault.agent,) if isinstance(fault, Crash) else (fault.first, fault.second):
            if name not in agents:
                raise InputError(f"A fault names {name!r}, but the network has no such agent. {suggest(name, agents)}")
    return listed


class Outages:
    """When each agent and each route is down. ``links`` gives the agent of the link between each two QPUs."""

    def __init__(self, faults: Sequence[Fault], links: Mapping[frozenset[str], str]) -> None:
        self.crashes: dict[str, int] = {}
        self._cuts: dict[frozenset[str], list[Span]] = {}
        self._faults = sorted(faults, key=lambda fault: picoseconds(fault.at))
        for fault in self._faults:
            if isinstance(fault, Crash):
                self.crashes.setdefault(fault.agent, picoseconds(fault.at))
                continue
            ends = frozenset((fault.first, fault.second))
            span = picoseconds(fault.at), math.inf if fault.until is None else picoseconds(fault.until)
            for route in (ends, *(frozenset((end, links[ends])) for end in ends if ends in links)):
                self._cuts.setdefault(route, []).append(span)

    def begun_by(self, time: int) -> list[Fault]:
        return [fault for fault in self._faults if picoseconds(fault.at) <= time]

    def is_down(self, agent: str, time: int) -> bool:
        return time >= self.crashes.get(agent, math.inf)

    def clear_from(self, first: str, second: str, start: int, duration: int) -> float:
        """The earliest time from ``start`` on at which no cut parts two agents for so long. It may be infinite."""
        time: float = start
        for begins, ends in self._cuts.get(frozenset((first, second)), ()):
            if begins <= time + duration and time < ends:
                time = ends
        return time
