"""Codes across QPUs, against plain Stim, the exact engine and closed forms."""

import itertools
import json
import math
import os
import random

import numpy as np
import psutil
import pymatching
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import agentqdc
from agentqdc import QecResult, qec
from agentqdc.circuits.options import CentreOptions
from agentqdc.codes import decoding
from agentqdc.codes.distance import graphlike_distance
from agentqdc.codes.distributing import Distributed
from agentqdc.codes.generating import generated
from agentqdc.codes.lowering import Lowered
from agentqdc.codes.reading import read_stim
from agentqdc.errors import InputError, LimitError
from support import ROOT

SCHEMES = ("cat", "1tp", "2tp", "tp-safe")
PARALLEL = {"qpu.parallel": True}
slow = pytest.mark.slow


def distribute(circuit, seed=1, **options):
    return Distributed(Lowered(read_stim(circuit)), CentreOptions(**{"hardware": "ideal"} | options)).run(seed)


def errors_of(circuit):
    """Stim refuses this if a detector is not deterministic."""
    found = {}
    for error in circuit.detector_error_model(approximate_disjoint_errors=True).flattened():
        if error.type == "error":
            key, p = frozenset(map(str, error.targets_copy())), error.args_copy()[0]
            found[key] = found.get(key, 0) * (1 - 2 * p) + p
    return found


def check_same_errors(code, **options):
    circuit = generated(code, 3, 2, None, 0.01)[1]
    made = distribute(circuit, **options).circuit
    assert errors_of(made) == pytest.approx(errors_of(circuit))
    assert (made.num_ticks, made.get_detector_coordinates()) == (circuit.num_ticks, circuit.get_detector_coordinates())
    assert made.get_final_qubit_coordinates() == circuit.get_final_qubit_coordinates()


@pytest.mark.parametrize(
    ("scheme", "code"), list(zip(SCHEMES, ("surface", "color", "repetition", "surface"), strict=True))
)
def test_perfect_hardware_leaves_the_circuits_own_errors(scheme, code):
    check_same_errors(code, scheme=scheme, qpus=3, overrides=PARALLEL, topology="line")


@slow
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("code", ["surface", "unrotated", "repetition", "color"])
def test_every_code_on_one_to_four_qpus(code, scheme):
    for qpus, parallel in itertools.product((1, 2, 3, 4), (False, True)):
        check_same_errors(code, scheme=scheme, qpus=qpus, overrides={"qpu.parallel": parallel})


@pytest.mark.parametrize("distance", [3, pytest.param(5, marks=slow), pytest.param(7, marks=slow)])
@pytest.mark.parametrize(
    ("code", "basis", "axis"), [("surface", "x", "y"), ("surface", "z", None), ("unrotated", "z", "x")]
)
def test_a_halved_surface_code_keeps_its_distance(code, basis, axis, distance):
    result = qec(code=code, basis=basis, distance=distance, placement=axis, hardware="ideal", shots=100)
    assert result.ebits_per_round == 2 * distance - 1
    assert (result.distance_before, result.distance_after, result.failures) == (distance, distance, 0)
    assert 0.01 < result.stderr < 0.02 and "below 0.03" in str(result)


def test_a_teleported_cnot_has_the_errors_of_its_werner_pair():
    circuit = "H 0 1\nCX 0 2 1 3\nCX 0 1\nTICK\nCX 0 1"
    checks = "\nCX 0 2 1 3\nH 0 1\nM 0 1 2 3\n" + "\n".join(f"DETECTOR rec[{k}]" for k in range(-4, 0))
    made = distribute(stim.Circuit(circuit + checks), placement=[0, 1, 0, 1], overrides={"link.fidelity": 0.85})
    seen = made.circuit.compile_detector_sampler(seed=1).sample(40_000)
    assert (~seen.any(axis=1)).mean() == pytest.approx(0.85**2 + 3 * 0.05**2, abs=0.01)
    assert not seen[:, 1:3].any()  # only Z on the control and X on the target


def random_stim(rng, qubits=4):
    """Every kind of instruction."""
    gates = [gate for gate in stim.gate_data().values() if gate.is_unitary and not gate.takes_pauli_targets]
    lines = ["M 0"]
    for _ in range(14):
        a, b, c = rng.sample(range(qubits), 3)
        gate, sign = rng.choice(gates), rng.choice(["", "!"])
        product = "*".join(f"{rng.choice('XYZ')}{k}" for k in (a, b, c)[: rng.randint(1, 3)])
        lines += [f"{gate.name} {a} {b}"]
        lines += rng.sample(
            [
                f"{rng.choice(['M', 'MX', 'MY', 'MR', 'MRX', 'MRY'])} {sign}{a}",
                f"{rng.choice(['R', 'RX', 'RY'])} {a}",
                f"{rng.choice(['MXX', 'MYY', 'MZZ'])} {sign}{a} {b}",
                f"{rng.choice(['MPP', 'MPP', 'SPP', 'SPP_DAG'])} {sign}{product}",
                f"{rng.choice(['CX', 'CY', 'CZ'])} rec[-1] {a}",
                f"{rng.choice(['XCZ', 'YCZ', 'CZ'])} {a} rec[-1]",
                f"MPAD {a % 2}",
                "TICK",
            ],
            1,
        )
    return stim.Circuit("\n".join(lines))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(SCHEMES), st.booleans())
def test_any_circuit_keeps_its_signed_flows(seed, scheme, parallel):
    circuit = random_stim(random.Random(seed)) + stim.Circuit("MX 0\nMY 1\nM 2 3")
    run = distribute(circuit, qpus=3, scheme=scheme, placement=[0, 1, 2, 1], overrides={"qpu.parallel": parallel})
    ours = run.circuit.compile_sampler(seed=1).sample(200)[:, run.records]
    theirs = circuit.compile_sampler(seed=2).sample(200)
    # Outcomes are uniform on an affine space, so two sets of samples must span the same one.
    assert rank(ours ^ theirs[0]) == rank(theirs ^ theirs[0]) == rank(np.vstack([ours, theirs]) ^ theirs[0])


def rank(rows):
    basis = []
    for row in rows:
        value = int("".join(map(str, row.astype(int))), 2)
        for each in basis:
            value = min(value, value ^ each)
        basis += [value] * bool(value)
    return len(basis)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=slow) for seed in range(2, 16))])
def test_random_noisy_circuits_match_the_exact_engine(seed):
    rng, ours, theirs = random.Random(seed), stim.Circuit(), QuantumCircuit(4)
    steps = [
        rng.choice([("h", [a]), ("s", [a]), ("cx", [a, b])]) for a, b in (rng.sample(range(4), 2) for _ in range(8))
    ]
    for name, qubits in [*steps, ("cx", [1, 2]), ("cx", [0, 3]), *steps[::-1]]:
        ours.append(name, qubits)
        getattr(theirs, name)(*qubits)
    ours.append("M", range(4))
    theirs.measure_all()
    noise = {"qpu.error_1q": 0.04, "qpu.error_2q": 0.03, "qpu.error_measure": 0.02, "link.fidelity": 0.93}
    options = {
        "hardware": "ideal",
        "overrides": noise,
        "placement": [0, 0, 1, 1],
        "scheme": ("cat", "tp-safe")[seed % 2],
    }
    exact, run = agentqdc.run(theirs, engine="density", **options), distribute(ours, **options)
    shots = run.circuit.compile_sampler(seed=seed).sample(100_000)[:, run.records]
    counts = np.bincount(shots @ (1 << np.arange(4)), minlength=16) / len(shots)
    for value, share in enumerate(counts):
        p = exact.probabilities.get(f"{value:04b}", 0)
        assert abs(share - p) <= 4.5 * math.sqrt(p * (1 - p) / len(shots)) + 1e-9
    assert run.ebits == exact.ebits


def test_all_kinds_of_noise_stay_at_their_place():
    circuit = stim.Circuit("""
        R 0 1 5
        E(0.1) X0 X5
        ELSE_CORRELATED_ERROR(0.2) X1
        CX 0 5
        PAULI_CHANNEL_2(0.01,0,0,0.02,0.03,0,0,0,0,0,0,0,0,0,0) 0 5
        HERALDED_ERASE(0.05) 1
        DETECTOR[a{b}](1, 2) rec[-1]
        M(0.07) !0
        CX rec[-1] 1
        MPAD(0.02) 1
        DETECTOR rec[-1]
        REPEAT 2 {
            Y_ERROR[mine](0.03) 5
            MPP(0.04) Z1*Z5
            DETECTOR rec[-1]
        }
        OBSERVABLE_INCLUDE(0) Z5
        M 1
        OBSERVABLE_INCLUDE(1) rec[-1]
    """)
    for scheme in ("cat", "tp-safe"):
        made = distribute(circuit, placement={0: 0, 1: 1, 5: 2}, qpus=3, scheme=scheme, overrides=PARALLEL).circuit
        assert errors_of(made) == pytest.approx(errors_of(circuit))


def test_a_round_takes_the_time_of_its_layers():
    times = {"qpu.time_1q": 1e-6, "qpu.time_2q": 1e-5, "qpu.time_measure": 1e-4, "qpu.time_reset": 1e-3} | PARALLEL
    ample = times | {"qpu.comm_qubits": 10, "link.channels": 10, "link.rate": 1e4}

    def round_time(distance, qpus, overrides):
        return distribute(generated("surface", distance, 3, None, 0)[1], qpus=qpus, overrides=overrides).round_time

    assert round_time(3, 1, times) == pytest.approx(2e-6 + 4e-5 + 1e-4 + 1e-3)
    assert round_time(5, 2, ample) == pytest.approx(round_time(3, 2, ample), rel=0.01)
    assert round_time(3, 2, ample | {"link.rate": 10, "link.channels": 1}) == pytest.approx(5 / 10, rel=0.01)


def test_waiting_is_twirled_with_a_note():
    overrides = {"qpu.t1": 1.0, "qpu.t2": 0.5, "qpu.time_measure": 0.1}
    result = qec(stim.Circuit("M 0"), hardware="ideal", overrides=overrides, shots=0)
    (noise,) = [step.gate_args_copy() for step in result.circuit if step.name == "PAULI_CHANNEL_1"]
    flip = -math.expm1(-0.1) / 4
    assert noise == pytest.approx([flip, flip, -math.expm1(-0.2) / 2 - flip]) and "twirled" in result.notes[0]


def test_plain_stim_finds_the_reported_rate_in_the_export(tmp_path):
    result = qec(code="surface", shots=20_000, seed=1, export=tmp_path / "out.stim")
    circuit = stim.Circuit.from_file(tmp_path / "out.stim")
    events, flips = circuit.compile_detector_sampler(seed=5).sample(20_000, separate_observables=True)
    matching = pymatching.Matching.from_detector_error_model(circuit.detector_error_model(decompose_errors=True))
    assert abs((matching.decode_batch(events) != flips).mean() - result.failure_rate) < 4 * 2**0.5 * result.stderr
    assert result.failure_rate == result.exported_failure_rate > 0.005


def test_retried_distillation_gives_the_pairs_of_its_closed_form():
    circuit = stim.Circuit("CX 0 1\nM 1\nOBSERVABLE_INCLUDE(0) rec[-1]")
    result = qec(circuit, hardware="ideal", overrides={"link.fidelity": 0.7}, protect="bbpssw", shots=50_000, seed=1)
    assert abs(result.failure_rate - 0.2**2 / (0.8**2 + 0.2**2)) < 4 * result.stderr
    assert result.repeats == 20 and result.ebits > 2 and result.duration_stderr > 0


def test_a_protecting_code_discards_shots():
    circuit, flip = stim.Circuit("CX 0 1\nM 1\nOBSERVABLE_INCLUDE(0) rec[-1]"), 0.2
    result = qec(
        circuit, hardware="ideal", overrides={"link.fidelity": 0.7}, protect="pcrc", scheme="1tp", shots=50_000, seed=1
    )
    kept = flip**3 + (1 - flip) ** 3
    assert 1 - result.discards / result.shots == pytest.approx(kept, abs=0.01)
    assert abs(result.failure_rate - flip**3 / kept) < 4 * result.stderr


def test_random_waits_are_averaged():
    result = qec(code="repetition", overrides={"link.efficiency": 0.1}, repeats=3, shots=3000, seed=1)
    assert result.repeats == 3 and result.exported_stderr > 0 and "median duration" in str(result)


@slow
@pytest.mark.parametrize(
    "options",
    [
        *({"protect": name, "topology": "line", "qpus": 4} for name in ("bbpssw", "dejmps2", "dejmps4")),
        *({"protect": name, "scheme": "tp-safe"} for name in ("fcrc", "pcrc", "4qed", "ss", "dejmps2")),
        *({"hardware": name} for name in ("nv", "ion-trap-native", "melbourne")),
        {"solver": "master-equation"},
        {"topology": "ring", "qpus": 4, "placement": "partition", "scheme": "tp-safe"},
        {"topology": "grid", "qpus": 4},
        {"topology": "switch", "qpus": 4},
        {"topology": "switch", "qpus": 3, "scheme": "2tp", "protect": "bbpssw"},
    ],
    ids=str,
)
@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.filterwarnings("ignore:The graphlike distance fell")
def test_detectors_survive_every_kind_of_centre(options, parallel):
    overrides = {"qpu.parallel": parallel} | ({} if "hardware" in options else {"qpu.comm_qubits": 12})
    result = qec(code="surface", rounds=2, shots=200, repeats=2, seed=1, overrides=overrides, **options)
    assert errors_of(result.circuit) and result.distance_before == 3


@slow
def test_distillation_on_nv_centres():
    options = {
        "code": "surface",
        "rounds": 1,
        "hardware": "nv-improved",
        "protect": "dejmps2",
        "repeats": 1,
        "shots": 0,
    }
    assert errors_of(qec(**options, seed=1).circuit)
    with pytest.raises(LimitError, match="Routing has joined"):
        qec(**options, seed=1, overrides=PARALLEL)


@pytest.mark.parametrize("code", ["surface", "unrotated", "repetition", "color"])
def test_the_graphlike_distance_is_stims(code):
    noisy, bare = (generated(code, 5, 3, None, noise)[1] for noise in (0.01, 0))
    assert graphlike_distance(bare) == len(noisy.shortest_graphlike_error())


@slow
def test_processes_change_nothing():
    one, many = (
        qec(code="surface", protect="dejmps2", overrides=PARALLEL, repeats=2, shots=500, seed=3, processes=processes)
        for processes in (False, 2)
    )
    assert one == many and one.circuit == many.circuit


def test_workers_change_nothing_and_leave_nothing(monkeypatch):
    monkeypatch.setattr(decoding, "_WORTH_WORKERS", 0)
    circuit, before = generated("repetition", 3, 3, None, 0.05)[1], set(psutil.Process().children())
    one, three = (decoding.Decoding("pymatching").tally(circuit, 0, 20_000, 1, n, lambda done: None) for n in (1, 3))
    assert one == three and one.shots == 20_000 and one.failures
    parent = os.getpid()
    dying = decoding._results(lambda start: (start, 0) if os.getpid() == parent else os._exit(1), range(5), 2)
    assert list(dying) == [(start, 0) for start in range(5)]
    assert set(psutil.Process().children()) <= before


def test_a_fall_in_distance_is_warned_of():
    circuit = "MPP X0*X1*X2*X3\nMPP X0*X1*X2*X3\nM 0 1 2 3\nDETECTOR rec[-3] rec[-4]\nDETECTOR rec[-1] rec[-2]\n"
    with pytest.warns(UserWarning, match="fell from 2 to 1"):
        qec(stim.Circuit(circuit + "OBSERVABLE_INCLUDE(0) rec[-2] rec[-3]"), shots=0)


def test_the_bicycle_code_needs_another_decoder():
    circuit = generated("bicycle", 6, 2, "x", 0.001)[1]
    assert (circuit.num_qubits, circuit.num_observables) == (144, 12)
    with pytest.raises(InputError, match=r"do not suit matching.*bposd"):
        decoding.Decoding("pymatching").tally(circuit, 0, 10, 1, 1, lambda done: None)


@slow
def test_the_bicycle_code_corrects_errors():
    result = qec(code="bicycle", rounds=2, noise=0.001, hardware="ideal", decoder="bposd", shots=200, seed=1)
    assert result.failures < 5 and result.ebits_per_round < 216  # which a random split would take


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("H 0\n\nT 0", "line 3: Gate not found"),
        ("# one\nREPEAT 2 {\n  CX sweep[0] 1\n}", "line 3: sweep bits"),
        ("H 0\nREPEAT 2 {\nM 0", "line 2: this REPEAT block is never closed"),
        ("M 0\nDETECTOR rec[-2]", r"line 2: rec\[-2\] reaches back"),
        ("M 0\nDETECTOR rec[-1]\nH 0\nM 0\nDETECTOR rec[-1]", "line 5: this detector is random"),
        ("H 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]", "line 3: this observable is random"),
        ("H 0\nMPP X0*Z0", "line 2: .* not Hermitian"),
        ("M 0\nCX 1 rec[-1]", "line 2: a measurement's record"),
        ("E(0.1) X0\nH 0\nELSE_CORRELATED_ERROR(0.1) X0", "line 3: ELSE"),
        ("REPEAT 99999999999 {\nH 0\n}", "line 1: unrolled"),
        ("M 0", "no OBSERVABLE_INCLUDE"),
        ("", "acts on no qubit"),
    ],
)
def test_mistakes_have_their_file_and_line(tmp_path, text, message):
    (tmp_path / "bad.stim").write_text(text)
    with pytest.raises((InputError, LimitError), match=rf"bad\.stim.*{message}"):
        qec(tmp_path / "bad.stim")


def test_the_first_format_still_opens():
    stored = json.loads((ROOT / "tests" / "formats" / "qec-result-1.json").read_text())
    now = qec(code="repetition", shots=stored["shots"], seed=stored["seed"])
    assert stored.keys() <= now.to_dict().keys()
    assert abs(QecResult(**stored).failure_rate - now.failure_rate) < 6 * now.stderr


def test_a_sweep_finds_a_threshold():
    vary = {"distance": [3, 7], "link.fidelity": [0.6, 0.7, 0.8]}
    table = agentqdc.sweep(code="repetition", rounds=1, hardware="ideal", noise=0.02, shots=500, workers=0, vary=vary)
    assert list(table.error) == [""] * 6 and table.failure_rate[:3].mean() > table.failure_rate[3:].mean()
    assert list(table.attrs["thresholds"][0])[:2] == ["setting", "threshold"]


@slow
def test_the_quick_study_agrees_with_the_papers(tmp_path):
    found = agentqdc.study("distributed-codes", out=tmp_path, quick=True, workers=0)
    assert len(found.comparison) == 10 and found.comparison.agrees.all()
