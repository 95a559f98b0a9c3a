"""One simulation in several operating-system processes."""
