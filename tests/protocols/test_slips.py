"""Each likely slip gets an error that names the line and shows the fix."""

import asyncio

import pytest
import qutip

from agentqdc import AgentQDCError, DeadlockError, Network, Simulation
from agentqdc.protocols import dejmps, entangle, ghz, teleport_send

SLIPS = {}
shared = {}


def slip(message):
    return lambda protocol: SLIPS.setdefault(protocol.__name__, (protocol, message))


@slip(r"was not awaited.*Write `await qpu\.h\(qubit\)`")
async def a_gate_not_awaited(qpu):
    qubit = await qpu.prepare()
    qpu.h(qubit)


@slip(r"Write `await \.\.\.entangle")
async def a_pair_not_awaited(qpu):
    await qpu.h(entangle(qpu, "bob"))


@slip(r"Write `await \.\.\.prepare")
async def a_qubit_for_a_protocol_not_awaited(qpu):
    await teleport_send(qpu, qpu.prepare(), "bob", half=await entangle(qpu, "bob"))


@slip("Put `await` before it")
async def an_outcome_not_awaited(qpu):
    qpu.send("bob", qpu.measure(await qpu.prepare()))


@slip(r"await qpu\.sleep")
async def asyncio_sleep(qpu):
    await asyncio.sleep(1)


@slip(r"await qpu\.sleep")
async def asyncio_sleep_for_no_time(qpu):
    await asyncio.sleep(0)


@slip("belongs to bob, not to alice. Move it with teleport_send")
async def another_nodes_qubit(qpu):
    await qpu.sleep(1)
    await qpu.h(shared["qubit"])


@slip("Send it a message instead")
async def another_node(qpu):
    await qpu.sleep(1)
    await shared["qpu"].h(shared["qubit"])


@slip(r"was measured and is gone.*keep=True")
async def a_measured_qubit(qpu):
    await qpu.measure(qubit := await qpu.prepare())
    await qpu.x(qubit)


@slip(r"no free communication qubit.*qpu\.store.*qpu\.comm_qubits")
async def no_free_communication_qubit(qpu):
    return [await entangle(qpu, "bob") for _ in range(3)]


@slip(r"no free data qubit.*qpu\.data_qubits")
async def no_free_data_qubit(qpu):
    return [await qpu.prepare() for _ in range(3)]


@slip("Did you mean 'bob'")
async def an_unknown_peer_for_a_pair(qpu):
    await entangle(qpu, "Bob")


@slip("Did you mean 'bob'")
async def an_unknown_peer_for_a_message(qpu):
    qpu.send("bobb", 1)


@slip("Did you mean 'bob'")
async def an_unknown_peer_for_a_distillation(qpu):
    await dejmps(qpu, "rob")


@slip("no link to carol.*entangle_along")
async def a_peer_with_no_link(qpu):
    await entangle(qpu, "carol")


@slip("takes the QPU first")
async def swapped_arguments(qpu):
    await entangle("bob", qpu)


@slip("cannot travel in a message.*teleport_send")
async def a_qubit_as_a_message(qpu):
    qpu.send("bob", {"qubit": await qpu.prepare()})


@slip("Sample it with `await bit`")
async def a_deferred_bit_tested(qpu):
    if await qpu.measure(await qpu.prepare(), defer=True):
        pass


@slip("does not preserve the trace")
async def a_channel_that_is_not_physical(qpu):
    await qpu.noise([0.5 * qutip.sigmax()], await qpu.prepare())


async def bob(qpu):
    shared.update(qpu=qpu, qubit=await qpu.prepare())
    while True:
        qpu.discard(await entangle(qpu, "alice"))


@pytest.mark.parametrize("name", SLIPS)
def test_the_error_shows_the_fix_and_the_place(name):
    protocol, message = SLIPS[name]
    network = Network.line(["alice", "bob", "carol"], "ideal", {"qpu.data_qubits": 2})
    with pytest.raises(AgentQDCError, match=message) as caught:
        Simulation(network, {"alice": protocol, "bob": bob}).run()
    assert str(caught.value).startswith("alice failed") and "test_slips.py" in str(caught.value)
    shared.clear()


def test_a_member_that_does_not_take_part():
    async def member(qpu):
        return await ghz(qpu)

    with pytest.raises(DeadlockError, match=r"qpu2 waits for a pair with qpu1"):
        Simulation(Network.line(3), {"qpu2": member}).run()


def test_ends_that_run_different_protocols():
    async def alice(qpu):
        await teleport_send(qpu, await qpu.prepare(), "bob")

    with pytest.raises(DeadlockError, match="alice waits for a pair with bob, tagged 'teleport from alice"):
        Simulation(Network.line(["alice", "bob"]), {"alice": alice, "bob": lambda qpu: entangle(qpu, "alice")}).run()
