"""How long NV nodes take to make a GHZ state, and how good it is, over many runs of their agents."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Coroutine, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import qutip

from agentqdc.errors import InputError, ProtocolError, choose
from agentqdc.nodes import Qubit
from agentqdc.protocols.distillation import epl
from agentqdc.simulation.model import Simulation, chosen_seed
from agentqdc.simulation.progress import ProgressBar
from agentqdc.simulation.rare_events import alike
from agentqdc.simulation.repeats import Mean
from agentqdc.studies.surface_code import nv_ghz
from agentqdc.studies.surface_code.parameters import Parameters, number
from agentqdc.studies.surface_code.replayed_link import replayed_epl, replaying_link
from agentqdc.studies.surface_code.thesis_nv import ThesisNV
from agentqdc.units import count, format_time, switch

MEMBERS = "ABCD"
PAIRS = ("epl", "barrett-kok", "single-selection", "double-selection")
RUNS = 2000
MOST_RUNS = 50_000
ERASURE = 0.05
_BATCH = 25
"""Runs in one simulation."""


@dataclass(frozen=True)
class GhzProtocol:
    """A way for two to four nodes to share a GHZ state.

    Every member runs ``await make(node, members, pairs)``, which returns its qubit. ``await pairs(node, peer)`` at
    two nodes gives them a stored pair. Each node has so many NV ``centres`` for links, and ``links`` join the members
    at these places; by default, all.
    """

    make: Callable[[ThesisNV, Sequence[str], nv_ghz.Pairs], Coroutine[Any, Any, Qubit]]
    size: int = 4
    centres: int = 1
    links: Sequence[tuple[int, int]] | None = None

    def __post_init__(self) -> None:
        if not callable(self.make):
            raise InputError("A GHZ protocol is an async function of (node, members, pairs).")
        object.__setattr__(self, "size", count("size", self.size, least=2, most=len(MEMBERS)))
        object.__setattr__(self, "centres", count("centres", self.centres, most=16))
        if self.links is not None:
            possible: dict[object, object] = {link: link for link in itertools.permutations(range(self.size), 2)}
            try:
                object.__setattr__(self, "links", tuple(possible[tuple(link)] for link in self.links))
            except (KeyError, TypeError):
                rule = f"Each link is two different places from 0 to {self.size - 1}, as in [(0, 1)]."
                raise InputError(rule) from None


async def _one_pair(node: ThesisNV, members: Sequence[str], pairs: nv_ghz.Pairs) -> Qubit:
    return await pairs(node, members[node.name == members[0]])


_SQUARE = ((0, 1), (2, 3), (1, 3), (0, 2))
PROTOCOLS = {
    "pair": GhzProtocol(_one_pair, 2),
    "four-pairs": GhzProtocol(nv_ghz.four_pairs, links=_SQUARE),
    "three-pairs": GhzProtocol(nv_ghz.three_pairs, links=_SQUARE[:3]),
    "parallel": GhzProtocol(nv_ghz.parallel_pairs, centres=2, links=_SQUARE),
    "ghz3": GhzProtocol(nv_ghz.triangle, 3, centres=2),
    "bell": GhzProtocol(nv_ghz.bell, 2, centres=2),
}


@dataclass(frozen=True, eq=False, repr=False)
class GhzStatistics:
    """The runs of one protocol. The slowest, a share ``erasure`` of them, are cut off."""

    profile: str
    seed: int
    erasure: float
    times: np.ndarray[Any, Any]
    """Of every run, in seconds."""
    fidelities: np.ndarray[Any, Any]
    """Of every run, squared."""
    cutoff: float
    """The longest time kept."""
    state: qutip.Qobj
    """The mean of the states kept, averaged over all orders of the qubits."""

    @property
    def fidelity(self) -> float:
        return float(self.fidelities[self.times <= self.cutoff].mean())

    @property
    def fidelity_stderr(self) -> float:
        return _stderr(self.fidelities[self.times <= self.cutoff])

    @property
    def mean_time(self) -> float:
        return float(self.times.mean())

    @property
    def mean_time_stderr(self) -> float:
        return _stderr(self.times)

    @property
    def cutoff_stderr(self) -> float:
        """How far the quantile moves with one binomial standard error in its rank, and at least with one run."""
        runs = len(self.times)
        spread = max(math.sqrt(self.erasure * (1 - self.erasure) / runs), 1 / runs)
        ranks = np.clip(1 - self.erasure + np.array([-spread, spread]), 0, 1)
        return float(np.ptp(np.quantile(self.times, ranks)) * spread / np.ptp(ranks))

    def __repr__(self) -> str:
        times = f"mean time {format_time(self.mean_time)}, cut-off {format_time(self.cutoff)}"
        return f"<{len(self.times)} GHZ runs, profile {self.profile}: fidelity {self.fidelity:.4f}, {times}>"


def ghz_statistics(
    protocol: str | GhzProtocol = "four-pairs",
    *,
    pairs: str = "epl",
    profile: str = "published",
    p: float | None = None,
    a0: float | None = None,
    a1: float | None = None,
    eta: float | None = None,
    erasure: float = ERASURE,
    runs: int = RUNS,
    every_click: bool | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> GhzStatistics:
    """Run a GHZ protocol many times. Parameters that are not given are those of the thesis's improved set.

    Unless ``every_click`` is set, links replay EPL from the nodes' own runs of it: the same statistics, much sooner.
    It is set by default for a protocol of your own, which may want the raw pairs of ``entangle``.
    """
    parameters = Parameters.read(profile, p, a0, a1, eta)
    erasure, seed = number("erasure", erasure, "probability", most=0.5), chosen_seed(seed)
    runs = count("runs", runs, least=4, most=MOST_RUNS)
    every_click = isinstance(protocol, GhzProtocol) if every_click is None else switch(every_click)
    chosen = protocol if isinstance(protocol, GhzProtocol) else PROTOCOLS[choose("protocol", protocol, PROTOCOLS)]
    made = _runs(chosen, choose("pairs", pairs, PAIRS), parameters, every_click, runs, seed)
    times, side = np.empty(runs), 2**chosen.size
    states = np.empty((runs, side, side), complex)
    with ProgressBar(progress) as bar:
        for run, outcome in enumerate(made):
            times[run], states[run] = outcome
            bar("GHZ runs", run, runs)
    cutoff = float(np.sort(times)[math.ceil((1 - erasure) * runs - 1e-9) - 1])
    fidelities = states[:, :: side - 1, :: side - 1].sum(axis=(1, 2)).real / 2
    mean = qutip.Qobj(states[times <= cutoff].mean(axis=0), dims=[[2] * chosen.size] * 2)
    orders = list(itertools.permutations(range(chosen.size)))
    twirled = sum(mean.permute(list(order)) for order in orders) / len(orders)
    return GhzStatistics(parameters.profile.name, seed, erasure, times, fidelities, cutoff, twirled)


def _runs(
    protocol: GhzProtocol, pairs: str, parameters: Parameters, every_click: bool, runs: int, seed: int
) -> Iterator[tuple[float, Any]]:
    """The time and the density matrix of each run."""
    members, replays = MEMBERS[: protocol.size], not every_click and pairs != "barrett-kok"
    links = itertools.combinations(range(protocol.size), 2) if protocol.links is None else protocol.links
    kind = pairs if pairs == "barrett-kok" else "single-click"
    network = parameters.network(members, links, centres=protocol.centres, kind=kind)
    maker: nv_ghz.Pairs = nv_ghz.barrett_kok if pairs == "barrett-kok" else replayed_epl if replays else epl
    if pairs.endswith("selection"):
        selection = nv_ghz.single_selection if pairs == "single-selection" else nv_ghz.double_selection
        maker = functools.partial(selection, pairs=maker)

    async def take_part(node: ThesisNV) -> list[tuple[float, Qubit]]:
        made = []
        for _ in range(batch):
            start, share = node.now, await protocol.make(node, tuple(members), maker)
            if not isinstance(share, Qubit):
                raise ProtocolError(f"A GHZ protocol returns its node's qubit, not {share!r}.")
            if protocol not in PROTOCOLS.values():  # ours end together anyway
                await nv_ghz.wait_for_all(node, members)
            made.append((node.now - start, node.set_aside(share)))
        return made

    agents: dict[str, Any] = dict.fromkeys(members, ThesisNV.running(take_part, parameters.habits))
    if replays:
        agents |= dict.fromkeys([link.name for link in network.links], replaying_link(parameters))
    seeds = np.random.default_rng(seed)
    for done in range(0, runs, _BATCH):
        batch = min(_BATCH, runs - done)
        result = Simulation(network, agents, seed=int(seeds.integers(2**62)), trace=False).run()
        for run in zip(*(result.returns[member] for member in members), strict=True):
            yield run[0][0], result.state([share for _, share in run]).full()


def _stderr(values: np.ndarray[Any, Any]) -> float:
    listed = values.tolist()
    return Mean.of(listed, unseen=listed[0] if alike(listed) else 0.0).stderr
