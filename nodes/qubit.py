"""A QPU's handle on one of its qubits, and the half of a pair on its way to becoming one."""

from dataclasses import dataclass, field

from agentqdc.quantum.graph import Wire

REQUEST_TAG = "pair request"
WITHDRAWAL_TAG = "pair withdrawal"


class Qubit:
    """A qubit at one QPU. Only that QPU can act on it."""

    __slots__ = (
        "_aged_to", "_busy_until", "_fate", "_site", "_wire", "attempting", "attempts", "communication", "name",
        "owner",
    )  # fmt: skip

    def __init__(self, owner: str, name: str, wire: Wire, site: int, communication: bool, time: int = 0) -> None:
        self.owner = owner
        """The QPU's name."""
        self.name = name
        self.communication = communication
        """Whether it occupies a communication qubit."""
        self.attempts = 0
        """How many attempts the link needed, if this qubit came from one."""
        self.attempting = 0.0
        """The seconds that the QPU spent on them, if the link is heralded."""
        self._wire = wire
        self._site = site
        self._aged_to = time
        self._busy_until = time
        self._fate: str | None = None
        """What ended its life, if anything has."""

    def __repr__(self) -> str:
        return f"{self.owner}.{self.name}"


@dataclass(frozen=True)
class PairRequest:
    """Asks a link's agent for a pair, whose halves it will send under ``tag``."""

    number: int
    tag: str = field(repr=False)

    def __str__(self) -> str:
        return f"REQUEST {self.number}"


@dataclass(frozen=True)
class Withdrawal:
    """Tells a link's agent that a call was cancelled, at this place in a protocol."""

    number: int
    tag: str
    place: str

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


@dataclass(frozen=True)
class Half:
    """One half of a pair, as a link's agent delivers it."""

    number: int
    """That of the request."""
    wire: Wire = field(repr=False)
    arrival: int = field(repr=False)
    """Picoseconds."""
    attempts: int = field(default=1, repr=False)
    attempting: int = field(default=0, repr=False)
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
