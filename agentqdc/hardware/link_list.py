"""A topology as one link a line: by hand, as a table with further columns, or as NetworkX's edge list."""

import csv
import re
from typing import NamedTuple

import networkx as nx

from agentqdc.errors import InputError, warn
from agentqdc.files import FilePath
from agentqdc.hardware.formats import SPREADSHEET_ERROR

_NUMBER = re.compile(r"[0-9]{1,9}(?:\.[0-9]*)?(?:[eE]\+0[0-8])?")  # numpy.savetxt writes 12 as 1.200e+01
_ENDS = (
    *(pair.split() for pair in ("source target", "source destination", "source dest", "src dst", "src dest")),
    *(pair.split() for pair in ("from to", "first second", "start end")),
    *([word + one, word + other] for word in ("node", "qpu") for one, other in ("12", "ab", "uv")),
)
"""The headings of a link's two ends, in letters and digits alone."""
_QUANTITY = re.compile(r"[-+]?[.,]?\d")
_QUOTED_OR_HASH = re.compile(r'"[^"]*"|#')
_TUPLES = re.compile(r"(\([^()]*\))\s+(\([^()]*\))")


class _Row(NamedTuple):
    number: int
    line: str
    cells: list[str]
    delimiter: str
    attributes: str | None
    """The dictionary with which NetworkX ends a line."""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def is_number(name: str) -> bool:
    """Whether a QPU is given by a whole number."""
    return bool(_NUMBER.fullmatch(name)) and float(name).is_integer()


def parse_links(text: str, path: FilePath) -> nx.Graph:
    """The links. Each has as attributes the names of the data that came with it."""
    rows: list[_Row] = []
    for number, line in enumerate(text.split("\n"), start=1):
        if (row := _row(number, line, path, usual=rows[0].delimiter.strip(" ") if rows else "")).filled:
            rows.append(row)
    header = rows[0] if rows and _is_header(rows) else None
    body = [row for row in rows if not header or row.cells != header.cells]
    _refuse_matrix(body, path)
    if late := next((row for row in body if _is_named_header(row)), None):
        raise InputError(f"{path}:{late.number}: this header has other text above it. Start a title with #.")
    ends = (_ends(header) if header else None) or (0, 1)
    graph = nx.Graph()
    for row in body:
        names, data = _under_header(row, header, ends) if header else _by_position(row, body[0])
        if len(names) != 2:
            raise InputError(
                f"{path}:{row.number}: a link is the names of two QPUs, as in: 0 1. Further columns need a number in "
                f"every line, or a header such as source,target,length.\n    {row.line.strip()[:100]}"
            )
        if broken := next(filter(SPREADSHEET_ERROR.match, names), None):
            raise InputError(f"{path}:{row.number}: {broken} is a spreadsheet's error, not a QPU. Correct that cell.")
        if names[0] == names[1] and row.attributes is None:
            raise InputError(f"{path}:{row.number}: {names[0]} is linked to itself. A link joins two QPUs.")
        data += re.findall(r"""['"]([^'"]+)['"]\s*:""", row.attributes or "")
        graph.add_edges_from([(*names, dict.fromkeys(data))])
    if any(map(is_number, graph)) and (word := next((n for n in graph if not is_number(n)), None)):
        raise InputError(f"{path} numbers its QPUs, but also has {word!r}. Start a title or a header with #.")
    # A title of two words reads as a link, but as one that no other link touches.
    first = list(graph)[:2]
    may_be_title = len(graph) > 2 and not header and body[0].attributes is None and len(body[0].filled) == 2
    if may_be_title and all(graph.degree[end] == 1 and not is_number(end) for end in first):
        raise InputError(
            f"{path}:{body[0].number}: no other line names {first[0]} or {first[1]}. If this is a title, start it "
            "with #. If it is a link, put the header source,target above it."
        )
    return graph


def _without_comment(line: str, where: str) -> str:
    """A # starts a comment, except within quotes and in what a spreadsheet writes for a broken formula."""
    mark = next((match for match in _QUOTED_OR_HASH.finditer(line) if match[0] == "#"), None)
    if mark is None:
        return line
    code, comment = line[: mark.start()], line[mark.start() :]
    starts_cell = re.search(r"[,;\t|] *$", code) if code.strip(" ") else re.search(r"[,;\t|]", comment)
    if starts_cell and SPREADSHEET_ERROR.match(comment):
        return line
    if code.strip() and re.match(r"#\d+\s*(?:[,;\t|]|$)", comment):
        warn(f"{where}: {comment[:40]!r} is taken as a comment. If it is part of a name, put the name in quotes.")
    return code


def _row(number: int, line: str, path: FilePath, usual: str) -> _Row:
    code = _without_comment(line, f"{path}:{number}").strip(" ")
    code, brace, _ = code.partition("{") if "}" in line else (code, "", "")
    if code.lower().startswith("sep="):  # Excel's note of its delimiter
        code = ""
    if pair := _TUPLES.fullmatch(code.strip()):  # the nodes of NetworkX's grids
        cells, delimiter = list(pair.groups()), " "
    else:
        unquoted = re.sub(r'"[^"]*"', "", code).strip()
        delimiter = next((mark for mark in usual + ";\t,|" if mark in unquoted), " ")
        if delimiter == "\t" and re.search(r",\s*\t|\t\s*,", unquoted):
            delimiter = ","
        try:
            code = code.strip() if delimiter == " " else code
            cells = next(csv.reader([code], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"{path}:{number}: {error}.") from None
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    return _Row(number, line, cells, delimiter, line[line.index("{") :] if brace else None)


def _ends(row: _Row) -> tuple[int, int] | None:
    """The columns of the two ends, if the row names them."""
    words = [re.sub("[^a-z0-9]", "", cell.lower()) for cell in row.cells]
    return next(
        ((words.index(one), words.index(other)) for one, other in _ENDS if one in words and other in words), None
    )


def _is_named_header(row: _Row) -> bool:
    """Whether a row can only be a header. Words such as qpu1 and qpu2 may as well be a link."""
    ends = _ends(row)
    return ends is not None and row.attributes is None and not re.match("(?i)qpu|node|start", row.cells[ends[0]])


def _is_header(rows: list[_Row]) -> bool:
    first, rest = rows[0], rows[1:]
    if _is_named_header(first):
        return True
    if not rest or first.attributes is not None or any(map(_QUANTITY.match, first.filled)):
        return False
    if len(first.filled) > 2:
        has_numbers = len(first.filled) >= len(rest[0].filled) > 2 and all(map(_QUANTITY.match, rest[0].filled[2:]))
        return has_numbers or _ends(first) is not None
    if [cell.lower() for cell in first.filled] == ["u", "v"]:
        return all(map(is_number, rest[0].filled))
    # node1 and node2 are QPUs if other lines name QPUs in that way too.
    stem = first.filled[0][:3].lower()
    return _ends(first) is not None and not any(cell.lower().startswith(stem) for row in rest for cell in row.filled)


def _under_header(row: _Row, header: _Row, ends: tuple[int, int]) -> tuple[list[str], list[str]]:
    if len(header.filled) == 2 == len(row.filled):
        return row.filled, []
    if any(row.cells[len(header.cells) :]):
        return [], []
    cells = {place: cell for place, cell in enumerate(row.cells) if cell}
    data = [header.cells[place] for place in cells if place not in ends and header.cells[place]]
    return [cells[end] for end in ends if end in cells], data


def _by_position(row: _Row, first: _Row) -> tuple[list[str], list[str]]:
    """Lines of unequal length, or with a third name, may list a QPU's neighbours, so they give no link."""
    data = row.filled[2:]
    if len(row.filled) != len(first.filled) or (data and not _QUANTITY.match(data[0])):
        return [], []
    return row.filled[:2], [f"column {place}" for place in range(3, len(row.filled) + 1)]


def _refuse_matrix(rows: list[_Row], path: FilePath) -> None:
    for top, left in ((0, 0), (0, 1), (1, 1)):  # with or without labels
        cells = [row.filled[left:] for row in rows[top:]]
        is_square = len(cells) > 2 and all(len(row) == len(cells) for row in cells)
        if is_square and all(re.fullmatch(r"0(\.0*)?(e\+0+)?", row[place]) for place, row in enumerate(cells)):
            raise InputError(f"{path} looks like an adjacency matrix. Write one link a line, as in: 0 1")
