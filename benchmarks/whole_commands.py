"""Whole commands, imports included: the README's run against its imports, and many processes against one."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import agree, best_time, report

QFT = Path(__file__).parent.parent / "demos" / "circuits" / "qft5.qasm"


def timed(*arguments):
    words = [sys.executable, *map(str, arguments)]
    return best_time(lambda: subprocess.run(words, check=True, capture_output=True, text=True).stdout, 5)


def run(circuit, *flags):
    seconds, output = timed("-m", "agentqdc", "run", circuit, "--scheme", "cat", "--json", *flags)
    return seconds, json.loads(output)["fidelity"]


if __name__ == "__main__":
    imports, _ = timed("-c", "import mesa, msgspec, networkx, qiskit, qutip, typer, zmq")
    one, fidelity = run(QFT, "--qpus", 2)
    report("The README's run, times its imports", one / imports, at_most=1.3, detail=f"{one:.2f} s and {imports:.2f} s")
    many, same = run(QFT, "--qpus", 2, "--processes")
    agree("--processes", fidelity, same, 0)
    report("The same with --processes, times one process", many / one, at_most=2, detail=f"{many:.2f} s")

    with tempfile.TemporaryDirectory() as folder:
        ghz = Path(folder, "ghz.qasm")
        ghz.write_text("qreg q[8];\nh q[0];\n" + "".join(f"cx q[{k}],q[{k + 1}];\n" for k in range(7)))
        # Eight QPUs, seven sources and the controller.
        (one, fidelity), (many, same) = run(ghz, "--qpus", 8), run(ghz, "--qpus", 8, "--processes")
    agree("16 processes", fidelity, same, 0)
    report("A GHZ state in 16 agent processes, times one process", many / one, detail=f"{many:.2f} s and {one:.2f} s")
