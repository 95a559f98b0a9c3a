"""Each study's quick run, against closed forms and values computed independently of the project."""

import dataclasses
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

from agentqdc import InputError, ProtocolError
from agentqdc.cli import app
from agentqdc.studies import circuits
from agentqdc.studies.catalogue import study
from agentqdc.studies.lab import Lab, StudyResult, grid
from agentqdc.sweeps.evaluation import Runner
from support import SHARED, needs_shared, reference


def quick(name, tmp_path, **options):
    found = study(name, out=tmp_path / "out", quick=True, workers=0, **options)
    page = found.report.read_text()
    assert page.count("<img") == len(found.figures) > 0
    assert len(pd.read_csv(tmp_path / "out" / "results.csv")) == len(found.results)
    assert (found.comparison.agrees == (found.comparison.why == "")).all(), "Every difference has its reason."
    return found


def verdicts(found, words):
    return list(found.comparison.agrees[found.comparison.claim.str.contains(words, regex=False)])


def one(table, column, **settings):
    (value,) = {round(value, 12) for value in table[(table[list(settings)] == pd.Series(settings)).all(axis=1)][column]}
    return value


def test_remote_gates(tmp_path):
    found = quick("remote-gates", tmp_path)
    assert verdicts(found, "Order of the schemes") == [True] * 4
    assert verdicts(found, "Order of the kinds of noise, ") == [True] * 2
    assert verdicts(found, "(eq. 4.") == [True] * 2
    schemes = found.results[found.results.stage == "schemes"]
    assert one(schemes, "output_error", scheme="local", noise="gates", level=10) == pytest.approx(0.75 * 0.01)
    assert one(found.tables["first-order"], "linear", scheme="1tp", noise="pairs", level=4) == pytest.approx(50)


def test_circuits(tmp_path):
    found = quick("circuits", tmp_path)
    assert "Qiskit&#x27;s library" in found.report.read_text()
    assert verdicts(found, "Order of the kinds of noise") == [True] * 4
    assert 10 <= one(found.tables["half-error"], "fitted", errors="today", scheme="cat") <= 20
    assert one(found.tables["errors"], "pairs", circuit="ghz", errors="today", scheme="cat") == pytest.approx(0.06)


def test_circuits_from_a_folder_follow_their_files(tmp_path):
    for gates in (1, 2):
        (tmp_path / "pair.qasm").write_text("qreg q[2]; h q[0];" + "cx q[0], q[1];" * gates)
        assert set(quick("circuits", tmp_path, circuits=tmp_path).results.remote_gates) == {gates}


def test_the_full_study_of_circuits_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mqt.bench", None)
    with pytest.raises(InputError, match="the extra 'mqt'"):
        study("circuits", out=tmp_path)


@needs_shared
@pytest.mark.slow
def test_the_thesis_own_circuits(tmp_path):
    found = quick("circuits", tmp_path, circuits=SHARED / "circuits" / "mqt5")
    errors = found.tables["errors"]
    expected = {name: values["cat"]["ebits"] for name, values in reference("remote-gates")["mqt5"].items()}
    assert dict(zip(errors.circuit, errors.remote_gates, strict=True)) == expected
    assert verdicts(found, "50% error. Cat, 6%") == [True]


def test_error_handling(tmp_path):
    found = quick("error-handling", tmp_path)
    methods = found.results[found.results.stage == "methods"]
    pair, other = 0.9, 0.1 / 3
    passes = (pair + other) ** 2 + 4 * other**2
    distilled = {"method": "bbpssw", "noise": "pairs", "pair_fidelity": pair}
    assert one(methods, "success_probability", **distilled) == pytest.approx(passes)
    assert one(methods, "fidelity", **distilled) == pytest.approx((1 + 2 * (pair**2 + other**2) / passes) / 3)
    assert one(methods, "fidelity", method="ss", noise="local", pair_fidelity=0.94) == pytest.approx(0.991248, abs=1e-6)
    assert verdicts(found, "Order of fidelities") + verdicts(found, "Pair fidelity at which") == [True] * 4
    assert verdicts(found, "Order of success") == [False]


def test_resource_states(tmp_path):
    found = quick("resource-states", tmp_path)
    assert verdicts(found, "Square cluster, 2 QPUs") == [True, True]
    assert verdicts(found, "GHZ, 2 QPUs") == [False, False]
    largest = found.tables["many-qpus"]
    # The 24 pairs alone: no bit flip, and an even number of phase flips. Local noise costs a little more.
    by_pairs = (0.96**24 + 0.92**24) / 2
    fidelity = one(largest, "fidelity", way="all links at once", state="ghz", pair_fidelity=0.94)
    assert 0.75 * by_pairs < fidelity < by_pairs
    assert one(largest, "ebits", way="gate by gate", state="square", pair_fidelity=0.94) == 40


def test_calibrated_devices(tmp_path):
    results = quick("calibrated-devices", tmp_path).results
    by_aer = results[(results.stage == "circuits") & (results.model == "aer")]
    assert list(by_aer.success) == pytest.approx([0.837243, 0.798351, 0.884561], abs=1e-6)
    # These values count only the relaxation of Bob's half while it waits, and here every idle qubit relaxes.
    assert list(results[results.stage == "distance"].success) == pytest.approx([0.79625, 0.57874, 0.44486], abs=3e-3)
    slowest = results[results.stage == "transduction"].iloc[0]
    assert slowest.wait == pytest.approx(103.82 * 86400, abs=4 * slowest.wait_stderr)


def draw(x, seed):
    return {"seen": seed, "inverse": 1 / x}


def test_each_point_gets_a_seed_of_its_own_whatever_its_place():
    with Runner(workers=0) as runner:
        first, reordered, reseeded = (
            list(Lab(runner, quick=True, seed=seed).evaluate("draws", draw, grid(x=xs)).seen)
            for seed, xs in ((1, [1, 2]), (1, [2, 1]), (2, [1, 2]))
        )
    assert first == reordered[::-1]
    assert len({*first, *reseeded}) == 4


def test_a_failed_point_stops_a_study_only_after_the_rest(tmp_path):
    with Runner(tmp_path, workers=0) as runner, pytest.raises(ProtocolError, match="1 of the 2 points"):
        Lab(runner, quick=True, seed=1).evaluate("draws", draw, grid(x=[0, 2]))
    table = pd.read_csv(tmp_path / "results.csv")
    assert table.point_error[0].startswith("ZeroDivisionError")
    assert table.inverse[1] == 0.5


def test_listing_the_studies_imports_no_numerical_library():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "agentqdc", "study"], capture_output=True, text=True
    )
    assert {"remote-gates", "surface-code"} <= {line.split()[0] for line in ran.stdout.splitlines()}
    assert "numpy" not in ran.stderr


def test_mistakes(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'circuits'"):
        study("circuit", out=tmp_path)
    with pytest.raises(InputError, match="has its own circuits"):
        study("remote-gates", out=tmp_path, circuits=tmp_path)
    with pytest.raises(InputError, match="no OpenQASM files"):
        study("circuits", out=tmp_path / "out", circuits=tmp_path)


def test_a_mistake_leaves_the_last_run_s_files(tmp_path):
    with Runner(tmp_path) as runner:
        report = runner.store.write_output("report.html", "the last run")
    with pytest.raises(InputError, match="no folder"):
        study("circuits", out=tmp_path, circuits=tmp_path / "missing")
    assert report.read_text() == "the last run"


def test_a_claim_with_no_case_does_not_agree(tmp_path):
    cases = grid(scheme=["cat", "tp-safe"], errors=["today", "distilled"], noise=["pairs", "all"])
    table = pd.DataFrame(cases).assign(circuit="a", source="b", remote_gates=2, output_error=0.1)
    with Runner(tmp_path) as runner:
        lab = Lab(runner, quick=True, seed=1)
        circuits._against_remote_gates(lab, table, 2)
        assert verdicts(lab.finish("", "", False), "Order of the kinds of noise") == [False] * 4


@pytest.mark.parametrize("option", ["--excel", "--fresh", "--seed=2", "--workers=0", "--circuits=mine"])
def test_options_without_a_study_are_refused(option):
    assert "Name the study" in str(CliRunner().invoke(app, ["study", option]).exception)


def test_the_public_names_of_a_study_s_result():
    assert [field.name for field in dataclasses.fields(StudyResult)] == [
        "results", "comparison", "tables", "figures", "report", "quick",
    ]  # fmt: skip
    assert [name for name in dir(StudyResult) if name[0] != "_"] == []
