"""What a viewer and a process say to each other."""

from __future__ import annotations

from typing import Literal, Protocol, runtime_checkable

import msgspec

from agentqdc.quantum.graph import PackedOps
from agentqdc.runtime.frames import Moment
from agentqdc.runtime.trace import Event, Key

Mark = tuple[str, int, int]
"""An agent, how many events it had had, and a number that means something to the viewer."""


@runtime_checkable
class Marking(Protocol):
    """A run's ``watch`` that keeps marks beside the trace, such as how far a circuit has got."""

    marks: list[Mark]


class Listen(msgspec.Struct):
    """All that a viewer ever sends: it asks for everything from the start. ``run`` says what it expects to find."""

    version: str
    run: str


class Refusal(msgspec.Struct, tag=True):
    reason: str


class News(msgspec.Struct, tag=True, kw_only=True):
    """How a process stands, and what it has recorded since its last news to this viewer."""

    pid: int
    host: str
    state: Literal["meeting", "running", "done", "failed"]
    failure: str | None = None
    party: str = ""
    """Names one run of a network; empty until the processes have met."""
    first: int = 0
    """How many events came before these."""
    events: list[Event] = []
    keys: list[Key] = []
    ops: PackedOps | None = None
    marks: list[Mark] = []
    sources: dict[str, str] = {}
    rounds: int = 0
    """With this news, the viewer has every event from before the process began this round."""
    settled: tuple[int, Moment | None] = (0, (0, -1))
    """See ``Peers.settled``."""
    cut_short: bool = False
    """Whether the process has more events than a viewer shows, and so sends no more."""
