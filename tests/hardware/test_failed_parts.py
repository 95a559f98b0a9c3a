"""Layout, routing and translation keep off failed gates and dead readout, or say that they could not."""

import importlib.util
import itertools
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import agentqdc
from agentqdc.hardware.calibration.model import Calibration, GateData, QubitData
from agentqdc.hardware.devices.kinds import device_for
from support import random_circuit, simulate

pytestmark = pytest.mark.filterwarnings("error:The run:UserWarning")
STORED = Path(importlib.util.find_spec("qiskit_ibm_runtime").origin).parent / "fake_provider" / "backends"


def machine(size=8, *, ring=True, dead=(), failed=(), more=()):
    """Flawless, but for the qubits that always read 1 and the gates whose error is 1."""
    qubits = [QubitData(1.0, 1.0, flip_0=float(site in dead), flip_1=0.0) for site in range(size)]
    gates = [(name, (site,)) for name in ("rz", "sx", "x") for site in range(size)]
    gates += [("cz", (site, (site + 1) % size)) for site in range(size if ring else size - 1)]
    return Calibration("chip", qubits, [GateData(*gate, float(gate in failed)) for gate in [*gates, *more]])


def ghz(size):
    circuit = QuantumCircuit(size)
    circuit.h(0)
    for pair in itertools.pairwise(range(size)):
        circuit.cx(*pair)
    return circuit


def test_a_failed_rzz_of_torino_is_made_of_cz():
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.rzz(0.5, 0, 1)
    assert agentqdc.run(circuit, qpus=1, hardware=STORED / "torino" / "props_torino.json").fidelity > 0.98


def test_the_qubit_of_cusco_that_always_reads_one_is_left_alone():
    hardware = agentqdc.load_hardware(STORED / "cusco" / "props_cusco.json")
    assert agentqdc.run(ghz(3), qpus=1, hardware=hardware).probabilities["000"] == pytest.approx(0.47, abs=0.02)
    assert 0 not in device_for(hardware.qpu).comm_sites


def test_the_lowest_qubits_link_where_they_are_good():
    assert device_for(agentqdc.load_hardware("melbourne").qpu).comm_sites == (0, 1)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 7), st.sampled_from(["readout", "cz", "sx", "x"]), st.integers(1, 2), st.integers(0, 99))
def test_one_fault_anywhere_costs_nothing(site, fault, qpus, seed):
    failed = [(fault, (site, (site + 1) % 8) if fault == "cz" else (site,))]
    hardware = machine(dead=[site] if fault == "readout" else [], failed=failed)
    circuit = random_circuit(seed, qubits=4, gates=8, dynamic=seed % 2 == 1)
    expected = agentqdc.run(circuit, qpus=1, hardware="ideal").probabilities
    found = agentqdc.run(circuit, qpus=qpus, hardware=hardware, overrides={"link.fidelity": 1}).probabilities
    assert all(abs(found.get(key, 0) - expected.get(key, 0)) < 1e-3 for key in {*found, *expected})


@pytest.mark.parametrize("qpus", [1, 2])
def test_gates_pass_through_qubits_that_cannot_be_read(qpus):
    hardware = machine(7, ring=False, dead=[1, 3, 5])
    result = agentqdc.run(ghz(4), qpus=qpus, hardware=hardware, overrides={"link.fidelity": 1})
    assert result.probabilities["0000"] == pytest.approx(0.5, abs=1e-3)


def test_a_protocol_goes_round_a_failed_coupling_or_turns_its_gate():
    async def flip(qpu):
        control, target = await qpu.prepare("1", site=0), await qpu.prepare("0", site=1)
        await qpu.cx(control, target)
        return control, target

    forth, back = ("cx", (0, 1)), ("cx", (1, 0))
    for hardware in (machine(failed=[("cz", (0, 1))]), machine(2, ring=False, failed=[forth], more=[forth, back])):
        result = simulate({"a": flip}, hardware=hardware)
        assert result.state(result.returns["a"])[3, 3] == pytest.approx(1)


@pytest.mark.parametrize(
    ("hardware", "overrides", "message"),
    [
        (machine(2, ring=False, failed=[("cz", (0, 1))]), {}, r"uses cz\(0, 1\) of chip, a failed gate.*too few"),
        (machine(2, ring=False, dead=[1]), {}, "measures qubit 1 of chip, whose readout is dead"),
        (machine(dead=[1]), {"qpu.data_sites": [0, 1]}, r"misreads 100% of 0s.*Check your qpu\.data_sites"),
        (machine(failed=[("cz", (0, 1))]), {"qpu.routing": False}, r"Check your qpu\.routing"),
    ],
)
def test_what_is_not_avoided_is_named_in_every_run(hardware, overrides, message):
    for _ in range(2):
        with pytest.warns(UserWarning, match=message):
            found = agentqdc.run(ghz(2), qpus=1, hardware=hardware, overrides=overrides).probabilities
        assert found.get("00", 0) < 0.3


@pytest.mark.slow
def test_every_stored_machine_comes_near_qiskits_own_layout():
    from qiskit import transpile
    from qiskit_ibm_runtime.fake_provider import FakeProviderForBackendV2

    def success(circuit, **options):
        found = agentqdc.run(circuit, **options).probabilities
        return found.get("000", 0) + found.get("111", 0)

    circuit = ghz(3)
    circuit.measure_all()
    for backend in FakeProviderForBackendV2().backends():
        if backend.num_qubits < 5 or backend.name == "fake_kyoto":  # all of whose couplings have failed
            continue
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* has no T")
            hardware = agentqdc.load_hardware(Path(backend.dirname) / backend.props_filename)
        placed = transpile(circuit, backend, optimization_level=2, seed_transpiler=1)
        theirs = success(placed, qpus=1, hardware=hardware, overrides={"qpu.routing": False})
        assert success(circuit, qpus=1, hardware=hardware) > theirs - 0.06, backend.name
        assert success(circuit, qpus=2, hardware=hardware) > 0.4, backend.name  # chance is 0.25


def test_an_exchange_over_a_failed_coupling_is_done_with_a_warning():
    async def move(qpu):
        qubit = await qpu.prepare("1", site=3)
        await qpu.exchange(3, 4)
        return qubit

    with pytest.warns(UserWarning, match=r"uses cz\(3, 4\)"):
        result = simulate({"a": move}, hardware=machine(failed=[("cz", (3, 4))]))
    assert result.state(result.returns["a"]).purity() == pytest.approx(0.5, abs=0.02)
