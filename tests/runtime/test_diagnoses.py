"""What users are told when a protocol goes wrong, in one process and in many."""

import inspect
import warnings

import pytest

from agentqdc import DeadlockError, InputError, LimitError, LinkError, Network, ProtocolError, Simulation
from agentqdc.protocols import entangle
from support import simulate

everywhere = pytest.mark.parametrize("processes", [False, True])


def line_of(function, offset):
    return inspect.getsourcelines(function)[1] + offset


@everywhere
def test_a_deadlock_names_each_agent_and_its_line(processes):
    async def alice(qpu):
        await qpu.sleep("11.5 ms")
        await qpu.receive("bob")

    async def bob(qpu):
        await entangle(qpu, "alice")

    with pytest.raises(DeadlockError) as caught:
        simulate({"alice": alice, "bob": bob}, processes=processes)
    assert str(caught.value).splitlines() == [
        "Deadlock at 11.5 ms: no agent can continue.",
        f"  alice waits for a message from bob   (test_diagnoses.py:{line_of(alice, 2)})",
        f"  bob waits for a pair with alice      (test_diagnoses.py:{line_of(bob, 1)})",
    ]


@everywhere
def test_an_exception_names_the_agent_and_keeps_the_traceback(processes):
    def divide():
        return 1 / 0

    async def alice(qpu):
        await qpu.sleep(1)
        divide()

    async def bob(qpu):
        await qpu.receive("alice")

    with pytest.raises(ProtocolError) as caught:
        simulate({"alice": alice, "bob": bob}, processes=processes)
    message = str(caught.value)
    assert message.startswith("alice failed at 1 s: ZeroDivisionError")
    assert f"line {line_of(alice, 2)}, in alice" in message
    assert "return 1 / 0" in message
    assert processes or isinstance(caught.value.__cause__, ZeroDivisionError)


@everywhere
def test_an_endless_protocol_stops_at_its_budget(processes):
    async def spinner(qpu):
        while True:
            await qpu.sleep(0)

    with pytest.raises(LimitError, match=r"spinner used its budget of 500 events.*test_diagnoses\.py"):
        simulate({"spinner": spinner}, processes=processes, max_events=500)


def test_the_handshake_gives_up_on_a_silent_peer():
    with pytest.raises(LinkError, match="bob showed no sign of life after 3 tries"):
        simulate(
            {"alice": lambda qpu: entangle(qpu, "bob"), "bob": lambda qpu: entangle(qpu, "alice")},
            {"link.message_loss": 1, "link.tries": 3},
        )


def test_the_handshake_waits_for_a_busy_peer_and_makes_one_pair():
    async def bob(qpu):
        await qpu.sleep("1 h")
        await entangle(qpu, "alice")

    result = simulate({"alice": lambda qpu: entangle(qpu, "bob"), "bob": bob}, {"link.tries": 3})
    assert (result.ebits, result.duration) == (1, pytest.approx(3600 + 1 / 182))


def test_wrong_arguments_are_named():
    async def alice(qpu):
        pass

    network = Network.line(["alice", "bob"])
    with pytest.raises(InputError, match=r"no agent 'alise'\. Did you mean 'alice'"):
        Simulation(network, {"alise": alice})
    with pytest.raises(InputError, match="not a call"):
        Simulation(network, {"alice": alice(None)})
    with pytest.raises(InputError, match="async def"):
        Simulation(network, {"alice": lambda qpu: None}).run()
    with pytest.raises(InputError, match="force gives"):
        Simulation(network, {"alice": alice}, force={"alice": 1})
    with pytest.raises(InputError, match="seed"):
        Simulation(network, {"alice": alice}, seed=-1)


@everywhere
def test_a_deadlock_points_out_a_message_under_another_tag(processes):
    async def alice(qpu):
        qpu.send("bob", 1, tag="result")

    with pytest.raises(DeadlockError, match="bob has an unread message from alice with the tag 'result'"):
        simulate({"alice": alice, "bob": lambda qpu: qpu.receive("alice")}, processes=processes)


def test_awaiting_what_takes_no_time():
    async def alice(qpu):
        await qpu.send("alice", 1)

    with pytest.raises(ProtocolError, match="Drop the `await`"):
        simulate({"alice": alice})


@pytest.mark.parametrize(("written", "meant"), [("cnot", "cx"), ("recieve", "receive")])
def test_a_mistyped_method(written, meant):
    with pytest.raises(ProtocolError, match=f"Did you mean '{meant}'"):
        simulate({"alice": lambda qpu: getattr(qpu, written)()})


@everywhere
def test_a_deadlock_names_an_awaited_agent_that_has_no_protocol(processes):
    async def alice(qpu):
        await entangle(qpu, "bobby")

    async def waiting(qpu):
        await qpu.receive("bobby")

    network = Network.line(["alice", "bobby", "bob"])
    with pytest.raises(DeadlockError) as caught:
        Simulation(network, {"alice": waiting}).run(processes=processes)
    assert str(caught.value).splitlines()[2:] == ["bobby was given no protocol."]
    with pytest.raises(DeadlockError, match="bobby was given no protocol"):
        Simulation(network, {"alice": alice}).run(processes=processes)


@everywhere
def test_an_outcome_that_is_forced_but_never_sampled_warns_at_the_users_line(processes):
    async def alice(qpu):
        return await qpu.measure(await qpu.prepare("+"), defer=True)

    network, force = Network.line(["alice"]), {("alice", 0): 1}
    with pytest.warns(UserWarning, match='alice has no outcome 0 to force.*outcomes to "sample"') as caught:
        Simulation(network, {"alice": alice}, force=force).run(processes=processes)
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error", category=UserWarning):
        result = Simulation(network, {"alice": alice}, force=force, outcomes="sample").run(processes=processes)
    assert result.probability(result.returns["alice"]) == 1


def test_an_agents_name_is_not_taken_for_its_qubit():
    async def bob(qpu):
        return await qpu.prepare("+")

    with pytest.raises(InputError, match="Expected a qubit, not 'bob'"):
        simulate({"bob": bob}).fidelity("bob", "+")


def test_a_basis_is_explained():
    async def bob(qpu):
        await qpu.measure(await qpu.prepare("+"), basis="X")

    with pytest.raises(ProtocolError, match="Measurements are in Z"):
        simulate({"bob": bob})
