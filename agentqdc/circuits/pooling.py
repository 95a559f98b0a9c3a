"""The figures of a circuit's repeated runs, each with an error that allows for what the runs may have missed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agentqdc.circuits.job import Job
from agentqdc.circuits.reading import Outcome
from agentqdc.engines.estimate import weighted_mean
from agentqdc.engines.mixture import Tangent, correction
from agentqdc.errors import ProtocolError
from agentqdc.quantum.pauli import Real
from agentqdc.simulation.rare_events import Unseen, alike
from agentqdc.simulation.repeats import FEW_RUNS, Mean

_NOTABLE_BIAS = 0.005
_ROUNDING = 1e-12


class Pool:
    """``sampled`` says that chance played a part. If not, several outcomes are batches of one run's samples.

    ``reach`` is half the range of the observable.
    """

    def __init__(self, job: Job, runs: Sequence[Outcome], *, sampled: bool, reach: float = 0.0) -> None:
        loops, checks = job.circuit.decides, job.is_protected
        self.outcomes = list(runs)
        self.sampled = sampled
        self.notes = list(dict.fromkeys(outcome.note for outcome in self.outcomes if outcome.note))
        durations, ebits = [each.duration for each in self.outcomes], [each.ebits for each in self.outcomes]
        unseen = Unseen()
        if sampled:
            retries = (checks or loops) and max(ebits) > 0 and alike(ebits)
            unseen = Unseen.among(job.network, durations, job.circuit.qubits, retries=retries)
        # Waits reach the state through the memories alone, but another turn of a loop can do anything to it.
        change = 1.0 if loops else unseen.decay
        self.fidelity = self._fidelity(runs, change)
        self.samples = sum(run.samples for run in runs)
        self.expectation = self._expectation(change * reach)
        clean = [(run.error_free, run.acceptance) for run in runs if run.error_free is not None]
        self.error_free = self._mean([p for p, _ in clean], change, [share for _, share in clean]) if clean else None
        self.headline = self.expectation or self.error_free or self.fidelity
        """The figure that a precision is about."""
        self.duration = self._mean(durations, unseen.wait)
        self.ebits = self._mean(ebits, max(ebits) if (checks or loops) and alike(ebits) else 0.0)
        self.ebits_alike = alike(ebits) and self.ebits.stderr > 0
        success = self._mean([each.success_probability for each in self.outcomes], change if checks else 0.0)
        within = math.hypot(*[each.success_stderr for each in self.outcomes]) / len(runs)
        self.success = Mean(success.value, max(success.stderr, within))
        if any(run.is_unweighed for run in runs):
            self.success = Mean(math.nan, math.nan)
            self.notes.append("Without a state, the chance of passing the post-selections is unknown.")
        cut = [(run.truncation, run.acceptance) for run in runs if run.truncation is not None]
        self.truncation = sum(lost * share for lost, share in cut) / sum(share for _, share in cut) if cut else None
        if sampled and len(runs) == 1:
            self.notes.append("Chance plays a part, and one run cannot tell how much. Ask for more repeats.")
        elif sampled:
            self.notes += [unseen.note(len(runs))] if unseen.wait else []
            self.notes += ["So few runs give rough errors."] if len(runs) < FEW_RUNS else []

    def _mean(self, values: Sequence[float], unseen: float, weights: Sequence[float] | None = None) -> Mean:
        if alike(values) and not (self.sampled and unseen):
            return Mean(values[0], 0.0)
        if not self.sampled:
            return Mean(float(np.average(values, weights=weights)), 0.0)
        return Mean.of(values, weights, unseen=unseen)

    def _expectation(self, change: float) -> Mean | None:
        found = [(run.expectation, run.acceptance) for run in self.outcomes if run.expectation and run.acceptance]
        if not found:
            return None
        shares = np.array([acceptance for _, acceptance in found])
        shares /= shares.sum()
        between = self._mean([each.value for each, _ in found], change, shares.tolist())
        scatters = np.sqrt([max(each.stderr**2 - each.bias**2, 0.0) for each, _ in found])
        within, bias = float(np.linalg.norm(shares * scatters)), float(shares @ [each.bias for each, _ in found])
        stderr = math.hypot(max(between.stderr, within), bias)
        return Mean(between.value, 0.0 if stderr < _ROUNDING * abs(between.value) else stderr)

    def _fidelity(self, runs: Sequence[Outcome], change: float) -> Mean:
        """That of the mean state, in which each run has the weight of its chance of acceptance."""
        accepted = [run for run in runs if run.acceptance]
        if not accepted:
            samples = sum(each.samples for each in self.outcomes)
            advice = f" That was {samples:,} samples: if passing is only rare, ask for more." if samples else ""
            raise ProtocolError(f"No run passed its checks, so there is no fidelity to report.{advice}")
        values = [run.fidelity for run in accepted]
        if any(map(math.isnan, values)):
            return Mean(math.nan, math.nan)
        if len(accepted) == 1:
            (run,) = accepted
            self._note_bias(run.estimate.bias if run.estimate else 0.0)
            return Mean(values[0], math.nan if self.sampled and change else run.fidelity_stderr)
        groups: dict[int, list[Outcome]] = {}
        for run in accepted:
            groups.setdefault(id(run.mixture), []).append(run)
        parts = [part for group in groups.values() for part in _parts(group)]
        shares = np.array([part.run.acceptance for part in parts])
        shares /= shares.sum()
        between = self._mean([part.value for part in parts], change, shares.tolist())
        # Biases all point one way, so they do not average out.
        within, bias = 0.0, float(shares @ [part.bias for part in parts])
        estimates = [part.run.estimate for part in parts if part.run.estimate]
        if any(each.stderr for each in estimates):
            weights = [share * each.weights / each.weights.sum() for share, each in zip(shares, estimates, strict=True)]
            with np.errstate(divide="ignore"):
                log_weights = np.log(np.concatenate(weights))
            within = weighted_mean(np.concatenate([part.samples for part in parts]), log_weights, "").stderr
        self._note_bias(bias)
        # The scatter between runs includes that between their samples, but a few runs may agree by luck.
        stderr = math.hypot(max(between.stderr, within), bias)
        return Mean(min(between.value, 1.0), stderr if stderr > _ROUNDING else 0.0)

    def _note_bias(self, bias: float) -> None:
        if bias > _NOTABLE_BIAS and any(run.overlaps for run in self.outcomes):
            self.notes.append(
                f"The noiseless state is a mixture, which few samples show only in part. The fidelity is corrected "
                f"for that, and its error includes {bias:.2g} for the correction. More samples narrow it."
            )


class _Part(NamedTuple):
    """What one run adds to the fidelity, in all and by sample."""

    run: Outcome
    value: float
    samples: Real
    bias: float


def _parts(runs: Sequence[Outcome]) -> list[_Part]:
    """For runs with one noiseless state. If that is a mixture, a mean of their own fidelities would be too low."""
    overlaps = [run.overlaps for run in runs if run.overlaps]
    if len(overlaps) < 2:
        return [
            _Part(run, run.fidelity, own.values if own else np.empty(0), own.bias if own else 0.0)
            for run in runs
            for own in [run.estimate]
        ]
    shares = np.array([run.acceptance for run in runs])
    shares /= shares.sum()
    halves = [
        np.asarray(sum(share * each.matrix() for share, each in zip(shares[k::2], overlaps[k::2], strict=True)))
        for k in (0, 1)
    ]
    tangent = Tangent(halves[0] + halves[1])
    samples = [tangent(each.rows) for each in overlaps]
    values = [float(each.weights @ own) for each, own in zip(overlaps, samples, strict=True)]
    gain, doubt = correction(
        float(shares @ values),
        [half / shares[k::2].sum() for k, half in enumerate(halves)],
        float(shares @ [each.within_support() for each in overlaps]),
    )
    return [_Part(run, value + gain, own, doubt) for run, value, own in zip(runs, values, samples, strict=True)]
