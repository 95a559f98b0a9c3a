"""Distillation against the published recurrences and plain QuTiP."""

import functools
import math

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit

from agentqdc import InputError, LinkError, Network, run
from agentqdc.protocols import bbpssw, dejmps, double_selection, epl, single_selection
from agentqdc.simulation.repeats import repeat
from support import simulate

BELL = [qutip.bell_state(label) for label in ("00", "01", "10", "11")]
WEIGHTS = [0.82, 0.09, 0.06, 0.03]
SINGLE_CLICK = {"link.kind": "single-click", "link.efficiency": 0.01}


def both(protocol, **options):
    return {"alice": lambda q: protocol(q, "bob", **options), "bob": lambda q: protocol(q, "alice", **options)}


def bell_weights(result):
    return [result.fidelity(result.returns.values(), ket) for ket in BELL]


def deutsch(weights):
    """The recurrence of Deutsch et al. (1996)."""
    a, d, c, b = weights
    passing = (a + b) ** 2 + (c + d) ** 2
    return [term / passing for term in (a * a + b * b, 2 * a * b, c * c + d * d, 2 * c * d)], passing


@pytest.mark.parametrize("options", [{"retry": False}, {}, {"restart_all": True}], ids=str)
@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_nested_dejmps(rounds, options):
    weights, first_try = WEIGHTS, 1
    for _ in range(rounds):
        weights, passing = deutsch(weights)
        first_try = first_try**2 * passing
    result = simulate(both(dejmps, rounds=rounds, **options), {"link.state": WEIGHTS}, trace=False)
    assert bell_weights(result) == pytest.approx(weights, abs=1e-10)
    assert result.success_probability == pytest.approx(first_try, abs=1e-10)
    assert result.sampled == options.get("retry", True)


def test_seven_rounds_with_one_communication_qubit():
    result = simulate(both(dejmps, rounds=7), {"link.fidelity": 0.8, "qpu.comm_qubits": 1}, trace=False)
    expected = functools.reduce(lambda weights, _: deutsch(weights)[0], range(7), [0.8, *[0.2 / 3] * 3])
    assert bell_weights(result) == pytest.approx(expected, abs=1e-12) and result.ebits > 128


@pytest.mark.slow
@pytest.mark.parametrize("restart_all", [False, True])
def test_the_mean_cost_of_two_rounds(restart_all):
    once, p1 = deutsch(WEIGHTS)
    p2 = deutsch(once)[1]
    network = Network.line(["alice", "bob"], "ideal", {"link.state": WEIGHTS})
    ebits = repeat(network, both(dejmps, rounds=2, restart_all=restart_all), repeats=150, seed=2)["ebits"]
    expected = (2 + 2 * p1) / (p1**2 * p2) if restart_all else 4 / (p1 * p2)
    assert abs(ebits.value - expected) < 3 * ebits.stderr


def test_with_sampled_outcomes_the_first_try_probability_is_a_frequency():
    network = Network.line(["alice", "bob"], "ideal", {"link.state": WEIGHTS})
    found = repeat(network, both(dejmps), lambda r: {"f": bell_weights(r)[0]}, repeats=150, seed=1, outcomes="sample")
    assert set(found.samples["success_probability"]) == {0, 1} and len(found.samples["f"]) == 150
    assert abs(found["success_probability"].value - deutsch(WEIGHTS)[1]) < 3 * found["success_probability"].stderr


def in_qutip(pair, copies, gates, x_basis):
    """Apply each gate at both ends, read all pairs but the first, and keep equal outcomes."""
    state, dims = qutip.tensor([pair] * copies), [2] * 2 * copies
    hadamard = qutip.gates.hadamard_transform()
    for gate, *places in [*gates, *[(hadamard, k) for k in range(1, copies) if x_basis]]:
        for end in (0, 1):
            full = qutip.expand_operator(gate, dims=dims, targets=[2 * place + end for place in places])
            state = full * state * full.dag()
    equal = qutip.ket("00").proj() + qutip.ket("11").proj()
    return (qutip.tensor(qutip.qeye([2, 2]), *[equal] * (copies - 1)) * state).ptrace([0, 1])


@pytest.mark.parametrize("comm_qubits", [1, 3])
@pytest.mark.parametrize(
    ("protocol", "copies", "gates", "x_basis"),
    [
        (bbpssw, 2, [(qutip.gates.cnot(), 0, 1)], False),
        (single_selection, 2, [(qutip.gates.hadamard_transform(), 0), (qutip.gates.cz_gate(), 0, 1)], True),
        (double_selection, 3, [(qutip.gates.cz_gate(), 1, 0), (qutip.gates.cz_gate(), 2, 1)], True),
    ],
)
def test_on_any_state_against_qutip(protocol, copies, gates, x_basis, comm_qubits):
    pair = 0.7 * BELL[0].proj() + 0.3 * qutip.rand_dm([2, 2], seed=4)
    expected = in_qutip(pair, copies, gates, x_basis)
    result = simulate(both(protocol), {"link.state": pair, "qpu.comm_qubits": comm_qubits})
    assert (result.state(result.returns.values()) - expected / expected.tr()).norm() < 1e-10
    assert result.success_probability == pytest.approx(expected.tr())
    assert bell_weights(result)[0] > qutip.expect(pair, BELL[0])


@pytest.mark.parametrize("retry", [False, True])
def test_epl_removes_the_whole_loss_error(retry):
    result = simulate(both(epl, retry=retry), SINGLE_CLICK)
    assert bell_weights(result)[0] == pytest.approx(1)
    assert result.success_probability == pytest.approx((1 - 0.344817) ** 2 / 2, abs=1e-6)


@pytest.mark.parametrize("centres", [1, 2])
@pytest.mark.parametrize("protocol", [bbpssw, dejmps, single_selection, double_selection])
def test_on_nv_centres(protocol, centres):
    quiet = {"qpu.comm_qubits": centres, "qpu.attempt_memory_rate": 0, "qpu.memory_rate": 0}
    result = simulate(both(protocol, pairs=epl), quiet, "nv-improved")
    assert 0.9 < bell_weights(result)[0] < 0.999


def test_stacked_protocols_count_each_check_once():
    link = {**SINGLE_CLICK, "link.fidelity": 0.85}
    exact = simulate(both(double_selection, pairs=functools.partial(epl, retry=False), retry=False), link)
    for seed in range(3):
        retried = simulate(both(double_selection, pairs=epl), link, seed=seed, trace=False)
        assert retried.success_probability == pytest.approx(exact.success_probability, rel=1e-9)
        assert bell_weights(retried) == pytest.approx(bell_weights(exact))


def test_each_use_counts_whether_in_turn_or_at_once():
    async def three(qpu, peer):
        first = await bbpssw(qpu, peer)
        return [first, *await qpu.gather(bbpssw(qpu, peer, tag="a"), dejmps(qpu, peer, tag="a"))]

    result = simulate(both(three), {"link.fidelity": 0.9, "qpu.comm_qubits": 5, "link.message_loss": 0.2})
    assert result.success_probability == pytest.approx(0.8755556**3)
    for halves in zip(*result.returns.values(), strict=True):
        assert result.fidelity(halves, BELL[0]) == pytest.approx((0.81 + (0.1 / 3) ** 2) / 0.8755556)


def test_a_check_of_your_own():
    async def alice(qpu):
        tries = 0
        with qpu.retrying():
            while True:
                tries += 1
                await qpu.ry(2 * math.asin(math.sqrt(0.1)), coin := await qpu.prepare("0"))
                if await qpu.check(await qpu.measure(coin, defer=True)):
                    return tries

    results = [simulate({"alice": alice}, seed=seed) for seed in range(5)]
    assert np.mean([result.returns["alice"] for result in results]) > 2
    assert [result.success_probability for result in results] == pytest.approx([0.1] * 5)


def test_a_check_that_never_passes_ends(monkeypatch):
    monkeypatch.setattr("agentqdc.limits.RETRIES", 20)
    with pytest.raises(LinkError, match="EPL failed 20 times"):
        simulate(both(epl), {"link.state": qutip.ket("00")})


@pytest.mark.parametrize("rounds", [0, 1.5, 99])
def test_the_number_of_rounds_is_checked(rounds):
    with pytest.raises(InputError, match="rounds"):
        simulate(both(dejmps, rounds=rounds))


def test_a_pair_requested_ahead_has_its_own_first_try():
    circuit = QuantumCircuit(3)
    circuit.cx(0, 1)
    circuit.cx(0, 2)
    overrides = {"qpu.comm_qubits": 4, "link.fidelity": 0.8}
    options = {"qpus": 3, "hardware": "ideal", "protect": "bbpssw", "optimize": True, "seed": 1}
    one_try = (0.8 + 0.2 / 3) ** 2 + (0.4 / 3) ** 2
    assert run(circuit, overrides=overrides, **options).success_probability == pytest.approx(one_try**2)


@pytest.mark.parametrize("spawned", ["before", "inside"])
@pytest.mark.parametrize("delay", [0, 0.5, 2])
def test_a_child_keeps_count_whenever_its_parents_loop_begins_and_ends(spawned, delay):
    async def toss(qpu, name):
        with qpu.retrying():
            while True:
                await qpu.sleep(0.4)
                if await qpu.check(await qpu.measure(await qpu.prepare("+"), defer=True), name):
                    return

    async def child(qpu):
        await qpu.sleep(delay)
        await toss(qpu, "" if spawned == "before" else "child")

    async def parent(qpu):
        if spawned == "before":
            qpu.spawn(child(qpu))
        with qpu.retrying():
            if spawned == "inside":
                qpu.spawn(child(qpu))
            await toss(qpu, "")

    chances = [simulate({"alice": parent}, seed=seed).success_probability for seed in range(8)]
    assert chances == pytest.approx([0.25] * 8)
