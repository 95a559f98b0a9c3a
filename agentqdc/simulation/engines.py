"""Choosing the engine that evaluates a run's operation graph."""

from collections.abc import Callable, Sequence

from agentqdc.quantum.engines import density, reference
from agentqdc.quantum.engines.blocks import Block, Progress
from agentqdc.quantum.graph import Op, Wires

ENGINES = ("auto", "density", "qutip")

EXACT: dict[str, Callable[[Sequence[Op], Wires, Progress | None], list[Block]]] = {
    "density": density.evaluate,
    "qutip": reference.evaluate,
}
