"""A sweep's figures: a result against one varied setting, with a line or a panel for each value of the others."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from agentqdc.errors import InputError, suggest
from agentqdc.hardware.spec import FIELDS
from agentqdc.sweeps import style
from agentqdc.sweeps.plan import Plan, Plot
from agentqdc.sweeps.style import literal
from agentqdc.sweeps.values import CIRCUIT_KEYS, KINDS, PARAMETER, is_hardware_key
from agentqdc.units import counted

_MOST_LINES = 24
_MOST_PANELS = 12
_MOST_FIGURES = 8
_LARGEST = 1e150
_NAMES = {
    "duration": "Duration (s)",
    "ebits": "Ebits",
    "failure_rate": "Failures a shot",
    "fidelity": "Fidelity",
    "mean_duration": "Mean duration (s)",
    "mean_fidelity": "Mean fidelity",
    "mean_wait": "Mean wait (s)",
    "qpu_use": "QPU use",
    "qpus": "QPUs",
    "rate": "Arrivals (jobs/s)",
    "remote_gates": "Remote gates",
    "round_time": "Time a round (s)",
    "success_probability": "Success probability",
    "throughput": "Throughput (jobs/s)",
    "until": "Time (s)",
}


class Picture(NamedTuple):
    name: str
    caption: str
    png: bytes


def draw_all(plan: Plan, results: pd.DataFrame) -> Iterator[Picture]:
    done = results[results["error"] == ""]
    if done.empty:
        return
    numeric = [name for name in done.columns if pd.api.types.is_numeric_dtype(done[name])]
    names: set[str] = set()
    for number, plot in enumerate(_usual_plots(plan, done, numeric) if plan.plots is None else plan.plots, start=1):
        if plot.y not in numeric:
            raise InputError(f"A figure needs a column of numbers, and {plot.y!r} is none. {suggest(plot.y, numeric)}")
        name = re.sub(r"[^a-z0-9_]+", "-", plot.y.lower()).strip("-")[:60] or "figure"
        while name in names:
            name = f"{name}-{number}"
        names.add(name)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            picture = _draw(f"{name}.png", plot, plan, done)
        yield picture


def _usual_plots(plan: Plan, done: pd.DataFrame, numeric: list[str]) -> list[Plot]:
    """The first result, and every other one that varies."""
    settings = (*plan.axes, *plan.fixed, *CIRCUIT_KEYS, "qubits", "sampled")
    if "failure_rate" in numeric and "round_time" in numeric:
        return [Plot("failure_rate"), Plot("round_time")]
    found = [name for name in numeric if not (name in settings or is_hardware_key(name) or name.endswith("_stderr"))]
    varying = [name for name in found[1:] if _drawable(done[name]).max() - _drawable(done[name]).min() > 1e-12]
    return [Plot(name) for name in found[:1] + varying][:_MOST_FIGURES]


def _drawable(column: pd.Series) -> pd.Series:
    """The numbers that fit on an axis, and NaN for the rest."""
    numbers = pd.Series(column.to_numpy(dtype=float, na_value=np.nan))
    return numbers.where(numbers.abs() < _LARGEST)


def _draw(name: str, plot: Plot, plan: Plan, done: pd.DataFrame) -> Picture:
    values = {key: [value.shown for value in axis] for key, axis in plan.axes.items()}
    x = plot.x or max(
        (key for key in values if key != plot.panels),
        key=lambda key: (len(values[key]) > 1, key != "seed", _is_scale(values[key]), len(values[key])),
    )
    others = [key for key in values if key not in (x, "seed", plot.panels) and len(values[key]) > 1]
    across = plot.panels
    if across is None and len(others) > 1 and math.prod(len(values[key]) for key in others) > 4:
        across = max(others, key=lambda key: (len(values[key]) <= _MOST_PANELS, key in KINDS))
        others.remove(across)
    # Places on the axes stand for the values, which may be missing, lists, or of mixed types.
    shape = tuple(map(len, values.values()))
    places = pd.DataFrame(dict(zip(values, np.unravel_index(done.index.to_numpy(), shape), strict=True)))
    places[" y"] = _drawable(done[plot.y])
    errors = pd.to_numeric(done.get(f"{plot.y}_stderr", pd.Series(0.0, done.index)), errors="coerce")
    places[" error"] = _drawable(errors).fillna(0)
    places[" line"] = places.groupby(others).ngroup() if others else 0
    labels = {key: _labels(values[key]) for key in values}
    count = min(len(values[across]), _MOST_PANELS) if across else 1
    columns = 2 if count == 4 else min(count, 3)
    rows, lines = math.ceil(count / columns), min(int(places[" line"].max()) + 1, _MOST_LINES)
    legend_columns = min(lines, columns * (2 if len(others) > 1 else 3) + (columns == 1 and len(others) < 2))
    legend_inches = 0.25 + 0.2 * math.ceil(lines / legend_columns) if others else 0
    panel_inches = 3.4 if _is_scale(values[x]) else max(3.4, min(0.2 * len(values[x]), 12))
    size = (max(panel_inches * columns, 5.2), 2.8 * rows + 0.4 + legend_inches)
    is_log = plot.log_y and (places[" y"] > 0).any()
    pngs: list[bytes] = []
    with style.drawing(pngs.append, rows, columns, size=size, sharey=True) as panels:
        for place, panel in enumerate(panels):
            panel.set_visible(place < count)
            shown = places[places[across] == place] if across else places
            for line, part in shown[shown[" line"] < lines].groupby(" line"):
                label = ", ".join(labels[key][part[key].iloc[0]] for key in others)
                _draw_line(panel, part, x, values[x], f"\N{ZERO WIDTH SPACE}{label}", line)
            _label_x(panel, x, values[x], labels[x], plot.log_x)
            if is_log:
                panel.set_yscale("log")
            if across and place < count:
                label = labels[across][place]
                panel.set_title(label if across == "circuit" else f"{literal(_axis_name(across))} = {label}")
            if place % columns == 0:
                panel.set_ylabel(literal(_axis_name(plot.y)))
        if others:
            style.legend_below(panels, legend_columns, literal(", ".join(map(_axis_name, others))))
    caption = f"{_axis_name(plot.y)} against {_axis_name(x)}."
    if "seed" in values and "seed" not in (x, across):
        caption += f" Means over {len(values['seed'])} seeds, with their standard errors."
    if left_out := int((~(places[" y"] > 0) if is_log else places[" y"].isna()).sum()):
        caption += f" Left out: {counted(left_out, 'point')} with no value that this axis can show."
    if (plot.log_x and not (_is_scale(values[x]) and min(values[x]) > 0)) or (plot.log_y and not is_log):
        caption += " An axis is not logarithmic as asked, because that needs numbers above zero."
    if places[" line"].max() >= lines or (across and len(values[across]) > count):
        caption += f" At most {_MOST_LINES} lines and {_MOST_PANELS} panels are drawn; the table has the rest."
    return Picture(name, caption, pngs[0])


def _draw_line(panel: Axes, part: pd.DataFrame, x: str, values: list[Any], label: str, line: int) -> None:
    groups = part.groupby(x)
    mean = groups[" y"].mean()
    # A few seeds may agree by luck, but their mean is known no better than their own errors allow.
    own = (part[" error"] ** 2).groupby(part[x]).sum() ** 0.5 / groups[" y"].count().clip(lower=1)
    error = groups[" y"].sem().fillna(0).abs().combine(own, max)
    is_scale = _is_scale(values)
    along = np.array([values[place] for place in mean.index] if is_scale else mean.index, dtype=float)
    order = np.argsort(along)
    look = style.look(line, ls="-" if is_scale and x != "seed" else "none")
    bars = error.to_numpy()[order] if (error > 1e-12).any() else None
    panel.errorbar(along[order], mean.to_numpy()[order], bars, label=label, **look)


def _label_x(panel: Axes, key: str, values: list[Any], labels: list[str], log: bool | None) -> None:
    panel.set_xlabel(literal(_axis_name(key)))
    if not _is_scale(values):
        slanted = sum(map(len, labels)) > 36
        every = math.ceil(len(values) / 60)
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if slanted else {}
        panel.set_xticks(range(0, len(values), every), labels[::every], **slant)
        panel.set_xlim(-0.5, len(values) - 0.5)
    elif min(values) > 0 and (_looks_logarithmic(sorted(values)) if log is None else log):
        panel.set_xscale("log")
    elif all(isinstance(value, int) for value in values):
        panel.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True))
    else:
        panel.ticklabel_format(axis="x", scilimits=(-2, 4), useMathText=True)


def _looks_logarithmic(values: list[float]) -> bool:
    return values[-1] >= 50 * values[0] and len(values) > 2 and values[len(values) // 2] < 0.3 * values[-1]


def _is_scale(values: list[Any]) -> bool:
    return all(type(value) in (int, float) and abs(value) < 1e300 for value in values)


def _labels(values: list[Any]) -> list[str]:
    """Short names for the values: files lose their folder and ending, if that keeps them apart."""
    full = [f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value) for value in values]
    short = [re.sub(r"\.(qasm|py|toml|json|csv)$", "", os.path.basename(label)) for label in full]
    return [literal(label) for label in (short if len(set(short)) == len(short) else full)]


def _axis_name(key: str) -> str:
    """With the unit in which the table holds it, found by asking the setting which units it reads."""
    for unit in ("s", "Hz", "m", "m/s") if key in FIELDS else ():
        try:
            if FIELDS[key].metadata["read"](f"1 {unit}") == 1:
                return f"{key} ({unit})"
        except InputError:
            continue
    return _NAMES.get(key, key.removeprefix(PARAMETER))
