"""Qubits set aside, records, and the parameters of protocol files."""

import itertools
import math

import pytest
import qutip

import agentqdc
from agentqdc import InputError, LimitError, Network, ProtocolError, Simulation, repeat
from agentqdc.simulation.parameters import typed
from agentqdc.simulation.protocol_file import load_script
from agentqdc.simulation.result import record_of

ALONE = Network.line(["alice", "bob"], hardware="ideal", overrides={"qpu.memory_rate": 1, "qpu.data_qubits": 1})


def endless():
    return load_script("streaming-repeater").with_parameters({"pairs": "inf"})


def test_a_streaming_repeater_matches_the_closed_form():
    script = endless()
    network = script.network.with_overrides({"link.speed": "inf", "qpu.memory_rate": "50 Hz"})
    means = repeat(network, script.protocols, script.measure, repeats=10, until="400 ms", seed=1, cores=1)
    period, p, werner = 1e-3, 10 ** (-0.2 * 25 / 10), (4 * 0.97 - 1) / 3
    q, kept = 1 - p, math.exp(-50 * period)
    # A cycle is the later of two geometric waits. While Alice's link lags, two qubits decay; while Bob's does, one.
    rate = 1 / (period * (2 / p - 1 / (1 - q * q)))
    memory = p / (1 + q) * (1 + sum(q * each / (1 - q * each) for each in (kept, kept**2)))
    for name, expected in (("rate", rate), ("fidelity", 0.25 + 0.75 * werner**2 * memory)):
        assert abs(means[name].value - expected) < 3 * means[name].stderr < 0.1 * expected


@pytest.mark.parametrize("processes", [False, True])
def test_a_qubit_set_aside_frees_its_place_and_stops_decaying(processes):
    async def alice(qpu):
        waits = []
        for wait in (1, 2):
            qubit = await qpu.prepare("1")
            await qpu.sleep(wait)
            waits.append(wait)
            qpu.record("qubit", qpu.set_aside(qubit))
            qpu.record("waits", waits)
        qpu.record("bit", await qpu.measure(await qpu.prepare("+"), defer=True))
        await qpu.sleep(100)

    result = Simulation(ALONE, {"alice": alice}).run(processes=processes, until=50)
    records = result.records
    assert list(records.columns) == ["time", "agent", "name", "value"] and "alice.q0" in str(records)
    assert list(records.time) == pytest.approx([1, 1, 3, 3, 3.006])
    first, one_wait, second, two_waits, bit = records.value
    assert (one_wait, two_waits) == ([1], [1, 2])
    for qubit, wait in ((first, 1), (second, 2)):
        assert result.fidelity(qubit, "1") == pytest.approx((1 + math.exp(-wait)) / 2)
    assert result.probability(bit) == pytest.approx(0.5)


def test_a_question_reads_its_own_pair_alone():
    script = endless()
    result = Simulation(script.network, script.protocols, seed=1, trace=False).run(until="500 ms")
    records = result.records
    pair = [records.value[records.agent == name].iloc[20] for name in ("alice", "bob")]
    assert len(record_of(result).graph_about([qubit._wire for qubit in pair])) < 40 < len(record_of(result).ops) / 20
    narrow = result.state(pair)
    record_of(result).streams = False
    assert narrow == result.state(pair) and qutip.expect(narrow, qutip.bell_state("00")) > 0.9


def test_misuse():
    async def again(qpu):
        await qpu.h(qpu.set_aside(await qpu.prepare()))

    async def nameless(qpu):
        qpu.record(3)

    async def slow(qpu):
        await qpu.sleep(2)

    for protocol, words in ((again, "was set aside"), (nameless, "begins with its name")):
        with pytest.raises(ProtocolError, match=words):
            Simulation(ALONE, {"alice": protocol}).run()
    with pytest.raises(LimitError, match="had not finished"):
        repeat(ALONE, {"alice": slow}, lambda result: {"x": result.returns["alice"]}, until=1)
    assert repeat(ALONE, {"alice": slow}, lambda result: {"x": len(result.records)}, until=1)["x"].value == 0


@pytest.mark.slow
def test_a_sweep_takes_a_stream_and_faults():
    fixed = {"protocol": "streaming-repeater", "parameters.pairs": 10**6, "until": "100 ms", "repeats": 3, "seed": 1}
    with pytest.warns(UserWarning, match="1 of 2 points failed"):
        table = agentqdc.sweep(**fixed, vary={"crash": ["none", "alice@0s"]}, workers=1)
    assert table.rate[0] > 100 and "alice crashed at 0 s" in table.error[1]


@pytest.mark.parametrize(
    ("text", "default", "value"),
    [
        ("3", 1, 3), ("1e3", 1, 1000), ("0.5", 0, 0.5), ("2", 0.1, 2.0), ("5 ms", 0.1, 0.005), ("25%", 0.0, 0.25),
        ("no", True, False), ("01", "00", "01"), ("1,b", (), (1, "b")), ("7", None, 7), ("bob", None, "bob"),
        ("pi/2", 0.1, math.pi / 2), ("-3*pi/4", 0.1, -3 * math.pi / 4), ("2pi", 0, math.tau), ("1/3", 0.1, 1 / 3),
        ("-90 deg", 0.1, -math.pi / 2), ("0.3 rad", 0.1, 0.3), ("0,pi,5 ms", (0.1, 2), (0, math.pi, 0.005)),
    ],
)  # fmt: skip
def test_text_is_read_as_the_default_is(text, default, value):
    assert repr(typed("x", text, default)) == repr(value)


@pytest.mark.parametrize("text", ["pi/0", "pie", "deg", "--pi", "2**pi", ""])
def test_text_that_is_no_number_is_refused(text):
    with pytest.raises(InputError, match="is a number"):
        typed("x", text, 0.5)


async def tosses(qpu):
    qpu.record("coin", await qpu.measure(await qpu.prepare("+"), defer=True))


def test_a_recorded_bit_is_a_number_once_it_is_sampled():
    deferred, sampled = (Simulation(ALONE, {"alice": tosses}, outcomes=each).run() for each in ("defer", "sample"))
    assert deferred.probability(deferred.records.value[0]) == pytest.approx(0.5)
    assert sampled.records.value.mean() == sampled.probability(sampled.records.value[0]) in (0, 1)


def test_a_figure_is_averaged_over_the_runs_that_have_it():
    def measure(result):
        coins = result.records.value
        return {"coin": coins.mean(), "heads": coins[coins == 1].mean()}

    means = repeat(ALONE, {"alice": tosses}, measure, repeats=20, seed=1, outcomes="sample", cores=1)
    heads = round(sum(means.samples["coin"]))
    assert 0 < heads < 20 and means.samples["heads"] == [1] * heads
    assert f"heads has a value in {heads} of 20 runs" in str(means)
    with pytest.raises(InputError, match="'never' is NaN in every run"):
        repeat(ALONE, {"alice": tosses}, lambda _: {"never": math.nan})


def test_a_sweep_counts_the_runs_that_have_a_figure(tmp_path):
    path = tmp_path / "coin.py"
    path.write_text(
        "from agentqdc import Network\n"
        "async def alice(qpu):\n"
        "    return qpu.rng.integers(2)\n"
        "network, protocols = Network.line(['alice']), {'alice': alice}\n"
        "def measure(result):\n"
        "    return {'coin': result.returns['alice'], 'heads': result.returns['alice'] or float('nan')}\n"
    )
    table = agentqdc.sweep(protocol=path, repeats=20, vary={"seed": [1]}, workers=1)
    assert table.heads_runs[0] == round(20 * table.coin[0]) < 20 and "coin_runs" not in table


def test_parameters_reach_classes_and_summaries(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(
        "from agentqdc import QPU, Network\n"
        "class Alice(QPU):\n"
        "    base = 1\n"
        "    async def run(self, more=2):\n"
        "        return self.base + more\n"
        "network = Network.line(['alice', 'bob'])\n"
        "protocols = {'alice': Alice}\n"
        "def summarize(result, unit='m'):\n"
        "    return str(result.returns['alice']) + unit\n"
    )
    script = load_script(path)
    assert script.parameters == {"base": 1, "more": 2, "unit": "m"}
    script = script.with_parameters({"base": "10", "more": "5"}).with_parameters({"more": "20", "unit": "s"})
    assert script.summarize(Simulation(script.network, script.protocols).run()) == "30s"
    for values, words in (({"bse": 1}, "Did you mean 'base'"), ({"base": "x"}, "is a number")):
        with pytest.raises(InputError, match=words):
            script.with_parameters(values)


@pytest.mark.slow
def test_repeats_average_the_histories_that_runs_carry():
    async def alice(qpu):
        qubits = [await qpu.prepare("+") for _ in range(16)]
        for first, second in itertools.pairwise(qubits):
            await qpu.cz(first, second)
        witness = await qpu.prepare("0")
        await qpu.noise([math.sqrt(0.7) * qutip.qeye(2), math.sqrt(0.3) * qutip.sigmax()], witness)
        await qpu.cz(witness, qubits[0])
        await qpu.measure(qubits[-1])
        return witness

    def measure(result):
        assert result.carried
        return {"fidelity": result.fidelity(result.returns["alice"], "0")}

    network = Network.line(["alice", "bob"], hardware="ideal")
    mean = repeat(network, {"alice": alice}, measure, repeats=200, seed=1, engine="stabilizer")["fidelity"]
    assert abs(mean.value - 0.7) < 3 * mean.stderr < 0.15
