"""Waiting for the first of several calls, and locks with slots."""

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

from agentqdc import InputError, Network, ProtocolError, ReceiveTimeout, Simulation
from agentqdc.protocols import entangle
from support import simulate


def alone(protocol):
    return simulate({"alice": protocol}).returns["alice"]


def test_the_first_wins_and_the_others_clean_up_before_it_returns():
    async def protocol(qpu):
        log = []

        async def after(seconds):
            try:
                await qpu.sleep(seconds)
                return seconds
            finally:
                log.append(seconds)

        return await qpu.first(after(3), after(1), after(2), after(1), timeout=1), qpu.now, log[:]

    assert alone(protocol) == ((1, 1), 1, [1, 3, 2, 1])


def test_timeouts_errors_and_spawned_tasks():
    async def protocol(qpu):
        with pytest.raises(ReceiveTimeout, match="within 2 s"):
            await qpu.first(qpu.receive(), timeout=2)
        with pytest.raises(ReceiveTimeout, match="in vain"):
            await qpu.first(qpu.sleep(9), qpu.receive(timeout=1))
        slow = qpu.spawn(qpu.sleep(5))
        assert await qpu.first(slow, qpu.sleep(1)) == (1, None)
        assert await qpu.first(qpu.sleep(9), slow) == (1, None)
        assert (await qpu.first(qpu.prepare(), qpu.gather(qpu.sleep(1), qpu.first(qpu.sleep(1)))))[0] == 0
        return qpu.now

    assert alone(protocol) == 8


@pytest.mark.parametrize("arguments", [(), (3,), ([],)])
def test_what_is_no_call_is_refused(arguments):
    with pytest.raises(ProtocolError, match=r"alice failed.*one or more calls"):
        alone(lambda qpu: qpu.first(*arguments))


def gatherer(timeout, total):
    async def protocol(qpu):
        async def nested():
            return (await qpu.first(qpu.receive("b"), qpu.receive("c"), timeout=timeout))[1]

        got = []
        while len(got) < total:
            try:
                got.append((await qpu.first(nested(), qpu.receive("d"), qpu.receive("b"), timeout=timeout))[1])
            except ReceiveTimeout:
                qpu.log("tries again")
        return got

    return protocol


def run_senders(times, timeout, processes=False):
    async def sender(qpu):
        for number, time in enumerate(sorted(times[qpu.name])):
            await qpu.sleep_until(time)
            qpu.send("a", (qpu.name, number))

    protocols = {"a": gatherer(timeout, sum(map(len, times.values()))), **dict.fromkeys(times, sender)}
    network = Network.star(list(protocols), "ideal", {"link.length": 2e8})
    return Simulation(network, protocols, max_events=2000).run(processes=processes)


@settings(max_examples=50)
@given(st.fixed_dictionaries({name: st.lists(st.integers(0, 2), max_size=3) for name in "bcd"}), st.integers(1, 2))
def test_no_message_is_lost_on_ties(times, timeout):
    got = run_senders(times, timeout).returns["a"]
    assert sorted(got, key=lambda each: each[0]) == [(name, k) for name in "bcd" for k in range(len(times[name]))]


def test_a_losing_gather_gives_its_messages_back():
    async def protocol(qpu):
        for number in range(2):
            qpu.send("alice", number)
        with pytest.raises(ReceiveTimeout):
            await qpu.first(qpu.gather(qpu.receive(), qpu.receive(), qpu.receive()), timeout=1)
        return await qpu.receive(), await qpu.receive()

    assert alone(protocol) == (0, 1)


def test_many_processes_agree():
    one, many = (run_senders({"b": [0, 1, 1], "c": [0, 3], "d": [0, 1]}, 1, processes) for processes in (False, 2))
    assert list(map(str, one.trace)) == list(map(str, many.trace))


@pytest.mark.parametrize("kind", ["source", "two-photon"])
@pytest.mark.parametrize("order", ["amz", "myz"])
def test_no_pair_is_lost_on_ties(kind, order):
    peers = order.replace("m", "")

    async def middle(qpu):
        halves = {peer: [] for peer in peers}
        while wanted := [peer for peer in peers if len(halves[peer]) < 3]:
            index, half = await qpu.first(*(entangle(qpu, peer) for peer in wanted))
            halves[wanted[index]].append(half)
        return halves

    async def end(qpu):
        return [await entangle(qpu, "m") for _ in range(3)]

    network = Network.star(["m", *peers], "ideal", {"link.kind": kind, "qpu.comm_qubits": 6})
    result = Simulation(network, {"m": middle, **dict.fromkeys(peers, end)}, seed=2).run()
    assert result.ebits == 6
    for peer in peers:
        for pair in zip(result.returns["m"][peer], result.returns[peer], strict=True):
            assert result.fidelity(pair, qutip.bell_state("00")) == pytest.approx(1)


def test_a_lock_lets_as_many_through_as_it_has_slots():
    async def protocol(qpu):
        async def work():
            async with qpu.lock("bench", slots=2):
                await qpu.sleep(1)
            return qpu.now

        ends = await qpu.gather(*(work() for _ in range(5)))
        with pytest.raises(ProtocolError, match="made with slots=2, not 3"):
            qpu.lock("bench", slots=3)
        with pytest.raises(InputError, match="slots"):
            qpu.lock("other", slots=0)
        return ends

    assert alone(protocol) == [1, 1, 2, 2, 3]


def test_numpy_numbers_print_as_plain_ones():
    async def protocol(qpu):
        found = {"bits": [np.int64(1), np.True_], np.str_("mean"): (np.float64(0.5),)}
        qpu.log(f"has {found}")
        qpu.send("alice", found)
        await qpu.receive()
        return found

    result = simulate({"alice": protocol})
    assert str(result.returns) == "{'alice': {'bits': [1, True], 'mean': (0.5,)}}"
    assert sum("{'bits': [1, True], 'mean': (0.5,)}" in event.text for event in result.trace) == 4
