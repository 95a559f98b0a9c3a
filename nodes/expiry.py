"""The messages by which a link's agent decides on a timeout for both ends."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Expiry:
    """Tells a link's agent that a call's time is up. ``number`` is the next that its end would agree on."""

    number: int
    tag: str
    peer: str = ""

    def __str__(self) -> str:
        return "TIME IS UP"


@dataclass(frozen=True)
class Expired:
    """A link's word to both ends that one call fails at each, and that requests below ``resume`` are void."""

    resume: int
    by: str
    until: int = 0
    attempting: int = 0
    """The picoseconds, up to ``until``, that the QPUs spent on heralded attempts in vain."""

    def __str__(self) -> str:
        return "TIMED OUT"
