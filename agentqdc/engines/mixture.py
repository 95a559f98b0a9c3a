"""Uhlmann's fidelity with a mixed state, estimated from samples or runs that each see only a part of it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agentqdc.engines.estimate import Estimate, weighted_mean
from agentqdc.quantum.pauli import Complex, Real

MOST_BRANCHES = 256
"""Trajectories are compared with a mixture of at most so many states."""
MOST_OVERLAPS = 2**25
_SETTLED = 0.1
"""If doubling the samples raises the figure by a larger share than this, its limit cannot be extrapolated."""


class Overlaps(NamedTuple):
    """A state sum_n weights[n] |n><n|, by its inner products <k|n> with the orthogonal kets of sum_k |k><k|."""

    rows: Complex
    weights: Real
    spectrum: Real
    """The squared norms of the kets."""

    def matrix(self, part: slice = slice(None)) -> Complex:
        rows = self.rows[part]
        return np.asarray((rows.T * self.weights[part]) @ rows.conj())

    def within_support(self) -> float:
        """The weight within the mixture's support, which the fidelity cannot exceed."""
        return float(self.weights @ (np.abs(self.rows) ** 2 @ (1 / self.spectrum)))


def product(factors: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """The kets, or the spectrum, of independent mixtures together."""
    joint = factors[0]
    for factor in factors[1:]:
        joint = np.kron(joint, factor)
    return joint


class Tangent:
    """The fidelity is (Tr sqrt(M))^2, for the matrix M of the overlaps. This is its linear part around M."""

    def __init__(self, matrix: Complex) -> None:
        self._roots, self._vectors = _roots(matrix)

    def __call__(self, rows: Complex) -> Real:
        return np.asarray(self._roots.sum() * (np.abs(rows @ self._vectors.conj()) ** 2 @ (1 / self._roots)))


def sampled_fidelity(overlaps: Overlaps, log_weights: Real, engine: str, *, certain: bool) -> Estimate:
    """The fidelity of the samples' mean state. Samples that are ``certain`` to be alike leave no error."""
    is_pure = len(overlaps.spectrum) == 1
    values = np.abs(overlaps.rows[:, 0]) ** 2 if is_pure else Tangent(overlaps.matrix())(overlaps.rows)
    estimate = weighted_mean(values, log_weights, engine, certain=certain)
    if is_pure or certain:
        return estimate
    parts = [part for part in (slice(0, None, 2), slice(1, None, 2)) if overlaps.weights[part].any()]
    halves = [overlaps.matrix(part) / overlaps.weights[part].sum() for part in parts]
    gain, doubt = correction(estimate.value, halves, overlaps.within_support())
    stderr = math.hypot(estimate.stderr, doubt)
    return dataclasses.replace(estimate, value=estimate.value + gain, stderr=stderr, bias=doubt)


def correction(raw: float, halves: Sequence[Complex], ceiling: float) -> tuple[float, float]:
    """What to add to the fidelity of the samples' mean state, and to its error. Being concave, it is too low.

    The bias falls as 1/N, so it equals the gain from either half of the samples to all.
    With too few samples for this, the truth is known only to lie between ``raw`` and ``ceiling``.
    """
    gain = max(raw - float(np.mean([_roots(half)[0].sum() ** 2 for half in halves])), 0.0)
    room = max(min(ceiling, 1.0) - raw, 0.0)
    if len(halves) < 2 or gain > _SETTLED * raw:
        return room / 2, room / 2 / math.sqrt(3)
    return min(gain, room), gain


def _roots(matrix: Complex) -> tuple[Real, Complex]:
    squares, vectors = np.linalg.eigh(matrix)
    support = squares > 1e-14 * max(squares.max(), 0)
    return np.sqrt(squares[support]), vectors[:, support]
