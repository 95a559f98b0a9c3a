"""Switched centres against closed forms, which docs/validation.md lists. Slow runs have the figures given there."""

import contextlib
import math

import numpy as np
import pytest
import qutip

from agentqdc import LinkError, Network, Simulation
from agentqdc.demos import memory_switch
from agentqdc.protocols import entangle

EXPONENTIAL = {"link.rate": 1e6, "link.efficiency": 0.01, "link.length": 0}
"""A mean of 10 ms."""
INSTANT = {"qpu.time_1q": 0, "switch.reconfiguration": 0}
efforts = pytest.mark.parametrize("effort", [1, pytest.param(25, marks=pytest.mark.slow)])


def check(name, samples, expected, batches=20):
    """Within four standard errors, from batches since a queue's samples depend on each other."""
    means = [batch.mean() for batch in np.array_split(np.array(samples, float), batches)]
    mean, error = np.mean(means), np.std(means, ddof=1) / math.sqrt(batches)
    print(f"{name}: {mean:.6g} ± {error:.2g}, expected {expected:.6g}")
    assert abs(mean - expected) < 4 * error < 0.8 * expected


def waits(network, first, second, turns, at_once=1):
    """The seconds that each turn took, in which two QPUs ask for so many pairs at once."""

    async def node(qpu):
        peer, ends = second if qpu.name == first else first, [0.0]
        for _ in range(turns):
            qpu.discard(*await qpu.gather(*(entangle(qpu, peer, tag=str(tag)) for tag in range(at_once))))
            ends.append(qpu.now)
        return ends

    simulation = Simulation(network, {first: node, second: node}, seed=1, trace=False, engine="timing")
    return np.diff(simulation.run().returns[first])


@efforts
def test_a_pair_within_a_rack(effort):
    link = {"link.kind": "single-click", "link.theta": math.asin(0.05**0.5), "link.efficiency": 0.1, "link.rate": 1e6}
    network = Network.switched(2, "ideal", link | INSTANT)
    check("A, us", 1e6 * waits(network, "qpu0", "qpu1", 400 * effort), 100.50)

    async def node(qpu):
        return await entangle(qpu, "qpu1" if qpu.name == "qpu0" else "qpu0")

    result = Simulation(network, {"qpu0": node, "qpu1": node}, seed=1).run()
    assert result.fidelity(result.returns.values(), qutip.bell_state("00")) == pytest.approx(0.95477, abs=5e-6)


@efforts
@pytest.mark.parametrize(("pairs", "expected"), [(1, 11), (2, 16), (4, 21.833), (24, 38.760)])
def test_a_round_lasts_its_slowest_pair(effort, pairs, expected):
    room = dict.fromkeys(("switch.analysers", "switch.channels", "qpu.comm_qubits"), pairs)
    network = Network.switched(2, "ideal", EXPONENTIAL | room | {"switch.policy": "rounds"})
    check(f"B, {pairs}, ms", 1e3 * waits(network, "qpu0", "qpu1", max(200 // pairs, 20) * effort, pairs), expected)


@efforts
@pytest.mark.parametrize(("pairs", "expected"), [(1, 100), (2, 149.75), (4, 207.79)])
def test_the_slowest_of_geometric_pairs(effort, pairs, expected):
    link = {"link.rate": 1, "link.efficiency": 0.1, "qpu.comm_qubits": pairs, "switch.policy": "rounds"}
    network = Network.switched(2, "ideal", link | INSTANT)
    check(f"B, {pairs}, attempts", waits(network, "qpu0", "qpu1", 200 // pairs * effort, pairs), expected)


def poisson_requests(analysers, load, requests, settings):
    """For each request, in holding times of 10 ms: how long it waited for an analyser, or None if it was refused."""
    arrivals = np.random.default_rng(5).exponential(0.01 / load, requests).cumsum()
    period = 1 / settings["link.rate"]

    async def node(qpu):
        peer, found = "qpu1" if qpu.name == "qpu0" else "qpu0", [None] * requests

        async def call(number):
            with contextlib.suppress(LinkError):
                half = await entangle(qpu, peer, tag=str(number))
                found[number] = (qpu.now - arrivals[number] - half.attempts * period) / 0.01
                qpu.discard(half)

        for number, arrival in enumerate(arrivals):
            await qpu.sleep_until(arrival)
            qpu.spawn(call(number))
        return found

    room = {"switch.analysers": analysers, "switch.channels": 200, "qpu.comm_qubits": 200}
    network = Network.switched(2, "ideal", INSTANT | room | settings)
    result = Simulation(network, {"qpu0": node, "qpu1": node}, seed=1, trace=False, engine="timing").run()
    assert result.switches["switch"].refused == result.returns["qpu1"].count(None)
    return result.returns["qpu0"]


@efforts
@pytest.mark.parametrize("holding", [EXPONENTIAL, {"link.rate": 100}], ids=["exponential", "fixed"])
@pytest.mark.parametrize(("analysers", "load", "expected"), [(2, 1, 0.2), (4, 3, 0.2061)])
def test_refusals_follow_erlang_b(effort, holding, analysers, load, expected):
    found = poisson_requests(analysers, load, 400 * effort, holding | {"switch.queue": 0})
    check(f"C, refused of {analysers}", [wait is None for wait in found], expected)


@pytest.mark.slow
def test_waits_follow_erlang_c():
    found = poisson_requests(4, 3, 40_000, EXPONENTIAL)
    check("C, waits", [wait > 1e-6 for wait in found], 0.5094)
    check("C, mean wait", found, 0.5094)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "buffer", "loss", "capacity", "stored"),
    [
        ([1] * 3, 1, 0, 1.2, 0.6),
        ([1] * 5, 1, 0, 2.2222, 0.5556),
        ([1] * 5, 2, 0, 2.4390, 0.7317),
        ([1] * 5, 60, 0, 2.5, 0.8333),
        ([1] * 5, 2, 0.5, 2.2857, 0.6667),
        ([1.9, 1, 1], 5, 0.1, 1.7844, 1.8823),
    ],
)
def test_a_switch_with_memories(rates, buffer, loss, capacity, stored):
    network, protocols = memory_switch.centre(rates, buffer, loss, duration=(800 if loss else 2500) / sum(rates))
    runs = [Simulation(network, protocols, seed=seed, trace=False, engine="timing").run() for seed in range(10)]
    for name, expected in (("capacity", capacity), ("stored", stored)):
        check(f"D, {name}", [run.returns["hub"][name] for run in runs], expected, batches=10)


def test_the_switch_with_memories_delivers_swapped_pairs():
    network, protocols = memory_switch.centre([1, 1, 1], 1, 0, duration=4)
    result = Simulation(network.with_overrides({"qpu.memory_rate": 0}), protocols, seed=1).run()
    assert f"fidelity {0.98**2 + 0.02**2 / 3:.4f}" in memory_switch.summarize(result)


@efforts
@pytest.mark.parametrize(("peer", "decibels", "expected"), [(1, 1.52, 18.45), (4, 4.54, 42.67), (127, 7.56, 96.93)])
def test_loss_by_path(effort, peer, decibels, expected):
    link = {"link.length": "0.2 km", "link.attenuation": 0.1, "link.rate": "1 MHz"}
    switch = {"switch.stage_loss": 0.3, "switch.reset": "10 us"}
    network = Network.switched(128, "ideal", link | switch | INSTANT, topology="fat-tree")
    spec = network.link("qpu0", f"qpu{peer}").spec
    assert -10 * math.log10(spec.success_probability) == pytest.approx(decibels)
    assert 1e6 / spec.pair_rate == pytest.approx(expected, abs=0.005)

    async def node(qpu):
        attempts = []
        for _ in range(100 * effort):
            qpu.discard(half := await entangle(qpu, f"qpu{peer}" if qpu.name == "qpu0" else "qpu0"))
            attempts.append(half.attempts)
        return attempts

    result = Simulation(network, {"qpu0": node, f"qpu{peer}": node}, seed=1, trace=False, engine="timing").run()
    attempts = np.array(result.returns["qpu0"])
    check(f"F, {peer}, us", 1e6 * attempts * spec.attempt_time, expected)
    # The rest is the handshake and the reservation, which take a few flights along the path.
    signalling = result.duration / len(attempts) - attempts.mean() * spec.attempt_time
    print(f"F, signalling: {1e6 * signalling:.3g} us")
    assert 0 < signalling < 12 * spec.latency
