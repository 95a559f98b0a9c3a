"""Thresholds: where the failure rates of different distances cross, by finite-size scaling."""

import math
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import scipy.optimize

from agentqdc.errors import InputError
from agentqdc.quantum.pauli import Real

_RESAMPLES = 200
_FEWEST_VALUES = 4
_QUADRATIC_RANGE = 2.5
"""The fit takes the points whose failure rate is within this factor of that at the crossing."""
_EXPONENTS = (0.05, 2.0)
_COARSE = "the step from {:g} to {:g} is coarse, which widens the error: scan more values there"
_CROSS_BACK = "the curves meet the wrong way round, as they do where failures saturate"


@dataclass(frozen=True)
class Threshold:
    """``value`` and ``stderr`` are None if the curves do not cross, and ``remark`` then says what they do.

    Beside a value, a remark qualifies it.
    """

    value: float | None
    stderr: float | None
    remark: str = ""

    def __str__(self) -> str:
        if self.value is None or self.stderr is None:
            return self.remark
        digits = max(1 - math.floor(math.log10(self.stderr)), 0) if self.stderr else 6
        return f"{self.value:.{digits}f} ± {self.stderr:.{digits}f}" + (f" ({self.remark})" if self.remark else "")


def fit_threshold(
    values: npt.ArrayLike,
    distances: npt.ArrayLike,
    failures: npt.ArrayLike,
    shots: npt.ArrayLike,
    *,
    per_round: bool = False,
    reciprocal: bool = False,
) -> Threshold:
    """Fit A + Bx + Cx^2, with x = (value - threshold) d^(1/nu), to the failure rate P, or with ``per_round`` to P/d.

    The fit is unweighted, as in the thesis. The error is the spread of the fits to binomial resamples,
    and more if the values on either side of the crossing are far apart.
    With ``reciprocal`` the fit is in 1/value, which suits an efficiency: times and noise grow with its inverse.
    """
    value, distance, failed, tried = _columns(values, distances, failures, shots)
    rate, divisor = failed / tried, distance if per_round else np.ones_like(distance)
    error = binomial_error(failed, tried, imagined=1) / divisor
    scanned, gap, gap_error = _gaps(value, distance, rate / divisor, error)
    small, large = (_rates_of(end, scanned, value, distance, rate) for end in (distance.min(), distance.max()))
    worsens = 1 if small[-1] + large[-1] >= small[0] + large[0] else -1
    crossing = _crossing(scanned, worsens * gap, gap_error)
    if crossing is None:
        turns_back = _crossing(scanned, -worsens * gap, gap_error) is not None
        verdict = _CROSS_BACK if turns_back else _lean(gap / gap_error, per_round)
        return Threshold(None, None, f"no crossing from {scanned[0]:g} to {scanned[-1]:g}: {verdict}")
    near = np.isin(value, _window(scanned, large, crossing))
    power = -1.0 if reciprocal else 1.0
    if reciprocal and scanned[0] <= 0:
        raise InputError("A fit in 1/value needs values above zero.")
    axis = value[near] ** power
    low, span = axis.min(), np.ptp(axis)

    def fitted(rates: Real) -> float:
        scaled = (axis - low) / span, distance[near] / distance.max(), (rates / divisor)[near]
        return float(low + span * _scaling_fit(*scaled, start=(crossing**power - low) / span))

    best = fitted(rate)
    if not min(scanned**power) <= best <= max(scanned**power):
        return Threshold(None, None, f"no crossing from {scanned[0]:g} to {scanned[-1]:g}: the fit lies outside")
    resamples = np.random.default_rng(0).binomial(tried.astype(np.int64), rate, (_RESAMPLES, len(rate))) / tried
    spread = float(np.std([fitted(rates) for rates in resamples], ddof=1))
    best, spread = (1 / best, spread / best**2) if reciprocal else (best, spread)
    after = max(int(np.searchsorted(scanned, crossing)), 1)
    around = slice(after - 1, after + 1)
    if large[around].max() <= _QUADRATIC_RANGE * large[around].min():
        return Threshold(best, spread)
    # No parabola holds over such a step. Rates that grow as powers would cross elsewhere, and two errors reach there.
    floored = np.maximum(rate, 0.5 / tried) / divisor
    ends = [_rates_of(end, scanned[around], value, distance, floored) for end in (distance.min(), distance.max())]
    doubt = (best - _crossing_of_logarithms(scanned[around], *ends)) / 2
    if abs(doubt) <= spread:  # counting explains the difference
        return Threshold(best, spread)
    return Threshold(best, math.hypot(spread, doubt), _COARSE.format(*scanned[around]))


def binomial_error(failures: npt.ArrayLike, shots: npt.ArrayLike, imagined: float = 2) -> Real:
    """The standard error of a rate, as if so many more shots had failed, and as many passed.

    With two of each (Agresti and Coull), twice the error covers the true rate even if few shots fail, or none.
    """
    tries = np.add(shots, 2.0 * imagined)
    rate = np.add(failures, imagined) / tries
    return np.asarray(np.sqrt(rate * (1 - rate) / tries))


def _columns(*given: npt.ArrayLike) -> list[Real]:
    try:
        columns = [np.array(each, float).ravel() for each in np.broadcast_arrays(*given)]
    except (TypeError, ValueError):
        raise InputError("Values, distances, failures and shots are lists of numbers, of one length.") from None
    _, distance, failed, tried = columns
    if not np.isfinite(columns).all() or (distance < 1).any() or ((failed < 0) | (failed > tried) | (tried < 1)).any():
        raise InputError("Each point needs a finite value, a distance, and from 0 to `shots` failures.")
    return columns


def _rates_of(chosen: float, scanned: Real, value: Real, distance: Real, rate: Real) -> Real:
    return np.array([rate[(value == each) & (distance == chosen)].mean() for each in scanned])


def _gaps(value: Real, distance: Real, rate: Real, error: Real) -> tuple[Real, Real, Real]:
    """At each value, by how much the largest code fails more often than the smallest."""
    ends = distance.min(initial=np.inf), distance.max(initial=0)
    scanned = np.intersect1d(*(value[distance == end] for end in ends))
    if len(scanned) < 3 or ends[0] == ends[1]:
        raise InputError("A threshold needs at least three values, each at the same two distances.")
    small, large = (_rates_of(end, scanned, value, distance, rate) for end in ends)
    return scanned, large - small, np.hypot(*(_rates_of(end, scanned, value, distance, error) for end in ends))


def _crossing(scanned: Real, gap: Real, error: Real) -> float | None:
    """Where the gap rises through 0, if each side shows its own sign by more than one standard error.

    The direction matters: far beyond the threshold P saturates, and the curves of P/d cross back.
    """
    best, found = 1.0, None
    scores = gap / error
    for cut in np.flatnonzero(np.sign(gap[:-1]) < np.sign(gap[1:])) + 1:
        sides = -scores[:cut][::-1], scores[cut:]
        evidence = min((np.cumsum(side) / np.sqrt(np.arange(len(side)) + 1)).max() for side in sides)
        if evidence > best:
            share = gap[cut - 1] / (gap[cut - 1] - gap[cut])
            best, found = evidence, float(scanned[cut - 1] + share * (scanned[cut] - scanned[cut - 1]))
    return found


def _crossing_of_logarithms(values: Real, small: Real, large: Real) -> float:
    """Between two values, as the curves would cross if they were straight on a logarithmic scale."""
    before, after = np.abs(np.log(large / small))
    return float(values[0] + (values[1] - values[0]) * (before / (before + after) if before + after else 0.5))


def _lean(scores: Real, per_round: bool) -> str:
    lean = scores.sum() / np.sqrt(len(scores))
    if abs(lean) <= 2:
        return "the distances cannot be told apart"
    return f"the larger code fails {'more' if lean > 0 else 'less'} often{' per round' * per_round}"


def _window(scanned: Real, rates: Real, crossing: float) -> Real:
    there = np.interp(crossing, scanned, rates)
    near = (rates <= there * _QUADRATIC_RANGE) & (rates >= there / _QUADRATIC_RANGE)
    near[np.argsort(abs(scanned - crossing))[:_FEWEST_VALUES]] = True
    return scanned[near]


def _scaling_fit(value: Real, distance: Real, rate: Real, *, start: float) -> float:
    """The threshold, with values scaled to [0, 1]. A, B and C are linear, so only it and 1/nu are searched for."""
    rate = rate / max(rate.max(), 1e-300)

    def residuals(guess: Real) -> Real:
        exponent = np.interp(np.sin(guess[1]), (-1, 1), _EXPONENTS)  # keeps it in range
        terms = np.vander((value - guess[0]) * distance**exponent, 3)
        return np.asarray(terms @ np.linalg.lstsq(terms, rate)[0] - rate)

    found = scipy.optimize.leastsq(residuals, (start, -0.3), ftol=1e-6, xtol=1e-6, maxfev=200, full_output=True)
    return float(np.clip(found[0][0], -1, 2))
