"""A topology in one of the formats that graph libraries write: GML, GraphML, node-link JSON, an adjacency list."""

import io
import json
import math
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import networkx as nx

from agentqdc.errors import InputError
from agentqdc.files import FilePath


def _gml(text: str) -> nx.Graph:
    # Most files with parallel edges do not declare them, as NetworkX demands.
    opening = next((m for m in re.finditer(r'"[^"]*"|#.*|(\bgraph\s*\[)', text) if m[1]), None)
    if opening:
        text = f"{text[: opening.end()]} multigraph 1 {text[opening.end() :]}"
    graph = nx.parse_gml(text, label=None)
    labels = {node: str(graph.nodes[node].get("label", "")).strip() or str(node) for node in graph}
    uses = Counter(labels.values())
    names = {node: label if uses[label] == 1 else f"{label} ({node})" for node, label in labels.items()}
    if len(set(names.values())) < len(names):
        names = {node: str(node) for node in graph}
    return nx.relabel_nodes(graph, names)


def _graphml(text: str) -> nx.Graph:
    if "<!ENTITY" in text:
        raise ValueError("it defines entities")
    # The text is decoded already, and the parser would apply the declared encoding a second time.
    return nx.read_graphml(io.StringIO(re.sub(r"\A\s*<\?xml\s[^>]*>", "", text)))


def _json(text: str) -> nx.Graph:
    """NetworkX's and D3's node-link data, or a list of pairs such as a coupling map."""
    content = json.loads(text)
    if isinstance(content, list):
        if not all(isinstance(pair, list) and len(pair) == 2 for pair in content):
            raise ValueError("a list must hold pairs, as in [[0, 1], [1, 2]]")
        return nx.Graph([(_name(first), _name(second)) for first, second in content])
    links = content.get("links", content.get("edges")) if isinstance(content, dict) else None
    if not isinstance(links, list) or not isinstance(content.get("nodes"), list):
        raise ValueError('node-link data has the lists "nodes", and "links" or "edges"')
    graph = nx.MultiDiGraph() if content.get("directed") else nx.MultiGraph()
    nodes = [node if isinstance(node, dict) else {"id": node} for node in content["nodes"]]
    names = [_name(node.get("id", node.get("name", place))) for place, node in enumerate(nodes)]
    graph.add_nodes_from(zip(names, nodes, strict=True))
    if len(graph) < len(names):
        raise ValueError("two nodes have the same id")
    by_place = not any("id" in node for node in nodes)
    for number, link in enumerate(links, start=1):
        if not isinstance(link, dict) or not {"source", "target"} <= link.keys():
            raise ValueError(f'link {number} needs a "source" and a "target"')
        written = (link.pop("source"), link.pop("target"))
        ends = [names[end] if by_place and end in range(len(names)) else _name(end) for end in written]
        if unknown := [end for end in ends if end not in graph]:
            raise ValueError(f"link {number} ends at {unknown[0]!r}, which is not among the nodes")
        graph.add_edges_from([(*ends, link)])
    return graph


def _name(node: Any) -> str:
    if node is None or isinstance(node, bool) or (isinstance(node, float) and not math.isfinite(node)):
        raise ValueError(f"{json.dumps(node)} is not the name or number of a QPU")
    return str(tuple(node) if isinstance(node, list) else node)


def _adjacency_list(text: str) -> nx.Graph:
    return nx.parse_adjlist(line for line in text.split("\n") if line.partition("#")[0].strip())


READERS: dict[str, Callable[[str], nx.Graph]] = {
    ".gml": _gml,
    ".graphml": _graphml,
    ".json": _json,
    ".adjlist": _adjacency_list,
}


def parse_graph(text: str, suffix: str, path: FilePath) -> nx.Graph:
    """The graph as the file has it, which may be directed and have parallel edges. Its nodes are texts."""
    try:
        return READERS[suffix](text)
    except Exception as error:  # NetworkX lets its parsers' own errors through, of many kinds
        raise InputError(f"{path} is not a valid {suffix} file: {error}.") from None
