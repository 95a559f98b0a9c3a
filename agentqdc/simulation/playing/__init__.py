"""A person as one of the agents."""
