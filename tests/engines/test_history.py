"""Large states that are carried as one history: against the exact engine, closed forms and Stim."""

import collections
import itertools
import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import agentqdc
from agentqdc import Network, Simulation
from agentqdc.demos import repetition_code
from agentqdc.engines import ledger
from agentqdc.engines.history.chain import Chain
from agentqdc.engines.history.tableau import Tableau
from agentqdc.engines.history.vector import Vectors
from agentqdc.errors import LimitError
from agentqdc.protocols import entangle
from agentqdc.quantum import channels
from agentqdc.simulation.result import record_of

pytestmark = pytest.mark.filterwarnings("ignore:The exact engine does not fit")
NOISE = {"qpu.error_2q": 0.2, "qpu.error_measure": 0.1}


def alone(protocol, overrides=None, **options):
    return Simulation(Network.line(["a"], "ideal", overrides), {"a": protocol}, trace=False, **options).run()


async def cat(qpu, qubits):
    made = [await qpu.prepare("+")]
    for _ in range(qubits - 1):
        made.append(await qpu.prepare("0"))
        await qpu.cx(made[-2], made[-1])
    return made


async def check_often(qpu, qubits, times=15):
    outcomes = []
    for turn in range(times):
        check = await qpu.prepare("0")
        await qpu.cx(qubits[turn % 3], check)
        await qpu.cx(qubits[turn % 3 + 1], check)
        outcomes.append(await qpu.measure(check))
    return outcomes


@pytest.mark.parametrize("form", [Vectors, pytest.param(Chain, marks=pytest.mark.slow)])
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from(["h", "s", "cx", "cz", "y", "sx"]), st.permutations([2, 4, 6])), max_size=20))
def test_a_state_survives_packing_and_moving(form, gates):
    tableau, direct, moved, again = Tableau(is_last=True), *(form(is_last=True) for _ in range(3))
    for state in (tableau, direct):
        for wire in (8, 2, 4, 6):
            state.act(channels.preparation("+i"), (), (wire,), float)
        state.collapse(8, 1, keep=False)
        for name, order in gates:
            wires = tuple(order[: 1 + name.startswith("c")])
            state.act(channels.gate(name), wires, wires, float)
    tableau.restore(tableau.pack())
    moved.absorb(tableau)
    moved.restore(moved.pack())
    again.absorb(moved)
    assert np.allclose(again.reduced((2, 4, 6)), direct.reduced((2, 4, 6)))


@pytest.mark.parametrize(("angle", "exact_outcomes"), [(0, 0), (0, 2), (0.9, 0), (0.9, 2)])
@pytest.mark.parametrize("runs", [30, pytest.param(1500, marks=pytest.mark.slow)])
def test_outcomes_follow_the_exact_distribution(monkeypatch, angle, exact_outcomes, runs):
    def protocol(defer):
        async def run(qpu):
            first, second, third = await cat(qpu, 3)
            hidden = await qpu.measure(third, defer=True, keep=True)
            await qpu.x(first, when=hidden)
            if angle:
                await qpu.ry(angle, second)
            bits = [await qpu.measure(first, defer=defer, keep=True), await qpu.measure(second, defer=defer)]
            await qpu.cx(third, first)
            await qpu.reset(third)
            return [*bits, await qpu.measure(first, defer=defer), hidden if defer else await hidden]

        return run

    exact = alone(protocol(True), NOISE)
    monkeypatch.setattr(ledger, "_LARGEST_SAMPLED", 0)
    monkeypatch.setattr(
        ledger.Ledger, "_outgrown", lambda _, ops, __: sum(map(ledger._is_outcome, ops)) >= exact_outcomes
    )
    counts = collections.Counter(tuple(alone(protocol(False), NOISE, seed=seed).returns["a"]) for seed in range(runs))
    for values in np.ndindex(2, 2, 2, 2):
        a, b, c, d = (bit if value else ~bit for bit, value in zip(exact.returns["a"], values, strict=True))
        chance = exact.probability(a & b & c & d)
        assert abs(counts[values] - runs * chance) < 4 * math.sqrt(runs * chance) + 1


@pytest.mark.parametrize(
    ("qubits", "angle", "engine"),
    [(40, 0, "stabilizer"), (12, 0.6, "trajectory"), pytest.param(40, 0.6, "mps", marks=pytest.mark.slow)],
)
def test_questions_are_about_the_history(qubits, angle, engine):
    async def protocol(qpu):
        data = await cat(qpu, qubits)
        await check_often(qpu, data)
        if angle:
            await qpu.rz(angle, data[0])
        assert not any(await check_often(qpu, data, 2))
        return data

    result = alone(protocol, seed=1)
    data = result.returns["a"]
    stabilizers = ["X" * qubits, *["I" * k + "ZZ" + "I" * (qubits - 2 - k) for k in range(qubits - 1)]]
    assert (result.carried, result.sampled, result.engine) == (True, True, engine)
    assert result.fidelity(data, stabilizers) == pytest.approx(math.cos(angle / 2) ** 2)
    assert result.fidelity(data[:2], [0.6, 0, 0, 0.8]) == pytest.approx(0.5)
    assert np.allclose(result.state(data[0], data[-1]).full(), np.diag([0.5, 0, 0, 0.5]))
    with pytest.raises(LimitError, match="carried this run as one history"):
        result.estimate_fidelity(data, stabilizers, engine="density")


def test_post_selection_deferred_bits_and_force():
    async def protocol(qpu):
        data = await cat(qpu, 20)
        outcomes = await check_often(qpu, data)
        coin = await qpu.measure(await qpu.prepare("+"), defer=True)
        qpu.postselect(await qpu.measure(data.pop(), defer=True))
        await qpu.x(data[0], when=coin)
        return outcomes, coin, await qpu.measure(data[0], defer=True)

    result = alone(protocol, {"qpu.error_measure": 1e-9}, seed=1)
    _, coin, bit = result.returns["a"]
    assert result.acceptance == pytest.approx(0.5)
    assert result.probability(bit, given=~coin) == pytest.approx(1)
    forced = alone(protocol, {"qpu.error_2q": 0.003}, seed=1, force={("a", 14): 1})
    assert forced.returns["a"][0][14] == 1


def test_a_named_engine_is_honoured():
    async def protocol(qpu):
        data = await cat(qpu, 12)
        await qpu.t(data[0])
        return await check_often(qpu, data, 1)

    assert alone(protocol, engine="trajectory").carried
    assert not alone(protocol, engine="density").carried
    with pytest.raises(LimitError, match="stabilizer engine cannot carry"):
        alone(protocol, engine="stabilizer")


@pytest.mark.parametrize("angle", [0, 0.4])
def test_two_histories_join_alike_in_any_number_of_processes(angle):
    async def node(qpu):
        data = await cat(qpu, 11 if angle and qpu.name == "a" else 7 if angle else 12)
        if angle:
            await qpu.ry(angle, data[1])
        outcomes = await check_often(qpu, data)
        await qpu.cx(data[0], half := await entangle(qpu, "b" if qpu.name == "a" else "a"))
        return [*outcomes, await qpu.measure(half), *await check_often(qpu, data, 4)], data[0]

    network = Network.line(["a", "b"], "ideal", {"qpu.error_2q": 0.02})
    engine = "trajectory" if angle else "auto"
    one, many = (
        Simulation(network, {"a": node, "b": node}, seed=3, engine=engine, history=True).run(processes=processes)
        for processes in (False, True)
    )
    assert one.carried
    assert list(map(str, one.trace)) == list(map(str, many.trace))
    assert one.state(one.returns["a"][1], one.returns["b"][1]) == many.state(many.returns["a"][1], many.returns["b"][1])


def test_the_repetition_code_keeps_its_bit_and_leaves_no_past():
    simulation = Simulation(repetition_code.network, repetition_code.protocols, seed=1, trace=False)
    result = simulation.run()
    assert result.carried
    assert not repetition_code.measure(result)["logical_error"]
    ops = record_of(result).ops
    assert not ops


def test_a_circuit_loops_on_a_large_state():
    circuit = QuantumCircuit(12, 3)
    circuit.h(0)
    for qubit in range(10):
        circuit.cx(qubit, qubit + 1)
    circuit.cx(0, 11)
    circuit.h(11)
    circuit.measure(11, 2)
    with circuit.while_loop((circuit.clbits[2], 1)):
        circuit.h(11)
        circuit.measure(11, 2)
    circuit.measure([0, 10], [0, 1])
    result = agentqdc.run(circuit, qpus=2, hardware="ideal", seed=1, repeats=4, samples=100, engine="trajectory")
    assert result.probabilities == pytest.approx({"000": 0.5, "011": 0.5}, abs=0.2)
    assert any("one history" in note for note in result.notes)


@pytest.mark.slow
def test_a_surface_code_on_two_qpus_fails_as_often_as_in_stim(monkeypatch):
    folder = Path(__file__).parents[2] / "benchmarks"
    monkeypatch.syspath_prepend(folder)
    for ours, theirs, error in runpy.run_path(str(folder / "decoder_in_the_loop.py"))["compare"](5, 400, "stabilizer"):
        assert abs(ours - theirs) < 3.5 * error


def test_the_named_exact_engine_draws_what_version_0_1_drew():
    async def protocol(qpu):
        data, outcomes = [await qpu.prepare("0") for _ in range(11)], []
        await qpu.h(data[0])
        for left, right in itertools.pairwise(data):
            await qpu.cx(left, right)
        for left, right in [*itertools.pairwise(data)] * 2:
            check = await qpu.prepare("0")
            await qpu.cx(left, check)
            await qpu.cx(right, check)
            outcomes.append(await qpu.measure(check))
        return "".join(map(str, outcomes + [await qpu.measure(qubit) for qubit in data]))

    network = Network.line(1, "ideal", {"qpu.error_2q": 0.03})
    result = Simulation(network, {"qpu0": protocol}, seed=1, trace=False, engine="density").run()
    assert result.returns["qpu0"] == "0001000000000100000011110000000"
