"""agentqdc compile"""

from typing import Annotated

import typer

import agentqdc
from agentqdc.cli import options
from agentqdc.cli.centre_flags import Keywords, with_centre_flags
from agentqdc.cli.output import show_result


@with_centre_flags
def compile(
    circuit: options.Circuit,
    centre: Keywords,
    as_json: options.Json = False,
    parameters: options.Parameters = None,
    draw: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also save a picture of the circuit: .svg, .png or .pdf.")
    ] = None,
) -> None:
    """Show each QPU's program and the ebits that it takes."""
    job = agentqdc.compile(circuit, **centre, parameters=options.parameters_from(parameters), draw=draw)
    show_result(job, as_json)
