"""The study ``surface-code``: the thresholds of Villaseñor's thesis, and what its choices do to them."""

import math
from typing import Any

import pandas as pd

from agentqdc.studies.lab import Lab
from agentqdc.studies.surface_code import published
from agentqdc.studies.surface_code.architectures import ARCHITECTURES
from agentqdc.studies.surface_code.experiment import Experiment
from agentqdc.studies.surface_code.parameters import SWITCHES
from agentqdc.studies.surface_code.scan import Scan, ScanResult, failure_rates

_DISTRIBUTED = ("initial", "parallel", "paired", "hybrid")
_RUNS = 500
_NAMES = {"p": "p", "a0": "a0", "eta": "eta", "combined": "the combined parameter"}


class _Scans:
    """Each scan takes the smallest and the largest distance of the thesis; a quick one takes far smaller codes."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self.found: dict[str, ScanResult] = {}

    def run(self, title: str, name: str, scan: str, shots: int, values: Any = None, **settings: Any) -> ScanResult:
        architecture, quick = ARCHITECTURES[name], self._lab.quick
        distances = architecture.distances[0], architecture.distances[-1]
        values = published.values_to_scan(name, scan) if values is None else values
        if quick:
            distances = (3, 6) if architecture.period == 3 else (4, 6)
            shots, values = 400, (values[0], values[len(values) // 2], values[-1])
        if architecture.protocols:
            settings["runs"] = _runs(self._lab)
        self.found[title] = Scan(name, scan, values, distances, shots, **settings).run(self._lab)
        return self.found[title]

    def check(self, name: str, scan: str, shots: int, tolerance: float | None = None) -> None:
        per_round = not ARCHITECTURES[name].phenomenological
        found = self.run(f"{name}, {scan}", name, scan, shots)
        claim = f"Threshold in {_NAMES[scan]}, {name}, from {'P/d' if per_round else 'P'}"
        self.compare(claim, found, *published.THRESHOLDS[name, scan], tolerance, per_round=per_round)

    def compare(
        self, claim: str, found: ScanResult, value: float, error: float, tolerance: float | None, *,
        per_round: bool = True, why: str = "",
    ) -> None:  # fmt: skip
        """Without a ``tolerance``, two values agree within twice their joint standard error."""
        if self._lab.quick:  # such small codes and few shots say nothing about a threshold
            return
        fit = found.threshold_per_round if per_round else found.threshold
        allowed = tolerance or 2 * math.hypot(error, fit.stderr or 0)
        agrees = fit.value is not None and abs(fit.value - value) <= allowed
        why = why or f"They are more than {allowed:.2g} apart, or these shots show no crossing."
        self._lab.compare(claim, f"{value:g} ± {error:g}", str(fit), agrees, why)

    def draw(self, name: str, caption: str, titles: list[str], *, per_round: bool = True) -> None:
        columns = 3 if len(titles) > 4 else 2
        with self._lab.figure(name, caption, rows=math.ceil(len(titles) / columns), columns=columns) as panels:
            for axes, title in zip(panels, titles, strict=False):
                self.found[title].draw(axes, per_round=per_round)
                axes.set_xlabel(title)
            for axes in panels[len(titles) :]:
                axes.set_visible(False)


def _runs(lab: Lab) -> int:
    return 12 if lab.quick else _RUNS


def run(lab: Lab) -> None:
    lab.note(
        "The profile is 'published' unless another is named: the choices of the author's code, from which the "
        "published thresholds follow. P is the share of shots that fail in d rounds. The thesis fits P/d; only below "
        "the crossing of P itself does a larger code fail less often."
    )
    scans = _Scans(lab)
    for name in _DISTRIBUTED:
        scans.check(name, "p", 10_000, tolerance=0.00015)
    scans.check("toric", "p", 10_000, tolerance=0.0008)
    _decoders(lab, scans)
    scans.run("hybrid-realisable, p", "hybrid-realisable", "p", 2500)
    scans.check("planar", "p", 10_000, tolerance=0.0008)
    others = [key for key in published.THRESHOLDS if key[1] != "p"]
    for name, scan in others[:1] if lab.quick else others:
        scans.check(name, scan, 2500)
    _profiles(lab)
    _monolithic(lab, scans)

    in_p = [f"{name}, p" for name in (*_DISTRIBUTED, "hybrid-realisable")] + ["initial, p, erasure-aware"]
    scans.draw("per_round", "P/d against p, as in the thesis. Where a crossing was fitted, grey marks it.", in_p)
    scans.draw("per_shot", "The same shots as P.", in_p, per_round=False)
    scans.draw("phenomenological", "Independent flips (figure 2.6).", ["toric, p", "planar, p"], per_round=False)
    for scan in ("a0", "eta", "combined"):
        if titles := [title for title, found in scans.found.items() if found.scan == scan]:
            scans.draw(scan, f"P/d against {_NAMES[scan]}.", titles)
    lab.table("thresholds", "Every fit.", pd.DataFrame(_row(title, found) for title, found in scans.found.items()))


def _row(title: str, found: ScanResult) -> dict[str, Any]:
    row: dict[str, Any] = {"scan": title, "profile": found.profile}
    for name, fit in (("per_round", found.threshold_per_round), ("per_shot", found.threshold)):
        row |= {name: fit.value, f"{name}_stderr": fit.stderr, f"{name}_remark": fit.remark}
    return row


def _decoders(lab: Lab, scans: _Scans) -> None:
    experiment = Experiment("initial", p=0.0032, runs=_runs(lab))
    distance, shots = (4, 400) if lab.quick else (12, 5000)
    rates = [
        failure_rates(lab, "decoders", [experiment], [distance], shots, decoder).assign(decoder=decoder)
        for decoder in ("thesis", "table", "erasure-aware")
    ]
    table = pd.concat(rates)[["decoder", "distance", "shots", "failure_rate", "stderr"]]
    lab.table("decoders", "The initial architecture at p = 0.0032.", table)
    values = (0.0028, 0.0031, 0.0034, 0.0037, 0.0040)
    scans.run("initial, p, erasure-aware", "initial", "p", 2500, values, decoder="erasure-aware")


def _profiles(lab: Lab) -> None:
    names = ["published", *(f"published+{switch}" for switch in SWITCHES[:-1]), "text"]
    experiments = [Experiment("initial", profile=name, runs=_runs(lab)) for name in names]
    distances, shots = ((4, 6), 200) if lab.quick else ((8, 12), 2500)
    rates = failure_rates(lab, "profiles", experiments, [4 if lab.quick else 10], shots, "thesis").assign(profile=names)
    caption = "The initial architecture at p = 0.003, with one switch at a time as in the text."
    lab.table("profiles", caption, rates[["profile", "distance", "failure_rate", "stderr"]])
    flawless = Experiment("initial", profile="text", p=1e-5, runs=_runs(lab))
    small, large = failure_rates(lab, "text", [flawless], distances, shots, "thesis").failure_rate
    lab.compare(
        "The equations of the text give a threshold in p",
        "yes",
        f"at p = 0.00001, P is {small:.2f} at d = {distances[0]} and {large:.2f} at d = {distances[1]}",
        large < small,
        "With the text's exponential decay, memory noise alone is above threshold. The author's code decays in t^2.",
    )


def _monolithic(lab: Lab, scans: _Scans) -> None:
    why = "The thesis does not give the circuit, the schedule or the weights of its monolithic code."
    for erasure, value in list(published.MONOLITHIC.items())[:: 4 if lab.quick else 1]:
        found = scans.run(f"monolithic, p, erasure {erasure:.1%}", "monolithic", "p", 2500, erasure=erasure)
        scans.compare(f"Monolithic threshold with {erasure:.1%} erasure, from P/d", found, value, 5e-5, None, why=why)
