"""What the master equation costs beside Kraus operators, and a large calibration beside a small one."""

import json
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

from harness import agree, best_time, report

import agentqdc

QFT5 = Path(__file__).parent.parent / "demos" / "circuits" / "qft5.qasm"
STORED = Path(find_spec("qiskit_ibm_runtime").origin).parent / "fake_provider" / "backends"


def first_run(options):
    """Seconds for a run in a new process, where no propagator has been built yet. Imports are left out."""
    child = subprocess.run([sys.executable, __file__, json.dumps(options)], capture_output=True, text=True, check=True)
    return float(child.stdout)


def solvers(what, **options):
    (kraus, first), (master, second) = (
        best_time(lambda solver=solver: agentqdc.run(QFT5, solver=solver, **options), 7)
        for solver in ("kraus", "master-equation")
    )
    agree(what, second.fidelity, first.fidelity, 0.02)  # they differ by when the noise acts
    report(f"{what}, master equation over Kraus", master / kraus, at_most=3, detail=f"{master * 1e3:.1f} ms")
    kraus, master = (first_run(options | {"solver": solver}) for solver in ("kraus", "master-equation"))
    report("  the same with empty caches", master / kraus, at_most=3, detail=f"{master * 1e3:.1f} ms")


def sizes():
    seconds = {}
    for name in ("manila", "washington"):
        machine = agentqdc.load_hardware(STORED / name / f"props_{name}.json")
        seconds[name] = best_time(lambda machine=machine: agentqdc.run(QFT5, qpus=1, hardware=machine), 7)[0]
    ratio = seconds["washington"] / seconds["manila"]
    report("5-qubit QFT, 127-qubit calibration over 5-qubit one", ratio, detail=f"{seconds['washington'] * 1e3:.1f} ms")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        import qiskit.transpiler.passes  # noqa: F401

        import agentqdc.compiler.native
        from agentqdc import run

        start = time.perf_counter()
        run(QFT5, **json.loads(sys.argv[1]))
        print(time.perf_counter() - start)
    else:
        solvers("5-qubit QFT on 2 ion traps")
        solvers("5-qubit QFT on melbourne", qpus=1, hardware="melbourne")
        sizes()
