"""The kinds of agent. Subclass one and define ``async def run(self)`` to make your own."""

from agentqdc.nodes.controller import Controller
from agentqdc.nodes.qpu import QPU
from agentqdc.nodes.qubit import Qubit
from agentqdc.nodes.source import Source

__all__ = ["QPU", "Controller", "Qubit", "Source"]
