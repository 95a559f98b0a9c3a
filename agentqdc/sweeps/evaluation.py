"""Evaluating the points that are not stored yet, in this process or on Dask."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

from agentqdc import limits
from agentqdc.errors import InputError
from agentqdc.files import FilePath
from agentqdc.simulation.progress import ProgressBar
from agentqdc.sweeps.cluster import Cluster, Scheduler, check_scheduler, patience_of
from agentqdc.sweeps.point import Point, Record, evaluate
from agentqdc.sweeps.store import Store
from agentqdc.units import count

TRIAL_SECONDS = 3.0
WORTH_A_CLUSTER_SECONDS = 15.0
_BYTES_PER_WORKER = 600 * 10**6


class Runner:
    """Keeps each point in the folder ``out`` as it finishes.

    ``workers=0`` evaluates in this process. By default the first points are, and a worker for each core takes
    over once the rest looks long. ``fresh`` evaluates again what earlier runs have stored.
    """

    def __init__(
        self,
        out: FilePath | None = None,
        *,
        workers: int | None = None,
        scheduler: Scheduler | None = None,
        wait_for_workers: float | str | None = None,
        fresh: bool = False,
        progress: bool = False,
    ) -> None:
        if workers is not None and scheduler is not None:
            raise InputError("Give workers or a scheduler, not both: a scheduler has its own workers.")
        if scheduler is not None:
            check_scheduler(scheduler)
        elif wait_for_workers is not None:
            raise InputError("The wait for workers is for those of a scheduler. Give one, or leave out the wait.")
        self._patience = patience_of(wait_for_workers)
        self._workers = None if workers is None else count("workers", workers, least=0, most=limits.WORKERS)
        self._scheduler, self._fresh, self._progress = scheduler, fresh, progress
        self.store = Store(out)
        self._resources = ExitStack()
        self._resources.callback(self.store.close)
        self._cluster: Cluster | None = None
        self._met: set[str] = set()
        self.evaluated = 0
        """Points that this run has evaluated, as against found stored."""

    def __enter__(self) -> Runner:
        return self

    def __exit__(self, *details: object) -> None:
        self._resources.close()

    def evaluate(self, points: Sequence[Point], label: str = "Points") -> list[Record]:
        """The records, in the order of the points. A point that failed in an earlier run is tried again."""
        keys = [point.key for point in points]
        records: dict[str, Record] = {}
        missing: dict[str, Point] = {}
        for key, point in dict(zip(keys, points, strict=True)).items():
            if self._fresh and key not in self._met:
                self.store.forget(key)
            if (record := self.store.get(key)) and not record.error:
                records[key] = record
            else:
                missing[key] = point
        self._met.update(keys)
        total = len(records) + len(missing)
        with ProgressBar(self._progress) as bar:
            for found in self._evaluate(missing):
                if found is not None:
                    self.store.put(*found)
                    records[found[0]] = found[1]
                    self.evaluated += 1
                waiting = ", waiting for workers" if self._cluster and not self._cluster.has_workers else ""
                bar(f"{label}: {len(records)} of {total}{waiting}", len(records), total)
        return [records[key] for key in keys]

    def _evaluate(self, missing: dict[str, Point]) -> Iterator[tuple[str, Record] | None]:
        if self._cluster is None and not self._workers and self._scheduler is None:
            yield from self._evaluate_here(missing)
        if missing:
            if self._cluster is None:
                self._cluster = Cluster(self._workers or _default_workers(), self._scheduler, self._patience)
                self._resources.callback(self._cluster.close)
            yield from self._cluster.evaluate(missing)

    def _evaluate_here(self, missing: dict[str, Point]) -> Iterator[tuple[str, Record]]:
        """Take points out of ``missing`` until none is left, or the rest is better given to workers."""
        spent = 0.0
        for done, key in enumerate(list(missing), start=1):
            point, start = missing.pop(key), time.monotonic()
            yield key, evaluate(point.function, point.arguments)
            last = time.monotonic() - start
            spent += last
            ahead = len(missing) * max(spent / done, last)
            is_long = spent > TRIAL_SECONDS and ahead > WORTH_A_CLUSTER_SECONDS and len(missing) > 1
            if is_long and self._workers is None and _default_workers() > 1:
                return


def _default_workers() -> int:
    """One for each core that this process may use, as far as memory allows."""
    return max(1, min(limits.cores(limits.WORKERS), limits.memory_free() // _BYTES_PER_WORKER))
