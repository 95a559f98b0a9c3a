"""agentqdc study"""

import sys
from typing import Annotated

import typer

from agentqdc.cli import batch_options
from agentqdc.cli.output import show
from agentqdc.errors import InputError


def study(
    name: Annotated[str | None, typer.Argument(help="The study to run. Without one, they are listed.")] = None,
    out: Annotated[str | None, typer.Option(metavar="DIR", help="The folder for tables, figures and report.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Use few points, for a first look.")] = False,
    seed: Annotated[int, typer.Option(help="Makes everything random repeatable.")] = 1,
    circuits: Annotated[
        str | None, typer.Option(metavar="DIR", help="A folder of OpenQASM files, for the study `circuits`.")
    ] = None,
    workers: batch_options.Workers = None,
    scheduler: batch_options.Scheduler = None,
    wait_for_workers: batch_options.WaitForWorkers = None,
    fresh: batch_options.Fresh = False,
    excel: batch_options.Excel = False,
) -> None:
    """Reproduce a published experiment, with the published values beside ours."""
    from agentqdc.studies import catalogue

    known = catalogue.SUMMARIES
    if name is None:
        if quick or fresh or excel or seed != 1 or {out, circuits, workers, scheduler, wait_for_workers} != {None}:
            raise InputError(f"Name the study to run: {', '.join(known)}.")
        for each, summary in known.items():
            show(f"{each:<{max(map(len, known))}}  {summary}")
        return
    name = catalogue.study_named(name)
    if out is None:
        raise InputError(f"Give a folder for the output, as in: agentqdc study {name} --out {name}")
    show(
        catalogue.study(
            name,
            out=out,
            quick=quick,
            seed=seed,
            circuits=circuits,
            workers=workers,
            scheduler=scheduler,
            wait_for_workers=wait_for_workers,
            fresh=fresh,
            excel=excel,
            progress=sys.stderr.isatty(),
        )
    )
