"""A circuit's shots one by one, with every classical bit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from agentqdc.circuits.result import RunResult
from agentqdc.circuits.run import run

DEFAULT_SHOTS = 1024
FIGURES = ("ebits", "ebits_stderr", "duration", "duration_stderr", "success_probability")
"""What a result's metadata says of the data centre."""
SHOT_FIGURES = (*FIGURES, "fidelity", "fidelity_stderr")


def take_shots(
    circuit: QuantumCircuit, keywords: Mapping[str, Any], shots: int, seed: int
) -> tuple[RunResult, list[str], Any]:
    """The result, the bit strings that occurred, and which of them each shot gave, in random order."""
    whole = circuit.copy()
    whole.metadata = {"outputs": list(range(circuit.num_clbits))}
    result = run(whole, **{**keywords, "shots": shots, "seed": seed})
    counts = (result.counts or {}) if circuit.num_clbits else {"": shots}
    order = np.repeat(np.arange(len(counts)), list(counts.values()))
    return result, list(counts), np.random.default_rng([seed, 1]).permutation(order)
