"""The large-state kernel beside one in-place pass over the same memory, on the same cores."""

import itertools
import statistics
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from harness import best_time, report

from agentqdc import limits
from agentqdc.engines.blocks import Block
from agentqdc.engines.density.kernel import apply_in_place
from agentqdc.quantum import channels

QUBITS = 12


def time_a_pass(tensor):
    parts = np.array_split(tensor.reshape(-1), limits.cores())
    with ThreadPoolExecutor(len(parts)) as pool:
        return best_time(lambda: list(pool.map(lambda part: np.multiply(part, 1.0, out=part), parts)))[0]


if __name__ == "__main__":
    wires = tuple(range(0, 2 * QUBITS, 2))
    state = Block(np.random.default_rng(1).random((4,) * QUBITS), (), wires)
    # The first block of a run moves the state to where the kernel wants it.
    state = apply_in_place(state, Block(np.eye(16).reshape(4, 4, 4, 4), wires[:2], wires[:2]))
    blocks = {
        "a noisy controlled phase": channels.gate("cp", (0.3,)).then(channels.depolarizing(0.01, 2)).tensor,
        "a dense block": np.linalg.qr(np.random.default_rng(2).normal(size=(16, 16)))[0].reshape(4, 4, 4, 4),
    }
    for name, tensor in blocks.items():
        times, passes = [], []
        for pair in itertools.combinations(wires, 2):  # in turns, so that both meet the same machine
            times.append(best_time(partial(apply_in_place, state, Block(tensor, pair, pair)))[0])
            passes.append(time_a_pass(state.tensor))
        mean, one_pass = statistics.mean(times), statistics.mean(passes)
        detail = f"{1e3 * mean:.1f} ms on average, {1e3 * max(times):.1f} at worst, a pass {1e3 * one_pass:.1f}"
        report(f"The kernel with {name}, times one pass", mean / one_pass, at_most=3, detail=detail)
