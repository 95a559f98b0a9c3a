"""On a heralded link the memories decay while the photon goes out and the herald comes back."""

import math

import pytest
import qutip
from qiskit import QuantumCircuit

import agentqdc
from agentqdc.hardware.link_spec import HERALDED_KINDS, KINDS
from agentqdc.protocols import entangle
from agentqdc.quantum import pauli
from agentqdc.simulation.traces.trace import recording_of
from agentqdc.viewer.replay import Replay
from agentqdc.viewer.states import state_at
from support import simulate

BELL = qutip.bell_state("00")
FAR = {"link.length": "100 km", "qpu.t2": "1 ms", "qpu.time_1q": 0}
BOTH = {"left": lambda qpu: entangle(qpu, "right"), "right": lambda qpu: entangle(qpu, "left")}


@pytest.mark.parametrize("played", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_two_memories_wait_half_their_t2(kind, played):
    result = simulate(BOTH, {**FAR, "link.kind": kind, "link.play_attempts": played}, seed=4)
    expected = (1 + 1 / math.e) / 2 if kind in HERALDED_KINDS else 1
    assert result.fidelity(result.returns.values(), BELL) == pytest.approx(expected, abs=1e-9)


def test_an_nv_electron_depolarizes_at_its_resting_rate():
    quiet = {"qpu.gate_noise": False, "qpu.time_1q": 0, "link.efficiency": 1, "qpu.memory_rate": 100}
    result = simulate(BOTH, {**quiet, "link.length": "100 km"}, "nv")
    assert result.fidelity(result.returns.values(), BELL) == pytest.approx((1 + 3 * math.exp(-0.1)) / 4, abs=1e-9)


@pytest.mark.parametrize("link", [{"link.kind": "two-photon"}, {"link.kind": "free-running", "link.buffered": True}])
def test_the_viewer_shows_the_decay_before_a_half_is_touched(link):
    async def late(qpu):
        await qpu.sleep(1 / 182)
        return await entangle(qpu, "right" if qpu.name == "left" else "left", raw=True)

    result = simulate(dict.fromkeys(BOTH, late), {**FAR, **link}, history=True)
    replay = Replay(recording_of(result.trace))
    shown = pauli.to_density(state_at(replay, len(replay.events), replay.qubits_at(len(replay.events))))
    state = result.state(result.returns.values())
    assert state.purity() < 0.7 and shown == pytest.approx(state.full(), abs=1e-9)


def test_the_budget_counts_the_wait_for_the_herald_as_memory():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    overrides = {**FAR, "qpu.t2": 1, "link.kind": "two-photon"}
    result = agentqdc.run(circuit, qpus=2, hardware="ideal", overrides=overrides, budget=True, seed=1, repeats=2)
    assert result.fidelity < 0.999
    assert result.budget == pytest.approx({"pairs": 0, "gates": 0, "measurement": 0, "memory": 1 - result.fidelity})


@pytest.mark.parametrize("idle_noise", [True, False])
def test_the_budget_counts_a_delay_once_as_memory(idle_noise):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    options = {"qpus": 1, "hardware": "melbourne", "overrides": {"qpu.idle_noise": idle_noise}}
    gate_alone = 1 - agentqdc.run(circuit, **options).fidelity
    circuit.delay(30, 0, unit="us")
    result = agentqdc.run(circuit, **options, budget=True)
    assert result.budget["gates"] == pytest.approx(gate_alone) and gate_alone < 0.003
    assert result.budget["memory"] == pytest.approx(1 - result.fidelity, abs=gate_alone)
    assert result.budget["memory"] > 0.1
