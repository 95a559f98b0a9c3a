"""The study ``distributed-codes``: how poor and how slow a link may be before a larger code stops helping."""

import importlib.util
import math

import pandas as pd
from matplotlib.axes import Axes

from agentqdc.codes.threshold import Threshold, fit_threshold
from agentqdc.studies.distributed_codes import points
from agentqdc.studies.lab import Lab, grid

SHALBY = {
    (0.003436, 1): (0.0202, 0.0131, 0.0068),
    (0.003436, 10): (0.0476, 0.0348, 0.0216),
    (0.005904, 1): (0.0558, 0.0562, 0.0501),
    (0.005904, 10): (0.1214, 0.1318, 0.1203),
    (0.007071, 1): (0.0756, 0.0867, 0.0935),
    (0.007071, 10): (0.1575, 0.1833, 0.1959),
}
"""By p and gamma: the failures a shot at the distances 3, 5 and 7, from the data of arXiv:2503.04968."""
SHALBY_FAILURES = 3000
SEAM = {
    0.130: (0.104, 0.080, 0.069),
    0.145: (0.133, 0.119, 0.116),
    0.160: (0.157, 0.163, 0.167),
    0.175: (0.195, 0.213, 0.236),
}
"""By 1 - F: the same at the distances 5, 9 and 13, from Stim and PyMatching with each gadget written by hand."""
SEAM_SHOTS = 20_000
_PRACTICAL = {
    ("pair_time", "none"): (0.0005, 0.001, 0.0015, 0.002, 0.003, 0.004),
    ("pair_time", "dejmps4"): (0.0001, 0.0002, 0.0003, 0.0005, 0.0007, 0.001),
    ("infidelity", "none"): (0.04, 0.07, 0.1, 0.13, 0.16, 0.2),
    ("infidelity", "dejmps4"): (0.08, 0.12, 0.16, 0.2, 0.24),
}
_INFIDELITY = "Infidelity of a pair, 1 - F"


def run(lab: Lab) -> None:
    lab.note("Pairs are Werner states of fidelity F. Papers that quote DEPOLARIZE2(p) on a pair have 1 - F = 4p/5.")
    _seam(lab)
    _shalby(lab)
    _practical(lab)
    if importlib.util.find_spec("ldpc"):
        _transversal(lab)
        _bicycle(lab)
    else:
        lab.note("The transversal CNOT and the bicycle code are left out. Their decoder needs: pip install ldpc")


def _curves(axes: Axes, table: pd.DataFrame, x: str, label: str, title: str = "") -> None:
    for distance, rows in table.groupby("distance"):
        axes.errorbar(rows[x], rows.failure_rate, rows.stderr, marker="o", label=f"d = {distance}")
    axes.set(xlabel=label, ylabel="Failures a shot", title=title)
    axes.legend()


def _threshold(table: pd.DataFrame, x: str) -> Threshold:
    return fit_threshold(table[x], table.distance, table.failures, table.shots)


def _compare_rate(lab: Lab, claim: str, theirs: float, their_error: float, rate: float, stderr: float) -> None:
    lab.compare_number(claim, theirs, rate, 4 * math.hypot(their_error, stderr), why="Both are counts of failures.")


def _seam(lab: Lab) -> None:
    distances, shots = ((5,), 1000) if lab.quick else ((5, 9, 13), SEAM_SHOTS)
    table = lab.evaluate("seam", points.seam, grid(infidelity=SEAM, distance=distances, noise=[0], shots=[shots]))
    for row in table.itertuples():
        theirs = SEAM[row.infidelity][distances.index(row.distance)]
        claim = f"Seam alone, 1 - F = {row.infidelity}, d = {row.distance}"
        _compare_rate(lab, claim, theirs, math.sqrt(theirs * (1 - theirs) / SEAM_SHOTS), row.failure_rate, row.stderr)
    with lab.figure("seam", "An unrotated surface code, halved, with noise in its pairs alone.") as (axes,):
        _curves(axes, table, "infidelity", _INFIDELITY)
    if not lab.quick:
        found = _threshold(table, "infidelity")
        agrees = found.value is not None and abs(found.value - 0.15) <= 0.01
        lab.compare("The seam's threshold in 1 - F", "0.15 ± 0.01", str(found), agrees)


def _shalby(lab: Lab) -> None:
    distances, shots = ((3,), 1000) if lab.quick else ((3, 5, 7), 40_000)
    settings = [{"p": p, "gamma": gamma, "distance": d, "shots": shots} for p, gamma in SHALBY for d in distances]
    table = lab.evaluate("shalby", points.shalby, settings)
    for row in table.itertuples():
        theirs = SHALBY[row.p, row.gamma][distances.index(row.distance)]
        claim = f"Shalby's direct seam, p = {row.p}, gamma = {row.gamma}, d = {row.distance}"
        _compare_rate(
            lab, claim, theirs, theirs * math.sqrt((1 - theirs) / SHALBY_FAILURES), row.failure_rate, row.stderr
        )
    with lab.figure("shalby", "A rotated code whose crossing CNOTs are gamma times as noisy.", columns=2) as panels:
        for axes, (gamma, rows) in zip(panels, table.groupby("gamma"), strict=True):
            _curves(axes, rows, "p", "Local noise p", f"gamma = {gamma}")


def _practical(lab: Lab) -> None:
    lab.note(f"The slowest link and the worst pairs are for QPUs with {points.PROCESSOR}. We chose these figures.")
    distances, shots = ((3,), 200) if lab.quick else ((3, 5), 20_000)
    limits = []
    caption = "A halved rotated code: above against the link's speed at F = 0.98, below against F at 100 µs a pair."
    with lab.figure("practical", caption, rows=2, columns=2) as panels:
        for axes, ((x, protect), values) in zip(panels, _PRACTICAL.items(), strict=True):
            scanned = {"infidelity": [0.02], "pair_time": [1e-4], x: values[:1] if lab.quick else values}
            settings = grid(protect=[protect], **scanned, distance=distances, shots=[shots])
            table = lab.evaluate(f"{x}, {protect}", points.practical, settings)
            _curves(axes, table, x, _INFIDELITY if x == "infidelity" else "Time a pair (s)", f"protection: {protect}")
            axes.set(yscale="log")
            if not lab.quick:
                found = _threshold(table, x)
                limits.append((x, protect, found.value, found.stderr, found.remark))
    if limits:
        columns = ["setting", "protect", "limit", "limit_stderr", "remark"]
        caption = "The slowest link (s a pair) and the worst pairs (1 - F) with which d = 5 still beats d = 3."
        lab.table("limits", caption, pd.DataFrame(limits, columns=columns))


def _transversal(lab: Lab) -> None:
    distances, shots, values = ((3,), 100, (0.1,)) if lab.quick else ((3, 5), 1500, (0.05, 0.1, 0.15, 0.2, 0.25))
    settings = grid(infidelity=values, distance=distances, p=[0.001], shots=[shots])
    table = lab.evaluate("transversal", points.transversal, settings)
    caption = "A transversal CNOT between two blocks, with local noise of 0.1%. An error in either block counts."
    with lab.figure("transversal", caption) as (axes,):
        _curves(axes, table, "infidelity", _INFIDELITY)
    if not lab.quick:
        lab.note(f"The transversal CNOT's curves for d = 3 and 5, in 1 - F: {_threshold(table, 'infidelity')}.")


def _bicycle(lab: Lab) -> None:
    rounds, shots, values = (1, 20, (0.01,)) if lab.quick else (6, 400, (0, 0.005, 0.01, 0.02, 0.04))
    table = lab.evaluate(
        "bicycle", points.bicycle, grid(infidelity=values, noise=[0.001], rounds=[rounds], shots=[shots])
    )
    caption = "The [[72, 12, 6]] bicycle code, partitioned over two QPUs, with local noise of 0.1% and BP-OSD."
    lab.table("bicycle", caption, table[["infidelity", "failure_rate", "stderr", "ebits_per_round"]])
