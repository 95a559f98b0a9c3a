"""A 50,000-shot point of the surface code: the share that is not PyMatching's own decoding, and the memory."""

import time

import pymatching
from harness import agree, peak_megabytes, report

from agentqdc.studies.surface_code.experiment import Experiment

SHOTS = 50_000
decoding = []
decode_batch = pymatching.Matching.decode_batch


def timed_decode_batch(matching, shots):
    start = time.process_time()
    predictions = decode_batch(matching, shots)
    decoding.append(time.process_time() - start)
    return predictions


def main():
    pymatching.Matching.decode_batch = timed_decode_batch
    start = time.process_time()
    experiment = Experiment("initial", p=0.0032, seed=1)
    experiment.schedule(10)
    agents = time.process_time() - start
    experiment.run(10, SHOTS // 10)
    with_few = peak_megabytes()
    for distance, expected in ((10, 0.137), (16, 0.221)):
        decoding.clear()
        start = time.process_time()
        result = experiment.run(distance, SHOTS)
        lattice = time.process_time() - start
        agree(f"The failure rate at distance {distance}", result.failure_rate, expected, 0.015)
        rest = lattice - sum(decoding)
        detail = f"GHZ runs and table {agents:.1f} s, sampling {rest:.1f} s, decoding {sum(decoding):.1f} s"
        share = (agents + rest) / (agents + lattice)
        report(f"Share of a point outside PyMatching, distance {distance}", share, at_most=0.5, detail=detail)
        if distance == 10:
            report("Peak memory with ten times the shots, as a ratio", peak_megabytes() / with_few, at_most=1.05)


if __name__ == "__main__":
    main()
