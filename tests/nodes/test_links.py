"""Every kind of link: its state against a model of the optics, and its rate against its settings."""

import math

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st

from agentqdc import AgentQDCError, InputError, LinkError, Network, ProtocolError, Simulation, Source, load_hardware
from agentqdc.hardware.link_spec import KINDS
from agentqdc.nodes import HeraldingStation
from agentqdc.protocols import entangle
from support import simulate

PHI_PLUS, PSI_PLUS = qutip.bell_state("00"), qutip.bell_state("10")
NV = {"link.rate": 1 / 6e-6, "link.efficiency": 0.01, "link.length": 0}
CHAUDHARY = {
    "link.kind": "free-running",
    "link.rate": 4000,
    "link.length": "10 km",
    "link.efficiency": 0.8,
    "link.attenuation": "0.25 dB/km",
}


def both(protocol):
    return {"alice": lambda qpu: protocol(qpu, "bob"), "bob": lambda qpu: protocol(qpu, "alice")}


def one_pair(overrides, raw=False, **options):
    return simulate(both(lambda qpu, peer: entangle(qpu, peer, raw=raw)), overrides, **options)


def many_pairs(overrides, pairs, **options):
    async def count_attempts(qpu, peer):
        attempts = []
        for _ in range(pairs):
            qpu.discard(half := await entangle(qpu, peer, raw=True))
            attempts.append(half.attempts)
        return attempts

    return simulate(both(count_attempts), overrides, **{"trace": False, **options})


def one_click(spins, eta):
    """A spin in |1> emits; each photon survives with eta; after a beam splitter, counters see one photon in all.

    Returns the spins' unnormalised state, with the sign that the detector reveals undone.
    """
    levels = 3
    emit = sum(
        qutip.tensor(qutip.ket([a, b]), qutip.basis([levels] * 2, [a, b])) * qutip.ket([a, b]).dag()
        for a in (0, 1)
        for b in (0, 1)
    )
    state, lower, spin_identity = emit * spins * emit.dag(), qutip.destroy(levels), qutip.qeye([2, 2])
    loss = [qutip.qdiags([1, math.sqrt(eta), eta], 0), math.sqrt(1 - eta) * qutip.projection(levels, 0, 1)]
    kraus = [qutip.tensor(spin_identity, left, right) for left in loss for right in loss]
    hop = qutip.tensor(spin_identity, lower.dag(), lower)
    splitter = (math.pi / 4 * (hop - hop.dag())).expm()
    state = splitter * sum(k * state * k.dag() for k in kraus) * splitter.dag()
    plus, minus = (
        (qutip.tensor(spin_identity, qutip.basis([levels] * 2, seen).proj()) * state).ptrace([0, 1])
        for seen in ([1, 0], [0, 1])
    )
    z = qutip.tensor(qutip.sigmaz(), qutip.qeye(2))
    return plus + z * minus * z


@pytest.mark.parametrize(("eta", "theta"), [(0.01, 0.63), (0.6, 0.3), (1.0, 1.0)])
def test_single_click_against_the_optics(eta, theta):
    spin = math.cos(theta) * qutip.basis(2, 0) + math.sin(theta) * qutip.basis(2, 1)
    expected = one_click(qutip.tensor(spin, spin).proj(), eta)
    result = one_pair({"link.kind": "single-click", "link.efficiency": eta, "link.theta": theta}, raw=True)
    assert result.network.links[0].spec.success_probability == pytest.approx(expected.tr(), abs=1e-12)
    assert (result.state(result.returns.values()) - expected / expected.tr()).norm() < 1e-10


@pytest.mark.parametrize("eta", [0.01, 0.7])
def test_barrett_kok_against_the_optics(eta):
    flip = qutip.tensor(qutip.sigmax(), qutip.sigmax())
    expected = one_click(flip * one_click(qutip.Qobj(np.full((4, 4), 0.25), dims=[[2, 2]] * 2), eta) * flip, eta)
    result = one_pair({"link.kind": "barrett-kok", "link.efficiency": eta}, raw=True)
    assert result.network.links[0].spec.success_probability == pytest.approx(expected.tr(), rel=1e-9)
    assert expected.tr() == pytest.approx(eta**2 / 2)
    assert (result.state(result.returns.values()) - expected / expected.tr()).norm() < 1e-9


def test_the_single_click_values_of_the_nv_link():
    result = one_pair({**NV, "link.kind": "single-click"}, raw=True)
    assert result.network.links[0].spec.success_probability == pytest.approx(0.0069177, abs=1e-7)
    assert result.fidelity(result.returns.values(), qutip.ket("11")) == pytest.approx(0.344817, abs=1e-6)
    half = result.returns["bob"]
    assert half.attempting == pytest.approx(half.attempts * 6e-6) == pytest.approx(result.duration, abs=1e-10)


def test_one_noisy_x_turns_a_heralded_pair_into_phi_plus():
    result = one_pair({"link.kind": "barrett-kok", "qpu.error_1q": 0.004})
    assert result.fidelity(result.returns.values(), PHI_PLUS) == pytest.approx(0.997)


@pytest.mark.parametrize("kind", KINDS)
def test_a_given_state_or_fidelity_is_what_entangle_delivers(kind):
    state = qutip.rand_dm([2, 2], seed=1)
    result = one_pair({"link.kind": kind, "link.state": state})
    assert (result.state(result.returns.values()) - state).norm() < 1e-10
    result = one_pair({"link.kind": kind, "link.fidelity": 0.9})
    assert result.fidelity(result.returns.values(), PHI_PLUS) == pytest.approx(0.9)


@pytest.mark.parametrize(("kind", "fidelity"), [("single-click", 0.95), ("two-photon", 0.905)])
def test_distinguishable_photons_dephase_the_pair(kind, fidelity):
    result = one_pair({"link.kind": kind, "link.visibility": 0.81}, raw=True)
    assert result.fidelity(result.returns.values(), PSI_PLUS) == pytest.approx(fidelity)


@pytest.mark.parametrize(
    ("overrides", "rate"),
    [
        ({"link.efficiency": 0.5}, 182 / 4),
        ({**NV, "link.kind": "single-click"}, 0.0069177 / 6e-6),
        ({**NV, "link.kind": "barrett-kok"}, 0.5e-4 / 6e-6),
        ({"link.kind": "two-photon", "link.transduction": 0.1, "link.rate": "1 MHz"}, 5000),
        ({"link.kind": "two-photon", "link.play_attempts": True}, 91),
        (CHAUDHARY, 1440),
        ({**CHAUDHARY, "link.transduction": 0.88e-5}, 1 / (103.8 * 86400)),
    ],
)
def test_measured_rates_match_the_settings(overrides, rate):
    pairs = 1000
    result = many_pairs(overrides, pairs)
    spec, attempts = result.network.links[0].spec, np.array(result.returns["alice"])
    assert spec.pair_rate == pytest.approx(rate, rel=1e-3)
    chance = spec.success_probability
    assert result.duration / pairs * rate == pytest.approx(1, abs=3.5 * math.sqrt((1 - chance) / pairs))
    assert np.std(attempts * chance) == pytest.approx(math.sqrt(1 - chance), rel=0.15)
    assert result.returns["bob"] == result.returns["alice"]


def test_a_link_without_loss_is_exact():
    result = many_pairs({"link.rate": 50, "link.length": 0}, 10)
    assert result.duration == pytest.approx(0.2) and not result.sampled


def test_an_attempt_cannot_outpace_its_herald():
    result = one_pair({"link.kind": "two-photon", "link.rate": "1 GHz", "link.length": "100 km"}, raw=True)
    assert result.duration == pytest.approx((2 + result.returns["bob"].attempts) * 500e-6)


def test_a_rare_success_takes_no_more_events_than_a_common_one():
    common, rare, rarest = (many_pairs({"link.efficiency": p**0.5}, 5, trace=True) for p in (0.5, 1e-10, 1e-20))
    assert len(common.trace) == len(rare.trace) == len(rarest.trace)
    assert max(rarest.returns["bob"]) > 2**63 and rare.duration > 86400


def test_played_attempts_reach_both_qpus():
    result = one_pair({"link.kind": "single-click", "link.efficiency": 0.2, "link.play_attempts": True})
    failures = result.returns["bob"].attempts - 1
    heard = [event.agent for event in result.trace if event.kind == "receive" and "NO PAIR" in event.text]
    assert failures > 0 and heard == ["alice", "bob"] * failures


@pytest.mark.parametrize("play", [False, True])
@pytest.mark.parametrize("kind", ["source", "free-running"])
def test_both_ends_give_up_together_and_can_go_on(kind, play):
    async def persist(qpu, peer):
        outcomes = []
        for _ in range(300):
            try:
                qpu.discard(await entangle(qpu, peer))
                outcomes.append(True)
            except LinkError:
                outcomes.append(False)
        return outcomes

    link = {"link.kind": kind, "link.efficiency": 0.5, "link.max_attempts": 3, "link.play_attempts": play}
    result = simulate(both(persist), {**link, "qpu.comm_qubits": 1}, trace=False)
    assert result.returns["alice"] == result.returns["bob"]
    assert np.mean(result.returns["bob"]) == pytest.approx(1 - 0.75**3, abs=0.09)
    assert result.ebits == sum(result.returns["bob"])


@pytest.mark.parametrize(
    ("link", "arrival", "age"),
    [
        ({}, 2.0, 0.0),
        ({"link.buffered": True}, 1.5, 0.5),
        ({"link.buffered": True, "link.cutoff": 0.6}, 1.5, 0.5),
        ({"link.buffered": True, "link.cutoff": 0.4}, 2.0, 0.0),
    ],
)
def test_a_free_running_source_its_buffer_and_its_cutoff(link, arrival, age):
    async def late(qpu, peer):
        await qpu.sleep(1.5)
        return await entangle(qpu, peer)

    result = simulate(both(late), {"link.kind": "free-running", "link.rate": 1, "qpu.memory_rate": 0.3, **link})
    assert result.duration == pytest.approx(arrival)
    assert result.fidelity(result.returns.values(), PHI_PLUS) == pytest.approx(0.25 + 0.75 * math.exp(-0.6 * age))


def test_a_buffered_pair_is_handed_out_once():
    async def twice(qpu, peer):
        await qpu.sleep(5.5)
        return [(qpu.discard(await entangle(qpu, peer)), qpu.now)[1] for _ in range(3)]

    result = simulate(both(twice), {"link.kind": "free-running", "link.rate": 1, "link.buffered": True})
    assert result.returns["bob"] == pytest.approx([5.5, 6, 7])


@pytest.mark.parametrize(("channels", "tags", "periods"), [(1, "ab", 2), (2, "ab", 1), (2, "aa", 2)])
def test_channels_serve_different_tags_at_once(channels, tags, periods):
    async def two(qpu, peer):
        return await qpu.gather(*[entangle(qpu, peer, tag=tag) for tag in tags])

    result = simulate(both(two), {"link.channels": channels, "link.rate": 1})
    assert result.duration == pytest.approx(periods)
    for halves in zip(*result.returns.values(), strict=True):
        assert result.fidelity(halves, PHI_PLUS) == pytest.approx(1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_lossy_link_gives_the_same_in_processes(kind):
    link = {"link.kind": kind, "link.efficiency": 0.5, "link.message_loss": 0.2, "link.play_attempts": True}
    one, many = (many_pairs(link, 3, trace=True, processes=processes) for processes in (False, True))
    assert list(one.trace) == list(many.trace)


@pytest.mark.parametrize(
    ("overrides", "error", "message"),
    [
        ({"link.rate": 0}, LinkError, "never make a pair: link.rate is 0"),
        ({"link.efficiency": 0}, LinkError, "never make a pair"),
        ({"link.kind": "single-click", "link.theta": 0, "link.play_attempts": True}, LinkError, "never make a pair"),
        ({"link.attenuation": 0.2, "link.length": "5000 km"}, LinkError, "Shorten link.length"),
        ({"link.efficiency": 1e-160, "link.rate": "inf", "link.length": 0}, LinkError, "Shorten link.length"),
        ({"link.efficiency": 0, "link.max_attempts": 5}, LinkError, "no pair in 5 attempts"),
        ({"link.efficiency": 1e-4, "link.play_attempts": True}, InputError, "Turn link.play_attempts off"),
        ({"link.buffered": True}, InputError, "needs link.kind = free-running"),
        ({"link.visibility": 0.9}, InputError, "link.visibility needs"),
        ({"link.kind": "free-running", "link.rate": "inf"}, InputError, "at most 1e12"),
        ({"link.kind": "single clik"}, InputError, "Did you mean 'single-click'"),
        ({"link.theta": 36}, InputError, "radians"),
    ],
)
def test_a_link_that_cannot_work_says_why(overrides, error, message):
    with pytest.raises(error, match=message):
        one_pair(overrides)


EXTREMES = st.sampled_from([0, 1e-300, 1e-12, 0.3, 1])


@given(
    st.fixed_dictionaries(
        {"link.kind": st.sampled_from(KINDS)},
        optional={
            **dict.fromkeys(["link.efficiency", "link.transduction", "link.theta", "link.fidelity"], EXTREMES),
            **dict.fromkeys(["link.rate", "link.length", "link.attenuation"], st.sampled_from([0, 1e-30, 7, 1e13])),
            "link.max_attempts": st.sampled_from([1, 10**30]),
            "link.buffered": st.booleans(),
        },
    )
)
def test_any_link_gives_a_physical_pair_or_our_own_error(overrides):
    try:
        result = one_pair({"link.timeout": "1e6 s", **overrides})
    except AgentQDCError as error:
        assert not isinstance(error, ProtocolError)
    else:
        assert result.state(result.returns.values()).eigenenergies()[0] > -1e-12


def test_settings_are_read_back():
    hardware = load_hardware("ideal", {**CHAUDHARY, "link.max_attempts": 9, "link.cutoff": "1 ms"})
    assert load_hardware("ideal", hardware.settings()) == hardware


def with_link(agent, overrides=None):
    network = Network.line(["alice", "bob"], "ideal", overrides)
    return Simulation(network, {**both(entangle), network.links[0].name: agent}, seed=1).run()


def test_a_subclass_changes_the_state_and_the_chance():
    class Drifting(HeraldingStation):
        def success_probability(self):
            return 1

        def pair_state(self):
            drift = qutip.tensor(qutip.gates.rz(self.now), qutip.qeye(2))
            return drift * super().pair_state() * drift.dag()

    result = with_link(Drifting, {"link.kind": "two-photon", "link.rate": 1, "link.efficiency": 1e-3})
    assert result.fidelity(result.returns.values(), PHI_PLUS) == pytest.approx(math.cos(0.5) ** 2)


def test_a_subclass_serves_requests_its_own_way():
    class Satellite(Source):
        async def serve(self, request):
            await self.sleep_until("90 min")
            self.deliver(request, PSI_PLUS, attempts=4)

    result = with_link(Satellite)
    assert (result.duration, result.returns["alice"].attempts) == (pytest.approx(5400), 4)
    assert result.fidelity(result.returns.values(), PSI_PLUS) == pytest.approx(1)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"pair_state": lambda self: qutip.basis(2, 0)}, "two qubits, not of 1"),
        ({"pair_state": lambda self: 2 * PHI_PLUS}, "not normalised"),
        ({"success_probability": lambda self: 1.5}, "not a probability"),
    ],
)
def test_a_subclass_cannot_break_the_physics(methods, message):
    with pytest.raises(InputError, match=message):
        with_link(type("Broken", (Source,), methods))


def test_a_returned_half_keeps_its_attempts_across_processes():
    link = {"link.kind": "two-photon", "link.efficiency": 1e-11, "link.rate": "1 MHz"}
    one, many = (one_pair(link, processes=processes).returns["bob"] for processes in (False, True))
    assert (one.attempts, one.attempting) == (many.attempts, many.attempting) and one.attempts > 2**64
