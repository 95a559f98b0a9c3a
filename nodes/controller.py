"""A classical peer."""

from agentqdc.nodes.node import Node


class Controller(Node):
    """An agent with no qubits. It hands out work, and collects and combines bits, over links that take time."""
