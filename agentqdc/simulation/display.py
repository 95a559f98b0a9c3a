"""How simulations and results show themselves in a notebook. Users' names and messages stay text."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from agentqdc.hardware.network import Network
from agentqdc.runtime.trace import Event, describe
from agentqdc.simulation.layout import places
from agentqdc.simulation.recording import Roster
from agentqdc.units import counted, format_time

if TYPE_CHECKING:
    from agentqdc.simulation.model import Simulation
    from agentqdc.simulation.result import Result
    from agentqdc.simulation.run_result import RunResult

_ROWS = 40
_DRAWN_NODES = 40
_BLUE = "#2f7de1"


def simulation_html(simulation: Simulation) -> str:
    trace = simulation.trace
    stage = "Finished" if simulation.result else "Running" if simulation.running else "Failed"
    heading = f"{stage}: {counted(len(trace), 'event')} by {format_time(simulation.now)}"
    latest = events_html(trace, 8) if trace else ""
    picture = _network_svg(simulation.network, trace[-1].agent if trace and simulation.running else None)
    return _box(heading if simulation._host.started or simulation.result else "Ready", picture, latest)


def result_html(result: Result) -> str:
    rows = [("Duration", format_time(result.duration)), ("Ebits", str(result.ebits)), ("Seed", str(result.seed))]
    rows.append(("Chance", "played a part" if result.sampled else "played no part"))
    returned = [(name, value) for name, value in result.returns.items() if value is not None]
    rows += [(f"{name} returned", describe(value)) for name, value in returned[:_ROWS]]
    return _box("Result", _network_svg(result.network, None), _table(map(_texts, rows)))


def run_result_html(result: RunResult) -> str:
    likeliest = heapq.nlargest(8, result.probabilities.items(), key=lambda item: round(item[1], 12))
    bar = f'<div style="background:{_BLUE};height:0.8em;width:{{:.0f}}px"></div>'
    outcomes = [
        [*_texts((bits, f"{chance:.6f}", result._shots_of(bits))), bar.format(160 * chance)]
        for bits, chance in likeliest
    ]
    budget = [_texts((f"Lost to {kind} alone", f"{loss:.6f}")) for kind, loss in (result.budget or {}).items()]
    tables = [*map(_texts, result._rows()), *budget], outcomes, [_texts([note]) for note in result.notes]
    return _box(result._heading(), *map(_table, filter(None, tables)))


def events_html(events: Sequence[Event], most: int = _ROWS) -> str:
    """The last so many events, numbered from 1."""
    start = max(len(events) - most, 0)
    rows = [_texts(("", "", f"... {start:,} earlier events"))] if start else []
    rows += [_texts((str(n), format_time(e.time), e.text)) for n, e in enumerate(events[start:], start + 1)]
    return _table(rows)


def _texts(cells: Iterable[str]) -> list[str]:
    # Notebooks read text between dollar signs as mathematics, unless each stands in an element of its own.
    return [escape(cell).replace("$", "<span>$</span>") for cell in cells]


def _table(rows: Iterable[Sequence[str]]) -> str:
    cells = ("".join(f'<td style="text-align:left">{cell}</td>' for cell in row) for row in rows)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


def _box(heading: str, *parts: str) -> str:
    style = "display:flex;flex-wrap:wrap;gap:2em;align-items:center"
    return f'<div><b>{_texts([heading])[0]}</b><div style="{style}">{"".join(parts)}</div></div>'


def _network_svg(network: Network, active: str | None) -> str:
    nodes = [*network.qpus, *network.controllers]
    if len(nodes) > _DRAWN_NODES:
        return f"<p>{escape(repr(network))}</p>"
    unit = places(Roster.of(network))
    width, height = (320, 150) if len(nodes) <= 6 else (460, 300)
    height = 60 if len({y for _, y in unit.values()}) == 1 else height
    at = {name: (round(45 + x * (width - 90)), round(16 + y * (height - 46))) for name, (x, y) in unit.items()}
    shapes = [
        '<path d="M{} {}L{} {}" stroke="gray"/>'.format(*at[link.ends[0]], *at[link.ends[1]]) for link in network.links
    ]
    for name, (x, y) in at.items():
        colour = "#e8710a" if name == active else _BLUE if name in network.qpus else "gray"
        shapes.append(f'<circle cx="{x}" cy="{y}" r="{11 if name in nodes else 4}" fill="{colour}"/>')
        if name in nodes:
            shapes.append(f'<text x="{x}" y="{y + 26}" fill="currentColor">{escape(name[:14])}</text>')
    return f'<svg width="{width}" height="{height}" font-size="12" text-anchor="middle">{"".join(shapes)}</svg>'
