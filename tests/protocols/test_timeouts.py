"""The n-th calls of two ends both get their half of one pair, or both raise LinkError."""

import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

from agentqdc import LinkError, Network, ProtocolError, ReceiveTimeout, Simulation, Source
from agentqdc.hardware.link_spec import KINDS
from agentqdc.protocols import entangle
from support import simulate

BELL = qutip.bell_state("00")
FAR = {"link.length": "100 km", "link.rate": 1000, "qpu.comm_qubits": 12}
TICK, LATENCY = 125e-6, 500e-6
"""Every event of a call on the FAR link falls on a multiple of the tick."""


async def attempt(qpu, peer, pause, timeout):
    await qpu.sleep(pause)
    start = qpu.now
    try:
        return await entangle(qpu, peer, timeout=timeout, raw=True)
    except LinkError:
        return qpu.now - start


def caller(peer, calls, together=False):
    """For each (pause, timeout): the half, or the seconds after which the call failed."""

    async def protocol(qpu):
        if together:
            got = await qpu.gather(*(attempt(qpu, peer, 0, timeout) for _, timeout in calls))
        else:
            got = [await attempt(qpu, peer, *call) for call in calls]
            for each, (_, timeout) in zip(got, calls, strict=True):
                assert not isinstance(each, float) or timeout is None or each <= timeout + LATENCY + 1e-9
        assert qpu.free_comm_qubits == qpu.spec.comm_qubits - len(qpu.qubits)
        return got

    return protocol


def made(result):
    """Which calls got a pair, having checked that the two ends agree."""
    ideal = qutip.bell_state("10") if result.network.links[0].spec.heralded else BELL
    pairs = list(zip(*result.returns.values(), strict=True))
    for ours, theirs in pairs:
        assert isinstance(ours, float) == isinstance(theirs, float)
        assert isinstance(ours, float) or result.fidelity([ours, theirs], ideal) == pytest.approx(1)
    outcomes = [not isinstance(ours, float) for ours, _ in pairs]
    assert sum(outcomes) == result.ebits
    return outcomes


@pytest.mark.parametrize("kind", [KINDS[0], KINDS[1], KINDS[-1]])
def test_either_end_or_both_time_out_at_every_instant(kind):
    for who in ("alice", "bob", "alice bob"):
        first = []
        for step in range(22):
            calls = {name: [(0, step * TICK if name in who else None), (0, None)] for name in ("alice", "bob")}
            protocols = {"alice": caller("bob", calls["alice"]), "bob": caller("alice", calls["bob"])}
            outcomes = made(simulate(protocols, {**FAR, "link.kind": kind}, trace=False))
            first.append(outcomes[0])
            assert outcomes[1]
        assert first == sorted(first) and not first[0] and (first[-1] or kind == KINDS[-1])


instants = st.builds(lambda step, nudge: max(step * TICK + nudge * 1e-12, 0), st.integers(0, 24), st.integers(-1, 1))
calls = st.lists(st.tuples(instants, st.none() | instants), min_size=4, max_size=4)
links = st.fixed_dictionaries(
    {
        "link.kind": st.sampled_from(["source", "free-running", "two-photon"]),
        "link.length": st.sampled_from([0, "100 km"]),
        "link.message_loss": st.sampled_from([0, 0.3]),
        "link.message_jitter": st.sampled_from([0, 1e-3]),
        "link.efficiency": st.sampled_from([1, 0.7]),
        "link.max_attempts": st.sampled_from([None, 2]),
    }
)


@settings(max_examples=120)
@given(calls, calls, links, st.booleans(), st.booleans(), st.integers(0, 99))
def test_both_ends_or_neither(ours, theirs, link, alice_at_once, bob_at_once, seed):
    protocols = {"alice": caller("bob", ours, alice_at_once), "bob": caller("alice", theirs, bob_at_once)}
    made(simulate(protocols, {**FAR, **link, "link.timeout": "2 ms"}, seed=seed, trace=False))


@pytest.mark.parametrize("timeouts", [(0.01, None), (None, 0.01), (5, None), (None, 5), (5, 6)])
def test_a_link_that_loses_every_message(timeouts):
    protocols = {"alice": caller("bob", [(0, timeouts[0])]), "bob": caller("alice", [(0, timeouts[1])])}
    assert made(simulate(protocols, {**FAR, "link.message_loss": 1})) == [False]


class Mute(Source):
    async def run(self):
        pass


@pytest.mark.parametrize("link", [Source, Mute])
@pytest.mark.parametrize(("name", "peer"), [("alice", "bob"), ("bob", "alice")])
def test_a_peer_that_never_calls(name, peer, link):
    protocols = {name: caller(peer, [(0, 0.01)] * 3), "source(alice,bob)": link}
    result = Simulation(Network.line(["alice", "bob"], "ideal", FAR), protocols).run()
    assert result.returns[name] == pytest.approx([0.01 + LATENCY] * 3)


def test_the_wait_for_a_communication_qubit_counts():
    async def alice(qpu):
        held = await entangle(qpu, "bob", tag="held")
        qpu.spawn(qpu.sleep(1))
        with pytest.raises(LinkError, match="alice had no free communication qubit"):
            await entangle(qpu, "bob", timeout="5 ms")
        qpu.discard(held)
        return await entangle(qpu, "bob")

    async def bob(qpu):
        qpu.discard(await entangle(qpu, "alice", tag="held"))
        with pytest.raises(LinkError, match="before alice's timeout"):
            await entangle(qpu, "alice")
        return await entangle(qpu, "alice")

    result = simulate({"alice": alice, "bob": bob}, {**FAR, "qpu.comm_qubits": 1})
    assert result.fidelity(result.returns.values(), BELL) == pytest.approx(1)


def test_many_processes_agree():
    ours = [(TICK * pause, TICK * step) for pause, step in [(0, 3), (40, 14), (0, 30), (9, 13), (0, 60), (0, 0)]]
    protocols = {"alice": caller("bob", ours), "bob": caller("alice", ours[::-1])}
    one, many = (simulate(protocols, FAR, processes=processes) for processes in (False, True))
    assert set(made(one)) == {True, False}
    assert list(map(str, one.trace)) == list(map(str, many.trace))


@pytest.mark.parametrize(("limit", "used", "refused"), [(1.9e-3, 0, False), (1.9e-3, 1, True), (1.2e-3, 1, False)])
def test_two_waiting_halves_need_two_communication_qubits(limit, used, refused):
    """Both pairs are emitted at 1.75 ms, unless they are withdrawn before."""

    async def middle(qpu):
        with pytest.raises(ReceiveTimeout):
            await qpu.first(entangle(qpu, "y"), entangle(qpu, "z"), timeout=limit)
        for site in range(used):
            qpu.discard(await qpu.prepare("0", site=site))
        return [await entangle(qpu, peer) for peer in "yz"]

    def run():
        protocols = {"m": middle, "y": lambda qpu: entangle(qpu, "m"), "z": lambda qpu: entangle(qpu, "m")}
        return Simulation(Network.star(list(protocols), "ideal", {**FAR, "qpu.comm_qubits": 2}), protocols).run()

    if refused:
        with pytest.raises(ProtocolError, match=r"pairs with z are out of step.*another use at test_timeouts"):
            run()
    else:
        result = run()
        for half, peer in zip(result.returns["m"], "yz", strict=True):
            assert result.fidelity([half, result.returns[peer]], BELL) == pytest.approx(1)
