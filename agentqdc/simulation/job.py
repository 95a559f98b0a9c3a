"""A circuit, compiled for a data centre and ready to run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx
from qiskit import QuantumCircuit

from agentqdc import limits
from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.default import Compiler, Placement, Scheme, compile_circuit, place
from agentqdc.compiler.expansion import flatten
from agentqdc.compiler.program import Compilation
from agentqdc.compiler.qasm import CircuitSource, circuit_name, load_circuit
from agentqdc.errors import InputError, LimitError
from agentqdc.files import FilePath
from agentqdc.hardware.loading import DEFAULT, HardwareSource, load_hardware
from agentqdc.hardware.network import Network
from agentqdc.hardware.network_file import read_network_file
from agentqdc.protocols.jobs import CONTROLLER, circuit_protocols
from agentqdc.simulation.host import Protocol
from agentqdc.units import count


@dataclass(frozen=True)
class Job:
    """A compiled circuit. ``Simulation(job.network, job.protocols)`` runs it."""

    circuit: FlatCircuit
    compilation: Compilation
    network: Network
    placement: tuple[str, ...]

    @property
    def ebits(self) -> int:
        return self.compilation.ebits

    @property
    def remote_gates(self) -> int:
        return self.compilation.remote_gates

    @property
    def protocols(self) -> dict[str, Protocol]:
        return dict(circuit_protocols(self.compilation))

    def to_dict(self) -> dict[str, Any]:
        """The programs and counts as plain data."""
        return self.compilation.to_dict() | {"placement": list(self.placement)}

    def __str__(self) -> str:
        return str(self.compilation)


def compile(
    circuit: CircuitSource,
    *,
    qpus: int | None = None,
    scheme: Scheme = "cat",
    hardware: HardwareSource | None = None,
    overrides: Mapping[str, Any] | None = None,
    network: Network | FilePath | None = None,
    placement: Placement | None = None,
    compiler: Compiler | None = None,
    topology: Any = None,
    optimize: bool = False,
    protect: str | None = None,
    third_check: bool = False,
    solver: str | None = None,
) -> Job:
    """Compile an OpenQASM file or a ``QuantumCircuit`` into one program per QPU.

    The QPUs are ``qpus`` (by default 2) alike and all linked, or those of ``network``.
    ``compiler(circuit, builder)`` replaces the default compilation.
    """
    if solver is not None:
        overrides = {**(overrides or {}), "qpu.solver": solver}
    if compiler is not None and scheme != "cat":
        raise InputError("Give a scheme or a compiler function, not both: the function chooses the schemes.")
    given = None if network is None else _given_network(network, hardware, qpus).with_overrides(overrides)
    machine = given.hardware if given else load_hardware(DEFAULT if hardware is None else hardware, overrides)
    flat = _flat_circuit(circuit)
    number = min(2, flat.qubits) if qpus is None else count("qpus", qpus, most=limits.QUBITS)
    specs = given.qpus if given else {f"qpu{index}": machine.qpu for index in range(number)}
    places = place(flat.qubits, list(specs), placement)
    compilation = compile_circuit(flat, specs, places, scheme, compiler=compiler, graph=given and given.graph)
    if given:
        centre = Network(given.qpus, given.links, (CONTROLLER,), machine)
    else:
        # Of all the links between all the QPUs, only those that carry something need an agent.
        graph = nx.empty_graph(list(specs))
        graph.add_edges_from(compilation.links)
        centre = Network.from_graph(graph, machine, controllers=[CONTROLLER])
    return Job(flat, compilation, centre, tuple(places))


def _given_network(network: Network | FilePath, hardware: HardwareSource | None, qpus: int | None) -> Network:
    if hardware is not None:
        raise InputError("Give hardware or a network, not both: a network describes its own hardware.")
    given = network if isinstance(network, Network) else read_network_file(network).network
    if qpus is not None and qpus != len(given.qpus):
        raise InputError(f"qpus is {qpus}, but the network has {len(given.qpus)}.")
    return given


def _flat_circuit(source: CircuitSource) -> FlatCircuit:
    circuit = load_circuit(source)
    if isinstance(source, QuantumCircuit):
        return flatten(circuit)
    try:
        return flatten(circuit, from_file=True)
    except (InputError, LimitError) as error:
        raise type(error)(f"{circuit_name(source)}: {error}") from None
    except (ArithmeticError, ValueError, TypeError) as error:  # a definition's angles are computed only now
        raise InputError(
            f"{circuit_name(source)}: an angle in a gate's definition cannot be computed: {error}."
        ) from None
