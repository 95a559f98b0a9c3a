"""agentqdc qec"""

from typing import Annotated

import typer

from agentqdc.cli import options
from agentqdc.cli.centre_flags import Keywords, with_centre_flags
from agentqdc.cli.output import show_result

_CODE_HELP = "In place of a file: surface, unrotated, repetition, color or bicycle."
_PLACEMENT_HELP = "coordinates, x, y, partition, or each qubit's QPU: 0,0,1,1 or 5=0,7=1."


@with_centre_flags
def qec(
    centre: Keywords,
    circuit: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="A Stim file, or - for standard input.")
    ] = None,
    code: Annotated[str | None, typer.Option(help=_CODE_HELP)] = None,
    distance: Annotated[int | None, typer.Option(help="The code's distance.", show_default="3")] = None,
    rounds: Annotated[int | None, typer.Option(help="The code's rounds.", show_default="the distance")] = None,
    basis: Annotated[str | None, typer.Option(help="The basis of the code's memory: x or z.", show_default="z")] = None,
    noise: Annotated[
        float | None, typer.Option(help="Stim's four noise settings, besides the hardware's.", show_default="0")
    ] = None,
    placement: Annotated[str | None, typer.Option(help=_PLACEMENT_HELP, show_default="coordinates, if any")] = None,
    optimize: Annotated[bool, typer.Option("--optimize", help="The same as --placement partition.")] = False,
    shots: Annotated[int, typer.Option(help="How many shots are decoded. With 0, none.")] = 10_000,
    decoder: Annotated[str, typer.Option(help="One of sinter's decoders, or bposd.")] = "pymatching",
    repeats: Annotated[int | None, typer.Option(help="Runs to average if timing is random.", show_default="20")] = None,
    export: Annotated[str | None, typer.Option(metavar="FILE", help="Write the distributed, noisy circuit.")] = None,
    workers: Annotated[int | None, typer.Option(help="Processes that decode.", show_default="one a core")] = None,
    seed: options.Seed = None,
    processes: options.Processes = False,
    max_processes: options.MaxProcesses = None,
    as_json: options.Json = False,
) -> None:
    """Run an error-correcting code, written for Stim, across QPUs."""
    from agentqdc.codes.qec import qec

    centre |= {"placement": options.listed(placement), "optimize": optimize}
    result = qec(
        circuit,
        code=code,
        distance=distance,
        rounds=rounds,
        basis=basis,
        noise=noise,
        shots=shots,
        decoder=decoder,
        repeats=repeats,
        export=export,
        workers=workers,
        seed=seed,
        **options.running(processes, max_processes),
        **centre,
    )
    show_result(result, as_json)
