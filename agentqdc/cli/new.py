"""agentqdc new"""

from pathlib import Path
from typing import Annotated

import typer

from agentqdc.cli.output import show


def new(
    name: Annotated[str, typer.Argument(help="The protocol's name, such as my_protocol. It may start with a folder.")],
) -> None:
    """Write a working protocol and its test, to change into your own."""
    from agentqdc.cli.scaffold import new_protocol

    protocol, test = map(_quoted, new_protocol(name))
    show(f"Wrote {protocol} and {test}. Next:\n  agentqdc demo {protocol}\n  python -m pytest {test}")


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)
