"""Well-known protocols, written with the manual's calls alone, against their closed forms."""

import functools
import math

import pytest
import qutip

from agentqdc import Crash, Cut, LinkError, Network, ReceiveTimeout, Simulation, Source
from agentqdc.protocols import (
    bell_measure,
    entangle,
    ghz,
    measure_x,
    receive_qubit,
    send_qubit,
    teleport_receive,
    teleport_send,
)

FIDELITY = 0.95
WERNER = (4 * FIDELITY - 1) / 3
BELL = qutip.bell_state("00")


def stream(result, name):
    return result.records.value[result.records.name == name]


def has_chance(values, chance):
    return abs(values.mean() - chance) <= 4 * math.sqrt(chance * (1 - chance) / len(values))


# Blind computation (Broadbent, Fitzsimons and Kashefi) of H Rz(beta) H Rz(alpha) |+>


async def send_rotated(qpu):
    while True:
        theta, qubit = qpu.rng.integers(8) * math.pi / 4, await qpu.prepare("+")
        await qpu.rz(theta, qubit)
        await send_qubit(qpu, qubit, "server")
        qpu.send("server", "sent")
        qpu.record("arrived", arrived := await qpu.receive("server"))
        if arrived:
            return theta


async def collect(qpu):
    while True:
        await qpu.receive("client")
        try:
            qubit = await receive_qubit(qpu, "client", timeout=0)
        except ReceiveTimeout:
            qpu.send("client", False)
        else:
            qpu.send("client", True)
            return qubit


async def client(qpu, angles, rounds):
    for _ in range(rounds):
        thetas, outcome = [await send_rotated(qpu) for _ in angles], 0
        for theta, angle in zip(thetas, angles, strict=True):
            mask = qpu.rng.integers(2)
            qpu.send("server", (-1) ** outcome * angle - theta + mask * math.pi)
            outcome = await qpu.receive("server") ^ mask
        qpu.record("output", outcome)


async def server(qpu, rounds):
    for _ in range(rounds):
        qubits = [await collect(qpu), await collect(qpu)]
        await qpu.cz(*qubits)
        for qubit in qubits:
            await qpu.rz(await qpu.receive("client"), qubit)
            bit = await measure_x(qpu, qubit)
            qpu.send("client", await bit if qubit is qubits[0] else bit)


@pytest.mark.parametrize(("processes", "rounds"), [(False, 60), (2, 3)])
def test_blind_computation_over_a_lossy_link(processes, rounds):
    link = {"link.length": "10 km", "link.attenuation": 0.3, "link.fidelity": FIDELITY}
    protocols = {
        "client": functools.partial(client, angles=(0.7, 1.9), rounds=rounds),
        "server": functools.partial(server, rounds=rounds),
    }
    result = Simulation(Network.line(["client", "server"], "ideal", link), protocols, seed=1).run(processes=processes)
    ones = (1 - WERNER**2 * math.sin(0.7) * math.sin(1.9)) / 2
    assert [result.probability(bit) for bit in stream(result, "output")] == pytest.approx([ones] * rounds)
    assert has_chance(stream(result, "arrived"), 10**-0.3)


# Anonymous entanglement (Christandl and Wehner), over which b teleports to d


async def party(qpu, state):
    qubit, others = await ghz(qpu), [name for name in qpu.network.qpus if name != qpu.name]
    bit = qpu.rng.integers(2) if qpu.name in "bd" else await measure_x(qpu, qubit)
    for other in others:
        qpu.send(other, bit)
    heard = await qpu.gather(*map(qpu.receive, others))
    if qpu.name == "b":
        await qpu.z(qubit, when=bit)
        await teleport_send(qpu, await qpu.prepare(state), "d", half=qubit)
    elif qpu.name == "d":
        await qpu.z(qubit, when=heard[0] ^ heard[1] ^ heard[2])
        qpu.record("state", qpu.set_aside(await teleport_receive(qpu, "b", half=qubit)))


@pytest.mark.parametrize(("state", "links", "processes"), [("0", 2, False), ("+", 3, False), ("+i", 3, 2)])
def test_anonymous_transmission(state, links, processes):
    """A bit flip comes from the two links between b and d, and a phase flip from any of the three."""
    network = Network.star(list("abcd"), "ideal", {"link.fidelity": FIDELITY})
    protocols = dict.fromkeys("abcd", functools.partial(party, state=state))
    result = Simulation(network, protocols, seed=1).run(processes=processes)
    assert result.fidelity(stream(result, "state")[0], state) == pytest.approx((1 + WERNER**links) / 2)


# Ping-pong (Bostroem and Felbinger)


async def pong(qpu):
    while True:
        qubit = await receive_qubit(qpu, "bob")
        if qpu.rng.random() < 0.5:
            qpu.send("bob", await qpu.measure(qubit))
        else:
            qpu.record("sent", bit := qpu.rng.integers(2))
            await qpu.z(qubit, when=bit)
            await send_qubit(qpu, qubit, "bob")


async def ping(qpu):
    silences = 0
    while silences < 5:
        home, travel = await qpu.prepare_joint(BELL)
        await send_qubit(qpu, travel, "alice")
        try:
            is_control, reply = await qpu.first(receive_qubit(qpu, "alice"), qpu.receive("alice"), timeout="10 ms")
        except ReceiveTimeout:
            qpu.discard(home)
            qpu.record("silence", silences := silences + 1)
            continue
        silences = 0
        if is_control:
            qpu.record("caught", await qpu.measure(home) != reply)
        else:
            phase, _ = await bell_measure(qpu, home, reply)
            qpu.record("read", await phase)


class Eve(Source):
    """Measuring X on both ways reads the message, and spoils half of the control rounds."""

    async def intercept(self, qubit):
        self.record(qubit.sender, await qubit.measure("X"))


@pytest.mark.parametrize(("link", "caught", "processes"), [(Source, 0, False), (Eve, 0.5, False), (Eve, 0.5, 2)])
def test_ping_pong_outlasts_a_cut_and_gives_up_after_a_crash(link, caught, processes):
    network = Network.line(["alice", "bob"], "ideal", {"link.length": "20 km"})
    faults = [Cut("alice", "bob", until="25 ms"), Crash("alice", at="1.5 s")]
    protocols = {"alice": pong, "bob": ping, "source(alice,bob)": link}
    result = Simulation(network, protocols, seed=1, faults=faults).run(processes=processes)
    assert list(stream(result, "silence")) == [1, 2, 3, 1, 2, 3, 4, 5]
    assert len(stream(result, "read")) > 30 and list(stream(result, "read")) == list(stream(result, "sent"))
    assert has_chance(stream(result, "caught"), caught)
    assert "bob stops waiting for a message from alice" in [event.text for event in result.trace]


def test_calls_pair_up_again_after_a_cut_has_taken_one_half():
    async def end(qpu):
        halves = []
        for _ in range(4):
            try:
                halves.append(
                    qpu.set_aside(await entangle(qpu, "bob" if qpu.name == "alice" else "alice", timeout=0.008))
                )
            except LinkError:
                halves.append(None)
        return halves

    network = Network.line(["alice", "bob"], "ideal", {"link.length": "20 km"})
    faults = [Cut("alice", "source(alice,bob)", at="5 ms", until="15 ms")]
    result = Simulation(network, {"alice": end, "bob": end}, faults=faults).run()
    lone, _, *later = zip(*result.returns.values(), strict=True)
    assert lone[0] is None and lone[1] is not None
    assert [result.fidelity(pair, BELL) for pair in later] == pytest.approx([1, 1])
