"""The matrix-product engine, against the exact one and against closed forms."""

import math
import threading

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import quantum_volume

import agentqdc
from agentqdc import Network, Simulation, limits
from agentqdc.engines.interface import Effort
from agentqdc.engines.mps import planning
from agentqdc.engines.mps.engine import MpsEngine
from agentqdc.errors import LimitError
from agentqdc.nodes.qubit import wire_of
from agentqdc.simulation.result import record_of
from support import random_circuit

NOISY = {
    "link.fidelity": 0.97,
    "qpu.error_1q": 0.01,
    "qpu.error_2q": 0.02,
    "qpu.error_measure": 0.02,
    "qpu.memory_rate": 0.3,
}
RELAXING = {**NOISY, "qpu.t1": 0.5, "qpu.t2": 0.4, "qpu.thermal_population": 0.1}


def assert_agrees(circuit, samples=3000, **options):
    options = {"overrides": NOISY, "seed": 1, **options}
    exact = agentqdc.run(circuit, engine="density", **options)
    sampled = agentqdc.run(circuit, engine="mps", samples=samples, **options)
    assert sampled.engine == "mps"
    assert sampled.truncation < 1e-6
    assert 0 < sampled.fidelity_stderr < 2 / math.sqrt(samples)
    assert abs(sampled.fidelity - exact.fidelity) < 4 * sampled.fidelity_stderr
    assert abs(sampled.success_probability - exact.success_probability) <= 4 * sampled.success_probability_stderr + 1e-9
    accepted = samples * exact.success_probability
    for bits, chance in exact.probabilities.items():
        assert abs(sampled.probabilities.get(bits, 0) - chance) < (5 * math.sqrt(chance * accepted) + 3) / accepted
    return (sampled.fidelity - exact.fidelity) / sampled.fidelity_stderr


def ghz(qubits, angle):
    circuit = QuantumCircuit(qubits)
    circuit.ry(angle, 0)
    for qubit in range(qubits - 1):
        circuit.cx(qubit, qubit + 1)
    return circuit


def on_graph(graph):
    circuit = QuantumCircuit(len(graph))
    circuit.h(range(len(graph)))
    for first, second in nx.convert_node_labels_to_integers(graph).edges:
        circuit.rzz(0.7, first, second)
    return circuit


@settings(max_examples=6, deadline=None)
@given(
    st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([NOISY, RELAXING]), st.sampled_from(["cat", "tp-safe"])
)
def test_random_dynamic_circuits(seed, qpus, noise, scheme):
    assert_agrees(random_circuit(seed, qubits=5, gates=18, dynamic=True), qpus=qpus, overrides=noise, scheme=scheme)


@pytest.mark.parametrize(
    "options", [{"optimize": True}, {"topology": "line"}, {"scheme": "tp-safe"}, {"overrides": RELAXING}]
)
@pytest.mark.parametrize("is_seated", [False, True])
def test_either_order_of_the_qubits(is_seated, options, monkeypatch):
    monkeypatch.setattr(planning, "_cheapest", lambda attempt, _, bounds: attempt(is_seated, bounds)[0])
    assert_agrees(random_circuit(7, qubits=6, gates=20, dynamic="topology" in options), 1500, qpus=3, **options)


@pytest.mark.parametrize("options", [{"protect": "dejmps4"}, {"protect": "4qed", "scheme": "tp-safe"}])
def test_post_selection(options):
    assert_agrees(ghz(2, 1.0), 4000, overrides={**NOISY, "qpu.comm_qubits": 12}, repeats=4, **options)


def test_a_chain_of_200_qubits_with_noisy_links():
    """A cat-state CNOT with a Werner pair makes Z on its control, X on its target, or both, each with a chance e."""
    angle, links, error = 1.0, 9, 0.04 / 3
    options = {"hardware": "ideal", "overrides": {"link.fidelity": 1 - 3 * error}, "qpus": links + 1}
    result = agentqdc.run(ghz(200, angle), shots=2000, seed=1, **options)
    unflipped = (1 - 2 * error) ** links
    odd = (unflipped - (1 - 4 * error) ** links) / 2
    assert (result.engine, result.truncation) == ("mps", 0)
    assert abs(result.fidelity - (unflipped - odd * math.sin(angle) ** 2)) < 4 * result.fidelity_stderr < 0.04
    assert result.counts["1" * 200] == pytest.approx(2000 * unflipped * math.sin(angle / 2) ** 2, abs=4 * 17)


async def relaxing_chain(qpu):
    qubits = [await qpu.prepare("+")]
    for _ in range(199):
        qubits.append(await qpu.prepare("0"))
        await qpu.cx(qubits[-2], qubits[-1])
    await qpu.sleep(0.004)
    return qubits


def test_200_entangled_qubits_that_relax():
    overrides = {"qpu.t1": 1, "qpu.time_1q": 0, "qpu.time_2q": 0}
    network = Network.line(["alice"], hardware="ideal", overrides=overrides)
    result = Simulation(network, {"alice": relaxing_chain}, engine="mps", seed=1).run()
    qubits, kept = result.returns["alice"], math.exp(-0.004)
    stabilizers = ["X" * 200] + ["I" * k + "ZZ" + "I" * (198 - k) for k in range(199)]
    estimate = result.estimate_fidelity(qubits, stabilizers, samples=500)
    assert abs(estimate.value - (1 + kept**100) ** 2 / 4) < 4 * estimate.stderr < 0.08
    wires = [wire_of(qubit) for qubit in qubits]
    engine = MpsEngine(record_of(result).graph(), Effort(500))
    terms = [
        (2.0, dict.fromkeys(wires, "X")),
        (-1.0, {wires[0]: "Y", wires[7]: "Y"} | dict.fromkeys(wires[1:7] + wires[8:], "X")),
    ]
    mean = engine.expectation([*terms, (0.5, {wires[3]: "Z"}), (1.0, {})])
    assert abs(mean.value - (3 * kept**100 + 0.5 * (1 - kept) + 1)) < 4 * mean.stderr < 0.3


async def selective(qpu):
    qubits = [await qpu.prepare("+") for _ in range(4)]
    for first, second in [(0, 1), (2, 3), (1, 2), (3, 0)]:
        await qpu.ry(0.4 + first, qubits[second])
        await qpu.cx(qubits[first], qubits[second])
    return qubits[:2], await qpu.measure(qubits[2], defer=True), await qpu.measure(qubits[3], defer=True)


def test_the_questions_of_a_simulation():
    network = Network.line(["alice"], overrides={key: value for key, value in RELAXING.items() if "qpu" in key})
    exact, sampled = (Simulation(network, {"alice": selective}, engine=e, seed=1).run() for e in ("density", "mps"))
    (qubits, bit, other), (same_qubits, same_bit, same_other) = sampled.returns["alice"], exact.returns["alice"]
    chance = sampled.estimate_probability(bit, given=other, samples=4000)
    assert abs(chance.value - exact.probability(same_bit, given=same_other)) < 4 * chance.stderr < 0.08
    state = exact.state(same_qubits)
    assert np.abs((sampled.state(qubits) - state).full()).max() < 0.06
    fidelity = sampled.estimate_fidelity(qubits, state, given=bit, samples=4000)
    assert abs(fidelity.value - exact.fidelity(same_qubits, state, given=same_bit)) < 4 * fidelity.stderr < 0.1


def test_a_rare_error_has_a_small_standard_error():
    options = {"qpus": 1, "hardware": "ideal", "overrides": {"qpu.error_2q": 1e-7}, "seed": 1}
    exact, sampled = (agentqdc.run(ghz(5, 1.0), engine=engine, **options) for engine in ("density", "mps"))
    assert abs(sampled.fidelity - exact.fidelity) < sampled.fidelity_stderr < 1e-6


def test_a_fidelity_that_samples_cannot_see_has_a_lower_bound():
    result = agentqdc.run(
        ghz(120, 1.0), qpus=1, hardware="ideal", overrides={"qpu.error_2q": 0.3}, samples=50, seed=1, engine="mps"
    )
    assert 0 < result.fidelity < result.fidelity_stderr
    assert "It is at least" in result.notes[-1]


def test_a_swap_test_keeps_small_bonds_whatever_the_numbering():
    circuit = QuantumCircuit(61, 1)
    circuit.h(0)
    for qubit in range(1, 31):
        circuit.rx(0.3, qubit)
        circuit.cswap(0, qubit, qubit + 30)
    circuit.h(0)
    circuit.measure(0, 0)
    result = agentqdc.run(circuit, qpus=2, hardware="ideal", engine="mps", max_bond=4, shots=2000, seed=1)
    assert (result.fidelity, result.fidelity_stderr) == (pytest.approx(1), 0)
    assert result.truncation < 1e-10
    assert result.probabilities["1"] == pytest.approx((1 - math.cos(0.15) ** 60) / 2, abs=0.04)


def test_a_lattice_gets_seats():
    result = agentqdc.run(on_graph(nx.grid_2d_graph(4, 10)), qpus=1, hardware="ideal", samples=4, seed=1, engine="mps")
    assert result.fidelity == pytest.approx(1)
    assert result.truncation < 1e-9


def test_a_wide_mixture_and_one_of_too_many_branches():
    circuit = QuantumCircuit(40, 9)
    circuit.compose(ghz(40, 1.0), inplace=True)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.h(range(1, 40))
    flip = 0.1
    options = {"qpus": 1, "hardware": "ideal", "overrides": {"qpu.error_measure": flip}, "engine": "mps", "seed": 1}
    result = agentqdc.run(circuit, **options)
    # A misread bit applies the gates to the wrong branch, which is then orthogonal to both.
    assert abs(result.fidelity - (1 - flip)) < 4 * result.fidelity_stderr < 0.06
    for qubit in range(1, 10):
        circuit.h(qubit)
        circuit.measure(qubit, qubit - 1)
        circuit.t(qubit)
    result = agentqdc.run(circuit, samples=10, **options)
    assert math.isnan(result.fidelity)
    assert "more than 256 states" in result.notes[-1]


def test_truncation_is_refused_or_reported(monkeypatch):
    circuit, options = quantum_volume(6, seed=1), {"qpus": 1, "seed": 1}
    exact = agentqdc.run(circuit, **options)
    capped = agentqdc.run(circuit, engine="mps", max_bond=4, samples=200, **options)
    assert 0.01 < capped.truncation < 1
    assert abs(capped.fidelity - exact.fidelity) < capped.fidelity_stderr
    assert any("--max-bond" in note for note in capped.notes)
    monkeypatch.setattr(limits, "BOND", 4)
    with pytest.raises(LimitError, match=r"too entangled.*--max-bond"):
        agentqdc.run(circuit, engine="mps", **options)


def test_auto_takes_the_cheaper_engine(monkeypatch):
    monkeypatch.setattr(limits, "memory_available", lambda: 2**29)
    assert agentqdc.run(ghz(22, 1.0), seed=1).engine == "mps"
    dense = agentqdc.run(quantum_volume(14, seed=1), qpus=1, hardware="ideal", seed=1)
    assert dense.engine == "trajectory"
    assert "Not mps: Its bonds grow" in dense.notes[-1]


@pytest.mark.parametrize("processes", [False, pytest.param(2, marks=pytest.mark.slow)])
def test_cores_and_processes_change_no_sample(processes, monkeypatch):
    def run(cores, **options):
        monkeypatch.setattr(limits, "cores", lambda: cores)
        circuit = random_circuit(3, qubits=6, gates=30, dynamic=True)
        return agentqdc.run(circuit, qpus=2, overrides=RELAXING, engine="mps", shots=600, seed=2, **options)

    assert run(1) == run(3, processes=processes)


def test_an_interruption_keeps_the_finished_samples():
    def interrupt(done, total):
        if done > 100:
            raise KeyboardInterrupt

    result = Simulation(Network.line(["alice"]), {"alice": relaxing_chain}, engine="mps", seed=1).run()
    engine, threads = MpsEngine(record_of(result).graph(), Effort(10**6, progress=interrupt)), threading.active_count()
    estimate = engine.expectation([(1.0, {wire_of(result.returns["alice"][-1]): "Z"})])
    assert engine.interrupted
    assert 60 < estimate.samples == engine.samples < 1000
    assert abs(estimate.value) < 4 * estimate.stderr
    assert threading.active_count() == threads


@pytest.mark.slow
@pytest.mark.parametrize("noise", [NOISY, RELAXING], ids=["depolarizing", "relaxing"])
def test_standard_errors_are_the_true_scatter(noise):
    circuits = [random_circuit(seed, qubits=5, gates=18, dynamic=seed % 2) for seed in range(100)]
    scores = [assert_agrees(circuit, 10_000, overrides=noise, seed=seed) for seed, circuit in enumerate(circuits)]
    assert abs(np.mean(scores)) < 4 / math.sqrt(len(scores))
    assert 0.75 < np.std(scores) < 1.25


def test_a_chain_that_breaks_ahead_of_a_travelling_qubit():
    noise = {**NOISY, "qpu.comm_qubits": 8, "link.fidelity": 0.99}
    circuit = random_circuit(68, qubits=5, gates=22, dynamic=True)
    assert_agrees(circuit, 2000, qpus=3, seed=68, overrides=noise, topology="line")
