"""The study ``laboratories``: four experiments, predicted from the measured figures of their parts. Nothing is fitted.

Nadlinger et al., Nature 607, 682 (2022); Stephenson et al., Phys. Rev. Lett. 124, 110501 (2020);
Main et al., Nature 638, 383 (2025); Humphreys et al., Nature 558, 268 (2018).
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import qutip

from agentqdc.circuits.process import average_gate_fidelity
from agentqdc.hardware.network import Network
from agentqdc.hardware.presets import dephasing_time
from agentqdc.nodes import QPU, Qubit
from agentqdc.nodes.qpu import register_of
from agentqdc.protocols import entangle
from agentqdc.quantum import gates
from agentqdc.quantum.bits import Bit
from agentqdc.simulation.model import Simulation
from agentqdc.studies.lab import Lab

Settings = Mapping[str, Any]
_ENDS = ("alice", "bob")
_INSTANT = {"qpu.time_1q": 0, "qpu.time_2q": 0, "qpu.time_measure": 0}
_ION_LINK = {**_INSTANT, "link.kind": "two-photon", "link.rate": "1 MHz", "link.pause_after": 500}


class Apparatus(NamedTuple):
    """A preset, the settings that change it, and those of each node alone."""

    hardware: str
    settings: Settings
    alice: Settings | None = None
    bob: Settings | None = None

    def network(self, changes: Settings | None = None) -> Network:
        graph = nx.path_graph(_ENDS)
        nx.set_node_attributes(graph, dict(zip(_ENDS, (self.alice, self.bob), strict=True)), "overrides")
        return Network.from_graph(graph, self.hardware, {**self.settings, **(changes or {})})


def _oxford_module(cz: float, memory: float, transfer: float, readout: float, rotation: float) -> Settings:
    return {
        "qpu.infidelity_2q": cz,
        "qpu.t2": dephasing_time(memory, 1 / 9.7),
        "qpu.transfer_infidelity": transfer,
        "qpu.comm_error_measure": readout,
        "qpu.infidelity_1q": rotation,
    }


APPARATUS = {
    # The weights come from tomography, so they hold the errors of gates and readout already.
    "nadlinger": Apparatus(
        "ideal",
        {
            **_ION_LINK,
            "link.pause": "300 us",
            "link.efficiency": math.sqrt(2 * 180_000 / 1_133_526_525),  # from the heralds per attempt
            "link.state": [0.9577, 0.0252, 0.00855, 0.00855],
        },
        {"qpu.t2": "4.2 ms", "qpu.t2_exponent": 2},
        {"qpu.t2": "7.5 ms", "qpu.t2_exponent": 2},
    ),
    "stephenson": Apparatus(
        "ideal",
        {
            **_ION_LINK,
            "link.pause": "100 us",
            "link.efficiency": [0.99 * 0.97 * 0.95 * click for click in (0.021, 0.024)],
            "link.emitter_fidelity": [0.979, 0.977],
            "link.detectors": "threshold",
            "link.dark_count": -math.expm1(-60 * 30e-9),
        },
    ),
    "main": Apparatus(
        "oxford-2025",
        {},
        _oxford_module(0.024, 0.019, 0.0076, 0.00091, 0.00016),
        _oxford_module(0.020, 0.018, 0.0052, 0.00122, 0.00015),
    ),
    "humphreys": Apparatus("delft-2018", {}, {"qpu.comm_t2": "290 ms"}, {"qpu.comm_t2": "680 ms"}),
}


def _peer(qpu: QPU) -> str:
    return _ENDS[qpu.name == _ENDS[0]]


def _run(network: Network, protocol: Any, seed: int) -> Any:
    return Simulation(network, dict.fromkeys(_ENDS, protocol), seed=seed, trace=False).run()


def link(experiment: str, settings: Settings, pairs: int, seed: int) -> dict[str, float]:
    """Make pairs one after another. The rate is by the clock, and the fidelity is that of the last pair."""

    async def protocol(qpu: QPU) -> tuple[Qubit, list[float]]:
        half, times = await entangle(qpu, _peer(qpu), raw=True), [0.0, qpu.now]
        for _ in range(pairs - 1):
            qpu.discard(half)
            half = await entangle(qpu, _peer(qpu), raw=True)
            times.append(qpu.now)
        return half, times

    result = _run(APPARATUS[experiment].network(settings), protocol, seed)
    waits = np.diff(result.returns["alice"][1])
    return {
        "rate": 1 / waits.mean(),
        "rate_stderr": waits.std() / math.sqrt(pairs) / waits.mean() ** 2,
        "fidelity": result.fidelity([result.returns[end][0] for end in _ENDS], qutip.bell_state("10")),
    }


def bell_test(seed: int) -> dict[str, float]:
    """S from the four kinds of test round, and the error rate of the key rounds. The angles are from the z axis."""

    def disagreement(*angles: float) -> float:
        async def protocol(qpu: QPU) -> Bit:
            half = await entangle(qpu, _peer(qpu))
            await qpu.ry(-angles[_ENDS.index(qpu.name)], half)
            outcome = await qpu.measure(half, defer=True)
            if qpu.name == "bob":
                qpu.send("alice", outcome)
                return outcome
            theirs: Bit = await qpu.receive("bob")
            return outcome ^ theirs

        result = _run(APPARATUS["nadlinger"].network(), protocol, seed)
        return float(result.probability(result.returns["alice"]))

    rounds = [(0, 1, 1), (0, -1, 1), (2, 1, 1), (2, -1, -1)]
    terms = (sign * (1 - 2 * disagreement(alice * math.pi / 4, bob * math.pi / 4)) for alice, bob, sign in rounds)
    return {"s": sum(terms), "q": disagreement(0, 0)}


def stored_pair(wait: float, seed: int) -> dict[str, float]:
    """The time in which a stored pair's XX correlation falls to 1/e, from its value before and after a wait."""

    def correlation(seconds: float) -> float:
        async def protocol(qpu: QPU) -> Qubit:
            half = await entangle(qpu, _peer(qpu), raw=True)
            await qpu.sleep(seconds)
            return half

        result = _run(APPARATUS["humphreys"].network(), protocol, seed)
        return float(result.expectation(list(result.returns.values()), "XX"))

    return {"coherence_time": wait / math.log(correlation(0) / correlation(wait))}


async def teleported_cz(qpu: QPU, qubit: Qubit) -> None:
    """Both modules do the same, once their pair is CZ|++>."""
    half = await entangle(qpu, _peer(qpu))
    if qpu.name == "bob":
        await qpu.h(half)
    await qpu.cz(qubit, half)
    await qpu.h(half)
    qpu.send(_peer(qpu), await qpu.measure(half, defer=True))
    await qpu.z(qubit, when=await qpu.receive(_peer(qpu)))


Layers = Sequence[tuple[str, str]]
"""Alice's and Bob's rotations, by name, with a teleported CZ between one layer and the next."""
_CIRCUITS: dict[str, Layers] = {
    "cz": [("", ""), ("", "")],
    "iswap": [("s h", "s h"), ("h", "h"), ("h", "h")],
    "swap": [("", "h"), ("h", "h"), ("h", "h"), ("", "h")],
}


async def _play(qpu: QPU, qubit: Qubit, layers: Layers) -> None:
    for number, layer in enumerate(layers):
        if number:
            await teleported_cz(qpu, qubit)
        for name in layer[_ENDS.index(qpu.name)].split():
            await qpu.gate(name, qubit)


def teleported_gate(gate: str, seed: int) -> dict[str, float]:
    """Each circuit qubit starts entangled with a noiseless reference, so the run leaves the gate's Choi state."""

    async def protocol(qpu: QPU) -> tuple[Qubit, ...]:
        qubit, reference = register_of(qpu).prepare_with_reference()
        await _play(qpu, qubit, _CIRCUITS[gate])
        return qubit, reference

    result = _run(APPARATUS["main"].network(), protocol, seed)
    choi = qutip.Qobj(gates.matrix(gate).ravel() / 2, dims=[[2] * 4, [1] * 4])
    process = result.fidelity([result.returns[end][place] for place in (0, 1) for end in _ENDS], choi)
    return {"fidelity": average_gate_fidelity(process, 2), "process_fidelity": process}


def grover(marked: str, seed: int) -> dict[str, float]:
    """The chance that one round of Grover's search finds the marked state."""
    alice, bob = ("x" * (bit == "0") for bit in marked)
    layers = [(f"h {alice}", f"h {bob}"), (f"{alice} h x", f"{bob} h x"), ("x h", "x h")]

    async def protocol(qpu: QPU) -> Qubit:
        qubit = await qpu.prepare("0")
        await _play(qpu, qubit, layers)
        return qubit

    result = _run(APPARATUS["main"].network(), protocol, seed)
    return {"fidelity": result.fidelity([result.returns[end] for end in _ENDS], qutip.ket(marked))}


class Finding(NamedTuple):
    experiment: str
    quantity: str
    predicted: float
    measured: float
    measured_error: float = math.nan
    tolerance: float = math.nan
    """Without one, a prediction agrees if it is within two of the measurement's error bars."""
    predicted_stderr: float = 0.0
    why: str = "A budget holds only the errors that were measured, so the prediction is too high."


def _rate(experiment: str, quantity: str, row: Any, measured: float, share: float) -> Finding:
    why = "The rate is a mean over a finite number of pairs, from rounded efficiencies."
    return Finding(experiment, quantity, row.rate, measured, math.nan, share * measured, row.rate_stderr, why)


def _ions(lab: Lab, pairs: int) -> list[Finding]:
    bell = lab.evaluate("bell test", bell_test, [{}]).iloc[0]
    points: list[Settings] = [
        {"experiment": name, "settings": {}, "pairs": pairs} for name in ("nadlinger", "stephenson")
    ]
    points += [{"experiment": "stephenson", "settings": {"link.dark_count": 0}, "pairs": 1}]
    nadlinger, stephenson, undarkened = lab.evaluate("ion links", link, points).itertuples()
    earlier = "The pair's weights are from a tomography run of the previous day, which gives Q only to 0.0009."
    mismatch = "The authors put the rest down to mode mismatch, which they did not measure."
    return [
        Finding("Nadlinger 2022", "S", bell.s, 2.677, 0.006, 0.012),
        Finding("Nadlinger 2022", "Q", bell.q, 0.0144, 0.0002, why=earlier),
        _rate("Nadlinger 2022", "Rate (Hz)", nadlinger, 100, 0.1),
        _rate("Stephenson 2020", "Rate (Hz)", stephenson, 182, 0.1),
        Finding("Stephenson 2020", "Fidelity", stephenson.fidelity, 0.940, 0.005, why=mismatch),
        Finding("Stephenson 2020", "Fidelity without dark counts", undarkened.fidelity, 0.940, 0.005, why=mismatch),
    ]


def _modules(lab: Lab) -> list[Finding]:
    found = lab.evaluate("gates", teleported_gate, [{"gate": gate} for gate in _CIRCUITS]).set_index("gate").fidelity
    searches = lab.evaluate("grover", grover, [{"marked": marked} for marked in ("00", "01", "10", "11")])
    return [
        Finding("Main 2025", "CZ", found["cz"], 0.862, 0.009, 0.023),
        Finding("Main 2025", "iSWAP", found["iswap"], 0.70, 0.02),
        Finding("Main 2025", "SWAP", found["swap"], 0.64, 0.02),
        Finding("Main 2025", "Grover", searches.fidelity.mean(), 0.71, 0.01),
    ]


def _centres(lab: Lab, pairs: int) -> list[Finding]:
    findings, name = [], "Humphreys 2018"
    for bright, fidelity, rate in ((0.05, 0.81, 6), (0.3, 0.60, 39)):
        angle = {"link.theta": math.asin(math.sqrt(bright))}
        arms = {**angle, "link.efficiency": [2.8e-4, 4.2e-4]}
        points: list[Settings] = [
            {"experiment": "humphreys", "settings": each, "pairs": n} for each, n in ((angle, pairs), (arms, 1))
        ]
        equal, unequal = lab.evaluate("nv link", link, points).itertuples()
        findings += [
            _rate(name, f"Rate (Hz), bright {bright}", equal, rate, 0.15),
            Finding(name, f"Fidelity, bright {bright}", equal.fidelity, fidelity, 0.02),
            Finding(name, f"Fidelity, bright {bright}, unequal arms", unequal.fidelity, fidelity, 0.02),
        ]
    stored = lab.evaluate("stored pair", stored_pair, [{"wait": 0.1}]).iloc[0]
    return [*findings, Finding(name, "Coherence time of a pair (s)", stored.coherence_time, 0.2, 0.01)]


def run(lab: Lab) -> None:
    lab.note(
        "Nothing is fitted. The inputs of Nadlinger and Stephenson were read in the papers. Those of Main and "
        "Humphreys, and their measured results, are second-hand: they come from others' quotations of the papers. "
        "The tolerances were chosen after the predictions were known, so they are no blind test."
    )
    pairs = 3000 if lab.quick else 20_000
    findings = [*_ions(lab, pairs), *_modules(lab), *_centres(lab, pairs)]
    for each in findings:
        tolerance = 2 * each.measured_error if math.isnan(each.tolerance) else each.tolerance
        lab.compare_number(
            f"{each.experiment}: {each.quantity}", each.measured, each.predicted, tolerance, why=each.why
        )
    table = pd.DataFrame(findings)
    shown = ["experiment", "quantity", "predicted", "predicted_stderr", "measured", "measured_error"]
    lab.table("predictions", "Predicted beside measured. Gates have their average gate fidelity.", table[shown])
    fidelities = table[table.measured.between(0.5, 1)].iloc[::-1]
    with lab.figure("fidelities", "Predicted and measured fidelities.") as (axes,):
        labels = fidelities.experiment.str.split().str[0] + ": " + fidelities.quantity
        axes.errorbar(fidelities.measured, labels, xerr=fidelities.measured_error, fmt="o", label="Measured")
        axes.plot(fidelities.predicted, labels, "x", label="Predicted")
        axes.set(xlabel="Fidelity")
        axes.legend()
