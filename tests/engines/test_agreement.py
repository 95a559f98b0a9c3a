"""The sampling engines against the exact one, which is itself tested against Qiskit."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import agentqdc
from agentqdc.circuits import noiseless as ideal
from agentqdc.engines.trajectory import walks as trajectory
from support import QFT5, SHARED, needs_shared, random_circuit

NOISY = {
    "link.fidelity": 0.97,
    "qpu.error_1q": 0.01,
    "qpu.error_2q": 0.02,
    "qpu.error_measure": 0.02,
    "qpu.memory_rate": 0.3,
}


def clifford_circuit(seed, qubits=5, gates=16, dynamic=False):
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(qubits, qubits)
    circuit.h(0)
    for _ in range(gates):
        a, b = (int(k) for k in rng.choice(qubits, 2, replace=False))
        match int(rng.integers(8 if dynamic else 5)):
            case 0 | 1 | 2:
                getattr(circuit, rng.choice(["h", "h", "s", "sdg", "sx", "x", "y"]))(a)
            case 3 | 4:
                getattr(circuit, rng.choice(["cx", "cx", "cz", "cy", "iswap"]))(a, b)
            case 5 | 6:
                circuit.measure(a, 0)
                with circuit.if_test((circuit.clbits[0], int(rng.integers(2)))):
                    getattr(circuit, rng.choice(["x", "y", "z"]))(b)
            case 7:
                circuit.reset(a)
    circuit.measure(range(1, qubits), range(1, qubits))
    return circuit


def assert_agrees(circuit, engine, samples, **options):
    options = {"overrides": NOISY, "seed": 1, **options}
    exact = agentqdc.run(circuit, engine="density", **options)
    sampled = agentqdc.run(circuit, engine=engine, samples=samples, **options)
    assert (sampled.engine, sampled.samples, sampled.ebits) == (engine, samples, exact.ebits)
    assert 0 < sampled.fidelity_stderr < 2 / math.sqrt(samples)
    assert abs(sampled.fidelity - exact.fidelity) < 4 * sampled.fidelity_stderr
    assert abs(sampled.success_probability - exact.success_probability) <= 4 * sampled.success_probability_stderr + 1e-9
    assert sampled.probabilities.keys() <= exact.probabilities.keys()
    # Pearson's statistic over the outcomes, with the rare ones pooled, is within 4 deviations of its mean.
    accepted = samples * exact.success_probability
    common = [(sampled.probabilities.get(bits, 0), p) for bits, p in exact.probabilities.items() if p * accepted > 10]
    statistic = accepted * sum((seen - p) ** 2 / p for seen, p in common)
    assert statistic < len(common) + 4 * math.sqrt(2 * len(common)) + 4
    return (sampled.fidelity - exact.fidelity) / sampled.fidelity_stderr


@pytest.mark.parametrize("scheme", ["cat", "2tp", "tp-safe"])
def test_trajectories_of_a_fourier_transform(scheme):
    comm = {"qpu.comm_qubits": 6}
    assert_agrees(QFT5, "trajectory", 4000, scheme=scheme, overrides={**comm, "link.fidelity": 0.98})


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans(), st.integers(1, 3))
def test_trajectories_of_random_circuits(seed, dynamic, qpus):
    assert_agrees(random_circuit(seed, dynamic=dynamic), "trajectory", 4000, qpus=qpus)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.booleans(), st.integers(1, 3), st.sampled_from(["cat", "tp-safe"]))
def test_stabilizer_samples_of_random_circuits(seed, dynamic, qpus, scheme):
    assert_agrees(clifford_circuit(seed, dynamic=dynamic), "stabilizer", 20_000, qpus=qpus, scheme=scheme)


@pytest.mark.parametrize("engine", ["trajectory", "stabilizer"])
@pytest.mark.parametrize("protect", ["bbpssw", "dejmps4"])
def test_protected_pairs(engine, protect):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    options = {"protect": protect, "overrides": {**NOISY, "qpu.comm_qubits": 6}, "seed": 3, "repeats": 8}
    exact = agentqdc.run(circuit, engine="density", **options)
    sampled = agentqdc.run(circuit, engine=engine, shots=8000, **options)
    assert abs(sampled.fidelity - exact.fidelity) < 4 * sampled.fidelity_stderr < 0.04
    assert sampled.success_probability == pytest.approx(exact.success_probability)
    assert sum(sampled.counts.values()) == 8000


@pytest.mark.parametrize("options", [{"topology": "line"}, {"optimize": True}, {"topology": "ring", "optimize": True}])
def test_routed_and_optimised_circuits(options):
    assert_agrees(clifford_circuit(4), "stabilizer", 20_000, qpus=4, **options)
    assert_agrees(random_circuit(4, qubits=5), "trajectory", 3000, qpus=4, **options)


def test_calibrated_hardware_with_relaxation():
    assert_agrees(
        random_circuit(2, gates=8), "trajectory", 4000, qpus=1, hardware="melbourne", overrides={"qpu.routing": True}
    )


def test_without_noise_one_trajectory_is_exact():
    result = agentqdc.run(random_circuit(1, qubits=14, gates=60), qpus=3, hardware="ideal", engine="trajectory", seed=1)
    assert (result.fidelity, result.fidelity_stderr) == (pytest.approx(1, abs=1e-9), 0)


def test_a_large_noiseless_state_is_that_of_qiskit():
    from qiskit.quantum_info import Statevector

    circuit = random_circuit(5, qubits=13, gates=90).remove_final_measurements(inplace=False)
    (ket,) = ideal.Noiseless(agentqdc.compile(circuit).circuit).kets(tuple(range(13)))
    assert abs(np.vdot(ket, Statevector(circuit).reverse_qargs().data)) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_enumerated_branches_give_the_noiseless_mixture(seed, monkeypatch):
    circuit = agentqdc.compile(random_circuit(seed, gates=20, dynamic=True)).circuit
    for component in map(tuple, circuit.components()):
        exact = ideal.Noiseless(circuit).kets(component)
        with monkeypatch.context() as patch:
            patch.setattr(ideal, "_WIDEST_MIXTURE", 0)
            found = ideal.Noiseless(circuit).kets(component)
        assert np.allclose(found.T @ found.conj(), exact.T @ exact.conj(), atol=1e-9)


@pytest.mark.parametrize(
    "changes",
    [{"_COMPILED_FROM_WORK": 0}, {"AMPLITUDES_AT_ONCE": 64}, {"AMPLITUDES_AT_ONCE": 1, "_ALWAYS_COPIED": 0}],
    ids=["compiled", "split", "no room for copies"],
)
def test_the_way_of_computing_changes_no_sample(changes, monkeypatch):
    def run():
        return agentqdc.run(
            random_circuit(3, qubits=5, gates=25), overrides=NOISY, engine="trajectory", shots=60, seed=2
        )

    plain = run()
    for name, value in changes.items():
        monkeypatch.setattr(trajectory, name, value)
    other = run()
    assert other.fidelity == pytest.approx(plain.fidelity, abs=1e-12)
    assert other.counts == plain.counts or "_COMPILED_FROM_WORK" in changes  # which orders the qubits in another way


def test_free_memory_changes_no_outcome_of_unconnected_qubits(monkeypatch):
    rng, circuit = np.random.default_rng(5), QuantumCircuit(8)
    for _ in range(30):
        a, b = (rng.choice(4, 2, replace=False) + 4 * rng.integers(2)).tolist()
        circuit.ry(rng.uniform(0, 6), a)
        circuit.cx(a, b)
    options = {"hardware": "ideal", "overrides": {"qpu.error_2q": 0.03}, "engine": "trajectory", "shots": 40, "seed": 2}
    plain = agentqdc.run(circuit, qpus=2, **options)
    monkeypatch.setattr(trajectory, "AMPLITUDES_AT_ONCE", 1)
    monkeypatch.setattr(trajectory, "_ALWAYS_COPIED", 0)
    assert agentqdc.run(circuit, qpus=2, **options).counts == plain.counts


@pytest.mark.parametrize("engine", ["trajectory", "stabilizer"])
def test_many_processes_give_the_same_samples(engine):
    options = {"overrides": NOISY, "engine": engine, "shots": 500, "seed": 5, "qpus": 3}
    circuit = clifford_circuit(1, dynamic=True)
    assert agentqdc.run(circuit, processes=3, **options) == agentqdc.run(circuit, **options)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["trajectory", "stabilizer"])
def test_standard_errors_are_the_true_scatter(engine):
    make = clifford_circuit if engine == "stabilizer" else random_circuit
    scores = [assert_agrees(make(seed, dynamic=seed % 2), engine, 10_000, seed=seed) for seed in range(150)]
    assert abs(np.mean(scores)) < 4 / math.sqrt(len(scores))
    assert 0.8 < np.std(scores) < 1.2


@needs_shared
@pytest.mark.slow
def test_the_shared_circuits():
    paths = sorted((SHARED / "circuits" / "mqt5").glob("*.qasm"))
    assert len(paths) == 22
    for path in paths:
        assert_agrees(path, "trajectory", 4000, overrides=None)
        exact, plain = (agentqdc.run(path, engine=engine).fidelity for engine in ("density", "qutip"))
        assert plain == pytest.approx(exact, abs=1e-9)
        if path.name.startswith(("ghz", "graphstate", "dj")):
            assert_agrees(path, "stabilizer", 20_000, overrides=None)
