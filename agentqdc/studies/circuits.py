"""Larger circuits on two QPUs: chapter 5 of K. Campbell, Quantum Data Centres in the Presence of Noise (2025)."""

import math

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from scipy.optimize import minimize_scalar

from agentqdc.circuits.run import run as run_circuit
from agentqdc.studies import circuit_sets
from agentqdc.studies.circuit_sets import CircuitSet
from agentqdc.studies.lab import Lab, grid
from agentqdc.studies.remote_gates.gate import ERROR_AXIS
from agentqdc.sweeps.point import Row
from agentqdc.sweeps.style import legend_below, literal, look

_SCHEMES = {"cat": "Cat", "tp-safe": "TP-safe"}
_KINDS = {"pairs": "Pairs alone", "gates": "Gates alone", "memory": "Memory alone", "all": "All three"}
_RANGES = {
    "today": {"pairs": {"link.fidelity": 0.94}, "gates": {"qpu.error_2q": 0.004}, "memory": {"qpu.memory_rate": 0.055}},
    "distilled": {
        "pairs": {"link.fidelity": 0.995},
        "gates": {"qpu.error_2q": 0.005},
        "memory": {"qpu.memory_rate": 0.055},
    },
}
_TITLES = {"today": "6% pair error, 0.4% CNOT error", "distilled": "0.5% pair and CNOT error"}
_ORDERS = {"today": ["memory", "gates", "pairs"], "distilled": ["memory", "pairs", "gates"]}
_HALF_ERROR_GATES = {
    ("today", "cat"): (10, 20),
    ("today", "tp-safe"): (5, 5),
    ("distilled", "cat"): (30, 40),
    ("distilled", "tp-safe"): (10, 20),
}
_ABOUT = 0.2
"""How far outside a published "about" a count may lie."""
_WHY_ORDER = (
    "errors.csv has each circuit. Memory noise and distilled pairs do about equal harm, as the thesis finds too, so "
    "the circuit and the order of operations decide between them."
)
_MOST_PANELS = 12


def noisy_circuit(
    circuit: str, qubits: int, source: str, scheme: str, errors: str, noise: str, seed: int, contents: str = ""
) -> Row:
    """``contents`` is a file's digest, which sets its points apart from those of an older version."""
    kinds = _RANGES[errors]
    overrides = {key: value for kind in kinds if noise in (kind, "all") for key, value in kinds[kind].items()}
    built = circuit_sets.build(circuit, qubits, source)
    result = run_circuit(built, qpus=2, scheme=scheme, hardware="ideal", overrides=overrides, seed=seed)
    return {
        "output_error": 1 - result.fidelity,
        "output_error_stderr": result.fidelity_stderr,
        "remote_gates": result.remote_gates,
        "ebits": result.ebits,
        "duration": result.duration,
        "engine": result.engine,
    }


def run(lab: Lab, chosen: CircuitSet) -> None:
    lab.note(f"The circuits are {chosen.origin}. Two QPUs hold half of the qubits each, and nothing is optimised.")
    lab.note("Figure numbers are those of K. Campbell, Quantum Data Centres in the Presence of Noise.")
    cases = grid(scheme=_SCHEMES, errors=_RANGES, noise=_KINDS)
    points = [circuit | case for circuit in chosen.circuits for case in cases]
    table = lab.evaluate("circuits", noisy_circuit, points, allow_failures=chosen.from_user)
    distributed = table[table.remote_gates > 0]
    if len(distributed):
        qubits = int(distributed.qubits.mode().iloc[0])
        _against_remote_gates(lab, distributed[distributed.qubits == qubits], qubits)
    _against_qubits(lab, table)
    wide = table.pivot_table("output_error", ["circuit", "qubits", "remote_gates", "scheme", "errors"], "noise")
    lab.table("errors", "Output error under each kind of noise.", wide.reset_index().rename_axis(columns=None))


def _against_remote_gates(lab: Lab, table: pd.DataFrame, qubits: int) -> None:
    caption = (
        f"Output error of {table.groupby(['circuit', 'source']).ngroups} circuits of {qubits} qubits against their "
        "remote gates. The curve is an exponential approach to the fully mixed state, fitted to all three kinds of "
        "noise together (figures 5.1 and 5.2)."
    )
    floor, crossings = 2.0**-qubits, []
    with lab.figure("remote-gates", caption, rows=2, columns=2, sharex=True, sharey=True) as panels:
        for panel, (errors, scheme) in zip(panels, _HALF_ERROR_GATES, strict=True):
            part = table[(table.errors == errors) & (table.scheme == scheme)]
            for place, (noise, label) in enumerate(_KINDS.items()):
                shown = part[part.noise == noise]
                panel.plot(shown.remote_gates, 100 * shown.output_error, ls="", mfc="none", label=label, **look(place))
            if len(noisy := part[part.noise == "all"]):
                rate = _fitted_rate(noisy, floor)
                gates = np.geomspace(1, max(part.remote_gates.max(), 2), 100)
                panel.plot(gates, 100 * _saturating(gates, rate, floor), color=look(3)["color"], marker="", label="Fit")
                crossings.append(_half_error(lab, noisy, errors, scheme, -math.log(1 - 0.5 / (1 - floor)) / rate))
            panel.axhline(50, color="0.4", ls=":", marker="")
            title = f"{_SCHEMES[scheme]}, {_TITLES[errors]}"
            panel.set(title=title, xlabel="Remote gates", ylabel=ERROR_AXIS, xscale="log", ylim=(-3, 103))
            panel.xaxis.set_major_formatter("{x:g}")
            panel.label_outer()
        legend_below(panels, 5)
    lab.table("half-error", "Remote gates at which the output error reaches 50%.", pd.DataFrame(crossings))
    for errors, order in _ORDERS.items():
        for scheme, label in _SCHEMES.items():
            part = table[(table.errors == errors) & (table.scheme == scheme)]
            wide = part.pivot_table("output_error", ["circuit", "source"], "noise").reindex(columns=order).dropna()
            holds = wide.diff(axis=1).iloc[:, 1:].gt(0).all(axis=1)
            exceptions = ", ".join(name for name, _ in holds.index[~holds])
            lab.compare(
                f"Order of the kinds of noise. {label}, {_TITLES[errors]}",
                " < ".join(order) + " in every circuit",
                f"holds in {holds.sum()} of {len(holds)}" + (f"; not in {exceptions}" if exceptions else ""),
                len(holds) > 0 and holds.all(),
                _WHY_ORDER if len(holds) else "No circuit has all its points: results.csv gives their errors.",
            )


def _saturating(gates: np.ndarray, rate: float, floor: float) -> np.ndarray:
    return np.asarray((1 - floor) * -np.expm1(-rate * gates))


def _fitted_rate(table: pd.DataFrame, floor: float) -> float:
    gates, errors = table.remote_gates.to_numpy(), table.output_error.to_numpy()

    def misfit(log_rate: float) -> float:
        return float(((_saturating(gates, math.exp(log_rate), floor) - errors) ** 2).sum())

    start = min(np.linspace(-12, 2, 57), key=misfit)
    return math.exp(minimize_scalar(misfit, bounds=(start - 0.25, start + 0.25), method="bounded").x)


def _half_error(lab: Lab, table: pd.DataFrame, errors: str, scheme: str, fitted: float) -> Row:
    low, high = _HALF_ERROR_GATES[errors, scheme]
    lab.compare(
        f"Remote gates to 50% error. {_SCHEMES[scheme]}, {_TITLES[errors]} (to within {_ABOUT:.0%})",
        f"about {low}" if low == high else f"about {low} to {high}",
        f"{fitted:.1f}",
        low * (1 - _ABOUT) <= fitted <= high * (1 + _ABOUT),
        "Ours is a fit, and depends on the circuits: half-error.csv gives those on either side of 50%.",
    )
    spoilt = table.output_error >= 0.5
    return {
        "errors": errors,
        "scheme": scheme,
        "fitted": fitted,
        "most_gates_below_half": table.remote_gates[~spoilt].max(),
        "fewest_gates_above_half": table.remote_gates[spoilt].min(),
    }


def _against_qubits(lab: Lab, table: pd.DataFrame) -> None:
    sizes = table.groupby("circuit", sort=False).qubits.nunique()
    names = list(sizes.index[sizes > 1])[:_MOST_PANELS]
    if not names:
        lab.note(
            "No circuit comes in several sizes, such as qft_4.qasm and qft_5.qasm, so none is drawn against qubits."
        )
        return
    columns = min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    for errors in _RANGES:
        caption = f"Output error against qubits at {_TITLES[errors]} (figure {5.3 if errors == 'today' else 5.4})."
        with lab.figure(f"qubits-{errors}", caption, rows=rows, columns=columns) as panels:
            for panel in panels[len(names) :]:
                panel.set_visible(False)
            for panel, name in zip(panels, names, strict=False):
                part = table[(table.circuit == name) & (table.errors == errors)]
                for place, noise in enumerate(_RANGES[errors]):
                    for scheme, label in _SCHEMES.items():
                        line = (
                            part[(part.noise == noise) & (part.scheme == scheme)].groupby("qubits").output_error.mean()
                        )
                        style = look(place) if scheme == "cat" else look(place, ls="--", mfc="white")
                        panel.plot(100 * line, label=f"{_KINDS[noise]}, {label}", **style)
                panel.set(title=literal(name), xlabel="Qubits", ylabel=ERROR_AXIS, ylim=(0, None))
                panel.xaxis.set_major_locator(MaxNLocator(integer=True))
            legend_below(panels, 3)
    largest = table[table.circuit.isin(names) & (table.errors == "distilled") & (table.scheme == "cat")]
    largest = largest[largest.qubits == largest.groupby("circuit").qubits.transform("max")]
    wide = largest.pivot_table("output_error", "circuit", "noise").reindex(columns=list(_KINDS))
    overtakes = wide.memory > wide.pairs
    lab.compare(
        "With enough qubits, memory noise passes distilled pairs under Cat",
        "in many circuits",
        f"in {overtakes.sum()} of {len(overtakes)} at their largest size",
        overtakes.any(),
        "Memory noise grows with qubits times duration, and these circuits are too small for it to lead.",
    )
