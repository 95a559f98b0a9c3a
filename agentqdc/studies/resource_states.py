"""GHZ and cluster states: section 7.1.1 of K. Campbell, Quantum Data Centres in the Presence of Noise, and beyond."""

import functools
import math
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from qiskit import QuantumCircuit

from agentqdc.circuits.run import run as run_circuit
from agentqdc.hardware.network import Network
from agentqdc.protocols import ghz, graph_state
from agentqdc.simulation.model import Simulation
from agentqdc.studies.lab import Lab, grid
from agentqdc.sweeps.point import Row
from agentqdc.sweeps.style import legend_below, look, ranking

_STATES = {"ghz": "GHZ", "line": "Linear cluster", "square": "Square cluster"}
_NO_HADAMARD = "ghz-cnots"
"""The GHZ circuit's CNOTs on |0...0>, to which phase errors do no harm."""
_PAIRS = (0.94, 0.999)
_QUBITS = 9
_PUBLISHED_FITS = {
    "ghz": (9.73e-4, -4.74e-2, 0.993),
    "line": (2.10e-3, -7.12e-2, 0.991),
    "square": (1.85e-3, -6.97e-2, 0.988),
}
_PUBLISHED_LOSSES = {
    ("square", 0.94): (25.6, 58.1),
    ("square", 0.999): (5.30, 14.5),
    ("ghz", 0.94): (4.70, 31.9),
    ("ghz", 0.999): (0.813, 6.33),
}
"""In percent, on two QPUs and on nine."""
_FIT = "{:.2e}, {:.4f}, {:.3f}"
_TOLERANCE = 0.05
"""Relative. The thesis's values are single sampled runs, under another scheduler."""
_WHY_GHZ = (
    "Every error of a Werner pair spoils a GHZ state, so a remote gate costs at least 6% at pair fidelity 0.94. "
    "The published values match the same CNOTs without the first Hadamard, which phase errors cannot harm."
)
_WHY_TIME = "Memory noise leads here, so the loss depends on the order of the gates, which the thesis does not give."


def _graph(state: str, qubits: int) -> nx.Graph:
    side = math.isqrt(qubits)
    return (
        nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)) if state == "square" else nx.path_graph(qubits)
    )


def _circuit(state: str, qubits: int) -> QuantumCircuit:
    circuit = QuantumCircuit(qubits)
    is_cluster = state in ("line", "square")
    if state != _NO_HADAMARD:
        circuit.h(range(qubits) if is_cluster else 0)
    for edge in sorted(_graph(state, qubits).edges):
        (circuit.cz if is_cluster else circuit.cx)(*edge)
    return circuit


def _stabilizers(state: str, qubits: int) -> list[str]:
    if state == "ghz":
        return ["X" * qubits, *("I" * k + "ZZ" + "I" * (qubits - k - 2) for k in range(qubits - 1))]
    graph = _graph(state, qubits)
    return ["".join("X" if k == node else "Z" if k in graph[node] else "I" for k in range(qubits)) for node in graph]


def by_circuit(state: str, qubits: int, qpus: int, pair_fidelity: float, seed: int, samples: int | None = None) -> Row:
    """The thesis's way: one gate after another, the remote ones by cat states. Exact, unless given ``samples``."""
    circuit = _circuit(state, qubits)
    # The fidelity is taken before final measurements, and this one keeps the list of outcomes short.
    circuit = QuantumCircuit(qubits, 1).compose(circuit)
    circuit.measure(0, 0)
    options: dict[str, Any] = {"engine": "stabilizer", "samples": samples} if samples else {"engine": "density"}
    result = run_circuit(circuit, qpus=qpus, overrides={"link.fidelity": pair_fidelity}, seed=seed, **options)
    return {key: getattr(result, key) for key in ("fidelity", "fidelity_stderr", "duration", "remote_gates", "ebits")}


def by_protocol(state: str, qpus: int, pair_fidelity: float, samples: int, seed: int) -> Row:
    """A qubit on each QPU, with all links at work at once."""
    network = Network.from_graph(_graph(state, qpus), "ion-trap", {"link.fidelity": pair_fidelity})
    protocol = functools.partial(ghz, method="constant-depth") if state == "ghz" else graph_state
    simulation = Simulation(network, dict.fromkeys(network.qpus, protocol), seed=seed, engine="stabilizer", trace=False)
    result = simulation.run()
    qubits = [result.returns[name] for name in network.qpus]
    found = result.estimate_fidelity(qubits, _stabilizers(state, qpus), samples=samples)
    return {
        "fidelity": found.value,
        "fidelity_stderr": found.stderr,
        "duration": result.duration,
        "ebits": result.ebits,
    }


def run(lab: Lab) -> None:
    lab.note(
        "Resource states on the hardware ion-trap. The nine-qubit values are exact, and the larger ones are sampled by "
        "the stabilizer engine. Figure and table numbers are those of K. Campbell, Quantum Data Centres in the "
        "Presence of Noise."
    )
    qpus = [1, 2, 9] if lab.quick else range(1, _QUBITS + 1)
    points = grid(pair_fidelity=_PAIRS, state=[*_STATES, _NO_HADAMARD], qubits=[_QUBITS], qpus=qpus)
    table = lab.evaluate("nine qubits", by_circuit, points)
    _draw_nine(lab, table)
    _compare_fits(lab, table)
    _compare_losses(lab, table)
    _scale_up(lab)


def _fit(part: pd.DataFrame) -> np.ndarray:
    return np.polyfit(part.remote_gates, part.fidelity, 2)


def _draw_nine(lab: Lab, table: pd.DataFrame) -> None:
    caption = (
        "Fidelity of nine-qubit states against QPUs, and against remote gates with quadratic fits: ours solid, the "
        "published ones dashed (figures 7.2 and 7.3, table 7.1)."
    )
    with lab.figure("nine-qubits", caption, rows=2, columns=2, sharey="row") as panels:
        for pair, left, right in zip(_PAIRS, panels[::2], panels[1::2], strict=True):
            for place, (state, label) in enumerate(_STATES.items()):
                part = table[(table.state == state) & (table.pair_fidelity == pair)]
                style = look(place, state == "line", ls="-")
                left.plot(part.qpus, part.fidelity, label=label, **style)
                right.plot(part.remote_gates, part.fidelity, **look(place, state == "line", ls=""))
                gates, line = np.linspace(0, part.remote_gates.max(), 50), look(place, marker="")
                right.plot(gates, np.polyval(_fit(part), gates), **line)
                if pair == _PAIRS[0]:
                    right.plot(gates, np.polyval(_PUBLISHED_FITS[state], gates), ls="--", **line)
            left.set(title=f"Pair fidelity {pair}", xlabel="QPUs", ylabel="Fidelity")
            right.set(title=f"Pair fidelity {pair}", xlabel="Remote gates")
            left.xaxis.set_major_locator(MaxNLocator(integer=True))
        bare = table[(table.state == _NO_HADAMARD) & (table.pair_fidelity == _PAIRS[0])]
        panels[1].plot(bare.remote_gates, bare.fidelity, **look(0, True, ls="", label="GHZ circuit without Hadamard"))
        panels[-1].plot([], [], color="0.3", ls="--", marker="", label="Published fit")
        legend_below(panels, 5)


def _compare_fits(lab: Lab, table: pd.DataFrame) -> None:
    fits = []
    bare = _fit(table[(table.state == _NO_HADAMARD) & (table.pair_fidelity == _PAIRS[0])])
    for (pair, state), part in table.groupby(["pair_fidelity", "state"], sort=False):
        fit = _fit(part)
        published = _PUBLISHED_FITS.get(state) if pair == _PAIRS[0] else None
        residual = np.abs(np.polyval(fit, part.remote_gates) - part.fidelity).max()
        fits.append((pair, state, *fit, residual, *(published or [None] * 3)))
        if published:
            lab.compare(
                f"Fit ax² + bx + c after x remote gates. {_STATES[state]} (b to within {_TOLERANCE:.0%})",
                _FIT.format(*published),
                _FIT.format(*fit) + (f" (without the Hadamard, {_FIT.format(*bare)})" if state == "ghz" else ""),
                abs(fit[1] / published[1] - 1) <= _TOLERANCE,
                _WHY_GHZ if state == "ghz" else _WHY_TIME,
            )
    columns = ["pair_fidelity", "state", "a", "b", "c", "largest_residual", "published_a", "published_b", "published_c"]
    caption = (
        f"Quadratic fits to fidelity against remote gates. {_NO_HADAMARD} is the GHZ circuit without its Hadamard."
    )
    lab.table("fits", caption, pd.DataFrame(fits, columns=columns))


def _compare_losses(lab: Lab, table: pd.DataFrame) -> None:
    fidelity = table.pivot_table("fidelity", ["state", "pair_fidelity"], "qpus")
    loss = 100 * (1 - fidelity.div(fidelity[1], axis=0))
    for (state, pair), values in _PUBLISHED_LOSSES.items():
        for qpus, published in zip((2, 9), values, strict=True):
            ours = loss.loc[(state, pair), qpus]
            without = f" (without the Hadamard, {loss.loc[(_NO_HADAMARD, pair), qpus]:.3g}%)" if state == "ghz" else ""
            lab.compare(
                f"Loss against one QPU. {_STATES[state]}, {qpus} QPUs, Fw = {pair} (to within {_TOLERANCE:.0%} of it)",
                f"{published:.3g}%",
                f"{ours:.3g}%{without}",
                abs(ours / published - 1) <= _TOLERANCE,
                _WHY_GHZ if state == "ghz" else _WHY_TIME,
            )
    widest = fidelity[9].xs(_PAIRS[0], level="pair_fidelity")[list(_STATES)]
    order, found = "Square cluster < Linear cluster < GHZ", ranking(widest.rename(_STATES))
    lab.compare("Order of fidelities on nine QPUs", order, found, found == order)
    lead, without = (
        100 * (fidelity.loc[(state, _PAIRS[0]), 9] / widest["line"] - 1) for state in ("ghz", _NO_HADAMARD)
    )
    claim = f"Lead of GHZ over the linear cluster (to within {_TOLERANCE:.0%} of it)"
    ours = f"{lead:.1f}% (without the Hadamard, {without:.1f}%)"
    lab.compare(claim, "21.7%", ours, abs(lead / 21.7 - 1) <= _TOLERANCE, _WHY_GHZ)


def _scale_up(lab: Lab) -> None:
    sizes, samples = ([4, 25], 2_000) if lab.quick else ([side**2 for side in range(2, 11)], 200_000)
    cases = grid(pair_fidelity=_PAIRS, state=_STATES, qpus=sizes, samples=[samples])
    ways = {
        "gate by gate": lab.evaluate("circuits", by_circuit, [case | {"qubits": case["qpus"]} for case in cases]),
        "all links at once": lab.evaluate("protocols", by_protocol, cases),
    }
    caption = (
        f"States with one qubit on each of up to {sizes[-1]} QPUs, made gate by gate as in the thesis, or by protocols "
        f"that use all links at once. Bars are standard errors; a point with under 10 of its {samples:,} samples "
        "free of error is left out."
    )
    with lab.figure("many-qpus", caption, columns=3, size=(10.8, 3.7)) as panels:
        for place, (state, label) in enumerate(_STATES.items()):
            for way, table in ways.items():
                style = look(place, ls="--", mfc="white") if way == "gate by gate" else look(place)
                style |= {"ms": 5.5, "zorder": 1.9} if state == "line" else {}
                for panel, pair in zip(panels, _PAIRS, strict=False):
                    part = table[(table.state == state) & (table.pair_fidelity == pair)]
                    seen = part[part.fidelity * samples >= 10]
                    panel.errorbar(seen.qpus, seen.fidelity, seen.fidelity_stderr, **style)
                    panel.set(title=f"Pair fidelity {pair}", xlabel="QPUs", ylabel="Fidelity", yscale="log")
                panels[2].plot(part.qpus, part.duration, label=f"{label}, {way}", **style)
        panels[2].set(title="Time to make the state", xlabel="QPUs", ylabel="Duration (s)", yscale="log")
        for panel in panels:
            panel.set_xlim(0, 1.04 * sizes[-1])
        legend_below(panels, 3)
    columns = ["way", "pair_fidelity", "state", "qpus", "fidelity", "fidelity_stderr", "duration", "ebits"]
    both = pd.concat([table.assign(way=way) for way, table in ways.items()])[columns]
    lab.table("many-qpus", "The largest states; durations are in seconds.", both[both.qpus == sizes[-1]])
