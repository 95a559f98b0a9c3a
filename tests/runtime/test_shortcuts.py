"""The kernel's ways to save work change nothing that a protocol can see."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agentqdc import Cut, LimitError, Network, ReceiveTimeout, Simulation
from agentqdc.demos import bb84
from agentqdc.protocols import receive_qubit, send_qubit
from support import simulate

TICKS = st.integers(1, 40)
quick = settings(max_examples=60, derandomize=True, deadline=None)


@quick
@given(st.lists(TICKS, max_size=25), st.lists(TICKS, min_size=1, max_size=40))
def test_each_timeout_ends_at_its_own_time(gaps, timeouts):
    async def sender(qpu):
        for gap in gaps:
            await qpu.sleep(gap * 1e-3)
            qpu.send("b", None, tag="t")

    async def receiver(qpu):
        seen = []
        for timeout in timeouts:
            try:
                await qpu.receive("a", tag="t", timeout=timeout * 1e-3)
                seen.append(("message", round(qpu.now * 1e3)))
            except ReceiveTimeout:
                seen.append(("timeout", round(qpu.now * 1e3)))
        return seen

    now, expected = 0, []
    arrivals = [sum(gaps[: count + 1]) + 1 for count in range(len(gaps))]
    for timeout in timeouts:
        is_message = bool(arrivals) and arrivals[0] <= now + timeout
        now = max(now, arrivals.pop(0)) if is_message else now + timeout
        expected.append(("message" if is_message else "timeout", now))
    network = Network.line(["a", "b"], "ideal", {"link.length": "200 km", "link.speed": 2e8})
    simulation = Simulation(network, {"a": sender, "b": receiver}, trace=False)
    assert simulation.run().returns["b"] == expected


def test_timeouts_that_are_taken_back_do_not_pile_up():
    longest = []

    async def player(qpu):
        other = "b" if qpu.name == "a" else "a"
        for turn in range(1000):
            qpu.send(other, turn)
            await qpu.receive(other, timeout=2000.0 - turn)  # each is earlier than the last, so needs its own entry
            longest.append(len(simulation._host.kernel.queue))
        with pytest.raises(ReceiveTimeout):
            await qpu.receive(other, timeout=5000.0)
        return qpu.now

    simulation = Simulation(Network.line(["a", "b"]), {"a": player, "b": player}, trace=False)
    assert simulation.run().returns == pytest.approx({"a": 5000, "b": 5000}, abs=0.1)
    assert max(longest) < 100


ACTIONS = st.lists(st.tuples(st.sampled_from(["sleep", "gate", "send", "race", "child"]), TICKS), max_size=12)


@quick
@given(ACTIONS, ACTIONS)
def test_a_run_equals_its_single_steps(first, second):
    async def act(qpu, actions):
        other, qubit = "b" if qpu.name == "a" else "a", await qpu.prepare("+")
        for action, ticks in actions:
            if action == "sleep":
                await qpu.sleep(ticks * 1e-5)
            elif action == "gate":
                await qpu.h(qubit)
            elif action == "send":
                qpu.send(other, ticks, tag="t")
            elif action == "race":
                qpu.log(await qpu.first(qpu.receive(other, tag="t"), qpu.sleep(ticks * 1e-5), qpu.sleep(2e-4)))
            else:
                qpu.spawn(act(qpu, [("gate", 1), ("sleep", ticks)]))
        return await qpu.measure(qubit)

    def simulation():
        protocols = {"a": lambda qpu: act(qpu, first), "b": lambda qpu: act(qpu, second)}
        return Simulation(Network.line(["a", "b"], "ideal"), protocols, seed=3)

    stepped = simulation()
    while stepped.running:
        stepped.step()
    whole = simulation().run()
    assert [(e.time, e.text, e.task) for e in whole.trace] == [(e.time, e.text, e.task) for e in stepped.trace]


def test_a_lone_task_stops_at_until_and_at_its_budget():
    times = []

    async def ticker(qpu):
        while True:
            times.append(round(qpu.now))
            await qpu.sleep(1.0)

    Simulation(Network.line(1), {"qpu0": ticker}, trace=False).run(until=3.5)
    assert times == [0, 1, 2, 3]
    with pytest.raises(LimitError, match="budget of 50 events by 50 s"):
        Simulation(Network.line(1), {"qpu0": ticker}, trace=False, max_events=50).run()


@pytest.mark.parametrize("faults", [[], [Cut("alice", "bob", at="100 us", until="130 us")]])
def test_photons_are_the_same_with_or_without_a_trace_and_in_many_processes(faults):
    network = bb84.network.with_overrides({"link.fidelity": 0.9, "qpu.error_measure": 0.05})
    protocols = {"alice": lambda qpu: bb84.alice(qpu, 200), "bob": lambda qpu: bb84.bob(qpu, 200)}
    plain, traced, spread = (
        Simulation(network, protocols, seed=4, trace=trace, faults=faults).run(processes=processes).returns
        for trace, processes in [(False, False), (True, False), (False, True)]
    )
    assert plain == traced == spread
    assert plain["alice"] != plain["bob"]


def test_measuring_lone_qubits_does_not_shift_a_later_history():
    async def protocol(qpu):
        outcomes = [await qpu.measure(await qpu.prepare("+")) for _ in range(5)]
        data = [await qpu.prepare("+") for _ in range(12)]
        for left, right in [*itertools.pairwise(data)] * 3:
            check = await qpu.prepare("0")
            await qpu.cx(left, check)
            await qpu.cx(right, check)
            outcomes.append(await qpu.measure(check))
        return outcomes

    plain, traced = (simulate({"a": protocol}, {"qpu.error_2q": 0.1}, trace=trace) for trace in (False, True))
    assert plain.carried and plain.returns == traced.returns


@pytest.mark.parametrize("processes", [False, True])
def test_a_qubit_flies_at_a_time_beyond_64_bits(processes):
    async def alice(qpu):
        await qpu.sleep(1e9)
        await send_qubit(qpu, await qpu.prepare("1"), "bob")

    async def bob(qpu):
        qubit = await receive_qubit(qpu, "alice")
        return qubit.arrived, await qpu.measure(qubit)

    assert simulate({"alice": alice, "bob": bob}, processes=processes, trace=False).returns["bob"] == (
        pytest.approx(1e9),
        1,
    )


@pytest.mark.parametrize("odd_one", [7, 2**64, -(2**70), 1j, (1, 2), "text"])
@pytest.mark.parametrize("kind", [list, tuple, set, dict.fromkeys])
def test_a_long_message_arrives_as_it_was_sent(kind, odd_one):
    message = kind([*range(100, 140), odd_one])

    async def alice(qpu):
        qpu.send("bob", message)

    async def bob(qpu):
        return await qpu.receive("alice")

    assert simulate({"alice": alice, "bob": bob}).returns["bob"] == message
