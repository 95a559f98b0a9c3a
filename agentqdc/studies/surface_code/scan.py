"""Scanning one parameter at several distances, to find a threshold."""

from __future__ import annotations

import dataclasses
import inspect
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from agentqdc import limits
from agentqdc.codes.threshold import Threshold, binomial_error, fit_threshold
from agentqdc.errors import InputError, LimitError, choose
from agentqdc.files import FilePath
from agentqdc.simulation.model import chosen_seed
from agentqdc.studies.lab import Lab
from agentqdc.studies.surface_code import published
from agentqdc.studies.surface_code.architectures import ARCHITECTURES
from agentqdc.studies.surface_code.decoders import DECODERS
from agentqdc.studies.surface_code.experiment import SHOTS, Experiment, surface_code
from agentqdc.studies.surface_code.parameters import number
from agentqdc.studies.surface_code.points import code_point, ghz_point
from agentqdc.sweeps.evaluation import Runner
from agentqdc.units import count

SCANNED = {"p": "probability", "a0": "rate", "eta": "probability", "combined": "number"}
"""What can be scanned, and how its values are read."""
MOST_POINTS = 100_000
_BATCH = 2500
_TIMING_POWER = {"eta": 1, "a0": 2}
"""Times go as 1/eta and the decay as a0 t^2 at most, so an error in the sampled times moves these thresholds."""


@dataclass(frozen=True, eq=False, repr=False)
class ScanResult:
    architecture: str
    profile: str
    decoder: str
    scan: str
    seed: int
    points: pd.DataFrame
    """The ``failure_rate`` and its ``stderr`` at each ``value`` and ``distance``."""
    threshold_per_round: Threshold
    """From P/d, as in the thesis."""
    threshold: Threshold
    """From P. Only below this one does a larger code fail less often."""
    version: int = 1
    """That of this format."""

    def as_dict(self) -> dict[str, Any]:
        plain = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        fits = {name: dataclasses.asdict(value) for name, value in plain.items() if isinstance(value, Threshold)}
        return plain | fits | {"points": self.points.to_dict("records")}

    def draw(self, axes: Axes, *, per_round: bool) -> None:
        for distance, rows in self.points.groupby("distance"):
            divisor = distance if per_round else 1
            axes.errorbar(rows.value, rows.failure_rate / divisor, rows.stderr / divisor, label=f"d = {distance}")
        fit = self.threshold_per_round if per_round else self.threshold
        if fit.value is not None and fit.stderr is not None:
            axes.axvspan(fit.value - fit.stderr, fit.value + fit.stderr, color="0.85")
        axes.set(xlabel=self.scan, ylabel="P / d" if per_round else "P")
        axes.locator_params(axis="x", nbins=4)
        axes.legend()

    def __repr__(self) -> str:
        rates = self.points.pivot(index="value", columns="distance", values="failure_rate").rename_axis(self.scan)
        return "\n".join([
            f"Failure rates: {self.architecture}, profile {self.profile}, {self.decoder} decoder, seed {self.seed}",
            rates.to_string(float_format="{:.4f}".format),
            f"Threshold from P/d: {self.threshold_per_round}",
            f"Threshold from P:   {self.threshold}",
        ])  # fmt: skip


def failure_rates(
    lab: Lab, stage: str, experiments: Sequence[Experiment], distances: Sequence[int], shots: int, decoder: str
) -> pd.DataFrame:
    """A row for each ``experiment``, by its place, and each distance. Shots are stored in batches."""
    asked, shared = [], []
    for each in experiments:
        settings = each.nv_settings()
        shared.append({"profile": each.parameters.profile.name, "p": each.parameters.p, "erasure": each.erasure})
        shared[-1] |= {name: settings.pop(name) for name in ("a0", "a1", "eta")}
        # One seed for all values, so that the luck of the runs does not bend the curves.
        asked += [{"protocol": name, **shared[-1], **settings, "seed": lab.seed} for name in each.protocols]
    made = iter(lab.evaluate(f"{stage}: GHZ states", ghz_point, asked).to_dict("records") if asked else [])
    points, labels = [], []
    for place, (each, settings) in enumerate(zip(experiments, shared, strict=True)):
        own = [next(made) for _ in each.protocols]
        common = {"architecture": each.architecture.name, **settings, "decoder": decoder}
        common |= {"cutoff": own[0]["cutoff"] if own else 0.0, "tables": [row["table"] for row in own]}
        for distance in distances:
            for batch, done in enumerate(range(0, shots, _BATCH)):
                points.append(common | {"distance": distance, "shots": min(_BATCH, shots - done), "batch": batch})
                labels.append((place, own[0]["cutoff_stderr"] / own[0]["cutoff"] if own else 0.0))
    table = lab.evaluate(stage, code_point, points)
    table[["experiment", "timing_error"]] = labels
    table = table.groupby(["experiment", "distance", "timing_error"], as_index=False)[["failures", "shots"]].sum()
    return table.assign(failure_rate=table.failures / table.shots, stderr=binomial_error(table.failures, table.shots))


class Scan:
    """Checks all its settings at once, so that a mistake is refused before a folder is touched."""

    def __init__(
        self,
        architecture: str,
        scan: str,
        values: Iterable[object] | None,
        distances: Iterable[object] | None,
        shots: int,
        decoder: str = "thesis",
        **settings: Any,
    ) -> None:
        chosen = ARCHITECTURES[choose("architecture", architecture, ARCHITECTURES)]
        self._architecture = chosen.name
        self._scan = scan = choose("scan", scan, SCANNED)
        self._shots, self._decoder = count("shots", shots, most=limits.SHOTS), choose("decoder", decoder, DECODERS)
        values = published.values_to_scan(chosen.name, scan) if values is None else _listed("values", values)
        distances = chosen.distances if distances is None else _listed("distance", distances)
        self._values = sorted({number(scan, value, SCANNED[scan]) for value in values})
        self._distances = sorted(set(map(chosen.checked, distances)))
        if len(self._values) < 3 or len(self._distances) < 2:
            raise InputError("A scan needs at least three different values and two different distances.")
        if (batches := len(self._values) * len(self._distances) * math.ceil(self._shots / _BATCH)) > MOST_POINTS:
            raise LimitError(f"The scan has {batches:,} batches of shots; the limit is {MOST_POINTS:,}. Take fewer.")
        varied: list[dict[str, Any]] = [
            published.combined(chosen.name, value) if scan == "combined" else {scan: value} for value in self._values
        ]
        if twice := " and ".join(name for name in varied[0] if settings.pop(name, None) is not None):
            raise InputError(f"The scan sets {twice}. Leave that out, and give the scan's values instead.")
        self._experiments = [Experiment(chosen.name, **settings, **each) for each in varied]
        if not all(isinstance(name, str) for name in self._experiments[0].protocols):
            advice = "Use surface_code and fit_threshold."
            raise InputError(f"A scan stores its points, so it takes protocols by name. {advice}")

    def run(self, lab: Lab) -> ScanResult:
        name, scan, profile = self._architecture, self._scan, self._experiments[0].parameters.profile.name
        table = failure_rates(lab, f"{name}, {scan}", self._experiments, self._distances, self._shots, self._decoder)
        table.insert(0, "value", [self._values[int(place)] for place in table.pop("experiment")])
        timing = _TIMING_POWER.get(scan, 0) * float(table.pop("timing_error").mean())
        per_round, whole = (_fit(table, each, reciprocal=scan == "eta", timing=timing) for each in (True, False))
        return ScanResult(name, profile, self._decoder, scan, lab.seed, table, per_round, whole)


def _fit(table: pd.DataFrame, per_round: bool, *, reciprocal: bool, timing: float) -> Threshold:
    columns = (table[name] for name in ("value", "distance", "failures", "shots"))
    fit = fit_threshold(*columns, per_round=per_round, reciprocal=reciprocal)
    if fit.value is None or fit.stderr is None:
        return fit
    return Threshold(fit.value, math.hypot(fit.stderr, timing * fit.value), fit.remark)


def _listed(name: str, given: object) -> list[object]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"For a scan, {name} is a list, not {given!r}.")
    return list(given)


def threshold_scan(
    architecture: str = "initial",
    scan: str = "p",
    *,
    values: Iterable[float] | None = None,
    distance: Iterable[int] | None = None,
    shots: int = SHOTS,
    decoder: str = "thesis",
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    wait_for_workers: float | str | None = None,
    fresh: bool = False,
    progress: bool = False,
    seed: int | None = None,
    **settings: Any,
) -> ScanResult:
    """Scan ``p``, ``a0``, ``eta`` or the ``combined`` parameter, and fit the threshold from P/d and from P.

    Other keywords are those of :func:`surface_code`. The folder ``out`` gets a report, and keeps each point as it
    finishes, so that a scan can be resumed, or given more shots. The seed is then 1 unless you give one.
    """
    for name in settings:
        choose("keyword", name, [*inspect.signature(surface_code).parameters, "values"])
    seed = 1 if seed is None and out is not None else chosen_seed(seed)
    planned = Scan(architecture, scan, values, distance, shots, decoder, **settings)
    with Runner(
        out, workers=workers, scheduler=scheduler, wait_for_workers=wait_for_workers, fresh=fresh, progress=progress
    ) as runner:
        runner.store.remove_outputs()
        runner.store.check_free("results.csv", "comparison.csv", "report.html", "threshold.png", "rates.csv")
        lab = Lab(runner, quick=False, seed=seed)
        found = planned.run(lab)
        if out is not None:
            lab.note(f"Threshold from P/d: {found.threshold_per_round}. From P: {found.threshold}.")
            with lab.figure("threshold", "Failure rates. Grey marks the fitted threshold.", columns=2) as panels:
                for axes, per_round in zip(panels, (True, False), strict=True):
                    found.draw(axes, per_round=per_round)
            lab.table("rates", "The failure rates.", found.points)
            summary = f"The {found.architecture} architecture, profile {found.profile}, {found.decoder} decoder"
            lab.finish(f"Surface-code threshold in {found.scan}", summary, excel=False)
    return found
