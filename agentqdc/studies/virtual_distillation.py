"""Virtual distillation of a Heisenberg ring on networked ion traps (Araki, Goodwin and Koczor, arXiv:2503.19245).

The paper's parameters were not available, so this study tests its findings and does not reproduce its figures.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from agentqdc.compiler.heisenberg import EXCITED, heisenberg_circuit
from agentqdc.hardware.loading import load_hardware
from agentqdc.hardware.spec import Hardware
from agentqdc.mitigation.baselines import Spectrum
from agentqdc.mitigation.cost import count_cost
from agentqdc.mitigation.mitigate import copy_circuit, distillation_of
from agentqdc.mitigation.runs import Runs
from agentqdc.protocols.virtual_distillation import HARDWARE, SCHEMES, VirtualDistillation
from agentqdc.studies.lab import Lab, grid

SCALES = (0.5, 1.0, 2.0)
_IDEAL_COPIES = 15
_ROUNDING = 1e-13
_NOMINAL = {"scale": 1.0, "gate_scale": 1.0, "pair_scale": 1.0, "idling": True}
_MOST_BRICKS = {4: 7, 5: 5, 6: 3}
"""By qubits: the copies up to which exact brickwork takes under 1 GB."""


def scaled_hardware(scale: float, gate_scale: float = 1, pair_scale: float = 1, idling: bool = True) -> Hardware:
    """``scale`` multiplies the errors of all gates and pairs; the others those of rzz alone, and of pairs alone."""
    nominal = load_hardware(HARDWARE)
    return nominal.with_overrides(
        {
            "qpu.error_1q": nominal.qpu.error_1q * scale,
            "qpu.error_2q": nominal.qpu.error_2q * scale * gate_scale,
            "link.fidelity": 1 - (1 - nominal.link.fidelity) * scale * pair_scale,
            "qpu.t2": nominal.qpu.t2 if idling else None,
        }
    )


def _benchmark(qubits: int, hardware: Hardware, **options: Any) -> tuple[VirtualDistillation, str]:
    """The agents, and the observable: Z on the qubit that starts excited."""
    circuit = copy_circuit(heisenberg_circuit(qubits), hardware)
    return distillation_of(circuit, **options), "I" * (qubits - EXCITED - 1) + "Z" + "I" * EXCITED


def measured(qubits: int, copies: int, scheme: str, **noise: Any) -> dict[str, float]:
    """The exact estimate of the noisy data centre."""
    hardware, runs = scaled_hardware(**noise), Runs(seed=0, engine="density")
    distillation, paulis = _benchmark(qubits, hardware, copies=copies, scheme=scheme)
    network = distillation.network(hardware)
    denominator = runs.mean(distillation, network, "I" * qubits).value if copies > 1 else 1.0
    estimate = runs.mean(distillation, network, paulis).value / denominator
    return {"estimate": estimate, "denominator": denominator, "duration": runs.duration}


def perfect(qubits: int, **noise: Any) -> list[dict[str, Any]]:
    """Noiseless distillation of the noisy copy, and the value in its dominant eigenvector."""
    hardware = scaled_hardware(**noise)
    single, paulis = _benchmark(qubits, hardware, copies=1)
    spectrum = Spectrum.of_copy(single, single.network(hardware), {paulis: 1})
    assert spectrum is not None
    return [
        {"copies": copies, "estimate": spectrum.distilled(copies), "dominant": spectrum.dominant}
        for copies in range(1, _IDEAL_COPIES + 1)
    ]


def counted(qubits: int, copies: int, scheme: str) -> dict[str, Any]:
    """What one shot uses."""
    distillation, _ = _benchmark(qubits, load_hardware(HARDWARE), copies=copies, scheme=scheme)
    cost = count_cost(distillation, distillation.network())
    return cost._asdict() | {"links": len(cost.links)}


def _series(copies: range, schemes: tuple[str, ...] = SCHEMES, qubits: int = 4, **noise: Any) -> list[dict[str, Any]]:
    """The schemes differ only from three copies on, so fewer are run once, as cr."""
    return [
        {"qubits": qubits, "copies": n, "scheme": scheme, **_NOMINAL, **noise}
        for scheme in schemes
        for n in copies
        if (n > 2 or scheme == "cr") and (scheme != "bw" or n <= _MOST_BRICKS[qubits])
    ]


def _points(quick: bool) -> list[dict[str, Any]]:
    if quick:
        doubled = [_series(range(3, 4), ("cr",), **{kind: 2.0}) for kind in ("gate_scale", "pair_scale")]  # type: ignore[arg-type]
        return [*_series(range(1, 4)), *doubled[0], *doubled[1]]
    series = [_series(range(1, 6), qubits=qubits, scale=scale) for qubits in (4, 5, 6) for scale in SCALES]
    series += [_series(range(2, 6), gate_scale=scale) for scale in (0.5, 2.0)]
    series += [_series(range(2, 6), pair_scale=scale) for scale in (0.5, 2.0)]
    series += [_series(range(6, 8)), _series(range(4, 6), scale=0.25)]
    series += [_series(range(5, 6), ("cr", "qecr"), idling=False)]
    return [point for points in series for point in points]


def run(lab: Lab) -> None:
    points, state = _points(lab.quick), ["qubits", *_NOMINAL]
    states = {tuple(point[key] for key in state): {key: point[key] for key in state} for point in points}
    ideal = lab.evaluate("ideal", perfect, list(states.values()))
    noisy = lab.evaluate("noisy", measured, points).merge(ideal[[*state, "dominant"]].drop_duplicates(state), on=state)
    for table in (ideal, noisy):
        table["error"] = (table.estimate - table.dominant).abs()
    lab.note(
        "The state is a Trotter circuit of a Heisenberg ring with about one two-qubit error in it, and the observable "
        "is Z on the excited site. An error is the distance from the value in the noisy state's dominant eigenvector. "
        "All values are exact, with no shot noise. The noise, times, fields and observable are chosen: the paper's "
        "own were not available, so its findings are compared, not its plotted values."
    )
    _draw(lab, noisy, ideal)
    lab.table("errors", "Every estimate of the noisy data centre.", noisy)
    shown = range(2, 4 if lab.quick else 8)
    costs = lab.evaluate("resources", counted, grid(qubits=[4], scheme=list(SCHEMES), copies=list(shown)))
    lab.table("resources", "What one shot uses, counted from the traces.", costs)
    _compare(lab, noisy, ideal)


def _rows(table: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
    """Four qubits at nominal noise, except as ``wanted``."""
    for column, value in {"qubits": 4, **_NOMINAL, **wanted}.items():
        table = table[table[column] == value]
    return table


def _errors(noisy: pd.DataFrame, scheme: str, **wanted: Any) -> dict[int, float]:
    rows = _rows(noisy, **wanted)
    rows = rows[(rows.scheme == scheme) | (rows.copies <= 2)].sort_values("copies")
    return dict(zip(rows.copies, rows.error, strict=True))


def _ideal_errors(ideal: pd.DataFrame, **wanted: Any) -> dict[int, float]:
    rows = _rows(ideal, **wanted)
    return {n: error for n, error in zip(rows.copies, rows.error, strict=True) if error > _ROUNDING}


def _draw(lab: Lab, noisy: pd.DataFrame, ideal: pd.DataFrame) -> None:
    sizes, scales = sorted(set(noisy.qubits)), (1.0,) if lab.quick else SCALES

    def curves(axes: Any, **wanted: Any) -> None:
        most = _rows(noisy, **wanted).copies.max()
        for scheme in SCHEMES:
            errors = _errors(noisy, scheme, **wanted)
            axes.semilogy(list(errors), list(errors.values()), label=scheme)
        errors = {n: error for n, error in _ideal_errors(ideal, **wanted).items() if n <= most}
        axes.semilogy(list(errors), list(errors.values()), "k:", marker="", label="ideal")
        axes.set(xlabel="Copies", ylabel="Absolute error", xticks=range(1, most + 1))

    caption = "Error against copies. Rows: qubits in a copy. Columns: the scale of gate and pair errors."
    with lab.figure("error-against-copies", caption, rows=len(sizes), columns=len(scales)) as panels:
        for axes, setting in zip(panels, grid(qubits=sizes, scale=list(scales)), strict=True):
            curves(axes, **setting)
            axes.set_title(f"{setting['qubits']} qubits, noise x {setting['scale']:g}")
        panels[0].legend()

    caption = "Four qubits, with only the two-qubit gate error scaled (in the copies too), and only the pair error."
    with lab.figure("sensitivity", caption, columns=2, sharey=True) as panels:
        for axes, (kind, name) in zip(panels, (("gate_scale", "gate"), ("pair_scale", "pair")), strict=True):
            for colour, scheme in enumerate(SCHEMES):
                for scale, line in zip(SCALES, (":", "-", "--"), strict=True):
                    errors = {n: error for n, error in _errors(noisy, scheme, **{kind: scale}).items() if 1 < n < 6}
                    if errors:
                        style = {"color": f"C{colour}", "linestyle": line, "marker": "osd"[colour]}
                        axes.semilogy(list(errors), list(errors.values()), label=f"{scheme} x {scale:g}", **style)
            axes.set(xlabel="Copies", ylabel="Absolute error", title=f"The {name} error")
            axes.locator_params(axis="x", integer=True)
        panels[1].legend(ncols=3, fontsize="x-small")

    caption = "Noiseless distillation of the noisy copies, down to the rounding error."
    with lab.figure("ideal-distillation", caption, columns=len(sizes), sharey=True) as panels:
        for axes, qubits in zip(panels, sizes, strict=True):
            for scale in scales:
                errors = _ideal_errors(ideal, qubits=qubits, scale=scale)
                axes.semilogy(list(errors), list(errors.values()), label=f"noise x {scale:g}")
            axes.set(xlabel="Copies", ylabel="Absolute error", title=f"{qubits} qubits", xticks=range(1, 16, 2))
        panels[0].legend()


def _compare(lab: Lab, noisy: pd.DataFrame, ideal: pd.DataFrame) -> None:
    settings = list(grid(qubits=sorted(set(noisy.qubits)), scale=[1.0] if lab.quick else list(SCALES)))
    shares = [
        error / _errors(noisy, "cr", **setting)[1]
        for setting in settings
        for error in _rows(noisy, **setting).query("copies > 1").error
    ]
    lab.compare(
        "Distillation helps even very noisy states",
        published="every scheme beats one copy",
        ours=f"in {sum(share < 1 for share in shares)} of {len(shares)} cases; at worst {max(shares):.2f} of its error",
        agrees=max(shares) < 1,
    )
    perfectly = _ideal_errors(ideal)
    factors = np.array([perfectly[copies] / perfectly[copies + 1] for copies in range(2, 10)])
    lab.compare(
        "The error of ideal distillation falls exponentially",
        published="by a steady factor a copy",
        ours=f"by {factors.min():.1f} to {factors.max():.1f} a copy, from 2 to 10 copies",
        agrees=bool(factors.min() > 2 and factors.max() < 1.5 * factors.min()),
    )
    cr, qecr, bw = (_errors(noisy, scheme) for scheme in ("cr", "qecr", "bw"))
    gates, pairs = (_errors(noisy, "cr", **{kind: 2.0})[3] for kind in ("gate_scale", "pair_scale"))
    lab.compare(
        "Local gates limit distillation, and pairs do not",
        published="the pair error has little effect",
        ours=f"cr, 3 copies: {cr[3]:.3g}; {pairs:.3g} with the pair error doubled, {gates:.3g} with the gate error",
        agrees=abs(pairs - cr[3]) < 0.1 * abs(gates - cr[3]),
    )
    if lab.quick:
        lab.note("A quick run stops at three copies, which is too few to show the plateau or to rank the schemes.")
        return
    gap = _errors(noisy, "qecr", idling=False)[5] - _errors(noisy, "cr", idling=False)[5]
    lab.compare(
        "Noisy distillation reaches a plateau, higher for qecr because its qubits idle",
        published="qecr above cr",
        ours=f"from 5 to 7 copies, qecr {qecr[5]:.3g} to {qecr[7]:.3g}, cr {cr[5]:.3g} to {cr[7]:.3g}, ideal "
        f"{perfectly[5]:.2g} to {perfectly[7]:.2g}; the gap at 5 is {qecr[5] - cr[5]:.2g}, or {gap:.2g} with no idling",
        agrees=qecr[7] > cr[7] > cr[5] / 2 and qecr[7] > qecr[5] / 2 and abs(gap) < 0.1 * (qecr[5] - cr[5]),
    )
    for copies, scale in ((5, 1.0), (7, 1.0), (4, 1.0), (5, 0.25)):
        cr, qecr, bw = (_errors(noisy, scheme, scale=scale) for scheme in ("cr", "qecr", "bw"))
        lab.compare(
            f"Brickwork does best ({copies} copies, noise x {scale:g})",
            published="bw below cr and qecr",
            ours=f"bw {bw[copies]:.3g}, cr {cr[copies]:.3g}, qecr {qecr[copies]:.3g}",
            agrees=bw[copies] < min(cr[copies], qecr[copies]),
            why="An error is a sum of small biases of either sign, so which scheme leads depends on the chosen values.",
        )
