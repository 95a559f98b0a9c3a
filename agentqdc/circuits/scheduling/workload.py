"""The jobs that a data centre is given, and when they arrive."""

from __future__ import annotations

import dataclasses
import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agentqdc import limits, units
from agentqdc.circuits.options import CentreOptions
from agentqdc.errors import InputError, LimitError, suggest
from agentqdc.files import plain_key

COMPILING_KEYS = ("scheme", "placement", "compiler", "optimize", "protect", "third_check")
"""The centre's keywords that a job may give for itself."""
JOB_KEYS = (
    "circuit",
    "qpus",
    "arrival",
    "rate",
    "count",
    "name",
    "priority",
    "parameters",
    "prefetch",
    *COMPILING_KEYS,
)


@dataclass(frozen=True)
class Order:
    """One entry of a workload: a circuit that arrives ``count`` times."""

    label: str
    name: str
    circuit: Any
    qpus: int | None
    arrivals: tuple[float, ...]
    """None given, one for all, or one for each. With a rate, when the stream begins."""
    rate: float | None
    count: int
    priority: float
    parameters: Mapping[str, Any] | None
    prefetch: bool
    options: CentreOptions


def read_orders(jobs: object, options: CentreOptions, prefetch: bool) -> list[Order]:
    if isinstance(jobs, Mapping | str) or not isinstance(jobs, Iterable) or not (jobs := list(jobs)):
        raise InputError('Give a workload file, or a list of jobs such as [{"circuit": "ghz.qasm", "qpus": 2}].')
    orders = []
    for number, job in enumerate(jobs, start=1):
        try:
            orders.append(read_order(job, f"Job {number}", options, prefetch))
        except InputError as error:
            raise InputError(f"Job {number}: {str(error).rstrip('.')}{'.' * (str(error)[-1] != '?')}") from None
    if (total := sum(order.count for order in orders)) > limits.JOBS:
        raise LimitError(f"The workload has {total:,} jobs; the limit is {limits.JOBS:,}.")
    return orders


def read_order(job: object, label: str, options: CentreOptions, prefetch: bool) -> Order:
    if not isinstance(job, Mapping):
        raise InputError('a job is a mapping, such as {"circuit": "ghz.qasm", "qpus": 2, "arrival": "5 ms"}.')
    given = {plain_key(key): value for key, value in job.items() if value is not None}
    for key in given:
        if key not in JOB_KEYS:
            raise InputError(f"unknown key {key!r}. {suggest(key, JOB_KEYS)}")
    if "circuit" not in given:
        raise InputError("it needs a circuit.")
    written = given.get("arrival", ())
    is_list = isinstance(written, Iterable) and not isinstance(written, str)
    arrivals = tuple(_read("arrival", _time, each) for each in (written if is_list else [written]))
    count = units.count("count", given.get("count", len(arrivals) or 1), most=limits.JOBS)
    if is_list and "arrival" in given and ("rate" in given or count != len(arrivals)):
        raise InputError("a list of arrivals has one time for each job, and leaves no use for a rate or a count.")
    for key in ("optimize", "third_check", "prefetch"):
        if key in given:
            given[key] = _read(key, units.switch, given[key])
    priority = given.get("priority", 0)
    if isinstance(priority, bool) or not isinstance(priority, int | float | np.number) or priority != priority:
        raise InputError(f"priority is a number, the highest going first, not {priority!r}.")
    return Order(
        label=f"{label} ({name})" if (name := str(given.get("name", _name(given["circuit"])))) else label,
        name=name or "job",
        circuit=given["circuit"],
        qpus=units.count("qpus", given["qpus"]) if "qpus" in given else None,
        arrivals=arrivals,
        rate=read_rate(given["rate"]) if "rate" in given else None,
        count=count,
        priority=float(priority),
        parameters=given.get("parameters"),
        prefetch=given.get("prefetch", prefetch),
        options=dataclasses.replace(options, **{key: given[key] for key in COMPILING_KEYS if key in given}),
    )


def read_rate(value: object) -> float:
    rate: float = _read("rate", lambda each: units.quantity(each, "rate"), value)
    if not rate:
        raise InputError("rate is the jobs that arrive in a second, and must be above 0.")
    return rate


def _time(value: Any) -> float:
    return units.picoseconds(value) / units.PICOSECONDS


def _read(key: str, reader: Any, value: object) -> Any:
    try:
        return reader(value)
    except InputError as error:
        raise InputError(f"{key}: {error}.") from None


def _name(circuit: object) -> str:
    if isinstance(circuit, str | os.PathLike):
        return "" if ";" in os.fspath(circuit) else Path(circuit).stem
    name = str(getattr(circuit, "name", ""))
    return "" if name.startswith("circuit-") else name


def arrivals_of(orders: Sequence[Order], rate: float | None, seed: int) -> list[list[float]]:
    """For each order, the time of each of its jobs. Those with no time or rate take turns in one stream of ``rate``."""
    times: list[list[float]] = [[] for _ in orders]
    for number, order in enumerate(orders):
        if order.rate is not None:
            times[number] = _poisson(order.rate, order.count, sum(order.arrivals), [seed, 1, number])
        elif order.arrivals or rate is None:
            times[number] = list(itertools.islice(itertools.cycle(order.arrivals or (0.0,)), order.count))
    if rate is not None:
        turns = sorted((turn, k) for k, order in enumerate(orders) if not times[k] for turn in range(order.count))
        if not turns:
            raise InputError("rate has no effect, since every job has an arrival or a rate of its own. Leave it out.")
        for (_, number), time in zip(turns, _poisson(rate, len(turns), 0.0, [seed, 2]), strict=True):
            times[number].append(time)
    return times


def _poisson(rate: float, count: int, since: float, seed: list[int]) -> list[float]:
    gaps = np.random.default_rng(seed).standard_exponential(count) / rate
    return [_time(time) for time in (since + gaps.cumsum()).tolist()]
