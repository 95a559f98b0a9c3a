"""What a newcomer in a hurry types."""

import contextlib
import json
import os
import sys

import pytest
from typer.testing import CliRunner

from agentqdc import InputError
from agentqdc.cli import app, main
from agentqdc.cli.output import LiveLog
from support import QFT5, ROOT


def typed(line):
    return CliRunner().invoke(app, line.split(), prog_name="agentqdc", catch_exceptions=False)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("teleport --seed 1", "Try: agentqdc demo teleport --seed 1"),
        ("remote-cnot", "Try: agentqdc demo remote-cnot"),
        ("mine.py", "Try: agentqdc demo mine.py"),
        ("mine.qasm", "Try: agentqdc run mine.qasm"),
        ("nonsense", "No such command 'nonsense'"),
        ("demo teleport --processes 2", "write --max-processes 2"),
        ("demo teleport --set link.fidelity 0.9", "Write --set link.fidelity=0.9,"),
        ("demo teleport --set link.fidelity = 0.9", "Write --set link.fidelity=0.9,"),
        ("demo teleport --set link.fidelity= 0.9", "Write --set link.fidelity=0.9,"),
        ("demo --param state 1 teleport", "Write --param state=1,"),
        ("demo teleport --set a=1 b=2", "--set a=1 --set b=2"),
        ("demo teleport --set link.length=20 km", '--set "link.length=20 km"'),
        ("demo teleport --seed 1 --until 5 ms", '--until "5 ms"'),
        ("run mine.qasm --observable Z0 Z1 Z2 --seed 1", '--observable "Z0 Z1 Z2"'),
        ("run mine.qasm --budget true", "--budget takes no value"),
        ("run mine.qasm other.qasm", "Unexpected other.qasm.\n"),
    ],
)
def test_a_line_that_is_nearly_right_is_refused_with_the_right_one(line, advice):
    done = typed(line)
    assert done.exit_code == 2 and advice in done.output


@pytest.mark.parametrize(("line", "same"), [("help", "--help"), ("help run", "run --help")])
def test_help_is_also_a_word(line, same):
    done = typed(line)
    assert (done.exit_code, done.output) == (0, typed(same).output)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (f"demo {ROOT}/demos/teleport.toml", "agentqdc node"),
        ("demo teleport --crash bob@1ms --quiet", r"teleport.py:\d+: bob crashed at 1 ms, so it has no value"),
        (f"step {ROOT}/demos/teleport.toml", "cannot be stepped through"),
        ("qec surface", "--code surface"),
        (f"qec {QFT5}", "is OpenQASM"),
    ],
)
def test_the_error_names_the_cause(line, advice):
    with pytest.raises(InputError, match=advice):
        typed(line)


def test_the_flag_that_mitigate_advises_exists(tmp_path):
    path = tmp_path / "tilt.qasm"
    path.write_text('OPENQASM 3; include "stdgates.inc"; input float theta; qubit q; ry(theta) q;')
    with pytest.raises(InputError, match="--param NAME=VALUE"):
        typed(f"mitigate {path} --observable Z")
    printed = json.loads(typed(f"mitigate {path} --observable Z --hardware ideal --param theta=pi/3 --json").stdout)
    assert printed["estimate"] == pytest.approx(0.5, abs=1e-9)


@pytest.mark.parametrize("flags", [[], ["--processes"]])
def test_a_log_whose_reader_has_gone_ends_quietly(flags, capsys, monkeypatch):
    reading, writing = os.pipe()
    monkeypatch.setattr(LiveLog, "show_heading", lambda log: os.close(reading))
    monkeypatch.setattr(sys, "argv", ["agentqdc", "demo", "streaming-repeater", "--param", "pairs=inf", *flags])
    with open(writing, "w") as pipe, contextlib.redirect_stdout(pipe), pytest.raises(SystemExit) as ended:
        main()
    assert (ended.value.code, capsys.readouterr().err) == (1, "")
