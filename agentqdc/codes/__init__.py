"""Stim circuits across QPUs."""
