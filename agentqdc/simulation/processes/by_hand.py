"""One agent started by hand, which finds its peers from a network file, with no launcher."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import zmq

from agentqdc import limits
from agentqdc.errors import AgentQDCError, InputError, PeerError, suggest, warn
from agentqdc.files import FilePath, read_text, write_whole
from agentqdc.hardware.network_file import NetworkFile, read_network_file
from agentqdc.nodes import Qubit
from agentqdc.nodes.qubit import wire_of
from agentqdc.quantum.bits import Bit, bit_wire
from agentqdc.runtime.mesh import Keys, Mesh
from agentqdc.runtime.trace import Event, pace_of
from agentqdc.simulation.host import Setup
from agentqdc.simulation.playing.casting import cast
from agentqdc.simulation.processes import places
from agentqdc.simulation.processes.feed import Feed
from agentqdc.simulation.processes.participant import Peer
from agentqdc.simulation.protocol_file import load_script
from agentqdc.simulation.result import Observer, Result


def make_keys(path: Path) -> str:
    """Write a new secret key, and return its public key."""
    if path.exists():
        raise InputError(f"{path} exists already. Delete it first if you mean to replace that key.")
    public, secret = zmq.curve_keypair()
    write_whole(path, secret + b"\n", private=True)
    return public.decode()


def run_node(
    path: FilePath,
    name: str,
    *,
    key: FilePath | None,
    wait: float,
    timeout: float,
    watch: Callable[[Event], None] | None = None,
    ready: Callable[[], None] = lambda: None,
    met: Callable[[list[str]], None] = lambda peers: None,
    parameters: Mapping[str, Any] | None = None,
    pace: float | str | None = None,
    play: bool = False,
    save: FilePath | None = None,
) -> Result:
    """Run one agent with its peers. The result has what it returned, and the state of those qubits and bits.

    ``ready`` is called once it listens, and ``met`` with the peers' names and addresses once all are there.
    """
    described = read_network_file(path)
    groups, seconds = places.groups_of(described), pace_of(pace)
    if name not in described.places:
        raise InputError(f"{path} gives no address for {name!r}. {suggest(name, described.places)}")
    if described.protocols is None:
        raise described.file.error('name the Python file of the protocols: protocols = "my_protocol.py".')
    addresses = [places.address_of(described, agent) for agent in described.places]
    keys = places.keys_of(described, name, key)
    script = load_script(described.protocols, described.network).with_parameters(parameters)
    run = places.fingerprint(described, read_text(script.path), sorted(script.parameters.items()))
    if play:
        loading = [
            "from agentqdc.hardware.network_file import read_network_file",
            f"network = read_network_file({str(described.file.path.resolve())!r}).network",
        ]
        script = cast(script, name, save, loading)
    setup = Setup(
        network=described.network,
        protocols=script.protocols,
        seed=described.seed,
        defers=False,
        engine="auto",
        folds=True,
        trace=True,
        history=True,
        max_events=limits.EVENTS_PER_AGENT,
        forced={},
        watch=watch,
        faults=script.faults,
    )
    me = list(described.places).index(name)
    mesh = Mesh(me, timeout, keys)
    try:
        mesh.bind(places.bindable(addresses[me]))
        mesh.connect(addresses)
        peer = Peer(setup, groups, mesh, run, seconds)
        feed = _open_feed(described, name, keys)
    except BaseException:
        mesh.close()  # with no goodbye, which would end the run of a node that already has this address
        raise
    try:
        ready()
        peer.meet(wait)
        if feed:
            feed.follow(peer)
        met([f"{peer.group.names[other]} ({addresses[other].removeprefix('tcp://')})" for other in peer.group.others])
        peer.run(math.inf)
        result = _own_result(peer)
    except BaseException as error:
        if feed and peer.host.started:
            feed.end(str(error) if isinstance(error, AgentQDCError) else f"{name} was stopped.")
        peer.group.leave(error)
        raise
    else:
        if feed:
            feed.end(None)
        peer.group.leave()
    finally:
        peer.host.kernel.close()
        if feed:
            feed.close()
    return result


def _open_feed(described: NetworkFile, name: str, keys: Keys | None) -> Feed | None:
    """A run needs no viewer, so it goes on if the port for one is taken."""
    address = places.feed_of(described, name)
    try:
        if address in [places.address_of(described, agent) for agent in described.places]:
            raise PeerError(f"{address} is another agent's address.")
        listed = keys and Keys(keys.secret, [*keys.public, *places.viewer_keys(described)])
        return Feed(places.bindable(address), places.fingerprint(described), listed)
    except PeerError as error:
        warn(f"No viewer can attach to {name}. {error} Give [viewer] another port_offset in the network file.")
        return None


def _own_result(peer: Peer) -> Result:
    """Each process in turn takes over the groups of the qubits and bits that its agents returned."""
    host, observer = peer.host, Observer(peer.host.setup)
    report = host.report()
    peer.group.share(b"")
    for process in range(len(peer.group.names)):
        if process == peer.group.me:
            wires = _wires_in([*report.returns.values(), *(note.value for note in report.notes)])
            report.ops = [op for group in host.ledger.gather(wires) for op in group.ops]
        peer.group.share(b"")
    host.hand_bits_to(observer.recorder)
    return Result(host.setup, [report], observer, None)


def _wires_in(value: object) -> list[int]:
    if isinstance(value, Qubit):
        return [wire_of(value)]
    if isinstance(value, Bit):
        return [] if (wire := bit_wire(value)) is None else [wire]
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    return [wire for item in items for wire in _wires_in(item)]
