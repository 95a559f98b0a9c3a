"""Sending a qubit through a link, against QuTiP's channels and the closed forms of three protocols."""

import math

import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

from agentqdc import Crash, Cut, DeadlockError, InputError, Network, ProtocolError, ReceiveTimeout, Simulation, Source
from agentqdc.protocols import receive_qubit, send_qubit
from agentqdc.simulation.protocol_file import load_script
from agentqdc.simulation.traces.file import read_recording
from agentqdc.viewer.replay import Replay
from agentqdc.viewer.states import state_at
from support import simulate

BELL = qutip.bell_state("00")
LINK = "source(alice,bob)"


async def send_half(qpu):
    kept, sent = await qpu.prepare_joint(BELL)
    await send_qubit(qpu, sent, "bob" if qpu.name == "alice" else "alice")
    return kept


async def receive(qpu):
    try:
        return await receive_qubit(qpu, "bob" if qpu.name == "alice" else "alice", timeout=1)
    except ReceiveTimeout:
        return None


def shared(overrides, link=Source, protocols=(send_half, receive), processes=False, **options):
    agents = {"alice": protocols[0], "bob": protocols[1], LINK: link}
    network = Network.line(["alice", "bob"], "ideal", overrides)
    return Simulation(network, agents, seed=1, **options).run(processes=processes)


def pair(result):
    return result.state([result.returns["alice"], result.returns["bob"]]).full()


def tapping(act):
    return type("Tap", (Source,), {"intercept": lambda self, qubit: act(self, qubit)})


def test_delay_and_noise():
    result = shared({"link.length": "100 km", "link.fidelity": 0.9})
    assert result.returns["bob"].arrived == result.duration == pytest.approx(5e-4)
    assert pair(result) == pytest.approx((13 / 15 * BELL.proj() + qutip.qeye([2, 2]) / 30).full())
    assert result.ebits == 0 and not result.sampled


@settings(max_examples=10)
@given(st.integers(0, 99), st.booleans())
def test_half_of_a_bell_pair_becomes_the_links_own_state(seed, forwards):
    kraus = [
        qutip.tensor([qutip.qeye(2), k][:: 1 if forwards else -1])
        for k in qutip.to_kraus(qutip.rand_super_bcsz(2, seed=seed))
    ]
    state = sum(k * BELL.proj() * k.dag() for k in kraus)
    ways = (send_half, receive)[:: 1 if forwards else -1]
    assert pair(shared({"link.state": state}, protocols=ways)) == pytest.approx(state.full(), abs=1e-7)
    with pytest.raises(InputError, match="not fully mixed"):
        shared({"link.state": state}, protocols=ways[::-1])


@pytest.mark.parametrize("link", [Source, tapping(lambda link, qubit: link.sleep(0))])
@pytest.mark.parametrize(
    ("overrides", "eta"),
    [
        ({"link.efficiency": 0.77}, 0.77),
        ({"link.efficiency": 0}, 0),
        ({"link.efficiency": (0.1, 0.5), "link.transduction": (0.6, 0.7)}, 0.21),
        ({"link.length": "50 km", "link.attenuation": 0.2, "link.transduction": 0.5}, 0.025),
    ],
)
def test_vacuum_always_arrives_damped(overrides, eta, link):
    result = shared({"link.encoding": "vacuum", **overrides}, link)
    damping = [qutip.Qobj([[1, 0], [0, math.sqrt(eta)]]), math.sqrt(1 - eta) * qutip.destroy(2)]
    kraus = [qutip.tensor(qutip.qeye(2), k) for k in damping]
    assert pair(result) == pytest.approx(sum(k * BELL.proj() * k.dag() for k in kraus).full())
    assert result.fidelity(result.returns.values(), BELL) == pytest.approx((1 + math.sqrt(eta)) ** 2 / 4)


def test_a_qubit_decays_before_it_leaves_and_from_its_arrival():
    async def alice(qpu):
        qubit = await qpu.prepare("+")
        await qpu.sleep(1)
        await send_qubit(qpu, qubit, "bob")

    async def bob(qpu):
        await qpu.sleep(5)
        return await receive_qubit(qpu, "alice")

    result = simulate({"alice": alice, "bob": bob}, {"link.length": 4e8, "qpu.t2": 3})
    assert result.returns["bob"].arrived == 3
    assert result.fidelity(result.returns["bob"], "+") == pytest.approx((1 + math.exp(-1)) / 2)


async def drop(link, qubit):
    qubit.drop()


@pytest.mark.parametrize(
    ("overrides", "options"),
    [
        ({"link.efficiency": 0}, {}),
        ({}, {"link": tapping(drop)}),
        ({}, {"faults": [Cut("alice", "bob", at=0, until=0.5)]}),
    ],
)
def test_a_lost_qubit_never_arrives(overrides, options):
    result = shared(overrides, **options)
    assert result.returns["bob"] is None
    assert result.state(result.returns["alice"]) == qutip.qeye(2) / 2


def test_a_crashed_receiver_is_no_slip():
    result = shared({"link.length": "100 km"}, faults=[Crash("bob", at=1e-4)])
    assert result.state(result.returns["alice"]) == qutip.qeye(2) / 2


@pytest.mark.parametrize(("basis", "kets"), [("X", ("+", "-")), ("Y", ("+i", "-i")), ("Z", "01")])
def test_an_interception_measures(basis, kets):
    found = []

    async def act(link, qubit):
        found.append(await qubit.measure(basis))

    result = shared({}, tapping(act))
    assert result.fidelity(result.returns["bob"], kets[found[0]]) == pytest.approx(1)
    assert result.fidelity(result.returns["alice"], kets[found[0] ^ (basis == "Y")]) == pytest.approx(1)


def test_an_interception_applies_replaces_and_delays():
    flipped = shared({}, tapping(lambda link, qubit: qubit.apply(qutip.sigmax())))
    assert pair(flipped) == pytest.approx(qutip.bell_state("10").proj().full())
    replaced = shared({}, tapping(lambda link, qubit: qubit.replace("1")))
    assert pair(replaced) == pytest.approx(qutip.tensor(qutip.qeye(2) / 2, qutip.fock_dm(2, 1)).full())
    assert shared({}, tapping(lambda link, qubit: link.sleep(0.5))).duration == pytest.approx(0.5)


def test_first_loses_no_qubit_on_a_tie():
    async def middle(qpu):
        got = dict([await qpu.first(receive_qubit(qpu, "a"), receive_qubit(qpu, "b")) for _ in range(2)])
        return got[0], got[1]

    async def end(qpu):
        await send_qubit(qpu, await qpu.prepare("01"[qpu.name == "b"]), "m")

    result = simulate({"a": end, "m": middle, "b": end})
    assert result.fidelity(result.returns["m"], qutip.ket("01")) == pytest.approx(1)


def test_a_qubit_waits_for_a_communication_qubit():
    async def bob(qpu):
        held = await qpu.prepare(site=0)
        qpu.spawn(qpu.sleep(2))
        with pytest.raises(ReceiveTimeout, match="no communication qubit became free"):
            await receive_qubit(qpu, "alice", timeout=1)
        waiting = qpu.spawn(receive(qpu))
        await qpu.sleep(0.5)
        qpu.discard(held)
        return await waiting

    assert pair(shared({"qpu.comm_qubits": 1}, protocols=(send_half, bob))) == pytest.approx(BELL.proj().full())


async def use_again(qpu):
    await send_qubit(qpu, qubit := await qpu.prepare(), "bob")
    await qpu.h(qubit)


async def post(qpu):
    qpu.send("bob", await qpu.prepare())


async def swapped(qpu):
    await send_qubit(qpu, "bob", await qpu.prepare())


async def drop_twice(link, qubit):
    qubit.drop()
    await qubit.measure()


NOBODY = r"bob failed.*Nobody receives the qubit that alice sent at test_transmission.py:\d+. Add `await receive_qubit"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protocols": (use_again, receive)}, r"alice failed.*was sent to bob and is gone.*await qpu.h\(qubit\)"),
        ({"protocols": (post, receive)}, "cannot travel in a message.*send_qubit"),
        ({"protocols": (swapped, receive)}, "comes before the peer"),
        ({"protocols": (send_half, lambda qpu: qpu.sleep(0))}, NOBODY),
        ({"protocols": (send_half, lambda qpu: qpu.sleep(1))}, NOBODY),
        ({"protocols": (send_half, lambda qpu: qpu.sleep(1)), "processes": True}, NOBODY),
        ({"link": tapping(drop_twice)}, "was dropped"),
        ({"link": tapping(lambda link, qubit: qubit.drop())}, "async def"),
        ({"link": tapping(lambda link, qubit: qubit.measure("Q"))}, "A basis is"),
    ],
)
def test_slips(options, message):
    with pytest.raises(ProtocolError, match=f"(?s){message}"):
        shared({}, **options)


def test_waiting_for_a_lost_qubit_is_explained():
    with pytest.raises(DeadlockError, match="bob waits for a qubit from alice, with no timeout="):
        shared({"link.efficiency": 0}, protocols=(send_half, lambda qpu: receive_qubit(qpu, "alice")))


def demo(name, overrides=None, trace=False, **parameters):
    script = load_script(name).with_parameters(parameters)
    result = Simulation(script.network.with_overrides(overrides or {}), script.protocols, seed=1, trace=trace).run()
    return script.measure(result), result


@pytest.mark.parametrize("eve", [0, 1])
def test_bb84(eve):
    found, _ = demo("bb84", photons=4000, eve=eve)
    sifted = 10**-0.2 / 2
    assert found["sifted_rate"] == pytest.approx(sifted, abs=3 * math.sqrt(sifted * (1 - sifted) / 4000))
    assert found["error_rate"] == pytest.approx(eve / 4, abs=3 * eve * math.sqrt(3 / 16 / found["sifted"]))


@pytest.mark.parametrize("fidelity", [1, 0.85])
def test_chsh_exactly_from_one_run(fidelity):
    found, result = demo("chsh", {"link.fidelity": fidelity})
    assert found["wins"] == pytest.approx(0.5 + (4 * fidelity - 1) / 3 * math.sqrt(2) / 4, abs=1e-12)
    assert not result.sampled


@pytest.mark.parametrize("message", ["00", "01", "10", "11"])
def test_superdense_coding(message):
    found, result = demo("superdense", trace=True, message=message)
    assert found["right"] == pytest.approx(1)
    assert [round(result.probability(bit)) for bit in result.returns["bob"]] == list(map(int, message))
    assert result.ebits == sum(event.kind == "depart" for event in result.trace) == 1


def test_a_tapped_run_replays_from_its_file_and_is_the_same_in_many_processes(tmp_path):
    script = load_script("bb84").with_parameters({"eve": 0.5, "photons": 12})
    one, many = (
        Simulation(script.network, script.protocols, seed=1, history=True).run(processes=p) for p in (False, True)
    )
    assert list(map(str, one.trace)) == list(map(str, many.trace))
    many.trace.save(tmp_path / "run.jsonl")
    replay = Replay(read_recording(tmp_path / "run.jsonl"))
    assert len(replay.flights) == 12 and {flight.lost for flight in replay.flights} == {True, False}
    for flight in replay.flights:
        assert flight.sent < flight.midway <= flight.ended < replay.never
        assert "alice" not in [qubit.owner for qubit in replay.qubits_at(flight.sent)]
        if not flight.lost:
            (qubit,) = (qubit for qubit in replay.qubits_at(flight.ended) if qubit.owner == "bob")
            for knower in (None, "bob"):
                assert sum(abs(state_at(replay, flight.ended, [qubit], knower)[1:])) == pytest.approx(1)
