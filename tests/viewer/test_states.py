import math

import numpy as np
import pytest
import qutip

from agentqdc import Network, Simulation
from agentqdc.protocols import entangle
from agentqdc.quantum import pauli
from agentqdc.simulation.protocol_file import demo_files, load_script
from agentqdc.simulation.traces.trace import recording_of
from agentqdc.viewer.replay import Replay
from agentqdc.viewer.states import state_at


def replayed(network, protocols, **options):
    result = Simulation(network, protocols, **{"seed": 1, "outcomes": "sample", "history": True, **options}).run()
    return result, Replay(recording_of(result.trace))


def step_of(replay, words):
    return next(step for step, event in enumerate(replay.events, 1) if words in event.text)


@pytest.mark.parametrize("outcomes", ["sample", "defer"])
@pytest.mark.parametrize("name", ["remote-cnot", "distillation", "repeater", "ghz"])
def test_the_last_step_has_the_state_of_the_result(name, outcomes):
    script = load_script(name)
    result, replay = replayed(script.network, script.protocols, outcomes=outcomes)
    qubits = [qubit for qubit in result.returns.values() if qubit]
    alive = {qubit.label: qubit for qubit in replay.qubits_at(len(replay.events))}
    state = state_at(replay, len(replay.events), [alive[repr(qubit)] for qubit in qubits])
    assert np.allclose(pauli.to_density(state), result.state(qubits).full(), atol=1e-12)


@pytest.mark.parametrize("rate", [1e-3, 0.4, 30])
def test_a_qubit_decays_between_its_operations(rate):
    async def alice(qpu):
        qubit = await qpu.prepare("+")
        await qpu.sleep(5)
        await qpu.h(qubit)

    async def bob(qpu):
        await qpu.sleep(0.25)
        qpu.log("looks")

    _, replay = replayed(
        Network.line(["alice", "bob"], "ideal", {"qpu.memory_rate": rate}), {"alice": alice, "bob": bob}
    )
    step = step_of(replay, "looks")
    for knower in (None, "alice"):
        assert np.allclose(state_at(replay, step, replay.qubits_at(step), knower), [1, math.exp(-rate / 4), 0, 0])


def test_knowledge_travels_with_messages_that_have_been_read_and_through_third_parties():
    async def alice(qpu):
        qpu.send("carol", await qpu.measure(await entangle(qpu, "bob")))

    async def carol(qpu):
        qpu.send("bob", await qpu.receive("alice"))

    async def bob(qpu):
        await entangle(qpu, "alice")
        await qpu.sleep(1)
        await qpu.receive("carol")

    network = Network.line(["alice", "bob", "carol"], "ideal")
    _, replay = replayed(network, {"alice": alice, "bob": bob, "carol": carol}, force={("alice", 0): 1})
    for words, known in [("bob has 1 from carol", qutip.qeye(2) / 2), ("bob receives 1", qutip.fock_dm(2, 1))]:
        step = step_of(replay, words)
        assert np.allclose(pauli.to_density(state_at(replay, step, replay.qubits_at(step), "bob")), known.full())
        assert np.allclose(state_at(replay, step, replay.qubits_at(step)), [1, 0, 0, -1])


@pytest.mark.parametrize("name", demo_files())
def test_the_qubits_shown_are_those_that_the_qpus_hold(name):
    script = load_script(name)
    simulation = Simulation(script.network, script.protocols, seed=1, outcomes="sample", history=True)
    held = {}
    while simulation.running:
        simulation.step()
        if len(simulation.trace) == len(simulation._host.kernel.trace.events):
            qubits = [qubit for agent in simulation.agents for qubit in getattr(agent, "qubits", ())]
            held[len(simulation.trace)] = sorted(map(repr, qubits))
    replay = Replay(recording_of(simulation.trace))
    assert {step: sorted(qubit.label for qubit in replay.qubits_at(step)) for step in held} == held


def test_the_state_survives_more_outcomes_than_a_float_can_weigh():
    async def alice(qpu):
        qubit = await qpu.prepare("0")
        for _ in range(1100):
            await qpu.h(qubit)
            outcome = await qpu.measure(qubit, keep=True)
        return outcome

    result, replay = replayed(Network.line(["alice"], "ideal"), {"alice": alice})
    state = state_at(replay, len(replay.events), replay.qubits)
    assert np.allclose(state, [1, 0, 0, 1 - 2 * result.returns["alice"]])
