"""A run as plain data: all that is needed to show any moment of it, without running it again."""

from __future__ import annotations

import bisect
import linecache
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from agentqdc.hardware.devices.device import Device
from agentqdc.hardware.devices.kinds import device_for
from agentqdc.hardware.network import Network
from agentqdc.hardware.spec import Hardware
from agentqdc.quantum import pauli
from agentqdc.quantum.channel import Channel, Kind
from agentqdc.quantum.graph import Op, Wires, causal_order
from agentqdc.runtime.diagnosis import cell_name
from agentqdc.runtime.trace import Event
from agentqdc.simulation.traces.diagram import Diagram
from agentqdc.units import PICOSECONDS

LIBRARY = "agentqdc/"
"""How the names of the library's own source files begin."""


Decays = dict[int, list[tuple[int, int | None]]]
"""For each qubit: from which event on (from 1) which channel holds the generator of its memory noise, in 1/s."""


class Roster(msgspec.Struct, omit_defaults=True):
    """The agents of a network. Each link's agent comes with the link's two ends."""

    qpus: list[str]
    links: dict[str, tuple[str, str]]
    controllers: list[str]
    switches: dict[str, int] = {}
    """Each with the number of its analysers."""
    fibres: list[tuple[str, str]] = []

    @classmethod
    def of(cls, network: Network) -> Roster:
        roster = cls(list(network.qpus), {link.name: link.ends for link in network.links}, list(network.controllers))
        if network.fabric:
            roster.switches = {name: spec.analysers for name, spec in network.light_paths.switches.items()}
            roster.fibres = [fibre.ends for fibre in network.fabric.fibres]
        return roster

    @property
    def agents(self) -> list[str]:
        return [*self.qpus, *self.links, *self.switches, *self.controllers]


class Tensor(msgspec.Struct):
    """A channel in the Pauli basis, output axes first, flattened."""

    kind: str
    values: list[float]


class Action(msgspec.Struct, array_like=True):
    """A channel, by its place in the recording's list, applied to wires at a time in seconds."""

    channel: int
    ins: Wires
    outs: Wires
    time: float


class Recording(msgspec.Struct, kw_only=True):
    title: str
    seed: int
    roster: Roster
    settings: dict[str, Any]
    """Those of the first QPU and the first link."""
    events: list[Event]
    actions: list[list[Action]] | None
    """For each event, what its agent has done to qubits and bits since its last. None if no history was kept."""
    channels: list[Tensor]
    decays: Decays
    sources: dict[str, str]
    finished: bool
    failure: str | None
    summary: str = ""
    circuit: Diagram | None = None


@dataclass
class Origin:
    """What a trace knows of its run."""

    network: Network
    seed: int
    keys: Sequence[tuple[int, ...]]
    """For each event: its time, its agent's number, ..., and how many operations that agent had recorded."""
    history: Callable[[], Iterable[Op]] | None
    finished: bool = False
    failure: str | None = None
    sources: dict[str, str] | None = None
    """The text of each file, if the events come from other processes and name their files in short already."""


def record(events: Sequence[Event], origin: Origin) -> Recording:
    network = origin.network
    named = origin.sources is not None
    names = {} if named else short_names({path for event in events for path, _ in event.source})
    channels: list[Tensor] = []
    first = Hardware(
        next(iter(network.qpus.values()), network.hardware.qpu),
        network.links[0].spec if network.links else network.hardware.link,
        network.hardware.switch,
        network.hardware.interrack,
    )
    return Recording(
        title="A simulation",
        seed=origin.seed,
        roster=Roster.of(network),
        settings=first.settings(),
        events=list(events) if named else [renamed(event, names) for event in events],
        actions=None if origin.history is None else _actions(origin.history(), origin.keys[: len(events)], channels),
        decays={} if origin.history is None else _decays(events, network, channels),
        channels=channels,
        sources=origin.sources or {name: "".join(linecache.getlines(path)) for path, name in names.items()},
        finished=origin.finished,
        failure=origin.failure and without_folders(origin.failure, names),
    )


def renamed(event: Event, names: dict[str, str]) -> Event:
    """The event, with these names for its source files."""
    return msgspec.structs.replace(event, source=tuple([(names[path], line) for path, line in event.source]))


def short_names(paths: Iterable[str]) -> dict[str, str]:
    """A recording is made to be handed on, so it names no folder of this machine."""
    from agentqdc import protocols

    library = os.path.dirname(os.path.realpath(protocols.__file__))
    names: dict[str, str] = {}
    for path in sorted(paths):
        folder, name = os.path.split(os.path.realpath(path))
        name = f"{LIBRARY}protocols/{name}" if folder == library else cell_name(path) or name
        while name in names.values():
            name += "'"
        names[path] = name
    return names


def without_folders(text: str, names: dict[str, str]) -> str:
    for path, name in names.items():
        text = text.replace(path, name)
    return text


def _actions(ops: Iterable[Op], keys: Sequence[tuple[int, ...]], channels: list[Tensor]) -> list[list[Action]]:
    """Give each operation to the first event of its agent that follows it."""
    marks: dict[int, list[tuple[int, int]]] = {}
    for place, key in enumerate(keys):
        marks.setdefault(key[1], []).append((key[-1], place))
    actions: list[list[Action]] = [[] for _ in keys]
    places: dict[Channel, int] = {}
    for op in sorted(ops, key=causal_order):
        kind, own = op.channel.kind, marks.get(op.agent, [])
        following = bisect.bisect_left(own, (op.number, 0))
        if following == len(own) or kind == Kind.HOLD or (kind == Kind.DROP and op.ins[0] & 1):
            continue
        if op.channel not in places:
            places[op.channel] = len(channels)
            tensor = pauli.TRACE[4] if kind == Kind.DROP else op.channel.tensor
            channels.append(Tensor(kind.name.lower(), tensor.ravel().tolist()))
        actions[own[following][1]].append(Action(places[op.channel], op.ins, op.outs, op.time / PICOSECONDS))
    return actions


def _decays(events: Iterable[Event], network: Network, channels: list[Tensor]) -> Decays:
    """A run adds memory noise at a qubit's next operation. To show the moments in between, keep its generator."""
    by_site: dict[tuple[str, int], int | None] = {}
    decays: Decays = {}
    for step, event in enumerate(events, 1):
        for wire, site in zip(event.details.get("wires", ()), event.details.get("sites", ()), strict=False):
            if (event.agent, site) not in by_site:
                generator = _generator(device_for(network.qpus[event.agent]), site)
                by_site[event.agent, site] = None if generator is None else len(channels)
                if generator is not None:
                    channels.append(Tensor("generator", generator.ravel().tolist()))
            if (place := by_site[event.agent, site]) != (decays[wire][-1][1] if wire in decays else None):
                decays.setdefault(wire, []).append((step, place))
    return decays


def _generator(device: Device, site: int) -> pauli.Real | None:
    """The logarithm of the idle channel, from a wait that is short enough for its series and long enough to see."""
    for power in range(30):
        channel = device.idle(site, 10**power)
        if channel is None:
            return None
        change = channel.matrix - np.eye(4)
        if np.abs(change).max() > 1e-3:
            series = sum(np.linalg.matrix_power(-change, order) / -order for order in range(1, 12))
            return np.asarray(series * (PICOSECONDS / 10**power), dtype=float)
    return None
