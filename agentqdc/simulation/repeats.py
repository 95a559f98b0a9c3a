"""Means and standard errors over repeated runs of a protocol in which chance plays a part."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agentqdc import limits
from agentqdc.errors import InputError, LimitError
from agentqdc.hardware.network import Network
from agentqdc.simulation.host import Protocol, deadline
from agentqdc.simulation.model import Processes, Simulation, chosen_seed
from agentqdc.simulation.progress import ProgressBar
from agentqdc.simulation.result import Result
from agentqdc.units import PICOSECONDS, count, counted, format_time

Measure = Callable[[Result], Mapping[str, float]]
DEFAULT_REPEATS = 100
_BUILT_IN = ("duration", "ebits", "success_probability")


@dataclass(frozen=True)
class Mean:
    """A mean, and its standard error: 0 if the mean is exact, and NaN if one run cannot tell."""

    value: float
    stderr: float

    @classmethod
    def of(cls, values: Sequence[float], weights: Sequence[float] | None = None) -> Mean:
        """The weighted mean of independent runs, with the error of a ratio of two means."""
        shares = np.ones(len(values)) if weights is None else np.array(weights)
        mean = float(np.average(values, weights=shares))
        if len(values) < 2:
            return cls(mean, math.nan)
        spread = float(np.sum((shares * (np.array(values) - mean)) ** 2))
        return cls(mean, math.sqrt(spread * len(values) / (len(values) - 1)) / float(shares.sum()))

    def __str__(self) -> str:
        negligible = self.stderr <= 1e-12 * abs(self.value)
        return f"{self.value:.6g}" if negligible else f"{self.value:.6g} ± {self.stderr:.2g}"


@dataclass(frozen=True, repr=False)
class Means(Mapping[str, Mean]):
    """A :class:`Mean` by name: yours, then ``duration`` (seconds), ``ebits`` and ``success_probability``."""

    _means: dict[str, Mean]
    samples: Mapping[str, Sequence[float]]
    """The value in each run. Your own figures leave out the runs that were rejected."""
    repeats: int
    sampled: bool
    """Whether chance played a part. If not, one run was made, and it is exact."""
    seed: int

    def __getitem__(self, name: str) -> Mean:
        return self._means[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._means)

    def __len__(self) -> int:
        return len(self._means)

    def __repr__(self) -> str:
        means = ", ".join(f"{name} {value}" for name, value in self.items())
        return f"<Means of {counted(self.repeats, 'run')}: {means}>"

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, in which an unknown standard error is None."""
        means = {
            name: {"value": mean.value, "stderr": None if math.isnan(mean.stderr) else mean.stderr}
            for name, mean in self.items()
        }
        return {"version": 1, "means": means, "repeats": self.repeats, "sampled": self.sampled, "seed": self.seed}

    def __str__(self) -> str:
        runs = counted(self.repeats, "run")
        heading = f"Means of {runs}, with standard errors:" if self.sampled else "Exact, from one run:"
        width = max(map(len, self))
        lines = [f"  {name:<{width}}  {value}{' s' if name == 'duration' else ''}" for name, value in self.items()]
        if not self["success_probability"].value and len(self) == len(_BUILT_IN):
            lines.append("No run passed all its checks.")
        return "\n".join([heading, *lines])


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
    progress: bool = False,
) -> Means:
    """Run a simulation ``repeats`` times, and average the numbers that ``measure(result)`` returns by name.

    Your figures are averaged over the accepted runs, each weighted by the probability of its post-selections.
    The first run has the seed itself. If chance plays no part in it, it is the only one.
    A run that has not finished by the simulated time ``until`` is an error. ``progress`` shows a bar.
    """
    seed, repeats = chosen_seed(seed), count("repeats", repeats, most=limits.REPEATS)
    own: dict[str, list[float]] = {}
    weights: dict[str, list[float]] = {}
    built_in: dict[str, list[float]] = {name: [] for name in _BUILT_IN}
    with ProgressBar(progress) as bar:
        for done, each in enumerate((seed, *later_seeds(seed, repeats))):
            bar(f"Runs: {done:,} of {repeats:,}", done, repeats)
            simulation = Simulation(network, protocols, seed=each, outcomes=outcomes, engine=engine, trace=False)
            result = simulation.run(processes=processes, until=until)
            if reached(result, until):
                raise LimitError(f"The run with seed {each} had not finished by {format_time(result.duration)}.")
            for name, values in built_in.items():
                values.append(getattr(result, name))
            if measure and (weight := result.acceptance):
                for name, value in figures_of(measure, result).items():
                    own.setdefault(name, []).append(value)
                    weights.setdefault(name, []).append(weight)
            if not result.sampled:
                break
    samples = own | built_in
    means = {
        name: Mean.of(values, weights.get(name)) if result.sampled else Mean(float(values[0]), 0.0)
        for name, values in samples.items()
    }
    return Means(means, samples, len(built_in["ebits"]), result.sampled, seed)


def reached(result: Result, until: float | str | None) -> bool:
    """Whether a run went on up to the time at which it was to stop."""
    return result.duration >= deadline(until) / PICOSECONDS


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
        if not isinstance(name, str) or not isinstance(value, numbers.Real | np.bool_) or not math.isfinite(value):
            raise InputError(
                f"The figure {name!r} must be a finite number under a text, not {value!r}. "
                "For a bit, use result.probability(bit)."
            )
    return {name: float(value) for name, value in values.items()}
