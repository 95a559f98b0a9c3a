"""How much faster two Dask workers finish a long sweep than one, start-up and report included."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import best_time, report

POINTS = int(sys.argv[1]) if len(sys.argv) > 1 else 3000
SWEEP = f"""
circuit = "qft.qasm"

[vary]
scheme = ["cat", "tp-safe"]
link.fidelity = {{ from = 0.9, to = 1, points = {POINTS // 2} }}

[[figures]]
y = "fidelity"
"""


def fourier_transform(qubits):
    lines = [f"OPENQASM 2.0; qreg q[{qubits}];"]
    for target in range(qubits):
        lines += [f"h q[{target}];"]
        lines += [f"cp(pi/{2 ** (other - target)}) q[{other}], q[{target}];" for other in range(target + 1, qubits)]
    return "\n".join(lines)


def table(folder, workers):
    out = folder / f"workers-{workers}"
    command = [
        sys.executable,
        "-m",
        "agentqdc",
        "sweep",
        folder / "sweep.toml",
        "--out",
        out,
        "--workers",
        str(workers),
    ]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    return (out / "results.csv").read_bytes()


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "qft.qasm").write_text(fourier_transform(9))
        (folder / "sweep.toml").write_text(SWEEP)
        one, first = best_time(lambda: table(folder, 1), repeats=1)
        two, second = best_time(lambda: table(folder, 2), repeats=1)
    if first != second:
        sys.exit("One worker and two give different tables.")
    report("Two workers against one", one / two, at_least=1.6, detail=f"{POINTS} points in {two:.0f} s and {one:.0f} s")


if __name__ == "__main__":
    main()
