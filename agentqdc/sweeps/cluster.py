"""Evaluating points on Dask: on workers of our own, or on those of a scheduler that is running already."""

from __future__ import annotations

import collections
import contextlib
import functools
import itertools
import logging
import math
import os
import queue
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from typing import Any

import cloudpickle

from agentqdc.errors import InputError, PeerError
from agentqdc.sweeps.point import Point, Record, evaluate, versions
from agentqdc.units import PICOSECONDS, picoseconds
from agentqdc.version import __version__

LOOPBACK = "127.0.0.1"
SETTINGS: dict[str, Any] = {
    # A long point may hold the interpreter's lock, and so keep its worker from answering.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.allowed-failures": 2,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "logging.distributed": "critical",
}
CONNECT_SECONDS = 15
NO_WORKER_SECONDS = 300
_TASKS_PER_THREAD = 3
_TASK_SECONDS = 0.5
"""Dask spends milliseconds on each task, so quicker points travel in batches of about this length."""
_LARGEST_BATCH = 32
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_ONE_AT_A_TIME = threading.Lock()
"""Warnings and users' modules belong to the process, and threads would gain nothing."""
_RESUME = "Run the same command again to resume."


Scheduler = Any
"""An address, a Dask ``Client``, or a cluster object such as ``SLURMCluster``."""
_ADDRESS = re.compile(r"(\w+://)?[^\s/]+:\d{1,5}")


def check_scheduler(scheduler: Scheduler) -> None:
    if isinstance(scheduler, str):
        if _ADDRESS.fullmatch(scheduler):
            return
    else:
        from distributed import Client

        if isinstance(scheduler, Client) or (hasattr(type(scheduler), "scheduler_address")):
            if getattr(scheduler, "asynchronous", False):
                raise InputError("A sweep needs a client or a cluster that is not asynchronous.")
            return
    raise InputError(
        f"A scheduler is an address such as tcp://127.0.0.1:8786, a Dask Client or a cluster, not {scheduler!r}."
    )


def patience_of(wait: float | str | None) -> float:
    """The seconds for which a cluster may have no worker."""
    if wait is None:
        return NO_WORKER_SECONDS
    if str(wait).strip().lower() in ("forever", "inf"):
        return math.inf
    try:
        return picoseconds(wait) / PICOSECONDS
    except InputError:
        raise InputError(f'The wait for workers is a time such as "2 h", or "forever", not {wait!r}.') from None


class Cluster:
    """``workers`` processes on this machine, or the cluster of ``scheduler``. What the user has opened stays open."""

    def __init__(self, workers: int, scheduler: Scheduler | None, patience: float) -> None:
        self._patience = patience
        self._futures: dict[str, Any] = {}
        self._workers: list[subprocess.Popen[bytes]] = []
        self._threads = workers
        self._last_worker_seen = time.monotonic()
        self._deaths_since_result = 0
        with contextlib.ExitStack() as self._resources:
            self._resources.enter_context(_quiet_dask())
            self._client = self._connect(self._start_locally(workers) if scheduler is None else scheduler)
            self._resources.callback(self._cancel)
            self._resources = self._resources.pop_all()

    def _start_locally(self, workers: int) -> str:
        import dask
        from distributed import LocalCluster

        self._resources.enter_context(dask.config.set(SETTINGS))
        self._scratch = self._resources.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        self._resources.enter_context(dask.config.set({"temporary-directory": self._scratch}))
        local = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,
        )
        self._address = str(self._resources.enter_context(local).scheduler_address)
        self._resources.callback(self._stop_workers)
        self._workers.extend(self._start_worker() for _ in range(workers))
        return self._address

    def _start_worker(self) -> subprocess.Popen[bytes]:
        # Dask's own launcher would import the user's main script again, and so need a guard in it.
        command = [sys.executable, "-P", "-m", "agentqdc.sweeps.local_worker", self._address, self._scratch]
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        environment = dict.fromkeys(_ONE_THREAD, "1") | dict(os.environ) | {"PYTHONPATH": paths}
        # In a session of its own, a worker does not see the terminal's Ctrl-C.
        return subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, start_new_session=True)

    def _stop_workers(self) -> None:
        for worker in self._workers:
            worker.kill()
            worker.communicate()

    def _connect(self, scheduler: Scheduler) -> Any:
        from distributed import Client

        status = getattr(scheduler, "status", "")
        if getattr(status, "name", status) in ("closing", "closed"):
            raise PeerError(f"The Dask {type(scheduler).__name__} has been closed. Give one that is running.")
        self._is_borrowed = isinstance(scheduler, Client)
        if self._is_borrowed:
            self._address = str(getattr(scheduler.scheduler, "address", "its last address"))
            return scheduler
        self._address = str(getattr(scheduler, "scheduler_address", scheduler))
        try:
            client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, AssertionError) as error:
            raise PeerError(
                f"No Dask scheduler answers at {self._address} ({error}). "
                "Start one with `dask scheduler`, and give the address that it prints, as in tcp://127.0.0.1:8786."
            ) from None
        self._resources.callback(client.close)
        return client

    def _cancel(self) -> None:
        """A client that stays open would go on with the points of a sweep that has stopped."""
        if self._futures and self._is_borrowed and self._client.status == "running":
            with contextlib.suppress(Exception):
                self._client.cancel(list(self._futures.values()))

    def evaluate(self, points: Mapping[str, Point]) -> Iterator[tuple[str, Record] | None]:
        """Each point's key and record as it finishes, and None now and then while nothing does."""
        suspects: dict[str, Point] = {}
        for found in self._submit(points):
            if found is not None and found[1] is None:
                suspects[found[0]] = points[found[0]]
            else:
                yield found  # type: ignore[misc]
        # Dask blames every point that was queued on a worker when it died. Alone, only the guilty fail again.
        died = Record([], "Its worker died on every try. It may have run out of memory.", "", versions())
        for key, point in suspects.items():
            for found in self._submit({key: point}):
                yield found and (key, found[1] or died)

    def _submit(self, points: Mapping[str, Point]) -> Iterator[tuple[str, Record | None] | None]:
        waiting = collections.deque(points)
        running: dict[str, list[str]] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        check_due, batch_size = 0.0, 1
        while waiting or running:
            if time.monotonic() > check_due:
                self._check_workers()
                check_due = time.monotonic() + 1
            tasks = _TASKS_PER_THREAD * max(self._threads, len(self._workers), 2)
            while waiting and len(running) < tasks:
                keys = [waiting.popleft() for _ in range(min(batch_size, 1 + len(waiting) // (2 * tasks)))]
                future = self._client.submit(_evaluate_sealed, _seal([points[key] for key in keys]), pure=False)
                running[future.key], self._futures[future.key] = keys, future
                future.add_done_callback(functools.partial(_fetch, finished))
            try:
                future, outcome = finished.get(timeout=0.5)
            except queue.Empty:
                yield None
                continue
            self._deaths_since_result = 0
            keys = running.pop(future.key)
            self._futures.pop(future.key).release()
            records, seconds = self._records_in(outcome)
            batch_size = max(1, min(int(_TASK_SECONDS * len(records) / max(seconds, 1e-6)), _LARGEST_BATCH))
            yield from itertools.zip_longest(keys, records)

    def _records_in(self, outcome: Any) -> tuple[list[Record], float]:
        """A task's records, and the seconds that they took. It has none if it killed its workers."""
        from distributed import KilledWorker

        if isinstance(outcome, KilledWorker):
            return [], 0.0
        if isinstance(outcome, BaseException):
            raise PeerError(
                f"The cluster at {self._address} failed ({type(outcome).__name__}: {outcome}). "
                f"Its scheduler must be running, and all its machines need agentqdc {__version__}. {_RESUME}"
            )
        fields, seconds = outcome
        records = [Record(*each) for each in fields]
        if (theirs := records[0].versions["agentqdc"]) != __version__:
            raise PeerError(f"A worker has agentqdc {theirs}, and this is {__version__}. Install the same on both.")
        return records, seconds

    def _check_workers(self) -> None:
        """Replace our workers that have died, and give up on a cluster that has none."""
        for place, worker in enumerate(self._workers):
            if worker.poll() is not None:
                self._deaths_since_result += 1
                if self._deaths_since_result > 10 * len(self._workers):
                    raise PeerError(f"The workers keep dying, last with status {worker.returncode}. {_RESUME}")
                worker.communicate()
                self._workers[place] = self._start_worker()
        try:
            self._threads = sum(self._client.nthreads().values())
        except Exception:
            raise PeerError(f"The scheduler at {self._address} has gone. {_RESUME}") from None
        if self._threads:
            self._last_worker_seen = time.monotonic()
        elif time.monotonic() - self._last_worker_seen > self._patience:
            raise PeerError(
                f"The scheduler at {self._address} has had no worker for {self._patience:g} s. "
                f"Start one with `dask worker {self._address}`. If workers are in a queue, wait longer: "
                f'--wait-for-workers 2h, or wait_for_workers="2 h" in Python. {_RESUME}'
            )

    @property
    def has_workers(self) -> bool:
        return bool(self._threads)

    def close(self) -> None:
        self._resources.close()


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs tracebacks for failures that we recover from, or report in one message."""
    import distributed  # sets the level of its log

    log = logging.getLogger(distributed.__name__)
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        log.setLevel(level)


def _fetch(finished: queue.SimpleQueue[Any], future: Any) -> None:
    """Fetch on a thread: a result that died with its worker comes only once the main thread has replaced that."""

    def fetch() -> None:
        try:
            finished.put((future, future.result()))
        except BaseException as error:
            finished.put((future, error))

    threading.Thread(target=fetch, daemon=True).start()


def _seal(points: list[Point]) -> bytes:
    """As bytes, the arguments are neither searched for Dask's keys nor opened by the scheduler."""
    return bytes(cloudpickle.dumps([(point.function, point.arguments) for point in points]))


def _evaluate_sealed(sealed: bytes) -> tuple[list[tuple[Any, ...]], float]:
    with _ONE_AT_A_TIME:
        calls, start = cloudpickle.loads(sealed), time.monotonic()
        return [tuple(evaluate(*call)) for call in calls], time.monotonic() - start
