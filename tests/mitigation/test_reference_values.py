"""The Heisenberg benchmark against values that were computed independently of this project."""

import functools
import re

import pytest
import scipy.linalg
from qiskit.quantum_info import SparsePauliOp, Statevector

from agentqdc import InputError, LimitError
from agentqdc.compiler.heisenberg import heisenberg_circuit
from agentqdc.mitigation.mitigate import mitigate
from agentqdc.studies.catalogue import study
from agentqdc.studies.virtual_distillation import measured, perfect
from support import SHARED, needs_shared, reference

GATE_NOISE_ONLY = {"qpu.t2": None, "qpu.error_measure": 0, "qpu.error_reset": 0}
VALUES = reference("virtual-distillation")["values"] if SHARED.is_dir() else {}
NOISE = {"p2_doubled": {"scale": 1, "gate_scale": 2}, "p_bell_doubled": {"scale": 1, "pair_scale": 2}}


def expected(key):
    return pytest.approx(VALUES[key]["value"], abs=VALUES[key]["tolerance"])


def cases(pattern, quick):
    keys = [key for key in VALUES if re.fullmatch(pattern, key)]
    return [pytest.param(key, marks=() if re.search(quick, key) else pytest.mark.slow) for key in keys]


def test_brickwork_with_five_copies():
    """The numbers are from the reference file, and are here for those who lack it."""
    result = mitigate(heisenberg_circuit(4), "IZII", copies=5, scheme="bw", overrides=GATE_NOISE_ONLY)
    found = (result.noiseless, result.unmitigated, result.dominant, result.ideal_vd, result.estimate)
    assert found == pytest.approx((0.9637288121, 0.4767193276, 0.9677635267, 0.9675719797, 0.9666833715), abs=1e-9)
    assert result.denominator == pytest.approx(0.007916716885, abs=1e-11)
    assert (result.stderr, result.engine, result.qubits, result.ebits) == (0, "density", 29, 17)


@needs_shared
@pytest.mark.parametrize("key", cases(r"G\.N4\.[IXYZ]+\.(CR|QECR|BW)\..*", r"IIZI.CR.n2|XYII.QECR.n3|BW.seven_rzz.n4"))
def test_gate_noise(key):
    _, _, sites, scheme, *seven, copies = key.split(".")
    options = {"copies": int(copies[1:]), "scheme": scheme, "fixed_angle": bool(seven), "overrides": GATE_NOISE_ONLY}
    result = mitigate(heisenberg_circuit(4), sites[::-1], **options)  # the reference lists site 1 first
    assert result.estimate == expected(key)
    assert result.ideal_vd == expected(f"G.N4.{sites}.ideal_vd.{copies}")
    assert result.noiseless == expected(f"G.N4.{sites}.noiseless")
    assert result.dominant == expected(f"G.N4.{sites}.dominant_eigenvector")
    # The reference reads one copy in a perfect basis. Ours turns each X and Y into Z with a noisy gate.
    assert result.unmitigated / (1 - 4e-4 / 3) ** len(sites.strip("IZ")) == expected(f"G.N4.{sites}.single_copy")
    if not seven:
        assert result.denominator == expected(f"G.N4.denominator.{scheme}.{copies}")


@needs_shared
@pytest.mark.parametrize("qubits", [5, 6])
def test_larger_rings(qubits):
    sites = VALUES[f"param.N{qubits}.observable"]["value"]
    rows = perfect(qubits, scale=1, idling=False)
    assert rows[0]["estimate"] == expected(f"G.N{qubits}.{sites}.single_copy")
    assert rows[0]["dominant"] == expected(f"G.N{qubits}.{sites}.dominant_eigenvector")
    for copies in range(2, 6):
        assert rows[copies - 1]["estimate"] == expected(f"G.N{qubits}.{sites}.ideal_vd.n{copies}")


def noise_named(name):
    return NOISE.get(name) or {"scale": float(name[1:])}


@functools.cache
def dominant(name):
    return perfect(4, **noise_named(name))[0]["dominant"]


@needs_shared
@pytest.mark.parametrize("key", cases(r"T\.N4\..*\.abs_error\..*", r"c1\.abs_error\.(single|QECR.n4|BW.n5)"))
def test_timed_noise(key):
    name, scheme, copies = re.fullmatch(r"T\.N4\.IIZI\.(.*)\.abs_error\.(?:single_copy|(\w+)\.n(\d))", key).groups()
    assert dominant(name) == expected(f"T.N4.IIZI.{name}.dominant_eigenvector")
    estimate = measured(4, int(copies or 1), scheme or "cr", **noise_named(name))["estimate"]
    assert abs(estimate - dominant(name)) == expected(key)


@pytest.mark.parametrize("qubits", [3, 4, 5])
def test_the_circuit_follows_the_hamiltonian(qubits):
    fields = [0.9, -0.5, 0.3, -0.8, 0.1][:qubits]
    terms = [(pauli * 2, [k, (k + 1) % qubits], 0.7) for pauli in "XYZ" for k in range(qubits)]
    terms += [("Z", [k], field) for k, field in enumerate(fields)]
    hamiltonian = SparsePauliOp.from_sparse_list(terms, qubits).to_matrix()
    exact = scipy.linalg.expm(-0.4j * hamiltonian)[:, 0b100]
    circuit = heisenberg_circuit(qubits, fields=fields, coupling=0.7, steps=100, dt=0.004)
    assert abs(Statevector(circuit).inner(exact)) ** 2 == pytest.approx(1, abs=2e-4)
    assert set(circuit.count_ops()) == {"rx", "ry", "rz", "rzz"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"qubits": 2}, "too small"),
        ({"qubits": 7}, "Give `fields`"),
        ({"fields": [1, 2]}, "needs 4 fields"),
        ({"fields": 1}, "needs 4 fields"),
        ({"dt": float("nan")}, "finite real"),
        ({"steps": 0}, "steps"),
        ({"steps": 10**9}, "limit"),
    ],
)
def test_a_wrong_ring_is_refused(options, message):
    with pytest.raises((InputError, LimitError), match=message):
        heisenberg_circuit(**options)


def test_the_quick_study(tmp_path):
    found = study("virtual-distillation", out=tmp_path, quick=True, workers=0)
    assert list(found.comparison.agrees) == [True] * 3
    errors = found.tables["errors"].query("gate_scale == 1 and pair_scale == 1").groupby("copies").error.max()
    assert list(errors) == pytest.approx([0.492, 0.106, 0.0155], rel=0.02)
    assert list(found.tables["resources"].ebits) == [4, 8] * 3
    assert set(found.figures) == {"error-against-copies", "sensitivity", "ideal-distillation"}
