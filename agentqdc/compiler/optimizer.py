"""The optimising compilation: a search over placements and schedules for the one whose ebits cost least."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import random
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from agentqdc.compiler.builder import ProgramBuilder
from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.commutation import Dependencies
from agentqdc.compiler.compilation import Compilation
from agentqdc.compiler.default import compile_circuit
from agentqdc.compiler.partition import placements
from agentqdc.compiler.prefetch import with_pairs_ahead
from agentqdc.compiler.scheduler import Policy, Scheduler
from agentqdc.compiler.target import Target
from agentqdc.errors import InputError

_Places = tuple[str, ...]

_POLICIES = (
    Policy(),
    Policy(return_cost=1),
    Policy(return_cost=0),
    Policy(breadth=8, patience=0.3),
    Policy(breadth=8, return_cost=1),
    Policy(patience=0.3, return_cost=0.5),
)
_TELEPORTING_POLICIES = (Policy(return_cost=1, cats=False), Policy(return_cost=0, cats=False))
# The search is bounded by counts and never by the clock, so that its result is the same on every machine.
_FEWEST_TRIALS, _MOST_TRIALS = 7, 250
_STEPS_IN_ALL_TRIALS = 25_000


def optimize_circuit(
    circuit: FlatCircuit, target: Target, placement: Sequence[str], scheme: str, *, may_move: bool
) -> tuple[Compilation, _Places]:
    """The programs, and the QPU at which each of the circuit's qubits starts.

    With a teleporting ``scheme`` no cat state is used. Unless qubits ``may_move``, they start at ``placement``.
    """
    steps = Dependencies(circuit)
    search = _Search(steps, target, _capacities(target, placement), teleporting=scheme != "cat")
    search.run(tuple(placement[origin] for origin in steps.origins), may_move)
    if search.builder is None:  # nothing fits, and the default compilation will say why if it fails too
        return compile_circuit(circuit, target, placement, scheme), tuple(placement)
    best = search.builder._finish(circuit)
    with contextlib.suppress(InputError):
        default = compile_circuit(circuit, target, placement, scheme)
        dearest = max(itertools.starmap(target.cost, default.links), default=0)
        if default.ebits * dearest < search.cost[0]:
            return with_pairs_ahead(default, target), tuple(placement)
    starts = tuple(qpu for _, qpu in sorted(zip(steps.origins, search.places, strict=True)))
    return dataclasses.replace(with_pairs_ahead(best, target), inputs=tuple(steps.origins)), starts


def _capacities(target: Target, placement: Sequence[str]) -> dict[str, int]:
    """A QPU with no limit keeps its share of the qubits. Otherwise the best plan would be to use that one alone."""
    shares = Counter(placement)
    capacity = {
        qpu: shares[qpu] if spec.data_qubits is None else max(spec.data_qubits - target.data_qubits_for_pair(qpu), 0)
        for qpu, spec in target.qpus.items()
    }
    if (missing := len(placement) - sum(capacity.values())) > 0:
        unlimited = [qpu for qpu, spec in target.qpus.items() if spec.data_qubits is None]
        if not unlimited:
            raise InputError(
                f"The circuit has {len(placement)} qubits, but the QPUs have {sum(capacity.values())} data qubits "
                "for them. Add QPUs, or raise qpu.data_qubits."
            )
        for number in range(missing):
            capacity[unlimited[number % len(unlimited)]] += 1
    return capacity


class _Search:
    def __init__(self, steps: Dependencies, target: Target, capacity: Mapping[str, int], teleporting: bool) -> None:
        self.builder: ProgramBuilder | None = None
        self.places: _Places = ()
        self._steps = steps
        self._target = target
        self._capacity = capacity
        self._policies = _TELEPORTING_POLICIES if teleporting else _POLICIES
        self._policy = self._policies[0]
        self.cost: tuple[float, int] = (0, 0)

    def run(self, given: _Places, may_move: bool) -> None:
        trials = min(max(_STEPS_IN_ALL_TRIALS // (len(self._steps.steps) + len(given)), _FEWEST_TRIALS), _MOST_TRIALS)
        tried = set()
        for trial in self._proposals(given, may_move):
            if trial not in tried:
                tried.add(trial)
                self._try(*trial)
            if len(tried) >= trials or (self.builder and not self.cost[0]):
                return

    def _proposals(self, given: _Places, may_move: bool) -> Iterator[tuple[_Places, Policy]]:
        """The most promising first. Each is made when the earlier ones have been tried."""
        starts = [given, *(placements(self._steps, self._target, self._capacity) if may_move else ())]
        yield from ((places, self._policies[0]) for places in starts)
        for places in (self.places or given, *starts):
            yield from ((places, policy) for policy in self._policies)
        rng, centre = random.Random(0), None
        while may_move and self.builder and centre != self.places:
            centre = self.places
            for places in self._neighbours(centre, rng):
                yield from ((places, policy) for policy in (self._policy, *self._policies[:3]))
                if self.places != centre:
                    yield from ((places, policy) for policy in self._policies)
                    break

    def _neighbours(self, places: _Places, rng: random.Random) -> Iterator[_Places]:
        """The placements that differ in one exchange, or in one move to a vacant data qubit."""
        sizes = Counter(places)
        qubits = sorted(range(len(places)), key=lambda _: rng.random())
        for rank, qubit in enumerate(qubits):
            for qpu, capacity in self._capacity.items():
                if sizes[qpu] < capacity:
                    yield (*places[:qubit], qpu, *places[qubit + 1 :])
            for other in qubits[:rank]:
                if places[other] != places[qubit]:
                    changed = list(places)
                    changed[qubit], changed[other] = places[other], places[qubit]
                    yield tuple(changed)

    def _try(self, places: _Places, policy: Policy) -> None:
        try:
            scheduler = Scheduler(self._steps, self._target, places, self._capacity, policy)
            scheduler.write()
        except InputError:  # too few qubits somewhere, or no route
            return
        builder = scheduler.builder
        price = sum(pairs * self._target.cost(*ends) for ends, pairs in builder._pairs.items())
        cost = price, sum(map(len, builder._code.values()))
        if self.builder is None or cost < self.cost:
            self.builder, self.places, self._policy, self.cost = builder, places, policy, cost
