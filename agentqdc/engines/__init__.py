"""The engines that evaluate an operation graph."""
