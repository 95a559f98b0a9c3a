"""agentqdc view"""

from typing import Annotated

import typer

from agentqdc.cli import live_flags, options, viewing
from agentqdc.cli.centre_flags import Keywords, with_centre_flags
from agentqdc.cli.output import show
from agentqdc.errors import InputError


@with_centre_flags
def view(
    target: viewing.Target,
    export: Annotated[
        str | None, typer.Option(metavar="FILE.html", help="Write the viewer as one file, instead of serving it.")
    ] = None,
    port: Annotated[int, typer.Option(help="The port on this machine.", show_default="any free one")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
    seed: options.Seed = None,
    overrides: options.Overrides = None,
    force: viewing.Force = None,
    outcomes: viewing.Outcomes = None,
    save: viewing.Save = None,
    processes: options.Processes = False,
    max_processes: options.MaxProcesses = None,
    pace: live_flags.Pace = None,
    attach: live_flags.Attach = False,
    key: live_flags.ViewerKey = None,
    *,
    centre: Keywords,
    parameters: options.Parameters = None,
    crash: options.Crashes = None,
    cut: options.Cuts = None,
) -> None:
    """Step through a simulation in the browser, or with --export or --save write it to a file."""
    from agentqdc.viewer import view_page

    files = [path for path in (export, save) if path is not None]
    if files and port:
        raise InputError("--export and --save write a file and serve nothing, so they take no --port.")
    found = view_page.view(
        target,
        export=export,
        seed=seed,
        outcomes=outcomes,
        save=save,
        overrides=options.overrides_from(overrides),
        force=viewing.forced_from(force),
        parameters=options.parameters_from(parameters),
        faults=options.faults_from(crash, cut),
        processes=options.processes_from(processes, max_processes),
        pace=pace,
        attach=attach,
        key=key,
        **centre,
    )
    if files:
        show(f"Wrote {' and '.join(files)}")
    else:
        found.serve(port=port, browser=browser)
