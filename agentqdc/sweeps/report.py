"""A page that holds a run's findings, figures and tables, and needs no other file and no network."""

import base64
import html
from typing import Any

import pandas as pd

_SHOWN_ROWS = 500
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; }
figure { margin: 2rem 0; } img { max-width: 100%; max-height: 46rem; } figcaption { color: #4a5565; font-size: .9rem; }
.table { overflow: auto; margin: 1rem 0; } .long { max-height: 44rem; }
table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums; }
th, td { border-bottom: 1px solid #d8dee6; padding: .3rem .6rem; text-align: left; vertical-align: top; }
th { position: sticky; top: 0; background: #f1f4f8; } tr.marked { background: #fdf0e6; }
pre { background: #f1f4f8; padding: 1rem; overflow: auto; }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def heading(text: str) -> str:
    return f"<h2>{html.escape(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def listing(text: str) -> str:
    return f"<pre>{html.escape(text)}</pre>"


def figure(png: bytes, caption: str) -> str:
    source, text = f"data:image/png;base64,{base64.b64encode(png).decode()}", html.escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'


def table(frame: pd.DataFrame, marked: Any = None) -> str:
    """The first rows of a table. ``marked`` says of each row whether it stands out."""
    flags = [False] * len(frame) if marked is None else list(marked)
    head = "".join(f"<th>{html.escape(str(name))}</th>" for name in frame.columns)
    rows = [
        ('<tr class="marked">' if flag else "<tr>") + "".join(f"<td>{_cell(value)}</td>" for value in row) + "</tr>"
        for flag, row in zip(flags, frame.head(_SHOWN_ROWS).itertuples(index=False), strict=False)
    ]
    more = paragraph(f"These are the first {_SHOWN_ROWS} of {len(frame):,} rows.") if len(frame) > _SHOWN_ROWS else ""
    kind = "table long" if marked is None else "table"
    return f'<div class="{kind}"><table><tr>{head}</tr>{"".join(rows)}</table></div>{more}'


def _cell(value: Any) -> str:
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else html.escape(str(value))


def made_with(results: pd.DataFrame) -> str:
    """The versions that computed a table of results."""
    found = [
        f"{name.removesuffix('_version')} {' and '.join(sorted(set(results[name].dropna())))}"
        for name in results.columns
        if name.endswith("_version") and pd.api.types.is_string_dtype(results[name])
    ]
    return paragraph(f"Computed with {', '.join(found)}.") if found else ""


def page(title: str, parts: list[str]) -> bytes:
    name, body = html.escape(title), "\n".join(parts)
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{name}</title>'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<style>{_STYLE}</style></head>\n<body><h1>{name}</h1>\n{body}\n</body></html>\n"
    ).encode(errors="replace")
