"""Switching policies: whose turn it is when an analyser or a channel comes free."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class PathRequest:
    """Two QPUs' wish for a pair, as a switch sees it."""

    ends: tuple[str, str]
    tag: str
    """The one that they gave to ``entangle``."""
    asked: float
    """When the request reached the fabric, in seconds."""


class SwitchingPolicy:
    """First come, first served, as soon as something is free. Give a subclass as the setting ``switch.policy``.

    Each switch makes an instance for its analysers, and one for each fibre whose channels it hands out.
    """

    in_rounds = False
    """Whether analysers are handed out only as a round begins. It ends with the slowest pair of the whole fabric."""

    def choose(self, waiting: Sequence[PathRequest], now: float) -> PathRequest:
        """The request to serve next, out of those that wait, which are in order of arrival."""
        return waiting[0]


class InRounds(SwitchingPolicy):
    """The rounds of Shapourian et al. (2025)."""

    in_rounds = True


POLICIES: dict[str, type[SwitchingPolicy]] = {"on-demand": SwitchingPolicy, "rounds": InRounds}
