"""agentqdc run"""

from typing import Annotated

import typer

import agentqdc
from agentqdc.cli import options
from agentqdc.cli.centre_flags import Keywords, with_centre_flags
from agentqdc.cli.output import show_result
from agentqdc.errors import InputError


@with_centre_flags
def run(
    circuit: options.Circuit,
    centre: Keywords,
    engine: Annotated[str, typer.Option(help="auto, density, stabilizer, mps, trajectory, timing or qutip.")] = "auto",
    seed: options.Seed = None,
    shots: Annotated[int | None, typer.Option(help="Also draw this many outcomes.")] = None,
    repeats: Annotated[
        int | None, typer.Option(help="Runs to average if chance plays a part.", show_default="20")
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(help="Samples for a sampling engine.", show_default="shots, else 1,000 or 10,000"),
    ] = None,
    observable: Annotated[
        str | None, typer.Option(help='Also give its expectation: "0.5*ZZI + IXX" (qubit 0 last), or "Z49 Z50".')
    ] = None,
    precision: Annotated[float | None, typer.Option(help="Sample until the standard error is this small.")] = None,
    max_bond: Annotated[int | None, typer.Option(help="The largest bond of the mps engine.")] = None,
    budget: Annotated[bool, typer.Option("--budget", help="Also show what each kind of noise costs.")] = False,
    gate_fidelity: Annotated[
        bool, typer.Option("--gate-fidelity", help="Also give the circuit's average gate and process fidelities.")
    ] = False,
    uncertainty: Annotated[
        bool, typer.Option("--uncertainty", help="Carry the settings' error bars through to the result.")
    ] = False,
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Also rank the settings by what improving each gains.")
    ] = False,
    sensitivity_to: Annotated[
        list[str] | None, typer.Option(metavar="KEY", help="Rank only this setting. May be repeated.")
    ] = None,
    figure: Annotated[
        str | None, typer.Option(metavar="FILE", help="Draw the sensitivities to an SVG, PNG or PDF file.")
    ] = None,
    processes: options.Processes = False,
    max_processes: options.MaxProcesses = None,
    as_json: options.Json = False,
    parameters: options.Parameters = None,
) -> None:
    """Run a circuit on a noisy data centre: fidelity, duration, ebits and outcomes."""
    from agentqdc.circuits.ranking import figure_format
    from agentqdc.circuits.result import Interrupted

    if figure is not None:
        figure_format(figure)
        if not (sensitivity or sensitivity_to):
            raise InputError("--figure draws the sensitivities. Give --sensitivity with it.")
    interrupted = False
    try:
        result = agentqdc.run(
            circuit,
            **centre,
            parameters=options.parameters_from(parameters),
            engine=engine,
            seed=seed,
            shots=shots,
            repeats=repeats,
            samples=samples,
            observable=observable,
            precision=precision,
            max_bond=max_bond,
            budget=budget,
            gate_fidelity=gate_fidelity,
            sensitivity=sensitivity_to or sensitivity,
            uncertainty=uncertainty,
            **options.running(processes, max_processes),
        )
    except Interrupted as stop:
        result, interrupted = stop.result, True
    show_result(result, as_json)
    if figure is not None and result.sensitivity is not None:
        result.plot_sensitivity(figure)
    if interrupted:
        raise typer.Exit(130)
