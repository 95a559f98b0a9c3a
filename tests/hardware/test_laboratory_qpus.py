"""Qubits and gates with a laboratory's figures, against closed forms."""

import contextlib
import math

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import agentqdc
from agentqdc import InputError, LinkError, Network, Simulation, Source, load_hardware
from agentqdc.hardware.devices.kinds import device_for
from agentqdc.hardware.writing import as_toml
from agentqdc.protocols import entangle
from support import simulate

INSTANT = {"qpu.time_1q": 0, "qpu.time_2q": 0, "qpu.time_measure": 0}
LINK = {"link.kind": "two-photon", "link.length": 0, "link.rate": 1}


def coherence(result, qubit):
    return 2 * abs(result.state(qubit).full()[0, 1])


def alone(protocol, overrides, hardware="ideal"):
    result = simulate({"alice": protocol}, overrides, hardware)
    return result, result.returns["alice"]


def with_attempts(protocol, attempts, overrides, hardware="ideal", peer=lambda qpu: entangle(qpu, "alice", raw=True)):
    class Fixed(Source):
        def _draw_attempts(self, chance):
            return attempts

    network = Network.line(["alice", "bob"], hardware, {**overrides, "link.kind": "source"})
    result = Simulation(network, {"alice": protocol, "bob": peer, "source(alice,bob)": Fixed}, trace=False).run()
    return result, result.returns["alice"]


async def store_and_link(qpu):
    qubit = await qpu.prepare("+")
    await entangle(qpu, "bob", raw=True)
    return qubit


def kept_after(attempts, overrides):
    return coherence(*with_attempts(store_and_link, attempts, overrides))


def mean_coherence(chance, most, overrides):
    """Over the runs that succeed. The coherence is smooth in the attempts, so a few runs give it for all."""
    numbers = np.unique(np.rint(np.polynomial.chebyshev.chebpts2(16) * (most - 1) / 2 + (most + 1) / 2).astype(int))
    curve = np.polynomial.Chebyshev.fit(numbers, [kept_after(int(n), overrides) for n in numbers], len(numbers) - 1)
    every = np.arange(1, most + 1)
    return np.average(curve(every), weights=(1 - chance) ** every)


def test_reference_values_of_memory_during_attempts():
    assert mean_coherence(5e-5, 450, {"qpu.attempt_dephasing": 1 / 1843}) == pytest.approx(0.88743967, abs=1e-7)
    assert mean_coherence(0.01, 5000, {"qpu.attempt_dephasing": -math.log(0.999)}) == pytest.approx(
        0.90900819, abs=1e-7
    )
    stretched = {"qpu.attempt_dephasing": "1/1843", "qpu.attempt_exponent": 1.37}
    assert mean_coherence(5e-5, 450, stretched) == pytest.approx(0.942, abs=5e-4)


@pytest.mark.parametrize("played", [False, True])
@pytest.mark.parametrize("hardware", ["ideal", "ion-trap-native", "nv", "melbourne"])
def test_any_qpu_counts_all_attempts_since_storage(hardware, played):
    async def twice(qpu):
        qubit, attempts = await qpu.prepare("+"), 0
        for _ in range(2):
            half = await entangle(qpu, "bob" if qpu.name == "alice" else "alice", raw=True)
            attempts += half.attempts
            qpu.discard(half)
        return qubit, attempts

    link = {"link.kind": "two-photon", "link.efficiency": 0.5, "link.rate": "1 MHz", "link.play_attempts": played}
    noise = {"qpu.attempt_dephasing": 0.03, "qpu.attempt_exponent": 1.5}
    plain, struck = (simulate(dict.fromkeys(("alice", "bob"), twice), link | each, hardware) for each in ({}, noise))
    for end, (qubit, attempts) in struck.returns.items():
        before = plain.returns[end][0]
        assert coherence(struck, qubit) / coherence(plain, before) == pytest.approx(
            math.exp(-((0.03 * attempts) ** 1.5))
        )
        assert struck.state(qubit).diag() == pytest.approx(plain.state(before).diag())


def test_a_gate_within_a_run_of_attempts_comes_after_just_those_that_are_over():
    async def meanwhile(qpu):
        early, late = await qpu.prepare("+"), await qpu.prepare("0")
        linking = qpu.spawn(entangle(qpu, "bob"))
        await qpu.sleep(9.5)  # four attempts, a pause of 3, and two more
        fresh = await qpu.prepare("+")
        await qpu.h(early), await qpu.h(late)
        await linking
        return early, late, fresh

    overrides = {**INSTANT, **LINK, "link.pause": 3, "link.pause_after": 4}
    result, qubits = with_attempts(meanwhile, 10, overrides | {"qpu.attempt_dephasing": 0.1, "qpu.attempt_exponent": 2})
    assert result.expectation(qubits[0], "Z") == pytest.approx(math.exp(-0.36))
    assert [coherence(result, qubit) for qubit in qubits[1:]] == pytest.approx([math.exp(0.36 - 1), math.exp(-0.16)])


@pytest.mark.parametrize("ending", ["given up", "timed out", "cancelled"])
def test_attempts_in_vain_count_too(ending):
    async def protocol(qpu):
        qubit, peer = await qpu.prepare("+"), "bob" if qpu.name == "alice" else "alice"
        if ending == "cancelled":
            linking = qpu.spawn(entangle(qpu, peer))
            await qpu.sleep(7.5)
            linking.cancel()
        else:
            with contextlib.suppress(LinkError):
                await entangle(qpu, peer, timeout=7.5 if ending == "timed out" else None)
        await qpu.sleep(100)
        return qubit

    overrides = {**LINK, "qpu.attempt_dephasing": 0.1, "link.max_attempts": 7 if ending == "given up" else None}
    assert coherence(*with_attempts(protocol, 50, overrides, peer=protocol)) == pytest.approx(math.exp(-0.7))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.sampled_from(["sleep", "id", "evolve", "delay"]), st.floats(1e-3, 0.3)), max_size=5),
    st.sampled_from([0.5, 1, 1.37, 2]),
    st.sampled_from([None, 0.8]),
    st.sampled_from(["kraus", "master-equation"]),
)
def test_stretched_decay_is_the_same_however_a_wait_is_cut(pieces, exponent, t1, solver):
    async def protocol(qpu):
        await qpu.sleep(5)
        qubit = await qpu.prepare("+")
        for how, seconds in pieces:
            if how == "evolve":
                await qpu.evolve(qutip.qzero(2), qubit, duration=seconds)
            else:
                await (qpu.delay(qubit, seconds) if how == "delay" else qpu.sleep(seconds))
                await (qpu.gate("id", qubit) if how == "id" else qpu.noise(qutip.qeye(2), qubit))
        await qpu.sleep_until(7)
        return qubit

    overrides = {"qpu.t2": 1.5, "qpu.t1": t1, "qpu.t2_exponent": exponent, "qpu.time_1q": 0.05, "qpu.solver": solver}
    relaxing = 0.5 / (t1 or math.inf)
    expected = math.exp(-2 * relaxing - (1 - 1.5 * relaxing) * (2 / 1.5) ** exponent)
    assert coherence(*alone(protocol, overrides)) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("hardware", ["ion-trap-native", "nv", "melbourne"])
def test_gaussian_decay_leaves_1_over_e_after_t2_on_any_qpu(hardware):
    uniform = {} if hardware == "melbourne" else {"qpu.t2": 1e-4, "qpu.memory_rate": 0}
    spec = load_hardware(hardware, uniform).qpu
    t1, t2 = (spec.calibration.qubits[3].t1, spec.calibration.qubits[3].t2) if spec.calibration else (math.inf, 1e-4)

    async def protocol(qpu):
        qubit = await qpu.prepare("+", site=3)
        for _ in range(2):
            await qpu.sleep(t2 / 2)
            await qpu.noise(qutip.qeye(2), qubit)
        await qpu.sleep(t2)
        return qubit

    expected = math.exp(-t2 / t1 - 4 * (1 - t2 / 2 / t1))
    assert coherence(*alone(protocol, uniform | {"qpu.t2_exponent": 2}, hardware)) == pytest.approx(expected, rel=1e-6)


def test_a_reset_starts_the_decay_afresh():
    async def protocol(qpu):
        qubit = await qpu.prepare("+")
        await qpu.sleep(9)
        await qpu.reset(qubit)
        await qpu.h(qubit)
        await qpu.sleep(0.5)
        return qubit

    assert coherence(*alone(protocol, {**INSTANT, "qpu.t2": 1, "qpu.t2_exponent": 2})) == pytest.approx(math.exp(-0.25))


def test_the_two_kinds_of_qubit_decay_and_are_read_apart():
    async def protocol(qpu):
        waiting = [await qpu.prepare("+", site=site) for site in (0, 2)]
        bits = [await qpu.measure(await qpu.prepare(bit, site=site), defer=True) for site in (1, 3) for bit in "01"]
        return waiting, bits

    overrides = {"t2": 4, "comm_t2": 3, "comm_t2_exponent": 2, "time_measure": 0.25, "comm_time_measure": 0.5}
    overrides |= {"error_measure": 0.01, "error_measure_1": 0.02, "comm_error_measure_0": 0.03}
    result, (waiting, bits) = alone(protocol, {"qpu": overrides})
    assert result.duration == pytest.approx(1.5)
    assert [coherence(result, qubit) for qubit in waiting] == pytest.approx([math.exp(-0.25), math.exp(-0.375)])
    assert [result.probability(bit) for bit in bits] == pytest.approx([0.03, 0.98, 0.01, 0.98])


def infidelity_and_time(device, name, sites):
    (step,) = device.gate(name, (), sites)
    size, ideal = 2 ** len(sites), device_for(load_hardware("ideal").qpu).gate(name, (), sites)[0].channel.matrix
    return 1 - (np.trace(ideal.T @ step.channel.matrix) / size + 1) / (size + 1), step.duration / 1e12


@pytest.mark.parametrize("hardware", ["ideal", "nv"])
def test_each_gate_has_its_own_infidelity_and_time(hardware):
    overrides = {"infidelity_1q": 0.01, "infidelity_2q": 0.02, "comm_infidelity_1q": 0.03, "comm_error_2q": 0.2}
    overrides |= {"gate_infidelities": "h=0.04, swap=0.1", "gate_errors": {"cz": 0.08}, "comm_gate_errors": {"h": 0.1}}
    overrides |= {"time_1q": 1, "time_2q": 2, "comm_time_1q": 3, "comm_time_2q": 4, "gate_times": {"cz": "5 s"}}
    machine = load_hardware(hardware, {"qpu": overrides | {"comm_gate_times": "h=6"}})
    expected = {
        ("x", 2): (0.01, 1), ("x", 0): (0.03, 3), ("h", 2): (0.04, 1), ("h", 0): (0.05, 6), ("cx", 2, 3): (0.02, 2),
        ("cx", 2, 0): (0.15, 4), ("cz", 0, 2): (0.06, 5), ("swap", 2, 3): (0.1, 2),
    }  # fmt: skip
    for (name, *sites), figures in expected.items():
        assert infidelity_and_time(device_for(machine.qpu), name, tuple(sites)) == pytest.approx(figures)


def test_a_circuit_keeps_a_gate_that_has_figures_of_its_own():
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    circuit.swap(0, 1)
    overrides = {"qpu.gate_errors": "cz=0.2,swap=0.5", "qpu.gate_times": "cz=1,swap=2"}
    result = agentqdc.run(circuit, qpus=1, hardware="ideal", overrides=overrides)
    assert (result.fidelity, result.duration) == pytest.approx((0.4 + 0.6 / 4, 3))


def test_ion_native_gates_have_figures_of_their_own():
    overrides = {"qpu.gate_times": "rz=1,ry=2", "qpu.gate_infidelities": "rz=0.01", "qpu.error_1q": 0}
    steps = device_for(load_hardware("ion-trap-native", overrides).qpu).gate("h", (), (2,))
    assert [step.duration / 1e12 for step in steps] == [1, 2]
    assert [abs(np.linalg.det(step.channel.matrix)) for step in steps] == pytest.approx([0.98**3, 1])


def test_a_figure_replaces_an_earlier_one_in_other_terms(tmp_path):
    first = load_hardware("oxford-2025", {"qpu.gate_errors": "h=0.1,x=0.2", "qpu.error_measure_0": 0.1})
    (tmp_path / "copy.toml").write_text(as_toml(first))
    assert load_hardware(tmp_path / "copy.toml") == first
    later = first.with_overrides({"qpu.error_2q": 0, "qpu.gate_infidelities": "h=0.01", "qpu.error_measure": 0}).qpu
    assert (later.infidelity_2q, later.gate_errors, later.error_measure_0) == (None, (("x", 0.2),), None)


@pytest.mark.parametrize(
    ("hardware", "overrides", "message"),
    [
        ("ideal", {"error_2q": 0.1, "infidelity_2q": 0.1}, "qpu.error_2q or qpu.infidelity_2q, not both"),
        ("ideal", {"gate_errors": "h=0.1", "gate_infidelities": "h=0.1"}, "h is in both"),
        ("ideal", {"infidelity_1q": 0.6}, "qpu.infidelity_1q: 0.6 is above 0.5"),
        ("ideal", {"gate_times": "cnot=1"}, "qpu.gate_times: .*cnot"),
        ("ideal", {"gate_errors": 0.1}, "a figure for each gate"),
        ("ideal", {"t2": 5, "comm_t1": 1}, "qpu.t2 cannot exceed twice qpu.comm_t1"),
        ("ideal", {"t2_exponent": 2}, "needs qpu.t2"),
        ("ideal", {"t2": 1, "t2_exponent": 0}, "not an exponent"),
        ("ideal", {"attempt_exponent": 2}, "needs qpu.attempt_dephasing"),
        ("ion-trap-native", {"gate_errors": "cx=0.1"}, "makes cx of rx"),
        ("melbourne", {"comm_t2": 1}, "qpu.comm_t2 has no effect on a calibrated QPU"),
    ],
)
def test_figures_that_cannot_hold_are_refused_by_name(hardware, overrides, message):
    with pytest.raises(InputError, match=message):
        load_hardware(hardware, {"qpu": overrides})
