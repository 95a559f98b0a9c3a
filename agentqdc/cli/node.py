"""agentqdc node"""

import functools
from typing import Annotated

import typer

from agentqdc.cli.output import LiveLog, show
from agentqdc.errors import InputError
from agentqdc.units import format_time, quantity

_LARGEST_SHOWN = 3


def node(
    network: Annotated[str, typer.Argument(metavar="NETWORK.toml", help="The network file, the same on every host.")],
    name: Annotated[str, typer.Argument(help="The agent to start.")],
    key: Annotated[
        str | None, typer.Option(help="Its secret key's file.", show_default="NAME.key, beside the network")
    ] = None,
    wait: Annotated[str, typer.Option(help="How long to wait for the peers to start.")] = "120 s",
    timeout: Annotated[str, typer.Option(help="How long a peer may be frozen or unreachable.")] = "30 s",
) -> None:
    """Start one agent by hand. Its peers may start in any order, here or on other hosts."""
    from agentqdc.nodes.qubit import Qubit, fate_of
    from agentqdc.simulation.processes.by_hand import run_node

    patience, silence = quantity(wait, "time"), quantity(timeout, "time")
    if not 0.1 <= silence <= 86400:
        raise InputError("--timeout must lie between 0.1 s and a day.")
    waiting = functools.partial(show, f"{name} is listening, and waits up to {format_time(patience)} for its peers.")
    result = run_node(network, name, key=key, wait=patience, timeout=silence, watch=LiveLog((name,)), ready=waiting)
    returned = result.returns.get(name)
    show(f"{name} is done." if returned is None else f"{name} returned {returned!r}")
    items = returned if isinstance(returned, list | tuple) else [returned]
    qubits = [item for item in items if isinstance(item, Qubit) and fate_of(item) is None]
    if 0 < len(qubits) <= _LARGEST_SHOWN:
        show(f"Density matrix:\n{result.state(qubits).full().round(6) + 0}")
