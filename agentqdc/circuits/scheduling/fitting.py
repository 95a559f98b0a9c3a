"""Compiling a workload's circuits for whichever QPUs they are given, and refusing those that can never fit."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence

import networkx as nx

from agentqdc.circuits.centre import Centre
from agentqdc.circuits.job import Draft, Job, target_in
from agentqdc.circuits.options import CentreOptions
from agentqdc.circuits.scheduling.workload import Order
from agentqdc.compiler.compilation import Compilation, Program
from agentqdc.compiler.default import place
from agentqdc.compiler.program import Gate, within
from agentqdc.errors import InputError, LimitError
from agentqdc.hardware.network import Network
from agentqdc.hardware.spec import Hardware
from agentqdc.protocols.scheduling import SCHEDULER
from agentqdc.protocols.scheduling_policies import linked_groups
from agentqdc.units import counted

_COMPILATIONS_KEPT = 32


class Fitting:
    """One circuit, with its options, in one data centre."""

    def __init__(self, order: Order, draft: Draft, centre: Centre, network: Network) -> None:
        self.order, self.circuit = order, draft.circuit
        self.gates = sum(isinstance(step, Gate) for step in within(draft.circuit.operations))
        self._draft, self._network, self._target = draft, network, target_in(centre, draft.protection)
        self._numbers = _numbers(order, draft)
        self.size = _size(order, draft)
        self._compiled: dict[tuple[str, ...], tuple[Compilation, tuple[str, ...]]] = {}
        self._refusals: dict[object, str] = {}
        """Why it does not fit: by the kinds of QPUs and the links among them, or by a dead link's ends."""
        self.trial = self._trial()
        """The job on the first QPUs that it fits."""

    def fits(self, qpus: Sequence[str]) -> bool:
        try:
            self._compile(tuple(qpus))
        except InputError:
            return False
        return True

    def programs(self, qpus: Sequence[str]) -> Mapping[str, Program]:
        return self._compile(tuple(qpus))[0].programs

    def network_of(self, qpus: Sequence[str]) -> Network:
        """These QPUs alone, as far as the reading of a job's result needs them."""
        return Network({qpu: self._network.qpus[qpu] for qpu in qpus}, (), (), Hardware())

    def _compile(self, qpus: tuple[str, ...]) -> tuple[Compilation, tuple[str, ...]]:
        if qpus in self._compiled:
            return self._compiled[qpus]
        whole, linked = self._target, self._network.graph.has_edge
        links = tuple((j, k) for j, k in itertools.combinations(range(len(qpus)), 2) if linked(qpus[j], qpus[k]))
        specs = {qpu: whole.qpus[qpu] for qpu in qpus}
        if (kind := (tuple(specs.values()), links)) in self._refusals:
            raise InputError(self._refusals[kind])
        graph = nx.empty_graph(qpus)
        graph.add_edges_from((qpus[j], qpus[k], self._network.graph.edges[qpus[j], qpus[k]]) for j, k in links)
        placement = [qpus[number] for number in self._numbers] if self._numbers else None
        draft = dataclasses.replace(self._draft, options=dataclasses.replace(self._draft.options, placement=placement))
        try:
            compiled = draft.compiled(dataclasses.replace(whole, qpus=specs, graph=graph), prefetch=self.order.prefetch)
        except InputError as error:
            self._refusals[kind] = str(error)
            raise
        for ends in compiled[0].links:
            if (link := self._network.link(*ends)) and not (link.spec.pair_rate or link.spec.max_attempts):
                dead = self._refusals[ends] = f"The link between {' and '.join(ends)} can never make a pair."
                raise InputError(dead)
        if len(self._compiled) == _COMPILATIONS_KEPT:
            self._compiled.clear()
        self._compiled[qpus] = compiled
        return compiled

    def _first_fit(self, size: int) -> tuple[str, ...] | None:
        return next(filter(self.fits, linked_groups(self._network, list(self._network.qpus), size)), None)

    def _trial(self) -> Job:
        size, available = self.size, len(self._network.qpus)
        if qpus := self._first_fit(size):
            compilation, places = self._compile(qpus)
            return Job(self.circuit, compilation, self.network_of(qpus), places)
        reason = next(iter(self._refusals.values()), f"No {size} of the centre's QPUs are linked among themselves.")
        if size > available:
            reason = f"The centre has only {available}, and would need {size}."
        sizes = () if self._numbers else range(1, min(available, self.circuit.qubits) + 1)
        nearest = next(filter(self._first_fit, sorted(sizes, key=lambda other: (abs(other - size), -other))), None)
        advice = f" The nearest size that works for this job is qpus = {nearest}." if nearest else ""
        if not nearest and size <= available and (needed := self._qpus_to_hold()) > available:
            advice = f" Its {self.circuit.qubits} qubits need at least {needed} QPUs, and the centre has {available}."
        raise InputError(f"it can never run on {counted(size, 'QPU')}. {reason}{advice}")

    def _qpus_to_hold(self) -> int:
        most = max(spec.data_qubits or self.circuit.qubits for spec in self._network.qpus.values())
        return -(-self.circuit.qubits // most)


def fit_all(orders: Sequence[Order], options: CentreOptions) -> tuple[Network, list[Fitting]]:
    """The centre, by default just large enough for the largest job, and each order's circuit in it."""
    centre = Centre.described_by(options)
    drafts: dict[object, Draft] = {}
    keys = [_identity(order) for order in orders]
    for order, key in zip(orders, keys, strict=True):
        if key not in drafts:
            with _naming(order):
                drafts[key] = Draft.of(order.circuit, order.options, centre, order.parameters)
                _size(order, drafts[key])
    largest = max(_size(order, drafts[key]) for order, key in zip(orders, keys, strict=True))
    centre = dataclasses.replace(centre, size=centre.size or largest).sized_for(largest)
    for draft in drafts.values():
        centre = draft.with_room(centre)
    links = () if centre.given else tuple(itertools.combinations(centre.qpus, 2))
    network = dataclasses.replace(centre.network_for(Compilation({}, 0, 0, links)), controllers=(SCHEDULER,))
    fittings: dict[object, Fitting] = {}
    for order, key in zip(orders, keys, strict=True):
        if key not in fittings:
            with _naming(order):
                fittings[key] = Fitting(order, drafts[key], centre, network)
    return network, [fittings[key] for key in keys]


def _identity(order: Order) -> object:
    """Orders that compile alike share the work."""
    circuit = order.circuit if isinstance(order.circuit, str) else id(order.circuit)
    values = (*vars(order.options).values(), order.parameters)
    return circuit, order.qpus, order.prefetch, *(each if isinstance(each, str) else id(each) for each in values)


@contextlib.contextmanager
def _naming(order: Order) -> Iterator[None]:
    try:
        yield
    except (InputError, LimitError) as error:
        raise type(error)(f"{order.label}: {error}") from None


def _numbers(order: Order, draft: Draft) -> list[int] | None:
    """A job's placement counts its own QPUs from 0, since it cannot know their names."""
    placement, qubits = order.options.placement, draft.circuit.qubits
    if placement is None:
        return None
    names = [f"qpu{number}" for number in range(order.qpus or qubits)]
    return [int(name.removeprefix("qpu")) for name in place(qubits, names, placement)]


def _size(order: Order, draft: Draft) -> int:
    numbers = _numbers(order, draft)
    return order.qpus or (max(numbers) + 1 if numbers else min(2, draft.circuit.qubits))
