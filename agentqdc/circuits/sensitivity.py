"""How a circuit's figures follow its hardware's settings: the agents run it again with each a little changed.

The programs and the seeds stay the same, so chance largely cancels in the differences.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from agentqdc.circuits.job import Job
from agentqdc.circuits.pooling import Pool
from agentqdc.circuits.process import average_gate_fidelity
from agentqdc.engines.estimate import UNSEEN
from agentqdc.errors import AgentQDCError, InputError, LimitError, choose
from agentqdc.hardware.dials import CALIBRATION, Dial, dials_of
from agentqdc.hardware.network import Network
from agentqdc.hardware.spec import FIELDS
from agentqdc.quantum.pauli import Real
from agentqdc.simulation.progress import ProgressBar
from agentqdc.simulation.repeats import Mean
from agentqdc.units import PICOSECONDS

_FINE, _AMONG_DRAWS, _AMONG_SAMPLES = 0.01, 0.1, 0.5
"""Steps, as shares of a flaw. The wider ones must change enough of the agents' draws, or of an engine's samples."""
_ROUNDING = 1e-14
_HALVINGS, _SHORTENINGS = 12, 6
_MOST_BEND = 0.3
"""The share by which a slope may change over a step."""


class Reading(NamedTuple):
    """A figure at one choice of settings."""

    mean: Mean
    by_run: Real | None
    """What each seed adds to the mean. None if an engine's samples lie behind it, which cannot be paired."""


Readings = Mapping[str, Reading]


def readings_of(pool: Pool, *, is_exact: bool) -> dict[str, Reading]:
    """The figures that a pool has, under their names in a result."""
    runs, weights = pool.outcomes, np.array([run.acceptance for run in pool.outcomes])

    def reading(mean: Mean, values: Iterable[float | None], shares: Real, *, paired: bool = is_exact) -> Reading:
        each = np.array([value or 0.0 for value in values])
        by_run = mean.value + shares / shares.mean() * (each - np.average(each, weights=shares))
        return Reading(mean, by_run if paired else None)

    equal = np.ones(len(runs))
    found = {
        "fidelity": reading(pool.fidelity, (run.fidelity for run in runs), weights),
        "duration": reading(pool.duration, (run.duration for run in runs), equal, paired=True),
        "success_probability": reading(pool.success, (run.success_probability for run in runs), equal),
    }
    if pool.error_free:
        found["error_free_probability"] = reading(pool.error_free, (r.error_free for r in runs), weights, paired=True)
    if pool.expectation:
        values = (run.expectation.value if run.expectation else None for run in runs)
        paired = not any(run.expectation and run.expectation.samples for run in runs)
        found["expectation"] = reading(pool.expectation, values, weights, paired=paired)
    return {name: each for name, each in found.items() if not math.isnan(each.mean.value)}


def gate_readings(process: Reading, qubits: int) -> dict[str, Reading]:
    offset = average_gate_fidelity(0.0, qubits)
    mean = Mean(average_gate_fidelity(process.mean.value, qubits), process.mean.stderr * (1 - offset))
    by_run = None if process.by_run is None else offset + (1 - offset) * process.by_run
    return {"process_fidelity": process, "average_gate_fidelity": Reading(mean, by_run)}


def chosen_dials(network: Network, asked: object) -> list[Dial]:
    """Those that ``sensitivity=`` asks for: none, the usual ones, or those of some keys."""
    if isinstance(asked, bool | np.bool_):
        return [dial for dial in dials_of(network) if dial.is_usual(network)] if asked else []
    if not isinstance(asked, str | list | tuple) or not asked:
        raise InputError(f'sensitivity is True, False, or settings such as ["link.fidelity"], not {asked!r}.')
    keys = dict.fromkeys(choose("setting", key, FIELDS) for key in ([asked] if isinstance(asked, str) else asked))
    dials = [dial for dial in dials_of(network) if dial.key in keys]
    for key in keys:
        if all(dial.key != key for dial in dials):
            raise InputError(f"There is no sensitivity to {key}: this run has no finite, continuous value for it.")
    return dials


class Variation:
    """``measure`` runs the job on another network. ``base`` is what it gave on the job's own."""

    def __init__(
        self, job: Job, measure: Callable[[Network], Readings], base: Readings, *, sampled: bool, bar: ProgressBar
    ) -> None:
        self._job, self._measure, self._base, self._sampled, self._bar = job, measure, base, sampled, bar
        names = ("average_gate_fidelity", "fidelity", "error_free_probability", "expectation")
        figure = next((name for name in names if name in base), None)
        if figure is None:
            raise LimitError("This run has no fidelity for settings to change. Give an observable, or another engine.")
        self.figure = figure
        """The one that is ranked."""

    def sensitivities(self, dials: Sequence[Dial], *, were_named: bool) -> list[dict[str, Any]]:
        """A row for each dial, the greatest gain first."""
        rows = []
        for done, dial in enumerate(dials):
            self._bar("Varying the settings", done, len(dials))
            slope = self._slope(dial)
            improved, gain = dial.value, Mean(0.0, 0.0)
            if dial.improved != dial.value and (found := self._towards(dial, dial.improved)):
                improved = found[0]
                gain = self._combined(dial, self.figure, [self._base, self._read(dial, *found)], [-1, 1])
            if were_named or dial.flaw or slope.value or slope.stderr:  # otherwise another setting has its place
                figures = {"slope": slope.value, "slope_stderr": slope.stderr, "improved": improved}
                figures |= {"gain": gain.value, "gain_stderr": gain.stderr}
                known = {name: None if math.isnan(value) else value for name, value in figures.items()}
                rows.append({"setting": dial.label, "value": dial.value, **known})
        return sorted(rows, key=lambda row: (-row["gain"], -abs(row["slope"])))

    def uncertainties(self) -> tuple[dict[str, float], dict[str, float], float]:
        """Each figure's standard deviation; the ranked one's from each error bar alone; and its sampling error.

        The bars are independent and Gaussian, and each figure is a parabola in each setting.
        """
        dials = [dial for dial in dials_of(self._job.network) if dial.error]
        parts: dict[str, dict[str, float]] = {name: {} for name in self._base}
        doubts = []
        for done, dial in enumerate(dials):
            self._bar("Following the error bars", done, len(dials))
            error = dial.error or 0.0
            for name, (slope, bend) in self._derivatives(dial, max(error, self._step(dial))).items():
                # At a best value the slope vanishes, and the bend is all. One that chance could have made is left out.
                curved = bend.value * error**2 / math.sqrt(2) if abs(bend.value) > 2 * bend.stderr else 0.0
                parts[name][dial.label] = math.hypot(slope.value * error, curved)
                doubts += [slope.stderr * error] if name == self.figure else []
        sources = dict(sorted(parts[self.figure].items(), key=lambda item: -item[1]))
        return {name: math.hypot(*each.values()) for name, each in parts.items()}, sources, math.hypot(*doubts)

    def _slope(self, dial: Dial) -> Mean:
        """A long circuit can lose much of its fidelity within one step, which must then be shorter."""
        step = self._step(dial)
        for _ in range(_SHORTENINGS):
            slope, bend = self._derivatives(dial, step, reciprocal=dial.is_reciprocal)[self.figure]
            if not (slope.value and (abs(bend.value) - 2 * bend.stderr) * step > _MOST_BEND * abs(slope.value)):
                break
            if (step := step / 4) < 1 / PICOSECONDS and dial.is_time:
                break
        return slope

    def _is_chancy(self, dial: Dial) -> bool:
        is_steered = self._job.is_protected or self._job.circuit.decides
        is_lossy = dial.key == "link.length" and any(spec.attenuation for spec in self._job.network.link_specs)
        return dial.moves_chances or is_lossy or (self._sampled and is_steered)

    def _step(self, dial: Dial) -> float:
        if self._base[self.figure].by_run is None:
            step = _AMONG_SAMPLES * dial.flaw or dial.notable
        elif self._is_chancy(dial) and (self._sampled or not dial.flaw):
            step = _AMONG_DRAWS * dial.flaw or 5 * dial.notable
        else:
            step = max(_FINE * dial.flaw, 1e-6 * dial.notable) if dial.flaw else 1e-4 * dial.notable
        return max(round(step * PICOSECONDS), 1) / PICOSECONDS if dial.is_time else step

    def _derivatives(self, dial: Dial, step: float, *, reciprocal: bool = False) -> dict[str, tuple[Mean, Mean]]:
        """Each figure's first and second, from a parabola through three points. At an edge they lie to one side."""
        value, reason = dial.value, ""
        for _ in range(_HALVINGS):
            for offsets in ((-step, step), (step / 2, step), (-step / 2, -step)):
                # A figure is nearly linear in one over a lifetime or a rate, so the steps are even in that.
                points = [value / (1 - each / value) if reciprocal else value + each for each in offsets]
                try:
                    networks = [dial.turned(self._job.network, point) for point in points]
                except InputError as error:
                    reason = reason if reason and offsets[0] < 0 else str(error)
                    continue
                readings = [self._base, *map(self._read, [dial] * 2, points, networks)]
                weights = np.linalg.inv(np.vander([0.0, *(each / step for each in offsets)], increasing=True))
                return {
                    name: (
                        self._combined(dial, name, readings, weights[1] / step),
                        self._combined(dial, name, readings, 2 * weights[2] / step**2),
                    )
                    for name in self._base
                }
            step /= 2
        raise InputError(f"{dial.label} cannot be varied from {value:g}. {reason}")

    def _towards(self, dial: Dial, target: float) -> tuple[float, Network] | None:
        """The target, or as near to it as the other settings allow: T2 stops at twice T1."""
        found, reached, tried = None, dial.value, target
        for _ in range(_HALVINGS):
            try:
                found, reached = (tried, dial.turned(self._job.network, tried)), tried
            except InputError:
                target = tried
            if reached == target:
                break
            tried = (reached + target) / 2
        return found

    def _read(self, dial: Dial, value: float, network: Network) -> Readings:
        where = f"With {dial.label} {'scaled by' if dial.key == CALIBRATION else 'at'} {value:.6g}"
        try:
            readings = self._measure(network)
        except AgentQDCError as error:
            with contextlib.suppress(TypeError):
                error = type(error)(f"{where}: {error}")
            raise error from None
        if missing := self._base.keys() - readings.keys():
            raise LimitError(f"{where}, the engine gives no {missing.pop().replace('_', ' ')}.")
        return readings

    def _combined(self, dial: Dial, name: str, readings: Sequence[Readings], factors: Iterable[float]) -> Mean:
        """A weighted sum of one figure's readings, whose factors sum to 0."""
        terms = [(float(factor), each[name]) for factor, each in zip(factors, readings, strict=True)]
        origin, reach = self._base[name].mean.value, max(abs(factor) for factor, _ in terms)
        rounding = _ROUNDING * reach * abs(origin)
        value = math.fsum(factor * (each.mean.value - origin) for factor, each in terms)
        value = value if abs(value) > rounding else 0.0
        apart = math.hypot(*(factor * each.mean.stderr for factor, each in terms))
        by_run = [factor * (each.by_run - origin) for factor, each in terms if each.by_run is not None]
        if not apart > 0 or len(by_run) < len(terms):
            return Mean(value, apart)
        sums = np.sum(np.broadcast_arrays(*by_run), axis=0)
        stderr = float(sums.std(ddof=1)) / math.sqrt(len(sums)) if len(sums) > 1 else 0.0
        if self._is_chancy(dial):  # the step may have changed too few of the draws to show in their scatter
            stderr = math.hypot(stderr, min(UNSEEN / math.sqrt(len(sums)), 1.0) * apart)
        return Mean(value, stderr if stderr > rounding else 0.0)
