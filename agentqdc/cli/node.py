"""agentqdc node"""

import os
import socket
from typing import Annotated

import typer

from agentqdc.cli import live_flags, options
from agentqdc.cli.output import LiveLog, show
from agentqdc.errors import InputError
from agentqdc.units import format_time, quantity

_LARGEST_SHOWN = 3


def node(
    network: Annotated[str, typer.Argument(metavar="NETWORK.toml", help="The network file, the same on every host.")],
    name: Annotated[str | None, typer.Argument(help="The agent to start.", show_default="that of --play")] = None,
    key: Annotated[
        str | None, typer.Option(help="Its secret key's file.", show_default="NAME.key, beside the network")
    ] = None,
    wait: Annotated[str, typer.Option(help="How long to wait for the peers to start.")] = "120 s",
    timeout: Annotated[str, typer.Option(help="How long a peer may be frozen or unreachable.")] = "30 s",
    parameters: options.Parameters = None,
    pace: live_flags.Pace = None,
    play: live_flags.Play = None,
    save: live_flags.SaveTyped = None,
) -> None:
    """Start one agent by hand. Its peers may start in any order, here or on other hosts."""
    from agentqdc.nodes.qubit import Qubit, fate_of
    from agentqdc.simulation.processes.by_hand import run_node

    live_flags.check_play(play, save)
    if name is None and play is None:
        raise InputError(f"Name the agent to start, as in: agentqdc node {network} alice")
    if name is not None and play not in (None, name):
        raise InputError(f"This process is {name}, so it cannot play {play}. Start {play} in another terminal.")
    name = name or play or ""
    patience, silence = quantity(wait, "time"), quantity(timeout, "time")
    if not 0.1 <= silence <= 86400:
        raise InputError("--timeout must lie between 0.1 s and a day.")
    log = LiveLog((name,))

    def ready() -> None:
        place = f"process {os.getpid()} on {socket.gethostname()}"
        show(f"{name} is listening, as {place}, and waits up to {format_time(patience)} for its peers.")

    def met(peers: list[str]) -> None:
        show(f"{name} talks directly to {', '.join(peers) or 'nobody'}.")
        show("There is no master: each process keeps its own clock, and this log has only the events of this one.\n")
        log.show_heading()

    result = run_node(
        network,
        name,
        key=key,
        wait=patience,
        timeout=silence,
        watch=log,
        ready=ready,
        met=met,
        parameters=options.parameters_from(parameters),
        pace=pace,
        play=play is not None,
        save=save,
    )
    returned = result.returns.get(name)
    show(f"{name} is done." if returned is None else f"{name} returned {returned!r}")
    items = returned if isinstance(returned, list | tuple) else [returned]
    qubits = [item for item in items if isinstance(item, Qubit) and fate_of(item) is None]
    if 0 < len(qubits) <= _LARGEST_SHOWN:
        show(f"Density matrix:\n{result.state(qubits).full().round(6) + 0}")
    live_flags.tell_of_saving(save)
