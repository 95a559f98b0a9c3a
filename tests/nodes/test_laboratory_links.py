"""Heralded links with a laboratory's flaws, against closed forms and values from an independent Fock-space model."""

import cmath
import math

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import agentqdc
from agentqdc import InputError, Network, Simulation, load_hardware
from agentqdc.hardware.link_states import heralded_state
from agentqdc.protocols import entangle
from agentqdc.quantum import pauli
from agentqdc.simulation.traces.trace import recording_of
from agentqdc.viewer.descriptions import event_line
from agentqdc.viewer.replay import Replay
from agentqdc.viewer.states import state_at
from support import simulate

PSI = qutip.bell_state("10")
FLAWS = {"x": 0.6, "y": 0.3, "d": 0.02, "v": 0.85, "sigma": 0.4, "phi": 0.2, "p": 0.05, "q": 0.1}


def link(a=None, b=None, x=1.0, y=1.0, d=0.0, v=1.0, sigma=0.0, phi=0.0, p=0.0, q=0.0, counting=False):
    """Settings in the usual symbols. Without bright populations, the link is one of two photons."""
    values = {"kind": "two-photon"}
    if a is not None:
        values = {"kind": "single-click", "theta": [math.asin(math.sqrt(each)) for each in (a, b)]}
    values |= {"efficiency": [x, y], "dark_count": d, "visibility": v, "phase_noise": sigma, "phase_offset": phi}
    values |= {"double_excitation": [p, q], "detectors": "counting" if counting else "threshold"}
    return {f"link.{name}": value for name, value in values.items()}


def closed_form(a=None, b=None, *, x, y, d, v, sigma, phi, p, q, counting=False):
    """The state, with the success probability as its trace."""
    u, one, none = 1 - d, x + y - 2 * x * y, (1 - x) * (1 - y)
    phase = cmath.exp(1j * phi - sigma**2 / 2)
    if a is None:
        g1, unlike, like = (2 * d * u**3, u**4, 0) if counting else (2 * d * u**2, u**2, (1 + v) * d * u**2)
        false = one * g1 + none * 4 * d**2 * u**2
        weights = [(x * y * g + false) / 4 for g in (like, unlike, unlike, like)]
        coherence = x * y * unlike / 4 * v * (1 - p) * (1 - q) * phase
    else:
        h0, h1, h2 = (2 * d * u, u**2, 0) if counting else (2 * d * u, u, u * (1 + v) / 2)
        weights = [(1 - a) * (1 - b) * h0, (1 - a) * b * (y * h1 + (1 - y) * h0)]
        weights += [a * (1 - b) * (x * h1 + (1 - x) * h0), a * b * (x * y * h2 + one * h1 + none * h0)]
        coherence = h1 * math.sqrt(a * (1 - a) * b * (1 - b) * x * y * v * (1 - p) * (1 - q)) * phase
    matrix = np.diag(np.array(weights, complex))
    matrix[2, 1], matrix[1, 2] = coherence, coherence.conjugate()
    return matrix


def raw_half(qpu):
    return entangle(qpu, "bob" if qpu.name == "alice" else "alice", raw=True)


def one_pair(overrides, **options):
    return simulate(dict.fromkeys(("alice", "bob"), raw_half), overrides, **options)


def many_pairs(overrides, pairs, **options):
    async def protocol(qpu):
        return [await raw_half(qpu) for _ in range(pairs)]

    return simulate(dict.fromkeys(("alice", "bob"), protocol), {"qpu.comm_qubits": pairs, **overrides}, **options)


def state_of(result):
    return result.state(result.returns.values()).full()


S2, S6, S8 = {"a": 0.3, "b": 0.3, "x": 0.5, "y": 0.5}, {"a": 0.1, "b": 0.1}, {"a": 0.2, "b": 0.35, **FLAWS}
# P; the four populations; the size of the coherence; the fidelity.
REFERENCE = [
    ({**S2, "counting": True}, "0.255 0 0.41176471 0.41176471 0.17647059 0.41176471 0.82352941"),
    (S2, "0.2775 0 0.37837838 0.37837838 0.24324324 0.37837838 0.75675676"),
    ({**S2, "v": 0.8}, "0.27525 0 0.38147139 0.38147139 0.23705722 0.34119838 0.72266977"),
    ({**S6, "x": 1e-3, "y": 1e-3, "d": 1e-5},
     "2.19983800e-4 0.07364105 0.41729110 0.41729110 0.09177675 0.40911694 0.82640804"),
    ({**S6, "x": 0.4, "y": 0.1}, "0.0496 0 0.18145161 0.72580645 0.09274194 0.36290323 0.81653226"),
    ({**S6, "x": 0.01, "y": 0.01, "sigma": "30 deg"},
     "1.999e-3 0 0.45022511 0.45022511 0.09954977 0.39255234 0.84277745"),
    ({**S6, "x": 0.01, "y": 0.01, "p": 0.06, "q": 0.06},
     "1.999e-3 0 0.45022511 0.45022511 0.09954977 0.42321161 0.87343672"),
    (S8, "0.238099820 0.08561115 0.37800617 0.32960294 0.20677974 0.26218203 0.61076039"),
    ({**S8, "counting": True}, "0.222761840 0.09150580 0.39664244 0.34543439 0.16641737 0.27462955 0.64019366"),
    ({"x": 0.5, "y": 0.2, "v": 0.9}, "0.05 0 0.5 0.5 0 0.45 0.95"),
    ({"x": 0.01, "y": 0.01, "d": 1e-4},
     "5.39984027e-5 0.01860425 0.48139575 0.48139575 0.01860425 0.46288407 0.94427981"),
    (FLAWS, "0.110809031 0.06220423 0.43779577 0.43779577 0.06220423 0.26165618 0.69423624"),
    ({**FLAWS, "counting": True}, "0.103773141 0.05001296 0.44998704 0.44998704 0.05001296 0.26833254 0.71297079"),
]  # fmt: skip


@pytest.mark.parametrize(("symbols", "row"), REFERENCE)
def test_reference_values(symbols, row):
    chance, *expected = map(float, row.split())
    for kind in [{}] if "a" in symbols else [{}, {"link.kind": "barrett-kok"}]:
        result = one_pair(link(**symbols) | kind)
        state = state_of(result)
        found = [*state.diagonal().real, abs(state[2, 1]), result.fidelity(result.returns.values(), PSI)]
        assert found == pytest.approx(expected, abs=1e-7)
        assert result.network.links[0].spec.success_probability == pytest.approx(chance, rel=1e-7)


SHARE = st.floats(0.01, 0.99) | st.sampled_from([1e-9, 0.5])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.fixed_dictionaries(dict.fromkeys(FLAWS, SHARE)),
    st.none() | st.tuples(SHARE, SHARE),
    st.booleans(),
    st.booleans(),
)
def test_any_link_follows_the_closed_form(flaws, bright, counting, dark):
    symbols = flaws | {"counting": counting, "d": flaws["d"] * dark} | dict(zip("ab", bright or (), strict=False))
    spec, expected = load_hardware("ideal", link(**symbols)).link, closed_form(**symbols)
    assert spec.success_probability == pytest.approx(expected.trace().real, rel=1e-9, abs=0)
    assert heralded_state(spec).full() == pytest.approx(expected / expected.trace(), abs=1e-10)


@pytest.mark.parametrize(
    "symbols", [S8, pytest.param({**FLAWS, "x": 0.9, "d": 0.1, "counting": True}, marks=pytest.mark.slow)]
)
def test_played_attempts_give_the_same_rate_and_state(symbols):
    pairs, expected = 300, closed_form(**symbols)
    result = many_pairs({**link(**symbols), "link.play_attempts": True}, pairs, trace=False)
    chance = expected.trace().real
    attempts = [half.attempts for half in result.returns["alice"]]
    assert abs(np.mean(attempts) - 1 / chance) < 4 * math.sqrt((1 - chance) / pairs) / chance
    states = np.array([result.state(halves).full() for halves in zip(*result.returns.values(), strict=True)])
    assert states[:, 0, 0].real.std() > 0.05, "A false herald leaves another state than a true one."
    assert (abs(states.mean(axis=0) - expected / chance) <= 4 * states.std(axis=0) / math.sqrt(pairs) + 1e-12).all()


def test_the_viewer_shows_a_false_herald():
    dark = link(a=0.1, b=0.1, x=0, y=0, d=0.3)
    replay = Replay(recording_of(one_pair({**dark, "link.play_attempts": True}, history=True).trace))
    last = len(replay.events)
    assert any("falsely: it is misled by a dark count" in event_line(replay, step) for step in range(last))
    shown = pauli.to_density(state_at(replay, last, replay.qubits_at(last)))
    assert shown == pytest.approx(np.diag([0.81, 0.09, 0.09, 0.01]))
    (herald,) = [event for event in one_pair(link(**S2)).trace if event.kind == "emit"]
    assert herald.details["false_herald"] == pytest.approx(0.15**2 / 0.2775) and "falsely" in herald.text


def test_a_rare_success_costs_no_more_events():
    pauses = {"link.pause": "1 ms", "link.pause_after": 3, "qpu.attempt_dephasing": 1e-12}
    runs = [many_pairs({**link(**{**FLAWS, "x": x, "y": x, "d": x * 1e-3}), **pauses}, 3) for x in (1, 1.4e-5)]
    chances = [run.network.links[0].spec.success_probability for run in runs]
    assert chances == pytest.approx([0.5, 1e-10], rel=0.03)
    assert len(runs[0].trace) == len(runs[1].trace)


def test_the_strong_convention_and_the_emitters():
    strong = {**link(**S2, p=0.1, q=0.2), "link.double_excitation_convention": "strong"}
    assert state_of(one_pair(strong)) == pytest.approx(state_of(one_pair(link(**S2, p=0.19, q=0.36))))
    result = one_pair({"link.kind": "two-photon", "link.emitter_fidelity": "0.9, 0.8"})
    assert result.fidelity(result.returns.values(), PSI) == pytest.approx(1 / 4 + 2.6 * 2.2 / 12)


@pytest.mark.parametrize("place", [0, 0.2, 1])
def test_a_station_off_the_middle(place):
    far = {"link.length": "50 km", "link.attenuation": 0.2, "link.station": place, "link.rate": "inf"}
    network = Network.line(["alice", "bob"], "ideal", {**link(a=0.2, b=0.2), **far})
    network = Network(
        {**network.qpus, "bob": load_hardware("ideal", {"qpu.t2": "1 ms"}).qpu}, network.links, (), network.hardware
    )
    result = Simulation(network, dict.fromkeys(network.qpus, raw_half), seed=3).run()
    expected = closed_form(0.2, 0.2, x=10**-place, y=10 ** (place - 1), d=0, v=1, sigma=0, phi=0, p=0, q=0)
    # Bob's memory waits for his own photon's way out and back, and then until Alice has her herald.
    near, attempt = 250e-6 * place, 500e-6 * max(place, 1 - place)
    waited = 250e-6 - near + attempt / 2
    expected[[1, 2], [2, 1]] *= math.exp(-waited / 1e-3)
    assert state_of(result) == pytest.approx(expected / expected.trace(), abs=1e-9)
    assert result.duration == pytest.approx(500e-6 + near + (result.returns["bob"].attempts - 0.5) * attempt)


@pytest.mark.parametrize("played", [False, True])
@pytest.mark.parametrize("kind", ["source", "two-photon"])
def test_pauses(kind, played):
    overrides = {"link.kind": kind, "link.efficiency": 0.5, "link.rate": 1, "link.length": 0}
    overrides |= {"link.pause": 10, "link.pause_after": 3, "link.play_attempts": played}
    result = many_pairs(overrides, 30, trace=False)
    attempts = np.array([half.attempts for half in result.returns["alice"]])
    assert result.duration == pytest.approx(sum(attempts + 10 * ((attempts - 1) // 3)))
    spec = result.network.links[0].spec
    chance = spec.success_probability
    mean = sum(chance * (1 - chance) ** (n - 1) * (n + 10 * ((n - 1) // 3)) for n in range(1, 500))
    assert spec.pair_rate == pytest.approx(1 / mean)


@pytest.mark.slow
def test_processes_change_nothing():
    overrides = {**link(**S8), "link.station": 0.1, "link.play_attempts": True, "qpu.attempt_dephasing": 0.05}
    one, many = (many_pairs(overrides, 3, processes=processes) for processes in (False, True))
    assert list(one.trace) == list(many.trace)
    first = [run.state(halves[0] for halves in run.returns.values()).full() for run in (one, many)]
    assert first[0] == pytest.approx(first[1])


def remote_cnot():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


@pytest.mark.parametrize("played", [False, True])
def test_a_switch_has_the_same_physics(played):
    symbols = {**S8, "d": 0.0, "counting": True} if played else S8
    overrides = {**link(**symbols), "link.play_attempts": played, "qpu.attempt_dephasing": 1e-15}
    found = [
        agentqdc.run(remote_cnot(), qpus=2, hardware="ideal", overrides=overrides, topology=shape, repeats=1).fidelity
        for shape in ("all", "switch")
    ]
    expected = closed_form(**symbols)
    assert found == pytest.approx([(PSI.full().T @ expected @ PSI.full()).item().real / expected.trace().real] * 2)


@pytest.mark.parametrize(
    ("kind", "overrides"),
    [
        ("pairs", link(**S8) | {"link.emitter_fidelity": 0.99}),
        ("memory", {"qpu.attempt_dephasing": 0.01, "qpu.attempt_exponent": 2}),
        ("memory", {"qpu.comm_t2": 0.1, "qpu.t2_exponent": 2}),
        ("gates", {"qpu.gate_infidelities": "h=0.01", "qpu.comm_infidelity_2q": 0.01, "qpu.transfer_infidelity": 0.01}),
        ("measurement", {"qpu.error_measure_0": 0.02, "qpu.comm_error_measure_1": 0.05}),
    ],
)
def test_the_budget_puts_each_noise_under_its_kind(kind, overrides):
    result = agentqdc.run(remote_cnot(), qpus=2, hardware="ideal", overrides=overrides, budget=True, repeats=1, seed=1)
    assert result.fidelity < 0.99999
    assert result.budget == pytest.approx(dict.fromkeys(result.budget, 0) | {kind: 1 - result.fidelity}, abs=1e-9)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"link.station": 0.2}, "link.station has no effect on a source link"),
        ({"link.detectors": "threshold"}, "link.detectors has no effect"),
        ({"link.double_excitation": 0.1}, "link.double_excitation has no effect"),
        ({"link.kind": "free-running", "link.pause": 1, "link.pause_after": 2}, "link.pause has no effect"),
        ({"link.kind": "two-photon", "link.theta": [0.1, 0.2]}, "link.theta has no effect"),
        ({"link.kind": "two-photon", "link.station": 1.5}, "link.station: 1.5 is not a place"),
        ({"link.kind": "two-photon", "link.phase_noise": 15}, "15 deg"),
        ({"link.kind": "two-photon", "link.phase_noise": 0.1, "link.state": "1,0,0,0"}, "link.phase_noise has no eff"),
        ({"link.pause": "1 ms"}, "needs link.pause_after"),
        ({"link.efficiency": [0.1, 0.2, 0.3]}, "link.efficiency: give one value, or two"),
        ({"link.efficiency": "0,5"}, "decimal point"),
    ],
)
def test_what_a_link_cannot_use_is_refused_by_name(overrides, message):
    with pytest.raises(InputError, match=message):
        one_pair(overrides)


def test_settings_read_back_and_do_not_outlive_their_kind():
    hardware = load_hardware("ideal", link(**S8))
    assert load_hardware("delft-2018", hardware.settings()) == hardware
    assert hardware.with_overrides({"link.kind": "source", "link.efficiency": 1}) == load_hardware("ideal")
