"""GHZ states across QPUs, by fusing pairs along a tree."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import networkx as nx

from agentqdc.errors import choose
from agentqdc.hardware.network import Network
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.all_or_nothing import all_or_nothing_among_many
from agentqdc.protocols.checks import hear_verdict, judge, until_passed
from agentqdc.protocols.edges import Edge, by_qpu, checked_members, in_rounds, paths_of, use_pairs
from agentqdc.protocols.entanglement import PairMaker, entangle, make_room, within_reach
from agentqdc.protocols.plans import planned
from agentqdc.protocols.swapping import Path
from agentqdc.quantum.bits import Bit

METHODS = ("constant-depth", "fusion")


@all_or_nothing_among_many
async def ghz(
    qpu: QPU,
    members: Iterable[str] | None = None,
    *,
    method: str = "constant-depth",
    check: bool = False,
    pairs: PairMaker = entangle,
    retry: bool = True,
    tag: str = "",
) -> Qubit | None:
    """Share (|0...0> + |1...1>)/sqrt(2) among ``members``, by default all QPUs. Each makes this call and gets a qubit.

    ``constant-depth`` makes all n - 1 pairs at once; ``fusion`` grows the state from the first member, pair by pair.
    ``check`` spends more pairs on parities that reveal any one bit flip, and starts again if one is odd.
    Members that no links join use repeaters, which make the call too and get None.
    """
    members, at_once = checked_members(qpu.network, members), choose("method", method, METHODS) == "constant-depth"
    plan = planned(_plan, qpu.network, members, at_once, bool(check))
    if qpu.name != plan.root and qpu.name not in plan.paths and qpu.name not in plan.checks:
        return None
    party = _Party(qpu, plan, pairs, f"ghz of {plan.root}:{tag}")

    async def attempt() -> bool:
        await party.fuse(at_once)
        return not plan.checks or await party.check(retry)

    await until_passed(qpu, attempt, "The GHZ state's parity check")
    return party.qubit


class _Plan(NamedTuple):
    root: str
    parents: dict[str, str]
    children: dict[str, list[str]]
    paths: dict[str, list[Path]]
    """By QPU: the paths of the tree's pairs that it is on."""
    checks: dict[str, list[Path]]
    """The same for the checking pairs."""
    all_checks: list[Path]


class _Party:
    """One QPU's part. Its first half becomes its qubit, which it then compares with each further half."""

    def __init__(self, qpu: QPU, plan: _Plan, pairs: PairMaker, channel: str) -> None:
        self.qpu, self.plan, self.pairs, self.channel = qpu, plan, pairs, channel
        self.qubit: Qubit | None = None

    async def fuse(self, at_once: bool) -> None:
        qpu, plan = self.qpu, self.plan
        if not plan.paths:
            self.qubit = await qpu.prepare("+")
            return
        differs = await self._compare(plan.paths.get(qpu.name, []), at_once, self.channel, more=bool(plan.checks))
        # Our qubit differs from the root's by the parity of the outcomes on the way there.
        flip = Bit(0)
        if parent := plan.parents.get(qpu.name):
            flip = differs.pop(parent) ^ await qpu.receive(parent, tag=self.channel, what=f"the parity from {parent}")
        for child in plan.children.get(qpu.name, ()):
            qpu.send(child, flip ^ differs.pop(child), tag=self.channel, reliable=True)
        if self.qubit and parent:
            await qpu.x(self.qubit, when=flip)

    async def check(self, retry: bool) -> bool:
        """The two ends of each checking pair must find the same outcome. The first member judges."""
        qpu, plan, channel = self.qpu, self.plan, f"check of the {self.channel}"
        root, checks = plan.root, plan.all_checks
        outcomes = await self._compare(plan.checks.get(qpu.name, []), True, channel, more=False)
        if qpu.name == root:
            reports = {root: outcomes}
            for end in dict.fromkeys(end for path in checks for end in (path[0], path[-1]) if end != root):
                reports[end] = await qpu.receive(end, tag=channel, what=f"the outcomes of {end}")
            even = Bit(1)
            for first, *_, last in checks:
                even &= ~(reports[first].pop(last) ^ reports[last].pop(first))
            others = [name for name in plan.paths | plan.checks if name != root]
            passed = await judge(qpu, even, others, retry=retry, channel=channel)
        else:
            if outcomes:
                qpu.send(root, outcomes, tag=channel, reliable=True)
                outcomes.clear()
            passed = await hear_verdict(qpu, root, channel)
        if self.qubit and not passed:
            qpu.discard(self.qubit)
            self.qubit = None
        return passed

    async def _compare(self, paths: Sequence[Path], at_once: bool, tag: str, *, more: bool) -> dict[str, Bit]:
        """By peer: whether our half of the pair with it differs from our qubit. ``more`` says if other pairs follow."""
        qpu, differs = self.qpu, dict[str, Bit]()
        # A lone communication qubit must be free again for the next pair.
        crowded = qpu.free_comm_qubits < 2 and (len(paths) > 1 or more)

        async def use(peer: str, half: Qubit) -> None:
            if self.qubit is None:
                self.qubit, differs[peer] = await make_room(qpu, half) if crowded else half, Bit(0)
            else:
                half = await within_reach(qpu, half)
                await qpu.cx(self.qubit, half)
                differs[peer] = await qpu.measure(half, defer=True)

        await use_pairs(qpu, paths, use, at_once=at_once, pairs=self.pairs, channel=tag)
        return differs


def _plan(network: Network, members: Sequence[str], at_once: bool, check: bool) -> _Plan:
    graph = _joined(network, members)
    # A search in depth keeps each QPU's share of the work small; one in breadth keeps the state's growth short.
    tree: list[Edge] = list((nx.dfs_edges if at_once else nx.bfs_edges)(graph, members[0]))
    paths = paths_of(network, tree)
    checks = in_rounds(paths_of(network, _check_edges(graph, tree))) if check else []
    children: dict[str, list[str]] = {}
    for parent, child in tree:
        children.setdefault(parent, []).append(child)
    parents = {child: parent for parent, child in tree}
    return _Plan(members[0], parents, children, by_qpu(in_rounds(paths) if at_once else paths), by_qpu(checks), checks)


def _joined(network: Network, members: Sequence[str]) -> nx.Graph:
    """The links among the members, and the shortest further edges that make them one group."""
    graph = nx.empty_graph(members)
    graph.add_edges_from((one, other) for one in members for other in network.graph[one] if other in graph)
    if not nx.is_connected(graph):
        groups = nx.utils.UnionFind(members)
        for edge in graph.edges:
            groups.union(*edge)
        apart = [edge for edge in itertools.combinations(members, 2) if groups[edge[0]] != groups[edge[1]]]
        links = {one: nx.single_source_shortest_path_length(network.graph, one) for one in members}
        for one, other in sorted(apart, key=lambda edge: links[edge[0]].get(edge[1], 0)):
            if groups[one] != groups[other]:
                groups.union(one, other)
                graph.add_edge(one, other)
    return graph


def _check_edges(graph: nx.Graph, tree: Sequence[Edge]) -> list[Edge]:
    """Edges that close cycles, longest first, until every edge of the tree is on one. A bridge is checked alone."""
    branches = nx.Graph(list(tree))
    ways = sorted((nx.shortest_path(branches, *edge) for edge in graph.edges), key=len, reverse=True)
    unchecked, chosen = set(map(frozenset, tree)), []
    for way in ways:
        if covered := unchecked.intersection(map(frozenset, itertools.pairwise(way))):
            unchecked -= covered
            chosen.append((way[0], way[-1]))
    return chosen
