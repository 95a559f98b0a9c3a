"""A run's sensitivities as a table of text, and as a figure."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agentqdc.errors import InputError
from agentqdc.files import FilePath, write_whole
from agentqdc.hardware.spec import CONTINUOUS, read_setting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, Any]]
_MOST_BARS = 20
_GAIN, _LOSS = "#0072B2", "#D55E00"


def cells(rows: Rows) -> list[tuple[str, ...]]:
    """A heading, and the settings that have any effect."""

    def figure(row: Mapping[str, Any], name: str) -> str:
        error = row[f"{name}_stderr"]
        return f"{row[name]:+.4g}" + (" ± unknown" if error is None else f" ± {error:.2g}" if error else "")

    body = [
        (row["setting"], *_values(row, 6), figure(row, "gain"), figure(row, "slope"))
        for row in rows
        if _has_effect(row)
    ]
    return [("Setting", "Value", "Improved", "Gain", "Slope"), *body]


def lines(rows: Rows) -> list[str]:
    table = cells(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    shown = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table if len(table) > 1]
    idle = ", ".join(row["setting"] for row in rows if not _has_effect(row))
    return [*shown, f"  No effect: {idle}"] if idle else shown


def _values(row: Mapping[str, Any], digits: int) -> list[str]:
    """A setting as it is and improved, in the unit that its slope is for."""
    unit = _unit(row["setting"])
    return [f"{row[name]:.{digits}g}{unit}" for name in ("value", "improved")]


def _unit(label: str) -> str:
    """The one that the setting's reader takes. A label may go on with an entry of a table, and with a place."""
    key, _, entry = label.partition(" ")[0].partition("[")
    for unit in (" s", " Hz", " m", " m/s") if key in CONTINUOUS else ():
        with contextlib.suppress(InputError):
            read_setting(key, {entry.rstrip("]"): f"1{unit}"} if CONTINUOUS[key] else f"1{unit}")
            return unit
    return ""


def _has_effect(row: Mapping[str, Any]) -> bool:
    return any(row[name] for name in ("gain", "gain_stderr", "slope", "slope_stderr"))


def figure_format(path: FilePath) -> str:
    kind = Path(path).suffix[1:].lower() if isinstance(path, str | os.PathLike) else ""
    if kind not in ("svg", "png", "pdf"):
        raise InputError(f"A figure is drawn to a file whose name ends in .svg, .png or .pdf, not to {path!r}.")
    if not Path(path).parent.is_dir():
        raise InputError(f"There is no folder {Path(path).parent} for the figure.")
    return kind


def draw(rows: Rows, quantity: str, title: str, path: FilePath | None) -> Figure:
    """A bar for each gain. If no setting has a flaw to halve, the bars are the slopes."""
    from matplotlib.figure import Figure

    name = "gain" if any(row["gain"] for row in rows) else "slope"
    found = [row for row in rows if row[name] or row[f"{name}_stderr"]]
    shown = found[:_MOST_BARS]
    figure = Figure(figsize=(8, 1.4 + 0.3 * max(len(shown), 2)), layout="constrained")
    axes, values = figure.subplots(), [row[name] for row in shown]
    errors = [row[f"{name}_stderr"] or 0.0 for row in shown]
    colours = [_GAIN if value > 0 else _LOSS for value in values]
    bars = axes.barh(range(len(shown)), values, xerr=errors if any(errors) else None, color=colours)
    axes.bar_label(bars, [f"{value:+.2g}" for value in values], padding=3, size=8)
    change = "{}: {} \N{RIGHTWARDS ARROW} {}" if name == "gain" else "{}"
    labels = [change.format(row["setting"], *_values(row, 4)) for row in shown]
    axes.set_yticks(range(len(shown)), labels, size=9, parse_math=False)
    axes.invert_yaxis()
    axes.margins(x=0.18, y=0.02)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.locator_params(axis="x", nbins=6)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel(f"Gain in {quantity}, by that change alone" if name == "gain" else f"Slope of the {quantity}")
    more = f" (the first {len(shown)} of {len(found)} settings)" if len(found) > len(shown) else ""
    figure.suptitle(title + more, size=10, parse_math=False)
    if path is not None:
        content = io.BytesIO()
        figure.savefig(content, format=figure_format(path), dpi=200)
        write_whole(path, content.getvalue())
    return figure
