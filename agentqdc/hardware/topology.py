"""Which QPUs are linked: a shape by name, a NetworkX graph, or a file."""

from __future__ import annotations

import io
import os
import re
from pathlib import Path
from typing import TypeAlias

import networkx as nx

from agentqdc import limits
from agentqdc.errors import InputError, suggest
from agentqdc.files import FilePath, read_text

SHAPES = ("all", "line", "ring", "star", "grid")
Topology: TypeAlias = FilePath | nx.Graph

_HEADERS = ({"source", "target"}, {"from", "to"}, {"first", "second"}, {"node1", "node2"})
_NUMBER = re.compile(r"[0-9]{1,9}(?:\.0*)?")


def shape_named(topology: object) -> str | None:
    """The shape that ``topology`` names, if it is not a graph or a file."""
    name = topology.strip().lower() if isinstance(topology, str) else None
    return name if name in SHAPES else None


def read_topology(topology: Topology) -> nx.Graph:
    """An undirected graph with one edge for each link."""
    if isinstance(topology, nx.Graph):
        return nx.Graph(topology)
    if not isinstance(topology, str | os.PathLike):
        raise InputError(f"A topology is one of {', '.join(SHAPES)}, a file or a NetworkX graph, not {topology!r}.")
    if not os.path.exists(topology):
        raise InputError(
            f"The topology {os.fspath(topology)!r} is neither a shape nor a file. {suggest(topology, SHAPES)}"
        )
    text = read_text(topology, limit=limits.TOPOLOGY_BYTES)
    kind = Path(topology).suffix.lower()
    graph = _parse_markup(text, kind, topology) if kind in (".gml", ".graphml") else _parse_links(text, topology)
    if not graph:
        raise InputError(f"{topology} names no QPUs. Write one link a line, as in: 0 1")
    if not all(_NUMBER.fullmatch(node) for node in graph):
        return graph
    names = {node: f"qpu{float(node):.0f}" for node in sorted(graph, key=float)}
    numbered = nx.empty_graph(dict.fromkeys(names.values()))
    numbered.add_edges_from((names[first], names[second]) for first, second in graph.edges)
    return numbered


def _parse_links(text: str, path: FilePath) -> nx.Graph:
    """One link a line."""
    graph = nx.Graph()
    has_header, first_line = False, 0
    for number, line in enumerate(text.split("\n"), start=1):
        # NetworkX ends each line of an edge list with the edge's attributes, and Excel may start with `sep=;`.
        code = line.partition("#")[0].strip().removesuffix("{}")
        cells = re.split("[,;]", code) if "," in code or ";" in code else code.split()
        names = [name for cell in cells if (name := cell.strip().strip("\"'").strip())]
        is_header = {name.lower() for name in names} in _HEADERS or code.lower().startswith("sep=")
        if is_header and graph:
            raise InputError(f"{path}:{number}: this header has other text above it. Start a title with #.")
        has_header |= is_header and not code.lower().startswith("sep=")
        if is_header or not names:
            continue
        if len(names) != 2:
            raise InputError(f"{path}:{number}: a link is the names of two QPUs, as in: 0 1\n    {line.strip()[:100]}")
        if names[0] == names[1]:
            raise InputError(f"{path}:{number}: {names[0]} is linked to itself. A link joins two QPUs.")
        graph.add_edge(*names)
        first_line = first_line or number
    if any(map(_NUMBER.fullmatch, graph)) and (word := next((n for n in graph if not _NUMBER.fullmatch(n)), None)):
        raise InputError(f"{path} numbers its QPUs, but also has {word!r}. Start a title or a header with #.")
    # A title of two words reads as a link, but as one that no other link touches.
    ends = list(graph)[:2]
    if len(graph) > 2 and not has_header and all(graph.degree[end] == 1 and not _NUMBER.fullmatch(end) for end in ends):
        raise InputError(
            f"{path}:{first_line}: no other line names {ends[0]} or {ends[1]}. If this is a title, start it with #. "
            "If it is a link, put the header source,target above it."
        )
    return graph


def _parse_markup(text: str, kind: str, path: FilePath) -> nx.Graph:
    try:
        if kind == ".gml":
            read = nx.parse_gml(text)
        elif "<!ENTITY" in text:
            raise ValueError("it defines entities")
        else:
            read = nx.read_graphml(io.StringIO(text.lstrip()))
    except Exception as error:  # NetworkX lets its parsers' own errors through, of many kinds
        raise InputError(f"{path} is not a valid {kind} file: {error}.") from None
    graph = nx.empty_graph(map(str, read))
    graph.add_edges_from((str(first), str(second)) for first, second in read.edges())
    return graph
