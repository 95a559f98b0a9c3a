"""Running a network of agents."""
