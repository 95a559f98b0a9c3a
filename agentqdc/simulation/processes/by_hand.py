"""One agent started by hand, which finds its peers from a network file, with no launcher."""

from __future__ import annotations

import hashlib
import ipaddress
import math
import re
from collections.abc import Callable
from pathlib import Path

import zmq

from agentqdc import limits
from agentqdc.errors import InputError, suggest
from agentqdc.files import FilePath, read_text, write_whole
from agentqdc.hardware.network_file import NetworkFile, read_network_file
from agentqdc.nodes import Qubit
from agentqdc.nodes.qubit import wire_of
from agentqdc.quantum.bits import Bit, bit_wire
from agentqdc.runtime.mesh import Keys, Mesh
from agentqdc.runtime.trace import Event
from agentqdc.simulation.host import Setup
from agentqdc.simulation.processes.participant import Peer
from agentqdc.simulation.protocol_file import load_script
from agentqdc.simulation.result import Observer, Result

_ADDRESS = re.compile(r"(?:tcp://)?(?:(\[[0-9a-fA-F:.]+\]|[\w.-]+):|:)?(\d{1,5})")
_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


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
) -> Result:
    """Run one agent with its peers. The result has what it returned, and the state of those qubits and bits."""
    described = read_network_file(path)
    groups = _groups(described)
    if name not in described.places:
        raise InputError(f"{path} gives no address for {name!r}. {suggest(name, described.places)}")
    if described.protocols is None:
        raise described.file.error('name the Python file of the protocols: protocols = "my_protocol.py".')
    addresses = [_address(described, agent) for agent in described.places]
    keys = _keys(described, name, key, addresses)
    script = load_script(described.protocols, described.network)
    setup = Setup(
        network=described.network,
        protocols=script.protocols,
        seed=described.seed,
        defers=False,
        engine="auto",
        folds=True,
        trace=True,
        history=False,
        max_events=limits.EVENTS_PER_AGENT,
        forced={},
        watch=watch,
    )
    me = list(described.places).index(name)
    mesh = Mesh(me, timeout, keys)
    try:
        mesh.bind(_bindable(addresses[me]))
        mesh.connect(addresses)
        peer = Peer(setup, groups, mesh, _fingerprint(described, script.path))
    except BaseException:
        mesh.close()  # with no goodbye, which would end the run of a node that already has this address
        raise
    try:
        ready()
        peer.meet(wait)
        peer.run(math.inf)
        result = _own_result(peer)
    except BaseException as error:
        peer.group.leave(error)
        raise
    finally:
        peer.host.kernel.close()
    peer.group.leave()
    return result


def _own_result(peer: Peer) -> Result:
    """Each process in turn takes over the groups of the qubits and bits that its agents returned."""
    host, observer = peer.host, Observer(peer.host.setup)
    report = host.report()
    peer.group.share(b"")
    for process in range(len(peer.group.names)):
        if process == peer.group.me:
            wires = _wires_in(list(report.returns.values()))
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


def _groups(described: NetworkFile) -> list[list[str]]:
    """A process for each address. A link with none runs with its first end."""
    network = described.network
    groups = {name: [name] for name in described.places}
    for name in (*network.qpus, *network.controllers):
        if name not in groups:
            raise described.file.error(f'{name} needs an address, as in address = "127.0.0.1:5701".', "nodes", name)
    for link in network.links:
        if link.name not in groups:
            groups[link.ends[0]].append(link.name)
    return list(groups.values())


def _address(described: NetworkFile, name: str) -> str:
    written = described.places[name].address
    match = _ADDRESS.fullmatch(written)
    if not match or not 0 < int(match[2]) < 65536:
        raise described.file.error(
            f'the address of {name} must be "HOST:PORT" or "PORT", not {written!r}.', name, "address"
        )
    host = match[1] if match[1] and match[1].lower() != "localhost" else "127.0.0.1"
    return f"tcp://{host}:{match[2]}"


def _host_number(address: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(address.removeprefix("tcp://").rpartition(":")[0].strip("[]"))
    except ValueError:
        return None


def _bindable(address: str) -> str:
    """ZeroMQ binds to numbers only, so a node with a host name listens on every interface."""
    return address if _host_number(address) else f"tcp://*:{address.rpartition(':')[2]}"


def _keys(described: NetworkFile, name: str, key: FilePath | None, addresses: list[str]) -> Keys | None:
    file, places = described.file, described.places
    if len(set(addresses)) < len(addresses):
        raise file.error("two agents have the same address.")
    outside = [address for address in addresses if not ((number := _host_number(address)) and number.is_loopback)]
    if not outside and key is None and not any(place.public_key for place in places.values()):
        return None
    for agent, place in places.items():
        if place.public_key is None:
            reason = f"{outside[0]} is not a loopback address" if outside else "keys are in use"
            raise file.error(f"{reason}, so {agent} needs a public_key. Make one with `agentqdc keys {agent}`.", agent)
        if not _is_key(place.public_key):
            raise file.error(f"the public_key of {agent} is not one that `agentqdc keys` printed.", agent, "public_key")
    path = file.path.parent / f"{name}.key" if key is None else key
    secret = read_text(path).strip()
    if not _is_key(secret) or zmq.curve_public(secret.encode()).decode() != places[name].public_key:
        raise InputError(f"{path} is not the secret key for the public_key that {file.path} lists for {name}.")
    return Keys(secret.encode(), [str(place.public_key).encode() for place in places.values()])


def _is_key(text: str) -> bool:
    """Whether it is 32 bytes in Z85, as not every 40 characters of that alphabet are."""
    try:
        return bool(_KEY.fullmatch(text) and zmq.curve_public(text.encode()))
    except zmq.ZMQError:
        return False


def _fingerprint(described: NetworkFile, protocols: Path) -> str:
    """Equal on two hosts if they would run the same simulation."""
    network = described.network
    facts = (dict(network.qpus), network.links, network.controllers, network.hardware, described.places, described.seed)
    return hashlib.sha256(f"{facts!r}{read_text(protocols)}".encode()).hexdigest()[:32]
