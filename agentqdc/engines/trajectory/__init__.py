"""The engine that samples state vectors."""
