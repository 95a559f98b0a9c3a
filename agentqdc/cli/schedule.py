"""agentqdc schedule"""

from typing import Annotated

import typer

import agentqdc
from agentqdc.cli import options
from agentqdc.cli.centre_flags import Keywords, with_centre_flags
from agentqdc.cli.output import show_result


@with_centre_flags
def schedule(
    workload: Annotated[str, typer.Argument(metavar="FILE", help="A TOML file of jobs. Flags replace its settings.")],
    centre: Keywords,
    qpus: Annotated[int | None, typer.Option(help="The centre's QPUs.", show_default="the largest job's")] = None,
    rate: Annotated[str | None, typer.Option(help="Jobs per second, for those with no time of their own.")] = None,
    queue: Annotated[int | None, typer.Option(help="How many jobs may wait.", show_default="all")] = None,
    policy: Annotated[
        str | None, typer.Option(help="first-fit, fifo, shortest-first or spread.", show_default="first-fit")
    ] = None,
    prefetch: Annotated[bool, typer.Option("--prefetch", help="Request pairs ahead of their gates.")] = False,
    engine: Annotated[str | None, typer.Option(help="One engine for all jobs.", show_default="auto, by job")] = None,
    samples: Annotated[int | None, typer.Option(help="Samples for each job on a sampling engine.")] = None,
    seed: options.Seed = None,
    gantt: Annotated[str | None, typer.Option(metavar="FILE", help="Save a Gantt chart as SVG, PNG or PDF.")] = None,
    processes: options.Processes = False,
    max_processes: options.MaxProcesses = None,
    as_json: options.Json = False,
) -> None:
    """Run many jobs on one data centre: waits, throughput and each job's fidelity."""
    if gantt is not None:
        from agentqdc.circuits.scheduling.gantt import picture_format

        picture_format(gantt)
    result = agentqdc.schedule(
        workload,
        **centre,
        qpus=qpus,
        rate=rate,
        queue=queue,
        policy=policy,
        prefetch=prefetch or None,
        engine=engine,
        samples=samples,
        seed=seed,
        **options.running(processes, max_processes),
    )
    show_result(result, as_json)
    if gantt is not None:
        result.gantt(gantt)
