"""Calibration, hardware and network files, and the settings that each model accepts."""

import contextlib
import json
import math
import pickle
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from typer.testing import CliRunner

import agentqdc
from agentqdc import AgentQDCError, InputError, load_hardware
from agentqdc.cli import app
from agentqdc.hardware.calibration.ibm_table import read_table
from agentqdc.hardware.calibration.model import GateData, QubitData
from agentqdc.hardware.devices.kinds import device_for
from agentqdc.hardware.network_file import read_network_file
from agentqdc.hardware.presets import PRESETS
from agentqdc.hardware.spec import FIELDS
from support import ROOT, random_circuit

FORMATS = ROOT / "tests" / "formats"
CSV = (FORMATS / "calibration.csv").read_text(encoding="utf-8")
JSON = (FORMATS / "calibration.json").read_text()


def load(tmp_path, text, name="saved.csv", encoding="utf-8"):
    (tmp_path / name).write_text(text, encoding=encoding, errors="replace")
    return load_hardware(tmp_path / name).qpu.calibration


def test_the_samples_open():
    table = load_hardware(FORMATS / "calibration.csv").qpu.calibration
    assert table.qubits[0] == QubitData(210.5e-6, 305.25e-6, 0.015, 0.01, 0.02, 1216e-9)
    assert [gate for gate in table.gates.values() if gate.name == "ecr"] == [
        GateData("ecr", (0, 1), 0.008, 533.5e-9),
        GateData("ecr", (2, 1), 0.011, 560e-9),
    ]
    properties = load_hardware(FORMATS / "calibration.json").qpu.calibration
    assert properties.qubits[1] == QubitData(60e-6, 45e-6, 0.03)
    qpu = load_hardware(FORMATS / "hardware-v1.toml").qpu
    assert (qpu.error_2q, qpu.error_1q, qpu.detuning, qpu.drives[0][0]) == (0.002, 1.8e-5, -3, "y")


def test_a_network_of_unlike_nodes_runs_a_circuit():
    path = FORMATS / "network-mixed-v1.toml"
    network = read_network_file(path).network
    assert [spec.model for spec in network.qpus.values()] == ["generic", "calibrated", "nv"]
    assert [(link.spec.fidelity, link.spec.length) for link in network.links] == [(0.9, 2), (0.94, 1000)]
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx(0, [1, 2])
    quiet = {"qpu.gate_noise": False, "qpu.idle_noise": False, "qpu.readout_noise": False}
    result = agentqdc.run(circuit, network=path, overrides=quiet | {"link.fidelity": 1})
    assert result.fidelity == pytest.approx(1)
    assert agentqdc.run(circuit, network=path).fidelity < 0.85


def as_in_germany(text):
    rows = [
        [f'"{cell}"' if ":" in cell else cell.replace(".", ",") for cell in row.split(",")] for row in text.split("\n")
    ]
    return "Kalibrierung;;\r\n\r\n" + "\r\n".join(map(";".join, rows))


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (as_in_germany, "cp1252"),
        (lambda text: text.replace(",", "\t"), "utf-16"),
        (lambda text: text.upper().replace("(US)", "(µs)"), "utf-8-sig"),
        (lambda text: text.replace("1216", '"1,216"').replace("0.015", "1.5%"), "utf-8"),
        (lambda text: re.sub(r"\d_(\d):", r"\1:", text).replace("true", "Yes").replace("false", "No"), "utf-8"),
        (lambda text: text.replace("false", ""), "utf-8"),
        (lambda text: "\n".join([(rows := text.splitlines())[0], *rows[:0:-1]]), "utf-8"),
    ],
)
def test_a_table_saved_again_means_the_same(tmp_path, change, encoding):
    assert load(tmp_path, change(CSV), "saved.txt", encoding) == load(tmp_path, CSV)


def test_the_table_of_2020(tmp_path):
    text = (
        "Qubit,T1 (µs),T2 (µs),Frequency (GHz),Readout error,Single-qubit U2 error rate,CNOT error rate,Date\n"
        'Q0,50,60,5,2.5e-2,1e-3,"cx0_1: 1.5e-2 , cx0_2: 2e-2",today\nQ1,50,60,5,0.1,1e-3,cx1_0: 1.5e-2\n'
        "Q2,50,60,5,0.1,1e-3,"
    )
    gates = load(tmp_path, text).gates
    assert (gates["cx", (0, 2)].error, gates["u3", (1,)].error) == (0.02, pytest.approx(2e-3, rel=1e-3))


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (CSV, "180.25", "-3", r"saved.txt:3: T1 \(us\): .*negative"),
        (CSV, "180.25", "0", "T1 of qubit 1 is 0"),
        (CSV, "0.045", "4.5", ":3: Prob meas0 prep1: .*between 0 and 1"),
        (CSV, "0_1:533.5", "09:53:30", ":2: Gate time"),
        (CSV, "0_1:0.008", "0_9:0.008", r"ecr\(0, 9\) needs different qubits, from 0 to 3"),
        (CSV, "\n1,", "\n0,", "qubit 0 is listed twice"),
        (CSV, "\n1,", "\n7,", "qubit 1 has no row"),
        (CSV, "T2 (us)", "T2", "needs its unit"),
        (as_in_germany(CSV), "1216", "1.216", "thousands separator"),
        (JSON, "80.5", "NaN", "T1 of qubit 0"),
        (JSON, '"ms"', '"GHz"', "T1 of qubit 1: .* is a rate"),
        (JSON, '"ms"', '""', 'T1 of qubit 1: it has no "unit"'),
        (JSON, "0.002", "1.2", r"gate_error of sx\(1\)"),
        (JSON, '"gates"', '"gate"', "BackendProperties"),
        (JSON, "]\n}", "", "not valid JSON"),
    ],
    ids=lambda value: value[:12],
)
def test_a_wrong_entry_is_named(tmp_path, text, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text.replace(old, new, 1), "saved.txt")


def device_without(*names, **values):
    """The JSON sample with some entries of qubit 0 and of its sx removed or changed."""
    content = json.loads(JSON)
    for entries in (content["qubits"][0], content["gates"][2]["parameters"]):
        entries[:] = [e | {"value": values.get(e["name"], e["value"])} for e in entries if e["name"] not in names]
    return device_for(load_hardware(content).qpu)


def test_missing_entries_are_treated_as_aer_treats_them():
    def infidelity(device):
        (step,) = device.gate("sx", (), (0,))
        return (4 - (step.channel.matrix * agentqdc.quantum.channels.gate("sx").matrix).sum()) / 6

    def shrinking(device):
        return device.idle(0, 10**8).matrix.diagonal()[[1, 3]].tolist()

    assert infidelity(device_without()) == pytest.approx(0.001)
    assert infidelity(device_without("gate_length")) == pytest.approx(0.001)
    assert infidelity(device_without("gate_error")) == pytest.approx((0.036 / 80.5 + 2 * 0.036 / 120.25) / 6, rel=1e-3)
    assert infidelity(device_without(gate_error=1)) == pytest.approx(2 / 3, abs=1e-3)
    assert shrinking(device_without("T1")) == pytest.approx([math.exp(-100 / 120.25), 1])
    for device in (device_without("T2"), device_without(T2=500)):
        assert shrinking(device) == pytest.approx([math.exp(-50 / 80.5), math.exp(-100 / 80.5)])
    assert device_without().readout(1)[:2] == (0.03, 0.03)
    with pytest.raises(InputError, match="Qubit 0 of example has no readout_error"):
        device_without("prob_meas0_prep1").readout(0)


def test_a_dead_qubit_is_avoided_or_named():
    hardware, circuit = FORMATS / "calibration.csv", QuantumCircuit(4, 2)
    circuit.x(3)
    circuit.cx(3, 2)
    circuit.measure([2, 3], [0, 1])
    assert agentqdc.run(circuit, qpus=1, hardware=hardware).probabilities["11"] > 0.9
    with pytest.raises(InputError, match="qubit 3 of calibration is not operational"):
        load_hardware(hardware, {"qpu.comm_sites": [3]})
    with pytest.raises(InputError, match="Qubit 3 of calibration is not operational"):
        agentqdc.run(QuantumCircuit(4), qpus=1, hardware=hardware)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(0, len(CSV)), st.integers(0, 12), st.text('0123456789,;:_."\n -e%Qx', max_size=6))
def test_any_table_is_read_or_refused(start, length, text):
    with contextlib.suppress(AgentQDCError):
        qubits, _ = read_table(CSV[:start] + text + CSV[start + length :])
        assert all(qubit.t1 is None or qubit.t1 >= 0 for qubit in qubits)


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["x", "1j", "-1", "T1", "us", "sine"]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["x", "cx", "name", "gates"]), inner),
    max_leaves=8,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 9), min_size=1, max_size=5), ANYTHING)
def test_any_properties_are_read_or_refused(steps, value):
    content = inner = json.loads(JSON)
    for step in steps:
        if isinstance(inner, dict | list) and inner:
            parent, key = inner, list(inner)[step % len(inner)] if isinstance(inner, dict) else step % len(inner)
            inner = parent[key]
    parent[key] = value
    with contextlib.suppress(AgentQDCError):
        assert load_hardware(content).qpu.calibration.gates


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.sampled_from([key for key in FIELDS if key.startswith("qpu.")]), ANYTHING, st.sampled_from(["nv", "ideal"]))
def test_any_setting_is_refused_or_reads_back(key, value, preset):
    with contextlib.suppress(AgentQDCError):
        hardware = load_hardware(preset, {"qpu.solver": "master-equation", key: value})
        assert load_hardware("ideal", json.loads(json.dumps(hardware.settings(), allow_nan=False))) == hardware


@pytest.mark.parametrize("name", [*PRESETS, *(FORMATS / n for n in ("hardware-v1.toml", "calibration.csv"))], ids=str)
def test_what_the_command_shows_reads_back(tmp_path, name):
    hardware = load_hardware(name)
    (tmp_path / "copy.toml").write_text(CliRunner().invoke(app, ["hardware", str(name)]).stdout, encoding="utf-8")
    as_json = json.loads(CliRunner().invoke(app, ["hardware", str(name), "--json"]).stdout)
    for copy in (
        load_hardware(tmp_path / "copy.toml"),
        load_hardware("nv", as_json),
        pickle.loads(pickle.dumps(hardware)),
    ):
        assert (copy, hash(copy), repr(copy)) == (hardware, hash(hardware), repr(hardware))


def test_the_command_lists_the_presets():
    shown = CliRunner().invoke(app, ["hardware"]).stdout
    assert [line.split()[0] for line in shown.splitlines()[: len(PRESETS)]] == list(PRESETS)


def test_a_file_finds_its_calibration_and_names_the_line_of_a_conflict(tmp_path):
    (tmp_path / "chip.csv").write_text(CSV, encoding="utf-8")
    (tmp_path / "chip.toml").write_text('[qpu]\ncomm_sites = [1]\ncalibration = "chip.csv"\n')
    assert load_hardware(tmp_path / "chip.toml").qpu.comm_qubits == 1
    (tmp_path / "chip.toml").write_text('hardware = "chip.csv"\n[qpu]\nparallel = false\nerror_2q = 0\n')
    with pytest.raises(InputError, match=r"chip.toml:4: qpu.error_2q has no effect on a calibrated QPU"):
        load_hardware(tmp_path / "chip.toml")


@pytest.mark.parametrize(
    ("hardware", "key", "value"),
    [
        ("ion-trap", "comm_sites", [1]),
        ("ideal", "attempt_memory_rate", 1),
        ("melbourne", "t2", 1),
        ("nv", "data_sites", 1),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(hardware, key, value):
    with pytest.raises(InputError, match=f"qpu.{key} has no effect"):
        load_hardware(hardware, {f"qpu.{key}": value})


@pytest.mark.parametrize("hardware", [*sorted(set(PRESETS) - {"ideal"}), FORMATS / "hardware-v1.toml"], ids=str)
def test_the_budget_separates_the_noise_of_every_model(hardware):
    circuit = random_circuit(1, qubits=2, gates=4)
    result = agentqdc.run(circuit, hardware=hardware, budget=True, repeats=1, seed=1)
    if hardware == "delft-2018":  # which has no figures for gates
        assert result.budget["gates"] == pytest.approx(0, abs=1e-12) and result.budget["pairs"] > 0.1
    else:
        assert all(1e-7 < result.budget[kind] < 1 - result.fidelity for kind in ("pairs", "gates", "memory"))
    silent = {"qpu.gate_noise": False, "qpu.idle_noise": False, "qpu.readout_noise": False, "link.state": [1, 0, 0, 0]}
    assert agentqdc.run(circuit, hardware=hardware, overrides=silent, repeats=1).fidelity == pytest.approx(1, abs=1e-9)
