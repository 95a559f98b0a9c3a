"""Evaluating grids of points."""
