"""The protocol library. Each protocol is a coroutine per node, and tags its messages.

Calls between the same two QPUs pair up in order. Give concurrent ones a ``tag`` to keep them apart.
"""

from agentqdc.protocols.distillation import bbpssw, dejmps, double_selection, epl, single_selection
from agentqdc.protocols.entanglement import PairMaker, entangle
from agentqdc.protocols.error_detection import coded_receive, coded_send
from agentqdc.protocols.ghz_states import ghz
from agentqdc.protocols.graph_states import cluster_graph, cluster_state, graph_ket, graph_state
from agentqdc.protocols.pauli_measurement import measure_pauli
from agentqdc.protocols.protection import Protection
from agentqdc.protocols.remote_gates import cat_control, cat_target, remote_cx_control, remote_cx_target
from agentqdc.protocols.swapping import entangle_along, relay, routed, shortest_path
from agentqdc.protocols.teleportation import bell_measure, measure_x, teleport_receive, teleport_send
from agentqdc.protocols.transmission import receive_qubit, send_qubit
from agentqdc.protocols.virtual_distillation import VirtualDistillation

__all__ = [
    "PairMaker",
    "Protection",
    "VirtualDistillation",
    "bbpssw",
    "bell_measure",
    "cat_control",
    "cat_target",
    "cluster_graph",
    "cluster_state",
    "coded_receive",
    "coded_send",
    "dejmps",
    "double_selection",
    "entangle",
    "entangle_along",
    "epl",
    "ghz",
    "graph_ket",
    "graph_state",
    "measure_pauli",
    "measure_x",
    "receive_qubit",
    "relay",
    "remote_cx_control",
    "remote_cx_target",
    "routed",
    "send_qubit",
    "shortest_path",
    "single_selection",
    "teleport_receive",
    "teleport_send",
]
