"""Chapter 4: the schemes, the kinds of noise and the first-order estimates, for the input |+>|0>."""

import numpy as np
import pandas as pd

from agentqdc.studies.lab import Lab, grid
from agentqdc.studies.remote_gates import inputs
from agentqdc.studies.remote_gates.gate import (
    ERROR_AXIS,
    LOCAL,
    NOISE_ORDERS,
    NOISES,
    REMOTE,
    SCHEMES,
    noise_order_holds,
    noisy_cnot,
    spell_order,
    with_estimates,
)
from agentqdc.sweeps.style import legend_below, look, ranking


def run(lab: Lab) -> None:
    lab.note(
        "One CNOT between two QPUs with the timing of an ion trap, and one kind of noise at a time. Every value is "
        "exact. Figure and equation numbers are those of K. Campbell, Quantum Data Centres in the Presence of Noise."
    )
    levels = [1, 4, 10] if lab.quick else range(1, 11)
    table = lab.evaluate("schemes", noisy_cnot, grid(scheme=SCHEMES, noise=NOISES, level=levels))
    _schemes(lab, table)
    _kinds_of_noise(lab, table)
    _first_order(lab, with_estimates(table))
    inputs.run(lab)


def _schemes(lab: Lab, table: pd.DataFrame) -> None:
    caption = "Output error of a CNOT on |+>|0> by each scheme, under one kind of noise at a time (figure 4.3)."
    with lab.figure("schemes", caption, rows=2, columns=2) as panels:
        for panel, (name, noise) in zip(panels, NOISES.items(), strict=True):
            for place, (scheme, part) in enumerate(table[table.noise == name].groupby("scheme", sort=False)):
                # With pair noise alone, TP-safe lies on 2TP.
                style = look(place, scheme == "tp-safe")
                x, y = noise.shown_times * part.strength, 100 * part.output_error
                panel.plot(x, y, label=SCHEMES[scheme].label, **style)
            panel.set(title=noise.label, xlabel=noise.axis, ylabel=ERROR_AXIS)
        legend_below(panels, 5)
    for name, noise in NOISES.items():
        errors = table[table.noise == name].pivot_table("output_error", "level", "scheme")[REMOTE]
        published = "1TP < Cat < 2TP = TP-safe" if name in ("pairs", "distilled") else "1TP < Cat < 2TP < TP-safe"
        found = list(
            dict.fromkeys(ranking(row.rename(lambda name: SCHEMES[name].label)) for _, row in errors.iterrows())
        )
        lab.compare(
            f"Order of the schemes' errors. {noise.label}",
            published,
            "; ".join(found),
            found == [published],
        )
    teleported = table[(table.scheme == "1tp") & table.noise.isin(["pairs", "distilled"])]
    gap = (teleported.output_error - 2 * teleported.strength / 3).abs().max()
    lab.compare("1TP with pair noise (eq. 4.5)", "F = (1 + 2Fw)/3", f"differs by at most {gap:.0e}", gap < 1e-10)


def _kinds_of_noise(lab: Lab, table: pd.DataFrame) -> None:
    caption = "The three kinds of noise side by side, with pairs in the distilled range (figure 4.4)."
    with lab.figure("noise-kinds", caption, rows=2, columns=3, size=(9.6, 6.2)) as panels:
        panels[-1].set_visible(False)
        for panel, (name, scheme) in zip(panels, SCHEMES.items(), strict=False):
            for place, noise in enumerate(("distilled", "gates", "memory")):
                part = table[(table.scheme == name) & (table.noise == noise)]
                panel.plot(part.level / 10, 100 * part.output_error, label=NOISES[noise].label, **look(place))
            panel.set(title=scheme.label, xlabel="Pair or CNOT error (%)", ylabel=ERROR_AXIS)
            rates = panel.secondary_xaxis("top", functions=(lambda x: np.divide(x, 10), lambda x: np.multiply(x, 10)))
            rates.set_xlabel("Depolarizing rate (Hz)")
        legend_below(panels, 3)
    for name, order in NOISE_ORDERS.items():
        holds = noise_order_holds(table, order, by=["scheme", "level"])
        claim = f"Order of the kinds of noise, with pairs in {name} range"
        lab.compare(claim, spell_order(order), f"holds in {holds.sum()} of {len(holds)} cases", holds.all())
    worst = table[table.noise == "gates"].groupby("scheme").output_error.max()
    lab.compare_number("Largest error from gate noise", 4.2, 100 * worst.max(), 0.05, "%")
    above = ", ".join(SCHEMES[scheme].label for scheme in worst.index[worst > 0.02])
    lab.compare("Schemes that gate noise takes above 2% error", "TP-safe", above or "none", above == "TP-safe")


def _first_order(lab: Lab, table: pd.DataFrame) -> None:
    caption = (
        "By how much the first-order estimates exceed the simulated error: the linear one (eq. 4.8) solid, and the "
        "exponential one (eq. 4.9) dashed (figure 4.2)."
    )
    with lab.figure("first-order", caption, columns=3, sharey=True) as panels:
        for panel, name in zip(panels, ("pairs", "distilled", "gates"), strict=True):
            for place, (scheme, about) in enumerate(SCHEMES.items()):
                part = table[(table.noise == name) & (table.scheme == scheme)]
                style = look(place, scheme == "tp-safe", ls="-")
                panel.plot(100 * part.strength, part.linear, label=about.label, **style)
                panel.plot(100 * part.strength, part.exponential, ls="--", color=style["color"], marker="")
            panel.set(title=NOISES[name].label, xlabel=NOISES[name].axis)
        panels[0].set_ylabel("Excess of the estimate (%)")
        for line, label in (("-", "Linear estimate"), ("--", "Exponential estimate")):
            panels[-1].plot([], [], ls=line, color="0.3", marker="", label=label)
        legend_below(panels, 7)
    lab.table("first-order", "The estimates' excess over the simulated error, in percent.", table)
    least = table[["linear", "exponential"]].min().min()
    lab.compare("First-order estimates bound the error", "excess ≥ 0", f"least excess {least:.1f}%", least >= 0)
    cat = table[(table.scheme == "cat") & (table.noise != "gates")].linear.abs().max()
    lab.compare("The estimates are exact for Cat with pair noise", "excess 0", f"{cat:.4f}%", cat < 1e-4)
    teleported = table[table.scheme.isin(set(SCHEMES) - {LOCAL, "cat"})]
    for what, part, (low, high) in (
        ("pair", teleported[teleported.noise != "gates"], (20, 50)),
        ("gate", teleported[teleported.noise == "gates"], (40, 60)),
    ):
        least, most = part.exponential.min(), part.linear.max()
        lab.compare(
            f"Excess for 1TP, 2TP and TP-safe with {what} noise (each end to within 5 points)",
            f"about {low}% to {high}%",
            f"{least:.0f}% to {most:.0f}%",
            abs(least - low) <= 5 and abs(most - high) <= 5,
        )
    twice = table[table.scheme.isin(["2tp", "tp-safe"])]
    better = twice.exponential.abs() < twice.linear.abs()
    claim = "The exponential estimate beats the linear one for 2TP and TP-safe"
    lab.compare(claim, "always", f"in {better.sum()} of {len(better)} cases", better.all())
