"""agentqdc keys"""

import json
from pathlib import Path
from typing import Annotated

import typer

from agentqdc.cli.output import show
from agentqdc.errors import InputError


def keys(
    names: Annotated[list[str], typer.Argument(metavar="NAME", help="The agents that need a key.")],
    out: Annotated[Path, typer.Option(help="The folder for the secret keys.")] = Path(),
) -> None:
    """Make CURVE keys: a secret file NAME.key for each agent, and the line for the network file."""
    from agentqdc.simulation.processes.by_hand import make_keys

    for name in names:
        if Path(name).name != name:
            raise InputError(f"{name!r} is a path. Give the agent's name, and the folder with --out.")
        path = out / f"{name}.key"
        public = make_keys(path)
        show(f"# For {name} in the network file. Keep {path} on its host alone.\npublic_key = {json.dumps(public)}")
