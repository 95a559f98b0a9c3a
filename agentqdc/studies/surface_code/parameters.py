"""The thesis's parameters, and the two readings of its model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from agentqdc.errors import InputError, choose
from agentqdc.hardware.network import Network
from agentqdc.studies.surface_code.thesis_nv import Habits
from agentqdc.units import quantity

PROFILES = ("published", "text")
SWITCHES = ("memory-decay", "swap", "data-idling", "fetch", "a0", "error-order", "bell-checks")
"""The points on which the author's code, which gave the published thresholds, differs from the thesis's text."""
ATTEMPT_TIME = 6e-6


@dataclass(frozen=True)
class Profile:
    """The switches that follow the text. The others follow the author's code."""

    as_text: frozenset[str] = frozenset()

    @classmethod
    def named(cls, name: object) -> Profile:
        """``published`` or ``text``; ``published+swap+fetch`` takes those two switches from the other one."""
        base, *flipped = name.split("+") if isinstance(name, str) else [name]
        switches = frozenset(choose("switch", switch, SWITCHES) for switch in flipped)
        return cls(switches if choose("profile", base, PROFILES) == "published" else frozenset(SWITCHES) - switches)

    @property
    def name(self) -> str:
        mostly_text = 2 * len(self.as_text) > len(SWITCHES)
        flipped = [switch for switch in SWITCHES if (switch in self.as_text) != mostly_text]
        return "+".join([PROFILES[mostly_text], *flipped])

    def published(self, switch: str) -> bool:
        assert switch in SWITCHES
        return switch not in self.as_text


@dataclass(frozen=True)
class Parameters:
    profile: Profile
    p: float
    """The error of each gate and readout."""
    a0: float
    """The extra decay rate of a stored qubit while its NV attempts a link."""
    a1: float
    """The decay rate of every qubit."""
    eta: float
    """The chance that an emitted photon is detected."""

    @classmethod
    def read(
        cls, profile: object = "published", p: object = None, a0: object = None, a1: object = None, eta: object = None
    ) -> Parameters:
        """What is not given is from the thesis's improved set."""
        chosen = Profile.named(profile)
        return cls(
            chosen,
            number("p", 0.003 if p is None else p, "probability", most=0.5),
            number("a0", (5 if chosen.published("a0") else 8) if a0 is None else a0, "rate"),
            number("a1", 1 / 30 if a1 is None else a1, "rate"),
            number("eta", 0.01 if eta is None else eta, "probability", least=1e-6),
        )

    @property
    def habits(self) -> Habits:
        return Habits(self.a0, *map(self.profile.published, ("memory-decay", "swap", "fetch")))

    def network(
        self, members: Sequence[str], links: Iterable[Sequence[int]], *, centres: int = 1, kind: str = "single-click"
    ) -> Network:
        """Nodes with so many NV centres for links, which join the members at these places."""
        import networkx as nx

        graph = nx.empty_graph(members)
        graph.add_edges_from((members[first], members[second]) for first, second in links)
        qpu: dict[str, Any] = {
            "error_1q": 4 * self.p / 3,
            "error_2q": 16 * self.p / 15,
            "error_measure": self.p,
            "memory_rate": self.a1,
            "time_1q": 1e-7,
            "time_2q": 2e-4,
            "time_measure": 2e-4,
            "comm_qubits": centres,
            "parallel": True,
        }
        link = {"kind": kind, "rate": 1 / ATTEMPT_TIME, "efficiency": self.eta, "channels": centres, "length": 0.01}
        return Network.from_graph(graph, "ideal", {"qpu": qpu, "link": link})


def number(name: str, value: object, dimension: str, *, least: float = 0.0, most: float = float("inf")) -> float:
    try:
        read = quantity(value, dimension)
    except InputError as error:
        raise InputError(f"{name}: {str(error).rstrip('.')}.") from None
    if not least <= read <= most:
        raise InputError(f"{name} must be at {f'least {least:g}' if read < least else f'most {most:g}'}, not {read:g}.")
    return read
