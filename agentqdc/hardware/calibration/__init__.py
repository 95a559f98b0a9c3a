"""Calibrations of real machines."""
