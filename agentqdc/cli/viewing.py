"""The options that `step` and `view` share."""

import re
from typing import Annotated

import typer

from agentqdc.errors import InputError

Target = Annotated[
    str, typer.Argument(metavar="DEMO|FILE", help="A demo's name, a protocol file, a circuit, or a saved trace.")
]
Force = Annotated[
    list[str] | None,
    typer.Option(metavar="AGENT:N=BIT", help="Fix an agent's outcome, counting from 0. May be repeated."),
]
Outcomes = Annotated[
    str | None, typer.Option(help="sample each outcome, or defer them for the exact average.", show_default="sample")
]
Save = Annotated[str | None, typer.Option(metavar="FILE.jsonl", help="Write the run as a trace, to replay later.")]


def forced_from(force: list[str] | None) -> dict[tuple[str, int], int]:
    forced: dict[tuple[str, int], int] = {}
    for text in force or ():
        if not (match := re.fullmatch(r"(.+):\s*([0-9]{1,9})\s*=\s*([01])", text.strip())):
            raise InputError(f"A forced outcome is written AGENT:N=BIT, as in alice:0=1, not {text!r}.")
        agent, number, outcome = match[1].strip(), int(match[2]), int(match[3])
        if forced.setdefault((agent, number), outcome) != outcome:
            raise InputError(f"{agent}:{number} is forced to both 0 and 1. Give one of them.")
    return forced
