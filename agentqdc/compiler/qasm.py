"""The former home of the OpenQASM readers."""

from agentqdc.compiler.openqasm import CircuitSource, circuit_name, load_circuit

__all__ = ["CircuitSource", "circuit_name", "load_circuit"]
