"""The data centre that a circuit runs on, from the keywords that describe it."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import networkx as nx

from agentqdc import limits
from agentqdc.circuits.options import CentreOptions
from agentqdc.compiler.compilation import Compilation
from agentqdc.errors import InputError
from agentqdc.files import read_text
from agentqdc.hardware.fabric import FABRICS, smallest_size
from agentqdc.hardware.loading import DEFAULT, load_hardware
from agentqdc.hardware.network import Network
from agentqdc.hardware.network_file import read_network_file
from agentqdc.hardware.presets import PRESETS
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.hardware.spec import Hardware, flatten, read_setting
from agentqdc.hardware.topology import Topology, read_topology, shape_named
from agentqdc.protocols.jobs import CONTROLLER
from agentqdc.units import count

_COMM_QUBITS = "qpu.comm_qubits"
_SETS_COMM_QUBITS = re.compile(r"^[^#\n]*\bcomm[-_](?:qubits|sites)\b", re.IGNORECASE | re.MULTILINE)
_BASED_ON = re.compile(r"""^[ \t]*hardware[ \t]*=[ \t]*["']([^"'\n]+)""", re.IGNORECASE | re.MULTILINE)


@dataclass(frozen=True)
class Centre:
    """Either a network that is given in full, or a shape that waits for its number of QPUs."""

    hardware: Hardware
    given: Network | None
    shape: str
    size: int | None
    fixes_comm_qubits: bool
    """Whether the user chose the number of communication qubits, which otherwise comes from a preset."""

    @classmethod
    def described_by(cls, options: CentreOptions) -> Centre:
        qpus, hardware, network, topology = options.qpus, options.hardware, options.network, options.topology
        overrides = (
            options.overrides if options.solver is None else _with_solver(options.overrides or {}, options.solver)
        )
        size = None if qpus is None else count("qpus", qpus, most=limits.QUBITS)
        if network is not None and topology is not None:
            raise InputError("Give a topology or a network, not both: a network describes its own links.")
        if network is not None and hardware is not None:
            raise InputError("Give hardware or a network, not both: a network describes its own hardware.")
        hardware = DEFAULT if hardware is None else hardware
        if network is not None:
            given = network if isinstance(network, Network) else read_network_file(network).network
            given = given.with_overrides(overrides)
        elif topology is None or shape_named(topology):
            machine = load_hardware(hardware, overrides)
            fixed = sets_comm_qubits(hardware, overrides)
            return cls(machine, None, shape_named(topology) or "all", size, fixed)
        else:
            given = Network.from_graph(_graph(topology), hardware, overrides)
        if size not in (None, len(given.qpus)):
            what = "topology" if network is None else "network"
            raise InputError(f"qpus is {qpus}, but the {what} has {len(given.qpus)}.")
        fixed = sets_comm_qubits(hardware if network is None else network, overrides) or any(
            spec.comm_sites or spec.comm_qubits != given.hardware.qpu.comm_qubits for spec in given.qpus.values()
        )
        return cls(given.hardware, given, "given", len(given.qpus), fixed)

    def sized_for(self, qubits: int) -> Centre:
        """The same with its QPUs fixed: by default two, unless the circuit has one qubit or a fabric needs more."""
        size = self.size or min(2, qubits)
        if not self.given and self.shape in FABRICS:
            size = size if self.size or self.shape == "switch" else smallest_size(self.shape, self.hardware.switch)
            given = Network.switched(size, self.hardware, topology=self.shape)
            return replace(self, hardware=given.hardware, given=given, size=size)
        if self.given or self.shape == "all":
            return replace(self, size=size)
        return replace(self, given=getattr(Network, self.shape)(size, self.hardware), size=size)

    @property
    def qpus(self) -> Mapping[str, QPUSpec]:
        return self.given.qpus if self.given else {f"qpu{index}": self.hardware.qpu for index in range(self.size or 2)}

    def with_comm_qubits(self, number: int) -> Centre:
        """The same with so many communication qubits, unless the user has chosen their number."""
        if self.fixes_comm_qubits:
            return self
        overrides = {_COMM_QUBITS: number}
        given = self.given and self.given.with_overrides(overrides)
        return replace(self, hardware=given.hardware if given else self.hardware.with_overrides(overrides), given=given)

    def network_for(self, compilation: Compilation) -> Network:
        if self.given:
            links = self.given.links
        else:  # of all the links between all the QPUs, only those that carry something need an agent
            graph = nx.empty_graph(list(self.qpus))
            graph.add_edges_from(compilation.links)
            links = Network.from_graph(graph, self.hardware).links
        qpus = {name: spec.for_circuits() for name, spec in self.qpus.items()}
        fabric = self.given.fabric if self.given else None
        return Network(qpus, links, (CONTROLLER,), self.hardware, fabric, all_linked=not self.given)


def _with_solver(overrides: Mapping[str, Any], solver: str) -> dict[str, Any]:
    key = "qpu.solver"
    settings = dict(flatten(overrides))
    if read_setting(key, settings.get(key, solver)) != read_setting(key, solver):
        raise InputError(f"The solver is given as {solver} and, by {key}, as {settings[key]}. Give one.")
    return {**overrides, key: solver} if key not in settings else dict(overrides)


def sets_comm_qubits(source: object, overrides: Mapping[str, Any] | None) -> bool:
    """Whether the user's hardware, network or overrides choose the number of communication qubits."""
    if any(key in (_COMM_QUBITS, "qpu.comm_sites") for key, _ in flatten(overrides or {})):
        return True
    if isinstance(source, Network | Hardware):
        qpu = (source.hardware if isinstance(source, Network) else source).qpu
        return qpu.comm_sites is not None or qpu.comm_qubits != (1 if qpu.model == "nv" else QPUSpec().comm_qubits)
    if not isinstance(source, str | os.PathLike) or source in PRESETS or not os.path.isfile(source):
        return False
    # The file has been read without fault, so the files that it is based on do not lead back to it.
    text = read_text(source)
    bases = (Path(source).parent / name for name in _BASED_ON.findall(text) if name.strip().lower() not in PRESETS)
    return bool(_SETS_COMM_QUBITS.search(text)) or any(sets_comm_qubits(base, None) for base in bases)


def _graph(topology: Topology) -> nx.Graph:
    if not isinstance(topology, str | os.PathLike) or Path(topology).suffix.lower() != ".toml":
        return read_topology(topology)
    described = read_network_file(topology)
    network = described.network
    if network.fabric:
        raise InputError(f"{topology} describes switches. Give it as the network, not the topology.")
    plain = load_hardware(DEFAULT)
    if any(spec != plain.qpu for spec in network.qpus.values()) or any(k.spec != plain.link for k in network.links):
        raise InputError(f"{topology} describes hardware as well as links. Give it as the network, not the topology.")
    return network.graph
