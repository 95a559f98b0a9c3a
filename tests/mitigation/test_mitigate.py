"""mitigate() and its command: exact values against Aer, error bars against their spread, and bad input."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp, Statevector
from qiskit_aer.noise import depolarizing_error

import agentqdc
from agentqdc import AgentQDCError, InputError, LimitError, Simulation
from agentqdc.compiler.heisenberg import heisenberg_circuit
from agentqdc.compiler.observable import format_observable, read_observable
from agentqdc.mitigation.mitigate import mitigate
from agentqdc.mitigation.ratio import ShotMean, ratio, shots_for
from agentqdc.mitigation.result import MitigationResult
from agentqdc.simulation.protocol_file import load_script
from support import ROOT, command

NOISY = {"qpu.error_1q": 0.02, "qpu.error_2q": 0.01}
SUM = "0.5*ZZ + IX - 2*YI + 0.25*II"
OPERATOR = SparsePauliOp(["ZZ", "IX", "YI", "II"], [0.5, 1, -2, 0.25])


def pair():
    circuit = QuantumCircuit(2)
    circuit.ry(0.9, 0)
    circuit.rx(-1.2, 1)
    circuit.rzz(0.5, 0, 1)
    return circuit


def tilted():
    circuit = QuantumCircuit(1)
    circuit.ry(0.8, 0)
    return circuit


def test_reference_figures_follow_qiskit():
    result = mitigate(pair(), SUM, copies=3, scheme="bw", overrides=NOISY)
    rho = DensityMatrix.from_label("00")
    for step in pair().data:
        on = [pair().find_bit(qubit).index for qubit in step.qubits]
        error = depolarizing_error((0.02, 0.01)[len(on) - 1], len(on)).to_quantumchannel()
        rho = rho.evolve(step.operation, on).evolve(error, on)
    cubed, top = np.linalg.matrix_power(rho.data, 3), np.linalg.eigh(rho.data)[1][:, -1]
    assert result.noiseless == pytest.approx(Statevector(pair()).expectation_value(OPERATOR).real, abs=1e-12)
    assert result.ideal_vd == pytest.approx(np.trace(OPERATOR.to_matrix() @ cubed).real / np.trace(cubed).real)
    assert result.dominant == pytest.approx(Statevector(top.copy()).expectation_value(OPERATOR).real, abs=1e-12)
    shrunk = {"ZZ": 0.998**2, "IX": 0.998 * 0.98, "YI": 0.998 * 0.98, "II": 1}  # readout, and the change of basis
    direct = sum(w * shrunk[p] * rho.expectation_value(Pauli(p)) for p, w in OPERATOR.to_list()).real
    assert result.unmitigated == pytest.approx(direct, abs=1e-12)
    weighted = sum(weight.real * result.numerators.get(p, result.denominator) for p, weight in OPERATOR.to_list())
    assert result.estimate == pytest.approx(weighted / result.denominator)
    assert (result.circuits, result.stderr, result.samples, result.notes) == (4, 0, None, [])


@pytest.mark.parametrize("scheme", ["cr", "qecr", "bw"])
def test_without_noise_every_figure_is_the_same(scheme):
    circuit = pair()
    circuit.reset(1)
    circuit.delay(5, 0, "us")
    circuit.h(1)
    circuit.measure_all()
    result = mitigate(circuit, "XI", copies=5, scheme=scheme, hardware="ideal")
    assert [result.estimate, result.unmitigated, result.ideal_vd, result.noiseless] == pytest.approx([1] * 4)


def test_one_copy_is_the_unmitigated_value():
    result = mitigate(pair(), SUM, copies=1, overrides=NOISY)
    assert (result.estimate, result.denominator, result.ebits, result.qubits) == (result.unmitigated, 1, 0, 2)


def test_the_identity_needs_no_numerator():
    result = mitigate(pair(), "3*II", shots=1000, seed=1)
    assert (result.estimate, result.stderr, result.unmitigated, result.numerators) == (3, 0, 3, {})


def test_the_shots_needed_reach_the_precision():
    options = {"observable": "Z - 0.5*X", "overrides": {"qpu.error_1q": 0.2}, "precision": 0.02}
    exact = mitigate(tilted(), **options)
    runs = [mitigate(tilted(), shots=exact.shots_needed, seed=seed, **options) for seed in range(40)]
    assert np.mean([run.stderr for run in runs]) == pytest.approx(0.02, rel=0.03)
    assert np.std([run.estimate for run in runs]) == pytest.approx(0.02, rel=0.35)
    assert np.mean([run.estimate for run in runs]) == pytest.approx(exact.estimate, abs=4 * 0.02 / np.sqrt(40))
    assert runs[0] == mitigate(tilted(), shots=exact.shots_needed, seed=0, **options)


@pytest.mark.parametrize("shots", [10_000, 10_001, 4_000_000])
def test_standard_errors_match_the_spread(shots):
    """The first two use the formula, as a batch's denominator could vanish; the last uses 100 batches."""
    rng = np.random.default_rng(1)
    a, b, d = ([ShotMean.of_shots(np.array([value]), shots, rng) for _ in range(1500)] for value in (0.15, -0.1, 0.2))
    values, errors = np.transpose([ratio([(1, one), (2, two)], under) for one, two, under in zip(a, b, d, strict=True)])
    assert np.mean(errors) == pytest.approx(np.std(values), rel=0.07)
    assert shots_for(np.mean(errors), [(1, ShotMean(0.15)), (2, ShotMean(-0.1))], ShotMean(0.2)) == pytest.approx(
        shots, rel=0.03
    )


def test_the_batch_error_is_a_tenth_of_the_spread_of_batch_ratios():
    rng = np.random.default_rng(2)
    above, below = rng.normal(0.3, 0.05, (2, 1000)) + np.array([[0], [0.2]])
    ratios = above.reshape(100, 10).mean(1) / below.reshape(100, 10).mean(1)
    found = ratio([(1, ShotMean.of_samples(above))], ShotMean.of_samples(below))
    value = above.mean() / below.mean()
    unseen = 1.5 / 1000 * np.hypot(1 + above.mean(), value * (1 + below.mean())) / below.mean()
    assert found == pytest.approx((value, np.hypot(ratios.std(ddof=1) / 10, unseen)))


def check_trajectories(circuit, observable, options, **settings):
    exact = mitigate(circuit, observable, **settings)
    sampled = mitigate(circuit, observable, engine="trajectory", seed=1, **options, **settings)
    assert 1e-6 < abs(sampled.estimate - exact.estimate) < 4 * sampled.stderr < 0.3
    assert sampled.denominator == pytest.approx(exact.denominator, abs=4 * sampled.denominator_stderr)
    assert sampled.unmitigated == pytest.approx(exact.unmitigated, abs=4 * sampled.unmitigated_stderr)
    assert (sampled.engine, sampled.samples) == ("trajectory", *options.values())


@pytest.mark.parametrize(("scheme", "options"), [("bw", {"samples": 1000}), ("qecr", {"shots": 1000})])
def test_trajectories_agree_with_the_exact_value(scheme, options):
    check_trajectories(heisenberg_circuit(3, fields=[1, 0, 2], steps=5), "ZIZ", options, copies=3, scheme=scheme)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "copies"), [("cr", 2), ("qecr", 3), ("bw", 3)])
def test_trajectories_of_the_benchmark(scheme, copies):
    check_trajectories(heisenberg_circuit(4), "IZII", {"samples": 10_000}, copies=copies, scheme=scheme)


def entangled(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.reset(range(qubits))
    for layer in range(qubits):
        circuit.ry(0.1 + layer, range(qubits))
        for k in range(qubits):
            circuit.rzz(0.3, k, (k + 1 + layer % (qubits - 1)) % qubits)
    return circuit


def test_what_does_not_fit_falls_back_to_trajectories(monkeypatch):
    exact = mitigate(entangled(3), "XXZ")

    def refuse(*arguments, **options):
        raise LimitError("No room.")

    original = agentqdc.Result.estimate_probability
    monkeypatch.setattr(
        agentqdc.Result,
        "estimate_probability",
        lambda *arguments, **options: (refuse if options["engine"] == "density" else original)(*arguments, **options),
    )
    result = mitigate(entangled(3), "XXZ", samples=400, seed=1)
    assert result.estimate == pytest.approx(exact.estimate, abs=4 * result.stderr)
    assert "would not fit" in str(result)
    with pytest.raises(LimitError, match="trajectory fits"):
        mitigate(entangled(3), "XXZ", engine="density")


def test_a_wide_but_shallow_circuit_is_exact():
    ghz = QuantumCircuit(14)
    ghz.h(0)
    ghz.cx(range(13), range(1, 14))
    result = mitigate(ghz, "X" * 14, copies=3, hardware="ideal")
    assert (result.estimate, result.noiseless) == pytest.approx((1, 1))
    assert (result.engine, result.qubits, result.ideal_vd) == ("density", 46, None)


def test_what_fits_no_engine_is_refused():
    with pytest.raises(LimitError, match="even as trajectories"):
        mitigate(entangled(19), "Z" * 19)


def test_random_waits_are_averaged_over_runs():
    lossy = {"link.message_loss": 0.3, "link.timeout": "20 ms"}
    result = mitigate(tilted(), "X", overrides=lossy, repeats=12, seed=1)
    assert (result.samples, result.engine) == (12, "density")
    assert 0 < result.denominator_stderr < 0.02
    assert result.denominator < mitigate(tilted(), "X").denominator


@pytest.mark.parametrize(
    "options", [{"overrides": {"qpu.error_measure": 0.5}}, {"overrides": {"qpu.error_1q": 0.5}, "shots": 100}]
)
def test_a_vanishing_denominator_gives_no_estimate(options):
    result = mitigate(tilted(), "Z", copies=4, seed=1, **options)
    assert (result.estimate, result.stderr, result.shots_needed) == (None, None, None)
    assert "cannot be told from zero" in result.notes[0]
    assert "cannot be told from zero" in str(result)
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_few_runs_on_a_heralded_link_give_an_estimate():
    heralded = {"link.kind": "barrett-kok", "link.efficiency": 0.5}
    result = mitigate(tilted(), "X", copies=3, overrides=heralded, repeats=3, shots=10**6, seed=1)
    assert result.estimate == pytest.approx(result.noiseless, abs=0.03)


def test_a_fully_mixed_state_has_no_dominant_eigenvector():
    assert mitigate(tilted(), "Z", overrides={"qpu.error_1q": 1}).dominant is None


@pytest.mark.parametrize("scheme", ["qecr", "bw"])
def test_processes_change_nothing(scheme):
    options = {"copies": 7, "scheme": scheme, "shots": 1000, "seed": 5}
    assert mitigate(tilted(), "X", **options) == mitigate(tilted(), "X", processes=3, **options)


def test_the_demo_distils():
    script = load_script("virtual-distillation")
    result = Simulation(script.network, script.protocols).run()
    single, numerator, denominator = (1 - 2 * result.probability(bit) for bit in result.returns["controller"])
    assert (single, numerator / denominator) == pytest.approx((0.6, (0.8**3 - 0.2**3) / (0.8**3 + 0.2**3)), abs=0.01)
    assert f"{numerator / denominator:.6f}" in script.summarize(result)


@pytest.mark.parametrize(
    "written",
    [
        SUM,
        " +.5 zz+1ix \N{MINUS SIGN} 2e0 * yi\n+ 2.5E-1II",
        "ZZ + -0.5*ZZ + IX - 2.*YI + 0.25*II + 0*XX",
        {"zz": 0.5, "IX": 1, "YI": np.float32(-2), "II": 0.25 + 0j},
        OPERATOR,
    ],
)
def test_ways_to_write_an_observable(written):
    assert read_observable(written, 2) == {"ZZ": 0.5, "IX": 1, "YI": -2, "II": 0.25}


@given(st.text("IXYZxe0159.*+-, j(", max_size=14) | st.text(max_size=8))
def test_any_text_is_read_or_refused(text):
    try:
        weights = read_observable(text, 1)
    except AgentQDCError:
        return
    assert read_observable(format_observable(weights), 1) == weights


@given(st.dictionaries(st.text("IXYZ", min_size=3, max_size=3), st.floats(-1e99, 1e99).filter(bool), min_size=1))
def test_an_observable_survives_printing(weights):
    assert read_observable(format_observable(weights), 3) == weights


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observable": "ZZ + XIZ"}, "term XIZ has length 3, but the circuit has 2"),
        ({"observable": "Z"}, "term Z has length 1"),
        ({"observable": "ZZ XX"}, "cannot be read from 'XX'"),
        ({"observable": "0,5*ZZ"}, "cannot be read"),
        ({"observable": "ZZ +"}, "cannot be read"),
        ({"observable": "Z0 Z2"}, "qubit 2"),
        ({"observable": ""}, "empty"),
        ({"observable": "ZZ - ZZ"}, "cancel"),
        ({"observable": "1e999*ZZ"}, "weight of ZZ"),
        ({"observable": {"ZZ": float("nan")}}, "weight of ZZ"),
        ({"observable": Pauli("iZZ")}, "not Hermitian"),
        ({"observable": ["ZZ"]}, "not list"),
        ({"observable": "+ZZ" * 10_001}, "limit"),
        ({"copies": 0}, "copies"),
        ({"copies": 101}, "copies"),
        ({"scheme": "qcr"}, "Did you mean"),
        ({"engine": "stabiliser"}, "Unknown engine"),
        ({"precision": 0}, "precision"),
        ({"precision": "fine"}, "precision"),
        ({"shots": 1}, "shots"),
        ({"shots": 10, "samples": 10}, "not both"),
        ({"engine": "density", "samples": 10}, "takes no samples"),
        ({"copies": 5, "scheme": "bw", "overrides": {"qpu.comm_qubits": 2}}, "needs 3"),
        ({"circuit": QuantumCircuit(25), "observable": "Z" * 25}, "limit for one copy"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises((InputError, LimitError), match=message):
        mitigate(**{"circuit": pair(), "observable": "ZZ", **options})


@pytest.mark.parametrize("later", ["h q[1];", "if (c==1) x q[0];"])
def test_mid_circuit_measurement_is_refused(later):
    with pytest.raises(InputError, match="mid-circuit measurement of qubit 1"):
        mitigate(f"OPENQASM 2.0; qreg q[2]; creg c[1]; measure q[1] -> c[0]; {later}", "ZZ")


def test_the_command(tmp_path):
    (tmp_path / "pair.qasm").write_text(qasm2.dumps(pair()))
    words = ["mitigate", tmp_path / "pair.qasm", "--copies", 3, "--scheme", "BW", "--seed", 1, "--json"]
    done = command(*words, "--observable", "-" + SUM, "--set", "qpu.error_1q=2%")
    same = mitigate(pair(), "-" + SUM, copies=3, scheme="bw", seed=1, overrides={"qpu.error_1q": 0.02})
    assert json.loads(done.stdout) == same.to_dict()


@pytest.mark.slow
def test_the_command_refuses_in_one_line():
    refused = command("mitigate", "-", "--observable", "ZZZ", input=qasm2.dumps(pair()))
    assert (refused.returncode, refused.stdout, refused.stderr.count("\n")) == (2, "", 1)


def test_the_first_format_still_opens():
    stored = json.loads((ROOT / "tests" / "formats" / "mitigation-result-1.json").read_text())
    now = mitigate(pair(), stored["observable"], **{key: stored[key] for key in ("copies", "scheme", "seed")})
    assert stored.keys() <= now.to_dict().keys()
    assert MitigationResult(**stored).ideal_vd == pytest.approx(now.ideal_vd, abs=1e-12)


def test_runs_that_chance_left_alike_are_not_called_exact():
    result = mitigate(tilted(), "Z", overrides={"link.message_loss": 1e-9}, repeats=2, seed=1)
    assert result.stderr > 0 and "lost message" in result.notes[-1]
    assert [line.split()[0] for line in str(result).splitlines() if "(exact)" in line] == ["Unmitigated"]


def test_slips_in_the_call_are_refused():
    with pytest.raises(InputError, match="True or False"):
        mitigate(tilted(), "Z", fixed_angle="no")
    with pytest.raises(AgentQDCError, match="repeats"):
        mitigate(tilted(), "Z", repeats=10**12)
    for dt in (10**400, 1e308, float("nan")):
        with pytest.raises(InputError, match="finite real numbers"):
            heisenberg_circuit(4, dt=dt)


def test_a_circuit_on_nv_centres_is_routed():
    result = mitigate(tilted(), "Z", hardware="nv-improved", repeats=2, seed=1)
    assert result.settings["qpu.routing"] and result.estimate == pytest.approx(np.cos(0.8), abs=0.1)
