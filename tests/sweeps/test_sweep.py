"""Sweeps in this process: their numbers, files, resumption and refusals."""

import contextlib
import csv
import shutil
import sqlite3
import sys

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from typer.testing import CliRunner

import agentqdc
from agentqdc import AgentQDCError, InputError, LimitError
from agentqdc.cli import app
from agentqdc.sweeps.plan import plan_from, read_plan
from agentqdc.sweeps.point import Record
from agentqdc.sweeps.store import Store
from agentqdc.sweeps.sweep import sweep
from support import ROOT

FORMATS = ROOT / "tests" / "formats"
BELL = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\nh q[0];\ncx q[0], q[1];\n'
PROTOCOL = """
from agentqdc import Network
from agentqdc.protocols import entangle
from sweep_helper import SCALE

async def alice(qpu, Rounds=1):
    for _ in range(Rounds - 1):
        qpu.discard(await entangle(qpu, "bob"))
    return await entangle(qpu, "bob")

async def bob(qpu, Rounds=1):
    for _ in range(Rounds - 1):
        qpu.discard(await entangle(qpu, "alice"))
    return await entangle(qpu, "alice")

network = Network.line(["alice", "bob"], "ion-trap")

def measure(result):
    import qutip
    return {"score": SCALE * result.fidelity(result.returns.values(), qutip.bell_state("00"))}
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "bell.qasm").write_text(BELL)


def bell_sweep(vary, **options):
    return sweep(**{"circuit": "bell.qasm", "hardware": "ideal", "workers": 0, "figures": [], **options}, vary=vary)


def test_a_sweep_file_gives_the_closed_forms_and_every_output(tmp_path):
    ran = CliRunner().invoke(app, ["sweep", str(FORMATS / "sweep-1.toml"), "--out", "out", "--workers", "0", "--excel"])
    assert ran.exit_code == 0, ran.output
    table = pd.read_csv("out/results.csv")
    assert list(table.columns[:3]) == ["scheme", "link.fidelity", "fidelity"]
    assert list(table.fidelity) == pytest.approx([0.9, 0.95, 1, 2.8 / 3, 2.9 / 3, 1])
    assert table.probability_00[0] == pytest.approx((0.9 + 0.1 / 3) / 2)
    assert (table.seed[0], table["qpu.time_1q"][0], table.agentqdc_version[0]) == (1, 1e-5, agentqdc.__version__)
    assert list(pd.read_excel("out/results.xlsx").fidelity) == pytest.approx(list(table.fidelity))
    assert (tmp_path / "out" / "fidelity.png").read_bytes().startswith(b"\x89PNG")
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") == 1
    assert "href" not in page


def test_a_row_is_what_run_gives_with_its_seed():
    row = bell_sweep({"seed": [5, 6]}, shots=100, overrides={"link.fidelity": "90%"}).iloc[1]
    alone = agentqdc.run("bell.qasm", hardware="ideal", overrides={"link.fidelity": 0.9}, seed=6, shots=100)
    assert (row.fidelity, row.counts) == (alone.fidelity, alone.counts)


def test_a_changed_sweep_keeps_only_the_points_that_it_shares():
    first = bell_sweep({"link.fidelity": [0.8, 0.9]}, out="out")
    again = bell_sweep({"link.fidelity": [0.8, 0.9]}, out="out")
    changed = bell_sweep({"link.fidelity": ["90%", 0.7]}, out="out")
    other = bell_sweep({"link.fidelity": [0.9]}, out="out", scheme="1tp")
    fresh = bell_sweep({"link.fidelity": [0.9]}, out="out", scheme="1tp", fresh=True)
    assert [table.attrs["evaluated"] for table in (first, again, changed, other, fresh)] == [2, 0, 1, 1, 1]
    pd.testing.assert_frame_equal(first, again)
    assert list(changed.fidelity) == pytest.approx([0.9, 0.7])
    assert list(pd.read_csv("out/results.csv").fidelity) == pytest.approx([2.8 / 3])


def test_a_change_in_any_file_that_a_point_reads_is_noticed(tmp_path):
    (tmp_path / "main.qasm").write_text('OPENQASM 2.0;\nqreg q[2];\ninclude "body.inc";\n')
    (tmp_path / "lab.toml").write_text('hardware = "base.toml"')
    found = []
    for body, pair in (("h q[0];", 0.9), ("h q[0];", 0.7), ("", 0.7)):
        (tmp_path / "body.inc").write_text(body + "cx q[0], q[1];")
        (tmp_path / "base.toml").write_text(f'hardware = "ideal"\nlink.fidelity = {pair}')
        found += list(bell_sweep({"seed": [1]}, circuit="main.qasm", hardware="lab.toml", out="out").fidelity)
    assert found == pytest.approx([0.9, 0.7, 0.8])


def test_a_file_that_changes_during_a_sweep_fails_its_points(tmp_path):
    ((_, point),) = plan_from({"circuit": "bell.qasm", "vary": {"seed": [1]}}).points()
    (tmp_path / "bell.qasm").write_text(BELL + "x q[0];")
    with pytest.raises(InputError, match="has changed since the sweep began"):
        point.function(**point.arguments)


def test_circuit_objects_are_told_apart_by_content():
    circuits = [QuantumCircuit(2), QuantumCircuit(2)]
    circuits[0].h(0)
    for circuit in circuits:
        circuit.cx(0, 1)
    table = bell_sweep({"circuit": circuits, "link.fidelity": [0.7]}, circuit=None)
    assert dict(zip(table.circuit, table.fidelity, strict=True)) == pytest.approx({"circuit": 0.7, "circuit 2": 0.8})


def test_protocols_with_parameters_hardware_and_an_edited_helper(tmp_path):
    (tmp_path / "pairs.py").write_text(PROTOCOL)
    vary = {"parameters.Rounds": {"from": 1, "to": 2}, "link.fidelity": [0.8]}
    for scale in (1, 10):
        (tmp_path / "sweep_helper.py").write_text(f"SCALE = {scale}")
        table = sweep(protocol="pairs.py", hardware="ideal", vary=vary, out="out", workers=0, figures=[])
        assert list(table.score) == pytest.approx([0.8 * scale] * 2)
        assert list(table.ebits) == [1, 2]
    with pytest.warns(UserWarning, match="Did you mean 'Rounds'"):
        sweep(protocol="pairs.py", vary={"parameters.Round": [1]}, workers=0)


def test_failed_points_are_recorded_and_the_rest_go_on(tmp_path):
    (tmp_path / "a-broken.qasm").write_text("OPENQASM 2.0;\nqreg q[2];\nnonsense q[0];")
    (tmp_path / "s.toml").write_text('[vary]\ncircuit = "*.qasm"\nqpus = [2, 3]')
    with pytest.warns(UserWarning, match="3 of 4 points failed"):
        ran = CliRunner().invoke(app, ["sweep", "s.toml", "--out", "out", "--workers", "0"])
    table = pd.read_csv("out/results.csv", dtype=str).fillna("")
    assert ran.exit_code == 1
    assert list(table.ebits) == ["", "", "1", ""]
    assert "a-broken.qasm:3" in table.error[0]
    assert "Failed points: 3" in (tmp_path / "out" / "report.html").read_text()


def test_old_figures_go_and_users_files_stay(tmp_path):
    bell_sweep({"link.fidelity": [0.8, 0.9], "seed": [1, 2]}, out="out", figures=[{"y": "duration", "log_y": True}])
    (tmp_path / "out" / "mine.png").write_text("mine")
    assert (tmp_path / "out" / "duration.png").exists()
    bell_sweep({"seed": [1]}, out="out")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "mine.png", "points.sqlite", "report.html", "results.csv",
    ]  # fmt: skip
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="is in the way"):
        bell_sweep({"seed": [1]}, out=".")
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_names_stay_text(tmp_path):
    name = r"=1+$\bad$<script>.qasm"
    (tmp_path / name).write_text(BELL)
    bell_sweep({"circuit": [name, "bell.qasm"]}, circuit=None, out="out", excel=True, figures=None)
    with open("out/results.csv") as file:
        assert next(csv.DictReader(file))["circuit"] == "'" + name
    assert openpyxl.load_workbook("out/results.xlsx").active["A2"].data_type == "s"
    assert "<script>" not in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("key", "written", "values"),
    [
        ("link.fidelity", {"from": "90%", "to": 0.93, "step": 0.01}, [0.9, 0.91, 0.92, 0.93]),
        ("link.length", {"from": "1 m", "to": "1 km", "points": 4, "scale": "LOG"}, [1, 10, 100, 1000]),
        ("qpus", {"from": 2, "to": 4}, [2, 3, 4]),
        ("scheme", ["CAT", "tp-safe,cat"], ["cat", "tp-safe,cat"]),
        ("protect", ["none", "BBPSSW"], ["none", "bbpssw"]),
    ],
)
def test_values_and_ranges(key, written, values):
    assert [value.shown for value in plan_from({"circuit": "bell.qasm", "vary": {key: written}}).axes[key]] == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "Say what to vary"),
        ("[vary]\nlink.fidelty = [0.9]", "s.toml:3: Unknown setting 'link.fidelty'. Did you mean 'link.fidelity'"),
        ("[vary]\nlink.fidelity = [0.9, 1.5]", "s.toml:3: link.fidelity: 1.5 is not a probability"),
        ("[vary]\nlink.fidelity = [0.9, '90%']", "has the value 0.9 twice"),
        ("[vary]\nscheme = ['catt']", "Did you mean 'cat'"),
        ("[vary]\nprotect = ['bbpsw']", "Did you mean 'bbpssw'"),
        ("[vary]\nseed = []", "has no values"),
        ("[vary]\nhardware = ['iontrap']", "Did you mean 'ion-trap'"),
        ("[vary]\nlink.rate = { from = 1.5, to = 2 }", "number of points"),
        ("[vary]\nuntil = [1]", "does not apply to a circuit"),
        ("qpus = [2, 3]\n[vary]\nseed = [1]", "s.toml:2: qpus takes one value"),
        ("seed = 1\n[vary]\nseed = [1]", "either fixed or varied"),
        ("protocol = 'teleport'\n[vary]\nseed = [1]", "Give either circuit"),
        ("version = 2\n[vary]\nseed = [1]", "format version 2"),
        ("[vary]\nseed = [1]\n[[figures]]\ny = 'fidelity'\nx = 'qpus'", "s.toml:4: Unknown varied setting 'qpus'"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(f"circuit = 'bell.qasm'\n{text}")
    with pytest.raises(InputError, match=message):
        sweep("s.toml", out="out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("vary", [{"seed": {"from": 0, "to": 10**15}}, {"seed": range(400), "shots": range(1, 400)}])
def test_too_many_points(vary):
    with pytest.raises(LimitError, match="100,000 points"):
        bell_sweep(vary)


_LEAVES = st.sampled_from(["1", "0", "-2", "0.5", "nan", "inf", "true", "'cat'", "'1 us'", "''", "'*'", "2020-01-01"])
_NAMES = st.sampled_from(["from", "to", "points", "step", "scale", "fidelity", "y", "x"])
_VALUES = st.recursive(
    _LEAVES,
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.dictionaries(_NAMES, inner, max_size=4).map(lambda d: "{" + ", ".join(map(" = ".join, d.items())) + "}")
    ),
    max_leaves=6,
)
_KEYS = ["seed", "scheme", "hardware", "link", "link.state", "link.rate", "placement", "parameters.a", "figures"]


@given(
    st.lists(st.tuples(st.sampled_from([*_KEYS, "topology", "solver", "bitstrings"]), _VALUES), min_size=2, max_size=2)
)
def test_any_sweep_file_gives_a_plan_or_our_error(entries):
    for fixed, varied in ((entries[0], ("qpus", "[2]")), (("qpus", "2"), entries[1])):
        with open("s.toml", "w") as file:
            file.write(f"circuit = 'bell.qasm'\n{' = '.join(fixed)}\n[vary]\n{' = '.join(varied)}")
        with contextlib.suppress(AgentQDCError):
            assert all(len(point.key) == 64 for _, point in read_plan("s.toml").points())


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="the extra 'excel'"):
        bell_sweep({"seed": [1]}, out="out", excel=True)


def test_the_first_format_of_stored_points_opens(tmp_path):
    shutil.copy(FORMATS / "points-1.sqlite", tmp_path / "points.sqlite")
    with contextlib.closing(Store(tmp_path)) as store:
        assert store.get("sample") == Record([{"fidelity": 0.96}], "", "", {"agentqdc": "0.1.0"})


def test_a_busy_newer_or_damaged_folder_is_refused(tmp_path):
    with contextlib.closing(Store("out")), pytest.raises(InputError, match="Another run is using"):
        Store("out")
    with contextlib.closing(sqlite3.connect("out/points.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="format version 2"):
        Store("out")
    (tmp_path / "out" / "points.sqlite").write_text("something else entirely" * 10)
    with pytest.raises(InputError, match="not a database"):
        Store("out")
    with pytest.raises(InputError, match="as the output folder"):
        Store("bell.qasm")


def measuring(tmp_path, columns, **options):
    (tmp_path / "own.py").write_text(
        "from math import inf, nan\nfrom agentqdc import Network\nnetwork = Network.line(['a'])\n"
        f"async def a(qpu): pass\ndef measure(result, n): return {columns}\n"
    )
    return sweep(protocol="own.py", vary={"parameters.n": [0, 1]}, out="out", workers=0, **options)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_values_that_fit_no_axis_are_kept_in_the_table_and_left_out_of_figures(tmp_path):
    table = measuring(tmp_path, "{'huge': 1e308 * (-1) ** n, 'missing': nan, 'endless': inf}")
    assert list(table.huge) == [1e308, -1e308] and table.missing.isna().all()
    assert "Left out: 2 points" in (tmp_path / "out" / "report.html").read_text()


def test_a_figure_says_when_it_cannot_be_logarithmic(tmp_path):
    measuring(tmp_path, "{'value': n}", figures=[{"y": "value", "log_x": True, "log_y": True}])
    page = (tmp_path / "out" / "report.html").read_text()
    assert "not logarithmic as asked" in page and "Left out: 1 point " in page


def test_any_text_leaves_a_workbook_that_opens(tmp_path):
    measuring(tmp_path, "{'text': 'a' + chr(0xFFFF) + chr(0x9B)}", excel=True, figures=[])
    assert openpyxl.load_workbook("out/results.xlsx").active["B2"].value == "a\ufffd\ufffd"


def test_a_measure_cannot_take_a_column_of_versions(tmp_path):
    with pytest.warns(UserWarning, match="column 'python_version' already"):
        measuring(tmp_path, "{'python_version': n}", figures=[])


def test_overrides_add_to_the_keywords_and_replace_none():
    table = bell_sweep({"seed": [1]}, link={"fidelity": 0.9}, overrides={"link": {"rate": 5}})
    assert (table["link.fidelity"][0], table["link.rate"][0]) == (0.9, 5)
    with pytest.raises(InputError, match="Give qpus as a keyword"):
        bell_sweep({"seed": [1]}, qpus=1, overrides={"qpus": 2})
    for same in ({"link": {"fidelity": 0.9}}, {"link.fidelity": 0.9}):
        with pytest.raises(InputError, match="given twice"):
            bell_sweep({"seed": [1]}, overrides={"link.fidelity": 0.8}, **same)


def test_a_damaged_point_is_evaluated_again():
    first = bell_sweep({"qpus": [1, 2]}, out="out")
    with contextlib.closing(sqlite3.connect("out/points.sqlite")) as database, database:
        database.execute("UPDATE points SET record = '{' WHERE rowid = 1")
    again = bell_sweep({"qpus": [1, 2]}, out="out")
    assert again.attrs == {"evaluated": 1} and again.equals(first)


def test_slips_in_the_call_are_refused():
    for out in ("", "a\0", True):
        with pytest.raises(InputError, match="name of a folder"):
            bell_sweep({"qpus": [1]}, out=out)
    with pytest.raises(InputError, match="Expected a sweep file"):
        sweep({"circuit": "bell.qasm"})
    with pytest.raises(AgentQDCError, match="repeats"):
        bell_sweep({"repeats": [10**12]})


def test_a_protocol_s_repeats_are_averaged(tmp_path):
    (tmp_path / "coin.py").write_text(
        "from agentqdc import Network\nnetwork = Network.line(['a'], 'ideal')\n"
        "async def a(qpu): return await qpu.measure(await qpu.prepare('+'))\n"
    )
    (row,) = sweep(protocol="coin.py", vary={"repeats": [100]}, workers=0).itertuples()
    assert row.a == pytest.approx(0.5, abs=0.2) and row.sampled
    assert row.a_stderr == pytest.approx((row.a * (1 - row.a) / 99) ** 0.5)
    (bounded,) = sweep(protocol="coin.py", until=1, vary={"repeats": [100]}, workers=0).itertuples()
    assert bounded.a == pytest.approx(0.5, abs=0.2)


def test_a_failed_point_names_its_line_but_no_folder():
    with pytest.warns(UserWarning, match="failed"):
        (error,) = sweep(protocol="teleport", vary={"hardware": ["nv"]}, workers=0).error
    assert "(teleport.py:" in error and "\n" not in error and str(ROOT) not in error


def test_a_key_that_slipped_under_vary_is_sent_back(tmp_path):
    (tmp_path / "sweep.toml").write_text('circuit = "bell.qasm"\n[vary]\nqpus = [1]\nfigures = []\n')
    with pytest.raises(InputError, match=r"toml:4: figures cannot be varied.*above \[vary\]"):
        sweep("sweep.toml")
