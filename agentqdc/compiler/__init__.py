"""From a circuit to one program per QPU. To write your own compiler, drive a :class:`ProgramBuilder`."""

from agentqdc.compiler.builder import ProgramBuilder
from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.program import Delay, Gate, Measure, Reset

__all__ = ["Delay", "FlatCircuit", "Gate", "Measure", "ProgramBuilder", "Reset"]
