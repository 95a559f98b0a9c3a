"""A network described in TOML: its nodes, links and fibres, and where each runs when started by hand."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agentqdc import limits
from agentqdc.errors import LimitError, choose, suggest
from agentqdc.files import FilePath, TomlFile
from agentqdc.hardware.error_bars import has_error_bar
from agentqdc.hardware.fabric import FABRICS, Fabric, Fibre, fabric_named
from agentqdc.hardware.formats import naming_other_formats
from agentqdc.hardware.loading import apply_tables, hardware_in
from agentqdc.hardware.network import Link, Network, source_name
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.hardware.spec import PARTS, Hardware, flatten, read_setting
from agentqdc.hardware.switch_spec import SwitchSpec
from agentqdc.units import count, quantity

_KEYS = ("hardware", *PARTS, "nodes", "links", "fibres", "fabric", "protocols", "seed", "viewer")
_PLACE_KEYS = ("address", "public_key")


@dataclass(frozen=True)
class Place:
    """Where an agent listens when it is started by hand."""

    address: str
    public_key: str | None


@dataclass(frozen=True)
class NetworkFile:
    file: TomlFile
    network: Network
    places: dict[str, Place]
    protocols: Path | None
    """The Python file with the agents' protocols."""
    seed: int


def read_network_file(path: FilePath) -> NetworkFile:
    with naming_other_formats(path):
        file = TomlFile(path, keys=_KEYS)
    base = hardware_in(file, file.content)
    places: dict[str, Place] = {}
    qpus, switches, controllers = _read_nodes(file, base, places)
    if fabric := _read_fabric(file, base, list(qpus), switches):
        base = dataclasses.replace(base, switch=base.switch or SwitchSpec())
    links = [] if fabric and "links" not in file.content else _read_links(file, base, list(qpus), places)
    with file.at():
        network = Network(qpus, tuple(links), tuple(controllers), base, fabric)
    with file.at("seed"):
        seed = count("seed", file.content.get("seed", 0), least=0)
    protocols = _text(file, file.content, "protocols")
    return NetworkFile(file, network, places, None if protocols is None else file.path.parent / protocols, seed)


def _read_nodes(
    file: TomlFile, base: Hardware, places: dict[str, Place]
) -> tuple[dict[str, QPUSpec], dict[str, dict[str, Any]], list[str]]:
    nodes = file.content.get("nodes")
    if isinstance(nodes, list) and all(isinstance(name, str) for name in nodes) and len(set(nodes)) == len(nodes):
        nodes = {name: {} for name in nodes}
    if not isinstance(nodes, dict) or not nodes:
        raise file.error('name the nodes, each once: nodes = ["alice", "bob"], or a table [nodes.alice] each.', "nodes")
    qpus, switches, controllers = {}, {}, []
    for name, written in nodes.items():
        where = ("nodes", name)
        node = file.table(written, ["kind", "hardware", "qpu", "switch", *_PLACE_KEYS], *where)
        with file.at(*where, "kind"):
            kind = choose("kind of node", node.get("kind", "qpu"), ("qpu", "switch", "controller"))
        if "switch" in node and kind != "switch":
            raise file.error(f'{name} has the settings of a switch. Give it kind = "switch".', *where)
        if kind == "qpu":
            qpus[name] = _own_hardware(file, base, node, where).qpu
        elif kind == "switch":
            switches[name] = _own_switch_settings(file, node, where)
        elif "qpu" in node or "hardware" in node:
            raise file.error(f"{name} is a controller, so it has no hardware.", *where)
        else:
            controllers.append(name)
        _read_place(file, name, node, places, where)
    return qpus, switches, controllers


def _own_switch_settings(file: TomlFile, node: dict[str, Any], where: tuple[str, ...]) -> dict[str, Any]:
    if "qpu" in node or "hardware" in node:
        raise file.error(f"{where[-1]} is a switch, so its settings are such as switch.analysers.", *where)
    own = {}
    for key, value in flatten({"switch": node.get("switch", {})}):
        if key in ("switch.rack", "switch.spacing"):
            raise file.error(f"{key} describes a whole fabric, not one switch.", *where, *key.split("."))
        if has_error_bar(value):
            raise file.error(f"{key} takes an error bar only for all switches together.", *where, *key.split("."))
        with file.at(*where, *key.split(".")):
            own[key.partition(".")[2]] = read_setting(key, value)
    return own


def _read_fabric(file: TomlFile, base: Hardware, qpus: list[str], switches: dict[str, dict[str, Any]]) -> Fabric | None:
    """One that is named by ``fabric``, or else the file's own switches and fibres."""
    spec, written = base.switch or SwitchSpec(), file.content.get("fibres")
    if "fabric" in file.content:
        if switches or written is not None:
            raise file.error("name a fabric, or list switches and fibres, not both.", "fabric")
        with file.at("fabric"):
            return fabric_named(choose("fabric", file.content["fabric"], FABRICS), qpus, spec)
    if not switches and written is None:
        return None
    if not isinstance(written, list) or not written:
        raise file.error('write each fibre as a table [[fibres]], with between = ["alice", "hub"].', "fibres")
    if spec.rack is not None:
        raise file.error("switch.rack has no effect where the fibres are listed.", "rack")
    names = dict.fromkeys([*qpus, *switches])
    fibres = (_read_fibre(file, each, names, ("fibres",) * number) for number, each in enumerate(written, start=1))
    return Fabric(switches, tuple(fibres))


def _read_fibre(file: TomlFile, written: object, names: Collection[str], where: tuple[str, ...]) -> Fibre:
    readers: dict[str, Callable[[Any], Any]] = {
        "length": functools.partial(quantity, dimension="length"),
        "channels": functools.partial(count, "channels", most=limits.LINK_CHANNELS),
    }
    fibre, own = file.table(written, ["between", *readers], *where), dict[str, Any]()
    for key, read in readers.items():
        if key in fibre:
            with file.at(*where, key):
                own[key] = read(fibre[key])
    return Fibre(_read_ends(file, fibre, "fibre", names, where), **own)


def _read_ends(
    file: TomlFile, table: dict[str, Any], what: str, names: Collection[str], where: tuple[str, ...]
) -> tuple[str, str]:
    ends = table.get("between")
    if not isinstance(ends, list) or len(ends) != 2 or not all(isinstance(end, str) for end in ends):
        raise file.error(f'a {what} needs its two ends: between = ["alice", "bob"].', *where)
    for end in ends:
        if end not in names:
            kinds = "QPU" if what == "link" else "QPU or switch"
            raise file.error(f"there is no {kinds} {end!r}. {suggest(end, names)}", *where, "between")
    return ends[0], ends[1]


def _read_links(file: TomlFile, base: Hardware, qpus: list[str], places: dict[str, Place]) -> list[Link]:
    if "links" not in file.content:
        if len(qpus) * (len(qpus) + 1) // 2 > limits.AGENTS:
            raise LimitError(
                f"{file.path}: linking all {len(qpus)} QPUs takes over {limits.AGENTS:,} agents. List the links."
            )
        return [Link(source_name(*ends), ends, base.link) for ends in itertools.combinations(qpus, 2)]
    if not isinstance(file.content["links"], list):
        raise file.error("write each link as a table [[links]].", "links")
    links = []
    for number, written in enumerate(file.content["links"], start=1):
        where = ("links",) * number
        link = file.table(written, ["between", "name", "hardware", "link", *_PLACE_KEYS], *where)
        ends = _read_ends(file, link, "link", qpus, where)
        name = _text(file, link, "name", *where) or source_name(*ends)
        links.append(Link(name, ends, _own_hardware(file, base, link, where).link))
        _read_place(file, name, link, places, where)
    return links


def _own_hardware(file: TomlFile, base: Hardware, table: dict[str, Any], where: tuple[str, ...]) -> Hardware:
    """A node's or link's own ``hardware`` replaces the file's; its own settings then change that."""
    if "hardware" in table:
        return hardware_in(file, table, where)
    return apply_tables(base, file, table, where)


def _read_place(
    file: TomlFile, name: str, table: dict[str, Any], places: dict[str, Place], where: tuple[str, ...]
) -> None:
    address, key = (_text(file, table, key, *where) for key in _PLACE_KEYS)
    if address is not None:
        places[name] = Place(address, key)
    elif key is not None:
        raise file.error(f"{name} has a public_key but no address.", *where, "public_key")


def _text(file: TomlFile, table: dict[str, Any], key: str, *where: str) -> str | None:
    value = table.get(key)
    if value is not None and (not isinstance(value, str) or not value.strip()):
        raise file.error(f"{key} must be text, in quotes.", *where, key)
    return value and value.strip()
