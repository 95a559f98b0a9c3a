"""The study ``ghz-protocols``: the time and fidelity of GHZ states between NV nodes (Villaseñor, 2018, chapter 4)."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from agentqdc.studies.lab import Lab
from agentqdc.studies.surface_code.ghz import PAIRS, PROTOCOLS, ghz_statistics
from agentqdc.studies.surface_code.points import ghz_point
from agentqdc.studies.surface_code.table import ErrorTable

_DISTILLED = ("epl", "single-selection", "double-selection")
_RANGES: dict[str, Any] = {"a0": (5, 50, 100), "eta": (0.005, 0.0075, 0.01), "p": (0.003, 0.0035, 0.0041)}
_AUTHORS_STATES = {
    "epl": (0.95917, 0.04044),
    "single-selection": (0.93533, 0.07705),
    "double-selection": (0.95026, 0.1147),
}
"""Squared fidelity and mean time in the author's stored data, which has only 100 runs of each selection."""
_AUTHORS_TABLE = {
    ("IIII", False): 0.917463,
    ("IIII", True): 0.056837,
    ("IIIZ", False): 0.009331,
    ("IIIX", False): 0.001569,
}
_SHOWN = [
    "protocol",
    "pairs",
    "profile",
    "runs",
    "fidelity",
    "fidelity_stderr",
    "mean_time",
    "mean_time_stderr",
    "cutoff",
]


def single_runs(profile: str, runs: int, seed: int) -> dict[str, Any]:
    made = ghz_statistics(profile=profile, runs=runs, seed=seed)
    return {"times": made.times.round(6), "fidelities": made.fidelities.round(6), "cutoff": made.cutoff}


def run(lab: Lab) -> None:
    lab.note("Fidelities are squared, and are means over the fastest 95% of runs. The thesis plots their roots.")

    def point(runs: int, protocol: str = "four-pairs", pairs: str = "epl", **changes: Any) -> dict[str, Any]:
        improved = {"profile": "published", "p": 0.003, "a0": 5, "eta": 0.01}
        return {
            "protocol": protocol,
            "pairs": pairs,
            **improved,
            **changes,
            "runs": runs // 100 + 4 if lab.quick else runs,
        }

    points = [point(2000, name) for name in PROTOCOLS] + [point(1000, pairs=name) for name in PAIRS[1:]]
    points += [point(1000, name, profile="text") for name in PROTOCOLS]
    states = lab.evaluate("protocols", ghz_point, points)
    lab.table(
        "protocols", "Every protocol with the improved parameters and a0 = 5. Times are in seconds.", states[_SHOWN]
    )
    four = states[(states.protocol == "four-pairs") & (states.profile == "published")].set_index("pairs")
    classes = ErrorTable.unpacked(four.table["epl"]).classes()
    rows = [{"error": error, "wrong_report": wrong, "chance": chance} for (error, wrong), chance in classes.items()]
    lab.table("error_table", "A plaquette through four pairs, summed over positions.", pd.DataFrame(rows))
    if not lab.quick:  # the tolerances are those of thousands of runs
        _against_the_author(lab, four, classes)
    three = states[states.protocol == "three-pairs"].fidelity.iloc[0]
    ours = f"{four.fidelity['epl']:.4f} against {three:.4f}"
    lab.compare("Four pairs give a better state than three", "yes", ours, four.fidelity["epl"] > three)
    for claim, pairs, best, fastest in (
        ("EPL alone gives the best and the fastest state", "epl", four.fidelity.idxmax(), four.mean_time.idxmin()),
        ("Barrett-Kok gives the worst and the slowest", "barrett-kok", four.fidelity.idxmin(), four.mean_time.idxmax()),
    ):
        lab.compare(claim, pairs, f"{best} and {fastest}", best == fastest == pairs)
    _histogram(lab)
    ranges = {name: values[::2] if lab.quick else values for name, values in _RANGES.items()}
    scans = {
        name: lab.evaluate(
            name, ghz_point, [point(100, pairs=each, **{name: x}) for each in _DISTILLED for x in values]
        )
        for name, values in ranges.items()
    }
    caption = "Fidelity against mean time as one parameter varies. A dot marks its first value (figure 4.8)."
    with lab.figure("trade_off", caption, columns=3) as panels:
        for axes, (name, table) in zip(panels, scans.items(), strict=True):
            for pairs, rows in table.groupby("pairs", sort=False):
                errors = rows.fidelity_stderr, rows.mean_time_stderr
                axes.errorbar(rows.mean_time, rows.fidelity, *errors, label=pairs, marker="o", markevery=[0])
            title = f"{name} from {ranges[name][0]} to {ranges[name][-1]}"
            axes.set(title=title, xlabel="Mean time (s)", ylabel="Fidelity")
        panels[0].legend()


def _against_the_author(lab: Lab, four: pd.DataFrame, classes: Mapping[tuple[str, bool], float]) -> None:
    why = "Both are means over a finite number of runs."
    for pairs, (fidelity, time) in _AUTHORS_STATES.items():
        lab.compare_number(f"GHZ-4 fidelity, {pairs}", fidelity, four.fidelity[pairs], 0.001, why=why)
        share = 0.05 if pairs == "epl" else 0.1
        lab.compare_number(f"GHZ-4 mean time, {pairs}", time, four.mean_time[pairs], share * time, "s", why)
    lab.compare_number("GHZ-4 cut-off", 0.07929, four.cutoff["epl"], 0.008, "s", why)
    for (error, wrong), chance in _AUTHORS_TABLE.items():
        claim = f"Plaquette: {error} with a {'wrong' if wrong else 'right'} report"
        lab.compare_number(claim, chance, classes[error, wrong], min(0.02 * chance, 0.001), why=why)


def _histogram(lab: Lab) -> None:
    made = lab.evaluate("runs", single_runs, [{"profile": "published", "runs": 24 if lab.quick else 2000}]).iloc[0]
    caption = f"{len(made.times):,} further runs of four pairs, and in red their own cut-off (figure 4.3)."
    with lab.figure("times", caption, columns=2) as (left, right):
        left.hist(made.times, bins=40)
        right.plot(made.times, made.fidelities, ".", markersize=2)
        for axes, label in ((left, "Runs"), (right, "Fidelity")):
            axes.axvline(made.cutoff, color="red")
            axes.set(xlabel="Time (s)", ylabel=label)
