"""Which site and name a new qubit gets, and what an exchange of sites does to them."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agentqdc import InputError, ProtocolError
from agentqdc.nodes.pool import Pool
from support import simulate


def first_free(order, used):
    return next(item for item in order if item not in used)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from(["new", "at", "named", "free", "exchange"]), st.integers(0, 5)), max_size=30))
def test_a_new_qubit_gets_the_first_free_site_and_name(actions):
    async def protocol(qpu):
        for action, number in actions:
            sites, names = {qubit._site for qubit in qpu.qubits}, {qubit.name for qubit in qpu.qubits}
            if action == "new":
                qubit = await qpu.prepare()
                assert qubit._site == first_free(itertools.count(2), sites)
                assert qubit.name == first_free(map("q{}".format, itertools.count()), names)
            elif action == "at" and number not in sites:
                await qpu.prepare(site=number)
            elif action == "named":
                await qpu.prepare(name=f"q{number}")
            elif action == "free" and sites:
                qpu.discard(qpu.qubits[number % len(sites)])
            elif action == "exchange":
                await qpu.exchange(number, number + 1)
            assert qpu.free_comm_qubits == 2 - sum(qubit.communication for qubit in qpu.qubits)

    simulate({"a": protocol}, trace=False)


def test_taking_from_a_pool_does_not_look_at_what_is_out():
    class Counting(set):
        looks = 0

        def __contains__(self, item):
            self.looks += 1
            return super().__contains__(item)

    pool, used = Pool(itertools.count()), Counting()
    for _ in range(1000):
        used.add(pool.take(used))
    assert used == set(range(1000)) and used.looks == 1000


def test_a_qubit_that_appears_during_an_exchange_is_counted():
    async def protocol(qpu):
        first = await qpu.prepare(site=0)
        moving = qpu.spawn(qpu.exchange(0, 2))
        await qpu.sleep("1 us")
        second = await qpu.prepare(site=2)
        await moving
        return first.communication, second.communication, qpu.free_comm_qubits

    assert simulate({"a": protocol}).returns["a"] == (False, True, 1)


def test_a_cancelled_exchange_frees_the_communication_qubit_that_it_reserved():
    async def protocol(qpu):
        await qpu.prepare(site=2)
        moving = qpu.spawn(qpu.exchange(2, 0))
        await qpu.sleep("1 us")
        during = qpu.free_comm_qubits
        moving.cancel()
        await qpu.sleep("1 us")
        return during, qpu.free_comm_qubits

    assert simulate({"a": protocol}).returns["a"] == (1, 2)


@pytest.mark.parametrize("site", [-1, 0.5, None])
def test_an_exchange_needs_real_sites(site):
    with pytest.raises(InputError, match="site"):
        simulate({"a": lambda qpu: qpu.exchange(site, 1)})


def test_angles_may_be_an_array():
    async def protocol(qpu, angles=None):
        qubit = await qpu.prepare()
        await qpu.gate("rx", qubit, angles=np.zeros(1))
        await qpu.gate("u", qubit, angles=np.array([np.pi, 0, 0]) if angles is None else angles)
        return await qpu.measure(qubit)

    assert simulate({"a": protocol}).returns["a"] == 1
    for wrong in (0.5, "123", ["pi"]):
        with pytest.raises(ProtocolError, match="Angles are a list of numbers"):
            simulate({"a": lambda qpu, wrong=wrong: protocol(qpu, wrong)})
