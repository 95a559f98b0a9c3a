import os
import sys

# Test workers run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, max_examples=50, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def fork_despite_idle_threads(monkeypatch):
    """Test tools leave idle threads behind, which would send every launch the slow way, through a new interpreter."""
    monkeypatch.setattr("agentqdc.simulation.launcher.can_fork", lambda: sys.platform == "linux")
