"""Which QPUs there are, and which of them are linked."""

from __future__ import annotations

import dataclasses
import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx

from agentqdc import limits
from agentqdc.errors import InputError, LimitError, choose, suggest
from agentqdc.hardware.delays import Delays
from agentqdc.hardware.fabric import FABRICS, Fabric, fabric_named
from agentqdc.hardware.light_paths import LightPaths
from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.hardware.loading import DEFAULT, HardwareSource, load_hardware
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.hardware.spec import FIELDS, Hardware, flatten
from agentqdc.hardware.switch_spec import SwitchSpec
from agentqdc.units import count, counted

Overrides = Mapping[str, Any] | None
Names = int | Iterable[str]


@dataclass(frozen=True)
class Link:
    """A link between two QPUs. ``name`` is that of the agent that makes its pairs."""

    name: str
    ends: tuple[str, str]
    spec: LinkSpec


class SwitchedLink(Link):
    """The link that a fabric sets up when asked. Its agent is the switch of its first end, which serves many."""


def agents_tag(link: Link, tag: str) -> str:
    """The tag under which the link's agent answers a port's requests. A switch answers for many links."""
    return f"{link.ends!r} {tag}" if isinstance(link, SwitchedLink) else tag


def users_tag(link: Link, tag: str) -> str:
    """From such a tag, the one that was given to ``entangle``."""
    return tag.removeprefix(agents_tag(link, "")).partition(":")[2]


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A description of a data centre, which every agent may read. It never changes.

    Build one with :meth:`line`, :meth:`ring`, :meth:`star`, :meth:`grid`, :meth:`all`, :meth:`switched` or
    :meth:`from_graph`. Each takes the QPUs' names, or their number, and the keywords of :meth:`from_graph`.
    """

    qpus: Mapping[str, QPUSpec]
    links: tuple[Link, ...]
    controllers: tuple[str, ...]
    hardware: Hardware
    """The settings that nodes and links start from. Controllers reach everyone over such a link."""
    fabric: Fabric | None = None
    """The switches and their fibres. Any two QPUs that these join have a link, which ``links`` does not list."""
    all_linked: bool = False
    """Whether ``links`` lists only those that carry pairs, while messages go between any two QPUs over such a link."""

    def __post_init__(self) -> None:
        names = self.agents
        if not self.qpus and not self.controllers:
            raise InputError("A network needs at least one node.")
        _check_size(len(names))
        seen: set[str] = set()
        for name in names:
            if (
                not isinstance(name, str)
                or not name.strip()
                or not name.isprintable()
                or len(name) > limits.NAME_LENGTH
            ):
                raise InputError(f"An agent's name is a short, printable text, not {name!r}.")
            if name in seen:
                raise InputError(f"Two agents are named {name!r}.")
            seen.add(name)
        for link in self.links:
            for end in link.ends:
                if end not in self.qpus:
                    raise InputError(
                        f"The link {link.name} ends at {end!r}, which is no QPU. {suggest(end, self.qpus)}"
                    )
            if link.ends[0] == link.ends[1] or self._links[link.ends] is not link:
                raise InputError(f"{' and '.join(link.ends)} need exactly one link, between two different QPUs.")
        if self.fabric:
            self.light_paths.check_usable(self._links)
        elif self.hardware.switch or self.hardware.interrack:
            raise InputError(
                f"The {'switch' if self.hardware.switch else 'interrack'} settings have no effect, as this network has "
                f"no switch. Leave them out, or use Network.switched or a topology of {', '.join(FABRICS)}."
            )

    @classmethod
    def from_graph(
        cls,
        graph: nx.Graph,
        hardware: HardwareSource = DEFAULT,
        overrides: Overrides = None,
        *,
        controllers: Sequence[str] = (),
    ) -> Network:
        """A QPU for each node of a NetworkX graph and a link for each edge.

        A node that is not text is named ``qpu`` and its place, and whole numbers are put in order first.
        A node's or an edge's attribute ``overrides`` changes that one alone.
        """
        if not isinstance(graph, nx.Graph):
            raise InputError(f"Expected a NetworkX graph, not {graph!r}.")
        _check_size(len(graph) + graph.number_of_edges())
        base = load_hardware(hardware, overrides)
        nodes = sorted(graph) if all(isinstance(node, numbers.Integral) for node in graph) else list(graph)
        names = {node: node if isinstance(node, str) else f"qpu{place}" for place, node in enumerate(nodes)}
        if len(set(names.values())) < len(names):
            raise InputError("Two nodes of the graph would get the same name. Name all of them, or none.")
        qpus = {names[node]: _own(base, "qpu", graph.nodes[node].get("overrides")).qpu for node in nodes}
        links = [
            Link(source_name(names[first], names[second]), (names[first], names[second]), _own(base, "link", own).link)
            for first, second, own in graph.edges(data="overrides")
        ]
        return cls(qpus, tuple(links), tuple(_names(controllers)), base)

    @classmethod
    def line(cls, qpus: Names, *args: Any, **kwargs: Any) -> Network:
        """Each QPU is linked to the next."""
        return cls.from_graph(nx.path_graph(_names(qpus)), *args, **kwargs)

    @classmethod
    def ring(cls, qpus: Names, *args: Any, **kwargs: Any) -> Network:
        """A line whose ends are linked."""
        names = _names(qpus)
        return cls.from_graph(nx.cycle_graph(names) if len(names) > 2 else nx.path_graph(names), *args, **kwargs)

    @classmethod
    def star(cls, qpus: Names, *args: Any, **kwargs: Any) -> Network:
        """The first QPU is linked to each of the others."""
        return cls.from_graph(nx.star_graph(_names(qpus)), *args, **kwargs)

    @classmethod
    def grid(cls, qpus: Names, *args: Any, **kwargs: Any) -> Network:
        """The QPUs fill the rows of a square, and each is linked to its neighbours."""
        names = _names(qpus)
        return cls.from_graph(lattice(names, math.ceil(math.sqrt(len(names)))), *args, **kwargs)

    @classmethod
    def all(cls, qpus: Names, *args: Any, **kwargs: Any) -> Network:
        """Every two QPUs are linked."""
        names = _names(qpus)
        _check_size(len(names) * (len(names) + 1) // 2)
        return cls.from_graph(nx.complete_graph(names), *args, **kwargs)

    @classmethod
    def switched(
        cls,
        qpus: Names,
        hardware: HardwareSource = DEFAULT,
        overrides: Overrides = None,
        *,
        topology: str = "switch",
        controllers: Sequence[str] = (),
    ) -> Network:
        """Any two QPUs share pairs through one ``switch``, or through those of a ``clos`` or a ``fat-tree``."""
        names, base = _names(qpus), _with_switch(load_hardware(hardware, overrides))
        fabric = fabric_named(choose("fabric", topology, FABRICS), names, base.switch or SwitchSpec())
        return cls(dict.fromkeys(names, base.qpu), (), tuple(_names(controllers)), base, fabric)

    def with_overrides(self, overrides: Overrides) -> Network:
        """A copy with these settings changed on every QPU, link and switch."""
        specs = {(link.spec, link.spec.error_bars) for link in self.links}
        links = {key: Hardware(link=key[0]).with_overrides(overrides, part="link").link for key in specs}
        # A model refuses settings that it does not use, so the base takes the QPUs' only if it is like one of them.
        is_typical = any(spec.model == self.hardware.qpu.model for spec in self.qpus.values())
        qpus = {}
        for name, spec in self.qpus.items():
            try:
                qpus[name] = Hardware(qpu=spec).with_overrides(overrides, part="qpu").qpu
            except InputError as error:
                if len(set(self.qpus.values())) == 1:
                    raise
                raise InputError(f"At {name}: {error}") from None
        base = self.hardware
        for part in [None] if is_typical else ["link", "switch", "interrack"]:
            base = base.with_overrides(overrides, part=part)
        self._check_racks(base)
        return Network(
            qpus,
            tuple(dataclasses.replace(link, spec=links[link.spec, link.spec.error_bars]) for link in self.links),
            self.controllers,
            base,
            self.fabric and self.fabric.following({key for key, _ in flatten(overrides or {})}),
            self.all_linked,
        )

    def with_hardware(self, hardware: HardwareSource) -> Network:
        """A copy in which this hardware replaces all the settings of every QPU, link and switch."""
        base = _with_switch(load_hardware(hardware)) if self.fabric else load_hardware(hardware)
        self._check_racks(base)
        links = tuple(dataclasses.replace(link, spec=base.link) for link in self.links)
        fabric = self.fabric and self.fabric.following(set(FIELDS))
        return Network(dict.fromkeys(self.qpus, base.qpu), links, self.controllers, base, fabric, self.all_linked)

    def _check_racks(self, changed: Hardware) -> None:
        if self.hardware.switch and changed.switch and changed.switch.rack not in (None, self.hardware.switch.rack):
            raise InputError("switch.rack cannot change a network that has its racks. Give it with the topology.")

    @cached_property
    def agents(self) -> tuple[str, ...]:
        """Every agent's name, in the order that breaks ties: QPUs, links, switches, controllers."""
        return (*self.qpus, *(link.name for link in self.links), *self.switches, *self.controllers)

    @property
    def switches(self) -> tuple[str, ...]:
        """The switches' names."""
        return tuple(self.fabric.switches) if self.fabric else ()

    @cached_property
    def light_paths(self) -> LightPaths:
        """The fabric's switches and fibres with their settings, and the ways through them."""
        return LightPaths(self.fabric or Fabric({}, ()), self.qpus, self.hardware)

    @cached_property
    def link_specs(self) -> tuple[LinkSpec, ...]:
        """The settings of the links, and those from which a fabric's are derived."""
        switched = (self.hardware.link, self.hardware.interrack_link) if self.fabric else ()
        return (*(link.spec for link in self.links), *switched)

    @cached_property
    def graph(self) -> nx.Graph:
        """The QPUs and their links, as a frozen NetworkX graph. Each edge has its ``latency`` in seconds."""
        graph = nx.empty_graph(list(self.qpus))
        links = itertools.starmap(self.link, itertools.combinations(self.qpus, 2)) if self.fabric else self.links
        graph.add_edges_from((*link.ends, {"latency": link.spec.latency}) for link in links if link)
        return nx.freeze(graph)

    def link(self, first: str, second: str) -> Link | None:
        """The link between two QPUs, if there is one: their own, or else the one that a fabric would set up."""
        link = self._links.get((first, second))
        if link or not self.fabric or first == second or first not in self.qpus or second not in self.qpus:
            return link
        ends = (first, second) if self._ranks[first] < self._ranks[second] else (second, first)
        paths = self.light_paths
        if ends not in self._switched and (entries := paths.entries(*ends)):
            spec = paths.link_over(entries, paths.usual_path(entries))
            self._switched[ends] = SwitchedLink(entries[0].owner, ends, spec)
        return self._switched.get(ends)

    def message_link(self, sender: str, receiver: str) -> LinkSpec | None:
        """The settings of the link that carries messages between two QPUs, if there is one."""
        if link := self.link(sender, receiver):
            return link.spec
        is_direct = self.all_linked and sender != receiver and sender in self.qpus and receiver in self.qpus
        return self.hardware.link if is_direct else None

    def latency(self, sender: str, receiver: str) -> float:
        """Seconds that a message takes. A link's agent sits along it; other QPUs are reached by the fastest path."""
        if spec := self.message_link(sender, receiver):
            return spec.latency
        for one, other in ((sender, receiver), (receiver, sender)):
            if (link := self._sources.get(one)) and other in link.ends:
                return link.spec.latency_to(link.ends.index(other))
        placed = self.light_paths.graph if self.fabric else self.qpus
        delay = self._delays.between(sender, receiver) if sender in placed and receiver in placed else None
        return self.hardware.link.latency if delay is None else delay

    @cached_property
    def _delays(self) -> Delays:
        if not self.fabric:
            return Delays(self.graph)
        graph = nx.Graph(self.light_paths.graph)
        graph.add_edges_from((*link.ends, {"latency": link.spec.latency}) for link in self.links)
        return Delays(graph)

    @cached_property
    def _ranks(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.qpus)}

    @cached_property
    def _switched(self) -> dict[tuple[str, str], Link]:
        return {}

    @cached_property
    def _links(self) -> dict[tuple[str, ...], Link]:
        return {ends: link for link in self.links for ends in (link.ends, link.ends[::-1])}

    @cached_property
    def _sources(self) -> dict[str, Link]:
        return {link.name: link for link in self.links}

    def __repr__(self) -> str:
        parts = [counted(len(self.links), "link")] if self.links or not self.fabric else []
        parts += [f"{len(self.switches):,} switch{'es' * (len(self.switches) > 1)}"] if self.fabric else []
        return f"<Network of {counted(len(self.qpus), 'QPU')} and {' and '.join(parts)}>"


def source_name(first: str, second: str) -> str:
    return f"source({first},{second})"


def lattice(names: Sequence[str], columns: int) -> nx.Graph:
    """The names fill rows of so many columns, and each is joined to its neighbours."""
    graph = nx.empty_graph(names)
    graph.add_edges_from(pair for place, pair in enumerate(itertools.pairwise(names), start=1) if place % columns)
    graph.add_edges_from(zip(names, names[columns:], strict=False))
    return graph


def _with_switch(hardware: Hardware) -> Hardware:
    return dataclasses.replace(hardware, switch=hardware.switch or SwitchSpec())


def _own(base: Hardware, part: str, overrides: Overrides) -> Hardware:
    """The hardware of one node or edge, which has a use only for the settings of its own part."""
    if not overrides:
        return base
    changed = base.with_overrides(overrides)
    for key, _ in flatten(overrides):
        if key.startswith(("switch", "interrack")):
            raise InputError(f"{key} has no effect in a graph, which has no switch. Use Network.switched.")
        if not key.startswith(part):
            here, there = ("a node", "an edge") if part == "qpu" else ("an edge", "a node")
            raise InputError(f"{key} has no effect on {here} of the graph. Put it in the overrides of {there}.")
    return changed


def _names(qpus: Names) -> list[str]:
    if isinstance(qpus, str):
        raise InputError(f"Give a list of names, as in [{qpus!r}].")
    if not isinstance(qpus, Iterable):
        return [f"qpu{place}" for place in range(count("qpus", qpus, most=limits.AGENTS))]
    names = sorted(qpus, key=str) if isinstance(qpus, set | frozenset) else list(qpus)  # a set's order varies by run
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"Names must be different texts, not {names!r}.")
    return names


def _check_size(agents: int) -> None:
    if agents > limits.AGENTS:
        raise LimitError(f"The network has {agents:,} agents, links included; the limit is {limits.AGENTS:,}.")
