"""A simulator of quantum data centres in which every QPU, entanglement source and controller is an agent."""

import importlib
import sys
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
from agentqdc.moved import MovedModules as _MovedModules
from agentqdc.unlinked import find_folders_if_unlinked as _find_folders_if_unlinked
from agentqdc.version import __version__ as __version__

if TYPE_CHECKING:
    from agentqdc.circuits.gate_fidelity import GateFidelity, remote_gate_fidelity
    from agentqdc.circuits.job import compile
    from agentqdc.circuits.primitives.backend import Backend
    from agentqdc.circuits.primitives.estimator import Estimator
    from agentqdc.circuits.primitives.sampler import Sampler
    from agentqdc.circuits.result import RunResult
    from agentqdc.circuits.run import run
    from agentqdc.circuits.scheduling.result import ScheduleResult
    from agentqdc.circuits.scheduling.schedule import schedule
    from agentqdc.codes.qec import qec
    from agentqdc.codes.result import QecResult
    from agentqdc.compiler.heisenberg import heisenberg_circuit
    from agentqdc.engines.estimate import Estimate
    from agentqdc.hardware.loading import load_hardware
    from agentqdc.hardware.network import Network
    from agentqdc.hardware.switching import SwitchingPolicy
    from agentqdc.mitigation.mitigate import mitigate
    from agentqdc.mitigation.result import MitigationResult
    from agentqdc.nodes import QPU, Controller, FreeRunningSource, HeraldingStation, Qubit, Source
    from agentqdc.protocols.scheduling_policies import SchedulingPolicy
    from agentqdc.quantum.bits import Bit
    from agentqdc.runtime.faults import Crash, Cut
    from agentqdc.runtime.tasks import Cancelled
    from agentqdc.runtime.trace import Event
    from agentqdc.simulation.model import Simulation
    from agentqdc.simulation.repeats import Mean, Means, repeat
    from agentqdc.simulation.result import Result
    from agentqdc.simulation.traces.trace import Trace
    from agentqdc.studies.catalogue import study
    from agentqdc.sweeps.sweep import sweep
    from agentqdc.viewer.plots import plot_network, plot_sequence
    from agentqdc.viewer.terminal import step
    from agentqdc.viewer.view_page import view

sys.meta_path.append(_MovedModules())
_find_folders_if_unlinked()
_load_libraries_if_homeless()

# The numerical libraries take seconds to import, so a name is loaded when it is first used.
_HOMES = {
    "Backend": "circuits.primitives.backend",
    "Bit": "quantum.bits",
    "Cancelled": "runtime.tasks",
    "Controller": "nodes",
    "Crash": "runtime.faults",
    "Cut": "runtime.faults",
    "Estimate": "engines.estimate",
    "Estimator": "circuits.primitives.estimator",
    "Event": "runtime.trace",
    "FreeRunningSource": "nodes",
    "GateFidelity": "circuits.gate_fidelity",
    "HeraldingStation": "nodes",
    "Mean": "simulation.repeats",
    "Means": "simulation.repeats",
    "MitigationResult": "mitigation.result",
    "QecResult": "codes.result",
    "Network": "hardware.network",
    "QPU": "nodes",
    "Qubit": "nodes",
    "Result": "simulation.result",
    "RunResult": "circuits.result",
    "Sampler": "circuits.primitives.sampler",
    "ScheduleResult": "circuits.scheduling.result",
    "SchedulingPolicy": "protocols.scheduling_policies",
    "Simulation": "simulation.model",
    "Source": "nodes",
    "SwitchingPolicy": "hardware.switching",
    "Trace": "simulation.traces.trace",
    "compile": "circuits.job",
    "heisenberg_circuit": "compiler.heisenberg",
    "load_hardware": "hardware.loading",
    "mitigate": "mitigation.mitigate",
    "qec": "codes.qec",
    "plot_network": "viewer.plots",
    "plot_sequence": "viewer.plots",
    "remote_gate_fidelity": "circuits.gate_fidelity",
    "repeat": "simulation.repeats",
    "run": "circuits.run",
    "schedule": "circuits.scheduling.schedule",
    "step": "viewer.terminal",
    "study": "studies.catalogue",
    "sweep": "sweeps.sweep",
    "view": "viewer.view_page",
}

__all__ = [
    "QPU",
    "AgentQDCError",
    "Backend",
    "Bit",
    "Cancelled",
    "Controller",
    "Crash",
    "Cut",
    "DeadlockError",
    "Estimate",
    "Estimator",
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
    "QecResult",
    "Qubit",
    "ReceiveTimeout",
    "Result",
    "RunResult",
    "Sampler",
    "ScheduleResult",
    "SchedulingPolicy",
    "Simulation",
    "Source",
    "SwitchingPolicy",
    "Trace",
    "compile",
    "heisenberg_circuit",
    "load_hardware",
    "mitigate",
    "plot_network",
    "plot_sequence",
    "qec",
    "remote_gate_fidelity",
    "repeat",
    "run",
    "schedule",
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
