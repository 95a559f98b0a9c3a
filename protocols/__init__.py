"""The protocol library. Each protocol is a coroutine per node, and tags its messages.

Calls between the same two QPUs pair up in order. Give concurrent ones a ``tag`` to keep them apart.
"""

from agentqdc.protocols.entanglement import entangle
from agentqdc.protocols.remote_gates import cat_control, cat_target, remote_cx_control, remote_cx_target
from agentqdc.protocols.teleportation import bell_measure, teleport_receive, teleport_send

__all__ = [
    "bell_measure",
    "cat_control",
    "cat_target",
    "entangle",
    "remote_cx_control",
    "remote_cx_target",
    "teleport_receive",
    "teleport_send",
]
