"""What one shot of virtual distillation uses, counted from a trace."""

import dataclasses
import functools
from collections import Counter
from typing import NamedTuple

from agentqdc.hardware.network import Network
from agentqdc.protocols.dataflow import apply_circuit
from agentqdc.protocols.derangement import BELL_TAG, READOUT_TAG, SWAPPED, TELEPORT_TAG
from agentqdc.protocols.virtual_distillation import VirtualDistillation
from agentqdc.simulation.model import Simulation


class Cost(NamedTuple):
    qpus: int
    data_and_ancilla_qubits: int
    network_and_guest_qubits: int
    controlled_swaps: int
    remote_bell_measurements: int
    teleportations: int
    ebits: int
    links: list[tuple[str, ...]]
    """The links that delivered a pair."""

    @property
    def qubits(self) -> int:
        return self.data_and_ancilla_qubits + self.network_and_guest_qubits


def count_cost(distillation: VirtualDistillation, network: Network) -> Cost:
    """Run the agents on copies of |0...0>: the preparation changes no count, and would fill the trace."""
    bare = dataclasses.replace(distillation, prepare=functools.partial(apply_circuit, operations=()))
    result = Simulation(network, bare.protocols("I" * bare.qubits), seed=0).run()
    # A QPU gives the name of a freed qubit to the next, so it has as many qubits as names.
    qubits = {
        (event.agent, name)
        for event in result.trace
        if event.kind in ("prepare", "pair")
        for name in event.details["qubits"]
    }
    sent = Counter(event.details["tag"] for event in result.trace if event.kind == "send")
    ancillas = sent[READOUT_TAG] if bare.copies > 1 else 0
    data = sum(name.startswith("d") for _, name in qubits)
    pairs = (event for event in result.trace if event.kind == "pair")
    return Cost(
        qpus=len({agent for agent, _ in qubits}),
        data_and_ancilla_qubits=data + ancillas,
        network_and_guest_qubits=len(qubits) - data - ancillas,
        controlled_swaps=sum(event.kind == "log" and event.text.endswith(SWAPPED) for event in result.trace),
        remote_bell_measurements=sent[BELL_TAG] // 2,
        teleportations=sent[TELEPORT_TAG],
        ebits=result.ebits,
        links=sorted({tuple(sorted((event.agent, event.details["peer"]))) for event in pairs}),
    )
