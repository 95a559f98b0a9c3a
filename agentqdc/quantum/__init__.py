"""The physics of an operation, with no agents."""
