"""A simulator of quantum data centres in which every QPU, entanglement source and controller is an agent."""

import importlib
from typing import TYPE_CHECKING, Any

from agentqdc.errors import (
    AgentQDCError,
    DeadlockError,
    InputError,
    LimitError,
    LinkError,
    PeerError,
    ProtocolError,
    ReceiveTimeout,
)

if TYPE_CHECKING:
    from agentqdc.hardware.loading import load_hardware
    from agentqdc.hardware.network import Network
    from agentqdc.nodes import QPU, Controller, Qubit, Source
    from agentqdc.quantum.bits import Bit
    from agentqdc.runtime.tasks import Cancelled
    from agentqdc.runtime.trace import Event
    from agentqdc.simulation.job import compile
    from agentqdc.simulation.model import Simulation
    from agentqdc.simulation.result import Result
    from agentqdc.simulation.run import run
    from agentqdc.simulation.run_result import RunResult
    from agentqdc.simulation.trace import Trace

__version__ = "0.1.0"

# The numerical libraries take seconds to import, so a name is loaded when it is first used.
_HOMES = {
    "Bit": "quantum.bits",
    "Cancelled": "runtime.tasks",
    "Controller": "nodes",
    "Event": "runtime.trace",
    "Network": "hardware.network",
    "QPU": "nodes",
    "Qubit": "nodes",
    "Result": "simulation.result",
    "RunResult": "simulation.run_result",
    "Simulation": "simulation.model",
    "Source": "nodes",
    "Trace": "simulation.trace",
    "compile": "simulation.job",
    "load_hardware": "hardware.loading",
    "run": "simulation.run",
}

__all__ = [
    "QPU",
    "AgentQDCError",
    "Bit",
    "Cancelled",
    "Controller",
    "DeadlockError",
    "Event",
    "InputError",
    "LimitError",
    "LinkError",
    "Network",
    "PeerError",
    "ProtocolError",
    "Qubit",
    "ReceiveTimeout",
    "Result",
    "RunResult",
    "Simulation",
    "Source",
    "Trace",
    "compile",
    "load_hardware",
    "run",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'agentqdc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"agentqdc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
