"""Repeater chains, and protocols that share a QPU."""

import functools
import math

import networkx as nx
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

from agentqdc import InputError, LinkError, Network, ProtocolError, Simulation
from agentqdc.protocols import (
    Protection,
    cat_control,
    cat_target,
    dejmps,
    entangle_along,
    relay,
    routed,
    shortest_path,
    teleport_receive,
    teleport_send,
)
from agentqdc.simulation.repeats import repeat
from support import simulate

PHI_PLUS = qutip.bell_state("00")


def swapped(fidelity, links):
    return 0.25 + 0.75 * ((4 * fidelity - 1) / 3) ** links


def chain(size, overrides=None, pairs=None, **options):
    names = [f"n{place}" for place in range(size)]
    extra = {"pairs": pairs} if pairs else {}
    return simulate(dict.fromkeys(names, lambda qpu: entangle_along(qpu, names, **extra)), overrides, **options)


def end_to_end(result):
    return result.fidelity([half for half in result.returns.values() if half], PHI_PLUS)


@pytest.mark.parametrize("outcomes", ["defer", "sample"])
@pytest.mark.parametrize("more", [{}, {"qpu.comm_qubits": 1}, {"link.cutoff": 1}], ids=str)
def test_ten_nodes(outcomes, more):
    result = chain(10, {"link.fidelity": 0.99, **more}, outcomes=outcomes)
    assert end_to_end(result) == pytest.approx(0.91465, abs=5e-6)
    assert end_to_end(result) == pytest.approx(swapped(0.99, 9), abs=1e-12)
    assert result.ebits == 9


def test_a_long_chain_takes_no_longer_than_a_short_one():
    short, long = (chain(size, {"link.fidelity": 0.999}, trace=False) for size in (3, 120))
    assert end_to_end(long) == pytest.approx(swapped(0.999, 119))
    assert long.duration == pytest.approx(short.duration, abs=2e-6)


@pytest.mark.parametrize("processes", [False, True])
@pytest.mark.parametrize("outcomes", ["defer", "sample"])
def test_two_swaps_at_the_same_instant(processes, outcomes):
    result = chain(4, {"link.fidelity": 0.9, "link.length": 0}, outcomes=outcomes, processes=processes)
    times = [
        [event.time for event in result.trace if (event.agent, event.kind) == (n, "measure")] for n in ("n1", "n2")
    ]
    assert times[0] == times[1] and len(times[0]) == 2
    assert end_to_end(result) == pytest.approx(swapped(0.9, 3))


def test_two_paths_cross_at_one_repeater():
    paths = ["a", "hub", "b"], ["c", "hub", "d"]

    async def protocol(qpu):
        return await qpu.gather(*[entangle_along(qpu, path) for path in paths if qpu.name in path])

    network = Network.star(
        ["hub", *"abcd"], "ideal", {"link.fidelity": 0.9, "qpu.comm_qubits": 4, "qpu.parallel": True}
    )
    result = Simulation(network, dict.fromkeys(network.qpus, protocol), seed=1).run()
    assert len({event.time for event in result.trace if event.kind == "measure"}) == 1
    for first, _, last in paths:
        assert result.fidelity(result.returns[first] + result.returns[last], PHI_PLUS) == pytest.approx(swapped(0.9, 2))


@pytest.mark.parametrize("outcomes", ["defer", "sample"])
@pytest.mark.parametrize("seed", range(3))
def test_five_protocols_at_once_on_one_qpu(outcomes, seed):
    path = ["alice", "bob", "carol"]

    async def borrow(qpu):
        target = await qpu.prepare("0")
        async with cat_target(qpu, "alice") as control:
            await qpu.cx(control, target)
        return target

    async def alice(qpu):
        control, out = await qpu.prepare("+"), await qpu.prepare("+i")
        tasks = teleport_receive(qpu, "bob"), dejmps(qpu, "bob"), entangle_along(qpu, path)
        *kept, _, _ = await qpu.gather(*tasks, teleport_send(qpu, out, "bob"), cat_control(qpu, control, "bob"))
        return [*kept, control]

    async def bob(qpu):
        out = await qpu.prepare("-")
        tasks = borrow(qpu), dejmps(qpu, "alice"), teleport_receive(qpu, "alice")
        return await qpu.gather(*tasks, entangle_along(qpu, path[::-1]), teleport_send(qpu, out, "alice"))

    link = {"link.efficiency": 0.5, "link.message_loss": 0.2, "link.message_jitter": "3 ms", "qpu.comm_qubits": 7}
    protocols = {"alice": alice, "bob": bob, "carol": lambda qpu: entangle_along(qpu, path)}
    result = simulate(protocols, link, outcomes=outcomes, seed=seed)
    a, b, carol = result.returns.values()
    expected = [
        (a[0], "-"),
        (b[2], "+i"),
        ([a[1], b[1]], PHI_PLUS),
        ([a[2], carol], PHI_PLUS),
        ([a[3], b[0]], PHI_PLUS),
    ]
    assert [result.fidelity(*each) for each in expected] == pytest.approx([1] * 5)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([None, 0.02]))
def test_any_path_of_any_topology(seed, comm_qubits, cutoff):
    graph = nx.connected_watts_strogatz_graph(9, 2, 0.4, seed=seed)
    link = {"link.fidelity": 0.95, "link.kind": "two-photon", "link.cutoff": cutoff, "link.message_loss": 0.02}
    network = Network.from_graph(graph, "ideal", {**link, "qpu.comm_qubits": comm_qubits})
    path = shortest_path(network, "qpu0", "qpu4")
    assert path == shortest_path(network, "qpu4", "qpu0")[::-1]
    protocols = dict.fromkeys(path, lambda qpu: entangle_along(qpu, path))
    result = Simulation(network, protocols, seed=seed, trace=False).run()
    assert end_to_end(result) == pytest.approx(swapped(0.95, nx.shortest_path_length(graph, 0, 4)))


def test_a_cutoff_trades_rate_for_fidelity_as_the_markov_chain_says():
    """Two links attempt once a second. A pair may wait one whole attempt, so the wait that counts is 0 or 1 s."""
    p, decay, names = 0.3, 0.2, ["a", "m", "b"]
    link = {"link.kind": "free-running", "link.rate": 1, "link.efficiency": math.sqrt(p), "link.cutoff": 1.5}
    instant = {"qpu.time_1q": 0, "qpu.time_2q": 0, "qpu.time_measure": 0, "qpu.memory_rate": decay}
    network = Network.line(names, "ideal", link | instant)
    protocols = dict.fromkeys(names, lambda qpu: entangle_along(qpu, names))
    found = repeat(network, protocols, lambda result: {"f": end_to_end(result)}, repeats=300, seed=1)
    waited = 0.25 + 0.75 * math.exp(-2 * decay)
    assert {round(value, 5) for value in found.samples["f"]} == {1, round(waited, 5)}
    one = 2 * p * (1 - p)
    ends = p**2 + one * p
    assert abs(found["duration"].value - (1 + one) / ends) < 3 * found["duration"].stderr
    assert abs(found["f"].value - (p**2 + one * p * waited) / ends) < 3 * found["f"].stderr


def test_a_cutoff_that_is_never_met_ends(monkeypatch):
    monkeypatch.setattr("agentqdc.limits.RETRIES", 20)
    with pytest.raises(LinkError, match=r"Raise link\.cutoff"):
        chain(3, {"link.cutoff": "1 ps", "qpu.comm_qubits": 1})


@pytest.mark.parametrize("comm_qubits", [1, 2, 4])
def test_distilling_each_link_before_the_swap(comm_qubits):
    result = chain(4, {"link.fidelity": 0.9, "qpu.comm_qubits": comm_qubits}, functools.partial(dejmps, rounds=2))
    link = chain(2, {"link.fidelity": 0.9}, functools.partial(dejmps, rounds=2))
    state = link.state(link.returns.values())
    correlations = [
        abs(qutip.expect(qutip.tensor(p, p), state)) for p in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())
    ]
    assert end_to_end(result) == pytest.approx((1 + sum(each**3 for each in correlations)) / 4)
    assert result.success_probability == pytest.approx(0.665383**3, abs=1e-5)


@pytest.mark.parametrize(("name", "fidelity", "success"), [("dejmps4", 0.992509, 0.665383), ("ss", 0.986844, 0.673126)])
def test_protection_from_end_to_end(name, fidelity, success):
    path, protection = ["zoe", "r1", "r2", "bob"], Protection(name)

    async def zoe(qpu):
        async with routed(qpu, path) as pairs:
            sent, reference = await qpu.prepare_joint(PHI_PLUS)
            await protection.send(qpu, sent, "bob", pairs=pairs)
        return reference

    async def bob(qpu):
        async with routed(qpu, path) as pairs:
            return await protection.receive(qpu, "zoe", pairs=pairs)

    link = 0.25 + 0.75 * (2.6 / 3) ** (1 / 3)  # three of these make a pair of 0.9
    protocols = {"zoe": zoe, "r1": lambda qpu: relay(qpu, path), "r2": lambda qpu: relay(qpu, path), "bob": bob}
    result = simulate(protocols, {"link.fidelity": link}, seed=4)
    assert result.success_probability == pytest.approx(success, abs=1e-6)
    assert (1 + 2 * end_to_end(result)) / 3 == pytest.approx(fidelity, abs=1e-6)


@pytest.mark.parametrize(
    ("path", "message"),
    [("ab", "lists two or more"), (["a", "b", "a"], "different QPUs"), (["b", "c"], "not on"), (["a", "c"], "no link")],
)
def test_a_wrong_path(path, message):
    with pytest.raises(ProtocolError, match=message):
        Simulation(Network.line(["a", "b", "c"]), {"a": lambda qpu: entangle_along(qpu, path)}).run()


def test_no_path():
    with pytest.raises(InputError, match="No chain of links joins qpu0 and qpu1"):
        shortest_path(Network.from_graph(nx.empty_graph(2)), "qpu0", "qpu1")
