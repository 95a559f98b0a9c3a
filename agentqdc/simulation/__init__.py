"""Simulations, their results, running circuits, and starting processes."""
