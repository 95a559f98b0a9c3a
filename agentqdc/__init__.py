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
from agentqdc.home import load_libraries_if_homeless as _load_libraries_if_homeless

if TYPE_CHECKING:
    from agentqdc.compiler.heisenberg import heisenberg_circuit
    from agentqdc.hardware.loading import load_hardware
    from agentqdc.hardware.network import Network
    from agentqdc.nodes import QPU, Controller, FreeRunningSource, HeraldingStation, Qubit, Source
    from agentqdc.quantum.bits import Bit
    from agentqdc.runtime.tasks import Cancelled
    from agentqdc.runtime.trace import Event
    from agentqdc.simulation.estimate import Estimate
    from agentqdc.simulation.gate_fidelity import GateFidelity, remote_gate_fidelity
    from agentqdc.simulation.job import compile
    from agentqdc.simulation.mitigation.mitigate import mitigate
    from agentqdc.simulation.mitigation.result import MitigationResult
    from agentqdc.simulation.model import Simulation
    from agentqdc.simulation.repeats import Mean, Means, repeat
    from agentqdc.simulation.result import Result
    from agentqdc.simulation.run import run
    from agentqdc.simulation.run_result import RunResult
    from agentqdc.simulation.trace import Trace
    from agentqdc.studies.catalogue import study
    from agentqdc.studies.sweep import sweep
    from agentqdc.viewer.plots import plot_network, plot_sequence
    from agentqdc.viewer.terminal import step
    from agentqdc.viewer.view_page import view

__version__ = "0.2.0"

_load_libraries_if_homeless()

# The numerical libraries take seconds to import, so a name is loaded when it is first used.
_HOMES = {
    "Bit": "quantum.bits",
    "Cancelled": "runtime.tasks",
    "Controller": "nodes",
    "Estimate": "simulation.estimate",
    "Event": "runtime.trace",
    "FreeRunningSource": "nodes",
    "GateFidelity": "simulation.gate_fidelity",
    "HeraldingStation": "nodes",
    "Mean": "simulation.repeats",
    "Means": "simulation.repeats",
    "MitigationResult": "simulation.mitigation.result",
    "Network": "hardware.network",
    "QPU": "nodes",
    "Qubit": "nodes",
    "Result": "simulation.result",
    "RunResult": "simulation.run_result",
    "Simulation": "simulation.model",
    "Source": "nodes",
    "Trace": "simulation.trace",
    "compile": "simulation.job",
    "heisenberg_circuit": "compiler.heisenberg",
    "load_hardware": "hardware.loading",
    "mitigate": "simulation.mitigation.mitigate",
    "plot_network": "viewer.plots",
    "plot_sequence": "viewer.plots",
    "remote_gate_fidelity": "simulation.gate_fidelity",
    "repeat": "simulation.repeats",
    "run": "simulation.run",
    "step": "viewer.terminal",
    "study": "studies.catalogue",
    "sweep": "studies.sweep",
    "view": "viewer.view_page",
}

__all__ = [
    "QPU",
    "AgentQDCError",
    "Bit",
    "Cancelled",
    "Controller",
    "DeadlockError",
    "Estimate",
    "Event",
    "FreeRunningSource",
    "GateFidelity",
    "HeraldingStation",
    "InputError",
    "LimitError",
    "LinkError",
    "Mean",
    "Means",
    "MitigationResult",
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
    "heisenberg_circuit",
    "load_hardware",
    "mitigate",
    "plot_network",
    "plot_sequence",
    "remote_gate_fidelity",
    "repeat",
    "run",
    "step",
    "study",
    "sweep",
    "view",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'agentqdc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"agentqdc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
