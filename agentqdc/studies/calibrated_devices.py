"""The experiments of G. Chaudhary, A Simulator for Distributed Quantum Computing (2020), on IBM's Melbourne."""

import math

import networkx as nx
import numpy as np
import pandas as pd
from qiskit import QuantumCircuit
from qiskit.circuit.library import U1Gate, U2Gate, U3Gate

from agentqdc.circuits.run import run as run_circuit
from agentqdc.demos import distributed_cnot
from agentqdc.hardware.loading import load_hardware
from agentqdc.simulation.repeats import repeat
from agentqdc.simulation.result import Result
from agentqdc.studies.lab import Lab, grid
from agentqdc.sweeps.point import Row
from agentqdc.sweeps.style import COLOURS, legend_below, look

_X, _H, _Z = U3Gate(math.pi, 0, math.pi), U2Gate(0, math.pi), U1Gate(math.pi)
_CIRCUITS = {"cnot": "CNOT", "cnot-chain": "Chain of CNOTs", "teleport": "Teleportation"}
_PUBLISHED = {"cnot": (0.788, 0.779), "cnot-chain": (0.731, 0.732), "teleport": (0.82, 0.823)}
"""By Qiskit and by NetSquid, from 1,000 shots each."""
_MODELS = {
    "aer": ("Ours, by Aer's rules", {"qpu.idle_noise": False}),
    "idle": ("Ours, idle qubits relax too", {}),
    "symmetric": ("Ours, symmetric readout", {"qpu.idle_noise": False, "qpu.symmetric_readout": True}),
}
_FIRST_QUBITS = [0, 1, 2, 3, 4]
_PUBLISHED_TRANSDUCTION = distributed_cnot.TRANSDUCTION
_DAY = 86_400


def _circuit(name: str) -> QuantumCircuit:
    """A circuit that has succeeded if its last measured bits read 1: one bit after teleportation, and otherwise two."""
    circuit = QuantumCircuit(*{"cnot": (2, 2), "cnot-chain": (5, 2), "teleport": (3, 3)}[name])
    circuit.append(_X, [0])
    if name != "teleport":
        last = circuit.num_qubits - 1
        circuit.cx(range(last), range(1, last + 1))
        circuit.measure([0, last], [0, 1])
        return circuit
    circuit.append(_H, [1])
    circuit.cx([1, 0], [2, 1])
    circuit.append(_H, [0])
    circuit.measure([0, 1], [0, 1])
    for bit, correction in ((1, _X), (0, _Z)):
        with circuit.if_test((circuit.clbits[bit], 1)):
            circuit.append(correction, [2])
    circuit.measure(2, 2)
    return circuit


def on_one_device(circuit: str, model: str, sites: list[int]) -> Row:
    overrides = _MODELS[model][1] | {"qpu.data_sites": sites}
    result = run_circuit(_circuit(circuit), qpus=1, hardware="melbourne", overrides=overrides, seed=0)
    wanted = "1" if circuit == "teleport" else "11"
    return {"success": math.fsum(chance for bits, chance in result.probabilities.items() if bits.startswith(wanted))}


def between_two_devices(kilometres: float, transduction: float, repeats: int, seed: int) -> Row:
    """The wait for a pair is sampled. The outcome does not depend on it, and is exact."""
    network = distributed_cnot.link_network(1000 * kilometres, transduction)

    def measure(result: Result) -> dict[str, float]:
        return {"success": distributed_cnot.success(result)}

    means = repeat(network, distributed_cnot.protocols, measure, repeats=repeats, seed=seed)
    return {"success": means["success"].value, "wait": means["duration"].value, "wait_stderr": means["duration"].stderr}


def run(lab: Lab) -> None:
    lab.note(
        "The device is ibmq_16_melbourne, with the calibration printed in G. Chaudhary, A Simulator for Distributed "
        "Quantum Computing (2020). The circuits are rebuilt from that report's text. Probabilities are exact; waits "
        "for a pair are sampled."
    )
    _three_circuits(lab)
    _distributed(lab)


def _shot_error(probability: float) -> float:
    """Half the 95% interval of 1,000 shots."""
    return 1.96 * math.sqrt(probability * (1 - probability) / 1000)


def _paths() -> list[list[int]]:
    """Every row of five coupled qubits."""
    calibration = load_hardware("melbourne").qpu.calibration
    assert calibration is not None
    graph = nx.Graph([sites for _, sites in calibration.gates if len(sites) == 2])
    paths = [[qubit] for qubit in sorted(graph)]
    for _ in range(4):
        paths = [[*path, step] for path in paths for step in sorted(graph[path[-1]]) if step not in path]
    return paths


def _three_circuits(lab: Lab) -> None:
    table = lab.evaluate("circuits", on_one_device, grid(circuit=_CIRCUITS, model=_MODELS, sites=[_FIRST_QUBITS]))
    paths = _paths()[:: 40 if lab.quick else 1]
    others = lab.evaluate("other qubits", on_one_device, grid(circuit=_CIRCUITS, model=["aer"], sites=paths))
    success = table.pivot_table("success", "circuit", "model").loc[list(_CIRCUITS)]
    caption = (
        "Success of the three circuits on qubits 0 to 4. Bars on the published values are the 95% intervals of 1,000 "
        f"shots. The grey dots are ours by Aer's rules on {len(paths)} rows of five coupled qubits."
    )
    with lab.figure("circuits", caption, size=(6.6, 4)) as (panel,):
        places = np.arange(len(_CIRCUITS))
        for column, simulator in enumerate(("Qiskit", "NetSquid")):
            values = [_PUBLISHED[name][column] for name in _CIRCUITS]
            style = look(column + 3, ls="", ms=5, mfc="white", label=f"Published, {simulator}")
            panel.errorbar(places - 0.3 + 0.1 * column, values, list(map(_shot_error, values)), **style)
        for column, (model, (label, _)) in enumerate(_MODELS.items()):
            panel.plot(places - 0.08 + 0.1 * column, success[model], ls="", ms=6, label=label, **look(column))
        spread = np.repeat(places, len(paths)) + 0.22 + np.tile(np.linspace(0, 0.12, len(paths)), len(places))
        panel.plot(spread, others.success, ls="", marker=".", ms=2.5, color=COLOURS[7], label="Ours, other qubits")
        panel.set(xticks=places, xticklabels=list(_CIRCUITS.values()), ylabel="Success probability")
        panel.grid(axis="x", visible=False)
        legend_below([panel], 3)
    for name, (qiskit, netsquid) in _PUBLISHED.items():
        ours = success.loc[name, "aer"]
        lab.compare(
            f"{_CIRCUITS[name]} on qubits 0 to 4 (to within {_shot_error(qiskit):.3f}, the error of 1,000 shots)",
            f"{qiskit} (Qiskit), {netsquid} (NetSquid)",
            f"{ours:.4f}",
            abs(ours - qiskit) <= _shot_error(qiskit),
            "Qiskit Aer gives our value from the printed calibration. The report may have used other qubits, or "
            "another day's calibration.",
        )
    wide = others.assign(sites=others.sites.map(lambda sites: "-".join(map(str, sites))))
    wide = wide.pivot_table("success", "sites", "circuit").rename_axis(columns=None)
    gaps = (wide - pd.Series({name: values[0] for name, values in _PUBLISHED.items()})).abs().max(axis=1)
    caption = "The rows of qubits nearest to the published Qiskit values. Among so many, a close one proves nothing."
    lab.table("nearest-qubits", caption, wide.assign(largest_gap=gaps).nsmallest(5, "largest_gap").reset_index())


def _distributed(lab: Lab) -> None:
    repeats = 20 if lab.quick else 400
    distances = [1, 10, 50] if lab.quick else [0.5, 1, 2, 3, 5, 7.5, 10, 15, 20, 30, 40, 50]
    efficiencies = (
        [_PUBLISHED_TRANSDUCTION, 1e-2, 1] if lab.quick else [_PUBLISHED_TRANSDUCTION, 1e-4, 1e-3, 1e-2, 0.1, 1]
    )
    far = lab.evaluate("distance", between_two_devices, grid(kilometres=distances, transduction=[1], repeats=[repeats]))
    points = grid(kilometres=[10], transduction=efficiencies, repeats=[repeats])
    lossy = lab.evaluate("transduction", between_two_devices, points)
    caption = (
        "A CNOT between two Melbourne devices by teleportation. Waits are means over "
        f"{repeats} runs, with standard errors. The published 0.57 has no stated distance, and is drawn at 10 km."
    )
    published = look(1, ls="", ms=6, mfc="white", label="Published")
    with lab.figure("distributed-cnot", caption, columns=3, size=(10.8, 3.4)) as (left, middle, right):
        left.plot(far.kilometres, far.success, label="Ours", **look(0))
        left.plot(10, 0.57, **published)
        left.set(title="Outcome", xlabel="Distance (km)", ylabel="Probability of the right outcome")
        middle.errorbar(far.kilometres, far.wait, far.wait_stderr, **look(0))
        middle.set(title="Perfect transduction", xlabel="Distance (km)", ylabel="Time for one CNOT (s)", yscale="log")
        right.errorbar(lossy.transduction, lossy.wait, lossy.wait_stderr, **look(0))
        right.plot(_PUBLISHED_TRANSDUCTION, 39.53 * _DAY, **published)
        right.set(title="10 km", xlabel="Transduction efficiency at each end", ylabel="Time for one CNOT (s)")
        right.set(xscale="log", yscale="log")
        legend_below([left], 2)
    lab.compare_number(
        "Distributed CNOT, taking the distance to be 10 km",
        0.57,
        far.set_index("kilometres").success[10],
        round(_shot_error(0.57), 3),
    )
    slowest = lossy.iloc[0]
    for what, days, share in (("pair", 39.53, 1.0), ("right outcome", 69.35, slowest.success)):
        ours, error = slowest.wait / _DAY / share, slowest.wait_stderr / _DAY / share
        lab.compare(
            f"Days for each {what} at 10 km, with transduction 0.88e-5 (to within 10%)",
            f"{days}",
            f"{ours:.0f} ± {error:.0f}",
            abs(ours / days - 1) <= 0.1,
            "The report leaves out the fibre, in which 64% of pairs are lost, and counts a fidelity of 0.95 as a rate.",
        )
