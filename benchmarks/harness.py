"""What the benchmarks share: timing, peak memory, and one line of output per figure."""

import gc
import resource
import sys
import time
from contextlib import contextmanager


@contextmanager
def without_collection():
    """As timeit does. A peer's collections would otherwise walk through all the libraries that we have imported."""
    gc.collect()
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def best_time(work, repeats=3):
    """The shortest of several runs in seconds, and what the last one returned."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - start)
    return min(times), value


def best_times(*works, repeats=5):
    """``best_time`` of each work. They take turns, so that a change in the machine's speed meets them all."""
    turns = [[best_time(work, 1) for work in works] for _ in range(repeats)]
    return [min(runs, key=lambda run: run[0]) for runs in zip(*turns, strict=True)]


def peak_megabytes():
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def agree(what, ours, theirs, tolerance):
    """Stop unless two answers agree: a ratio between different answers means nothing."""
    if not abs(ours - theirs) <= tolerance:
        sys.exit(f"{what}: the answers differ ({ours} and {theirs}).")


def report(what, value, *, at_least=None, at_most=None, detail=""):
    """Print a figure beside its target."""
    target = f"at least {at_least:g}" if at_least is not None else f"at most {at_most:g}" if at_most is not None else ""
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    verdict = f" (target {target}: {'met' if met else 'MISSED'})" if target else ""
    print(f"{what}: {value:.3g}{verdict}{'; ' + detail if detail else ''}", flush=True)
