"""What each command prints as JSON has a version, and keeps the keys of its sample in tests/formats."""

import json

import pytest
import typer
from typer.testing import CliRunner

import agentqdc
from agentqdc.cli import app
from agentqdc.errors import InputError
from agentqdc.studies.surface_code import SurfaceCodeResult
from agentqdc.sweeps.plan import plan_from
from support import ROOT

FORMATS = ROOT / "tests" / "formats"
BELL = "OPENQASM 2.0; qreg q[2]; h q[0]; cx q[0], q[1];"
RUN = ["run", BELL, "--seed", 1]
TORIC = ["surface-code", "--architecture", "toric", "--shots", 200, "--seed", 1]
COMMANDS = {
    "run-sensitivity-1.json": [*RUN, "--sensitivity-to=link.fidelity", "--uncertainty", "--set=link.fidelity=0.95(1)"],
    "run-repeats-1.json": [*RUN, "--repeats", 3, "--set", "link.efficiency=0.5", "--observable", "ZZ", "--shots", 100],
    "run-gate-fidelity-1.json": [*RUN, "--gate-fidelity"],
    "schedule-result-1.json": ["schedule", FORMATS / "workload-1.toml"],
    "hardware-settings-1.json": ["hardware", FORMATS / "calibration.csv"],
    "surface-code-result-1.json": [*TORIC, "--distance", 3],
    "surface-code-scan-1.json": [*TORIC, "--distance=3,5", "--scan=p", "--values=0.02,0.03,0.04", "--workers=0"],
}
# Their samples are compared, with their values, among the tests of their own packages.
ELSEWHERE = {"compile", "demo", "mitigate", "qec"}


def stored(name):
    return json.loads((FORMATS / name).read_text(encoding="utf-8"))


def printed(*words):
    done = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def shape(value, path=""):
    """Every key at every depth, with the kind of its value. A list's items are taken together, as are outcomes."""
    if isinstance(value, dict):
        named = [("*" if key.isdigit() else key, item) for key, item in value.items()]
        return {entry for key, item in named for entry in shape(item, f"{path}/{key}")} | {(path, dict)}
    if isinstance(value, list):
        return {entry for item in value for entry in shape(item, f"{path}/*")} | {(path, list)}
    return {(path, float if type(value) is int else type(value))}


@pytest.mark.parametrize("sample", COMMANDS)
def test_a_command_keeps_its_keys(sample):
    before, now = stored(sample), printed(*COMMANDS[sample])
    assert before["version"] == now["version"] == 1
    assert shape(before) - shape(now) == set()


def test_every_command_with_json_has_a_sample():
    commands = typer.main.get_command(app).commands
    with_json = {name for name, command in commands.items() if any("--json" in each.opts for each in command.params)}
    assert with_json == {words[0] for words in COMMANDS.values()} | ELSEWHERE


@pytest.mark.parametrize("sample", [name for name in COMMANDS if name.startswith("run-")])
def test_a_stored_run_opens(sample):
    assert agentqdc.RunResult(**stored(sample)).to_dict().items() >= stored(sample).items()


def test_a_stored_failure_rate_opens_with_or_without_its_version():
    data = stored("surface-code-result-1.json")
    earlier = {key: value for key, value in data.items() if key != "version"}
    assert SurfaceCodeResult(**data) == SurfaceCodeResult(**earlier)


def test_the_list_of_presets_has_only_presets_as_keys():
    now = printed("hardware")
    assert shape(stored("hardware-presets.json")) <= shape(now)
    assert all(map(agentqdc.load_hardware, now))


def test_stored_settings_are_read_back_as_overrides():
    settings = stored("hardware-settings-1.json")
    assert agentqdc.load_hardware("ideal", settings) == agentqdc.load_hardware(FORMATS / "calibration.csv")
    assert agentqdc.run(BELL, qpus=1, overrides=settings).settings["link.rate"] == settings["link.rate"]
    plan = plan_from({"circuit": BELL, "overrides": {"version": 1, "link.rate": 5}, "vary": {"qpus": [1, 2]}})
    assert plan.fixed["link.rate"].argument == 5
    with pytest.raises(InputError, match="format version 2; this release reads up to 1"):
        agentqdc.load_hardware("ideal", settings | {"version": 2})


def test_settings_that_were_stored_without_a_version_are_read_back():
    settings = stored("hardware-settings-unversioned.json")
    assert "version" not in settings
    assert agentqdc.load_hardware("ideal", settings).settings().items() >= settings.items()
