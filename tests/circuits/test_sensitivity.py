"""Sensitivities, uncertainties and gate fidelities of whole circuits, against closed forms and plain QuTiP."""

import json
import math

import networkx as nx
import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit

import agentqdc
from agentqdc import InputError, LimitError, Network, RunResult

INSTANT = {"qpu.time_1q": 0, "qpu.time_2q": 0, "qpu.time_measure": 0, "link.length": 0}


def circuit(qubits, *steps):
    made = QuantumCircuit(qubits)
    for name, *arguments in steps:
        getattr(made, name)(*arguments)
    return made


BELL = circuit(2, ("h", 0), ("cx", 0, 1))
WAITING = circuit(3, ("h", 0), ("cx", 1, 2))
"""Qubit 0 dephases while the others, which stay in |0>, wait for their pair."""


def run(source=BELL, overrides=None, **options):
    return agentqdc.run(source, **{"hardware": "ideal", "overrides": overrides, "seed": 1, **options})


def rows(result):
    return {row["setting"]: row for row in result.sensitivity}


def test_slopes_and_gains_of_depolarizing_gates():
    p, q = 0.01, 0.1
    result = run(overrides={"qpu.error_1q": p, "qpu.error_2q": q}, qpus=1, sensitivity=True)
    assert result.fidelity == pytest.approx((1 - q) * (1 - p / 2) + q / 4)
    table = result.sensitivity_table()
    assert list(table.index[:2]) == ["qpu.error_2q", "qpu.error_1q"]
    assert list(table.slope[:2]) == pytest.approx([-0.75 + p / 2, -(1 - q) / 2], rel=1e-9)
    assert list(table.gain[:2]) == pytest.approx([q / 2 * (0.75 - p / 2), p / 4 * (1 - q)], rel=1e-9)
    assert not table.slope_stderr.any()
    assert RunResult(**json.loads(json.dumps(result.to_dict(), allow_nan=False))).sensitivity == result.sensitivity
    assert "No effect: qpu.time_1q" in repr(result)
    assert "qpu.error_2q" in result._repr_html_()


@pytest.mark.parametrize("fidelity", [0.0, 0.9, 1 - 1e-13, 1.0])
def test_edges_of_a_range(fidelity):
    # A Werner pair puts X on the target, Z on the control, or both, and each spoils a Bell state.
    (row,) = run(overrides={"link.fidelity": fidelity}, sensitivity="link.fidelity").sensitivity
    assert (row["slope"], row["gain"]) == pytest.approx((1, (1 - fidelity) / 2), abs=1e-6)


def test_lifetimes_and_rates():
    rate, t2 = 10.0, 0.5
    settings = INSTANT | {"link.rate": rate, "qpu.t2": t2, "qpu.comm_t2": "inf"}
    found = rows(run(WAITING, settings, sensitivity=["qpu.t2", "link.rate"]))
    kept = math.exp(-1 / rate / t2)
    assert found["qpu.t2"]["slope"] == pytest.approx(kept / (2 * rate * t2**2), rel=1e-5)
    assert found["link.rate"]["slope"] == pytest.approx(kept / (2 * rate**2 * t2), rel=1e-5)
    assert found["link.rate"]["gain"] == pytest.approx((math.sqrt(kept) - kept) / 2)


def test_t2_stops_at_twice_t1():
    plus = circuit(1, ("h", 0), ("delay", 100, 0, "ms"))
    (row,) = run(plus, INSTANT | {"qpu.t1": 0.25, "qpu.t2": 0.5}, sensitivity="qpu.t2").sensitivity
    assert (row["improved"], row["gain"]) == (0.5, 0)
    assert row["slope"] == pytest.approx(math.exp(-0.2) * 0.1 / (2 * 0.25), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("efficiency", [0.3, 1.0])
def test_random_heralding(efficiency):
    settings = INSTANT | {"link.efficiency": efficiency, "link.rate": 100, "qpu.t2": 0.5, "qpu.comm_t2": "inf"}
    found = rows(run(WAITING, settings, repeats=100, sensitivity=["link.efficiency", "qpu.t2"]))

    def fidelity(efficiency, t2):
        chance, kept = efficiency**2, math.exp(-0.01 / t2)
        return (1 + chance * kept / (1 - (1 - chance) * kept)) / 2

    for key, (de, dt) in {"link.efficiency": (1e-6, 0), "qpu.t2": (0, 1e-6)}.items():
        slope = (fidelity(efficiency + de, 0.5 + dt) - fidelity(efficiency - de, 0.5 - dt)) / 2e-6
        assert found[key]["slope"] == pytest.approx(slope, abs=4 * found[key]["slope_stderr"] + 1e-7)
        assert found[key]["slope_stderr"] < slope / (4 if efficiency < 1 else 1)


@pytest.mark.parametrize("engine", ["stabilizer", pytest.param("trajectory", marks=pytest.mark.slow)])
def test_sampling_engines(engine):
    options = {"qpus": 1, "engine": engine, "samples": 20_000, "sensitivity": "qpu.error_2q", "uncertainty": True}
    result = run(overrides={"qpu.error_2q": "0.20(1)"}, **options)
    (row,) = result.sensitivity
    assert row["slope"] == pytest.approx(-0.75, abs=4 * row["slope_stderr"])
    assert 0 < row["slope_stderr"] < 0.03
    assert result.uncertainty["fidelity"] == pytest.approx(0.0075, rel=0.15)


@pytest.mark.slow
def test_the_step_shrinks_for_a_long_circuit():
    long = circuit(1, *[("x", 0)] * 1000)
    (row,) = run(long, engine="stabilizer", samples=100_000, sensitivity="qpu.error_1q").sensitivity
    assert row["slope"] == pytest.approx(-500, abs=4 * row["slope_stderr"])
    assert row["slope_stderr"] < 25


def test_each_qpu_has_its_own_row_and_error_bar():
    graph = nx.path_graph(["a", "b"])
    nx.set_node_attributes(graph, {"a": {"qpu.error_1q": "0.10(1)"}, "b": {"qpu.error_1q": "0.20(3)"}}, "overrides")
    both, network = circuit(2, ("x", 0), ("x", 1)), Network.from_graph(graph, "ideal")
    result = agentqdc.run(both, network=network, sensitivity="qpu.error_1q", uncertainty=True)
    slopes = {key: row["slope"] for key, row in rows(result).items()}
    assert slopes == pytest.approx({"qpu.error_1q at a": -0.9 / 2, "qpu.error_1q at b": -0.95 / 2})
    assert result.uncertainty["fidelity"] == pytest.approx(math.hypot(0.45 * 0.01, 0.475 * 0.03))
    assert result.fidelity_stderr == 0


def test_a_calibration_is_scaled_by_kind():
    qubit = [{"name": "T1", "unit": "s", "value": 1e9}, {"name": "T2", "unit": "s", "value": 1e9}]
    figures = [{"name": "gate_error", "unit": "", "value": 0.01}, {"name": "gate_length", "unit": "ns", "value": 30}]
    gates = [{"gate": name, "qubits": [0], "parameters": figures} for name in ("x", "sx", "rz")]
    hardware = agentqdc.load_hardware({"backend_name": "one", "qubits": [qubit], "gates": gates})
    result = run(
        circuit(1, ("x", 0)), {"qpu.comm_qubits": 0, "qpu.readout_noise": False}, hardware=hardware, sensitivity=True
    )
    best = result.sensitivity[0]
    assert best["setting"] == "qpu.calibration[error_1q]"
    assert (best["slope"], best["gain"]) == pytest.approx((-0.01, 0.005))


def test_a_switched_centre():
    settings = {"link.fidelity": "0.90(2)", "switch.reconfiguration": "1.0(1) ms"}
    result = run(overrides=settings, topology="switch", uncertainty=True)
    assert result.uncertainty == pytest.approx({"fidelity": 0.02, "duration": 1e-4, "success_probability": 0})


def test_uncertainty_at_a_best_value_comes_from_the_bend():
    settings = {"link.kind": "two-photon", "link.phase_offset": "0.00(5)"}
    result = run(overrides=settings, uncertainty=True, repeats=2)
    assert result.uncertainty["fidelity"] == pytest.approx(0.05**2 / 4 * math.sqrt(2), rel=1e-3)


def test_without_the_flag_the_value_is_used():
    result = run(overrides={"link.fidelity": "0.97(1)"})
    assert (result.fidelity, result.settings["link.fidelity"]) == (pytest.approx(0.97), 0.97)
    assert not {"uncertainty", "sensitivity", "process_fidelity"} & result.to_dict().keys()
    assert "No setting in use has an error bar" in run(uncertainty=True).notes[0]


@pytest.mark.parametrize("options", [{}, {"scheme": "1tp"}, {"scheme": "tp-safe"}, {"optimize": True}])
def test_gate_fidelity_of_a_remote_gate(options):
    cnot, pairs = circuit(2, ("cx", 0, 1)), 2 if options.get("scheme") == "tp-safe" else 1
    result = run(cnot, {"link.fidelity": "0.90(1)"}, gate_fidelity=True, uncertainty=True, **options)
    # The errors of two teleportations cancel only if both are Z, the one that the gate leaves on its control.
    process = 0.9 if pairs == 1 else 0.81 + (0.1 / 3) ** 2
    assert (result.process_fidelity, result.process_fidelity_stderr) == (pytest.approx(process), 0)
    assert result.average_gate_fidelity == pytest.approx((4 * process + 1) / 5)
    assert result.uncertainty["average_gate_fidelity"] == pytest.approx(0.8 * result.uncertainty["process_fidelity"])


def test_gate_fidelity_against_qutip():
    steps = circuit(3, ("ry", 0.7, 0), ("cx", 0, 2), ("t", 2), ("cx", 2, 1), ("delay", 100, 1, "ms"))
    settings = INSTANT | {"link.fidelity": 0.9, "link.rate": "inf", "qpu.t1": 0.4}
    result = run(steps, settings, qpus=3, gate_fidelity=True)

    def on(operator, *qubits):
        return qutip.expand_operator(operator, [2] * 3, qubits)

    def remote(control, target):
        z, x = on(qutip.sigmaz(), control), on(qutip.sigmax(), target)
        noise = 0.9 * qutip.to_super(z * z) + 0.1 / 3 * sum(map(qutip.to_super, (z, x, z * x)))
        return noise * qutip.to_super(on(qutip.gates.cnot(), control, target))

    ry, t = on(qutip.gates.ry(0.7), 0), on(qutip.gates.t_gate(), 2)
    decay = (0.1 * qutip.liouvillian(None, [on(qutip.destroy(2), k) / np.sqrt(0.4) for k in range(3)])).expm()
    actual = decay * remote(2, 1) * qutip.to_super(t) * remote(0, 2) * qutip.to_super(ry)
    ideal = on(qutip.gates.cnot(), 2, 1) * t * on(qutip.gates.cnot(), 0, 2) * ry
    assert result.process_fidelity == pytest.approx(qutip.process_fidelity(actual, ideal), abs=1e-9)
    assert result.average_gate_fidelity == pytest.approx(qutip.average_gate_fidelity(actual, ideal), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"optimize": True},
        {"processes": True},
        {"protect": "bbpssw"},
        {"protect": "4qed", "scheme": "tp-safe"},
        {"topology": "line", "qpus": 3},
        {"hardware": "nv", "repeats": 2},
        {"hardware": "ion-trap-native"},
        {"hardware": "melbourne"},
    ],
)
def test_a_noiseless_circuit_is_a_perfect_gate(options):
    steps = circuit(3, ("cz", 0, 2), ("swap", 0, 1), ("t", 1), ("ccx", 0, 1, 2), ("measure_all",))
    quiet = {f"qpu.{kind}_noise": False for kind in ("gate", "readout", "idle")} | {"link.state": [1, 0, 0, 0]}
    assert run(steps, quiet, gate_fidelity=True, **options).process_fidelity == pytest.approx(1)


def test_swaps_that_optimising_renames_keep_their_references():
    steps = circuit(3, ("t", 0), ("swap", 0, 1), ("h", 0), ("swap", 1, 2), ("cx", 0, 2))
    assert run(steps, optimize=True, gate_fidelity=True).process_fidelity == pytest.approx(1)


def test_the_same_seeds_cancel_chance():
    settings = INSTANT | {"link.efficiency": 0.3, "link.rate": 100, "qpu.t2": 0.5, "qpu.comm_t2": "inf"}
    (row,) = run(WAITING, settings, repeats=4, sensitivity="qpu.t2").sensitivity
    above, below = (run(WAITING, settings | {"qpu.t2": t2}, repeats=4).fidelity for t2 in (0.50001, 0.49999))
    assert row["slope"] == pytest.approx((above - below) / 2e-5, rel=1e-4)
    assert 0 < row["slope_stderr"] < row["slope"]


def test_a_figure_in_other_terms_has_one_row():
    found = rows(run(overrides={"qpu.infidelity_2q": 0.02}, qpus=1, sensitivity=True))
    assert found["qpu.infidelity_2q"]["slope"] == pytest.approx(-1)
    assert "qpu.error_2q" not in found


def test_refusals():
    with pytest.raises(InputError, match=r"unitary circuit.*resets"):
        run(circuit(2, ("h", 0), ("reset", 0)), gate_fidelity=True)
    with pytest.raises(LimitError, match="limited to 10 qubits"):
        run(circuit(11, ("h", 0)), gate_fidelity=True)
    with pytest.raises(InputError, match="holds no state"):
        run(gate_fidelity=True, engine="timing")
    with pytest.raises(InputError, match=r"no sensitivity to qpu\.t1"):
        run(sensitivity=["qpu.t1"])
    with pytest.raises(InputError, match=r"link\.fidelity"):
        run(sensitivity="link.fidelty")
    with pytest.raises(InputError, match="sensitivity=True"):
        run().sensitivity_table()


def test_the_figure_has_a_bar_for_each_gain():
    result = run(overrides={"link.fidelity": 0.9}, gate_fidelity=True, sensitivity=["link.fidelity", "link.rate"])
    (axes,) = result.plot_sensitivity().axes
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([0.8 * 0.05])
    assert "average gate fidelity" in axes.get_xlabel()


@pytest.mark.slow
def test_in_a_sweep(tmp_path):
    fixed = {"circuit": BELL, "hardware": "ideal", "uncertainty": True, "sensitivity": True, "gate_fidelity": True}
    table = agentqdc.sweep(**fixed, vary={"link.fidelity": ["0.90(1)", "0.95(2)"]}, out=tmp_path, workers=0)
    assert list(table["link.fidelity"]) == [0.9, 0.95]
    assert list(table.fidelity_uncertainty) == pytest.approx([0.01, 0.02])
    assert list(table["gain_link.fidelity"]) == pytest.approx([0.04, 0.02])


def test_settings_are_shown_with_their_units():
    overrides = {"qpu.memory_rate": 1, "qpu.gate_times": {"cx": "2 ms"}, "link.fidelity": 0.9}
    keys = ["qpu.time_measure", "link.rate", "link.length", *overrides]
    text = " ".join(repr(run(overrides=overrides, sensitivity=keys)).split())
    for row in (
        "measure 0.006 s 0.003 s",
        "[cx] 0.002 s 0.001 s",
        "rate 182 Hz 364 Hz",
        "length 2 m 1 m",
        "y 0.9 0.95 +",
    ):
        assert row in text
