"""Matplotlib figures of a network and of a run's messages."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

from agentqdc.errors import InputError
from agentqdc.hardware.network import Network
from agentqdc.simulation.traces.layout import lanes, places
from agentqdc.simulation.traces.recording import Roster
from agentqdc.simulation.traces.trace import Trace, recording_of
from agentqdc.units import count, format_time
from agentqdc.viewer.replay import Replay

_BLUE, _GREY, _RED, _PURPLE = "#1f66c9", "#6b7585", "#c62f2f", "#8a3ffc"
_LONGEST_LABEL = 36


def plot_network(network: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a ``Network``, or that of a simulation, result, trace or compiled circuit. A diamond is a link's agent."""
    network = getattr(network, "network", network)
    if not isinstance(network, Network | Trace):
        raise InputError(f"Expected a Network, a Trace, or something that has a network, not {type(network).__name__}.")
    roster = Roster.of(network) if isinstance(network, Network) else recording_of(network).roster
    at = places(roster)
    if ax is None:
        side = max(len(roster.qpus) ** 0.5, 2.5)
        height = 1.2 if len({y for _, y in at.values()}) == 1 else 1.3 * side
        ax = plt.subplots(figsize=(2.2 * side, height), layout="constrained")[1]
    for name, ends in roster.links.items():
        ax.plot(*zip(*(at[end] for end in ends), strict=True), color=_GREY, zorder=1)
        ax.plot(*at[name], "D", color=_PURPLE, markersize=6)
    for ends in roster.fibres:
        ax.plot(*zip(*(at[end] for end in ends), strict=True), color=_GREY, zorder=1)
    colours = dict.fromkeys(roster.qpus, _BLUE) | dict.fromkeys(roster.switches, _PURPLE)
    for name in (*colours, *roster.controllers):
        box = {"boxstyle": "round,pad=0.5", "facecolor": colours.get(name, _GREY), "linewidth": 0}
        ax.text(*at[name], name, color="white", ha="center", va="center", bbox=box, parse_math=False)
    ax.set(xlim=(-0.15, 1.15), ylim=(1.15, -0.15))
    ax.set_axis_off()
    return ax


def plot_sequence(trace: Any, *, start: int = 0, messages: int = 40, ax: Axes | None = None) -> Axes:
    """Draw a sequence chart of a trace, simulation or result: so many ``messages``, after the first ``start``."""
    trace = getattr(trace, "trace", trace)
    if not isinstance(trace, Trace):
        raise InputError(f"Expected a Trace, or something that has one, not {type(trace).__name__}.")
    replay, start = Replay(recording_of(trace)), count("start", start, least=0)
    roster, shown = replay.recording.roster, replay.messages[start : start + count("messages", messages)]
    involved = {name for message in shown for name in (message.sender, message.receiver)}
    column = {name: place for place, name in enumerate(filter(involved.__contains__, lanes(roster)))}
    if ax is None:
        size = min(max(1.9 * len(column), 6), 16), 1.2 + 0.32 * len(shown)
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    for place in column.values():
        ax.axvline(place, color=_GREY, linewidth=0.6, zorder=0)
    paper = {"facecolor": ax.get_facecolor(), "linewidth": 0, "pad": 0.5}
    for row, message in enumerate(shown):
        tail, head = column[message.sender], column[message.receiver]
        colour = _RED if message.lost else _PURPLE if message.sender in roster.links else _BLUE
        arrow = {"arrowstyle": "-" if message.lost else "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", ((tail + head) / 2 if message.lost else head, row), (tail, row), arrowprops=arrow)
        if message.lost:
            ax.plot((tail + head) / 2, row, "x", color=_RED)
        text = message.text if len(message.text) <= _LONGEST_LABEL else message.text[: _LONGEST_LABEL - 3] + "..."
        text += " (lost)" * message.lost
        ax.text((tail + head) / 2, row - 0.18, text, ha="center", va="bottom", fontsize=8, bbox=paper, parse_math=False)
    ax.set_xticks(list(column.values()), list(column), rotation=0 if len(column) <= 6 else 90, parse_math=False)
    ax.set_yticks(range(len(shown)), [format_time(replay.time(message.sent)) for message in shown], fontsize=8)
    ax.set(xlim=(-0.5, max(len(column), 1) - 0.5), ylim=(len(shown), -1), frame_on=False)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.set_title(f"{len(shown)} of {len(replay.messages)} messages", fontsize=8, color=_GREY, loc="left")
    return ax
