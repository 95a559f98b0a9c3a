"""agentqdc sweep"""

import os
import sys
from typing import Annotated

import typer

from agentqdc.cli import batch_options
from agentqdc.cli.output import show


def sweep(
    file: Annotated[str, typer.Argument(metavar="SWEEP.toml", help="What to run, and which settings to vary.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="The folder for the results. Use it again to resume.")],
    workers: batch_options.Workers = None,
    scheduler: batch_options.Scheduler = None,
    wait_for_workers: batch_options.WaitForWorkers = None,
    fresh: batch_options.Fresh = False,
    excel: batch_options.Excel = False,
) -> None:
    """Run a circuit or a protocol over a grid of settings: a table, figures and a report."""
    from agentqdc.sweeps.sweep import sweep as run_sweep

    results = run_sweep(
        file,
        out=out,
        workers=workers,
        scheduler=scheduler,
        wait_for_workers=wait_for_workers,
        fresh=fresh,
        excel=excel,
        progress=sys.stderr.isatty(),
    )
    failed, evaluated = int((results["error"] != "").sum()), results.attrs["evaluated"]
    show(f"Points: {len(results):,} ({evaluated:,} evaluated now, {failed:,} failed)")
    show(f"Table:  {os.path.join(out, 'results.csv')}")
    show(f"Report: {os.path.join(out, 'report.html')}")
    if failed:
        raise typer.Exit(1 if failed < len(results) else 2)
