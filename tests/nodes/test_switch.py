"""Pairs through switches: their physics, their turns, and what happens when a call is given up."""

import contextlib
import math
import random

import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import agentqdc
from agentqdc import Crash, Cut, LinkError, Network, ProtocolError, ReceiveTimeout, Simulation
from agentqdc.hardware.switching import SwitchingPolicy
from agentqdc.protocols import entangle

PHI = qutip.bell_state("00")
QUICK = {"link.rate": "100 Hz", "link.length": 0, "switch.analysers": 1}


def one_pair_each(network, pairs, timeout=None, **options):
    """Each QPU of a pair returns when it had its half, and the half; or None after a LinkError."""

    async def node(qpu):
        peer = next(other for pair in pairs if qpu.name in pair for other in pair if other != qpu.name)
        with contextlib.suppress(LinkError):
            half = await entangle(qpu, peer, timeout=timeout)
            return qpu.now, half

    return Simulation(network, {name: node for pair in pairs for name in pair}, seed=1, **options).run()


def couples(number):
    return [(f"qpu{2 * place}", f"qpu{2 * place + 1}") for place in range(number)]


def times(result, pairs):
    return [result.returns[first] and round(1e3 * result.returns[first][0], 3) for first, _ in pairs]


@pytest.mark.parametrize("kind", ["source", "free-running", "single-click", "barrett-kok", "two-photon"])
def test_a_lossless_instant_switch_is_a_private_link(kind):
    link = {"link.kind": kind, "link.length": "2 km", "link.fidelity": 0.9, "link.efficiency": 0.4}
    link |= {"qpu.memory_rate": 50, "link.rate": "50 kHz"}
    private = Network.line(2, "ideal", link)
    # An agent's chance follows from its name.
    named = {private.links[0].name: {}}
    switched = Network.switched(2, "ideal", link | {"switch.reconfiguration": 0})
    fibres = tuple(type(fibre)((fibre.ends[0], *named)) for fibre in switched.fabric.fibres)
    switched = Network(switched.qpus, (), (), switched.hardware, type(switched.fabric)(named, fibres))
    one, other = (one_pair_each(network, couples(1)) for network in (private, switched))
    assert one.duration == other.duration
    states = [each.state([half for _, half in each.returns.values()]) for each in (one, other)]
    assert (states[0] - states[1]).norm() < 1e-12


def test_requests_queue_for_an_analyser_and_the_result_has_its_use():
    result = one_pair_each(Network.switched(6, "ideal", QUICK | {"switch.analysers": 2}), couples(3))
    assert times(result, couples(3)) == [11, 11, 22]
    use = result.switches["switch"]
    assert use.analysers == pytest.approx((0.022, 0.011))
    assert use.channels["fibre(qpu4,switch)"] == pytest.approx((0.022, 0, 0, 0))
    assert (use.pairs, use.queued, use.longest_queue, use.waiting) == (3, 1, 1, pytest.approx(0.011))


def test_a_stopped_run_counts_what_is_still_held():
    async def node(qpu):
        await entangle(qpu, "qpu1" if qpu.name == "qpu0" else "qpu0")

    result = Simulation(Network.switched(2, "ideal", QUICK), {"qpu0": node, "qpu1": node}).run(until="4 ms")
    assert result.switches["switch"].analysers == pytest.approx((0.004,))


def test_memories_decay_in_the_queue():
    async def node(qpu):
        data = await qpu.prepare("+")
        await entangle(qpu, f"qpu{int(qpu.name[3]) ^ 1}")
        return qpu.set_aside(data)

    network = Network.switched(4, "ideal", QUICK | {"qpu.memory_rate": 10})
    result = Simulation(network, dict.fromkeys(network.qpus, node)).run()
    for name, wait in (("qpu0", 0.011), ("qpu2", 0.022)):
        assert result.fidelity(result.returns[name], "+") == pytest.approx((1 + math.exp(-10 * wait)) / 2)


def test_pairs_within_and_between_racks_differ():
    link = {"link.fidelity": 0.95, "link.rate": 1e3, "interrack.fidelity": 0.8, "interrack.rate": 100}
    pairs = [("qpu0", "qpu1"), ("qpu2", "qpu7")]
    result = one_pair_each(Network.switched(8, "ideal", link, topology="clos"), pairs)
    assert times(result, pairs) == [2, 11]
    fidelities = [result.fidelity([result.returns[name][1] for name in pair], PHI) for pair in pairs]
    assert fidelities == pytest.approx([0.95, 0.8])


def test_a_round_waits_for_the_slowest_pair_of_the_whole_fabric():
    link = QUICK | {"link.rate": 1e3, "interrack.rate": 100}
    pairs = [("qpu0", "qpu1"), ("qpu2", "qpu3"), ("qpu8", "qpu12")]
    for policy, expected in (("on-demand", [2, 4, 11]), ("rounds", [2, 13, 11])):
        network = Network.switched(16, "ideal", link | {"switch.policy": policy}, topology="clos")
        assert times(one_pair_each(network, pairs), pairs) == expected


def test_a_policy_of_ones_own():
    class NewestFirst(SwitchingPolicy):
        def choose(self, waiting, now):
            return waiting[-1]

    class Lost(SwitchingPolicy):
        def choose(self, waiting, now):
            return 0

    network = Network.switched(6, "ideal", QUICK | {"switch.policy": NewestFirst})
    assert times(one_pair_each(network, couples(3)), couples(3)) == [11, 33, 22]
    with pytest.raises(ProtocolError, match=r"Lost\.choose must return one of"):
        one_pair_each(network.with_overrides({"switch.policy": Lost}), couples(3))


def test_a_timeout_in_the_queue_fails_both_ends_and_leaves_it():
    result = one_pair_each(Network.switched(6, "ideal", QUICK), couples(3), timeout="15 ms")
    assert [value is not None for value in result.returns.values()] == [True] * 2 + [False] * 4
    assert result.switches["switch"].analysers == pytest.approx((0.015,))


@pytest.mark.parametrize(
    ("fault", "expected"), [(Cut("rack0", "agg0", 0.005, 0.02), 30), (Crash("core0", 0.005), None)]
)
def test_no_light_passes_a_fault_on_the_path(fault, expected):
    network, pairs = Network.switched(4, "ideal", QUICK, topology="clos"), [("qpu0", "qpu3")]
    path = next(event.details["path"] for event in one_pair_each(network, pairs).trace if event.kind == "path")
    fault = Cut(*path[1:3], fault.at, fault.until) if isinstance(fault, Cut) else Crash(path[2], fault.at)
    assert times(one_pair_each(network, pairs, timeout=0.1, faults=[fault]), pairs) == [expected]


@pytest.mark.parametrize(
    "options", [{"scheme": "1tp"}, {"scheme": "2tp"}, {"scheme": "tp-safe"}, {"protect": "dejmps4"}, {"optimize": True}]
)
def test_every_scheme_gives_what_private_links_give(options):
    circuit = QuantumCircuit(4)
    circuit.h(0)
    circuit.cx(0, 3)
    circuit.cx(1, 2)
    common = {"qpus": 4, "hardware": "ideal", "overrides": {"link.fidelity": 0.9}, "seed": 1, "repeats": 2} | options
    private, switched = (agentqdc.run(circuit, topology=shape, **common) for shape in ("all", "clos"))
    assert switched.fidelity == pytest.approx(private.fidelity)


def busy_centre(seed):
    """Random requests on a tight fabric, of which some are cancelled at one end and some time out."""
    rng = random.Random(seed)
    topology, size = rng.choice([("switch", 4), ("clos", 8), ("fat-tree", 16)])
    overrides = {
        "switch.analysers": rng.choice([1, 2]),
        "switch.channels": rng.choice([1, 2]),
        "switch.policy": rng.choice(["on-demand", "rounds"]),
        "switch.reconfiguration": rng.choice([0, 1e-3]),
        "switch.queue": rng.choice([None, None, 0, 1]),
        "link.kind": rng.choice(["source", "two-photon"]),
        "link.length": rng.choice([0, 2, 2e4]),
        "link.rate": 2e3,
        "link.efficiency": 0.7,
        "qpu.comm_qubits": 48,
    }
    network = Network.switched(size, "ideal", overrides, topology=topology)
    plan = [
        {
            name: (rng.uniform(0, 5e-3), rng.choice([None, None, "cancel", "timeout"]), rng.uniform(0, 6e-3))
            for name in rng.sample(list(network.qpus), 2)
        }
        for _ in range(12)
    ]

    async def node(qpu):
        async def call(tag, peer, delay, trouble, patience):
            await qpu.sleep(delay)
            with contextlib.suppress(LinkError):
                if trouble == "cancel":
                    with contextlib.suppress(ReceiveTimeout):
                        return (await qpu.first(entangle(qpu, peer, tag=tag), timeout=patience))[1]
                return await entangle(qpu, peer, tag=tag, timeout=patience if trouble == "timeout" else None)

        async def twice(number, ends):
            peer = next(name for name in ends if name != qpu.name)
            return number, [await call(str(number), peer, *ends[qpu.name]), await call(str(number), peer, 0, None, 0)]

        return dict(await qpu.gather(*(twice(number, ends) for number, ends in enumerate(plan) if qpu.name in ends)))

    return Simulation(network, dict.fromkeys(network.qpus, node), seed=seed), plan


def check_busy_centre(seed):
    simulation, plan = busy_centre(seed)
    result, held, emitted = simulation.run(), {}, 0
    for event in result.trace:
        unit = event.agent, event.details.get("stock"), event.details.get("unit")
        if event.kind == "reserve":
            assert unit not in held
            held[unit] = tuple(event.details["ends"])
        elif event.kind == "release":
            assert held.pop(unit) == tuple(event.details["ends"])
        elif event.kind == "emit":
            ends = tuple(event.details["ends"])
            stocks = [stock for (_, stock, _), holder in held.items() if holder == ends]
            assert "analysers" in stocks
            assert all(any(stock.startswith(f"fibre({end},") for stock in stocks) for end in ends)
            emitted += 1
    assert not held
    assert emitted == result.ebits
    for number, ends in enumerate(plan):
        for halves in zip(*(result.returns[name][number] for name in ends), strict=True):
            assert halves == (None, None) or result.fidelity(halves, PHI) == pytest.approx(1)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_nothing_is_used_twice_at_once_and_every_request_ends(seed):
    check_busy_centre(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100))
def test_many_more_busy_centres(seed):
    check_busy_centre(seed)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))])
def test_processes_change_nothing(seed):
    one, many = busy_centre(seed)[0].run(), busy_centre(seed)[0].run(processes=3)
    assert [(event.time, event.text) for event in one.trace] == [(event.time, event.text) for event in many.trace]
    assert one.switches == many.switches
