"""Protecting a remote CNOT: chapter 6 and appendix D of K. Campbell, Quantum Data Centres in the Presence of Noise."""

import math
from typing import Any

import numpy as np
import pandas as pd
import qutip
from matplotlib.axes import Axes
from scipy.interpolate import CubicSpline

from agentqdc.circuits.gate_fidelity import GateFidelity, remote_gate_fidelity
from agentqdc.studies.lab import Lab, grid
from agentqdc.sweeps.point import Row
from agentqdc.sweeps.style import legend_below, look, ranking

_METHODS = ("none", "bbpssw", "dejmps2", "dejmps4", "fcrc", "pcrc", "4qed", "ss")
_THIRD_CHECK = "ss+"
_LABELS = {name: name.upper() for name in _METHODS} | {"none": "None", _THIRD_CHECK: "SS, third check"}
_NOISES: dict[str, dict[str, Any]] = {
    "pairs": {"hardware": "ideal", "overrides": {}},
    "local": {"hardware": "ion-trap", "overrides": {"qpu.memory_rate": 0}},
    "all": {"hardware": "ion-trap", "overrides": {}},
}
_TITLES = {"pairs": "Pair noise alone", "local": "With gate and readout noise", "all": "With memory noise too"}
_OVERLAID = ("dejmps2", "pcrc", "ss")
"""Drawn open and dashed, because each lies on or near the method before it."""
_PAIR_AXIS = "Pair fidelity $F_w$"
_FIDELITY_AXIS = r"Mean output fidelity $\bar F$"


def _gate(method: str, noise: str, pair_fidelity: float, **options: Any) -> GateFidelity:
    return remote_gate_fidelity(
        protect=None if method == "none" else method.removesuffix("+"),
        third_check=method == _THIRD_CHECK,
        hardware=_NOISES[noise]["hardware"],
        overrides=_NOISES[noise]["overrides"] | {"link.fidelity": pair_fidelity},
        **options,
    )


def protected_cnot(method: str, noise: str, pair_fidelity: float) -> Row:
    gate = _gate(method, noise, pair_fidelity, seed=0)
    return {key: getattr(gate, key) for key in ("fidelity", "success_probability", "duration", "ebits")}


def by_control_state(method: str, pair_fidelity: float) -> list[Row]:
    """The fidelity as the control moves from pole to pole of its Bloch sphere."""
    gate = _gate(method, "pairs", pair_fidelity, seed=0)
    rows = []
    for z in np.linspace(-1, 1, 21).round(12):
        control = qutip.Qobj([math.sqrt((1 + z) / 2), math.sqrt((1 - z) / 2)])
        rows.append({"control_z": z, "fidelity": gate.for_input(control, "0"), "mean_fidelity": gate.fidelity})
    return rows


def run(lab: Lab) -> None:
    lab.note(
        "One CNOT by teleportation (1TP) between two ion traps. Each fidelity is the exact mean over all pure product "
        "inputs, among the runs that pass every check at the first try. Figure and equation numbers are those of "
        "K. Campbell, Quantum Data Centres in the Presence of Noise; its circuits are rebuilt from the text."
    )
    fidelities = [0.9, 0.94, 0.97, 0.99, 1.0] if lab.quick else np.arange(90, 101) / 100
    points = grid(noise=_NOISES, method=_LABELS, pair_fidelity=fidelities)
    table = lab.evaluate("methods", protected_cnot, points)
    _draw_methods(lab, table)
    _compare_fidelities(lab, table)
    _compare_success(lab, table)
    _repetition_code(
        lab, lab.evaluate("inputs", by_control_state, grid(method=["none", "fcrc", "pcrc"], pair_fidelity=fidelities))
    )
    today = table[(table.noise == "all") & (table.pair_fidelity == 0.94)].drop(columns=["noise", "pair_fidelity"])
    lab.table("costs", "One try of each method, at pair fidelity 0.94 with all noise. Times are in seconds.", today)


def _plot(panel: Axes, table: pd.DataFrame, column: str) -> None:
    for place, (method, label) in enumerate(_LABELS.items()):
        part = table[table.method == method]
        style = look(place, ls=":") if method == _THIRD_CHECK else look(place, method in _OVERLAID)
        panel.plot(part.pair_fidelity, part[column], label=label, **style)
    panel.set_xlabel(_PAIR_AXIS)


def _draw_methods(lab: Lab, table: pd.DataFrame) -> None:
    caption = "Mean fidelity of a protected remote CNOT. "
    caption += "Panels (a) and (c) are figure 6.6; the third check is ours. In (a), None, FCRC and PCRC coincide."
    with lab.figure("fidelity", caption, columns=3, sharey=True, size=(10.8, 4)) as panels:
        for panel, noise in zip(panels, _NOISES, strict=True):
            _plot(panel, table[table.noise == noise], "fidelity")
            panel.set_title(_TITLES[noise])
        panels[0].set_ylabel(_FIDELITY_AXIS)
        legend_below(panels, 9)
    caption = "Probability that one whole try passes every check. Panel (a) is figure 6.7."
    with lab.figure("success", caption, columns=2, sharey=True, size=(7.2, 3.7)) as panels:
        for panel, noise, title in zip(panels, ("pairs", "all"), ("Pair noise alone", "All noise"), strict=True):
            _plot(panel, table[table.noise == noise], "success_probability")
            panel.set_title(title)
        panels[0].set_ylabel("Success probability")
        legend_below(panels, 5)


def _by_method(table: pd.DataFrame, noise: str, column: str = "fidelity") -> pd.DataFrame:
    return table[table.noise == noise].pivot_table(column, "pair_fidelity", "method")[list(_METHODS)]


def _crossover(fidelity: pd.DataFrame, one: str, other: str) -> float:
    """The pair fidelity at which two methods are equally good. Both curves are smooth, so a spline finds it."""
    roots = CubicSpline(fidelity.index, fidelity[one] - fidelity[other]).roots(extrapolate=False)
    return float(roots[0]) if len(roots) else math.nan


def _compare_fidelities(lab: Lab, table: pd.DataFrame) -> None:
    published = "None = FCRC = PCRC < BBPSSW = DEJMPS2 < 4QED = SS < DEJMPS4"
    found = {ranking(row.rename(_LABELS)) for _, row in _by_method(table, "pairs").loc[:0.99].iterrows()}
    lab.compare("Order of fidelities with pair noise alone", published, "; ".join(sorted(found)), found == {published})
    whole, timeless = _by_method(table, "all"), _by_method(table, "local")
    noisy = whole.loc[:0.99]
    lead = noisy[["4qed", "ss"]].min(axis=1) - noisy[["bbpssw", "dejmps2"]].max(axis=1)
    ours = f"by {lead.min():.4f} to {lead.max():.4f}"
    claim = "With all noise, 4QED and SS beat BBPSSW and DEJMPS2"
    lab.compare(claim, "for Fw from 0.90 to 0.99", ours, lead.min() > 0)
    lead = noisy["ss"] - noisy["4qed"]
    lab.compare("With all noise, SS beats 4QED", "slightly", f"by {lead.mean():.4f} on average", lead.min() > 0)
    gap = 100 * (noisy["dejmps2"] / noisy["bbpssw"] - 1).abs().max()
    lab.compare("With all noise, DEJMPS2 and BBPSSW differ by", "at most 0.01%", f"at most {gap:.4f}%", gap <= 0.01)
    lead = noisy[["fcrc", "pcrc"]].max(axis=1) - noisy["none"]
    lab.compare("With all noise, the repetition code gains", "nothing", f"at best {lead.max():+.4f}", lead.max() <= 0)
    for one, other, claim, value in (
        ("ss", "dejmps4", "SS passes DEJMPS4", 0.95),
        ("4qed", "dejmps4", "4QED passes DEJMPS4", 0.95),
        ("none", "bbpssw", "BBPSSW stops paying", 0.99),
    ):
        crossings = [_crossover(fidelity, one, other) for fidelity in (whole, timeless)]
        texts = ["nowhere from 0.90 to 1" if math.isnan(crossing) else f"{crossing:.3f}" for crossing in crossings]
        lab.compare(
            f"Pair fidelity at which {claim} (to within 0.01)",
            f"about {value}",
            f"{texts[0]} (without memory noise, {texts[1]})",
            abs(crossings[0] - value) <= 0.01,
        )


def _compare_success(lab: Lab, table: pd.DataFrame) -> None:
    success = _by_method(table, "pairs", "success_probability")
    worst = success.loc[0.9]
    undercount = "Eq. 6.9 leaves out the undetected errors on three qubits, and most of those on four."
    rounds = "DEJMPS4 needs both of its first rounds to pass, and then the second. With all three counted, it trails."
    printed = 0.9**4 + 0.1**4 / 27 + 2 * 0.9**2 * 0.1**2
    lab.compare_number("Success of 4QED at Fw = 0.90, eq. 6.9", printed, worst["4qed"], 1e-6, why=undercount)
    for method, gain, why in (("dejmps2", 30.2, undercount), ("dejmps4", 12.4, rounds)):
        claim = f"Success of {_LABELS[method]} over that of 4QED at Fw = 0.90"
        lab.compare_number(claim, gain, 100 * (worst[method] / worst["4qed"] - 1), 0.05, "%", why)
    published = "4QED < DEJMPS4 < DEJMPS2"
    found = {ranking(row.rename(_LABELS)) for _, row in success.loc[:0.99, ["4qed", "dejmps4", "dejmps2"]].iterrows()}
    lab.compare("Order of success probabilities", published, "; ".join(sorted(found)), found == {published}, rounds)


def _repetition_code(lab: Lab, table: pd.DataFrame) -> None:
    caption = (
        "The repetition code with pair noise alone: (a) its best, mean and worst fidelity (figure D.1), and "
        "(b) what decides between them, at pair fidelity 0.90. Dotted lines mark z² = 1/3."
    )
    with lab.figure("repetition-code", caption, columns=2, sharey=True, size=(7.2, 3.5)) as (left, right):
        for method, part in table.groupby("method", sort=False):
            style = look(_METHODS.index(method), method in _OVERLAID)
            groups = part.groupby("pair_fidelity")
            left.plot(groups.mean_fidelity.first(), label=_LABELS[method], **style)
            for extreme in () if method == "none" else (groups.fidelity.min(), groups.fidelity.max()):
                left.plot(extreme, **style)
            poorest = part[part.pair_fidelity == 0.9]
            right.plot(poorest.control_z, poorest.fidelity, **style)
        for text, height in (("best", 0.993), ("mean", 0.948), ("worst", 0.903)):
            left.annotate(text, (0.902 if text != "worst" else 0.912, height), fontsize=8)
        for side in (-1, 1):
            right.axvline(side * 3**-0.5, color="0.4", ls=":", marker="")
        left.set(xlabel=_PAIR_AXIS, ylabel="Output fidelity", title="Over all inputs")
        right.set(xlabel="Control's Bloch coordinate $z$", title="$F_w=0.90$")
        legend_below([left], 3)
    wide = table[table.pair_fidelity < 1].pivot_table("fidelity", ["pair_fidelity", "control_z"], "method")
    gain = wide["pcrc"] - wide["none"]
    ours = f"changes fidelity by {gain.min():+.3f} to {gain.max():+.3f}"
    lab.compare("The repetition code helps some inputs and harms others", "both", ours, gain.min() < 0 < gain.max())
    predicted = (gain > 0) == (wide.index.get_level_values("control_z") ** 2 > 1 / 3)
    lab.compare(
        "Which inputs the repetition code helps",
        "no pattern found",
        f"those whose control has z² > 1/3, in {predicted.sum()} of {len(predicted)} cases",
        not predicted.all(),
        "The code trades bit flips for phase flips, and those spare a control near a pole of its Bloch sphere.",
    )
