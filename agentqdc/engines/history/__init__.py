"""Carrying one history of a large state forward while agents sample."""
