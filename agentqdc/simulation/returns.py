"""What the protocols returned, and why one did not."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

from agentqdc.errors import InputError
from agentqdc.runtime.faults import Crash
from agentqdc.simulation.host import Setup
from agentqdc.units import PICOSECONDS, format_time, picoseconds


class NoReturnError(InputError, KeyError):
    """An agent's value was asked for, and it has none."""

    def __str__(self) -> str:
        return str(self.args[0])  # a KeyError would put it in quotes


class Returns(dict[str, Any]):
    """By agent, in the network's order."""

    def __init__(self, values: Any = (), reasons: Mapping[str, str] | None = None) -> None:
        super().__init__(values)
        self._reasons = reasons or {}

    @classmethod
    def of(cls, setup: Setup, values: Mapping[str, Any], stopped_at: int | None) -> Returns:
        crashes = {fault.agent: fault for fault in setup.faults if isinstance(fault, Crash)}

        def reason(name: str) -> str:
            if name not in setup.protocols:
                return f"{name} was given no protocol"
            if name in crashes and (stopped_at is None or picoseconds(crashes[name].at) <= stopped_at):
                return str(crashes[name])
            by = "the end" if stopped_at is None else format_time(stopped_at / PICOSECONDS)
            return f"{name} had not finished by {by}"

        agents = setup.network.agents
        returned = {name: values[name] for name in agents if name in values}
        return cls(returned, {name: reason(name) for name in agents if name not in values})

    def __missing__(self, name: str) -> NoReturn:
        if name not in self._reasons:
            raise KeyError(name)
        raise NoReturnError(f"{self._reasons[name]}, so it has no value in result.returns.")
