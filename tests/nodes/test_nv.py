"""The NV node. The expected figures are those of Villaseñor's model (2018), section by section."""

import math

import pytest

import agentqdc
from agentqdc import ProtocolError
from agentqdc.hardware.devices.kinds import device_for
from agentqdc.hardware.presets import nv_hardware
from agentqdc.protocols import entangle
from support import random_circuit, simulate


def test_a_swap_leaves_each_pauli_error_with_the_known_probability():
    async def protocol(node):
        return await node.store(await node.prepare("0", site=0))

    result = simulate({"a": protocol}, hardware=nv_hardware(p=0.003, a1=0))
    assert result.fidelity(result.returns["a"], "1") == pytest.approx(2 * 0.002392, abs=2e-6)  # X or Y
    assert result.duration == pytest.approx(600e-6) and not result.returns["a"].communication


def test_attempts_disturb_the_nuclei_of_their_own_centre_only():
    async def alice(node):
        near, far = await node.prepare("+"), await node.prepare("+", site=node.nucleus(1))
        half = await entangle(node, "bob", raw=True)
        return near, far, half.attempts, node.time_attempting

    async def bob(node):
        await entangle(node, "alice", raw=True)

    result = simulate({"alice": alice, "bob": bob}, {"qpu.comm_qubits": 2}, "nv")
    near, far, attempts, attempting = result.returns["alice"]
    assert attempts > 10 and attempting == pytest.approx(attempts * 6e-6)
    calm = math.exp(-result.duration / 3)
    assert result.fidelity(far, "+") == pytest.approx((1 + calm) / 2, abs=1e-12)
    assert result.fidelity(near, "+") == pytest.approx((1 + calm * math.exp(-83.3 * attempting)) / 2, abs=1e-12)


async def measure_a_nucleus(node):
    return await node.measure(await node.prepare("1"))


async def join_two_nuclei(node):
    first, second = await node.prepare("1"), await node.prepare("0")
    await node.cx(first, second)
    return await node.measure(await node.fetch(second))


async def reach_another_centre(node):
    electron = await node.prepare("0", site=1)
    await node.cx(await node.prepare("1"), electron)
    return await node.measure(electron)


@pytest.mark.parametrize(
    ("protocol", "message"),
    [
        (measure_a_nucleus, "cannot measure q0: it is a nuclear spin"),
        (join_two_nuclei, "cannot apply cx to q0, q1: both are nuclear spins"),
        (reach_another_centre, "only to the electron of its own NV centre"),
    ],
)
def test_what_the_hardware_cannot_do_is_refused_or_routed(protocol, message):
    with pytest.raises(ProtocolError, match=message):
        simulate({"a": protocol}, {"qpu.comm_qubits": 2}, "nv")
    routed = simulate({"a": protocol}, {"qpu.comm_qubits": 2, "qpu.routing": True}, nv_hardware(p=0, a1=0))
    assert routed.returns["a"] == 1 and routed.duration >= 800e-6


def test_one_electron_holds_one_pair():
    async def greedy(node):
        peer = "b" if node.name == "a" else "a"
        return await entangle(node, peer), await entangle(node, peer)

    with pytest.raises(ProtocolError, match="no free communication qubit"):
        simulate({"a": greedy, "b": greedy}, hardware="nv")


def test_the_final_readout_of_a_nucleus_is_that_of_a_routed_measurement():
    async def protocol(node):
        return await node.measure(await node.prepare("0"), defer=True)

    result = simulate({"a": protocol}, {"qpu.routing": True}, "nv")
    readout = device_for(agentqdc.load_hardware("nv").qpu).readout(1)
    assert result.probability(result.returns["a"]) == pytest.approx(readout.flip_0, abs=1e-4)  # but for 200 us of decay
    assert readout.flip_0 > 0.015


@pytest.mark.parametrize("qpus", [1, 2])
def test_circuits_go_through_the_electron(qpus):
    circuit = random_circuit(5, dynamic=True)
    quiet = nv_hardware(p=0, a0=0, a1=0).with_overrides({"link.kind": "barrett-kok"})
    result = agentqdc.run(circuit, qpus=qpus, hardware=quiet, repeats=2, seed=1)
    assert result.probabilities == pytest.approx(agentqdc.run(circuit, hardware="ideal").probabilities, abs=1e-9)
