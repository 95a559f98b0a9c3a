"""The main job from the command line."""

import json
import subprocess
import sys

import pytest

import agentqdc
from support import QFT5, ROOT, command


def test_json_is_the_python_result_and_standard_input_works():
    flags = ["--qpus", 2, "--scheme", "cat", "--set", "link.fidelity=99%", "--seed", 1, "--shots", 500, "--budget"]
    printed = json.loads(command("run", "-", *flags, "--json", input=QFT5.read_text()).stdout)
    result = agentqdc.run(QFT5, qpus=2, overrides={"link.fidelity": 0.99}, seed=1, shots=500, budget=True)
    assert printed == {key: getattr(result, key) for key in printed}
    assert (sum(result.counts.values()), max(result.counts, key=result.counts.get)) == (500, "01011")
    assert printed["settings"]["link.fidelity"] == 0.99


def test_the_budget_is_the_loss_to_each_noise_alone():
    budget = agentqdc.run(QFT5, budget=True).budget
    alone = {
        "pairs": {"link.fidelity": 0.94},
        "gates": {"qpu.error_1q": 1.8e-5, "qpu.error_2q": 9.7e-4},
        "measurement": {"qpu.error_measure": 2.33e-3},
        "memory": {"qpu.memory_rate": 0.055},
    }
    expected = {
        kind: 1 - agentqdc.run(QFT5, hardware="ideal", overrides=noise).fidelity for kind, noise in alone.items()
    }
    assert budget == pytest.approx(expected, abs=1e-12)


def test_bad_input_gets_one_message_and_status_2():
    done = command("run", QFT5, "--set", "link.fidelty=0.9")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "Error: Unknown setting 'link.fidelty'. Did you mean 'link.fidelity'?\n"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"qpus": 6}, "more QPUs"),
        ({"qpus": 0}, "qpus"),
        ({"scheme": "tpsafe"}, "Did you mean 'tp-safe'"),
        ({"hardware": "iontrap"}, "Did you mean 'ion-trap'"),
        ({"shots": -1}, "shots"),
        ({"engine": "fast"}, "Unknown engine"),
        ({"overrides": {"link.rate": 0}}, "never"),
        ({"overrides": {"qpu.data_qubits": 2}}, "data qubits"),
    ],
)
def test_wrong_settings_are_named(options, message):
    with pytest.raises(agentqdc.AgentQDCError, match=message):
        agentqdc.run(QFT5, **options)


def test_help_loads_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "agentqdc", "--help"], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in loaded and "run" in done.stdout
    assert not loaded & {
        "numpy",
        "scipy",
        "qutip",
        "qiskit",
        "mesa",
        "numba",
        "pandas",
        "networkx",
        "matplotlib",
        "stim",
    }


def test_a_demo_logs_time_agent_and_process():
    lines = command("demo", "teleport", "--processes", "--seed", 1).stdout.splitlines()
    starts = [line.split() for line in lines if line.endswith("starts")]
    assert sorted(words[2] for words in starts) == ["alice", "bob"]
    assert len({words[3] for words in starts}) == 2
    assert "Bob's qubit has fidelity 0.960000 with |+>." in lines


def test_the_progress_bar_shows_on_long_runs(monkeypatch, capsys):
    monkeypatch.setattr("agentqdc.simulation.progress._APPEARS_AFTER", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    agentqdc.run(QFT5)
    assert not capsys.readouterr().err
    agentqdc.run(QFT5, progress=True)
    assert "Evaluating the state" in capsys.readouterr().err


def test_sampled_figures_show_their_errors_and_the_heading_what_was_run():
    result = agentqdc.run(
        QFT5, optimize=True, protect="bbpssw", engine="trajectory", samples=60, repeats=6, budget=True, seed=1
    )
    assert result.budget_stderr["pairs"] >= 1 / 60
    lines = str(result).splitlines()
    assert lines[0] == "5 qubits on 2 QPUs, optimised, protected by bbpssw, ion-trap"
    assert " ± " in next(line for line in lines if line.startswith("  pairs"))


def test_the_stored_result_format_keeps_its_keys_and_values():
    stored = json.loads((ROOT / "tests" / "formats" / "run-result-1.json").read_text())
    fresh = agentqdc.run(QFT5, seed=1, budget=True).to_dict()
    assert agentqdc.RunResult(**stored).to_dict() == stored
    for key, value in stored.items():
        assert value.items() <= fresh[key].items() if key == "settings" else fresh[key] == pytest.approx(value), key


def test_outcomes_say_how_they_are_known():
    def heading(**options):
        return next(line for line in str(agentqdc.run(QFT5, seed=1, **options)).splitlines() if "Likeliest" in line)

    assert heading() == "Likeliest outcomes (8 of 32)"
    assert heading(engine="trajectory", samples=20).endswith("estimated from 20 samples")
    assert heading(overrides={"link.efficiency": 0.5}, repeats=2).endswith("from 2 sampled runs")
