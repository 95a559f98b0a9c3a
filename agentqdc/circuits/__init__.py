"""Circuits on a data centre."""
