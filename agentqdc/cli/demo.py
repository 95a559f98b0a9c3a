"""agentqdc demo"""

import sys
from typing import Annotated

import typer

import agentqdc
from agentqdc.cli import live_flags, options
from agentqdc.cli.output import LiveLog, show, show_json
from agentqdc.errors import InputError
from agentqdc.units import counted


def demo(
    name: Annotated[str | None, typer.Argument(help="A demo's name, or your own protocol file.")] = None,
    hardware: Annotated[
        str | None, typer.Option(help="A preset or file that replaces the protocol's own hardware and settings.")
    ] = None,
    overrides: options.Overrides = None,
    parameters: options.Parameters = None,
    crash: options.Crashes = None,
    cut: options.Cuts = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Stop at this simulated time.")] = None,
    seed: options.Seed = None,
    outcomes: Annotated[
        str | None,
        typer.Option(
            help="sample each outcome, or defer them for the exact average.",
            show_default="sample; with --repeats, defer",
        ),
    ] = None,
    repeats: Annotated[
        int | None, typer.Option(metavar="N", help="Average the file's measure(result) over N runs, with no log.")
    ] = None,
    json: Annotated[
        bool, typer.Option("--json", help="Print the means as JSON; of 100 runs, unless --repeats.")
    ] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print the summary without the log.")] = False,
    processes: options.Processes = False,
    max_processes: options.MaxProcesses = None,
    pace: live_flags.Pace = None,
    play: live_flags.Play = None,
    save: live_flags.SaveTyped = None,
    copy: Annotated[bool, typer.Option("--copy", help="Copy the demos and their circuits to a folder demos.")] = False,
) -> None:
    """List the demos, or run one with a live log."""
    given = {hardware, until, seed, outcomes, repeats, max_processes, pace, play, save} != {None}
    if name is None and (given or overrides or parameters or crash or cut or json or quiet or processes):
        raise InputError("These options belong to a run. Name the demo or the file, as in: agentqdc demo teleport")
    live_flags.check_play(play, save)
    if (repeats is not None or json) and (pace is not None or play is not None):
        raise InputError("--pace and --play are for one run with its log, so they do not go with --repeats or --json.")
    if copy:
        _copy(name)
        return

    from agentqdc.runtime.trace import pace_of
    from agentqdc.simulation.playing.casting import cast
    from agentqdc.simulation.protocol_file import demo_files, load_script, title_of
    from agentqdc.simulation.repeats import DEFAULT_REPEATS, if_stream, reached, repeat

    if name is None:
        demos = demo_files()
        for known, path in demos.items():
            show(f"{known:<{max(map(len, demos))}}  {title_of(path)}")
        show("\nRun one with: agentqdc demo NAME [--processes]\nCopy them here with: agentqdc demo --copy")
        return
    pace_of(pace)  # before the log's heading
    script = load_script(name).with_parameters(options.parameters_from(parameters))
    network = script.network if hardware is None else script.network.with_hardware(hardware)
    network = network.with_overrides(options.overrides_from(overrides))
    placement = options.processes_from(processes, max_processes)
    faults = options.faults_from(crash, cut) or script.faults
    if repeats is not None or json:
        means = repeat(
            network,
            script.protocols,
            script.measure,
            repeats=DEFAULT_REPEATS if repeats is None else repeats,
            seed=seed,
            outcomes=outcomes or "defer",
            processes=placement,
            until=until,
            faults=faults,
            progress=sys.stderr.isatty(),
        )
        if json:
            show_json(means.to_dict())
        else:
            show(f"{script.title}\n\n{means}\nSeed: {means.seed}")
        return
    if play is not None:
        settings = [f"network = network.with_hardware({hardware!r})"] * (hardware is not None)
        settings += [f"network = network.with_overrides({options.overrides_from(overrides)!r})"] * bool(overrides)
        script = cast(script, play, save, settings)
    log = None if quiet else LiveLog(network.agents)
    simulation = agentqdc.Simulation(
        network,
        script.protocols,
        seed=seed,
        outcomes=outcomes or "sample",
        faults=faults,
        watch=log,
        trace=not quiet or pace is not None,
    )
    show(f"{script.title}\n")
    if log:
        log.show_heading()
    result = simulation.run(processes=placement, until=until, pace=pace)
    summary = (
        if_stream(result, lambda: script.summarize(result)) or f"Stopped at {until}, before the end."
        if reached(result, until)
        else script.summarize(result)
    )
    show(f"{chr(10) if log else ''}{summary}\nSeed: {result.seed}")
    live_flags.tell_of_saving(save)


def _copy(name: str | None) -> None:
    from agentqdc.cli.scaffold import copy_demos

    if name is not None:
        raise InputError("--copy copies all the demos, and runs none. Leave the name out.")
    written, kept = copy_demos()
    show(f"Copied {counted(written, 'file')} to the folder demos." + f" Kept {kept} that it had already." * (kept > 0))
