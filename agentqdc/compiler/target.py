"""What the compiler knows of a data centre."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import networkx as nx

from agentqdc.compiler.compilation import UNPROTECTED, ProtectionPlan
from agentqdc.compiler.routes import UNREACHABLE, Routes
from agentqdc.hardware.qpu_spec import QPUSpec

_WITH_ANCILLA = ("4qed", "ss")


@dataclass(frozen=True)
class Target:
    """The QPUs, their links, and how pairs are protected."""

    qpus: Mapping[str, QPUSpec]
    graph: nx.Graph | None = None
    """None if all are linked."""
    protection: ProtectionPlan = UNPROTECTED
    pair_time: float = 0.0
    """Seconds that a link takes for a pair."""
    prices: Callable[[str, str], float] | None = None
    """What a pair between two linked QPUs costs, if not all cost 1."""

    @cached_property
    def routes(self) -> Routes:
        return Routes(self.graph, len(self.qpus))

    def cost(self, origin: str, destination: str) -> float:
        """The ebits that one pair takes, each at its price."""
        distance = self.routes.distance(origin, destination)
        if self.prices is None or distance in (0, UNREACHABLE):
            return distance
        return sum(itertools.starmap(self.prices, itertools.pairwise(self.routes.shortest(origin, destination))))

    def parks_halves(self, qpu: str) -> bool:
        """Whether protected pairs are kept in data qubits, as an NV centre needs them there for its gates."""
        return self.protection.name is not None and self.qpus[qpu].model == "nv"

    def data_qubits_for_pair(self, qpu: str) -> int:
        """The spare data qubits that one protected pair or teleportation takes."""
        parked = self.protection.comm_qubits - 1 + (self.protection.name in _WITH_ANCILLA)
        return max(self.protection.data_qubits, parked if self.parks_halves(qpu) else 0)

    def spare_qubits(self, qpu: str) -> int:
        """The communication qubits that a QPU can fill for good, and still take part in any pair."""
        spec = self.qpus[qpu]
        relays = self.graph is not None and not self.routes.all_linked and self.graph.degree[qpu] > 1
        needed = max(self.protection.comm_qubits, 2 if relays and spec.data_qubits is not None else 1)
        return max(spec.comm_qubits - needed, 0)
