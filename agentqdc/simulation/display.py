"""The pieces of HTML from which results show themselves in a notebook. Users' names and messages stay text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

from agentqdc.hardware.network import Network
from agentqdc.runtime.trace import Event
from agentqdc.simulation.traces.layout import places
from agentqdc.simulation.traces.recording import Roster
from agentqdc.units import format_time

ROWS = 40
_DRAWN_NODES = 40
BLUE = "#2f7de1"


def events_html(events: Sequence[Event], most: int = ROWS) -> str:
    """The last so many events, numbered from 1."""
    start = max(len(events) - most, 0)
    rows = [texts(("", "", f"... {start:,} earlier events"))] if start else []
    rows += [texts((str(n), format_time(e.time), e.text)) for n, e in enumerate(events[start:], start + 1)]
    return table(rows)


def texts(cells: Iterable[str]) -> list[str]:
    # Notebooks read text between dollar signs as mathematics, unless each stands in an element of its own.
    return [escape(cell).replace("$", "<span>$</span>") for cell in cells]


def table(rows: Iterable[Sequence[str]]) -> str:
    cells = ("".join(f'<td style="text-align:left">{cell}</td>' for cell in row) for row in rows)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


def box(heading: str, *parts: str) -> str:
    style = "display:flex;flex-wrap:wrap;gap:2em;align-items:center"
    return f'<div><b>{texts([heading])[0]}</b><div style="{style}">{"".join(parts)}</div></div>'


def network_svg(network: Network, active: str | None) -> str:
    nodes = [*network.qpus, *network.switches, *network.controllers]
    if len(nodes) > _DRAWN_NODES:
        return f"<p>{escape(repr(network))}</p>"
    roster = Roster.of(network)
    unit = places(roster)
    width, height = (320, 150) if len(nodes) <= 6 else (460, 300)
    height = 60 if len({y for _, y in unit.values()}) == 1 else height
    at = {name: (round(45 + x * (width - 90)), round(16 + y * (height - 46))) for name, (x, y) in unit.items()}
    shapes = [
        '<path d="M{} {}L{} {}" stroke="gray"/>'.format(*at[first], *at[second])
        for first, second in (*roster.links.values(), *roster.fibres)
    ]
    for name, (x, y) in at.items():
        colour = "#e8710a" if name == active else BLUE if name in network.qpus else "gray"
        shapes.append(f'<circle cx="{x}" cy="{y}" r="{11 if name in nodes else 4}" fill="{colour}"/>')
        if name in nodes:
            shapes.append(f'<text x="{x}" y="{y + 26}" fill="currentColor">{escape(name[:14])}</text>')
    return f'<svg width="{width}" height="{height}" font-size="12" text-anchor="middle">{"".join(shapes)}</svg>'
