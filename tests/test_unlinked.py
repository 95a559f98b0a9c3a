"""A clone without symlinks runs from its own folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CODE = """
from agentqdc import cli, demos, nodes, protocols
print(*(each.__file__ for each in (demos, nodes, protocols)), sep="\\n")
"""


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("git") and (ROOT / ".git").exists()), reason="needs a clone")
def test_a_clone_without_symlinks(tmp_path):
    subprocess.run(["git", "-c", "core.symlinks=false", "clone", "-q", ROOT, tmp_path], check=True)
    assert (tmp_path / "agentqdc" / "nodes").is_file()
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def output(*arguments):
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=environment, text=True)

    found = [Path(line).resolve().parent for line in output("-c", CODE).splitlines()]
    assert found == [tmp_path.resolve() / name for name in ("demos", "nodes", "protocols")]
    assert "Fidelity" in output("-m", "agentqdc", "run", "demos/circuits/qft5.qasm")
    assert "fidelity" in output("-m", "agentqdc", "demo", "teleport").lower()
