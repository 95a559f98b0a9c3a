"""Channels, the operation graph and the engines that evaluate it. Knows no agents."""
