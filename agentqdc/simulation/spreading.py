"""Independent runs, spread over the cores once they prove long enough, with the results that one core would give.

Whatever a worker cannot do faithfully, the caller's own process does again: a run that fails, and all that follow one
which changed the user's variables. So errors keep their tracebacks, and side effects are not lost.
"""

from __future__ import annotations

import contextlib
import io
import os
import pickle
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, NamedTuple, NoReturn, TypeVar

import numpy as np

from agentqdc import limits
from agentqdc.errors import InputError
from agentqdc.runtime.forking import can_fork, fork
from agentqdc.simulation.processes.parcel import parcel

T = TypeVar("T")
WORTH_FORKING, WORTH_INTERPRETERS = 0.5, 15.0
"""The seconds of work that must be left. A new interpreter takes seconds to load the libraries."""
_TRIAL_SECONDS = 0.1
_BATCH_SECONDS = 0.1
_ALREADY_PARALLEL = 1.5
"""Seconds of processor time in each second, above which an engine's own threads are using the cores."""
_START = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {__name__} as s; s.main()"
_WORKER = "AGENTQDC_WORKER"


@dataclass(frozen=True)
class _Share:
    """One worker's batches of seeds. ``functions`` are the user's."""

    work: Callable[[int], Any]
    functions: Sequence[Any]
    batches: Sequence[Sequence[int]]
    parent: int


class _Done(NamedTuple):
    value: Any
    output: str
    error_output: str
    warned: list[tuple[str, type[Warning], str, int]]


def spread(
    work: Callable[[int], T], seeds: Sequence[int], functions: Sequence[Any] = (), cores: int | None = None
) -> Generator[T, None, None]:
    """``work(seed)`` for each seed, in order. Closing the generator ends the workers."""
    done, began, used = 0, time.perf_counter(), time.process_time()
    while done < len(seeds) and (not done or time.perf_counter() - began < _TRIAL_SECONDS):
        yield work(seeds[done])
        done += 1
    elapsed, left = time.perf_counter() - began, seeds[done:]
    if len(left) > 1 and time.process_time() - used < _ALREADY_PARALLEL * elapsed:
        with contextlib.closing(_by_workers(work, left, functions, cores, elapsed / done)) as values:
            for value in values:
                yield value
                done += 1
    yield from map(work, seeds[done:])


def _by_workers(
    work: Callable[[int], T], seeds: Sequence[int], functions: Sequence[Any], cores: int | None, each: float
) -> Generator[T, None, None]:
    """The values of as many of the first seeds as workers can give, which may be none."""
    if each * len(seeds) < WORTH_FORKING or (workers := min(_room(cores), len(seeds))) < 2:
        return
    forks = can_fork()
    if not (forks or each * len(seeds) >= WORTH_INTERPRETERS) or _variables(functions) is None:
        return
    size = max(min(int(_BATCH_SECONDS / each), len(seeds) // workers), 1)
    batches = [seeds[start : start + size] for start in range(0, len(seeds), size)]
    shares = [_Share(work, functions, batches[place::workers], os.getpid()) for place in range(workers)]
    with contextlib.ExitStack() as stack:
        try:
            lines = [stack.enter_context((_forked if forks else _interpreted)(share)) for share in shares]
        except (OSError, InputError):  # no room for more processes, or work that cannot be handed over
            return
        shown: dict[Any, Any] = {}
        for place in range(len(batches)):
            try:
                batch: list[_Done] = pickle.load(lines[place % workers])
            except (EOFError, pickle.UnpicklingError):
                return
            for value, output, error_output, warned in batch:
                print(output, end="")
                print(error_output, end="", file=sys.stderr)
                for warning in warned:
                    warnings.warn_explicit(*warning, registry=shown)
                yield value


def _room(cores: int | None) -> int:
    """How many workers to start. A sweep's workers, and our own, have a core each already."""
    if cores is None and (_WORKER in os.environ or _in_dask_worker()):
        return 1
    return min(cores or limits.cores(limits.PROCESSES), limits.memory_available() // _peak_memory())


def _in_dask_worker() -> bool:
    try:
        return "distributed" in sys.modules and bool(sys.modules["distributed"].get_worker())
    except ValueError:
        return False


def _peak_memory() -> int:
    """The most that this process has held, and so the most that a run takes."""
    if sys.platform == "win32":
        import psutil

        return int(psutil.Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _variables(functions: Sequence[Any]) -> bytes | None:
    """All that the user's functions can see, and the process-wide generators; or None if that cannot be read."""
    try:
        return parcel((functions, random.getstate(), np.random.get_state()), functions)
    except InputError:
        return None


@contextlib.contextmanager
def _forked(share: _Share) -> Iterator[IO[bytes]]:
    sys.stdout.flush()
    sys.stderr.flush()
    reading, writing = os.pipe()
    with open(reading, "rb") as line, open(writing, "wb") as other_end:
        if not (pid := fork()):
            _serve(lambda: share, other_end)
        try:
            other_end.close()
            yield line
        finally:
            with contextlib.suppress(ProcessLookupError, ChildProcessError):  # a program may ignore SIGCHLD
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)


@contextlib.contextmanager
def _interpreted(share: _Share) -> Iterator[IO[bytes]]:
    # A file, as a pipe would hold us until the interpreter had loaded its libraries.
    with tempfile.TemporaryFile() as code:
        code.write(pickle.dumps(list(sys.path)) + parcel(share, share.functions))
        code.seek(0)
        command = [sys.executable, "-c", _START]
        with subprocess.Popen(command, stdin=code, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as worker:
            try:
                assert worker.stdout is not None
                yield worker.stdout
            finally:
                worker.kill()
                worker.wait()


def main() -> None:
    """A fresh interpreter, for callers that cannot fork."""
    line = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    _serve(lambda: pickle.load(sys.stdin.buffer), line)


def _serve(get_share: Callable[[], _Share], line: IO[bytes]) -> NoReturn:
    """Send each batch's results. At any trouble just end, without the parent's exit handlers."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the caller's to handle
        os.environ[_WORKER] = "1"
        share = get_share()
        threading.Thread(target=_exit_with, args=(share.parent,), daemon=True).start()
        variables = _variables(share.functions)
        for batch in share.batches:
            done = [_observed(share.work, seed) for seed in batch]
            if _variables(share.functions) != variables:
                break
            line.write(pickle.dumps(done))
            line.flush()
    finally:
        os._exit(0)


def _observed(work: Callable[[int], Any], seed: int) -> _Done:
    with (
        contextlib.redirect_stdout(io.StringIO()) as output,
        contextlib.redirect_stderr(io.StringIO()) as error_output,
        warnings.catch_warnings(record=True) as caught,
    ):
        value = work(seed)
    warned = [(str(each.message), each.category, each.filename, each.lineno) for each in caught]
    return _Done(value, output.getvalue(), error_output.getvalue(), warned)


def _exit_with(parent: int) -> None:
    import psutil

    with contextlib.suppress(psutil.Error):
        caller = psutil.Process(parent)
        while caller.is_running() and caller.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(0)
