"""What became of a workload's jobs, and how busy they kept the centre."""

from __future__ import annotations

import dataclasses
import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from agentqdc.files import FilePath
from agentqdc.printing import printable
from agentqdc.simulation import display
from agentqdc.units import counted, format_time

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SHOWN_JOBS = 30
_SHOWN_NOTES = 8
_FIGURES = (
    "finished", "rejected", "failed", "duration", "throughput", "mean_wait", "mean_duration", "mean_fidelity",
    "mean_fidelity_stderr", "ebits", "qpu_use", "analyser_use",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class JobResult:
    """One job. Times are in seconds. What a job never reached is None."""

    name: str
    qubits: int
    qpus: list[str]
    """Those that it ran on."""
    arrival: float
    start: float | None
    finish: float | None
    rejected: bool
    error: str | None
    """Why it failed, if it did."""
    ebits: int
    fidelity: float | None = None
    """With the noiseless circuit's state, given the waits that the job met in this run."""
    fidelity_stderr: float | None = None
    """0 from an exact engine."""
    success_probability: float | None = None
    error_free_probability: float | None = None
    """In place of the fidelity, from the timing engine."""
    engine: str | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def wait(self) -> float | None:
        """From its arrival to its start."""
        return None if self.start is None else round(self.start - self.arrival, 12)

    @property
    def duration(self) -> float | None:
        """From its start to its finish."""
        return None if self.start is None or self.finish is None else round(self.finish - self.start, 12)

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self) | {"wait": self.wait, "duration": self.duration}


@dataclass(frozen=True, kw_only=True, repr=False)
class ScheduleResult:
    """One run of a workload. Means are over the jobs that finished, and are None if there are none."""

    jobs: list[JobResult]
    """In the order in which they were given."""
    qpus: list[str]
    analysers: int
    analyser_time: float
    """The seconds for which analysers were held, in all."""
    policy: str
    queue: int | None
    seed: int
    sampled: bool
    """Whether chance played a part, so that another seed could give other times."""
    settings: dict[str, Any]

    @property
    def _done(self) -> list[JobResult]:
        return [job for job in self.jobs if not job.rejected and not job.error]

    @property
    def finished(self) -> int:
        return len(self._done)

    @property
    def rejected(self) -> int:
        return sum(job.rejected for job in self.jobs)

    @property
    def failed(self) -> int:
        return sum(job.error is not None for job in self.jobs)

    @property
    def duration(self) -> float:
        """From time 0 to the end of the last job."""
        return max(job.finish or 0.0 for job in self.jobs)

    @property
    def throughput(self) -> float:
        """Finished jobs per second."""
        return self._share(self.finished, 1)

    @property
    def ebits(self) -> int:
        return sum(job.ebits for job in self.jobs)

    @property
    def qpu_use(self) -> float:
        """The fraction of the QPUs' time that jobs held."""
        return self._share(math.fsum(len(job.qpus) * (job.duration or 0.0) for job in self.jobs), len(self.qpus))

    @property
    def analyser_use(self) -> float | None:
        """The fraction of the switches' analysers' time that pairs held, if there are switches."""
        return self._share(self.analyser_time, self.analysers) if self.analysers else None

    @property
    def mean_wait(self) -> float | None:
        return _mean(job.wait for job in self._done)

    @property
    def mean_duration(self) -> float | None:
        return _mean(job.duration for job in self._done)

    @property
    def mean_fidelity(self) -> float | None:
        return _mean(job.fidelity for job in self._done)

    @property
    def mean_fidelity_stderr(self) -> float | None:
        """That of the engines' sampling. How much the run itself owes to chance shows only between seeds."""
        errors = [job.fidelity_stderr for job in self._done if job.fidelity is not None]
        return math.hypot(*filter(None, errors)) / len(errors) if errors and None not in errors else None

    def _share(self, amount: float, among: int) -> float:
        duration = self.duration
        return amount / (among * duration) if duration else 0.0

    def figures(self) -> dict[str, Any]:
        """The figures of the whole, by name."""
        return {name: getattr(self, name) for name in _FIGURES}

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain data, as ``--json`` prints it."""
        own = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        return {"version": 1, **self.figures(), **own, "jobs": [job.to_dict() for job in self.jobs]}

    def to_pandas(self) -> pd.DataFrame:
        """A row for each job, with NaN for a missing number."""
        import pandas as pd

        numbers = ("start", "finish", "wait", "duration", "fidelity", "fidelity_stderr", "success_probability")
        table = pd.DataFrame([job.to_dict() for job in self.jobs])
        return table.astype(dict.fromkeys((*numbers, "error_free_probability"), float))

    def gantt(self, path: FilePath | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw which job held each QPU, and unless ``ax`` is given the queue. ``path`` is an SVG, PNG or PDF file."""
        from agentqdc.circuits.scheduling.gantt import draw_gantt

        return draw_gantt(self.jobs, self.qpus, path, ax)

    def _heading(self) -> str:
        queue = "" if self.queue is None else f", a queue of {self.queue:,}"
        return f"{counted(len(self.jobs), 'job')} on {counted(len(self.qpus), 'QPU')}, {self.policy}{queue}"

    def _rows(self) -> list[tuple[str, str]]:
        fates = {"finished": self.finished, "rejected": self.rejected, "failed": self.failed}
        rows = [("Jobs", ", ".join(f"{n:,} {fate}" for fate, n in fates.items() if n or fate == "finished"))]
        rows += [("Duration", format_time(self.duration)), ("Throughput", f"{self.throughput:.5g} jobs per second")]
        if self.finished:
            rows += [("Mean wait", _time(self.mean_wait)), ("Mean duration", _time(self.mean_duration))]
        if self.mean_fidelity is not None:
            rows.append(("Mean fidelity", _fidelity(self.mean_fidelity, self.mean_fidelity_stderr)))
        rows += [("Ebits", f"{self.ebits:,}"), ("QPU use", f"{self.qpu_use:.1%}")]
        rows += [("Analyser use", f"{self.analyser_use:.1%} of {self.analysers:,}")] if self.analysers else []
        return [*rows, ("Seed", str(self.seed))]

    def _table(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("Job", "QPUs", "Arrival", "Start", "Finish", "Ebits", "Fidelity", "Engine")]
        for job in self.jobs[:_SHOWN_JOBS]:
            fate = "rejected" if job.rejected else "failed" if job.error else "none"
            if job.fidelity is not None:
                fate = _fidelity(job.fidelity, job.fidelity_stderr)
            elif job.error_free_probability is not None:
                fate = f"no error: {job.error_free_probability:.4g}"
            qpus = ", ".join(job.qpus) if len(job.qpus) <= 3 else f"{job.qpus[0]} and {len(job.qpus) - 1} more"
            times = _time(job.arrival), _time(job.start), _time(job.finish)
            name = " ".join(printable(job.name).split())
            rows.append((name, qpus, *times, f"{job.ebits:,}" if job.qpus else "", fate, job.engine or ""))
        return rows

    def _notes(self) -> list[str]:
        about: dict[str, list[str]] = {}
        for job in sorted(self.jobs, key=lambda job: job.error is None):
            for note in [f"Failed. {job.error}"] if job.error else job.notes:
                about.setdefault(note, []).append(job.name)
        notes = [f"{first}{f' and {len(rest):,} more' * bool(rest)}: {note}" for note, (first, *rest) in about.items()]
        left_out = len(self.jobs) > _SHOWN_JOBS or len(notes) > _SHOWN_NOTES
        return [
            *notes[:_SHOWN_NOTES],
            *["Not all is shown: to_pandas() and --json hold every job."] * left_out,
            *["Chance played a part: these figures are of one run, and another seed gives others."] * self.sampled,
        ]

    def __repr__(self) -> str:
        parts = [self._heading()], _aligned(self._rows()), _aligned(self._table()), self._notes()
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def _repr_html_(self) -> str:
        tables = self._rows(), self._table(), [(note,) for note in self._notes()]
        return display.box(self._heading(), *(display.table(map(display.texts, rows)) for rows in tables if rows))


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None


def _time(seconds: float | None) -> str:
    return "" if seconds is None else format_time(seconds)


def _fidelity(value: float, stderr: float | None) -> str:
    return f"{value:.6f}" + (" (one history)" if stderr is None else f" ± {stderr:.2g}" if stderr else "")


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
