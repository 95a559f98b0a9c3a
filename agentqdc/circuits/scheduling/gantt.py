"""A picture of which job held each QPU, and of the queue."""

from __future__ import annotations

import io
import itertools
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import matplotlib
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from agentqdc.errors import InputError
from agentqdc.files import FilePath, write_whole

_MOST_LABELS = 32
_GREY, _RED = "#aab2bd", "#c62f2f"


class _Job(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def qpus(self) -> list[str]: ...
    @property
    def arrival(self) -> float: ...
    @property
    def start(self) -> float | None: ...
    @property
    def finish(self) -> float | None: ...
    @property
    def rejected(self) -> bool: ...
    @property
    def error(self) -> str | None: ...
    @property
    def fidelity(self) -> float | None: ...


def picture_format(path: FilePath) -> str:
    kind = Path(path).suffix[1:].lower() if isinstance(path, str | os.PathLike) else ""
    if kind not in ("svg", "png", "pdf"):
        raise InputError(f"A Gantt chart is saved in a file whose name ends in .svg, .png or .pdf, not in {path!r}.")
    return kind


def draw_gantt(jobs: Sequence[_Job], qpus: Sequence[str], path: FilePath | None, ax: Axes | None) -> Axes:
    kind = None if path is None else picture_format(path)
    queue = None
    if ax is None:
        height = min(1.4 + 0.28 * len(qpus), 10)
        if path is None:
            import matplotlib.pyplot as plt

            page = plt.figure(figsize=(9, height + 1.5), layout="constrained")
        else:
            page = Figure(figsize=(9, height + 1.5), layout="constrained")
        queue, ax = page.subplots(2, sharex=True, height_ratios=(0.8, height))
        assert ax is not None
    end = max(job.finish or job.arrival for job in jobs) or 1.0
    unit, second = next(((u, s) for u, s in (("s", 1), ("ms", 1e3)) if end * s >= 1), ("µs", 1e6))
    _draw_jobs(ax, jobs, qpus, end, second)
    step = -(-len(qpus) // _MOST_LABELS)
    ax.set_yticks(range(0, len(qpus), step), qpus[::step], parse_math=False)
    ax.set(xlim=(0, 1.01 * end * second), ylim=(len(qpus) - 0.5, -0.5), xlabel=f"Time ({unit})")
    if queue is not None:
        _draw_queue(queue, jobs, second)
    if path is not None:
        figure = ax.get_figure(root=True)
        assert figure is not None
        figure.savefig(content := io.BytesIO(), format=kind, dpi=150)
        write_whole(path, content.getvalue())
    return ax


def _draw_jobs(ax: Axes, jobs: Sequence[_Job], qpus: Sequence[str], end: float, second: float) -> None:
    known = [job.fidelity for job in jobs if job.fidelity is not None]
    least = min(min(known, default=0.0), 0.99)
    most = max([*known, least + 0.01])
    scale = ScalarMappable(Normalize(least, most), matplotlib.colormaps["viridis"])
    rows, bars = {qpu: row for row, qpu in enumerate(qpus)}, []
    for job in jobs:
        if job.start is None or job.finish is None:
            continue
        shade = None if job.fidelity is None else (job.fidelity - least) / (most - least)
        colour = _RED if job.error else _GREY if shade is None else scale.cmap(shade)
        ink = "white" if job.error or (shade is not None and shade < 0.6) else "black"
        left, width = job.start * second, (job.finish - job.start) * second
        label = f"{job.name} (failed)" if job.error else job.name
        # Neighbouring QPUs share one bar.
        for _, run in itertools.groupby(enumerate(sorted(rows[qpu] for qpu in job.qpus)), lambda at: at[1] - at[0]):
            held = [row for _, row in run]
            bars.append(Rectangle((left, held[0] - 0.45), width, len(held) - 0.1, fc=colour, ec="white", lw=0.4))
            if width / (end * second) > 0.0105 * len(label) and len(held) / len(qpus) > 0.015:
                middle = left + width / 2, (held[0] + held[-1]) / 2
                ax.text(*middle, label, ha="center", va="center", size=7, color=ink, parse_math=False)
    ax.add_collection(PatchCollection(bars, match_original=bool(bars)))
    if known:
        ax.figure.colorbar(scale, ax=ax, label="Fidelity", pad=0.02)


def _draw_queue(ax: Axes, jobs: Sequence[_Job], second: float) -> None:
    changes = Counter({0.0: 0})
    end = max(job.finish or job.arrival for job in jobs)
    for job in jobs:
        if not job.rejected and (start := end if job.start is None else job.start) - job.arrival > 1e-4 * end:
            changes[job.arrival * second] += 1
            changes[start * second] -= 1
    times = sorted(changes)
    lengths = list(itertools.accumulate(changes[time] for time in times))
    ax.fill_between(times, lengths, step="post", color=_GREY, linewidth=0)
    top = max(*lengths, 1)
    if refused := [job.arrival * second for job in jobs if job.rejected]:
        ax.plot(refused, [1.2 * top] * len(refused), "x", color=_RED, markersize=4)
    keys = ["\N{MULTIPLICATION SIGN} rejected"] * bool(refused) + ["\N{BLACK SQUARE} failed"] * any(
        k.error for k in jobs
    )
    ax.set_title("   ".join(keys), loc="right", size=8, color=_RED, pad=2)
    ax.set(ylim=(0, 1.45 * top), ylabel="Waiting")
    ax.yaxis.set_major_locator(MaxNLocator(2, integer=True))
