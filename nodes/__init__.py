"""The kinds of agent. Subclass one and define ``async def run(self)`` to make your own."""

from agentqdc.nodes.controller import Controller
from agentqdc.nodes.flying_qubit import FlyingQubit
from agentqdc.nodes.nv import NVNode
from agentqdc.nodes.qpu import QPU
from agentqdc.nodes.qubit import PairRequest, Qubit
from agentqdc.nodes.source import FreeRunningSource, Source
from agentqdc.nodes.station import HeraldingStation
from agentqdc.nodes.switch import Switch

__all__ = [
    "QPU",
    "Controller",
    "FlyingQubit",
    "FreeRunningSource",
    "HeraldingStation",
    "NVNode",
    "PairRequest",
    "Qubit",
    "Source",
    "Switch",
]
