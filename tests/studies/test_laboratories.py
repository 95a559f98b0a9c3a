"""The four experiments, against an independent calculation from the same inputs and against the measurements."""

import math

import pytest

from agentqdc.studies import laboratories
from agentqdc.studies.catalogue import study

CALCULATED = {
    ("Nadlinger 2022", "S"): 2.685,
    ("Nadlinger 2022", "Q"): 0.0171,
    ("Stephenson 2020", "Fidelity without dark counts"): 0.957,
    ("Main 2025", "CZ"): 0.882,
    ("Humphreys 2018", "Fidelity, bright 0.05"): 0.870,
    ("Humphreys 2018", "Fidelity, bright 0.3"): 0.656,
    ("Humphreys 2018", "Fidelity, bright 0.05, unequal arms"): 0.861,
    ("Humphreys 2018", "Fidelity, bright 0.3, unequal arms"): 0.650,
    ("Humphreys 2018", "Coherence time of a pair (s)"): 0.203,
}


@pytest.mark.slow
def test_the_study(tmp_path):
    found = study("laboratories", out=tmp_path, quick=True, workers=0)
    table = found.tables["predictions"].set_index(["experiment", "quantity"])
    predicted, error = table.predicted, table.predicted_stderr
    assert {key: predicted[key] for key in CALCULATED} == pytest.approx(CALCULATED, abs=5e-4)
    dark = predicted["Stephenson 2020", "Fidelity without dark counts"] - predicted["Stephenson 2020", "Fidelity"]
    assert dark == pytest.approx(0.0005, abs=2e-5)
    assert abs(predicted["Nadlinger 2022", "S"] - 2.677) < 0.012 and abs(predicted["Main 2025", "CZ"] - 0.862) < 0.023
    for key, calculated, measured, share in (
        (("Stephenson 2020", "Rate (Hz)"), 175, 182, 0.1),
        (("Humphreys 2018", "Rate (Hz), bright 0.05"), 6.5, 6, 0.15),
        (("Humphreys 2018", "Rate (Hz), bright 0.3"), 38.4, 39, 0.15),
    ):
        assert abs(predicted[key] - calculated) < 4 * error[key] < 0.1 * calculated
        assert predicted[key] == pytest.approx(measured, rel=share)
    assert (found.comparison.agrees == (found.comparison.why == "")).all() and not found.comparison.agrees.all()
    assert "second-hand" in found.report.read_text() and found.figures


def test_longer_circuits_of_teleported_gates(monkeypatch):
    """The independent calculation has no error for the rotations between the teleported gates."""
    main = laboratories.APPARATUS["main"]
    alice, bob = ({**own, "qpu.gate_errors": "h=0,s=0,x=0"} for own in (main.alice, main.bob))
    monkeypatch.setitem(laboratories.APPARATUS, "main", main._replace(alice=alice, bob=bob))
    found = [laboratories.teleported_gate(gate, 1)["fidelity"] for gate in ("iswap", "swap")]
    found += [sum(laboratories.grover(marked, 1)["fidelity"] for marked in ("00", "01", "10", "11")) / 4]
    assert found == pytest.approx([0.782, 0.698, 0.751], abs=5e-4)


def test_the_predictions_that_must_agree():
    assert laboratories.bell_test(1)["s"] == pytest.approx(2.677, abs=0.012)
    assert laboratories.teleported_gate("cz", 1)["fidelity"] == pytest.approx(0.862, abs=0.023)
    for experiment, settings, measured, share in (
        ("stephenson", {}, 182, 0.1),
        ("humphreys", {}, 6, 0.15),
        ("humphreys", {"link.theta": math.asin(math.sqrt(0.3))}, 39, 0.15),
    ):
        rate = laboratories.APPARATUS[experiment].network(settings).links[0].spec.pair_rate
        assert rate == pytest.approx(measured, rel=share)
