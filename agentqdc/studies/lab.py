"""What a study works with: it evaluates points, draws figures, and sets its findings beside the published ones."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from agentqdc.errors import ProtocolError
from agentqdc.sweeps import report, style, tables
from agentqdc.sweeps.evaluation import Runner
from agentqdc.sweeps.point import Evaluator, Point, Row, digest, grid, plain

__all__ = ["Lab", "StudyResult", "grid"]

_QUICK_CAVEAT = "A quick run has few points, and leaves out the claims that need more. Run the whole study for those."


@dataclass(frozen=True, repr=False, eq=False)
class StudyResult:
    """What a study found, and the files that hold it."""

    results: pd.DataFrame
    """Every point, with the name of its ``stage``."""
    comparison: pd.DataFrame
    """Each ``claim``: the ``published`` value, ``ours``, whether it ``agrees``, and if not ``why``."""
    tables: dict[str, pd.DataFrame]
    figures: dict[str, Path]
    report: Path
    quick: bool

    def __repr__(self) -> str:
        lines = []
        for row in self.comparison.itertuples():
            lines += [f"{'agrees ' if row.agrees else 'DIFFERS'}  {row.claim}"]
            lines += [f"{'':9}published: {row.published}; ours: {row.ours}"]
        agreeing = f"{self.comparison.agrees.sum()} of {len(self.comparison)} claims agree"
        lines += ["", f"{agreeing}. Reasons, figures and tables: {self.report}"]
        return "\n".join([*lines, _QUICK_CAVEAT] if self.quick else lines)


class Lab:
    """A study is a function of one of these. ``quick`` asks it for few points."""

    def __init__(self, runner: Runner, *, quick: bool, seed: int) -> None:
        self.quick, self.seed = quick, seed
        self._runner = runner
        self._rows: list[Row] = []
        self._last_columns: list[str] = []
        self._claims: list[tuple[str, str, str, bool, str]] = []
        self._tables: dict[str, pd.DataFrame] = {}
        self._figures: dict[str, Path] = {}
        self._notes: list[str] = []
        self._parts: list[str] = []

    def evaluate(
        self, stage: str, function: Evaluator, points: Iterable[Mapping[str, Any]], *, allow_failures: bool = False
    ) -> pd.DataFrame:
        """A table of each point's settings and of what ``function(**settings)`` returns for them.

        A function that takes a ``seed`` gets one of its own for each point that names none.
        """
        settings: list[Row] = [plain(dict(point)) for point in points]
        if "seed" in inspect.signature(function).parameters:
            for each in settings:
                each.setdefault("seed", int(digest([self.seed, each])[:16], 16) >> 1)
        records = self._runner.evaluate([Point(function, each) for each in settings], stage)
        found: list[Row] = []
        for each, record in zip(settings, records, strict=True):
            rows, ending = [each | row for row in record.rows], record.provenance
            found += rows
            # A study may have a setting named like one of the columns that end each row.
            self._last_columns = [f"point_{name}" if name in ("error", "warning") else name for name in ending]
            ending = dict(zip(self._last_columns, ending.values(), strict=True))
            self._rows += [{"stage": stage} | row | ending for row in rows or [each]]
        failed = [(each, record.error) for each, record in zip(settings, records, strict=True) if record.error]
        if failed and not (allow_failures and found):
            self._runner.store.write_output("results.csv", tables.as_csv(self._results()))
            raise ProtocolError(
                f"{len(failed)} of the {len(settings)} points of {stage!r} failed; results.csv lists them. "
                f"The first is {str(failed[0][0])[:300]}: {failed[0][1]}"
            )
        if failed:
            self.note(f"{len(failed)} points of {stage!r} failed and are left out; results.csv gives their errors.")
        return pd.DataFrame(found)

    def figure(
        self, name: str, caption: str, *, rows: int = 1, columns: int = 1, **options: Any
    ) -> AbstractContextManager[list[Axes]]:
        """Panels to draw on, row by row, which become ``name``.png."""

        def keep(png: bytes) -> None:
            self._figures[name] = self._runner.store.write_output(f"{name}.png", png)
            self._parts.append(report.figure(png, f"{caption} ({name}.png)"))

        return style.drawing(keep, rows, columns, **options)

    def table(self, name: str, caption: str, table: pd.DataFrame) -> None:
        """Keep a table that is derived from the points, as ``name``.csv."""
        self._tables[name] = table
        self._runner.store.write_output(f"{name}.csv", tables.as_csv(table))
        self._parts += [report.paragraph(f"{caption} ({name}.csv)"), report.table(table)]

    def note(self, text: str) -> None:
        """Add a paragraph to the top of the report."""
        self._notes.append(report.paragraph(text))

    def compare(self, claim: str, published: str, ours: str, agrees: bool, why: str = "") -> None:
        """Set a finding beside the published one. ``why`` is shown only if they differ."""
        self._claims.append((claim, published, ours, bool(agrees), "" if agrees else why))

    def compare_number(
        self, claim: str, published: float, ours: float, tolerance: float, unit: str = "", why: str = ""
    ) -> None:
        """Two numbers agree if they are within ``tolerance``, which is shown with the claim."""
        unit = unit if unit in ("", "%") else f" {unit.strip()}"
        within = f"{claim} (to within {tolerance:.2g}{' points' if unit == '%' else unit})"
        self.compare(within, f"{published:.6g}{unit}", f"{ours:.5g}{unit}", abs(ours - published) <= tolerance, why)

    def _results(self) -> pd.DataFrame:
        return tables.results_frame(self._rows, self._last_columns)

    def finish(self, title: str, summary: str, excel: bool) -> StudyResult:
        """Write the tables and the report."""
        write, results = self._runner.store.write_output, self._results()
        comparison = pd.DataFrame(self._claims, columns=["claim", "published", "ours", "agrees", "why"])
        write("results.csv", tables.as_csv(results))
        write("comparison.csv", tables.as_csv(comparison))
        if excel:
            write("results.xlsx", tables.as_excel({"results": results, "comparison": comparison, **self._tables}))
        extent = "A quick run, on few points" if self.quick else "A full run"
        parts = [
            report.paragraph(f"{summary}. {extent}, with seed {self.seed}; results.csv has its {len(results):,} rows."),
            *[report.paragraph(_QUICK_CAVEAT)] * self.quick,
            *self._notes,
            report.heading("Published values and ours"),
            report.table(comparison, marked=[not agrees for agrees in comparison.agrees]),
            report.heading("Figures and tables"),
            *self._parts,
            report.made_with(results),
        ]
        page = write("report.html", report.page(title, parts))
        return StudyResult(results, comparison, self._tables, self._figures, page, self.quick)
