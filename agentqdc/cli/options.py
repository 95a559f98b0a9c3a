"""The options that several commands share."""

from typing import Annotated, Any

import typer

from agentqdc.errors import InputError

Circuit = Annotated[str, typer.Argument(metavar="FILE", help="An OpenQASM 2 or 3 file, or - for standard input.")]
Qpus = Annotated[int | None, typer.Option(help="How many QPUs share the circuit.", show_default="2")]
Scheme = Annotated[
    str, typer.Option(help="How remote gates are done: cat, 1tp, 2tp or tp-safe; or one for each, joined by commas.")
]
Hardware = Annotated[str | None, typer.Option(help="A preset's name or a file.", show_default="ion-trap")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a hardware setting. May be repeated.")
]
NetworkFile = Annotated[str | None, typer.Option("--network", metavar="FILE", help="A TOML file of QPUs and links.")]
Placement = Annotated[str | None, typer.Option(help="Each qubit's QPU, joined by commas: 0,0,1,1.")]
Topology = Annotated[
    str | None, typer.Option(help="Which QPUs are linked: all, line, ring, star, grid or a file.", show_default="all")
]
Optimize = Annotated[bool, typer.Option("--optimize", help="Place qubits and pack gates to use fewer ebits.")]
Protect = Annotated[
    str | None, typer.Option(help="Protect remote gates: bbpssw, dejmps2, dejmps4, fcrc, pcrc, 4qed or ss.")
]
ThirdCheck = Annotated[bool, typer.Option("--third-check", help="With 4qed or ss, check the third stabilizer too.")]
Solver = Annotated[str | None, typer.Option(help="kraus or master-equation.", show_default="kraus")]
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


def scheme_from(text: str) -> str | list[str]:
    return (listed(text) or text) if "," in text else text


def processes_from(each: bool, at_most: int | None) -> bool | int:
    if at_most is not None and at_most < 1:
        raise InputError("--max-processes must be at least 1.")
    return at_most or each
