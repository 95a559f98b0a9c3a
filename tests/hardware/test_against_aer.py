"""Calibrated QPUs against Qiskit Aer's noise for the same calibrations."""

import importlib.util
import json
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import DensityMatrix
from qiskit_aer import AerSimulator
from qiskit_aer.backends.backendproperties import AerBackendProperties
from qiskit_aer.noise import NoiseModel

import agentqdc
from support import SHARED, command, needs_shared, reference

STORED = Path(importlib.util.find_spec("qiskit_ibm_runtime").origin).parent / "fake_provider" / "backends"
AS_AER = {"qpu.idle_noise": False}


def stored(name):
    return STORED / name / f"props_{name}.json"


def native_circuit(gates, seed, qubits=5, length=40):
    """Random gates from a list of (name, qubits)."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(qubits)
    pairs, singles = ([gate for gate in gates if len(gate[1]) == width] for width in (2, 1))
    for _ in range(length):
        pool = pairs if rng.random() < 0.35 else singles
        name, sites = pool[rng.integers(len(pool))]
        angles = {"rz": 1, "rx": 1, "rzz": 1, "u1": 1, "u2": 2, "u3": 3}.get(name, 0)
        getattr(circuit, name)(*rng.uniform(0, 1.5, angles), *sites)
    return circuit


def aer_distribution(circuit, noise, flips):
    circuit = circuit.copy()
    circuit.save_probabilities()
    result = AerSimulator(method="density_matrix", noise_model=noise, max_parallel_threads=1).run(circuit).result()
    return read(result.data()["probabilities"], flips)


def exact_distribution(circuit, noise, flips):
    """Aer's noise model, applied by plain matrix products."""
    state = DensityMatrix.from_label("0" * circuit.num_qubits)
    for step in circuit.data:
        sites = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        state = state.evolve(step.operation, list(sites))
        if error := noise._local_quantum_errors.get(step.name, {}).get(sites):
            state = state.evolve(error.to_quantumchannel(), list(sites))
    return read(state.probabilities(), flips)


def read(probabilities, flips):
    reader = np.ones((1, 1))
    for flip_0, flip_1 in flips:
        reader = np.kron([[1 - flip_0, flip_1], [flip_0, 1 - flip_1]], reader)
    return reader @ probabilities


def ours(circuit, hardware, **overrides):
    result = agentqdc.run(circuit, qpus=1, hardware=hardware, overrides=AS_AER | overrides)
    return np.array([result.probabilities.get(f"{value:05b}", 0) for value in range(32)])


@pytest.mark.parametrize(
    ("name", "entangler"),
    [("manila", "cx"), ("cairo", "ecr"), ("sherbrooke", "ecr"), ("prague", "cz"), ("torino", "cz"), ("kyoto", "ecr")],
)
def test_random_native_circuits(name, entangler):
    properties = json.loads(stored(name).read_text())
    # Aer gets the five qubits that are used, which spares it seconds. We get the whole file.
    frequency = {"date": properties["last_update_date"], "name": "frequency", "unit": "GHz", "value": 5.0}
    properties["qubits"] = [[*entries, frequency] for entries in properties["qubits"][:5]]
    properties["gates"] = [g for g in properties["gates"] if max(g["qubits"]) < 5 and g["gate"] != "measure"]
    noise = NoiseModel.from_backend_properties(AerBackendProperties.from_dict(properties), readout_error=False)
    values = [{entry["name"]: entry["value"] for entry in entries} for entries in properties["qubits"]]
    flips = [(each["prob_meas1_prep0"], each["prob_meas0_prep1"]) for each in values]
    gates = [(gate["gate"], gate["qubits"]) for gate in properties["gates"] if gate["gate"] != "reset"]
    for seed in range(2):
        circuit = native_circuit(gates, seed)
        assert entangler in circuit.count_ops()
        found = ours(circuit, stored(name), **{"qpu.routing": False})  # which keeps even the failed gates
        # Aer's simulator loses a little of its own noise model: its probabilities add up to about 1 - 3e-9.
        assert np.abs(found - aer_distribution(circuit, noise, flips)).max() < 1e-8
    assert np.abs(found - exact_distribution(circuit, noise, flips)).max() < 1e-13


def test_backend_and_target_with_resets_and_delays():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    backend = FakeManilaV2()
    gates = [(name, sites) for name in ("sx", "rz", "x", "cx", "reset") for sites in backend.target[name]]
    circuit = native_circuit(gates, 3)
    circuit.x(2)
    circuit.delay(20, 2, unit="us")
    noise = NoiseModel.from_backend(backend, readout_error=False)
    errors = [backend.target["measure"][site,].error for site in range(5)]
    symmetric = aer_distribution(circuit, noise, [(error, error) for error in errors])
    assert np.abs(ours(circuit, backend.target) - symmetric).max() < 1e-6
    assert np.abs(ours(circuit, backend, **{"qpu.symmetric_readout": True}) - symmetric).max() < 1e-6
    both_flips = ours(circuit, backend)
    assert np.abs(both_flips - symmetric).max() > 1e-3
    assert np.abs(both_flips - ours(circuit, stored("manila"))).max() < 1e-12
    assert np.abs(both_flips - ours(circuit, backend.properties())).max() < 1e-12


def test_an_exported_native_circuit_stays_native(tmp_path):
    circuit = QuantumCircuit(5)
    circuit.sx(1)
    circuit.ecr(1, 0)
    (tmp_path / "native.qasm").write_text(qasm2.dumps(circuit))
    program = agentqdc.compile(tmp_path / "native.qasm", qpus=1, hardware=stored("sherbrooke")).compilation.programs
    assert [(gate.name, gate.qubits) for gate in program["qpu0"].instructions] == [("sx", (1,)), ("ecr", (1, 0))]


@needs_shared
@pytest.mark.parametrize("name", ["cnot", "cnot-chain", "teleport", "teleport-deferred"])
@pytest.mark.parametrize("column", ["aer", "aer_symmetric_readout"])
def test_melbourne_circuits(name, column):
    expected = {value["id"]: value["value"] for value in reference("calibrated-devices")["values"]}[f"{name}/{column}"]
    overrides = AS_AER | {"qpu.symmetric_readout": column != "aer"}
    for hardware in (SHARED / "devices" / "melbourne-2020.json", "melbourne"):
        result = agentqdc.run(
            SHARED / "devices" / f"melbourne-{name}.qasm", qpus=1, hardware=hardware, overrides=overrides
        )
        wanted = "11" if name.startswith("cnot") else "1"
        success = sum(chance for bits, chance in result.probabilities.items() if bits.startswith(wanted))
        assert success == pytest.approx(expected, abs=1e-7)


@needs_shared
@pytest.mark.slow
def test_melbourne_from_the_command_line():
    devices = SHARED / "devices"
    arguments = ["--qpus", 1, "--hardware", devices / "melbourne-2020.json", "--set", "qpu.idle_noise=false", "--json"]
    shown = json.loads(command("run", devices / "melbourne-cnot.qasm", *arguments).stdout)
    assert shown["probabilities"]["11"] == pytest.approx(0.8372430318, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(STORED.glob("*/props_*.json")), ids=lambda path: path.stem)
def test_every_stored_calibration_runs_a_circuit(path):
    qubits = min(4, len(agentqdc.load_hardware(path).qpu.calibration.qubits))
    circuit = QuantumCircuit(qubits)
    circuit.h(0)
    for target in range(1, qubits):
        circuit.cp(0.3, 0, target)
        circuit.ry(0.4, target)
        circuit.cx(target, target - 1)
    noiseless = {"qpu.gate_noise": False, "qpu.idle_noise": False, "qpu.readout_noise": False}
    for qpus in {1, min(2, qubits)}:
        quiet = agentqdc.run(circuit, qpus=qpus, hardware=path, overrides=noiseless | {"link.fidelity": 1})
        assert quiet.fidelity == pytest.approx(1, abs=1e-9)
    if "kyoto" not in path.name:  # all of whose couplings are marked as failed
        assert 0.5 < agentqdc.run(circuit, qpus=1, hardware=path).fidelity < 1
