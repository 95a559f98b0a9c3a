"""The engine that samples Pauli frames."""
