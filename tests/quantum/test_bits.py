"""Deferred bits, sampling and post-selection, against closed forms."""

import itertools
import math

import numpy as np
import pytest
import qutip

from agentqdc import Bit, InputError, ProtocolError
from agentqdc.protocols import teleport_receive, teleport_send
from support import simulate


async def coin(qpu, chance):
    qubit = await qpu.prepare([math.sqrt(1 - chance), math.sqrt(chance)])
    return await qpu.measure(qubit, defer=True)


def test_bits_combine_exactly_during_and_after_the_run():
    async def tosser(qpu):
        a, b = await coin(qpu, 0.2), await coin(qpu, 0.7)
        return a, b, a ^ b, a & ~b, ~(a | b), a ^ a, 1 & a

    result = simulate({"tosser": tosser})
    a, b, *combined = result.returns["tosser"]
    assert [result.probability(bit) for bit in combined] == pytest.approx([0.62, 0.06, 0.24, 0, 0.2])
    assert result.probability(a, given=a ^ b) == pytest.approx(0.06 / 0.62)
    assert not result.sampled
    with pytest.raises(InputError, match="probability is 0"):
        result.probability(b, given=(a ^ b) & a & b)


@pytest.mark.parametrize("processes", [False, True])
def test_a_state_given_a_bit(processes):
    async def node(qpu):
        first, second = await qpu.prepare_joint(qutip.bell_state("00"))
        return await qpu.measure(first, defer=True), second

    result = simulate({"node": node}, {"qpu.error_measure": 0.1}, processes=processes)
    bit, qubit = result.returns["node"]
    assert np.allclose(result.state(qubit).full(), np.eye(2) / 2)
    assert np.allclose(result.state(qubit, given=bit).full(), np.diag([0.1, 0.9]))
    assert np.allclose(result.state(qubit, given=~bit).full(), np.diag([0.9, 0.1]))


def test_a_deferred_bit_cannot_be_tested():
    for test in (bool, lambda bit: bit == 1):

        async def node(qpu, test=test):
            test(await coin(qpu, 0.5))

        with pytest.raises(ProtocolError, match="await bit"):
            simulate({"node": node})


def test_samples_follow_their_probability_and_copies_agree():
    async def alice(qpu):
        seen = []
        for _ in range(1000):
            bit = await coin(qpu, 0.3)
            qpu.send("bob", ~bit)
            seen.append(await bit)
        return seen

    async def bob(qpu):
        return [1 - await (await qpu.receive("alice")) for _ in range(1000)]

    returns = simulate({"alice": alice, "bob": bob}, trace=False).returns
    assert returns["alice"] == returns["bob"]
    assert np.mean(returns["bob"]) == pytest.approx(0.3, abs=4 * math.sqrt(0.21 / 1000))


def test_a_forced_outcome_takes_that_branch():
    async def node(qpu):
        first, second = await qpu.prepare_joint(qutip.bell_state("00"))
        return await qpu.measure(first), await qpu.measure(second)

    for value in (0, 1):
        assert simulate({"node": node}, force={("node", 0): value}).returns["node"] == (value, value)
    with pytest.raises(ProtocolError, match="cannot be forced"):
        simulate({"node": node}, force={("node", 0): 0, ("node", 1): 1})


@pytest.mark.parametrize("samples_later", [False, True])
def test_postselection(samples_later):
    async def node(qpu):
        for _ in range(3):
            first, second = await qpu.prepare_joint([math.sqrt(0.4), 0, 0, math.sqrt(0.6)])
            qpu.postselect(await qpu.measure(first, defer=True))
        return await qpu.measure(second, defer=not samples_later)

    result = simulate({"node": node})
    assert result.success_probability == pytest.approx(0.6**3)
    assert result.probability(result.returns["node"]) == pytest.approx(1)


def test_sampling_in_a_group_too_large_to_hold():
    async def node(qpu):
        qubits = [await qpu.prepare("0" if k else "+") for k in range(20)]
        for control, target in itertools.pairwise(qubits):
            await qpu.cx(control, target)
        return {await qpu.measure(qubit) for qubit in qubits}

    assert {frozenset(simulate({"node": node}, seed=seed).returns["node"]) for seed in range(6)} == {
        frozenset({0}),
        frozenset({1}),
    }


def test_a_long_run_keeps_the_graph_short_and_the_state_exact(monkeypatch):
    monkeypatch.setattr("agentqdc.nodes.processor._OPS_BETWEEN_TRIMS", 200)
    trips = 300

    async def alice(qpu):
        qubit = await qpu.prepare("+")
        for _ in range(trips):
            await teleport_send(qpu, qubit, "bob")
            qubit = await teleport_receive(qpu, "bob")
        return qubit

    async def bob(qpu):
        for _ in range(trips):
            await teleport_send(qpu, await teleport_receive(qpu, "alice"), "alice")

    result = simulate({"alice": alice, "bob": bob}, {"link.fidelity": 0.999}, trace=False)
    assert result.fidelity(result.returns["alice"], "+") == pytest.approx(
        (1 + (2.996 / 3) ** (2 * trips)) / 2, abs=1e-12
    )
    assert len(result._record.ops) < 1000


@pytest.mark.parametrize("slip", [lambda bit: sum([bit, bit]), lambda bit: bit % 2, lambda bit: (-1) ** bit])
def test_arithmetic_on_a_bit_names_the_way_out(slip):
    with pytest.raises(ProtocolError, match=r"parity write `a \^ b`"):
        slip(Bit(1))
