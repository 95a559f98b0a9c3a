"""The options that several commands share."""

import sys
from typing import Annotated, Any

import typer

from agentqdc.errors import InputError

Circuit = Annotated[str, typer.Argument(metavar="FILE", help="An OpenQASM 2 or 3 file, or - for standard input.")]
Hardware = Annotated[str | None, typer.Option(help="A preset's name or a file.", show_default="ion-trap")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a hardware setting. May be repeated.")
]
Parameters = Annotated[
    list[str] | None, typer.Option("--param", metavar="NAME=VALUE", help="Give a parameter a value. May be repeated.")
]
Crashes = Annotated[
    list[str] | None, typer.Option("--crash", metavar="AGENT@TIME", help="Stop an agent for good. May be repeated.")
]
Cuts = Annotated[
    list[str] | None,
    typer.Option("--cut", metavar="A,B@TIME[..TIME]", help="Part two agents, for good or a while. May be repeated."),
]
Seed = Annotated[int | None, typer.Option(help="Makes everything random repeatable.", show_default="a fresh one")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Processes = Annotated[bool, typer.Option("--processes", help="Give each agent its own operating-system process.")]
MaxProcesses = Annotated[
    int | None, typer.Option("--max-processes", metavar="N", help="Pack the agents into N processes.")
]


def overrides_from(assignments: list[str] | None) -> dict[str, Any]:
    from agentqdc.hardware.loading import parse_overrides

    return parse_overrides(assignments or [])


def listed(text: str | None) -> list[str] | None:
    return None if text is None else [item.strip() for item in text.split(",")]


def parameters_from(assignments: list[str] | None) -> dict[str, str] | None:
    """The values stay text: whoever declares a parameter knows its type."""
    parameters: dict[str, str] = {}
    for assignment in assignments or ():
        name, _, value = (part.strip() for part in assignment.partition("="))
        if not name or not value:
            raise InputError(f"A parameter is written NAME=VALUE, as in theta=0.5, not {assignment!r}.")
        if parameters.setdefault(name, value) != value:
            raise InputError(f"The parameter {name} is given as both {parameters[name]} and {value}. Give one.")
    return parameters or None


def faults_from(crashes: list[str] | None, cuts: list[str] | None) -> list[Any] | None:
    from agentqdc.runtime.faults import read_crash, read_cut

    return [*map(read_crash, crashes or ()), *map(read_cut, cuts or ())] or None


def processes_from(each: bool, at_most: int | None) -> bool | int:
    if at_most is not None and at_most < 1:
        raise InputError("--max-processes must be at least 1.")
    return at_most or each


def running(each: bool, at_most: int | None) -> dict[str, Any]:
    """The keywords that say where the agents run, and whether a person is there to see a progress bar."""
    return {"processes": processes_from(each, at_most), "progress": sys.stderr.isatty()}
