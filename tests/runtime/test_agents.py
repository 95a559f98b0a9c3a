"""Time, messages and child tasks."""

import gc
import weakref
from dataclasses import dataclass
from typing import NamedTuple

import mesa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agentqdc import QPU, Cancelled, LimitError, Network, ProtocolError, ReceiveTimeout, Simulation
from agentqdc.protocols import entangle
from support import simulate


async def alice(qpu):
    data = await qpu.prepare("+")
    half = await entangle(qpu, "bob")
    await qpu.cx(data, half)
    await qpu.h(data)
    qpu.send("bob", (await qpu.measure(half), await qpu.measure(data)))


async def bob(qpu):
    half = await entangle(qpu, "alice")
    x, z = await qpu.receive("alice")
    await qpu.x(half, when=x)
    await qpu.z(half, when=z)
    return half


def teleportation(**options):
    network = Network.line(["alice", "bob"], hardware="ideal", overrides={"link.fidelity": 0.94})
    return Simulation(network, {"alice": alice, "bob": bob}, **options)


@pytest.mark.parametrize("processes", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_teleportation(seed, processes):
    result = teleportation(seed=seed).run(processes=processes)
    assert np.allclose(result.state(result.returns["bob"]).full(), [[0.5, 0.46], [0.46, 0.5]], atol=1e-12)
    assert (result.ebits, result.sampled) == (1, True)


def test_each_step_adds_one_event_and_run_takes_the_same_steps():
    stepped = teleportation(seed=3)
    while stepped.running:
        before = len(stepped.trace)
        stepped.step()
        assert len(stepped.trace) == before + 1
    assert list(stepped.trace) == list(teleportation(seed=3).run().trace)
    assert stepped.run() is stepped.result


def test_agents_are_mesa_agents_and_a_finished_simulation_is_collected():
    simulation = teleportation(seed=1)
    assert isinstance(simulation, mesa.Model)
    assert [agent.name for agent in simulation.agents] == ["alice", "bob", "source(alice,bob)"]
    simulation.run()
    watched = weakref.ref(simulation)
    del simulation
    gc.collect()
    assert watched() is None


def test_simultaneous_messages_arrive_by_sender_then_in_order():
    async def speak(qpu):
        qpu.send("hub", 1)
        qpu.send("hub", 2)

    async def hub(qpu):
        return [await qpu.receive_any() for _ in range(4)]

    network = Network.star(["hub", "z", "a"], "ideal")
    result = Simulation(network, {"a": speak, "z": speak, "hub": hub}).run()
    assert result.returns["hub"] == [("z", 1), ("z", 2), ("a", 1), ("a", 2)]


def test_tags_timeouts_and_a_wait_of_years():
    async def sender(qpu):
        qpu.send("receiver", "tagged", tag="other")
        await qpu.sleep("1000 years")
        qpu.send("receiver", "late")

    async def receiver(qpu):
        with pytest.raises(ReceiveTimeout):
            await qpu.receive("sender", timeout="1 ms")
        return qpu.now, await qpu.receive("sender"), qpu.now, await qpu.receive(tag="other")

    for processes in (False, True):
        returned = simulate({"sender": sender, "receiver": receiver}, processes=processes).returns["receiver"]
        assert returned == (0.001, "late", pytest.approx(31557600e3), "tagged")


def test_a_message_beats_a_timeout_at_the_same_instant():
    async def sender(qpu):
        qpu.send("receiver", "in time")

    async def receiver(qpu):
        return await qpu.receive("sender", timeout="10 ns")

    assert simulate({"receiver": receiver, "sender": sender}).returns["receiver"] == "in time"


@dataclass(frozen=True, slots=True)
class Parcel:
    content: object


class Point(NamedTuple):
    x: object
    y: object


SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | st.binary()
MESSAGES = st.recursive(
    SCALARS | st.complex_numbers(allow_nan=False) | st.frozensets(st.integers()) | st.just(2**200),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.tuples(inner, inner)
        | st.dictionaries(SCALARS | st.tuples(SCALARS), inner, max_size=3)
        | st.builds(Parcel, inner)
        | st.builds(Point, inner, inner)
    ),
)


@given(MESSAGES)
def test_a_message_arrives_as_it_was_sent(message):
    async def sender(qpu):
        qpu.send("receiver", message)

    async def receiver(qpu):
        return await qpu.receive()

    arrived = simulate({"sender": sender, "receiver": receiver}).returns["receiver"]
    assert (arrived, type(arrived)) == (message, type(message))


def test_a_message_is_a_copy():
    async def sender(qpu):
        numbers = np.arange(3)
        qpu.send("receiver", [numbers, np.float64(0.5)])
        numbers[0] = 9

    async def receiver(qpu):
        return await qpu.receive()

    numbers, half = simulate({"sender": sender, "receiver": receiver}).returns["receiver"]
    assert (numbers.tolist(), half) == ([0, 1, 2], 0.5)


def test_an_unread_message_is_reported():
    async def sender(qpu):
        qpu.send("deaf", "hello")

    async def deaf(qpu):
        pass

    with pytest.warns(UserWarning, match="deaf never read the message 'hello' from sender"):
        simulate({"sender": sender, "deaf": deaf})


def test_an_oversized_message_is_refused(monkeypatch):
    monkeypatch.setattr("agentqdc.limits.MESSAGE_BYTES", 1000)

    async def sender(qpu):
        qpu.send("sender", bytes(2000))

    with pytest.raises(LimitError, match="Send it in parts"):
        simulate({"sender": sender})


def test_children_cancellation_and_daemons():
    log = []

    async def worker(qpu, name, duration):
        try:
            await qpu.sleep(duration)
            log.append((name, "done", qpu.now))
            return name
        except Cancelled:
            log.append((name, "cancelled", qpu.now))
            raise

    async def parent(qpu):
        assert await qpu.gather(worker(qpu, "slow", 2), worker(qpu, "quick", 1)) == ["slow", "quick"]
        doomed = qpu.spawn(worker(qpu, "doomed", 10))
        await qpu.sleep(1)
        doomed.cancel()
        qpu.spawn(worker(qpu, "child", 4))
        qpu.spawn(worker(qpu, "daemon", 100), daemon=True)
        await qpu.sleep(1)

    assert simulate({"parent": parent}).duration == 7
    assert log == [
        ("quick", "done", 1),
        ("slow", "done", 2),
        ("doomed", "cancelled", 3),
        ("daemon", "cancelled", 4),
        ("child", "done", 7),
    ]


def test_a_failing_child_cancels_its_siblings_and_reaches_its_parent():
    async def fail(qpu, after):
        await qpu.sleep(after)
        raise KeyError("lost")

    async def parent(qpu):
        with pytest.raises(KeyError):
            await qpu.gather(qpu.sleep(50), fail(qpu, 1), fail(qpu, 1))
        qpu.spawn(fail(qpu, 1))

    with pytest.raises(ProtocolError, match="parent failed at 2 s: KeyError"):
        simulate({"parent": parent})


@pytest.mark.parametrize(("parallel", "duration"), [(False, 3 * 135e-6), (True, 2 * 135e-6)])
def test_a_qpu_does_one_operation_at_a_time_unless_parallel(parallel, duration):
    async def both(qpu):
        first, second = await qpu.prepare(), await qpu.prepare()
        await qpu.gather(qpu.h(first), qpu.h(second), qpu.x(first))

    assert simulate({"both": both}, {"qpu.parallel": parallel}).duration == pytest.approx(duration)


def test_an_agents_generator_depends_on_the_seed_and_its_name_alone():
    async def draw(qpu):
        return qpu.rng.random()

    few, many = simulate({"a": draw}).returns, simulate({"b": draw, "a": draw}).returns
    assert few["a"] == many["a"] != many["b"]
    assert simulate({"a": draw}, seed=2).returns["a"] != few["a"]


def test_a_subclass_is_a_protocol():
    class Flipper(QPU):
        async def run(self):
            return await self.measure(await self.prepare("1"))

    assert simulate({"flipper": Flipper}).returns == {"flipper": 1}
