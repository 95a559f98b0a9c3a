"""Whole commands, imports included: the README's run against its imports, and many processes against one."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import agree, best_times, report

QFT = Path(__file__).parent.parent / "demos" / "circuits" / "qft5.qasm"


def output_of(arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True, text=True).stdout


def timed(commands, rounds):
    return best_times(*[partial(output_of, command) for command in commands], repeats=rounds)


def run(circuit, *flags):
    return "-m", "agentqdc", "run", circuit, "--scheme", "cat", "--json", *flags


def same_fidelity(what, first, second):
    agree(what, json.loads(first)["fidelity"], json.loads(second)["fidelity"], 0)


if __name__ == "__main__":
    libraries = "-c", "import mesa, msgspec, networkx, qiskit, qutip, typer, zmq"
    commands = [libraries, run(QFT, "--qpus", 2), run(QFT, "--qpus", 2, "--processes")]
    (imports, _), (one, alone), (many, apart) = timed(commands, 5)
    same_fidelity("--processes", alone, apart)
    report("The README's run, times its imports", one / imports, at_most=1.3, detail=f"{one:.2f} s and {imports:.2f} s")
    report("The same with --processes, times one process", many / one, at_most=2, detail=f"{many:.2f} s")

    with tempfile.TemporaryDirectory() as folder:
        ghz = Path(folder, "ghz.qasm")
        ghz.write_text("qreg q[8];\nh q[0];\n" + "".join(f"cx q[{k}],q[{k + 1}];\n" for k in range(7)))
        # Eight QPUs, seven sources and the controller.
        (one, alone), (many, apart) = timed([run(ghz, "--qpus", 8), run(ghz, "--qpus", 8, "--processes")], 2)
    same_fidelity("16 processes", alone, apart)
    report("A GHZ state in 16 agent processes, times one process", many / one, detail=f"{many:.2f} s and {one:.2f} s")
