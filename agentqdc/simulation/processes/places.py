"""Where the agents of a network file listen, and with which keys."""

from __future__ import annotations

import hashlib
import ipaddress
import re
from typing import Any

import zmq

from agentqdc.errors import InputError
from agentqdc.files import FilePath, read_text
from agentqdc.hardware.network_file import NetworkFile
from agentqdc.runtime.mesh import Keys
from agentqdc.units import count

_ADDRESS = re.compile(r"(?:tcp://)?(?:(\[[0-9a-fA-F:.]+\]|[\w.-]+):|:)?(\d{1,5})")
_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
_PORT_OFFSET = 1000


def groups_of(described: NetworkFile) -> list[list[str]]:
    """A process for each address. A link with none runs with its first end, and a switch with the first QPU."""
    network = described.network
    groups = {name: [name] for name in described.places}
    for name in (*network.qpus, *network.controllers):
        if name not in groups:
            raise described.file.error(f'{name} needs an address, as in address = "127.0.0.1:5701".', "nodes", name)
    for link in network.links:
        if link.name not in groups:
            groups[link.ends[0]].append(link.name)
    for name in network.switches:
        if name not in groups:
            groups[next(iter(network.qpus))].append(name)
    return list(groups.values())


def address_of(described: NetworkFile, name: str) -> str:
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


def bindable(address: str) -> str:
    """ZeroMQ binds to numbers only, so a node with a host name listens on every interface."""
    return address if _host_number(address) else f"tcp://*:{address.rpartition(':')[2]}"


def feed_of(described: NetworkFile, name: str) -> str:
    """Where a viewer listens to an agent: on its host, at a fixed distance from its port."""
    with described.file.at("viewer", "port_offset"):
        offset = count("port_offset", _viewer(described).get("port_offset", _PORT_OFFSET), most=30_000)
    host, _, port = address_of(described, name).rpartition(":")
    return f"{host}:{int(port) + offset if int(port) + offset < 65536 else int(port) - offset}"


def _viewer(described: NetworkFile) -> dict[str, Any]:
    return described.file.table(described.file.content.get("viewer", {}), ["public_key", "port_offset"], "viewer")


def viewer_keys(described: NetworkFile) -> list[bytes]:
    """The public keys that may listen, though not take part."""
    written = _viewer(described).get("public_key", [])
    keys = written if isinstance(written, list) else [written]
    if not all(isinstance(key, str) and _is_key(key) for key in keys):
        raise described.file.error("the viewer's public_key is not one that `agentqdc keys` printed.", "viewer")
    return [key.encode() for key in keys]


def keys_of(described: NetworkFile, name: str | None, key: FilePath | None) -> Keys | None:
    """The keys of an agent, or with no name those of a viewer. None if all is on loopback and none is listed."""
    file, places, viewers = described.file, described.places, viewer_keys(described)
    addresses = [address_of(described, agent) for agent in places]
    if len(set(addresses)) < len(addresses):
        raise file.error("two agents have the same address.")
    outside = [address for address in addresses if not ((number := _host_number(address)) and number.is_loopback)]
    if not outside and key is None and not viewers and not any(place.public_key for place in places.values()):
        return None
    for agent, place in places.items():
        if place.public_key is None:
            reason = f"{outside[0]} is not a loopback address" if outside else "keys are in use"
            raise file.error(f"{reason}, so {agent} needs a public_key. Make one with `agentqdc keys {agent}`.", agent)
        if not _is_key(place.public_key):
            raise file.error(f"the public_key of {agent} is not one that `agentqdc keys` printed.", agent, "public_key")
    public = [str(place.public_key).encode() for place in places.values()]
    if name is None and key is None and not viewers:
        raise file.error(
            "keys are in use, so the viewer needs one too. Make it with `agentqdc keys viewer`, "
            "and put its public_key in a table [viewer] on every host; or give an agent's own with --key."
        )
    path = file.path.parent / f"{name or 'viewer'}.key" if key is None else key
    secret = read_text(path).strip()
    listed = [*viewers, *public] if name is None else [str(places[name].public_key).encode()]
    if not _is_key(secret) or zmq.curve_public(secret.encode()) not in listed:
        whose = name or "the viewer"
        raise InputError(f"{path} is not the secret key for the public_key that {file.path} lists for {whose}.")
    return Keys(secret.encode(), public)


def _is_key(text: str) -> bool:
    """Whether it is 32 bytes in Z85, as not every 40 characters of that alphabet are."""
    try:
        return bool(_KEY.fullmatch(text) and zmq.curve_public(text.encode()))
    except zmq.ZMQError:
        return False


def fingerprint(described: NetworkFile, *more: object) -> str:
    """Equal on two hosts if they have the same network and seed, and agree on ``more``."""
    network = described.network
    facts = (dict(network.qpus), network.links, network.controllers, network.hardware, described.places, described.seed)
    return hashlib.sha256(repr((facts, network.fabric, more)).encode()).hexdigest()[:32]
