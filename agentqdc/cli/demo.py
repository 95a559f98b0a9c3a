"""agentqdc demo"""

from typing import Annotated

import typer

import agentqdc
from agentqdc.cli import options
from agentqdc.cli.output import LiveLog, show


def demo(
    name: Annotated[str | None, typer.Argument(help="A demo's name, or your own protocol file.")] = None,
    overrides: options.Overrides = None,
    seed: options.Seed = None,
    outcomes: Annotated[str, typer.Option(help="sample each outcome, or defer them for the exact average.")] = "sample",
    quiet: Annotated[bool, typer.Option("--quiet", help="Print the summary without the log.")] = False,
    processes: options.Processes = False,
    max_processes: options.MaxProcesses = None,
) -> None:
    """List the demos, or run one with a live log."""
    from agentqdc.simulation.script import demo_files, load_script, title_of

    if name is None:
        demos = demo_files()
        for known, path in demos.items():
            show(f"{known:<{max(map(len, demos))}}  {title_of(path)}")
        show("\nRun one with: agentqdc demo NAME [--processes]")
        return
    script = load_script(name)
    network = script.network.with_overrides(options.overrides_from(overrides))
    log = None if quiet else LiveLog(network.agents)
    simulation = agentqdc.Simulation(
        network, script.protocols, seed=seed, outcomes=outcomes, watch=log, trace=not quiet
    )
    show(f"{script.title}\n")
    if log:
        log.show_heading()
    result = simulation.run(processes=options.processes_from(processes, max_processes))
    show(f"{chr(10) if log else ''}{script.summarize(result)}\nSeed: {result.seed}")
