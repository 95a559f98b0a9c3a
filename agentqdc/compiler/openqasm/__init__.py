"""Reading OpenQASM into a Qiskit circuit."""

from agentqdc.compiler.openqasm.loading import CircuitSource, circuit_name, load_circuit

__all__ = ["CircuitSource", "circuit_name", "load_circuit"]
