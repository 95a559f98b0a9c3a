"""A sweep that the release 0.1.0 stored is resumed without its points, some of which were wrong."""

import contextlib
import shutil
import sqlite3

import agentqdc
from support import ROOT

FORMATS = ROOT / "tests" / "formats"


def test_no_point_of_an_earlier_release_is_reused(tmp_path, monkeypatch):
    def resume():
        return agentqdc.sweep(FORMATS / "sweep-1.toml", out=tmp_path, workers=0)

    monkeypatch.setattr("agentqdc.sweeps.sweep._write_outputs", lambda *arguments: None)
    shutil.copy(FORMATS / "points-1-sweep-1.sqlite", tmp_path / "points.sqlite")
    with contextlib.closing(sqlite3.connect(tmp_path / "points.sqlite")) as database:
        assert database.execute("""SELECT count(*) FROM points WHERE record LIKE '%"0.1.0"%'""").fetchone() == (6,)
    table = resume()
    assert table.attrs["evaluated"] == 6
    assert set(table.agentqdc_version) == {agentqdc.__version__} != {"0.1.0"}
    assert resume().attrs["evaluated"] == 0
