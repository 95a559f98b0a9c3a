"""Each likely slip gets an error that names the line and shows the fix."""

import asyncio
import functools

import pytest
import qutip

from agentqdc import AgentQDCError, Crash, DeadlockError, LinkError, Network, Simulation
from agentqdc.protocols import cat_target, dejmps, entangle, ghz, receive_qubit, send_qubit, teleport_send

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


@slip(r"from agentqdc.protocols import send_qubit`, and call send_qubit\(qpu, \.\.\.\)")
async def a_function_of_the_library_as_a_method(qpu):
    await qpu.send_qubit(await qpu.prepare(), "bob")


@slip("This Qubit is there at once.*Drop the `await`")
async def a_value_awaited(qpu):
    await qpu.set_aside(await qpu.prepare())


@slip(r"async with qpu\.lock")
async def a_lock_without_async(qpu):
    with qpu.lock("memory"):
        pass


@slip(r"async with qpu\.lock")
async def a_lock_awaited(qpu):
    await qpu.lock("memory")


@slip("write `async with`")
async def a_block_without_async(qpu):
    with cat_target(qpu, "bob"):
        pass


@slip("write `with`, and no `async`")
async def a_block_with_async(qpu):
    async with qpu.retrying():
        pass


@slip(r"gather\(\).*Put \* before a list")
async def a_list_gathered(qpu):
    await qpu.gather([qpu.sleep(1), qpu.sleep(2)])


@slip(r"first\(\).*Put \* before a list")
async def a_list_raced(qpu):
    await qpu.first([qpu.sleep(1), qpu.sleep(2)])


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


@pytest.mark.parametrize("together", ["first", "gather"])
def test_a_deadlock_names_the_line_that_started_a_call(together):
    async def alice(qpu):
        await getattr(qpu, together)(receive_qubit(qpu, "bob"), qpu.receive("bob"))

    with pytest.raises(DeadlockError) as caught:
        Simulation(Network.line(["alice", "bob"]), {"alice": alice}).run()
    assert str(caught.value).count(f"(test_slips.py:{alice.__code__.co_firstlineno + 1})") == 2


@pytest.mark.parametrize("wait", [lambda qpu: qpu.receive("alice"), lambda qpu: receive_qubit(qpu, "alice")])
def test_a_deadlock_names_a_qubit_that_waits_for_another_call(wait):
    async def alice(qpu):
        await send_qubit(qpu, await qpu.prepare(), "bob", tag="key")

    with pytest.raises(DeadlockError, match=r"A qubit from alice has reached bob.*receive_qubit.*tag='key'"):
        Simulation(Network.line(["alice", "bob"]), {"alice": alice, "bob": wait}).run()


@pytest.mark.parametrize("processes", [False, 2])
def test_a_wait_in_vain_names_the_faults_that_have_begun(processes):
    async def alice(qpu):
        await dejmps(qpu, "bob", pairs=functools.partial(entangle, timeout="20 ms"))

    protocols = {"alice": alice, "bob": lambda qpu: dejmps(qpu, "alice")}
    faults = [Crash("bob", at="1 ms"), Crash("alice", at="1 h")]
    with pytest.raises(LinkError, match=r"bob crashed at 1 ms\.\nNobody is told.*catch LinkError"):
        Simulation(Network.line(["alice", "bob"]), protocols, faults=faults).run(processes=processes)
