"""Descriptions of QPUs, links and networks, and the physics that each implies."""
