"""The settings of an optical switch. Times are in seconds, lengths in metres, losses in decibels."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from agentqdc import limits, units
from agentqdc.errors import InputError
from agentqdc.hardware.settings import length, one_of, optional, setting, time
from agentqdc.hardware.switching import POLICIES, SwitchingPolicy


def _decibels(value: Any) -> float:
    return units.quantity(re.sub(r"(?i)db\s*$", "", value) if isinstance(value, str) else value, "number")


def _policy(value: Any) -> str | type[SwitchingPolicy]:
    if isinstance(value, str):
        return one_of("switching policy", list(POLICIES))(value)
    if not isinstance(value, type) or not issubclass(value, SwitchingPolicy):
        raise InputError(f"give {' or '.join(POLICIES)}, or a subclass of SwitchingPolicy itself, not {value!r}")
    return value


def _whole(least: int, most: int | None = None) -> Callable[[Any], int]:
    return functools.partial(units.whole_number, least=least, most=most)


@dataclass(frozen=True)
class SwitchSpec:
    """A switch routes light and stores nothing. Its Bell-state analysers make one pair each at a time."""

    analysers: int = setting(4, _whole(0, limits.LINK_CHANNELS), "Bell-state analysers at a switch")
    reconfiguration: float = setting(1e-3, time, "time to set up a path")
    loss: float = setting(0.0, _decibels, "loss in crossing a switch, in dB")
    stage_loss: float = setting(0.0, _decibels, "further loss in each of its 2 ceil(log2 ports) - 1 stages, in dB")
    ports: int | None = setting(None, optional(_whole(2)), "fibres that a switch can take; none is as many as it has")
    channels: int | None = setting(
        None,
        optional(_whole(1, limits.LINK_CHANNELS)),
        "paths that a fibre carries at once; none is 4 from a QPU, 8 from a rack and 16 above",
    )
    policy: str | type[SwitchingPolicy] = setting("on-demand", _policy, f"when to switch: {', '.join(POLICIES)}")
    queue: int | None = setting(
        None, optional(_whole(0)), "requests that may wait for a switch's analysers; none is any number"
    )
    reset: float | None = setting(
        None, optional(time), "if given, an attempt takes 1/link.rate, the path's round trip, and this"
    )
    spacing: float | None = setting(
        None, optional(length), "length of a fibre between switches; none is a QPU's, half of link.length"
    )
    rack: int | None = setting(None, optional(_whole(1)), "QPUs in a rack of a clos or fat-tree; none chooses")

    @property
    def policy_class(self) -> type[SwitchingPolicy]:
        return POLICIES[self.policy] if isinstance(self.policy, str) else self.policy

    def crossing_loss(self, fibres: int) -> float:
        """The decibels lost in a switch that has so many fibres. Its stages are those of a Beneš network."""
        stages = 2 * (max(self.ports or fibres, 2) - 1).bit_length() - 1
        return self.loss + stages * self.stage_loss
