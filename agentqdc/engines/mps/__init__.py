"""The ``mps`` engine: trajectories of matrix-product states."""
