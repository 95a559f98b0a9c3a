"""Agents in simulated time, with no physics."""
