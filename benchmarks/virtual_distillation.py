"""Exact virtual distillation of the four-qubit Heisenberg ring: memory, and time against the number of copies.

The whole density matrix of cr with 5 copies, 26 qubits, would take 7e16 bytes.
"""

import time

from harness import agree, peak_megabytes, report

from agentqdc.compiler.heisenberg import heisenberg_circuit
from agentqdc.mitigation.mitigate import mitigate

GATE_NOISE_ONLY = {"qpu.t2": None, "qpu.error_measure": 0, "qpu.error_reset": 0}
INDEPENDENT = {"cr": 0.966598647802, "bw": 0.966683371522}


def timed(copies, scheme="cr"):
    """The least CPU time of three runs, and the result."""
    times = []
    for _ in range(3):
        start = time.process_time()
        result = mitigate(heisenberg_circuit(4), "IZII", copies=copies, scheme=scheme, overrides=GATE_NOISE_ONLY)
        times.append(time.process_time() - start)
    return min(times), result


if __name__ == "__main__":
    seconds = {}
    seconds[5], result = timed(5)
    agree("cr, 5 copies", result.estimate, INDEPENDENT["cr"], 1e-8)
    detail = f"{result.qubits} qubits, engine {result.engine}, {seconds[5]:.2f} CPU-seconds"
    report("Peak megabytes, cr with 5 copies", peak_megabytes(), at_most=2000, detail=detail)
    seconds |= {copies: timed(copies)[0] for copies in (2, 8, 14)}
    early, late = (seconds[8] - seconds[2]) / 6, (seconds[14] - seconds[8]) / 6
    detail = "CPU-seconds: " + ", ".join(f"{seconds[copies]:.2f} for {copies}" for copies in sorted(seconds))
    report("Time of one more copy, 8 to 14 over 2 to 8 (1 is linear)", late / early, at_most=1.5, detail=detail)
    brickwork, result = timed(5, "bw")
    agree("bw, 5 copies", result.estimate, INDEPENDENT["bw"], 1e-8)
    report("Time of bw over cr, 5 copies", brickwork / seconds[5], detail=f"{result.qubits} qubits")
    report("Peak megabytes, all runs", peak_megabytes(), at_most=2000)
