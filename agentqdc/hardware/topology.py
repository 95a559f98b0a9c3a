"""Which QPUs are linked: a shape by name, a NetworkX graph, or a file."""

from __future__ import annotations

import os
import unicodedata
from pathlib import Path
from typing import TypeAlias

import networkx as nx

from agentqdc import limits
from agentqdc.errors import InputError, suggest, warn
from agentqdc.files import FilePath, read_text
from agentqdc.hardware.fabric import FABRICS
from agentqdc.hardware.formats import graph_format, refuse_foreign
from agentqdc.hardware.graph_files import READERS, parse_graph
from agentqdc.hardware.link_list import is_number, parse_links
from agentqdc.units import counted

SHAPES = ("all", "line", "ring", "star", "grid", *FABRICS)
Topology: TypeAlias = FilePath | nx.Graph

_BOOKKEEPING = ("id", "key")


def shape_named(topology: object) -> str | None:
    """The shape that ``topology`` names, if it is not a graph or a file."""
    name = topology.strip().lower().replace("_", "-") if isinstance(topology, str) else None
    return name if name in SHAPES else None


def read_topology(topology: Topology) -> nx.Graph:
    """An undirected graph with one edge for each link."""
    if isinstance(topology, nx.Graph):
        return _simple(topology, "The topology")
    if not isinstance(topology, str | os.PathLike):
        raise InputError(f"A topology is one of {', '.join(SHAPES)}, a file or a NetworkX graph, not {topology!r}.")
    if not os.path.exists(topology):
        raise InputError(
            f"The topology {os.fspath(topology)!r} is neither a shape nor a file. {suggest(topology, SHAPES)}"
        )
    # An accent may be stored with its letter or after it, and the name is the same.
    text = unicodedata.normalize("NFC", read_text(topology, limit=limits.TOPOLOGY_BYTES))
    refuse_foreign(topology, text)
    kind = graph_format(text) or Path(topology).suffix.lower()
    read = parse_graph(text, kind, topology) if kind in READERS else parse_links(text, topology)
    if not read:
        raise InputError(f"{topology} names no QPUs. Write one link a line, as in: 0 1")
    _warn_of_data(read, topology)
    names = {node: node for node in read}
    if all(map(is_number, read)):
        names = {node: f"qpu{float(node):.0f}" for node in sorted(read, key=float)}
    graph = nx.empty_graph(dict.fromkeys(names.values()))
    graph.add_edges_from((names[one], names[other]) for one, other in _simple(read, os.fspath(topology)).edges)
    return graph


def _simple(graph: nx.Graph, source: str) -> nx.Graph:
    """The same with at most one link, which works both ways, between two different QPUs."""
    simple = nx.Graph(graph)
    simple.remove_edges_from(list(nx.selfloop_edges(simple)))
    edges = [(one, other) for one, other in graph.edges() if one != other]
    distinct = set(edges)
    one_way = sum(edge[::-1] not in distinct for edge in distinct) if graph.is_directed() else 0
    changes = (
        (len(edges) - len(distinct), "parallel edge", "merged, since two QPUs share one link"),
        (nx.number_of_selfloops(graph), "self-loop", "left out"),
        (one_way, "one-way edge", "taken to work both ways"),
    )
    if notes := [f"{counted(number, what)} {fate}" for number, what, fate in changes if number]:
        warn(f"{source}: {'; '.join(notes)}.")
    return simple


def _warn_of_data(graph: nx.Graph, path: FilePath) -> None:
    keys = [str(key) for _, _, data in graph.edges(data=True) for key in data]
    keys += ["overrides" for _, data in graph.nodes(data=True) if "overrides" in data]
    if unused := [key for key in dict.fromkeys(keys) if key.lower() not in _BOOKKEEPING]:
        warn(
            f"{path}: only which QPUs are linked is read, so its data ({', '.join(map(repr, unused[:8]))}"
            f"{', ...' if unused[8:] else ''}) is not used, and all links are alike. "
            "To give each its own link.length or other settings, write a network file."
        )
