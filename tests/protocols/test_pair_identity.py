"""The n-th halves that two ends get are one pair, whatever is cancelled or lost, or the run stops and says where."""

import inspect
import math

import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

from agentqdc import AgentQDCError, DeadlockError, LinkError, Network, ProtocolError, Simulation
from agentqdc.hardware.link_spec import KINDS
from agentqdc.protocols import bbpssw, entangle, entangle_along, teleport_receive, teleport_send
from support import simulate

BELL = qutip.bell_state("00")
FAR = {"link.length": "100 km", "link.rate": 1000, "qpu.comm_qubits": 12}
TICK = 125e-6
"""Every event of a call on the FAR link falls on a multiple of this, or within the X gate after one."""


async def within(qpu, seconds, call):
    """What the call returns, or None if it had to be cancelled."""
    task = qpu.spawn(call)

    async def cancel():
        await qpu.sleep(seconds)
        task.cancel()

    qpu.spawn(cancel(), daemon=True)
    try:
        return await task
    except ProtocolError as error:
        if "has no result" not in str(error):
            raise
        return None


CANCELS_AT = f"test_pair_identity.py:{inspect.getsourcelines(within)[1] + 6}"


def impatient(peer, tries, pairs=3):
    """Pause and call with a limit, for each of ``tries``; then call patiently until there are so many halves."""

    async def protocol(qpu):
        halves = []
        for pause, limit in tries:
            await qpu.sleep(pause)
            if len(halves) < pairs:
                try:
                    halves += filter(None, [await within(qpu, limit, entangle(qpu, peer))])
                except LinkError:
                    qpu.log("hears that the link gave up")
        while len(halves) < pairs:
            try:
                halves.append(await entangle(qpu, peer))
            except LinkError:
                qpu.log("hears that the link gave up")
        assert qpu.free_comm_qubits == qpu.spec.comm_qubits - pairs
        return halves

    return protocol


def fidelities(result):
    return [result.fidelity(pair, BELL) for pair in zip(*result.returns.values(), strict=True)]


@pytest.mark.parametrize("kind", KINDS)
def test_either_end_or_both_cancel_at_every_instant(kind):
    for limit in [TICK * step for step in range(22)]:
        for alice, bob in (([(0, limit)], []), ([], [(0, limit)]), ([(0, limit)], [(0, limit)])):
            protocols = {"alice": impatient("bob", alice, 2), "bob": impatient("alice", bob, 2)}
            result = simulate(protocols, {**FAR, "link.kind": kind}, trace=False)
            assert fidelities(result) == pytest.approx([1, 1])


instants = st.integers(0, 48).map(lambda step: step * TICK / 2)
tries = st.lists(st.tuples(instants, instants), max_size=6)


@st.composite
def links(draw):
    kind = draw(st.sampled_from(KINDS))
    link = {"kind": kind, "timeout": "1.5 ms", "tries": 60, "play_attempts": draw(st.booleans())}
    link["message_loss"], link["message_jitter"] = draw(st.sampled_from([(0, 0), (0.4, 0), (0.2, 4e-4)]))
    link["max_attempts"] = draw(st.sampled_from([None, 2]))
    link["efficiency"] = 1 if kind == "single-click" else draw(st.sampled_from([1, 0.7]))
    link |= {"buffered": draw(st.booleans())} if kind == "free-running" else {"channels": draw(st.integers(1, 2))}
    return {**FAR, **{f"link.{key}": value for key, value in link.items()}}


@settings(max_examples=150)
@given(links(), tries, tries, st.integers(0, 1000))
def test_random_cancellations_on_lossy_links(link, alice, bob, seed):
    result = simulate({"alice": impatient("bob", alice), "bob": impatient("alice", bob)}, link, seed=seed, trace=False)
    assert fidelities(result) == pytest.approx([1] * 3)
    assert result.ebits == 3


@settings(max_examples=100)
@given(links(), *[st.lists(st.none() | instants, min_size=4, max_size=4)] * 2, st.integers(0, 1000))
def test_calls_at_once_keep_their_order_when_some_are_cancelled(link, alice, bob, seed):
    def protocol(peer, limits):
        async def run(qpu):
            calls = [within(qpu, 100 if limit is None else limit, entangle(qpu, peer, raw=True)) for limit in limits]
            halves = list(filter(None, await qpu.gather(*calls)))
            return halves + [await entangle(qpu, peer, raw=True) for _ in range(4 - len(halves))]

        return run

    link = {**link, "link.max_attempts": None}
    result = simulate({"alice": protocol("bob", alice), "bob": protocol("alice", bob)}, link, seed=seed, trace=False)
    made = qutip.bell_state("10") if result.network.links[0].spec.heralded else BELL
    assert [result.fidelity(pair, made) for pair in zip(*result.returns.values(), strict=True)] == pytest.approx(
        [1] * 4
    )


def test_a_cancelled_call_leaves_the_peer_waiting_for_the_next():
    result = simulate(
        {"alice": impatient("bob", [(0, 2e-3)], 4), "bob": impatient("alice", [], 4)}, {"qpu.comm_qubits": 4}
    )
    assert fidelities(result) == pytest.approx([1] * 4)
    assert result.duration == pytest.approx(2e-3 + 4 / 182, abs=1e-6)

    with pytest.raises(DeadlockError, match=rf"alice, which cancelled a call at {CANCELS_AT} +\(test_pair_identity"):
        simulate({"alice": impatient("bob", [(0, 2e-3)], 3), "bob": impatient("alice", [], 4)}, {"qpu.comm_qubits": 4})


@pytest.mark.parametrize("starts", [(0, 0.01), (0.01, 0), (0, 0)])
def test_each_end_cancels_in_turn_and_both_try_again(starts):
    def protocol(peer, start):
        async def run(qpu):
            await qpu.sleep(start)
            assert await within(qpu, 1e-3, entangle(qpu, peer)) is None
            await qpu.sleep_until(0.05)
            return [await entangle(qpu, peer)]

        return run

    result = simulate(
        {"alice": protocol("bob", starts[0]), "bob": protocol("alice", starts[1])}, {"qpu.comm_qubits": 1}
    )
    assert fidelities(result) == pytest.approx([1])
    assert result.duration == pytest.approx(0.05 + 1 / 182, abs=1e-6)


def test_cancellations_are_the_same_in_many_processes():
    attempts = [(0, TICK * step) for step in (9, 3, 13, 15, 17, 5, 14)]
    protocols = {"alice": impatient("bob", attempts), "bob": impatient("alice", attempts[::-1])}
    link = {**FAR, "link.kind": "two-photon", "link.message_loss": 0.1, "link.timeout": "2 ms", "qpu.t2": 0.1}
    one, many = (simulate(protocols, link, processes=processes) for processes in (False, True))
    assert any("WITHDRAWN" in event.text for event in one.trace)
    assert list(map(str, one.trace)) == list(map(str, many.trace))
    assert fidelities(one) == pytest.approx(fidelities(many), abs=1e-12)


def too_late(meanwhile):
    """The pair is emitted at 1.75 ms and arrives at 2 ms. Alice cancels in between."""

    async def alice(qpu):
        assert await within(qpu, 1.9e-3, entangle(qpu, "bob")) is None
        await meanwhile(qpu)
        return await entangle(qpu, "bob")

    overrides = {**FAR, "qpu.comm_qubits": 1, "qpu.t2": 0.01}
    return simulate({"alice": alice, "bob": lambda qpu: entangle(qpu, "alice")}, overrides)


def test_a_half_that_waits_for_the_next_call_decays():
    result = too_late(lambda qpu: qpu.sleep_until(7e-3))
    assert result.fidelity(result.returns.values(), BELL) == pytest.approx((1 + math.exp(-1)) / 2)


def test_a_half_that_waits_needs_its_communication_qubit():
    async def use_it(qpu):
        qpu.discard(await qpu.prepare("0", site=0))

    with pytest.raises(
        ProtocolError, match=rf"this call at test_pair_identity.*cancelled at {CANCELS_AT}.*another use"
    ):
        too_late(use_it)


@pytest.mark.parametrize("who", ["alice", "bob"])
def test_teleportation_that_is_cancelled_and_tried_again_is_right_or_refused(who):
    def side(call):
        async def run(qpu):
            return await within(qpu, limit if qpu.name == who else 1, call(qpu)) or await call(qpu)

        return run

    async def send(qpu):
        await teleport_send(qpu, await qpu.prepare("+i"), "bob")
        return True

    outcomes = set()
    for limit in [TICK * step for step in range(0, 40, 2)]:  # noqa: B007
        protocols = {"alice": side(send), "bob": side(lambda qpu: teleport_receive(qpu, "alice"))}
        try:
            result = simulate(protocols, {**FAR, "qpu.time_measure": 1e-4})
        except ProtocolError as error:
            assert "out of step for this call at test_pair" in str(error) and f"cancelled at {CANCELS_AT}" in str(error)
            outcomes.add("refused")
        else:
            assert result.fidelity(result.returns["bob"], "+i") == pytest.approx(1)
            outcomes.add("right")
    assert outcomes == {"right", "refused"}


@settings(max_examples=60)
@given(st.lists(instants, min_size=3, max_size=3), st.booleans())
def test_chains_and_distillations_are_right_or_refused(limits, distil):
    names = ["a", "b"] if distil else ["a", "r", "b"]

    async def call(qpu):
        return [await (bbpssw(qpu, "ab"[qpu.name == "a"]) if distil else entangle_along(qpu, names))]

    async def protocol(qpu):
        return await within(qpu, 2 * limits[names.index(qpu.name)], call(qpu)) or await call(qpu)

    try:
        result = simulate(dict.fromkeys(names, protocol), {**FAR, "qpu.time_measure": 1e-4})
    except AgentQDCError as error:
        assert "out of step" in str(error) and CANCELS_AT in str(error)
    else:
        assert result.fidelity(result.returns["a"] + result.returns["b"], BELL) == pytest.approx(1)


def test_a_half_that_a_cancelled_gather_loses_is_reported():
    async def middle(qpu):
        await within(qpu, 0.02, qpu.gather(entangle(qpu, "a"), entangle(qpu, "b")))
        await entangle(qpu, "a")

    protocols = {"a": impatient("m", [], 2), "m": middle}
    with pytest.raises(ProtocolError, match=f"a gather ended early at {CANCELS_AT}"):
        Simulation(Network.line(["a", "m", "b"], "ideal"), protocols).run()
