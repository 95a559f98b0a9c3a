"""Running a circuit or a protocol over a grid of settings."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from agentqdc.errors import InputError, warn
from agentqdc.files import FilePath
from agentqdc.sweeps import extras, report, tables
from agentqdc.sweeps.evaluation import Runner
from agentqdc.sweeps.figures import draw_all
from agentqdc.sweeps.plan import Plan, plan_from, read_plan
from agentqdc.sweeps.point import Record, Row
from agentqdc.sweeps.store import Store
from agentqdc.sweeps.thresholds import thresholds
from agentqdc.sweeps.values import is_hardware_key


def sweep(
    file: FilePath | None = None,
    *,
    vary: Mapping[str, Any] | None = None,
    figures: Sequence[Mapping[str, Any]] | None = None,
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    wait_for_workers: float | str | None = None,
    fresh: bool = False,
    excel: bool = False,
    progress: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """Run every combination of the values in ``vary``, and return a table with a row for each.

    The sweep is a TOML ``file``, or keywords: a ``circuit`` and those of :func:`run`, or a ``protocol`` file.
    A ``code`` or a Stim ``circuit`` takes those of :func:`qec`, and over distances gives ``attrs["thresholds"]``.
    With a folder ``out``, each point is stored as it finishes and never evaluated again unless ``fresh``, and the
    folder gets the table, figures and a report. A point that fails has its message in the column ``error``.

    ``workers`` is a number of Dask workers on this machine, or 0 for none; by default a long sweep gets one for
    each core. ``scheduler`` is a Dask ``Client``, a cluster object or an address. It may have no worker for as long as
    ``wait_for_workers``: a time, by default five minutes, or ``"forever"``.
    """
    if file is not None and not isinstance(file, str | os.PathLike):
        raise InputError(f"Expected a sweep file, not a {type(file).__name__}. Give settings as keywords: circuit=.")
    if file is not None and (settings or vary is not None or figures is not None):
        raise InputError("Give a sweep file or its settings as keywords, not both. A circuit is given as circuit=.")
    if out is None and (excel or figures):
        raise InputError("Figures and Excel files need a folder. Give out.")
    if excel:
        extras.require("excel", "Writing an Excel file")
    plan = plan_from({**settings, "vary": vary, "figures": figures}) if file is None else read_plan(file)
    shown, points = zip(*plan.points(), strict=True)
    with Runner(
        out, workers=workers, scheduler=scheduler, wait_for_workers=wait_for_workers, fresh=fresh, progress=progress
    ) as runner:
        runner.store.remove_outputs()
        runner.store.check_free("results.csv", "report.html", *(["results.xlsx"] if excel else []))
        records = runner.evaluate(points)
        results = _results(plan, shown, records)
        results.attrs["evaluated"] = runner.evaluated
        if found := thresholds(plan, results):
            results.attrs["thresholds"] = found
        if out is not None:
            _write_outputs(runner.store, plan, results, excel)
    for column, what in (("warning", "gave a warning"), ("error", "failed")):
        if len(texts := results[column][results[column] != ""]):
            first = f"The first: {texts.iloc[0]}"
            warn(f"{len(texts)} of {len(results)} points {what}; see the column {column}. {first}")
    return results


def _results(plan: Plan, shown: Sequence[Row], records: Sequence[Record]) -> pd.DataFrame:
    """Varied settings, results, fixed settings, hardware, and versions."""
    rows = []
    for settings, record in zip(shown, records, strict=True):
        found = record.rows[0] if record.rows else {}
        rows.append({key: settings[key] for key in plan.axes} | found | settings | record.provenance)
    hardware = sorted({key for row in rows for key in row if is_hardware_key(key)} - {*plan.axes, *plan.fixed})
    return tables.results_frame(rows, [*plan.fixed, *hardware, *records[0].provenance])


def _write_outputs(store: Store, plan: Plan, results: pd.DataFrame, excel: bool) -> None:
    store.write_output("results.csv", tables.as_csv(results))
    if excel:
        store.write_output("results.xlsx", tables.as_excel({"results": results}))
    failed = results[results["error"] != ""]
    grid = ", ".join(f"{key} ({len(axis)})" for key, axis in plan.axes.items())
    parts = [report.paragraph(f"{len(results):,} points, varying {grid}. results.csv holds them all, in SI units.")]
    if len(failed):
        parts += [report.heading(f"Failed points: {len(failed):,}"), report.table(failed[[*plan.axes, "error"]])]
    if found := results.attrs.get("thresholds"):
        store.write_output("thresholds.csv", tables.as_csv(pd.DataFrame(found)))
        parts += [report.heading("Thresholds"), report.table(pd.DataFrame(found))]
    for picture in draw_all(plan, results):
        store.write_output(picture.name, picture.png)
        parts.append(report.figure(picture.png, f"{picture.caption} ({picture.name})"))
    done = results.drop(index=failed.index) if len(failed) < len(results) else results
    columns = [name for name in results.columns if not name.endswith("_version") and name != "error"]
    alike = [name for name in columns if name not in plan.axes and done[name].map(repr).nunique() == 1]
    shared = pd.DataFrame({"name": alike, "value": pd.Series([done[name].tolist()[0] for name in alike], dtype=object)})
    parts += [report.heading("Results"), report.table(done[[name for name in columns if name not in alike]])]
    parts += [report.heading("The same in every point"), report.table(shared[shared["value"].map(str) != ""])]
    if plan.text:
        parts += [report.heading("The sweep file"), report.listing(plan.text)]
    store.write_output("report.html", report.page(plan.title, [*parts, report.made_with(results)]))
