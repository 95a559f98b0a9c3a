"""What authors use: their own agents and noise, repeats, `agentqdc new` and `agentqdc demo`."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest
import qutip
from typer.testing import CliRunner

from agentqdc import QPU, InputError, LimitError, Network, Simulation
from agentqdc.cli import app
from agentqdc.cli.scaffold import new_protocol
from agentqdc.protocols import entangle
from agentqdc.simulation.protocol_file import load_script
from agentqdc.simulation.repeats import Mean, repeat
from support import ROOT, simulate

ALONE = Network.line(["alice"], "ideal")


def agentqdc(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


@pytest.mark.parametrize("processes", [False, True])
def test_a_subclass_with_its_own_noise(processes):
    class Leaky(QPU):
        async def gate(self, name, *qubits, **options):
            await super().gate(name, *qubits, **options)
            for qubit in qubits:
                await self.noise((0.1 * qutip.lindblad_dissipator(qutip.destroy(2))).expm(), qubit)

        async def run(self):
            await self.x(half := await entangle(self, "bob"))
            return half

    result = simulate({"alice": Leaky, "bob": lambda qpu: entangle(qpu, "alice")}, processes=processes)
    assert result.fidelity(result.returns["alice"], "1") == pytest.approx(0.5 * math.exp(-0.1))


async def coin(qpu):
    return await qpu.measure(await qpu.prepare("+"))


def test_repeats_give_the_mean_and_its_standard_error():
    found = repeat(ALONE, {"alice": coin}, lambda result: {"heads": result.returns["alice"]}, repeats=200, seed=1)
    values = found.samples["heads"]
    assert (found["heads"].value, found["heads"].stderr) == pytest.approx(
        (np.mean(values), np.std(values, ddof=1) / 200**0.5)
    )
    assert abs(found["heads"].value - 0.5) < 3 * found["heads"].stderr < 0.11
    assert values[0] == Simulation(ALONE, {"alice": coin}, seed=1).run().returns["alice"]


def test_an_exact_protocol_runs_once():
    script = load_script("error-detection")
    found = repeat(script.network, script.protocols, script.measure)
    assert (found.repeats, found.sampled, found["fidelity"].stderr) == (1, False, 0)
    assert found["success_probability"].value == pytest.approx(0.673126, abs=1e-6)


def test_runs_are_weighted_by_their_post_selections():
    async def alice(qpu):
        heads = await coin(qpu)
        qpu.postselect(await qpu.measure(await qpu.prepare("1" if heads else "+"), defer=True))
        return heads

    for outcomes in ("defer", "sample"):
        found = repeat(
            ALONE, {"alice": alice}, lambda r: {"heads": r.returns["alice"]}, seed=1, outcomes=outcomes, repeats=250
        )
        assert abs(found["heads"].value - 2 / 3) < 3 * found["heads"].stderr < 0.12


def test_one_run_has_no_standard_error():
    assert math.isnan(Mean.of([0.3]).stderr)
    assert repeat(ALONE, {"alice": coin}, repeats=1).to_dict()["means"]["duration"]["stderr"] is None


@pytest.mark.parametrize(
    ("figures", "message"), [(0.5, "numbers by name"), ({"f": "high"}, "finite number"), ({"ebits": 1}, "another name")]
)
def test_figures_are_checked(figures, message):
    with pytest.raises(InputError, match=message):
        repeat(ALONE, {"alice": coin}, lambda result: figures)


def test_a_new_protocol_runs(tmp_path):
    assert "test_my_idea.py" in agentqdc("new", tmp_path / "my-idea")
    assert "fidelity: 0.96\n" in agentqdc("demo", tmp_path / "my_idea.py")
    lossy = ("--set", "link.efficiency=0.5", "--seed", 1, "--repeats", 20, "--json")
    means = json.loads(agentqdc("demo", tmp_path / "my_idea.py", *lossy))
    assert means["repeats"] == 20 and means["means"]["duration"]["stderr"] > 0


def test_the_means_of_a_demo_keep_their_format():
    stored = json.loads((ROOT / "tests" / "formats" / "means-1.json").read_text())
    shown = json.loads(agentqdc("demo", "heralding", "--json", "--repeats", 3, "--seed", 1))
    assert shown == stored | {"means": shown["means"], "notes": shown["notes"]}
    assert list(shown["means"]) == list(stored["means"])
    for name, mean in stored["means"].items():
        # The stored errors of 0 were those of three runs that happened to be alike.
        stderr = mean["stderr"] or 1.5 * max(mean["value"], 1 - mean["value"]) / 3
        assert shown["means"][name] == pytest.approx(mean | {"stderr": stderr}), name


@pytest.mark.slow
def test_a_new_protocol_passes_its_test(tmp_path):
    new_protocol(tmp_path / "my_idea")
    tests = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True)
    assert "3 passed" in tests.stdout


@pytest.mark.parametrize(
    ("name", "message"),
    [("2fast", "cannot be imported"), ("class", "cannot be"), ("random", "my_random"), ("qutip.py", "would hide")],
)
def test_a_name_that_cannot_work(name, message, tmp_path):
    with pytest.raises(InputError, match=message):
        new_protocol(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "test_mine.py").write_text("precious")
    with pytest.raises(InputError, match="exists already"):
        new_protocol(tmp_path / "mine")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_protocol_file_as_windows_saves_it(encoding, tmp_path):
    path, _ = new_protocol(tmp_path / "saved")
    path.write_bytes(path.read_text().replace("Alice", "Zo\xeb").replace("\n", "\r\n").encode(encoding))
    shown = agentqdc("demo", path, "--quiet")
    assert shown.startswith("Zo\xeb teleports") and "fidelity: 0.96" in shown


def test_a_mistake_in_measure_names_its_line(tmp_path):
    path, _ = new_protocol(tmp_path / "mistaken")
    path.write_text(path.read_text().replace('returns["bob"]', 'returns["rob"]'))
    with pytest.raises(InputError, match=r"mistaken\.py:\d+: KeyError: 'rob'"):
        agentqdc("demo", path)


def test_the_error_detection_demo_tells_of_a_rejected_run():
    script = load_script("error-detection")
    results = [
        Simulation(script.network, script.protocols, seed=s, outcomes="sample", trace=False).run() for s in range(8)
    ]
    assert {script.summarize(result)[:15] for result in results} == {"Bob detected an", "Bob detected no"}


def test_a_demo_on_other_hardware():
    def fidelity(*options):
        return json.loads(agentqdc("demo", "teleport", "--json", *options))["means"]["fidelity"]["value"]

    assert fidelity("--hardware", "ideal") == pytest.approx(1)
    assert fidelity("--hardware", "ideal", "--set", "link.fidelity=0.7") == pytest.approx(0.8)


def test_an_endless_protocol_stops_at_until(tmp_path):
    (tmp_path / "endless.py").write_text(
        "from agentqdc import Network\nnetwork = Network.line(['a'])\n"
        "async def a(qpu):\n    while True:\n        await qpu.sleep(1)\n"
    )
    assert "Stopped at 3s, before the end." in agentqdc("demo", tmp_path / "endless.py", "--until", "3s")
    script = load_script(tmp_path / "endless.py")
    with pytest.raises(LimitError, match="had not finished by 3 s"):
        repeat(script.network, script.protocols, until=3)


def test_a_circuit_is_not_a_protocol_file():
    with pytest.raises(InputError, match="Run it with: agentqdc run"):
        load_script(ROOT / "demos" / "circuits" / "qft5.qasm")
