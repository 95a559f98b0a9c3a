"""How a scheduler chooses the next job, and its QPUs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import networkx as nx

from agentqdc.hardware.network import Network


@dataclass(frozen=True, eq=False)
class QueuedJob:
    """What a policy knows of a job."""

    name: str
    arrival: float
    qpus: int
    """How many it needs."""
    qubits: int
    gates: int
    remote_gates: int
    priority: float
    fits: Callable[[Sequence[str]], bool] = field(repr=False)
    """Whether it can be compiled for these QPUs, which must hold its qubits and be linked among themselves."""


class SchedulingPolicy:
    """Jobs start by priority, then in order of arrival, and one that fits may pass one that does not.

    For a policy of your own, override :meth:`order` or :meth:`place`. They are asked after each arrival and each end.
    """

    overtaking = True
    """Whether a job may start while one before it has to wait."""
    network: Network
    now = 0.0
    """The scheduler's clock, in seconds."""

    def order(self, waiting: Sequence[QueuedJob]) -> Iterable[QueuedJob]:
        """The jobs to try, first to last. ``waiting`` is in order of arrival."""
        return sorted(waiting, key=lambda job: -job.priority)

    def place(self, job: QueuedJob, free: Sequence[str]) -> Sequence[str] | None:
        """``job.qpus`` of the ``free`` QPUs, or None to let the job wait. By default, in as few racks as possible."""
        racks = sorted(self.racks(free), key=len)
        roomy = [rack for rack in racks if len(rack) >= job.qpus]
        return self.first_fit(job, [*itertools.chain(*roomy, *racks[: len(racks) - len(roomy)][::-1])])

    def racks(self, qpus: Sequence[str]) -> list[list[str]]:
        """These QPUs, grouped by the switch that they hang from. Without switches they are one group."""
        racks: dict[str | None, list[str]] = {}
        for qpu in qpus:
            fibres = self.network.light_paths.uplinks[qpu] if self.network.fabric else None
            racks.setdefault(fibres[0].owner if fibres else None, []).append(qpu)
        return list(racks.values())

    def first_fit(self, job: QueuedJob, preferred: Sequence[str]) -> Sequence[str] | None:
        """The first group of linked QPUs that the job fits, taking them in this order as far as possible."""
        return next(filter(job.fits, linked_groups(self.network, preferred, job.qpus)), None)


class FirstInFirstOut(SchedulingPolicy):
    """No job passes another of its priority."""

    overtaking = False


class ShortestFirst(SchedulingPolicy):
    """The job with the fewest remote gates, and then the fewest gates, goes first."""

    def order(self, waiting: Sequence[QueuedJob]) -> Iterable[QueuedJob]:
        return sorted(waiting, key=lambda job: (-job.priority, job.remote_gates, job.gates))


class Spread(SchedulingPolicy):
    """A job's QPUs lie in as many racks as possible."""

    def place(self, job: QueuedJob, free: Sequence[str]) -> Sequence[str] | None:
        layers = itertools.zip_longest(*sorted(self.racks(free), key=len, reverse=True))
        return self.first_fit(job, [qpu for layer in layers for qpu in layer if qpu])


POLICIES: dict[str, type[SchedulingPolicy]] = {
    "first-fit": SchedulingPolicy,
    "fifo": FirstInFirstOut,
    "shortest-first": ShortestFirst,
    "spread": Spread,
}


def linked_groups(network: Network, preferred: Sequence[str], size: int) -> Iterator[tuple[str, ...]]:
    """Connected groups of so many QPUs, each in the network's order: one grown from each QPU, then the roomier ones."""
    numbers = {qpu: number for number, qpu in enumerate(network.qpus)}
    room = {qpu: _room(network, qpu) for qpu in preferred}
    seen: set[tuple[str, ...]] = set()
    for least in [(0, 0), *sorted(set(room.values()))[1:]]:
        pool = [qpu for qpu in preferred if room[qpu][0] >= least[0] and room[qpu][1] >= least[1]]
        for first in pool if len(pool) >= size else ():
            group = tuple(sorted(_grown(network.graph, first, pool, size), key=numbers.__getitem__))
            if len(group) == size and group not in seen:
                seen.add(group)
                yield group


def _room(network: Network, qpu: str) -> tuple[float, int]:
    spec = network.qpus[qpu]
    return float("inf") if spec.data_qubits is None else spec.data_qubits, spec.comm_qubits


def _grown(graph: nx.Graph, first: str, pool: Sequence[str], size: int) -> list[str]:
    group, members = [first], {first}
    for qpu in group:
        neighbours = graph.adj[qpu]
        joining = [*itertools.islice((k for k in pool if k not in members and k in neighbours), size - len(group))]
        group += joining
        members.update(joining)
    return group
