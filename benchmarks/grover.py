"""MQT Bench's nine-qubit Grover search on three QPUs. It needs the `mqt` extra, or give an OpenQASM file."""

import sys

from harness import best_time, peak_megabytes, report

import agentqdc

if __name__ == "__main__":
    if len(sys.argv) > 1:
        circuit = sys.argv[1]
    else:
        from mqt.bench import BenchmarkLevel, get_benchmark

        circuit = get_benchmark("grover", BenchmarkLevel.INDEP, 9)
    seconds, result = best_time(lambda: agentqdc.run(circuit, qpus=3), 1)
    detail = f"{result.remote_gates:,} remote gates, fidelity {result.fidelity:.6f}, {peak_megabytes():.0f} MB"
    report("Nine-qubit Grover on 3 QPUs, seconds", seconds, detail=detail)
