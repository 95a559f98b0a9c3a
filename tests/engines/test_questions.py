"""Asking a simulation's result, by every engine."""

import math

import numpy as np
import pytest
import qutip
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from agentqdc import InputError, LimitError, limits
from agentqdc.engines import ledger
from agentqdc.engines.stabilizer import frames as stabilizer
from agentqdc.engines.trajectory import vectors
from agentqdc.protocols import entangle
from support import simulate

SAMPLING = ["trajectory", "stabilizer"]
NOISY = {"qpu.error_1q": 0.05, "qpu.error_2q": 0.1, "qpu.error_measure": 0.05, "link.fidelity": 0.9}


def close(estimate, truth):
    return abs(estimate.value - truth) <= 4 * estimate.stderr + 1e-9 and estimate.stderr < 0.03


def damping(strength):
    return [qutip.Qobj([[1, 0], [0, math.sqrt(1 - strength)]]), qutip.Qobj([[0, math.sqrt(strength)], [0, 0]])]


def alone(protocol, **options):
    result = simulate({"alice": protocol}, **options)
    return result, result.returns["alice"]


def ghz_protocol(size, rotate=False):
    async def protocol(qpu):
        qubits = [await qpu.prepare("+")]
        for _ in range(size - 1):
            qubits.append(await qpu.prepare("0"))
            await qpu.cx(*qubits[-2:])
        if rotate:
            await qpu.t(qubits[0])
        return qubits

    return protocol


async def distil(qpu):
    peer = "bob" if qpu.name == "alice" else "alice"
    kept, spent = await entangle(qpu, peer), await entangle(qpu, peer)
    await qpu.cx(kept, spent)
    qpu.send(peer, mine := await qpu.measure(spent, defer=True))
    agree = ~(mine ^ await qpu.receive(peer))
    return kept, agree


async def distil_and_select(qpu):
    kept, agree = await distil(qpu)
    qpu.postselect(agree)
    return kept, agree


@pytest.mark.parametrize("engine", SAMPLING)
@pytest.mark.parametrize("protocol", [distil, distil_and_select])
def test_distillation_meets_its_closed_form(engine, protocol):
    good, bad = 0.8, 0.2 / 3
    passes = (good + bad) ** 2 + (2 * bad) ** 2
    result = simulate({"alice": protocol, "bob": protocol}, {"link.fidelity": good}, engine=engine)
    (first, agree), (second, _) = result.returns.values()
    fidelity = result.estimate_fidelity([first, second], qutip.bell_state("00"), given=agree, samples=8000)
    assert close(fidelity, (good**2 + bad**2) / passes)
    assert (fidelity.engine, fidelity.samples) == (engine, 8000)
    chance = result.estimate_probability(agree) if protocol is distil else result.estimate_success()
    assert close(chance, passes)
    state = result.state(first, second, given=agree, samples=8000)
    assert (state - result_of_exact(protocol, good)).norm() < 0.06


def result_of_exact(protocol, good):
    result = simulate({"alice": protocol, "bob": protocol}, {"link.fidelity": good}, engine="qutip")
    (first, agree), (second, _) = result.returns.values()
    return result.state(first, second, given=agree)


def test_amplitude_damping_of_an_entangled_state():
    async def protocol(qpu):
        qubits = await ghz_protocol(3)(qpu)
        for qubit in qubits:
            await qpu.noise(damping(0.3), qubit)
        return qubits

    result, qubits = alone(protocol, engine="trajectory")
    truth = ((1 + 0.7**1.5) ** 2 + 0.3**3) / 4
    assert close(result.estimate_fidelity(qubits, qutip.ghz_state(3), samples=20_000), truth)
    with pytest.raises(LimitError, match=r"amplitude damping.*The density engine fits"):
        result.estimate_fidelity(qubits, qutip.ghz_state(3), engine="stabilizer")


def random_protocol(seed, clifford):
    """Channels, mixed states, kept and sampled measurements, logic, corrections and post-selection, at random."""

    async def protocol(qpu):
        rng = np.random.default_rng(seed)
        start = qutip.Qobj(np.diag([0.8, 0.2])) if clifford else qutip.rand_dm(2, seed=seed)
        qubits = [await qpu.prepare(start), await qpu.prepare("+"), await qpu.prepare("-i"), await qpu.prepare("1")]
        bits = [await qpu.measure(await qpu.prepare("+"), defer=True)]
        for _ in range(16):
            a, b = (qubits[k] for k in rng.choice(4, 2, replace=False))
            bit = bits[rng.integers(len(bits))]
            match int(rng.integers(8)):
                case 0 | 1:
                    await qpu.gate(rng.choice(["cx", "cz", "iswap", "ecr"]), a, b)
                case 2:
                    await qpu.gate(rng.choice(["h", "s", "sx"] if clifford else ["h", "t"]), a)
                case 3 if clifford:
                    flips = [qutip.qeye([2, 2]), qutip.sigmax() & qutip.sigmay(), qutip.qeye(2) & qutip.sigmaz()]
                    await qpu.noise([math.sqrt(p) * each for p, each in zip((0.3, 0.5, 0.2), flips, strict=True)], a, b)
                case 3:
                    await qpu.noise(qutip.rand_super_bcsz([2, 2], rank=3, seed=rng), a, b)
                case 4:
                    bits.append(await qpu.measure(a, defer=True, keep=True))
                case 5:
                    bits.append([bit & bits[-1], bit ^ ~bits[-1], bit | bits[0]][rng.integers(3)])
                case 6:
                    await qpu.gate(rng.choice(["x", "y", "z"] if clifford else ["h", "t"]), a, when=bit)
                case 7 if rng.random() < 0.4:
                    await bit
                case 7:
                    await qpu.reset(a)
        qpu.postselect(
            await qpu.measure(qubits.pop(), defer=True) | await qpu.measure(await qpu.prepare("+"), defer=True)
        )
        return qubits[:2], bits[-1] ^ await qpu.measure(qubits[2], defer=True)

    return protocol


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from(SAMPLING), st.booleans())
def test_random_protocols(seed, engine, too_large_to_collapse):
    with pytest.MonkeyPatch.context() as patch:
        if too_large_to_collapse:  # a sampled outcome then stays in the graph, as a scaled selection
            patch.setattr(ledger, "_LARGEST_SAMPLED", 0)
        result, (qubits, bit) = alone(random_protocol(seed, engine == "stabilizer"), overrides=NOISY, seed=seed)
    options = {"engine": engine, "samples": 20_000}
    assert close(result.estimate_probability(bit, **options), result.probability(bit))
    assert close(result.estimate_success(**options), result.success_probability)
    target = ["ZI", "-IX"] if engine == "stabilizer" else qutip.rand_dm([2, 2], seed=seed)
    assert close(result.estimate_fidelity(qubits, target, **options), result.fidelity(qubits, target))


@pytest.mark.parametrize("engine", SAMPLING)
def test_a_correction_is_noisy_only_when_applied(engine):
    async def protocol(qpu):
        coin, qubit = await qpu.measure(await qpu.prepare("+"), defer=True), await qpu.prepare("0")
        await qpu.z(qubit, when=coin)
        return coin, qubit

    result, (coin, qubit) = alone(protocol, overrides={"qpu.error_1q": 0.4}, engine=engine)
    assert result.fidelity(qubit, "0", given=~coin) == pytest.approx(1)
    assert close(result.estimate_fidelity(qubit, "0", given=coin), 0.8)


@pytest.mark.parametrize("engine", SAMPLING)
def test_noise_that_wipes_out_a_gate(engine):
    result, qubits = alone(ghz_protocol(3), overrides={"qpu.error_2q": 1}, engine=engine)
    assert close(result.estimate_fidelity(qubits, ["XXX", "ZZI", "IZZ"]), 1 / 8)


def test_final_measurements_are_not_left_to_chance():
    """A swap test by Bell measurements: each sample's value is its exact chance, so with no noise there is no error."""
    first, second = (qutip.rand_ket([2, 2, 2], seed=seed) for seed in (1, 2))

    async def protocol(qpu):
        odd = 0
        for a, b in zip(await qpu.prepare_joint(first), await qpu.prepare_joint(second), strict=True):
            await qpu.cx(a, b)
            await qpu.h(a)
            odd ^= await qpu.measure(a, defer=True) & await qpu.measure(b, defer=True)
        return odd

    result, odd = alone(protocol, engine="trajectory")
    estimate = result.estimate_probability(odd, samples=200)
    assert np.allclose(estimate.values, (1 - abs(first.overlap(second)) ** 2) / 2)
    assert estimate.stderr == 0
    assert np.allclose(estimate.batches(100), estimate.value)


def test_the_error_free_run_is_computed_once(monkeypatch):
    rows, apply = [], vectors.Vectors.apply

    def counting(self, ins, outs, parents, *rest):
        rows.append(len(parents))
        apply(self, ins, outs, parents, *rest)

    monkeypatch.setattr(vectors.Vectors, "apply", counting)
    result, qubits = alone(ghz_protocol(12), overrides={"qpu.error_2q": 1e-4}, engine="trajectory")
    assert result.estimate_fidelity(qubits, qutip.ghz_state(12), samples=5000).value > 0.99
    assert 11 <= sum(rows) < 11 * 20


def test_a_long_stabilizer_run_forgets_old_measurements(monkeypatch):
    async def protocol(qpu):
        kept, moved = await ghz_protocol(2)(qpu)
        for _ in range(60):  # one-bit teleportations, whose measurements leave the pair as it was
            blank = await qpu.prepare("0")
            await qpu.cx(moved, blank)
            await qpu.h(moved)
            await qpu.z(blank, when=await qpu.measure(moved, defer=True))
            moved = blank
        return kept, moved

    monkeypatch.setattr(stabilizer, "_LONGEST_RECORD", 0)
    result, pair = alone(protocol, overrides={"qpu.error_2q": 0.01}, engine="stabilizer")
    assert close(result.estimate_fidelity(pair, ["XX", "ZZ"]), 0.25 + 0.75 * 0.99**61)
    recording = stabilizer.Recording(result._record.graph(), tuple(qubit._wire for qubit in pair))
    (batch,) = recording.sample(10, np.random.default_rng(1))
    assert batch._frames.num_measurements < 20


def test_auto_moves_on_and_says_so():
    result, qubits = alone(ghz_protocol(200), overrides={"qpu.error_2q": 1e-3})
    stabilizers = ["X" * 200] + ["I" * k + "ZZ" + "I" * (198 - k) for k in range(199)]
    assert [result.fits(qubits, engine=name) for name in ("density", *SAMPLING)] == [False, False, True]
    assert result.fits(qubits[:2]) and result.memory_needed(qubits[:2]) < 10**6
    with pytest.warns(UserWarning, match="10,000 samples, stabilizer"):
        fidelity = result.fidelity(qubits, stabilizers)
    assert result.engine == "stabilizer"

    noisy = stim.Circuit(
        "H 0\n" + "".join(f"CX {k} {k + 1}\nDEPOLARIZE2({15e-3 / 16}) {k} {k + 1}\n" for k in range(199))
    )
    noisy.append("MPP", [stim.PauliString(text) for text in stabilizers])
    assert fidelity == pytest.approx(1 - noisy.compile_sampler(seed=1).sample(100_000).any(1).mean(), abs=0.016)


def test_auto_takes_trajectories_when_memory_is_short(monkeypatch):
    monkeypatch.setattr(limits, "memory_available", lambda: 10**7)
    result, qubits = alone(ghz_protocol(11, rotate=True))
    estimate = result.estimate_fidelity(qubits, qutip.ghz_state(11))
    assert (estimate.engine, estimate.value) == ("trajectory", pytest.approx(math.cos(math.pi / 8) ** 2))
    with pytest.raises(LimitError, match="The trajectory engine fits"):
        result.estimate_fidelity(qubits, qutip.ghz_state(11), engine="density")


@pytest.mark.parametrize("engine", SAMPLING)
def test_seeds_and_batches(engine):
    result, qubits = alone(ghz_protocol(3), overrides=NOISY, engine=engine)
    first, again, other = (result.estimate_fidelity(qubits, qutip.ghz_state(3), seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.values, again.values) and not np.array_equal(first.values, other.values)
    assert first.batches(100).mean() == pytest.approx(first.value)
    assert first.batches(100).std(ddof=1) / 10 == pytest.approx(first.stderr, rel=0.3)
    with pytest.raises(InputError, match="equal batches"):
        first.batches(7)


@pytest.mark.parametrize("engine", SAMPLING)
def test_a_condition_that_never_holds(engine):
    async def protocol(qpu):
        return await qpu.prepare("0"), await qpu.measure(await qpu.prepare("0"), defer=True)

    result, (qubit, bit) = alone(protocol, engine=engine)
    for question in (lambda: result.fidelity(qubit, "0", given=bit), lambda: result.state(qubit, given=bit)):
        with pytest.raises(LimitError, match="samples passed"):
            question()


@pytest.mark.parametrize("engine", ["qutip", "trajectory"])
def test_a_run_that_very_rarely_passes(engine):
    async def protocol(qpu):
        for _ in range(60):
            qpu.postselect(await qpu.measure(await qpu.prepare("+"), defer=True))
        return await qpu.measure(await qpu.prepare([0.6, 0.8]), defer=True)

    result, bit = alone(protocol, engine=engine)
    assert result.probability(bit) == pytest.approx(0.64)
    assert result.success_probability * 2**60 == pytest.approx(1)


def test_a_target_near_a_stabilizer_state_is_not_taken_for_it():
    result, qubits = alone(ghz_protocol(1))
    with pytest.raises(LimitError, match="only with pure stabilizer states"):
        result.estimate_fidelity(qubits, [math.cos(1e-3), math.sin(1e-3)], engine="stabilizer")
    assert result.estimate_fidelity(qubits, np.full(2, 0.5**0.5, np.float32), engine="stabilizer").value == 1


@settings(max_examples=100)
@given(st.lists(st.text("+-IXYZ_i ", max_size=3), min_size=1, max_size=3))
def test_any_list_of_stabilizers_gives_a_fidelity_or_our_error(texts):
    result, qubits = alone(ghz_protocol(2))
    try:
        assert min(abs(result.fidelity(qubits, texts) - value) for value in (0, 0.25, 0.5, 1)) < 1e-12
    except InputError as error:
        assert "stabilizer" in str(error) or "qubit" in str(error)
