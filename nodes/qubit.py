"""A QPU's handle on one of its qubits, and the half of a pair on its way to becoming one.

Users see a qubit's public attributes alone. The library reads the others through this file's functions.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from operator import attrgetter

import msgspec

from agentqdc.quantum.graph import Wire
from agentqdc.runtime.codec import Flat

REQUEST_TAG = "pair request"
WITHDRAWAL_TAG = "pair withdrawal"


class Qubit(msgspec.Struct, eq=False, gc=False):
    """A qubit at one QPU. Only that QPU can act on it."""

    owner: str
    """The QPU's name."""
    name: str
    _wire: Wire
    _site: int
    communication: bool
    """Whether it occupies a communication qubit."""
    attempts: int = 0
    """How many attempts the link needed, if this qubit came from one."""
    attempting: float = 0.0
    """The seconds that the QPU spent on them, if the link is heralded."""
    arrived: float | None = None
    """When it reached this QPU, in seconds, if it came from ``receive_qubit``."""
    _fate: str | None = None

    def __repr__(self) -> str:
        return f"{self.owner}.{self.name}"


# Getters, not functions: every gate asks for its qubits' wires and sites.
wire_of: Callable[[Qubit], Wire] = attrgetter("_wire")
"""The wire of the operation graph that carries a qubit's state."""
site_of: Callable[[Qubit], int] = attrgetter("_site")
"""The physical qubit at which it is at home."""
fate_of: Callable[[Qubit], str | None] = attrgetter("_fate")
"""What ended its life, such as "measured", if anything has."""


def move(qubit: Qubit, site: int, communication: bool) -> None:
    """For a qubit's register alone, as is :func:`retire`."""
    qubit._site, qubit.communication = site, communication


def retire(qubit: Qubit, fate: str) -> int:
    """Return the site that it leaves."""
    qubit._fate = fate
    return qubit._site


def listed(qubits: Iterable[Qubit]) -> str:
    return ", ".join(qubit.name for qubit in qubits)


@dataclass(frozen=True)
class PairRequest:
    """Asks a link's agent for a pair, whose halves it will send under ``tag``."""

    number: int
    tag: str = field(repr=False)
    peer: str = field(default="", repr=False)

    def __str__(self) -> str:
        return f"REQUEST {self.number}"


@dataclass(frozen=True)
class Withdrawal:
    """Tells a link's agent that a call was cancelled, at this place in a protocol."""

    number: int
    tag: str
    place: str
    peer: str = ""

    def __str__(self) -> str:
        return f"WITHDRAW {self.number}"


@dataclass(frozen=True)
class Withdrawn:
    """A link's word to both ends that it will send nothing more for a request."""

    number: int
    by: str
    place: str
    until: int = 0
    attempting: int = 0
    """The picoseconds, up to ``until``, that the QPUs spent on heralded attempts in vain."""

    def __str__(self) -> str:
        return f"WITHDRAWN {self.number}"


class Half(Flat, frozen=True):
    """One half of a pair, as a link's agent delivers it."""

    number: int
    """That of the request."""
    wire: Wire
    arrival: int
    """Picoseconds."""
    attempts: int = 1
    attempting: int = 0
    """Picoseconds, up to the arrival, that the QPUs spent on heralded attempts."""

    def __str__(self) -> str:
        return f"half of pair {self.number}"


@dataclass(frozen=True)
class NoPair:
    """A link's report of a failed attempt. After the ``final`` one, the request is given up."""

    number: int
    attempts: int
    final: bool = False
    attempting: int = field(default=0, repr=False)

    def __str__(self) -> str:
        return f"GIVING UP after attempt {self.attempts}" if self.final else f"NO PAIR in attempt {self.attempts}"
