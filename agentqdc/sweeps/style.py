"""The look of every figure: one journal column to a panel, and lines that differ without colour too."""

import io
import itertools
import string
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# The palette of Okabe and Ito, which readers with any kind of colour vision can tell apart, and two more.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#7F7F7F", "#882255")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<")
_PANEL_INCHES = (3.6, 2.9)
_STYLE: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=COLOURS, marker=MARKERS),
    "axes.titlesize": 9,
    "errorbar.capsize": 2,
    "font.size": 9,
    "grid.alpha": 0.25,
    "legend.fontsize": 7.5,
    "legend.framealpha": 0.85,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
}


@contextmanager
def drawing(keep: Callable[[bytes], object], rows: int = 1, columns: int = 1, **options: Any) -> Iterator[list[Axes]]:
    """Panels to draw on. ``keep`` then gets the PNG. The options are ``size`` and those of ``Figure.subplots``."""
    with matplotlib.rc_context(_STYLE):
        size = options.pop("size", (max(_PANEL_INCHES[0] * columns, 4.8), _PANEL_INCHES[1] * rows + 0.3))
        figure = Figure(figsize=size, layout="constrained")
        panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
        yield panels
        shown = [panel for panel in panels if panel.get_visible()]
        for letter, panel in zip(string.ascii_lowercase, shown if len(shown) > 1 else (), strict=False):
            title = panel.get_title()
            panel.set_title("")
            panel.set_title(f"({letter}) {title}", loc="left")
        content = io.BytesIO()
        figure.savefig(content, format="png", dpi=200)
    keep(content.getvalue())


def look(place: int, overlaid: bool = False, **changes: Any) -> dict[str, Any]:
    """The colour and marker of the series at this place. An ``overlaid`` one lets another show through."""
    style = {"color": COLOURS[place % len(COLOURS)], "marker": MARKERS[(place + place // len(COLOURS)) % len(MARKERS)]}
    return {**style, **({"ls": "--", "mfc": "none", "ms": 6} if overlaid else {}), **changes}


def legend_below(panels: list[Axes], columns: int, title: str | None = None) -> None:
    """One legend for all panels."""
    entries = {
        label: handle for panel in panels for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    panels[0].figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False, title=title
    )


def literal(text: str) -> str:
    """Text that Matplotlib will neither read as mathematics nor let crowd out the plot."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return (text if len(text) <= 48 else f"{text[:20]}\N{HORIZONTAL ELLIPSIS}{text[-27:]}").replace("$", r"\$")


def ranking(values: pd.Series) -> str:
    """The labels from the least value to the greatest, as in ``a < b = c``."""
    ordered = values.round(10).sort_values(kind="stable")
    text = str(ordered.index[0])
    for (_, before), (label, value) in itertools.pairwise(ordered.items()):
        text += f" {'=' if value == before else '<'} {label}"
    return text
