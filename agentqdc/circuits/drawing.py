"""Saving a circuit's diagram as a picture."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from agentqdc.errors import InputError, warn
from agentqdc.files import FilePath, write_whole
from agentqdc.simulation.traces.diagram import Diagram, Symbol

_FORMATS = ("svg", "png", "pdf")
_INK, _GREY, _BAND, _PURPLE = "#17202e", "#8791a1", "#eef2f8", "#8236e0"
# Lengths are in rows, the distance between two wires.
_INCHES = 0.36
_LETTER = 0.2
_FOLD = 44.0
_GROUP_GAP = 0.35
_MOST_HEIGHT = 500.0
_MOST_SYMBOLS = 3000


def save_diagram(diagram: Diagram, path: FilePath, title: str) -> None:
    """A long circuit is folded into several lines."""
    kind = Path(path).suffix[1:].lower() if isinstance(path, str | os.PathLike) else ""
    if kind not in _FORMATS:
        raise InputError(f"A circuit is drawn to a file whose name ends in .svg, .png or .pdf, not to {path!r}.")
    ys: dict[int, float] = {}
    bands, height = [], 0.0
    for qpu, qubits in diagram.groups:
        ys |= {qubit: height + place + 0.5 for place, qubit in enumerate(qubits)}
        bands.append((qpu, height, max(len(qubits), 1)))
        height += max(len(qubits), 1) + _GROUP_GAP
    if height > _MOST_HEIGHT:
        raise InputError(f"{len(ys):,} qubits are too many for one picture. Draw at most about 400.")
    pitch = height + 0.8
    lines = _folded(diagram.symbols, max(int(_MOST_HEIGHT / pitch), 1))
    if left_out := diagram.omitted + len(diagram.symbols) - sum(map(len, lines)):
        title += f" (the last {left_out:,} operations are left out)"
        warn(f"The circuit is too long for one picture: {path} leaves out its last {left_out:,} operations.")
    left = -1.6 - _LETTER * 1.2 * max(len(qpu) for qpu, _, _ in bands)
    width = max([x + 1.2 for line in lines for x, _ in line] + [len(title) * _LETTER * 1.1 + left])
    figure = Figure(figsize=((width - left + 0.4) * _INCHES, (pitch * len(lines) + 0.6) * _INCHES))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left - 0.2, width + 0.2), ylim=(pitch * len(lines) - 0.7, -1.3))
    axes.set_axis_off()
    axes.text(left, -0.7, title, color=_INK, size=9, va="center", parse_math=False)
    for number, line in enumerate(lines):
        top = number * pitch
        for qpu, y, rows in bands:
            axes.add_artist(Rectangle((left, top + y), width - left, rows, color=_BAND, linewidth=0, zorder=0))
            axes.text(left + 0.2, top + y + rows / 2, qpu, size=9, weight="bold", va="center", parse_math=False)
        axes.hlines([top + y for y in ys.values()], 0, width, color=_GREY, linewidth=0.8, zorder=1)
        for qubit, y in ys.items():
            axes.text(-0.15, top + y, f"q{qubit}", size=8, ha="right", va="center")
        for x, symbol in line:
            _draw(axes, symbol, x, {qubit: top + ys[qubit] for qubit in (*symbol.controls, *symbol.targets)})
    picture = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture, format=kind, dpi=150)
    write_whole(path, picture.getvalue())


def _width(symbol: Symbol) -> float:
    return max(0.72, _LETTER * len(symbol.label) + 0.25)


def _folded(symbols: Sequence[Symbol], most_lines: int) -> list[list[tuple[float, Symbol]]]:
    """Lines of symbols, each with its distance from the line's start."""
    columns: dict[int, list[Symbol]] = {}
    for symbol in symbols:
        columns.setdefault(symbol.column, []).append(symbol)
    lines: list[list[tuple[float, Symbol]]] = [[]]
    x, drawn = 0.2, 0
    for _, column in sorted(columns.items()):
        width = max(map(_width, column)) + 0.25
        if x + width > _FOLD:
            if len(lines) == most_lines or drawn >= _MOST_SYMBOLS:
                break
            lines.append([])
            x = 0.2
        lines[-1] += [(x + width / 2, symbol) for symbol in column]
        x, drawn = x + width, drawn + len(column)
    return lines


def _draw(axes: Axes, symbol: Symbol, x: float, ys: dict[int, float]) -> None:
    colour = _PURPLE if symbol.remote or symbol.kind == "teleport" else _INK
    weight, style = 2.0 if symbol.remote else 1.0, "--" if symbol.conditional else "-"
    pen: dict[str, Any] = {"edgecolor": colour, "linewidth": weight, "linestyle": style, "zorder": 3}
    if len(ys) > 1:
        axes.plot([x, x], [min(ys.values()), max(ys.values())], style, color=colour, linewidth=weight, zorder=2)
    is_cz = symbol.controls and symbol.label == "Z"
    for qubit in [*symbol.controls, *(symbol.targets if is_cz else ())]:
        axes.add_artist(Circle((x, ys[qubit]), 0.12, color=colour, zorder=3))
    for y in [] if is_cz else [ys[qubit] for qubit in symbol.targets]:
        if symbol.controls and symbol.label == "X":
            axes.add_artist(Circle((x, y), 0.27, facecolor="white", **pen))
            axes.plot([x - 0.27, x + 0.27, x, x, x], [y, y, y, y - 0.27, y + 0.27], color=colour, lw=weight, zorder=4)
            continue
        is_reading, width = symbol.kind in ("measure", "final"), _width(symbol)
        axes.add_artist(Rectangle((x - width / 2, y - 0.36), width, 0.72, fc=_INK if is_reading else "white", **pen))
        ink = "white" if is_reading else colour
        axes.text(x, y, symbol.label, color=ink, size=8, ha="center", va="center", zorder=4, parse_math=False)
