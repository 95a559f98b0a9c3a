"""agentqdc mitigate"""

from typing import Annotated

import typer

from agentqdc.cli import options
from agentqdc.cli.output import show_result


def mitigate(
    circuit: options.Circuit,
    observable: Annotated[str, typer.Option(help='A sum of Pauli strings with qubit 0 last: "0.5*ZZI + IXX".')],
    copies: Annotated[int, typer.Option(help="How many copies of the state are distilled.")] = 2,
    scheme: Annotated[
        str, typer.Option(help="cr (cyclic rotation), qecr (the same on two QPUs) or bw (brickwork).")
    ] = "cr",
    hardware: Annotated[str, typer.Option(help="A preset's name or a file.")] = "ion-trap-native",
    overrides: options.Overrides = None,
    fixed_angle: Annotated[
        bool, typer.Option("--fixed-angle", help="Build controlled swaps from maximally entangling gates only.")
    ] = False,
    precision: Annotated[float, typer.Option(help="The standard error for which the shots are counted.")] = 0.01,
    shots: Annotated[int | None, typer.Option(help="Estimate from this many shots of each circuit.")] = None,
    engine: Annotated[str, typer.Option(help="auto, density or trajectory.")] = "auto",
    samples: Annotated[int | None, typer.Option(help="Trajectories for each circuit.", show_default="1000")] = None,
    repeats: Annotated[
        int | None, typer.Option(help="Runs to average if chance plays a part.", show_default="20")
    ] = None,
    seed: options.Seed = None,
    processes: options.Processes = False,
    max_processes: options.MaxProcesses = None,
    as_json: options.Json = False,
    parameters: options.Parameters = None,
) -> None:
    """Mitigate an observable's error by virtual distillation across QPUs."""
    from agentqdc.mitigation.mitigate import mitigate

    result = mitigate(
        circuit,
        observable,
        copies=copies,
        scheme=scheme,
        hardware=hardware,
        overrides=options.overrides_from(overrides),
        fixed_angle=fixed_angle,
        precision=precision,
        shots=shots,
        engine=engine,
        samples=samples,
        repeats=repeats,
        seed=seed,
        parameters=options.parameters_from(parameters),
        **options.running(processes, max_processes),
    )
    show_result(result, as_json)
