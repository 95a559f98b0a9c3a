"""Many jobs that share one data centre."""
