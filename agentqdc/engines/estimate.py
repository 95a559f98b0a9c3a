"""A figure with its standard error, and the samples behind it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from agentqdc.errors import InputError, LimitError
from agentqdc.quantum.pauli import Real
from agentqdc.units import count

UNSEEN = 1.5
"""What none of N samples shows may still have a chance of 3/N, at 95% confidence. Two errors of UNSEEN/N cover it."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The mean of ``values``, weighted by ``weights``. An exact engine gives one value, and an error of 0."""

    value: float
    stderr: float
    engine: str
    samples: int | None
    """None with an exact engine."""
    values: Real = field(repr=False)
    weights: Real = field(repr=False)
    """What post-selection leaves of each sample, relative to the heaviest."""
    bias: float = field(default=0.0, repr=False)
    """The part of ``stderr`` that stands for a bias, which a mean of many such estimates would keep."""

    def batches(self, number: int = 100) -> Real:
        """The means of so many equal batches of the samples. An exact value is the same in all."""
        number = count("number", number)
        if self.samples is None:
            return np.full(number, self.value)
        if self.samples % number:
            raise InputError(f"{self.samples:,} samples do not make {number:,} equal batches.")
        totals = self.weights.reshape(number, -1).sum(1)
        if not totals.all():
            raise InputError("A batch has no sample that passed its post-selections. Ask for fewer batches.")
        means: Real = (self.weights * self.values).reshape(number, -1).sum(1) / totals
        return means

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        if self.samples is None:
            return f"{self.value:.6g} (exact, {self.engine})"
        return f"{self.value:.6g} ± {self.stderr:.2g} ({self.samples:,} samples, {self.engine})"


class NoSamplePassed(LimitError):
    """Every sample failed a post-selection."""


def exact(value: float, engine: str) -> Estimate:
    return Estimate(value, 0.0, engine, None, np.array([value]), np.ones(1))


def relative_weights(log_weights: Real) -> Real:
    if (heaviest := log_weights.max()) == -math.inf:
        raise NoSamplePassed(
            f"None of {len(log_weights):,} samples passed its post-selections. Ask for more samples, if any can."
        )
    weights: Real = np.exp(log_weights - heaviest)
    return weights


def weighted_mean(values: Real, log_weights: Real, engine: str, *, certain: bool = False) -> Estimate:
    """The estimate of a probability. Unless all samples are ``certain`` to be alike, it allows for unseen ones.

    The scatter alone is too small whenever a rare error was drawn less often than is its due, or never.
    """
    weights = relative_weights(log_weights)
    total, samples = float(weights.sum()), len(values)
    mean = float(weights @ values) / total
    spread = float(np.square(weights * (values - mean)).sum()) * samples / max(samples - 1, 1)
    unseen = UNSEEN * max(mean, 1 - mean) * float(weights @ weights) / total**2
    stderr = 0.0 if certain else math.hypot(math.sqrt(spread) / total, unseen)
    return Estimate(min(max(mean, 0.0), 1.0), stderr, engine, samples, values, weights)


def mean_weight(log_weights: Real, engine: str, *, certain: bool) -> Estimate:
    """The estimate of the weight that post-selections leave. A sampled outcome's scale can take it above 1."""
    samples, values = len(log_weights), np.exp(log_weights)
    spread = float(values.std(ddof=1)) / math.sqrt(samples) if samples > 1 else 0.0
    stderr = 0.0 if certain else math.hypot(spread, UNSEEN * (float(values.max()) or 1.0) / samples)
    return Estimate(float(values.mean()), stderr, engine, samples, values, np.ones(samples))


def scaled(estimate: Estimate, factor: float) -> Estimate:
    """A probability times a constant."""
    value, stderr, values = estimate.value * factor, estimate.stderr * factor, estimate.values * factor
    return Estimate(min(max(value, 0.0), 1.0), stderr, estimate.engine, estimate.samples, values, estimate.weights)
