"""The options of runs that an audience watches or takes part in."""

from typing import Annotated

import typer

from agentqdc.cli.output import show
from agentqdc.errors import InputError

Pace = Annotated[
    str | None, typer.Option(metavar="TIME", help="The real time that a process takes for each event, such as 0.5s.")
]
Play = Annotated[str | None, typer.Option(metavar="AGENT", help="Be this agent yourself, at a Python prompt.")]
SaveTyped = Annotated[
    str | None, typer.Option("--save", metavar="FILE.py", help="With --play: keep what you type as a protocol file.")
]
Attach = Annotated[bool, typer.Option("--attach", help="Follow the nodes of a network file, started by hand.")]
ViewerKey = Annotated[
    str | None,
    typer.Option("--key", help="With --attach: the secret key's file.", show_default="viewer.key, beside the network"),
]


def check_play(play: str | None, save: str | None) -> None:
    if save is not None and play is None:
        raise InputError("--save keeps what is typed at the prompt, so it needs --play AGENT.")


def tell_of_saving(save: str | None) -> None:
    if save is not None:
        show(f"Saved what you typed. Run it with: agentqdc demo {save}")
