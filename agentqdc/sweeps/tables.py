"""Tables as CSV and Excel files, in which users' text can never become a formula."""

import io
import json
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from agentqdc.sweeps.point import Row

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?%?", re.IGNORECASE)
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LONGEST_EXCEL_TEXT = 32_767


def results_frame(rows: list[Row], last: list[str]) -> pd.DataFrame:
    """Columns in order of appearance, ending with ``last``. Whole numbers stay whole beside missing ones."""
    names = [name for name in dict.fromkeys(name for row in rows for name in row) if name not in last]
    columns = {}
    for name in (*names, *last):
        values = [row.get(name) for row in rows]
        whole_with_gaps = {type(value) for value in values} == {int, type(None)}
        fits = whole_with_gaps and all(abs(value or 0) < 2**63 for value in values)
        columns[name] = pd.Series(values, dtype="Int64" if fits else object if whole_with_gaps else None)
    return pd.DataFrame(columns)


def as_csv(table: pd.DataFrame) -> str:
    return str(_harmless(table).to_csv(index=False, lineterminator="\n"))


def as_excel(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """A workbook with a sheet for each table."""
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as workbook:
        for name, table in tables.items():
            _harmless(table).apply(_for_excel).to_excel(
                workbook, sheet_name=name[:31], index=False, freeze_panes=(1, 0)
            )
    return content.getvalue()


def _for_excel(column: pd.Series) -> pd.Series:
    def cell(value: Any) -> Any:
        # Excel's numbers hold 15 digits, and a seed needs all of its own.
        if isinstance(value, int) and abs(value) >= 10**15:
            return str(value)
        return value[:_LONGEST_EXCEL_TEXT] if isinstance(value, str) else value

    return pd.Series([cell(value) for value in column.tolist()], index=column.index, dtype=object)


def _harmless(table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        _cell(name): column if pd.api.types.is_numeric_dtype(column) else column.map(_cell)
        for name, column in table.items()
    }
    return pd.DataFrame(columns)


def _cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        value = json.dumps(value)
    if not isinstance(value, str):
        return value
    text = _CONTROL_CHARACTERS.sub("\N{REPLACEMENT CHARACTER}", value)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
