"""What a run keeps of its events."""
