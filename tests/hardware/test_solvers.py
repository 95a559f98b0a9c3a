"""Kraus operators and the master equation, against each other, closed forms and plain QuTiP."""

import math

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from qutip import sigmax, sigmay, sigmaz

import agentqdc
from agentqdc import AgentQDCError, InputError, load_hardware
from agentqdc.hardware.devices.kinds import device_for
from agentqdc.quantum import channels, gates, lindblad
from support import QFT5, simulate

MASTER = {"qpu.solver": "master-equation"}
DECAYING = {"qpu.t1": 1e-3, "qpu.t2": 1.5e-3, "qpu.thermal_population": 0.1}
COLLAPSE = [
    math.sqrt(0.9 / 1e-3) * qutip.destroy(2),
    math.sqrt(0.1 / 1e-3) * qutip.create(2),
    math.sqrt((1 / 1.5e-3 - 0.5 / 1e-3) / 2) * sigmaz(),
]
EXACTLY = {"atol": 1e-13, "rtol": 1e-12, "nsteps": 10**6}


def state_after(work, overrides, hardware="ideal", states=("+i",)):
    async def protocol(qpu):
        qubits = [await qpu.prepare(state) for state in states]
        await work(qpu, *qubits)
        return qubits

    result = simulate({"a": protocol}, overrides, hardware)
    return result.state(result.returns["a"])


def solved(hamiltonian, seconds, collapse=COLLAPSE, states=("+i",)):
    start = qutip.tensor([channels.as_qobj(state) for state in states])
    return qutip.mesolve(hamiltonian, start, np.linspace(0, seconds, 50), collapse, options=EXACTLY).final_state


def distance(first, second):
    return np.abs(first.full() - second.full()).max()


@pytest.mark.parametrize("solver", ["kraus", "master-equation"])
def test_idling_follows_the_closed_form(solver):
    state = state_after(lambda qpu, q: qpu.sleep(7e-4), DECAYING | {"qpu.solver": solver})
    assert state[1, 1] == pytest.approx(0.1 + 0.4 * math.exp(-0.7), abs=1e-12)
    assert state[1, 0] == pytest.approx(0.5j * math.exp(-0.7 / 1.5), abs=1e-12)


def test_kraus_operators_and_the_lindblad_equation_give_the_same_relaxation():
    decay = device_for(load_hardware("ideal", DECAYING).qpu).decay(0)
    for seconds in (1e-6, 1e-3, 1e7):
        assert (
            np.abs(channels.relaxation(1e-3, 1.5e-3, seconds, 0.1).matrix - decay.after(seconds).matrix).max() < 1e-12
        )


def test_the_solvers_agree_on_instant_gates():
    overrides = DECAYING | {"qpu.t1": 0.3, "qpu.t2": 0.4, "qpu.time_1q": 0, "qpu.time_2q": 0}
    kraus, master = (agentqdc.run(QFT5, overrides=overrides, solver=name) for name in ("kraus", "master-equation"))
    assert master.fidelity == pytest.approx(kraus.fidelity, abs=1e-9) and kraus.fidelity < 0.5
    assert master.probabilities == pytest.approx(kraus.probabilities, abs=1e-9)


def test_on_a_calibration_the_solvers_differ_only_by_noise_during_gates():
    kraus, master = (agentqdc.run(QFT5, qpus=1, hardware="melbourne", solver=s) for s in ("kraus", "master-equation"))
    assert 1e-5 < abs(kraus.fidelity - master.fidelity) < 0.05


@pytest.mark.parametrize("name", gates.GATES)
def test_each_drive_makes_its_gate(name):
    angles = (7.0, -1.1, 0.4)[: gates.GATES[name].angles]
    driven = lindblad.propagate(lindblad.gate_generator(name, angles), (None,) * gates.GATES[name].qubits, 1.0)
    assert np.abs(driven.matrix - channels.gate(name, angles).matrix).max() < 1e-12


def test_a_driven_decaying_qubit_matches_mesolve():
    extra = 30 * sigmay()
    settings = {
        "qpu.detuning": "-2 kHz",
        "qpu.over_rotation": "3%",
        "qpu.hamiltonian": 500 * sigmay(),
        "qpu.collapse": [extra],
    }
    ours = state_after(lambda qpu, q: qpu.rx(5.0, q), MASTER | DECAYING | settings)
    hamiltonian = 1.03 * 5.0 / 135e-6 * sigmax() / 2 + 2000 * math.pi * sigmaz() + 500 * sigmay()
    assert distance(ours, solved(hamiltonian, 135e-6, [*COLLAPSE, extra])) < 1e-9
    after = state_after(lambda qpu, q: qpu.rx(5.0, q), DECAYING)
    assert distance(after, state_after(lambda qpu, q: qpu.rx(5.0, q), MASTER | DECAYING)) > 1e-2


@pytest.mark.parametrize("pulse", ["sine", lambda fraction: 3 * math.sin(math.pi * fraction) ** 2])
def test_a_shaped_pulse_matches_mesolve(pulse):
    ours = state_after(lambda qpu, q: qpu.x(q), MASTER | DECAYING | {"qpu.pulse": pulse, "qpu.detuning": 1000})
    drive = [math.pi / 135e-6 * sigmax(), lambda t: math.sin(math.pi * t / 135e-6) ** 2]
    assert distance(ours, solved([-1000 * math.pi * sigmaz(), drive], 135e-6)) < 1e-7


def test_a_users_own_drive_of_a_two_qubit_gate():
    cross, stray = qutip.tensor(sigmaz(), sigmax()), qutip.tensor(sigmay(), qutip.qeye(2))
    overrides = MASTER | DECAYING | {"qpu.drives": {"cx": [0.7 * cross, [stray, lambda s: s]]}}
    ours = state_after(lambda qpu, a, b: qpu.cx(a, b), overrides, states="+0")
    collapse = [qutip.expand_operator(each, [2, 2], place) for each in COLLAPSE for place in (0, 1)]
    hamiltonian = [0.7 * cross / 600e-6, [stray / 600e-6, lambda t: t / 600e-6]]
    assert distance(ours, solved(hamiltonian, 600e-6, collapse, "+0")) < 1e-7


def test_a_circuit_keeps_a_gate_that_has_a_drive():
    circuit = QuantumCircuit(2)
    circuit.rxx(1.0, 0, 1)
    twice_too_strong = {"qpu.drives": {"rxx": qutip.tensor(sigmax(), sigmax())}}
    result = agentqdc.run(circuit, qpus=1, hardware="ideal", overrides=MASTER | twice_too_strong)
    assert result.fidelity == pytest.approx(math.cos(0.5) ** 2)


def test_a_calibrated_gate_matches_mesolve():
    ours = state_after(lambda qpu, q: qpu.x(q), MASTER | {"qpu.data_sites": [7]}, "melbourne")
    calibration = load_hardware("melbourne").qpu.calibration
    qubit, gate = calibration.qubits[7], calibration.gates["u3", (7,)]
    collapse = [qutip.destroy(2) / math.sqrt(qubit.t1), math.sqrt((1 / qubit.t2 - 0.5 / qubit.t1) / 2) * sigmaz()]
    # Relaxation alone exceeds this gate's reported error, so there is no depolarizing.
    assert distance(ours, solved(math.pi / 2 / gate.length * sigmax(), gate.length, collapse)) < 1e-9


@pytest.mark.parametrize("seconds", [2e-8, 1e-3])
def test_evolve_takes_qutips_forms_and_caches_them(seconds):
    strength = [2.0]
    hamiltonian = [sigmaz() / seconds, [sigmax() / seconds, lambda t: strength[0] * math.cos(4 * t / seconds)]]
    extra = [0.5 * sigmax() / math.sqrt(seconds)]
    for strength[0] in (2.0, 3.0):
        ours = state_after(lambda qpu, q: qpu.evolve(hamiltonian, q, duration=seconds, collapse=extra), DECAYING)
        assert distance(ours, solved(hamiltonian, seconds, COLLAPSE + extra)) < 1e-7
    first, second = (lindblad.Evolution(hamiltonian, extra, 1, seconds).channel((None,)) for _ in range(2))
    assert first is second


@pytest.mark.parametrize(
    ("hardware", "overrides", "seconds"),
    [
        ("ion-trap", DECAYING, 1e-3),
        ("ideal", MASTER | DECAYING | {"qpu.detuning": 700, "qpu.hamiltonian": 900 * sigmax()}, 1e-3),
        ("melbourne", {}, 4e-5),
        ("nv", {}, 2.0),
    ],
)
def test_waiting_at_once_equals_waiting_in_parts(hardware, overrides, seconds):
    async def in_parts(qpu, qubit):
        for _ in range(16):
            await qpu.sleep(seconds / 16)
            await qpu.noise(qutip.qeye(2), qubit)  # makes the QPU settle the noise so far

    whole = state_after(lambda qpu, q: qpu.sleep(seconds), overrides, hardware)
    assert distance(whole, state_after(in_parts, overrides, hardware)) < 1e-12
    assert whole.purity() < 0.9


def test_a_reset_has_its_error_and_time():
    async def protocol(qpu):
        qubit = await qpu.prepare("+")
        await qpu.reset(qubit)
        return qubit

    for hardware in ("ideal", "melbourne"):
        overrides = {"qpu.error_reset": 0.2, "qpu.time_reset": "1 ps"}
        result = simulate({"a": protocol}, overrides, hardware)
        assert (result.fidelity(result.returns["a"], "1"), result.duration) == (pytest.approx(0.2), 1e-12)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"qpu.detuning": 5}, "needs the master equation"),
        ({"qpu.t1": 1, "qpu.t2": 2.1}, "not physical"),
        ({"qpu.thermal_population": 0.1}, "needs qpu.t1"),
        (MASTER | {"qpu.hamiltonian": qutip.destroy(2)}, "not Hermitian"),
        (MASTER | {"qpu.collapse": [[[1, math.nan], [0, 0]]]}, "2x2"),
        (MASTER | {"qpu.drives": {"cx": sigmax()}}, "cx: expected a 4x4"),
        (MASTER | {"qpu.pulse": [1, -1]}, "no area"),
        (MASTER | {"qpu.model": "ion-native"}, "no master equation"),
    ],
)
def test_impossible_physics_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        load_hardware("ideal", overrides)


@pytest.mark.parametrize(
    ("hamiltonian", "message"),
    [([[sigmax(), lambda t: 1j * t]], "not Hermitian"), (qutip.qeye(3), "dims"), ("x", "as QuTiP takes it")],
)
def test_an_impossible_pulse_is_refused(hamiltonian, message):
    with pytest.raises(AgentQDCError, match=message):
        state_after(lambda qpu, q: qpu.evolve(hamiltonian, q, duration=1), {})
