"""Telling by its content what a file describes, so that one in the wrong place gets a helpful message."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from agentqdc import limits
from agentqdc.errors import AgentQDCError, InputError
from agentqdc.files import FilePath, read_text

SPREADSHEET_ERROR = re.compile(r"#(?:N/[AD]|NV|[A-Z/0\xa1-\xde\u0410-\u042f]{3,12}[!?])(?= *(?:[,;\t|]|$))")
"""What stands in the cell of a broken formula, in several languages: #REF!, #N/A, #BEZUG!. It starts no comment."""
_COMMENTS = r"\A(?:\s*+(?:#|//|%)[^\n]*+)*+\s*+"
_FOREIGN = {
    "a SeQUeNCe network": r'\A\s*+\{(?s:.*?)"(?:[qc]connections|[qc]channels|stop_time|QuantumRouter|QKDNode)"',
    "a SquidASM network": r"""(?m)(?:^["']?|")(?:stacks|processing_nodes)["']?[ \t]*:""",
    "a network in YAML": r"(?m)^(?:nodes|links|edges)[ \t]*:[ \t]*(?:$|\[)",
    "a Graphviz graph": _COMMENTS + r"(?:strict\s+)?(?:di)?graph\b[^\n{\[]{0,200}\s*+\{(?!['}])",
    "a Pajek graph": r"(?mi)^\*vertices\b",
    "a GEXF graph": r"<gexf\b",
}
_GRAPHS = {
    ".graphml": r"<graphml\b",
    ".gml": r"(?m)^[ \t]*+graph\s*+\[",
    ".json": r'\A\s*+(?:\[|\{(?s:.*?)"nodes"\s*:)',
}
_OURS = (
    "--network takes our TOML file of nodes and links. --topology takes a list of links (one a line, as in: 0 1), GML, "
    "GraphML or node-link JSON. --hardware takes a preset, our TOML file of settings, or IBM's calibration as JSON or "
    "CSV. See docs/hardware.md."
)


def graph_format(text: str) -> str | None:
    """The usual suffix of the graph format that a text is in, if any."""
    return next((suffix for suffix, pattern in _GRAPHS.items() if re.search(pattern, text)), None)


def refuse_foreign(path: FilePath, text: str) -> None:
    for what, pattern in _FOREIGN.items():
        if re.search(pattern, text):
            raise InputError(f"{path} looks like {what}, a format that agentqdc does not read. {_OURS}") from None


@contextmanager
def naming_other_formats(path: FilePath) -> Iterator[None]:
    """If reading hardware or a network fails because the file is something else, say that instead."""
    try:
        yield
    except InputError as error:
        try:
            text = read_text(path, limit=limits.TOPOLOGY_BYTES) if os.path.isfile(path) else ""
        except AgentQDCError:
            raise error from None
        refuse_foreign(path, text)
        # TOML's tables start with a bracket too.
        if graph_format(text) and not re.match(r"\s*\[+\s*[A-Za-z]", text) and not re.search(r'"(qubits|gates)"', text):
            raise InputError(f"{path} looks like a graph, so give it as the topology. {_OURS}") from None
        raise
