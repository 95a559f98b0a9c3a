"""What sharing switches and analysers costs in time and fidelity, after Shapourian et al., arXiv:2501.05598."""

import math
from typing import Any

import numpy as np
import pandas as pd
from qiskit import QuantumCircuit

from agentqdc.circuits.run import run as run_circuit
from agentqdc.circuits.scheduling.schedule import schedule
from agentqdc.studies.lab import Lab, grid
from agentqdc.sweeps.point import Row
from agentqdc.sweeps.style import legend_below, look

_PAIR_TIME, _RECONFIGURATION = 10e-3, 1e-3
_SLOW_PAIRS = {"kind": "source", "rate": 1e6, "efficiency": 0.01, "attenuation": 0}
"""One attempt in 10,000 succeeds, so the wait is exponential, with a mean of 10 ms."""
_CLOS: dict[str, Any] = {
    "qpu": {"time_1q": 0, "time_2q": 0, "time_measure": 0, "data_qubits": 10, "comm_qubits": 4, "memory_rate": 1e-3},
    "link": {"kind": "single-click", "rate": 1e6, "efficiency": 0.1, "theta": math.asin(math.sqrt(0.05))},
    "interrack": _SLOW_PAIRS,
    "switch": {"analysers": 4, "reconfiguration": _RECONFIGURATION},
}
_QPU = {"time_1q": 10e-6, "time_2q": 100e-6, "time_measure": 100e-6, "parallel": True}
_LINK = _SLOW_PAIRS | {"fidelity": 0.99}
_REMOTE_GATES = 4
_TRAFFIC = {"neighbours": "Gates between neighbours", "distant": "Gates from one end to all"}
_SERVICES = {"line": "Line of swapping QPUs", "switch": "Central switch"}


def published_clos(jobs: int, switching: str, run: int, seed: int) -> Row:
    """Jobs of 900 CNOTs on random pairs of 90 qubits, each with one QPU in every rack."""
    rng, workload = np.random.default_rng(seed), []
    for _ in range(jobs):
        circuit = QuantumCircuit(90)
        circuit.h(range(0, 90, 2))  # so that there is a state to lose
        for _ in range(900):
            circuit.cx(*rng.choice(90, 2, replace=False).tolist())
        workload.append({"circuit": circuit, "qpus": 9})
    result = schedule(
        workload,
        qpus=36,
        topology="clos",
        hardware="ideal",
        overrides=_CLOS | {"switch.policy": switching},
        policy="spread",
        prefetch=True,
        queue=4,
        seed=seed,
    )
    return {"duration": result.mean_duration, "fidelity": result.mean_fidelity, "ebits": result.ebits / jobs}


def under_load(analysers: int, rate: float, jobs: int, run: int, seed: int) -> Row:
    """``run`` sets apart the points that are averaged, each of which then has a seed of its own."""
    circuit = QuantumCircuit(4)
    circuit.h([0, 1])
    for control, target in ((0, 2), (1, 3), (2, 1), (3, 0)):
        circuit.cx(control, target)
    switch = {"analysers": analysers, "reconfiguration": _RECONFIGURATION}
    result = schedule(
        [{"circuit": circuit, "qpus": 2, "count": jobs, "rate": rate}],
        qpus=16,
        topology="switch",
        hardware="ideal",
        overrides={"qpu": _QPU | {"memory_rate": 0.5, "parallel": False}, "link": _LINK, "switch": switch},
        queue=4,
        seed=seed,
    )
    return result.figures() | {"rejections": result.rejected / jobs}


def ghz_state(service: str, traffic: str, qpus: int, memory_time: float, repeats: int, seed: int) -> Row:
    circuit = QuantumCircuit(qpus)
    circuit.h(0)
    for qubit in range(1, qpus):
        circuit.cx(qubit - 1 if traffic == "neighbours" else 0, qubit)
    overrides: dict[str, Any] = {"qpu": _QPU | {"memory_rate": 1 / memory_time}, "link": _LINK}
    if service == "switch":
        overrides["switch"] = {"analysers": 1, "reconfiguration": _RECONFIGURATION, "loss": 1}
    result = run_circuit(
        circuit, qpus=qpus, topology=service, hardware="ideal", overrides=overrides, repeats=repeats, seed=seed
    )
    return {key: getattr(result, key) for key in ("fidelity", "fidelity_stderr", "duration", "ebits")}


def run(lab: Lab) -> None:
    _published(lab)
    _load(lab)
    _central_or_distributed(lab)


def _published(lab: Lab) -> None:
    lab.note(
        "The Clos centre is that of Shapourian et al., arXiv:2501.05598: 9 racks of 4 QPUs, 4 analysers a switch, "
        "1 ms to reconfigure, 10 ms for a pair between racks, and gates that take no time. Each QPU asks for pairs "
        "ahead, in program order, as far as its 4 communication qubits allow. The paper has no decoherence. Ours is "
        "a memory time of 1,000 s with perfect gates and pairs, so the fidelity shows the cost of waiting alone."
    )
    points = grid(
        jobs=[1, 4], switching=["rounds"] if lab.quick else ["rounds", "on-demand"], run=range(1 if lab.quick else 3)
    )
    table = lab.evaluate("clos", published_clos, points)
    means = _over_runs(table, ["jobs", "switching"], ["duration", "fidelity"])
    lab.table("clos", "A job's mean duration in seconds, and its fidelity, with errors between runs.", means)
    duration = means.set_index(["jobs", "switching"]).duration
    why = "One job's time depends on which gates may share a round, which the paper leaves open."
    alone = duration[1, "rounds"]
    claim = "Duration of one job alone, in rounds (readings of the paper's rule give 1.8 to 2.4 s)"
    lab.compare(claim, "2.3 s", f"{alone:.3g} s", 1.8 <= alone <= 2.4, why)
    why = "The 24 analysers need 5.23 s on average for these pairs, and one run scatters by about 0.15 s."
    lab.compare_number("Duration of each of four jobs at once, in rounds", 5.1, duration[4, "rounds"], 0.255, "s", why)


def _over_runs(table: pd.DataFrame, by: list[str], columns: list[str]) -> pd.DataFrame:
    groups = table.groupby(by, sort=False)[columns]
    return groups.mean().join(groups.sem().add_suffix("_stderr")).reset_index()


def _load(lab: Lab) -> None:
    analysers, rates = ([1, 4], [5, 40, 160]) if lab.quick else ([1, 2, 4, 8], [5, 15, 40, 80, 160, 320])
    points = grid(analysers=analysers, rate=rates, jobs=[30 if lab.quick else 80], run=range(2 if lab.quick else 3))
    columns = {"mean_fidelity": "Mean fidelity", "throughput": "Throughput (jobs/s)", "rejections": "Share rejected"}
    means = _over_runs(lab.evaluate("load", under_load, points), ["analysers", "rate"], list(columns))
    caption = (
        "Poisson jobs of four remote CNOTs on 2 of 16 QPUs, which share one switch. Pairs take 10 ms and have fidelity "
        "0.99, memories last 2 s, and 4 jobs may queue. Dotted lines are what the analysers can serve in the long run. "
        "Each run starts with an empty centre, and errors are between runs."
    )
    most = 1 / (_REMOTE_GATES * (_PAIR_TIME + _RECONFIGURATION))
    with lab.figure("load", caption, columns=3, size=(10.8, 3.6)) as panels:
        for place, (number, part) in enumerate(means.groupby("analysers")):
            for panel, (column, label) in zip(panels, columns.items(), strict=True):
                panel.errorbar(part.rate, part[column], part[f"{column}_stderr"], label=str(number), **look(place))
                panel.set(xscale="log", xlabel="Arrivals (jobs/s)", ylabel=label)
                panel.set_xticks(rates, list(map(str, rates)))
                panel.minorticks_off()
            panels[1].axhline(analysers[place] * most, **look(place, ls=":", marker=""))
        legend_below(panels, 4, "Analysers")
    fidelity = means.set_index(["analysers", "rate"]).mean_fidelity
    light, heavy, ample = fidelity[1, rates[0]], fidelity[1, rates[-1]], fidelity[analysers[-1], rates[-1]]
    lab.note(
        f"With one analyser, load takes a job's fidelity from {light:.3f} to {heavy:.3f}. "
        f"With {analysers[-1]}, the same load leaves {ample:.3f}."
    )


def _central_or_distributed(lab: Lab) -> None:
    sizes, memories = ([2, 4, 6], [0.3, 30.0]) if lab.quick else ([2, 3, 4, 6, 8], [0.3, 3.0, 30.0])
    points = grid(
        traffic=_TRAFFIC, memory_time=memories, service=_SERVICES, qpus=sizes, repeats=[8 if lab.quick else 30]
    )
    table = lab.evaluate("service", ghz_state, points)
    caption = (
        "Chaudhary's closing question: a central entanglement service, or a distributed one? A GHZ state with one "
        "qubit on each QPU. A link makes a pair of fidelity 0.99 in 10 ms; the switch adds 1 ms and 1 dB. It has "
        "one analyser, which is enough, as each gate waits for the last. Gates and swaps are perfect."
    )
    with lab.figure("service", caption, rows=2, columns=len(memories), sharex=True) as panels:
        for panel, (_, case) in zip(panels, table.groupby(["traffic", "memory_time"], sort=False), strict=True):
            for place, (service, label) in enumerate(_SERVICES.items()):
                part = case[case.service == service]
                panel.errorbar(part.qpus, part.fidelity, part.fidelity_stderr, label=label, **look(place))
            title = f"{_TRAFFIC[case.traffic.iloc[0]]}, memory {case.memory_time.iloc[0]:g} s"
            panel.set(title=title, xlabel="QPUs", ylabel="Fidelity", xticks=sizes)
        legend_below(panels, 3)
    wide = table.pivot_table(["fidelity", "fidelity_stderr"], ["traffic", "memory_time", "qpus"], "service", sort=False)
    gain = wide["fidelity", "switch"] - wide["fidelity", "line"]
    error = np.hypot(wide["fidelity_stderr", "switch"], wide["fidelity_stderr", "line"])
    better = np.where(gain > 2 * error, "switch", np.where(gain < -2 * error, "line", "neither"))
    verdicts = pd.DataFrame({"gain": gain, "gain_stderr": error, "better": better}).reset_index()
    caption = "The switch's fidelity less the line's. One is better if it leads by two errors."
    lab.table("service", caption, verdicts)
