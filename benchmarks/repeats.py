"""How much faster `repeat` is on every core than on one, the start of its workers included."""

import os
import sys

from harness import best_times, report

import agentqdc
from agentqdc.demos import repetition_code as demo

REPEATS = 60


def samples(cores):
    return agentqdc.repeat(demo.network, demo.protocols, demo.measure, repeats=REPEATS, seed=1, cores=cores).samples


if __name__ == "__main__":
    (one, first), (every, second) = best_times(lambda: samples(1), lambda: samples(None), repeats=2)
    if first != second:
        sys.exit("One core and all give different samples.")
    detail = f"{REPEATS} runs of the demo repetition-code in {every:.1f} s and {one:.1f} s"
    report(f"{os.cpu_count()} cores against one", one / every, at_least=1.5, detail=detail)
