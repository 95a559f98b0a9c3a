"""The estimate of virtual distillation, a ratio of means, with its standard error."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agentqdc.engines.estimate import UNSEEN
from agentqdc.quantum.pauli import Real

BATCHES = 100
_CLEAR = 5.0
"""Standard errors by which a denominator must differ from zero."""
_ROUNDING = 1e-10
"""An exact mean is the difference of two probabilities near 1/2, so a smaller one has few true digits."""


class ShotMean(NamedTuple):
    """The mean of one circuit's shots, which are +1 and -1."""

    value: float
    stderr: float = 0.0
    batches: Real | None = None
    """The means of ``BATCHES`` equal parts of the samples, if they divide so."""
    unseen: float = 0.0
    """The part of the error that allows for samples too rare to have been drawn."""

    @classmethod
    def of_samples(cls, values: Real) -> "ShotMean":
        """From samples between -1 and 1. If all are alike, a rarer one may still have been missed."""
        size, value = len(values), float(values.mean())
        batches = None if size % BATCHES else values.reshape(BATCHES, -1).mean(axis=1)
        return cls._with_unseen(value, float(values.std(ddof=1)), size, batches)

    @classmethod
    def _with_unseen(cls, value: float, deviation: float, size: int, batches: Real | None) -> "ShotMean":
        unseen = UNSEEN * (1 + abs(value)) / size
        return cls(value, math.hypot(deviation / math.sqrt(size), unseen), batches, unseen)

    @classmethod
    def of_shots(cls, expectations: Real, shots: int, rng: np.random.Generator) -> "ShotMean":
        """Draw shots from one exact expectation, or one from each of as many trajectories."""
        chances = np.clip((1 + expectations) / 2, 0, 1)
        if len(chances) > 1:
            return cls.of_samples(np.where(rng.random(shots) < chances, 1.0, -1.0))
        parts = 1 if shots % BATCHES else BATCHES
        means = 2 * rng.binomial(shots // parts, chances[0], parts) / (shots // parts) - 1
        value = float(means.mean())
        return cls._with_unseen(value, math.sqrt(1 - value**2), shots, means if parts > 1 else None)

    @property
    def differs_from_zero(self) -> bool:
        scatter = math.sqrt(max(self.stderr**2 - self.unseen**2, 0.0))
        return abs(self.value) > max(_CLEAR * scatter, 2 * self.unseen, _ROUNDING)


ONE = ShotMean(1.0)
Terms = Sequence[tuple[float, ShotMean]]
"""Weights, each with the mean of its own independent circuit."""


def ratio(terms: Terms, denominator: ShotMean) -> tuple[float, float]:
    """The weighted sum over the denominator, and its standard error. Never a mean of ratios, which is biased."""
    value = math.fsum(weight * mean.value for weight, mean in terms) / denominator.value
    batches = [mean.batches for _, mean in terms if mean.batches is not None]
    # A batch has ten times the standard error, and its own denominator must not come near zero.
    steady = abs(denominator.value) >= _CLEAR * math.sqrt(BATCHES) * denominator.stderr
    if terms and len(batches) == len(terms) and denominator.batches is not None and steady:
        ratios = np.array([weight for weight, _ in terms]) @ np.array(batches) / denominator.batches
        if (spread := float(ratios.std(ddof=1))) > _ROUNDING * abs(value):
            unseen = math.hypot(*[weight * mean.unseen for weight, mean in terms], value * denominator.unseen)
            return value, math.hypot(spread / math.sqrt(BATCHES), unseen / denominator.value)
    errors = [weight * mean.stderr for weight, mean in terms]
    return value, math.hypot(*errors, value * denominator.stderr) / abs(denominator.value)


def shots_for(precision: float, terms: Terms, denominator: ShotMean) -> int:
    """The shots of each circuit that bring the standard error of the ratio down to ``precision``."""
    weighted = [*terms, (ratio(terms, denominator)[0], denominator)]
    variance = math.fsum(weight**2 * max(1 - mean.value**2, 0.0) for weight, mean in weighted)
    return max(1, math.ceil(variance / (denominator.value * precision) ** 2))
