"""GHZ generation. Expected values are from an independent model of the thesis, and from the author's stored data."""

import dataclasses
import math

import numpy as np
import pytest
import qutip

from agentqdc import InputError, ProtocolError, Simulation
from agentqdc.protocols import entangle
from agentqdc.studies.surface_code import GhzProtocol, ghz_statistics, nv_ghz, surface_code
from agentqdc.studies.surface_code.ghz import PROTOCOLS
from agentqdc.studies.surface_code.parameters import Parameters
from agentqdc.studies.surface_code.replayed_link import run_one_try
from agentqdc.studies.surface_code.thesis_nv import ThesisNV, swap_noise

# Protocol, pairs: squared fidelity, mean time, cut-off, and the fidelity in the text profile with a0 = 5.
EXPECTED = {
    ("pair", "epl"): (0.9813, 0.0127, 0.036, 0.970),
    ("four-pairs", "epl"): (0.9593, 0.0405, 0.081, 0.866),
    ("parallel", "epl"): (0.9602, 0.0280, 0.058, 0.913),
    ("three-pairs", "epl"): (0.9302, 0.0322, 0.065, 0.801),
    ("ghz3", "epl"): (0.9710, 0.0245, 0.053, 0.936),
    ("bell", "epl"): (0.9840, 0.0205, 0.048, 0.973),
    ("four-pairs", "single-selection"): (0.9355, 0.078, 0.135, None),
    ("four-pairs", "double-selection"): (0.9505, 0.120, 0.200, None),
}


@pytest.mark.parametrize(("protocol", "pairs"), EXPECTED)
def test_few_runs_give_the_known_states(protocol, pairs):
    fidelity, time, *_ = EXPECTED[protocol, pairs]
    made = ghz_statistics(protocol, pairs=pairs, runs=40, seed=1)
    assert made.fidelity == pytest.approx(fidelity, abs=3 * made.fidelity_stderr + 0.001)
    assert made.mean_time == pytest.approx(time, abs=4 * made.mean_time_stderr)
    assert (made.times <= made.cutoff).sum() == 38
    assert qutip.expect(made.state, qutip.ghz_state(len(made.state.dims[0]))) == pytest.approx(made.fidelity)


@pytest.mark.slow
@pytest.mark.timeout(3000)
@pytest.mark.parametrize(("protocol", "pairs"), EXPECTED)
def test_the_table_of_states(protocol, pairs):
    fidelity, time, cutoff, in_text = EXPECTED[protocol, pairs]
    made = ghz_statistics(protocol, pairs=pairs, runs=2000 if in_text else 1000, seed=1)
    assert made.fidelity == pytest.approx(fidelity, abs=0.001)
    assert made.mean_time == pytest.approx(time, rel=0.05)
    assert made.cutoff == pytest.approx(cutoff, rel=0.1)
    if in_text:
        text = ghz_statistics(protocol, profile="text", a0=5, runs=1000, seed=1)
        assert text.fidelity == pytest.approx(in_text, abs=0.004 + 2 * text.fidelity_stderr)


def test_the_text_profile_decays_far_more():
    made = ghz_statistics(profile="text", runs=100, seed=1)
    assert made.profile == "text"
    assert made.fidelity == pytest.approx(0.827, abs=4 * made.fidelity_stderr)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("pairs", ["epl", "barrett-kok", "double-selection"])
def test_flawless_nodes_make_a_flawless_state(protocol, pairs):
    made = ghz_statistics(protocol, pairs=pairs, p=0, a0=0, a1=0, eta=1, runs=4, every_click=True, seed=2)
    assert made.fidelities == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(("misread", "each"), [(0.003, 0.001206), (None, 0.002392)])
def test_a_swap_leaves_each_pauli_equally_often(misread, each):
    assert swap_noise(16 * 0.003 / 15, misread).matrix == pytest.approx(np.diag([1, *[1 - 4 * each] * 3]), abs=4e-6)


@pytest.mark.parametrize(("profile", "power"), [("published", 2), ("text", 1)])
def test_one_try_of_epl_against_plain_qutip(profile, power):
    bright, eta, attempts = math.sin(0.63) ** 2, 0.01, 900
    both = (1 - eta) * bright / (1 - eta * bright)
    fresh = (1 - both) * qutip.bell_state("10").proj() + both * qutip.ket("11").proj()
    left, stored = math.exp(-300 * (attempts * 6e-6) ** power), fresh
    stored = left * stored + (1 - left) * qutip.tensor(qutip.qeye(2) / 2, stored.ptrace(1))
    stored = left * stored + (1 - left) * qutip.tensor(stored.ptrace(0), qutip.qeye(2) / 2)
    first, second = (qutip.expand_operator(qutip.gates.cnot(), [2] * 4, [k, k + 2]) for k in (0, 1))
    keep = qutip.tensor(qutip.qeye(2), qutip.sigmax(), qutip.ket("11").proj()) * first * second
    passed = (keep * qutip.tensor(stored, fresh) * keep.dag()).ptrace([0, 1])
    ours = run_one_try(Parameters.read(profile, p=0, a0=300, a1=0), attempts)
    assert ours.acceptance == pytest.approx(passed.tr().real, abs=1e-10)
    for place, pauli in enumerate((qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()), start=1):
        assert ours.state[place, place] == pytest.approx(qutip.expect(qutip.tensor(pauli, pauli), passed / passed.tr()))
    assert ours.gate_time == pytest.approx(1e-3, rel=1e-3)


@pytest.mark.parametrize(
    ("protocol", "runs"),
    [("pair", 150), *(pytest.param(name, 300, marks=pytest.mark.slow) for name in ("bell", "four-pairs"))],
)
def test_replayed_links_agree_with_every_click(protocol, runs):
    settings = {"profile": "text", "a0": 30, "runs": runs, "seed": 3}
    played, replayed = (ghz_statistics(protocol, every_click=each, **settings) for each in (True, False))
    for name in ("fidelity", "mean_time"):
        error = math.hypot(getattr(played, f"{name}_stderr"), getattr(replayed, f"{name}_stderr"))
        assert getattr(played, name) == pytest.approx(getattr(replayed, name), abs=3.5 * error)


@pytest.mark.parametrize(
    ("profile", "centres", "decays"), [("published", 1, True), ("text", 1, True), ("text", 2, False)]
)
def test_a_wait_decays_once_and_only_in_the_attempting_centre(profile, centres, decays):
    async def protocol(node):
        peer = "B" if node.name == "A" else "A"

        async def two_more():
            for _ in range(2):
                node.discard(await entangle(node, peer))

        kept = await nv_ghz.barrett_kok(node, peer)
        before = node.time_attempting
        await node.gather(two_more())
        return kept, node.time_attempting - before

    parameters = Parameters.read(profile, p=0, a0=20, a1=0, eta=0.05)
    network = parameters.network("AB", [(0, 1)], centres=centres, kind="barrett-kok")
    result = Simulation(network, dict.fromkeys("AB", ThesisNV.running(protocol, parameters.habits)), seed=1).run()
    (first, waited), (second, _) = result.returns["A"], result.returns["B"]
    left = math.exp(-20 * waited ** (2 if profile == "published" else 1)) if decays else 1
    assert result.fidelity([first, second], qutip.bell_state("00")) == pytest.approx((1 + 3 * left**2) / 4, abs=1e-12)


async def fan_out(node, members, pairs):
    hub, *others = members
    if node.name != hub:
        half = await pairs(node, hub)
        await node.x(half, when=await node.receive(hub))
        return half
    kept = await pairs(node, others[0])
    node.send(others[0], 0)
    for other in others[1:]:
        half = await pairs(node, other)
        await node.cx(kept, half)
        node.send(other, await node.measure(half, defer=True))
    return kept


def test_a_protocol_keeps_the_settings_that_it_has_checked():
    assert GhzProtocol(fan_out, 3.0, links=((0, k) for k in (1, 2))) == GhzProtocol(fan_out, 3, links=[[0, 1], [0, 2]])


def test_the_longest_run_is_an_uncertain_cutoff():
    """The gap between the two longest of exponential times has their mean, and the longest scatters by 1.28 of it."""
    made, rng = ghz_statistics("pair", erasure=0, runs=4, seed=1), np.random.default_rng(1)
    errors = [dataclasses.replace(made, times=rng.exponential(size=100)).cutoff_stderr for _ in range(400)]
    assert np.mean(errors) == pytest.approx(1, abs=0.2)


def test_a_users_protocol_takes_the_place_of_ours():
    own = GhzProtocol(fan_out)
    assert ghz_statistics(own, p=0, a0=0, a1=0, runs=4, seed=1).fidelity == pytest.approx(1)
    theirs, ours = (surface_code(protocol=each, distance=4, shots=2000, runs=8, seed=1) for each in (own, None))
    assert theirs.ghz_fidelity < ours.ghz_fidelity - 0.01
    assert theirs.failure_rate > ours.failure_rate + 3 * theirs.stderr


def test_slips_in_a_users_protocol_are_named():
    async def forgetful(node, members, pairs):
        pass

    with pytest.raises(ProtocolError, match="returns its node's qubit"):
        ghz_statistics(GhzProtocol(forgetful), runs=4)
    with pytest.raises(InputError, match="size"):
        GhzProtocol(fan_out, size=5)
    for links in ([(0, 4)], 5, [0, 1], [([0], 1)]):
        with pytest.raises(InputError, match="two different places"):
            GhzProtocol(fan_out, links=links)
    with pytest.raises(InputError, match="GHZ states of 3 nodes"):
        surface_code("paired", protocol=GhzProtocol(fan_out))


def test_a_study_s_seed_reaches_its_ghz_runs():
    from agentqdc.studies.lab import Lab
    from agentqdc.studies.surface_code.points import ghz_point

    asked = []

    class Runner:
        def evaluate(self, points, stage):
            asked.extend(point.arguments for point in points)
            raise InterruptedError

    with pytest.raises(InterruptedError):
        Lab(Runner(), quick=True, seed=1).evaluate("ghz", ghz_point, [{"protocol": "pair", "runs": 8}])
    (settings,) = asked
    first, second = (ghz_point(profile="published", p=0.003, **settings) for _ in range(2))
    assert first["mean_time"] == second["mean_time"]
