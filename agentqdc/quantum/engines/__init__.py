"""Ways to evaluate the operation graph."""
