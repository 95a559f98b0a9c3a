"""Standard errors cover the truth: with mixtures, with rare events, and with runs that cannot pass."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from scipy.stats import binom

import agentqdc
from agentqdc import Mean, Network, Simulation, repeat
from agentqdc.codes.threshold import binomial_error
from agentqdc.engines import ledger
from agentqdc.engines.estimate import weighted_mean

ALONE = Network.line(["alice"], hardware="ideal")
RARE_LOSS = {"link.message_loss": 0.004, "link.timeout": 5}


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


def measured(qubits, angle=0.3):
    """Its noiseless state is a mixture of 2^qubits states."""
    circuit = QuantumCircuit(qubits, qubits)
    circuit.h(range(qubits))
    circuit.cx(0, qubits - 1)
    circuit.measure(range(qubits), range(qubits))
    circuit.ry(angle, range(qubits))
    return circuit


def half_measured():
    circuit = QuantumCircuit(3, 1)
    circuit.h(0)
    circuit.cx(0, 2)
    circuit.cx(0, 1)
    circuit.measure(0, 0)
    circuit.h(0)
    return circuit


def test_repeats_pool_their_samples_of_a_mixture():
    options = {"hardware": "ideal", "overrides": {"link.efficiency": 0.9}, "engine": "trajectory", "seed": 1}
    result = agentqdc.run(measured(7), **options)
    assert result.repeats == 20 and result.fidelity > 0.98
    assert 1 - result.fidelity < 2 * result.fidelity_stderr < 0.12
    assert "mixture" in result.notes[-1]


@pytest.mark.parametrize("samples", [2, 20, 200])
def test_far_too_few_samples_of_a_mixture_still_cover_it(samples):
    result = agentqdc.run(measured(7), hardware="ideal", engine="trajectory", samples=samples, seed=1)
    assert 1 - result.fidelity < 2 * result.fidelity_stderr


def test_exact_runs_are_pooled_before_they_are_compared_with_a_mixture():
    """The qubits only dephase or decay towards 0, so both states are diagonal, and the fidelity is Bhattacharyya's."""
    circuit = QuantumCircuit(3, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    circuit.x(0)
    circuit.cx(1, 2)
    circuit.measure_all(add_bits=True)
    overrides = {"link.efficiency": 0.3, "link.rate": 1, "qpu.t1": 3, "qpu.t2": 6}
    result = agentqdc.run(circuit, hardware="ideal", overrides=overrides, placement=[0, 0, 1], seed=1)
    chances = [sum(p for bits, p in result.probabilities.items() if bits[:3] == state) for state in ("000", "001")]
    pooled = sum(math.sqrt(chance / 2) for chance in chances) ** 2
    assert pooled - 1e-9 <= result.fidelity < pooled + result.fidelity_stderr / 2


@pytest.mark.parametrize("engine", ["density", "trajectory"])
def test_runs_of_a_loop_are_pooled_by_the_turns_that_they_took(engine):
    circuit = QuantumCircuit(4, 4)
    circuit.h(range(4))
    circuit.cx(0, 3)
    circuit.measure(range(4), range(4))
    with circuit.while_loop((circuit.clbits[0], 1)):
        circuit.h(0)
        circuit.measure(0, 0)
        circuit.ry(0.7, 1)
    circuit.ry(0.3, range(4))
    result = agentqdc.run(circuit, hardware="ideal", engine=engine, seed=1)
    assert result.repeats == 20 and 0.97 < result.fidelity <= 1
    assert 1 - result.fidelity < 2 * result.fidelity_stderr < 0.2 and "exact" not in str(result)


def test_the_stabilizer_engine_calls_its_fidelity_with_a_mixture_a_bound():
    assert "upper bound" in agentqdc.run(half_measured(), engine="stabilizer", seed=1).notes[-1]


def test_alike_repeats_allow_for_a_lost_message():
    result = agentqdc.run(bell(), overrides=RARE_LOSS, seed=1)
    assert result.duration < 0.02, "no message may be lost with this seed"
    assert abs(result.duration - 0.073) < 2 * result.duration_stderr
    assert result.fidelity_stderr > 0 and "lost message" in result.notes[-1] and "exact" not in str(result)
    assert (result.ebits, result.ebits_stderr, result.success_probability_stderr) == (1, 0, 0)


def test_jitter_does_not_hide_that_no_message_was_lost():
    result = agentqdc.run(bell(), overrides=RARE_LOSS | {"link.message_jitter": 1e-6}, seed=1)
    assert abs(result.duration - 0.073) < 2 * result.duration_stderr


def test_waits_cannot_change_the_fidelity_of_perfect_memories():
    result = agentqdc.run(bell(), hardware="ideal", overrides=RARE_LOSS | {"link.fidelity": 0.9}, seed=1)
    assert (result.fidelity, result.fidelity_stderr) == (pytest.approx(0.9), 0)
    assert "the same in all 20 runs" in str(result)


def test_a_retry_that_never_came_is_allowed_for():
    overrides = {"link.fidelity": 0.9999, "qpu.memory_rate": 0.1}
    result = agentqdc.run(bell(), hardware="ideal", protect="bbpssw", overrides=overrides, repeats=10, seed=1)
    assert result.ebits == 2 and 2 / result.success_probability < result.ebits + 2 * result.ebits_stderr
    assert "Ebits 2 in every run" in " ".join(str(result).split()) and "or a retry" in str(result)
    assert result.duration_stderr > 0


def test_one_sampled_run_has_unknown_errors():
    result = agentqdc.run(bell(), overrides={"link.efficiency": 0.5}, repeats=1, budget=True, seed=1)
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert data["duration_stderr"] is data["fidelity_stderr"] is data["budget_stderr"]["memory"] is None
    assert "exact" not in str(result) and "nan" not in str(result)


def test_gates_and_mitigation_allow_for_a_lost_message():
    rare = {"link.message_loss": 1e-6, "link.timeout": 5}
    gate = agentqdc.remote_gate_fidelity(overrides=rare, repeats=4, seed=1)
    assert gate.fidelity_stderr > 0 and gate.duration_stderr > 1
    found = agentqdc.mitigate(QuantumCircuit(1), "Z", overrides=rare, repeats=10, seed=1)
    assert found.stderr > 0 and found.duration_stderr > 0.5 and "lost message" in found.notes[-1]


async def seldom_one(qpu, defer=False):
    qubit = await qpu.prepare("0")
    await qpu.gate("ry", qubit, angles=[2 * math.asin(0.1)])
    return await qpu.measure(qubit, defer=defer)


def test_a_figure_that_was_alike_in_all_runs_has_an_error():
    found = repeat(ALONE, {"alice": seldom_one}, lambda result: {"one": result.returns["alice"]}, repeats=20, seed=2)
    assert found["one"].value == 0 and 2 * found["one"].stderr > 0.01
    assert "Alike in every run: one" in str(found)
    # 20 runs miss a chance of 14% one time in twenty.
    assert "Up to 14% of runs could still differ." in found.notes[-1]
    assert "one 0 in every run" in " ".join(str(found).split()) and "±" not in f"{found}{found!r}"


def test_repeats_by_a_sampling_engine_are_not_called_exact():
    async def alice(qpu):
        qubit = await qpu.prepare("+")
        await qpu.measure(await qpu.prepare("0"), defer=True)
        return await qpu.measure(qubit, defer=True)

    def measure(result):
        return {"one": result.probability(result.returns["alice"])}

    found = repeat(ALONE, {"alice": alice}, measure, engine="stabilizer", repeats=10, seed=1)
    assert found.sampled and "Exact" not in str(found) and found["ebits"] == Mean(0, 0)
    assert abs(found["one"].value - 0.5) < 3 * found["one"].stderr < 0.01


async def contradicted(qpu):
    first, second, third = await qpu.prepare("+"), await qpu.prepare("0"), await qpu.prepare("0")
    await qpu.cx(first, second)
    await qpu.cx(first, third)
    seen = await qpu.measure(first)
    other = await qpu.measure(second, defer=True)
    qpu.postselect(other)
    assert await other == await qpu.measure(third) == seen
    return seen


@pytest.mark.parametrize(
    ("engine", "processes", "is_wide"),
    [
        *[(engine, False, False) for engine in ("density", "qutip", "trajectory", "stabilizer")],
        *[(engine, False, True) for engine in ("density", "trajectory", "stabilizer")],
        pytest.param("auto", True, False, marks=pytest.mark.slow),
    ],
)
def test_a_run_that_cannot_pass_has_no_weight(engine, processes, is_wide, monkeypatch):
    if is_wide:
        monkeypatch.setattr(ledger, "_LARGEST_SAMPLED", 0)
    protocols, options = {"alice": contradicted}, {"engine": engine, "processes": processes, "repeats": 12, "seed": 1}
    found = repeat(ALONE, protocols, lambda result: {"seen": result.returns["alice"]}, **options)
    success = found["success_probability"]
    assert found["seen"].value == 1 and min(found.samples["success_probability"]) == 0
    assert abs(success.value - 0.5) < 2 * success.stderr < 0.4


def test_a_run_that_cannot_pass_ends_with_a_success_of_zero():
    results = [Simulation(ALONE, {"alice": contradicted}, seed=seed).run() for seed in range(8)]
    assert {(result.returns["alice"], round(result.success_probability, 12)) for result in results} == {(0, 0), (1, 1)}


@settings(max_examples=15)
@given(st.integers(20, 300), st.floats(0.01, 10))
def test_errors_cover_a_rare_event_at_any_rate(size, expected):
    """Summed exactly over the binomial distribution."""
    rate, covered = expected / size, np.zeros(3)
    for seen in range(min(size, 30) + 1):
        values = (np.arange(size) < seen).astype(float)
        errors = weighted_mean(values, np.zeros(size), "").stderr, Mean.of(values.tolist()).stderr
        errors = np.array([*errors, binomial_error(seen, size)])
        covered += binom.pmf(seen, size, rate) * (abs(seen / size - rate) <= 2 * errors)
    assert covered.min() > 0.92


NOISY = {"link.fidelity": 0.9, "qpu.error_1q": 0.01, "qpu.error_2q": 0.02, "qpu.error_measure": 0.02}
HERALDED = NOISY | {"link.efficiency": 0.5}
CASES = {
    "pure": (bell, {"overrides": NOISY}),
    "near 1": (bell, {"overrides": {"link.fidelity": 0.9975}}),
    "mixed": (half_measured, {"overrides": NOISY}),
    "mixed, near 1": (half_measured, {"overrides": {"link.fidelity": 0.9975}}),
    "post-selected": (bell, {"overrides": NOISY, "scheme": "tp-safe", "protect": "4qed"}),
    "repeats": (bell, {"overrides": HERALDED, "repeats": 10}),
    "mixed, repeats": (half_measured, {"overrides": HERALDED, "repeats": 10}),
}


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["trajectory", "stabilizer"])
@pytest.mark.parametrize("case", CASES)
def test_two_standard_errors_cover_the_exact_value_for_95_seeds_in_100(engine, case):
    make, options = CASES[case]
    circuit, options, seeds = make(), {"hardware": "ideal", **options}, 100 if "repeats" in options else 200
    # The memories are perfect, so one exact run gives the figures whatever the waits.
    exact = agentqdc.run(circuit, engine="density", seed=0, **options)
    runs = [agentqdc.run(circuit, engine=engine, samples=1000, seed=seed, **options) for seed in range(seeds)]
    for name in ["fidelity", *["success_probability"] * ("protect" in options)]:
        misses = np.array([getattr(run, name) - getattr(exact, name) for run in runs])
        errors = np.array([getattr(run, f"{name}_stderr") for run in runs])
        covered, size = np.mean(np.abs(misses) <= 2 * errors), np.sqrt(np.mean(errors**2) / np.mean(misses**2))
        print(f"{engine}, {case}, {name}: {covered:.1%} of {seeds} seeds; error / scatter {size:.2f}")
        assert covered >= binom.ppf(0.002, seeds, 0.95) / seeds
        assert size < 2, "an error may not cover by being huge"
