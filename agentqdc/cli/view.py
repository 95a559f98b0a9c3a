"""agentqdc view"""

from typing import Annotated

import typer

from agentqdc.cli import options, viewing
from agentqdc.cli.output import show
from agentqdc.errors import InputError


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
    qpus: options.Qpus = None,
    scheme: viewing.Scheme = None,
    hardware: viewing.Hardware = None,
    network: options.NetworkFile = None,
    placement: options.Placement = None,
    topology: options.Topology = None,
    optimize: options.Optimize = False,
    protect: options.Protect = None,
    third_check: options.ThirdCheck = False,
    solver: options.Solver = None,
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
        qpus=qpus,
        hardware=hardware,
        network=network,
        topology=topology,
        optimize=optimize,
        protect=protect,
        third_check=third_check,
        solver=solver,
        **viewing.keywords_from(overrides, force, scheme, placement),
    )
    if files:
        show(f"Wrote {' and '.join(files)}")
    else:
        found.serve(port=port, browser=browser)
