"""The ways that light can take through a fabric, and the link that each amounts to."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx

from agentqdc.errors import InputError, suggest
from agentqdc.hardware.fabric import Fabric
from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.hardware.settings import at_each_end
from agentqdc.hardware.spec import Hardware
from agentqdc.hardware.switch_spec import SwitchSpec

_CHANNELS_BY_TIER = (4, 8, 16)
"""From a QPU, from a rack, and above, as in the code of Shapourian et al."""
_MOST_PATHS = 16
"""Of those through one switch with analysers."""


class Span(NamedTuple):
    """A fibre with all its figures. Its ``owner`` is the switch that hands out its channels."""

    number: int
    name: str
    owner: str
    length: float
    channels: int


@dataclass(frozen=True)
class LightPath:
    """From one rack's switch to another's, both included."""

    switches: tuple[str, ...]
    spans: tuple[Span, ...]
    """In the order of their numbers."""
    length: float
    loss: float
    reconfiguration: float


class LightPaths:
    """A fabric with the network's settings applied. Light takes the fewest switches, and never passes a QPU."""

    def __init__(self, fabric: Fabric, qpus: Collection[str], hardware: Hardware) -> None:
        usual = hardware.switch or SwitchSpec()
        self.switches = {name: dataclasses.replace(usual, **own) for name, own in fabric.switches.items()}
        self.spans: list[Span] = []
        self.uplinks: dict[str, list[Span]] = {qpu: [] for qpu in qpus}
        self.graph = nx.empty_graph([*qpus, *self.switches])
        """Each edge has its ``span``, and its ``latency`` in seconds."""
        self._trunks = nx.empty_graph(list(self.switches))
        self._within, self._between = hardware.link, hardware.interrack_link
        self._hops: dict[str, dict[str, int]] = {}
        self._analysers: dict[tuple[str, str], list[str]] = {}
        self._paths: dict[tuple[str, str, str], list[LightPath]] = {}
        self._specs: dict[tuple[object, ...], LinkSpec] = {}
        self._lay(fabric, usual)
        self._check(hardware)

    def _lay(self, fabric: Fabric, usual: SwitchSpec) -> None:
        rank = {name: place for place, name in enumerate(self.switches)}
        racks = {end for fibre in fabric.fibres if not rank.keys() >= set(fibre.ends) for end in fibre.ends}
        for number, fibre in enumerate(fabric.fibres):
            for end in fibre.ends:
                if end not in self.graph:
                    raise InputError(f"A fibre ends at {end!r}, which is no QPU or switch. {suggest(end, self.graph)}")
            owner, other = sorted(fibre.ends, key=lambda end: rank.get(end, len(rank)))
            if owner not in rank:
                raise InputError(f"A fibre needs a switch at one end. Join {owner} and {other} by a link instead.")
            if owner == other or self.graph.has_edge(owner, other):
                raise InputError(f"{owner} and {other} take one fibre, between two different nodes. Give it channels.")
            tier = 0 if other not in rank else 1 if racks & {owner, other} else 2
            length = usual.spacing if tier and usual.spacing is not None else self._within.length / 2
            given = [self.switches[end].channels or 0 for end in fibre.ends if end in rank]
            channels = fibre.channels or min(filter(None, given), default=_CHANNELS_BY_TIER[tier])
            span = Span(number, fibre.name, owner, length if fibre.length is None else fibre.length, channels)
            self.spans.append(span)
            self.graph.add_edge(owner, other, span=span, latency=span.length / self._within.speed)
            if tier:
                self._trunks.add_edge(owner, other)
            else:
                self.uplinks[other].append(span)

    def _check(self, hardware: Hardware) -> None:
        for name, spec in self.switches.items():
            if spec.ports and (fibres := self.graph.degree[name]) > spec.ports:
                raise InputError(f"{name} has {fibres} fibres but {spec.ports} ports. Raise switch.ports to {fibres}.")
        if len({spec.policy_class.in_rounds for spec in self.switches.values()}) > 1:
            raise InputError("Rounds are those of the whole fabric, so every switch.policy must work in them, or none.")
        if hardware.interrack and not self._trunks.number_of_edges():
            raise InputError(
                f"interrack.{hardware.interrack[0][0]} has no effect, as no fibre joins two switches. "
                "Leave it out, or use the topology clos or fat-tree."
            )
        for link in (self._within, self._between):
            link.check()

    def check_usable(self, linked: Collection[tuple[str, ...]]) -> None:
        """Refuse a fabric that cannot serve two of its QPUs, unless they are ``linked`` by other means."""
        if not linked and self._within.channels > 1:
            raise InputError("link.channels has no effect on pairs through a switch. Set switch.channels instead.")
        if self._within.station != 0.5:
            raise InputError("link.station has no effect through a switch, whose analysers are the stations.")
        if not linked and self._within.buffered:
            raise InputError("link.buffered has no effect through a switch, which has no path until it is asked.")
        bare = [qpu for qpu, spans in self.uplinks.items() if not all(self.switches[s.owner].analysers for s in spans)]
        for ends in itertools.combinations(bare, 2):
            if ends not in linked and (spans := self.entries(*ends)) and not self.analysers(*_owners(spans)):
                raise InputError(
                    f"No switch on the way from {ends[0]} to {ends[1]} has an analyser. The nearest fabric that "
                    f"works has switch.analysers = 1 at {spans[0].owner}."
                )

    def entries(self, first: str, second: str) -> tuple[Span, Span] | None:
        """The fibres by which two QPUs reach each other, if they do."""
        options = [
            (one, other)
            for one in self.uplinks.get(first, ())
            for other in self.uplinks.get(second, ())
            if other.owner in self._hops_from(one.owner)
        ]
        if len(options) > 1:
            options.sort(key=lambda two: (self._hops[two[0].owner][two[1].owner], not self.analysers(*_owners(two))))
        return options[0] if options else None

    def analysers(self, start: str, end: str) -> list[str]:
        """The switches whose analysers serve pairs between two racks: their own only if none on the way has any."""
        if (start, end) not in self._analysers:
            near, far = self._hops_from(start), self._hops_from(end)
            able = [name for name in near if near[name] + far[name] == near[end] and self.switches[name].analysers]
            self._analysers[start, end] = [name for name in able if name not in (start, end)] or able
        return self._analysers[start, end]

    def through(self, start: str, analyser: str, end: str) -> list[LightPath]:
        """The shortest paths between two racks that pass this switch."""
        if (start, analyser, end) not in self._paths:
            ways = (
                (*back[::-1], *onward[1:])
                for back in self._walks(analyser, start)
                for onward in self._walks(analyser, end)
            )
            self._paths[start, analyser, end] = [self._path(way) for way in itertools.islice(ways, _MOST_PATHS)]
        return self._paths[start, analyser, end]

    def usual_path(self, entries: tuple[Span, Span]) -> LightPath:
        """The one that stands for all, which in most fabrics are alike."""
        start, end = _owners(entries)
        return self.through(start, self.analysers(start, end)[0], end)[0]

    def link_over(self, entries: tuple[Span, Span], path: LightPath) -> LinkSpec:
        """The private link that has this path's length and loss. Each photon bears half of both."""
        length, local = entries[0].length + entries[1].length + path.length, len(path.switches) == 1
        reset = self.switches[path.switches[0]].reset
        if (key := (length, path.loss, local, reset)) not in self._specs:
            spec = self._within if local else self._between
            rate = spec.rate
            if reset is not None and rate:
                period = 1 / rate + 2 * length / spec.speed + reset
                rate = 1 / period if period else rate
            first, second = (each * 10 ** (-path.loss / 20) for each in at_each_end(spec.efficiency))
            efficiency = first if first == second else (first, second)
            self._specs[key] = dataclasses.replace(spec, length=length, efficiency=efficiency, rate=rate)
            self._specs[key].check()
        return self._specs[key]

    def companions(self, switch: str) -> list[str]:
        """The other switches with analysers that fibres join to this one."""
        return [name for name in self._hops_from(switch) if name != switch and self.switches[name].analysers]

    def _hops_from(self, switch: str) -> dict[str, int]:
        if switch not in self._hops:
            self._hops[switch] = nx.single_source_shortest_path_length(self._trunks, switch)
        return self._hops[switch]

    def _walks(self, start: str, end: str) -> Iterator[tuple[str, ...]]:
        hops, unfinished = self._hops_from(end), list[tuple[str, ...]]([(start,)])
        while unfinished:
            walk = unfinished.pop()
            if walk[-1] == end:
                yield walk
            unfinished += [(*walk, step) for step in self._trunks[walk[-1]] if hops[step] < hops[walk[-1]]][::-1]

    def _path(self, way: tuple[str, ...]) -> LightPath:
        spans = sorted(self.graph.edges[ends]["span"] for ends in itertools.pairwise(way))
        return LightPath(
            way,
            tuple(spans),
            sum(span.length for span in spans),
            sum(self.switches[name].crossing_loss(self.graph.degree[name]) for name in way),
            max(self.switches[name].reconfiguration for name in way),
        )


def _owners(entries: tuple[Span, Span]) -> tuple[str, str]:
    return entries[0].owner, entries[1].owner
