"""A surface code of distance 15 on 4 QPUs: all of `qec` against sinter on the circuit that it exports."""

import os
import resource
import sys
import tempfile
from pathlib import Path

import sinter
import stim
from harness import agree, best_time, peak_megabytes, report

import agentqdc
from agentqdc import limits

SHOTS = 1_000_000
OVERRIDES = {"qpu.comm_qubits": 16, "link.channels": 16}


def cpu_seconds():
    return sum(os.times()[:4])


def main():
    workers = limits.cores()
    with tempfile.TemporaryDirectory() as folder:
        exported, began = Path(folder, "distributed.stim"), cpu_seconds()
        centre = {"qpus": 4, "hardware": "ion-trap-native", "overrides": OVERRIDES}
        code = {"code": "surface", "distance": 15, "rounds": 15}
        ours, result = best_time(lambda: agentqdc.qec(**code, **centre, shots=SHOTS, export=exported, seed=1), 1)
        our_cpu = cpu_seconds() - began
        worker = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        megabytes = peak_megabytes()

        def by_sinter():
            task = sinter.Task(circuit=stim.Circuit.from_file(exported), decoder="pymatching")
            return sinter.collect(num_workers=workers, tasks=[task], max_shots=SHOTS)[0]

        theirs, stats = best_time(by_sinter, 1)
        their_cpu = cpu_seconds() - began - our_cpu
    agree("Failure rate", result.failure_rate, stats.errors / stats.shots, 4 * 2**0.5 * result.stderr)
    agree("Graphlike distance", result.distance_after, 15, 0)
    detail = f"{ours:.0f} s and {theirs:.0f} s, with {workers} workers; {result.failures} and {stats.errors} failures"
    report("qec over sinter on its export, time", ours / theirs, at_most=1.5, detail=detail)
    report("The same in processor time", our_cpu / their_cpu, detail=f"{our_cpu:.0f} s and {their_cpu:.0f} s")
    report("Peak memory, MB", megabytes, at_most=2000, detail=f"a worker, which shares most of it, {worker:.0f} MB")


if __name__ == "__main__":
    main()
