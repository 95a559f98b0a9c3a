"""Error mitigation by virtual distillation."""
