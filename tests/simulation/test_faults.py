"""Crashes and cuts."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agentqdc import Crash, Cut, DeadlockError, InputError, LinkError, Network, ReceiveTimeout, Simulation
from agentqdc.cli.options import faults_from
from agentqdc.protocols import entangle
from agentqdc.simulation.protocol_file import load_script

NETWORK = Network.line(["alice", "bob"], hardware="ideal", overrides={"link.length": "200 km", "link.timeout": "5 ms"})


def ticking(reliable=False):
    async def alice(qpu):
        for tick in range(10):
            await qpu.sleep_until(f"{10 * tick} ms")
            qpu.send("bob", tick, reliable=reliable)

    async def bob(qpu):
        with contextlib.suppress(ReceiveTimeout):
            while True:
                qpu.record("tick", await qpu.receive("alice", timeout="200 ms"))

    return {"alice": alice, "bob": bob}


def heard(*faults, reliable=False):
    return list(Simulation(NETWORK, ticking(reliable), faults=faults).run().records.value)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 100), st.integers(1, 50))
def test_only_what_misses_a_fault_arrives(at, length):
    start, end = f"{at} ms", f"{at + length} ms"
    assert heard(Crash("alice", at=start)) == [n for n in range(10) if 10 * n < at]
    assert heard(Crash("bob", at=start)) == [n for n in range(10) if 10 * n + 1 < at]
    cut = Cut("bob", "alice", at=start, until=end)
    assert heard(cut) == [n for n in range(10) if 10 * n + 1 < at or 10 * n >= at + length]
    assert heard(cut, reliable=True) == list(range(10))


async def holder(qpu):
    half = await entangle(qpu, "bob" if qpu.name == "alice" else "alice")
    qpu.record("half", half)
    if qpu.name == "bob":
        async with qpu.lock("busy"):
            await qpu.gather(qpu.sleep("50 ms"), qpu.sleep("40 ms"))
    return half


@pytest.mark.parametrize("victim", ["alice", "bob"])
def test_a_crash_loses_qubits_alike_in_one_process_and_many(victim):
    faults = [Crash(victim, at="30 ms"), Cut("alice", "bob", at="20 ms", until="25 ms")]
    protocols = dict.fromkeys(NETWORK.qpus, holder)
    one, many = (Simulation(NETWORK, protocols, seed=1, faults=faults).run(processes=each) for each in (False, True))
    assert one.trace == many.trace and one.duration == many.duration
    assert [e.kind for e in one.trace if e.kind in ("cut", "mend", "crash")] == ["cut", "mend", "crash"]
    for result in (one, many):
        for agent, half in zip(result.records.agent, result.records.value, strict=True):
            if agent == victim:
                with pytest.raises(InputError, match="lost in a crash"):
                    result.state(half)
            else:
                assert result.fidelity(half, "0") == pytest.approx(0.5)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 15_000))
def test_pairs_stop_during_a_cut_and_resume_in_step(microseconds):
    async def end(qpu):
        while True:
            with contextlib.suppress(LinkError):
                qpu.record("half", qpu.set_aside(await entangle(qpu, "bob" if qpu.name == "alice" else "alice")))

    faults = [Cut("alice", "bob", at=f"{microseconds} us", until="30 ms")]
    result = Simulation(NETWORK, dict.fromkeys(NETWORK.qpus, end), seed=1, faults=faults).run(until="80 ms")
    records = result.records
    assert not records.time.between(microseconds * 1e-6, 0.03).any() and records.time.max() > 0.06
    for pair in zip(*(records.value[records.agent == name] for name in NETWORK.qpus), strict=False):
        assert result.fidelity(pair, ["XX", "ZZ"]) == pytest.approx(1)


def test_a_fault_after_the_end_changes_nothing():
    protocols = dict.fromkeys(NETWORK.qpus, holder)
    plain = Simulation(NETWORK, protocols, seed=1).run()
    for until in (None, "500 ms"):
        late = Simulation(NETWORK, protocols, seed=1, faults=[Crash("bob", at="1 s")]).run(until=until)
        assert late.duration == plain.duration
        assert late.state(late.returns.values()) == plain.state(plain.returns.values())


@pytest.mark.parametrize("processes", [False, True])
def test_a_deadlock_names_the_fault(processes):
    async def bob(qpu):
        await qpu.receive("alice")

    async def alice(qpu):
        await qpu.sleep("5 ms")
        qpu.send("bob", 1)

    with pytest.raises(DeadlockError, match=r"(?s)at 2 ms.*bob waits.*alice crashed at 2 ms"):
        Simulation(NETWORK, {"alice": alice, "bob": bob}, faults=[Crash("alice", "2 ms")]).run(processes=processes)


def test_flags_and_mistakes():
    assert faults_from(["r1@30ms"], ["r1,bob@1ms..2 ms"]) == [Crash("r1", "30ms"), Cut("r1", "bob", "1ms", "2 ms")]
    for mistake, words in [
        (lambda: heard(Crash("bobb")), "Did you mean 'bob'"),
        (lambda: heard("bob"), "faults is a list"),
        (lambda: Crash("bob", at="soon"), "A crash's time"),
        (lambda: Cut("a", "b", at=2, until=1), "must end after"),
        (lambda: faults_from(None, ["r1@3ms"]), "A,B@TIME"),
    ]:
        with pytest.raises(InputError, match=words):
            mistake()


@pytest.mark.parametrize("processes", [False, True])
def test_rerouting_after_a_crash_delivers_the_pair(processes):
    script = load_script("reroute")
    result = Simulation(script.network, script.protocols, seed=1, faults=script.faults).run(processes=processes)
    assert list(result.records.value) == ["r2"]
    assert script.measure(result)["fidelity"] == pytest.approx(0.25 + 0.75 * ((4 * 0.97 - 1) / 3) ** 2)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from([None, "alice", "bob"]), st.integers(0, 15_000))
def test_rerouting_survives_a_fault_at_any_moment(end, microseconds):
    script, at = load_script("reroute"), f"{microseconds} us"
    fault = Cut("r1", end, at=at) if end else Crash("r1", at=at)
    result = Simulation(script.network, script.protocols, seed=1, faults=[fault]).run()
    assert script.measure(result)["fidelity"] == pytest.approx(0.25 + 0.75 * ((4 * 0.97 - 1) / 3) ** 2)


@pytest.mark.parametrize(
    ("faults", "until", "reason"),
    [
        ([Crash("alice", at="15 ms")], None, "alice crashed at 15 ms"),
        ([Crash("alice", at="15 ms")], "12 ms", "alice had not finished by 12 ms"),
        ([], "12 ms", "alice had not finished by 12 ms"),
    ],
)
def test_a_missing_return_says_why(faults, until, reason):
    async def alice(qpu):
        await qpu.sleep("1 s")

    returns = Simulation(NETWORK, {"alice": alice}, faults=faults).run(until=until).returns
    assert returns == {} and returns.get("alice") is None
    with pytest.raises(KeyError, match=f"^{reason}, so"):
        returns["alice"]
    with pytest.raises(InputError, match="bob was given no protocol"):
        returns["bob"]
