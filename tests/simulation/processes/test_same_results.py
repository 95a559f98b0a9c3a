"""Placement changes nothing: a seed gives the same trace and results in one process and in many."""

import os
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

import agentqdc
from agentqdc import Network, ReceiveTimeout, Simulation
from agentqdc.protocols import entangle, teleport_receive, teleport_send
from agentqdc.simulation.processes import launcher
from agentqdc.simulation.protocol_file import demo_files, load_script
from support import QFT5, random_circuit, simulate


@pytest.mark.parametrize("outcomes", ["defer", "sample"])
@pytest.mark.parametrize("name", demo_files())
def test_every_demo(name, outcomes):
    script = load_script(name)
    one, many = (
        Simulation(script.network, script.protocols, seed=7, outcomes=outcomes).run(processes=processes)
        for processes in (False, True)
    )
    assert list(one.trace) == list(many.trace)
    assert script.summarize(one) == script.summarize(many)
    assert (one.duration, one.ebits, one.sampled) == (many.duration, many.ebits, many.sampled)
    assert len(set(many._record.pids) - {os.getpid()}) == len(script.network.agents)


@pytest.mark.parametrize("seed", range(4))
def test_circuits_with_mid_circuit_measurement(seed):
    circuit = random_circuit(seed, gates=16, dynamic=True)
    options = {"qpus": 3, "seed": seed, "shots": 100, "overrides": {"qpu.parallel": seed == 3}}
    assert agentqdc.run(circuit, **options) == agentqdc.run(circuit, **options, processes=True)
    job = agentqdc.compile(circuit, qpus=3)
    one, many = (
        Simulation(job.network, job.protocols, seed=seed, outcomes="sample").run(processes=n) for n in (False, 3)
    )
    assert list(one.trace) == list(many.trace)


def test_a_circuit_long_enough_to_be_trimmed(monkeypatch):
    untrimmed = agentqdc.run(QFT5, scheme="tp-safe", seed=1)
    monkeypatch.setattr("agentqdc.nodes.processor._OPS_BETWEEN_TRIMS", 150)
    one, many = (agentqdc.run(QFT5, scheme="tp-safe", seed=1, processes=processes) for processes in (False, True))
    assert one == many
    assert one.fidelity == pytest.approx(untrimmed.fidelity, abs=1e-12)


def random_protocols(seed, names):
    """Neighbours entangle, join the halves to their own data and measure, with many steps at the same instant."""
    plan = np.random.default_rng(seed)
    rounds = [(int(plan.integers(2)), plan.integers(4, size=len(names))) for _ in range(6)]

    async def protocol(qpu):
        place, data, seen = names.index(qpu.name), await qpu.prepare("+"), []

        async def gossip():
            for other in names:
                if other != qpu.name:
                    qpu.send(other, int(qpu.rng.integers(100)), tag="gossip")
                await qpu.sleep(600e-6 * int(qpu.rng.integers(3)))
            while True:
                try:
                    seen.append(await qpu.receive_any(tag="gossip", timeout=600e-6))
                except ReceiveTimeout:
                    return

        for parity, choices in rounds:
            if choices[place] == 3 or choices[0] == 0:
                await gossip()
            partner = place + 1 if place % 2 == parity else place - 1
            if 0 <= partner < len(names):
                half = await entangle(qpu, names[partner])
                await qpu.cx(data, half)
                bit = await qpu.measure(half, defer=bool(choices[place] % 2))
                qpu.send(names[partner], bit)
                theirs = await qpu.receive(names[partner])
                await qpu.ry(1.0, data, when=bit ^ theirs)
                if choices[place] == 1:
                    seen.append(await (bit & theirs))
            for _ in range(choices[place]):
                await qpu.rx(float(qpu.rng.random()), data)
            if choices[place] == 2:
                seen.append(await qpu.measure(data, keep=True))
        return data, seen

    return dict.fromkeys(names, protocol)


@pytest.mark.parametrize("seed", range(12))
def test_random_protocols_with_simultaneous_events_and_merging_groups(seed):
    names = ["a", "b", "c", "d"]
    link = [{}, {"link.length": 0}, {"link.timeout": "300 us"}, {"link.message_jitter": "1 ms"}][seed % 4]
    packing = [True, 2, {"a": 0, "c": 0, "source(a,b)": 0}][seed % 3]
    one, many = (simulate(random_protocols(seed, names), link, "ion-trap", p, seed=seed) for p in (False, packing))
    assert list(one.trace) == list(many.trace)
    assert [seen for _, seen in one.returns.values()] == [seen for _, seen in many.returns.values()]
    states = [result.state([data for data, _ in result.returns.values()]).full() for result in (one, many)]
    assert np.array_equal(*states)


def test_the_handshake_survives_loss_alike_everywhere():
    async def alice(qpu):
        for _ in range(5):
            await teleport_send(qpu, await qpu.prepare("1"), "bob")

    async def bob(qpu):
        outcomes = []
        for _ in range(5):
            await qpu.sleep(0.25)
            outcomes.append(await qpu.measure(await teleport_receive(qpu, "alice")))
        return outcomes

    lossy = {"link.message_loss": 0.4, "link.message_jitter": "20 ms"}
    one, many = (simulate({"alice": alice, "bob": bob}, lossy, processes=processes) for processes in (False, True))
    assert list(one.trace) == list(many.trace)
    assert any(event.kind == "lost" for event in one.trace)
    assert (one.returns["bob"], one.ebits) == ([1] * 5, 5)


@pytest.mark.parametrize("start", ["tcp", "fresh interpreter", "no fork"])
def test_other_ways_to_start(start, monkeypatch):
    @dataclass
    class Note:
        outcome: int

    async def alice(qpu):
        qpu.send("bob", Note(await qpu.measure(await entangle(qpu, "bob"))))

    async def bob(qpu):
        mine, note = await qpu.measure(await entangle(qpu, "alice")), await qpu.receive("alice")
        return isinstance(note, Note), note.outcome == mine, Note(7)

    if start == "tcp":
        monkeypatch.setattr(launcher.zmq, "has", lambda feature: False)
    else:
        monkeypatch.setattr(launcher, "can_fork", lambda: False)
    if start == "no fork":
        monkeypatch.setattr(launcher, "sys", SimpleNamespace(platform="darwin"))
    assert simulate({"alice": alice, "bob": bob}, processes=2).returns["bob"] == (True, True, Note(7))


def test_until_stops_every_process_at_the_same_time():
    async def ticker(qpu):
        while True:
            await qpu.sleep(1)
            qpu.log("ticks")

    one, many = (
        Simulation(Network.line(2), {"qpu0": ticker, "qpu1": ticker}, seed=1).run(until=3.5, processes=processes)
        for processes in (False, True)
    )
    assert list(one.trace) == list(many.trace)
    assert (sum(event.kind == "log" for event in many.trace), many.duration) == (6, 3.5)
