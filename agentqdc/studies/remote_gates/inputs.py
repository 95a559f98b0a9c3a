"""Appendix B: how the error of a remote CNOT depends on its input."""

import math
from typing import Any

import numpy as np
import pandas as pd

from agentqdc.studies.lab import Lab, grid
from agentqdc.studies.remote_gates.gate import (
    BELL_STATES,
    ERROR_AXIS,
    NOISE_ORDERS,
    NOISES,
    REMOTE,
    SCHEMES,
    cnot_over_wrong_pair,
    noise_order_holds,
    noisy_cnot,
    spell_order,
    with_estimates,
)
from agentqdc.sweeps.style import legend_below, look

_TODAYS_PAIRS: dict[str, Any] = {"noise": ["pairs"], "level": [6]}
_SPARED = (
    "Under Cat, a wrong pair hardly harms a control near |1> with a target near |+>. For those inputs memory noise, "
    "which depends on the order of operations, passes pair noise."
)
_IN_TURN = "Here a QPU makes the two 6 ms measurements of 1TP in turn. With qpu.parallel they overlap, and 1TP gains."
_BELL_LABELS = {"Phi-": r"$\Phi^-$", "Psi+": r"$\Psi^+$", "Psi-": r"$\Psi^-$"}
_AXES = {
    "alpha": r"Control's amplitude $\alpha$",
    "gamma": r"Target's amplitude $\gamma$",
    "phi": r"Control's phase $\phi$ (rad)",
    "theta": r"Target's phase $\theta$ (rad)",
}


def run(lab: Lab) -> None:
    _control(lab)
    _wrong_pairs(lab)
    _many_inputs(lab)


def _control(lab: Lab) -> None:
    shares = np.linspace(0, 1, 5 if lab.quick else 21)
    weight = lab.evaluate("control weight", noisy_cnot, grid(scheme=REMOTE[:3], **_TODAYS_PAIRS, alpha=shares**0.5))
    phase = lab.evaluate("control phase", noisy_cnot, grid(scheme=REMOTE[:3], **_TODAYS_PAIRS, phi=2 * np.pi * shares))
    caption = "Output error against the control's state, with target |0> and pairs of fidelity 0.94 (figures B.1, B.2)."
    with lab.figure("control-state", caption, columns=2, sharey=True) as (left, right):
        for place, scheme in enumerate(REMOTE[:3], start=1):
            label = "2TP and TP-safe" if scheme == "2tp" else SCHEMES[scheme].label
            left.plot(shares, 100 * weight[weight.scheme == scheme].output_error, label=label, **look(place))
            right.plot(2 * np.pi * shares, 100 * phase[phase.scheme == scheme].output_error, **look(place))
        left.set(xlabel=r"Control's weight $|\alpha|^2$ of $|0\rangle$", ylabel=ERROR_AXIS, title=r"$\phi=0$")
        right.set(xlabel=_AXES["phi"], title=r"$|\alpha|^2=1/2$")
        legend_below([left], 3)
    cat = weight[weight.scheme == "cat"]
    gap = (cat.output_error - cat.strength * (1 - (2 * cat.alpha**2 - 1) ** 2 / 3)).abs().max()
    published = "F = Fw + (1 - Fw)(2w - 1)²/3, for the weight w of 0"
    lab.compare("Cat with pair noise (eq. 4.7)", published, f"differs by at most {gap:.0e}", gap < 1e-10)
    worst = weight.loc[weight[weight.scheme != "1tp"].groupby("scheme").output_error.idxmax()].alpha ** 2
    ours = " and ".join(f"{share:.2f}" for share in worst)
    lab.compare("Worst weight of the control, for 2TP and Cat", "0.5", ours, np.allclose(worst, 0.5))
    spread = phase.groupby("scheme").output_error.agg(np.ptp).max()
    lab.compare("The control's phase changes nothing", "no change", f"at most {spread:.0e}", spread < 1e-10)


def _wrong_pairs(lab: Lab) -> None:
    shares = np.linspace(0, 1, 2 if lab.quick else 13)
    cases = {"scheme": ["1tp", "cat"], "pair": BELL_STATES[1:]}
    fixed = {"alpha": [3**-0.5], "gamma": [3**-0.5]}
    turns = (shares * (0.25 if lab.quick else 1)) * 2 * np.pi
    amplitudes = lab.evaluate("wrong pair, amplitudes", cnot_over_wrong_pair, grid(**cases, alpha=shares, gamma=shares))
    phases = lab.evaluate("wrong pair, phases", cnot_over_wrong_pair, grid(**cases, **fixed, phi=turns, theta=turns))
    caption = "Output error when the link delivers the wrong Bell state, "
    _draw_maps(lab, "wrong-pair-amplitudes", caption + "for real inputs (figure B.3).", amplitudes, "alpha", "gamma")
    _draw_maps(lab, "wrong-pair-phases", caption + "with both amplitudes 1/√3 (figure B.4).", phases, "phi", "theta")
    both = pd.concat([amplitudes, phases]).fillna(0)
    errors = both.pivot_table("output_error", ["pair", "alpha", "gamma", "phi", "theta"], "scheme")
    gaps = (errors["cat"] - errors["1tp"]).abs().groupby("pair").max()
    differing = ", ".join(gaps.index[gaps > 1e-10])
    lab.compare("Wrong pairs on which Cat and 1TP differ", "Psi+, Psi-", differing, differing == "Psi+, Psi-")


def _draw_maps(lab: Lab, name: str, caption: str, table: pd.DataFrame, x: str, y: str) -> None:
    with lab.figure(name, caption, rows=2, columns=3, sharex=True, sharey=True, size=(8.6, 5.4)) as panels:
        for panel, ((scheme, pair), part) in zip(panels, table.groupby(["scheme", "pair"], sort=False), strict=True):
            errors = 100 * part.pivot_table("output_error", y, x)
            mesh = panel.pcolormesh(errors.columns, errors.index, errors, vmin=0, vmax=100, shading="nearest")
            panel.set(title=f"{SCHEMES[scheme].label}, {_BELL_LABELS[pair]}", xlabel=_AXES[x], ylabel=_AXES[y])
            panel.grid(False)
            panel.locator_params(nbins=6)
            panel.label_outer()
        panels[0].figure.colorbar(mesh, ax=panels, label=ERROR_AXIS)


def _many_inputs(lab: Lab) -> None:
    states: dict[str, Any] = {
        "alpha": [0.2, 0.5**0.5],
        "gamma": np.arange(6) / 5,
        "theta": np.arange(6) * 2 * math.pi / 5,
    }
    if lab.quick:
        states |= {"gamma": [0.6], "theta": [0.0]}
    levels = [1, 10] if lab.quick else [1, 4, 7, 10]
    table = lab.evaluate("many inputs", noisy_cnot, grid(scheme=REMOTE, noise=NOISES, level=levels, **states))
    inputs = math.prod(map(len, states.values()))
    caption = (
        f"Mean output error over {inputs} product inputs; the bars reach the least and the most. Strength 1 is a pair "
        "error of 1% (0.1% if distilled), a CNOT error of 0.1%, or a depolarizing rate of 0.01 Hz (figures B.6, B.7)."
    )
    with lab.figure("many-inputs", caption, rows=2, columns=2, sharex=True, sharey=True) as panels:
        for panel, scheme in zip(panels, REMOTE, strict=True):
            for place, (noise, part) in enumerate(table[table.scheme == scheme].groupby("noise", sort=False)):
                errors = (100 * part.output_error).groupby(part.level)
                bars = np.abs([errors.mean() - errors.min(), errors.max() - errors.mean()])
                panel.errorbar(
                    np.add(levels, 0.12 * place - 0.18),
                    errors.mean(),
                    bars,
                    label=NOISES[noise].label,
                    **look((place + 3) % 4),
                )
            strength = "Noise strength (times the weakest)"
            panel.set(title=SCHEMES[scheme].label, xlabel=strength, ylabel=ERROR_AXIS, yscale="log")
            panel.label_outer()
        legend_below(panels, 4)
    for name, order in NOISE_ORDERS.items():
        holds = noise_order_holds(table, order, by=["scheme", "level", *states])
        claim = f"Order of the kinds of noise for {inputs} inputs, with pairs in {name} range"
        lab.compare(
            claim, spell_order(order), f"holds in {holds.sum():,} of {len(holds):,} cases", holds.all(), _SPARED
        )
    excess = with_estimates(table).exponential
    claim = f"First-order estimates bound the error for {inputs} inputs"
    lab.compare(claim, "excess ≥ 0", f"{excess.min():.0f}% to {excess.max():.0f}%", excess.min() >= 0)
    errors = table.pivot_table("output_error", ["noise", "level", *states], "scheme")
    cat_wins = errors["cat"] < errors["1tp"] - 1e-12
    special = errors.loc[("pairs", 10, 0.2, 0.6, 0.0)]
    lab.compare(
        "Cat beats 1TP for the amplitudes 0.2 and 0.6, at 10% pair error (figure B.8)",
        "Cat < 1TP",
        f"Cat {special['cat']:.2%}, 1TP {special['1tp']:.2%}",
        special["cat"] < special["1tp"],
    )
    wins = cat_wins.loc["memory"]
    ours = f"in {wins.sum()} of {len(wins)} cases"
    lab.compare("Cat beats 1TP under memory noise", "for no input tried", ours, not wins.any(), _IN_TURN)
