"""Getting the manual's files outside a clone."""

import pytest

import agentqdc
from agentqdc import InputError
from support import ROOT, command


def test_the_demos_are_copied_and_nothing_is_overwritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"`agentqdc demo --copy` gives you demos.circuits.qft5"):
        agentqdc.compile("demos/circuits/qft5.qasm")
    (tmp_path / "demos").mkdir()
    (tmp_path / "demos" / "teleport.py").write_text("mine")
    assert "Kept 1 that" in command("demo", "--copy").stdout
    assert (tmp_path / "demos" / "teleport.py").read_text() == "mine"
    for name in ("qft.py", "teleport.toml", "circuits/qft5.qasm"):
        assert (tmp_path / "demos" / name).read_bytes() == (ROOT / "demos" / name).read_bytes()
    with pytest.raises(InputError, match=r"Try demos.circuits.qft5"):
        agentqdc.compile("qft5.qasm")


@pytest.mark.parametrize("words", [("teleport", "--copy"), ("--copy", "--seed", 0), ("--quiet",)])
def test_options_that_would_do_nothing_are_refused(words, tmp_path):
    assert command("demo", *words, cwd=tmp_path).returncode == 2
    assert not list(tmp_path.iterdir())
