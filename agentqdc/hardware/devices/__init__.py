"""The physics of each kind of QPU."""
