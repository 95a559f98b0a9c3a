"""IBM's calibration table, in its layouts since 2020, as downloaded or as a spreadsheet saves it again."""

from __future__ import annotations

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from agentqdc import limits, units
from agentqdc.errors import InputError
from agentqdc.hardware.calibration.model import GateData, QubitData, Sites
from agentqdc.hardware.formats import SPREADSHEET_ERROR

_HEADINGS = {
    "qubit": "qubit",
    "t1": "t1",
    "t2": "t2",
    "readout_error": "readout(assignment)?error(rate)?",
    "measure": "measureerror",
    "flip_0": "probmeas1prep0",
    "flip_1": "probmeas0prep1",
    "readout_length": "readoutlength",
    "length_1q": "singlequbitgate(length|time)",
    "length_2q": "(twoqubit)?gate(length|time)",
    "operational": "operational",
    "id": "iderror",
    # A code page without the root sign leaves stray letters in its place.
    "sx": "(singlequbit)?(.{0,4}xsx|sx|sqrtx)error(rate)?",
    "x": "(singlequbit)?(pauli)?xerror(rate)?",
    "rx": "rxerror",
    "rz": "(zaxisrotation)?rzerror",
    "u2": "(singlequbit)?u2error(rate)?",
    "u3": "(singlequbit)?u3error(rate)?",
    "cx": "(cnot|cx)error(rate)?",
    "ecr": "ecrerror(rate)?",
    "cz": "czerror(rate)?",
    "rzz": "rzzerror",
}
"""What each column is called, in letters and digits alone and without its unit."""
_WITHOUT_EFFECT = re.compile(r"(?i)\W*$|fre[qc]uency|anharmonicity|date|timestamp|unnamed|.*meas\w*_\d")
"""Columns that are known and have no part in the noise."""
_TIMES = ("t1", "t2", "readout_length", "length_1q", "length_2q")
_PAIR_GATES = ("cx", "ecr", "cz", "rzz")
_MISSING = ("", "-", "n/a", "na", "#n/a", "null", "none", "undefined")
_NUMBER = r"(?:0|[1-9]\d*)(?:[.,]\d+(?![\d_]*:))?(?:e[+-]?\d+)?%?"
_PAIR = re.compile(rf"[\s;,]*[a-z]*(\d{{1,6}})(?:_(\d{{1,6}}))?\s*:\s*({_NUMBER})(?![\d:.])[\s;,]*", re.IGNORECASE)
_GROUPED = r"[1-9]\d{0,2}(?:%s\d{3})+"
_SPACED = re.compile(_GROUPED % r"\s" + r"(?:[.,]\d+)?")  # 1 216,5, as French and Nordic spreadsheets write
_TITLE_ROWS = 50


class _Column(NamedTuple):
    place: int
    heading: str
    unit: str


def looks_like_table(text: str) -> bool:
    return _delimiter(text) is not None


def unknown_columns(text: str) -> list[str]:
    """The headings, in a table that has been read, that mean nothing to us."""
    headings = next(cells for _, cells in _rows(text, _delimiter(text) or ",") if _is_heading(cells))
    return [heading for heading in headings if _meaning(heading)[0] is None and not _WITHOUT_EFFECT.match(heading)]


def read_table(text: str) -> tuple[list[QubitData], list[GateData]]:
    """The qubits and gates. An error starts with its line, where it has one."""
    delimiter = _delimiter(text)
    if delimiter is None:
        raise InputError("no row has the headings of IBM's calibration table, such as Qubit, T1 (us) and T2 (us).")
    rows = _rows(text, delimiter)
    line, headings = next((line, cells) for line, cells in rows if _is_heading(cells))
    columns = _columns(headings, line)
    body = [(line, cells) for line, cells in rows if any(cells) and cells != headings and not _is_comment(cells)]
    for line, cells in body:
        if any(cells[len(headings) :]):
            raise InputError(f"line {line}: the row has more cells than there are headings. Is a quote missing?")
    table = _Table(columns, [cells for _, cells in body])
    qubits: dict[int, QubitData] = {}
    gates: list[GateData] = []
    for place, (line, cells) in enumerate(body):
        try:
            site = table.site(cells, place)
            if site in qubits:
                raise InputError(f"qubit {site} is listed twice.")
            qubits[site] = table.qubit(cells)
            gates += table.gates(cells, site)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    if missing := set(range(len(qubits))) - qubits.keys():
        raise InputError(f"qubit {min(missing)} has no row. Give a dead qubit a row with empty cells.")
    return [qubits[site] for site in sorted(qubits)], gates


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}.") from None


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not (any(cells[1:]) and SPREADSHEET_ERROR.match(cells[0]))


def _delimiter(text: str) -> str | None:
    for delimiter in ",;\t|":
        if any(_is_heading(cells) for _, cells in itertools.islice(_rows(text, delimiter), _TITLE_ROWS)):
            return delimiter
    return None


def _is_heading(cells: list[str]) -> bool:
    return {"t1", "t2"} <= {_meaning(cell)[0] for cell in cells[:200]}


def _meaning(heading: str) -> tuple[str | None, str]:
    """What a column holds, and its unit."""
    plain = unicodedata.normalize("NFKC", heading[:200]).lower().strip()
    plain = plain.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{SQUARE ROOT}", "sqrt")
    unit = re.search(r"[(\[_ ]\s*([pnum]?s|%)\s*[)\]]?$", plain)
    letters = re.sub("[^a-z0-9]", "", plain[: unit.start()] if unit else plain)
    return next((key for key, name in _HEADINGS.items() if re.fullmatch(name, letters)), None), unit[1] if unit else ""


def _columns(headings: list[str], line: int) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for place, heading in enumerate(headings):
        key, unit = _meaning(heading)
        if key in columns:
            raise InputError(f"line {line}: the columns {columns[key].heading!r} and {heading!r} mean the same.")
        if key in _TIMES and not unit:
            raise InputError(f"line {line}: the heading {heading!r} needs its unit, as in 'T1 (us)'.")
        if key is not None:
            columns[key] = _Column(place, heading, unit)
    return columns


class _Table:
    """Reads the cells of rows under known headings."""

    def __init__(self, columns: dict[str, _Column], rows: list[list[str]]) -> None:
        self._columns = columns
        numbers = [self._cell(row, key) for row in rows for key in columns if key not in _PAIR_GATES]
        # IBM's tables of winter 2020-21 leave the number 0 blank.
        sites = [self._cell(row, "qubit") for row in rows]
        self._blank_is_zero = sites.count("") == 1 and not any(re.fullmatch("[qQ]?0+([.,]0*)?", site) for site in sites)
        # 1,560 could be either; 0,02 and 1,5 can only have a decimal comma.
        self._decimal_marks = {
            mark
            for mark in ".,"
            for number in numbers
            if re.fullmatch(rf"\d*[{mark}]\d+(e\S+)?\s*%?", number, re.IGNORECASE)
            and not re.fullmatch(_GROUPED % f"[{mark}]", number)
        }

    def site(self, row: list[str], place: int) -> int:
        if "qubit" not in self._columns:
            return place
        with self._reading("qubit"):
            if not self._cell(row, "qubit"):
                if self._blank_is_zero:
                    return 0
                raise InputError("the qubit's number is missing")
            return units.whole_number(
                re.sub("^[qQ]", "", self._cell(row, "qubit")).replace(",", "."), most=limits.QUBITS
            )

    def qubit(self, row: list[str]) -> QubitData:
        t1, t2, error, measure, flip_0, flip_1, length = (
            self._value(row, key)
            for key in ("t1", "t2", "readout_error", "measure", "flip_0", "flip_1", "readout_length")
        )
        with self._reading("operational"):
            operational = units.switch(self._cell(row, "operational") or True)
        error = measure if error is None else error
        has_gates = any(self._cell(row, name) for name in ("sx", "x", "u2", "u3", "rx"))
        is_blank = t1 is None and t2 is None and (not has_gates or (error, flip_0, flip_1) == (None, None, None))
        return QubitData(t1, t2, error, flip_0, flip_1, length, operational and not is_blank)

    def gates(self, row: list[str], site: int) -> list[GateData]:
        here, length = (site,), self._value(row, "length_1q")
        gates = [
            GateData(name, here, self._value(row, name), length)
            for name in ("id", "sx", "x", "rx")
            if name in self._columns
        ]
        if self._columns.keys() & {"u2", "u3"}:  # u3 is two pulses of u2
            u2, u3 = self._value(row, "u2"), self._value(row, "u3")
            gates += [
                GateData("u1", here, 0.0, 0.0),
                GateData("u2", here, (u3 and 1 - (1 - u3) ** 0.5) if u2 is None else u2, length),
                GateData("u3", here, (u2 and 1 - (1 - u2) ** 2) if u3 is None else u3, length and 2 * length),
            ]
        else:
            gates.append(GateData("rz", here, self._value(row, "rz") or 0.0, 0.0))
        shared = bool(self._cell(row, "length_2q")) and ":" not in self._cell(row, "length_2q")
        lengths = {} if shared else self._pairs(row, "length_2q", site)
        for name in _PAIR_GATES:
            for sites, error in self._pairs(row, name, site).items():
                length = self._value(row, "length_2q") if shared else lengths.get(sites, lengths.get(sites[::-1]))
                gates.append(GateData(name, sites, error, length))
        return gates

    def _cell(self, row: list[str], key: str) -> str:
        place = self._columns[key].place if key in self._columns else len(row)
        if place >= len(row) or row[place].lower() in _MISSING:
            return ""
        return "".join(row[place].split()) if _SPACED.fullmatch(row[place]) else row[place]

    def _value(self, row: list[str], key: str) -> float | None:
        text = self._cell(row, key)
        if not text:
            return None
        with self._reading(key):
            marks = self._decimal_marks or {"."}
            if marks == {"."} and self._decimal_marks and re.fullmatch(_GROUPED % "," + r"(\.\d+)?", text):
                text = text.replace(",", "")
            elif marks == {","} and re.fullmatch(_GROUPED % r"\." + r",\d+", text):
                text = text.replace(".", "")
            elif marks != {"."} and re.fullmatch(_GROUPED % (r"\." if marks == {","} else "[.,]"), text):
                raise InputError(f"{text!r} could have a decimal mark or a thousands separator. Remove the latter")
            return self._quantity(text.replace(",", ".") if "," in marks else text, key)

    def _pairs(self, row: list[str], key: str, site: int) -> dict[Sites, float]:
        """A cell such as ``0_1:0.008; 0_14:0.01``, or ``1:0.008;14:0.01`` in the row of qubit 0."""
        text, pairs, position = self._cell(row, key), dict[Sites, float](), 0
        with self._reading(key):
            while position < len(text):
                match = _PAIR.match(text, position)
                if match is None:
                    raise InputError(f"{text!r:.80} is not a list of pairs with values, such as '0_1:0.008; 0_2:0.01'")
                sites = (int(match[1]), int(match[2])) if match[2] else (site, int(match[1]))
                value = self._quantity(match[3].replace(",", "."), key)
                if pairs.setdefault(sites, value) != value:
                    raise InputError(f"the pair {sites[0]}_{sites[1]} has two different values")
                position = match.end()
        return pairs

    def _quantity(self, text: str, key: str) -> float:
        unit = self._columns[key].unit if text[-1].isdigit() else ""
        return units.quantity(f"{text} {unit}".strip(), "time" if key in _TIMES else "probability")

    @contextmanager
    def _reading(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._columns[key].heading}: {str(error).rstrip('.')}.") from None
