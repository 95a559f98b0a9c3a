"""Means and standard errors over repeated runs of a protocol in which chance plays a part."""

from __future__ import annotations

import contextlib
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from agentqdc import limits
from agentqdc.engines.estimate import UNSEEN
from agentqdc.errors import InputError, LimitError
from agentqdc.hardware.network import Network
from agentqdc.quantum.bits import Bit
from agentqdc.runtime.faults import Fault
from agentqdc.simulation.host import Protocol, deadline
from agentqdc.simulation.model import Processes, Simulation, chosen_seed
from agentqdc.simulation.progress import ProgressBar
from agentqdc.simulation.rare_events import alike, unseen_loss
from agentqdc.simulation.result import Result, record_of
from agentqdc.simulation.spreading import spread
from agentqdc.units import PICOSECONDS, count, counted, format_time

Measure = Callable[[Result], Mapping[str, float]]
_T = TypeVar("_T")
DEFAULT_REPEATS = 100
FEW_RUNS = 10
_DUST = 1e-14
_DOUBT = 0.05
"""A kind of run is ruled out if all the repeats would miss it less often than this."""
_BUILT_IN = ("duration", "ebits", "success_probability")


@dataclass(frozen=True)
class Mean:
    """A mean, and its standard error: 0 if the mean is exact, and NaN if one run cannot tell."""

    value: float
    stderr: float

    @classmethod
    def of(cls, values: Sequence[float], weights: Sequence[float] | None = None, *, unseen: float = 0.0) -> Mean:
        """The weighted mean of independent runs, with the error of a ratio of two means.

        The error allows for a kind of run that was never drawn, and that differs by ``unseen``. If all values are
        alike, that is by default their own size. If all but a few are, it is at least the mean distance of those few.
        """
        shares, found = np.ones(len(values)) if weights is None else np.array(weights), np.array(values, float)
        shares = shares / shares.sum()
        mean = float(values[0] if alike(values) else shares @ found)
        if len(values) < 2:
            return cls(mean, math.nan)
        usual = float(np.median(found))
        unusual = found[~np.isclose(found, usual, rtol=1e-12, atol=0)]
        if alike(values):
            unseen = unseen or _size(mean)
        elif 0 < len(unusual) < min(FEW_RUNS, len(values) / 2):
            unseen = max(unseen, float(np.abs(unusual - usual).mean()))
        spread = float(np.sum((shares * (found - mean)) ** 2)) * len(values) / (len(values) - 1)
        return cls(mean, math.hypot(math.sqrt(spread), UNSEEN * unseen * float(shares @ shares)))

    def __str__(self) -> str:
        if math.isnan(self.stderr):
            return f"{self.value:.6g} ± unknown"
        return f"{self.value:.6g} ± {self.stderr:.2g}" if self.stderr else f"{self.value:.6g}"


def _size(value: float) -> float:
    """How far a figure could plausibly be from this value: a probability to its farther end, and others to double."""
    return max(value, 1 - value) if 0 <= value <= 1 else max(abs(value), 1.0)


@dataclass(frozen=True, repr=False)
class Means(Mapping[str, Mean]):
    """A :class:`Mean` by name: yours, then ``duration`` (seconds), ``ebits`` and ``success_probability``."""

    _means: dict[str, Mean]
    samples: Mapping[str, Sequence[float]]
    """The value in each run. Your own figures leave out the runs that were rejected, or gave them no value."""
    repeats: int
    sampled: bool
    """Whether chance played a part, in the run or in its engine. If not, one run was made, and it is exact."""
    seed: int
    notes: Sequence[str] = ()
    """What qualifies the errors."""
    _unvaried: Sequence[str] = ()
    """The figures whose error is nothing but the allowance for a kind of run that was never drawn."""

    def __getitem__(self, name: str) -> Mean:
        return self._means[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._means)

    def __len__(self) -> int:
        return len(self._means)

    def __repr__(self) -> str:
        means = ", ".join(f"{name} {self._shown(name)}" for name in self)
        return f"<Means of {counted(self.repeats, 'run')}: {means}>"

    def _shown(self, name: str, unit: str = "") -> str:
        mean = self[name]
        if name in self._unvaried:
            return f"{mean.value:.6g}{unit} in every run"
        return f"{mean.value:.6g}{unit} ± unknown" if math.isnan(mean.stderr) else f"{mean}{unit}"

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, in which an unknown standard error is None."""
        means = {
            name: {"value": mean.value, "stderr": None if math.isnan(mean.stderr) else mean.stderr}
            for name, mean in self.items()
        }
        data = {"version": 1, "means": means, "repeats": self.repeats, "sampled": self.sampled, "seed": self.seed}
        return data | {"notes": list(self.notes)}

    def __str__(self) -> str:
        runs = counted(self.repeats, "run")
        heading = f"Means of {runs}, with standard errors:" if self.sampled else "Exact, from one run:"
        width = max(map(len, self))
        lines = [f"  {name:<{width}}  {self._shown(name, ' s' if name == 'duration' else '')}" for name in self]
        if not self["success_probability"].value and len(self) == len(_BUILT_IN):
            lines.append("No run passed all its checks.")
        return "\n".join([heading, *lines, *self.notes])


class _Run(NamedTuple):
    """What is kept of one run."""

    built_in: list[float]
    figures: dict[str, float]
    weight: float
    agents_drew: bool
    selects: bool
    biases: list[float]


def repeat(
    network: Network,
    protocols: Mapping[str, Protocol],
    measure: Measure | None = None,
    *,
    repeats: int = DEFAULT_REPEATS,
    seed: int | None = None,
    outcomes: str = "defer",
    engine: str = "auto",
    processes: Processes = False,
    until: float | str | None = None,
    faults: Sequence[Fault] | None = None,
    cores: int | None = None,
    progress: bool = False,
) -> Means:
    """Run a simulation ``repeats`` times, and average the numbers that ``measure(result)`` returns by name.

    Your figures are averaged over the accepted runs, each weighted by the probability of its post-selections.
    A figure that is NaN or missing in some runs is averaged over the others, and a note says so.
    The first run has the seed itself. If chance plays no part in it or in its figures, it is the only one.
    A run that has not finished by the simulated time ``until`` is an error, unless it is a stream of records.
    Long jobs use every core, or so many ``cores``, with the same results. ``progress`` shows a bar.
    """
    seed, repeats = chosen_seed(seed), count("repeats", repeats, most=limits.REPEATS)
    cores = None if cores is None else count("cores", cores, most=limits.PROCESSES)
    options: dict[str, Any] = {"outcomes": outcomes, "engine": engine, "faults": faults, "trace": False}

    def run_with(each: int) -> _Run:
        result = Simulation(network, protocols, seed=each, **options).run(processes=processes, until=until)

        def figures() -> dict[str, float]:
            return _figures_if_possible(measure, result, weight) if measure and weight else {}

        usual, weight = [getattr(result, name) for name in _BUILT_IN], result.acceptance
        found = if_stream(result, figures) if reached(result, until) else figures()
        if found is None:
            raise LimitError(f"The run with seed {each} had not finished by {format_time(result.duration)}.")
        record = record_of(result)
        return _Run(usual, found, weight, result.sampled, record.selects, record.biases)

    with ProgressBar(progress) as bar:
        runs = [run_with(seed)]
        if sampled := runs[0].agents_drew or bool(runs[0].biases):
            functions = [*protocols.values(), measure]
            later = spread(run_with, later_seeds(seed, repeats), functions, cores if processes is False else 1)
            with contextlib.closing(later):
                for run in later:
                    runs.append(run)
                    bar(f"Runs: {len(runs):,} of {repeats:,}", len(runs), repeats)
    own: dict[str, list[float]] = {}
    weights: dict[str, list[float]] = {}
    for run in runs:
        for name, value in run.figures.items():
            own.setdefault(name, [])
            if not math.isnan(value):
                own[name].append(value)
                weights.setdefault(name, []).append(run.weight)
    gaps = _gaps(own, sum(run.weight > _DUST for run in runs))
    built_in = {name: [run.built_in[place] for run in runs] for place, name in enumerate(_BUILT_IN)}
    bias = sum(max(run.biases, default=0.0) / repeats for run in runs)
    samples = own | built_in
    if not sampled:
        return Means({name: Mean(float(values[0]), 0.0) for name, values in samples.items()}, samples, 1, False, seed)
    durations = built_in["duration"]
    lost = unseen_loss(network, durations)
    means = {}
    for name, values in samples.items():
        if (
            name not in own
            and not runs[-1].agents_drew
            and alike(values)
            and (name != _BUILT_IN[2] or not runs[-1].selects)
        ):
            means[name] = Mean(float(values[0]), 0.0)  # only the engine drew, and this does not depend on it
        elif name == "duration":
            # With no time in any run, there is nothing to tell how long a rarer one would take.
            unseen = max(lost, durations[0] if alike(durations) else 0.0)
            means[name] = Mean.of(values, unseen=unseen) if unseen or any(values) else Mean(0.0, math.nan)
        else:
            mean = Mean.of(values, weights.get(name), unseen=_size(values[0]) if lost else 0.0)
            means[name] = Mean(mean.value, math.hypot(mean.stderr, bias if name in own else 0.0))
    same = [name for name, values in samples.items() if means[name].stderr and alike(values)]
    notes = gaps + _notes(len(runs), same, lost, bias)
    unvaried = [name for name in same if len(samples[name]) == len(runs) > 1 and not (bias and name in own)]
    return Means(means, samples, len(runs), True, seed, notes, unvaried)


def _gaps(figures: Mapping[str, Sequence[float]], runs: int) -> list[str]:
    """A note for each figure that only some of the accepted runs have. One that none has is an error."""
    for name, values in figures.items():
        if not values:
            raise InputError(
                f"The figure {name!r} is NaN in every run, so it has no finite number for a mean. "
                "Is it the mean of no records?"
            )
    return [
        f"{name} has a value in {len(values):,} of {counted(runs, 'run')}, and its mean is over those."
        for name, values in figures.items()
        if len(values) < runs
    ]


def _notes(runs: int, same: list[str], lost: float, bias: float) -> list[str]:
    notes = []
    if same and runs > 1:
        chance = float(f"{100 * (1 - _DOUBT ** (1 / runs)):.2g}")
        notes.append(f"Alike in every run: {', '.join(same)}. Up to {chance:g}% of runs could still differ.")
    if lost:
        notes.append(f"No run shows the wait of {format_time(lost)} for a lost message. The errors allow for one.")
    if bias:
        notes.append(f"Your figures' errors include {bias:.2g} for the bias of the engine's estimates.")
    if runs < FEW_RUNS:
        notes.append("So few runs give rough errors.")
    return notes


def _figures_if_possible(measure: Measure, result: Result, weight: float) -> dict[str, float]:
    try:
        return figures_of(measure, result)
    except InputError:
        # Rounding can leave an impossible run a trace of weight, and then no state.
        if weight > _DUST:
            raise
        return {}


def reached(result: Result, until: float | str | None) -> bool:
    """Whether a run went on up to the time at which it was to stop."""
    return result.duration >= deadline(until) / PICOSECONDS


def if_stream(result: Result, read: Callable[[], _T]) -> _T | None:
    """``read()`` of a run that ``until`` has stopped, or None if it is just unfinished.

    A stream has records. One that has none yet is known by its reader's asking for them.
    """

    def is_stream() -> bool:
        return record_of(result).streams or "records" in vars(result)

    try:
        found = read()
    except Exception:
        if is_stream():
            raise
        return None
    return found if is_stream() else None


def later_seeds(seed: int, repeats: int) -> list[int]:
    """The seeds of the runs after the first."""
    seeds: list[int] = np.random.SeedSequence(seed).generate_state(repeats - 1, np.uint64).tolist()
    return seeds


def figures_of(measure: Measure, result: Result) -> dict[str, float]:
    values = measure(result)
    if not isinstance(values, Mapping):
        raise InputError(f'measure(result) must return numbers by name, as in {{"fidelity": 0.9}}, not {values!r}.')
    for name, value in values.items():
        if name in _BUILT_IN:
            raise InputError(f"The figure {name!r} is always reported. Give yours another name.")
        if not isinstance(name, str):
            raise InputError(f"A figure's name is text, not {name!r}.")
        if not isinstance(value, numbers.Real | np.bool_) or math.isinf(value):
            fix = (
                "For a bit, use result.probability(bit)."
                if isinstance(value, Bit)
                else "Give NaN if this run has no value for it."
            )
            raise InputError(f"The figure {name!r} must be a finite number, not {value!r}. {fix}")
    return {name: float(value) for name, value in values.items()}
