"""Topologies and calibrations as other programs save them."""

import math
import unicodedata

import networkx as nx
import numpy as np
import pytest

from agentqdc import load_hardware
from agentqdc.errors import InputError
from agentqdc.hardware.calibration.loading import load_calibration
from agentqdc.hardware.topology import read_topology
from support import ROOT

CSV = (ROOT / "tests" / "formats" / "calibration.csv").read_text(encoding="utf-8")


def saved(tmp_path, text, name="links.csv", encoding="utf-8"):
    (tmp_path / name).write_text(text, encoding=encoding)
    return tmp_path / name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "iso-8859-2", "windows-1250"])
def test_graphml_in_the_encoding_that_it_declares(tmp_path, encoding):
    nx.write_graphml(nx.Graph([("Łódź", "Plzeň")]), tmp_path / "a.graphml", encoding=encoding)
    assert list(read_topology(tmp_path / "a.graphml").edges) == [("Łódź", "Plzeň")]


def test_links_that_numpy_has_saved(tmp_path):
    np.savetxt(tmp_path / "links.txt", [[0, 12], [12, 3]])
    assert list(read_topology(tmp_path / "links.txt").edges) == [("qpu0", "qpu12"), ("qpu3", "qpu12")]


def test_both_spellings_of_an_accent_name_one_qpu(tmp_path):
    text = "source,target\nBern,Zürich\n" + unicodedata.normalize("NFD", "Zürich,Chur\n")
    assert list(read_topology(saved(tmp_path, text))) == ["Bern", "Zürich", "Chur"]


@pytest.mark.parametrize("row", ["#REF!,1", "#N/A,1", "#DIV/0!,1", "1,#NAME?", "#BEZUG!;1", "#NV\t1"])
def test_a_broken_formula_does_not_drop_a_link(tmp_path, row):
    with pytest.raises(InputError, match=r"links\.csv:3: #.* is a spreadsheet's error"):
        read_topology(saved(tmp_path, f"source,target\n1,2\n{row}\n"))


def test_comments_that_shout_are_comments(tmp_path):
    assert len(read_topology(saved(tmp_path, "#NOTE!\n0,1 #CHECK!\n#1,2\n"))) == 2


def test_a_hash_in_a_name(tmp_path):
    assert list(read_topology(saved(tmp_path, 'hub,"rack #1"\nhub,"rack #2" # far\n'))) == ["hub", "rack #1", "rack #2"]
    with pytest.warns(UserWarning, match=r"links\.csv:1: '#1' is taken as a comment"):
        assert list(read_topology(saved(tmp_path, "hub,rack #1\n"))) == ["hub", "rack"]


@pytest.mark.parametrize("end", ["null", "NaN", "Infinity", "true"])
def test_a_missing_end_in_json_is_no_qpu(tmp_path, end):
    with pytest.raises(InputError, match=f"{end} is not the name or number of a QPU"):
        read_topology(saved(tmp_path, f"[[{end}, 1], [1, 2]]", "links.json"))


@pytest.mark.parametrize("space", [" ", "\N{NO-BREAK SPACE}", "\N{NARROW NO-BREAK SPACE}"])
def test_spaces_between_thousands(tmp_path, space):
    french = CSV.replace("; ", " ").replace(",", ";").replace(".", ",").replace("1216", f"1{space}216,5")
    calibration = load_calibration(saved(tmp_path, french))
    assert (calibration.qubits[0].readout_length, calibration.qubits[0].t1) == (1216.5e-9, 210.5e-6)


def test_a_broken_formula_does_not_drop_a_qubit(tmp_path):
    with pytest.raises(InputError, match=r":2: T1 \(us\): '#REF!' is not a time"):
        load_calibration(saved(tmp_path, "T1 (us),T2 (us),sx error\n#REF!,50,0.01\n70,60,0.02\n"))


def test_empty_hardware_is_not_the_folder(tmp_path):
    with pytest.raises(InputError, match="'' is neither a hardware preset nor a file"):
        load_hardware(saved(tmp_path, 'hardware = ""', "a.toml"))


@pytest.mark.parametrize("written", ["-pi/4", "-45 DEG", "-45°", f"{-math.pi / 4} rad", -math.pi / 4])
def test_a_links_angles_are_written_as_other_angles_are(written):
    hardware = load_hardware("ideal", {"link.kind": "single-click", "link.phase_offset": written})
    assert hardware.link.phase_offset == pytest.approx(-math.pi / 4, abs=1e-15)


def test_a_guessed_setting_is_sent_to_the_list():
    with pytest.raises(InputError, match=r"Unknown setting.*agentqdc hardware ion-trap"):
        load_hardware("ideal", {"qpu.two_qubit_error": 0})
