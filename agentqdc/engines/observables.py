"""Sums of Pauli strings on wires, and the estimate of one from samples."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence

from agentqdc.engines.estimate import Estimate, weighted_mean
from agentqdc.quantum.graph import Wire, Wires
from agentqdc.quantum.pauli import Real

Term = tuple[float, Mapping[Wire, str]]
"""A weight, and X, Y or Z for each qubit that the string acts on."""


def on_wires(strings: Mapping[str, float], wires: Sequence[Wire]) -> list[Term]:
    """The terms of Pauli strings whose letters follow ``wires``."""
    return [
        (weight, {wire: letter for wire, letter in zip(wires, string, strict=True) if letter != "I"})
        for string, weight in strings.items()
    ]


def support(terms: Sequence[Term]) -> Wires:
    return tuple(dict.fromkeys(wire for _, letters in terms for wire in letters))


def sampled_expectation(
    terms: Sequence[Term], values: Real, log_weights: Real, engine: str, *, certain: bool = False
) -> Estimate:
    """The mean of the samples' values. It is estimated as a probability is, from the least possible to the greatest."""
    constant = math.fsum(weight for weight, letters in terms if not letters)
    span = 2 * math.fsum(abs(weight) for weight, letters in terms if letters)
    share = weighted_mean((values - constant) / (span or 1.0) + 0.5, log_weights, engine, certain=certain)
    value = constant + span * (share.value - 0.5)
    return dataclasses.replace(share, value=value, stderr=span * share.stderr, values=values)
