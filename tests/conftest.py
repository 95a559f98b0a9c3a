import os
import random
import sys

# Test workers run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

from agentqdc.runtime import forking

settings.register_profile(
    "quick", derandomize=True, max_examples=50, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def discount_threads_left_by_others(monkeypatch):
    """The choice to fork sees the threads that this test starts, as a user's program would see its own.

    Those of the test tools and of earlier tests would send every launch the slow way, through a new interpreter.
    processes/test_starting.py tests the choice in new interpreters, with nothing discounted.
    """
    if sys.platform == "linux":
        for name in ("_python_threads", "_other_threads"):
            find = getattr(forking, name)
            monkeypatch.setattr(forking, name, lambda find=find, left=find(): find() - left)  # noqa: B008


if sys.platform == "linux":
    # A child must not wait for a pool that an earlier test made Qiskit start.
    os.register_at_fork(after_in_child=lambda: os.environ.update(QISKIT_IN_PARALLEL="TRUE"))


@pytest.fixture(autouse=True)
def repeatable_fresh_seeds(monkeypatch, request):
    """A test that names no seed still gets the same runs every time."""
    monkeypatch.setattr("secrets.randbelow", random.Random(request.node.name).randrange)
