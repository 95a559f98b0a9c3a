"""Ordering a circuit's steps so that each ebit carries as many gates as it can.

Whatever needs no ebit is done first. When only remote steps are left, one ebit goes to the cat state or the
teleportation that promises most, and so on to the end.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from agentqdc.compiler.builder import ProgramBuilder
from agentqdc.compiler.commutation import Dependencies, Run
from agentqdc.compiler.program import Gate, Repeat
from agentqdc.compiler.target import Target

# Looking only so far ahead keeps the time linear in the number of gates.
_STEPS_AHEAD = 128
_RUNS_AHEAD = 24
_STEPS_PER_RUN_AHEAD = 12


class Policy(NamedTuple):
    """One way to make the choices. None is best for every circuit."""

    breadth: int = 1
    """How many of the waiting remote steps compete for the next cat state."""
    patience: float = 1.0
    """What a gate that is not ready yet counts for. Its cat state may have to close first."""
    return_cost: float | None = None
    """The share of a teleportation that is charged for the way back. With None, cat states do everything."""
    cats: bool = True


class Scheduler:
    """Writes one schedule to ``builder``. ``capacity`` is how many data qubits each QPU may fill."""

    def __init__(
        self, circuit: Dependencies, target: Target, start: Sequence[str], capacity: Mapping[str, int], policy: Policy
    ) -> None:
        self.builder = ProgramBuilder(target, start, circuit.derived, number_pairs=True)
        self._circuit = circuit
        self._target = target
        self._capacity = capacity
        self._policy = policy
        self._distance = target.routes.distance
        self._where = self.builder._location
        self._run = list(circuit.first_runs)
        self._steps_left = [len(run.steps) for run in circuit.runs]
        self._partners_left: dict[Run, dict[int, int]] = {}
        self._waits = [len(step.qubits) for step in circuit.steps]
        for reader in itertools.chain.from_iterable(circuit.readers.values()):
            self._waits[reader] += 1
        self._ready: list[int] = []
        self._remote: list[int] = []
        """A heap of the steps that lack only an ebit. It may also hold some that have been done since."""
        self._remote_on: list[dict[int, None]] = [{} for _ in start]
        self._copies: list[dict[str, set[int]]] = [{} for _ in start]
        """For each qubit, the QPUs that have a copy, and the steps that want it."""
        self._copies_at: dict[str, dict[int, None]] = {qpu: {} for qpu in target.qpus}
        self._guests: dict[str, dict[int, None]] = {qpu: {} for qpu in target.qpus}
        """The teleported qubits that sit in communication qubits."""

    def write(self) -> None:
        for run in self._run:
            if run:
                self._release(run.steps)
        self._do_all_that_is_free()
        while waiting := self._earliest_remote_steps():
            if not self._teleport_for(waiting[0]):
                self._share_for(waiting)
            self._do_all_that_is_free()

    # Steps that need no ebit

    def _release(self, steps: Sequence[int]) -> None:
        for index in steps:
            self._waits[index] -= 1
            if not self._waits[index]:
                heapq.heappush(self._ready, index)

    def _do_all_that_is_free(self) -> None:
        while self._ready:
            index = heapq.heappop(self._ready)
            step = self._circuit.steps[index]
            if isinstance(step.operations[0], Repeat):
                self._loop(step.operations[0])
            elif qpu := self._site(step.qubits if step.is_joint else step.qubits[:1]):
                self.builder._write(qpu, step.operations)
            else:
                heapq.heappush(self._remote, index)
                for qubit in step.qubits:
                    self._remote_on[qubit][index] = None
                continue
            self._release(self._circuit.readers.get(index, ()))
            for qubit, run in zip(step.qubits, self._circuit.runs_of[index], strict=True):
                self._advance(qubit, run, index)

    def _loop(self, loop: Repeat) -> None:
        """A loop's body keeps its order, and has all the room that can be made."""
        if self.builder.is_remote(loop):
            for qpu, spec in self._target.qpus.items():
                self._clear(qpu, spec.comm_qubits)
        self.builder.apply(loop, "cat" if self._policy.cats else "tp-safe")

    def _site(self, qubits: tuple[int, ...]) -> str | None:
        first, last = qubits[0], qubits[-1]
        here, there = self._where[first], self._where[last]
        if here == there or there in self._copies[first]:
            return there
        if here in self._copies[last]:
            return here
        return next((qpu for qpu in self._copies[first] if qpu in self._copies[last]), None)

    def _advance(self, qubit: int, run: Run, index: int) -> None:
        if index in run.partners:
            del self._partners(run)[index]
            for qpu, wanted in list(self._copies[qubit].items()):
                wanted.discard(index)
                if not wanted:
                    wanted.update(self._steps_with(qubit, qpu))
                if not wanted:
                    self._close(qubit, qpu)
        self._steps_left[run.number] -= 1
        if not self._steps_left[run.number]:
            self._run[qubit] = run.following
            if run.following:
                self._release(run.following.steps)

    def _partners(self, run: Run) -> dict[int, int]:
        if run not in self._partners_left:
            self._partners_left[run] = dict(run.partners)
        return self._partners_left[run]

    def _current(self, qubit: int) -> Run:
        run = self._run[qubit]
        assert run is not None
        return run

    def _steps_with(self, qubit: int, qpu: str) -> list[int]:
        """The coming steps of the qubit's run whose other qubit is at ``qpu``."""
        coming = itertools.islice(self._partners(self._current(qubit)).items(), _STEPS_AHEAD)
        return [index for index, partner in coming if self._where[partner] == qpu]

    def _earliest_remote_steps(self) -> list[int]:
        found: dict[int, None] = {}
        while self._remote and len(found) < self._policy.breadth:
            index = heapq.heappop(self._remote)
            if index in self._remote_on[self._circuit.steps[index].qubits[0]]:
                found[index] = None
        for index in found:
            heapq.heappush(self._remote, index)
        return list(found)

    def _retry_steps_of(self, qubit: int) -> list[int]:
        """Make ready, and return, those of the qubit's remote steps that no longer need an ebit."""
        freed = [index for index in self._remote_on[qubit] if self._site(self._circuit.steps[index].qubits)]
        for index in freed:
            heapq.heappush(self._ready, index)
            for each in self._circuit.steps[index].qubits:
                del self._remote_on[each][index]
        return freed

    def _ways(self, index: int) -> list[tuple[int, str]]:
        """Either qubit of a step can go to the other's QPU."""
        first, second = self._circuit.steps[index].qubits
        return [(first, self._where[second]), (second, self._where[first])]

    # Cat states

    def _share_for(self, waiting: Sequence[int]) -> None:
        def promise(way: tuple[int, str]) -> tuple[float, bool]:
            gates = sum(self._policy.patience if self._waits[index] else 1 for index in self._steps_with(*way))
            return gates, self._current(way[0]).basis == "z"

        qubit, qpu = max(dict.fromkeys(way for index in waiting for way in self._ways(index)), key=promise)
        self._make_room(self._where[qubit], qpu)
        self._turn(qubit, self._where[qubit])
        self.builder.open_cat(qubit, qpu)
        self._turn(qubit, self._where[qubit], qpu)
        self._copies_at[qpu][qubit] = None
        wanted = self._copies[qubit][qpu] = set(self._steps_with(qubit, qpu))
        wanted.update(self._retry_steps_of(qubit))

    def _close(self, qubit: int, qpu: str) -> None:
        self._turn(qubit, self._where[qubit], qpu)
        self.builder.close_cat(qubit, qpu)
        self._turn(qubit, self._where[qubit])
        del self._copies[qubit][qpu], self._copies_at[qpu][qubit]

    def _turn(self, qubit: int, *qpus: str) -> None:
        """Between Hadamards, a cat state shares the target of CNOTs instead of their control."""
        if self._current(qubit).basis == "x":
            for qpu in qpus:
                self.builder._write(qpu, [Gate("h", (qubit,))])

    def _make_room(self, origin: str, destination: str) -> None:
        for qpu in self._target.routes.shortest(origin, destination):
            if qpu in (origin, destination):
                self._clear(qpu, self._target.protection.comm_qubits)
            else:
                self._clear(qpu, self.builder._qubits_to_relay(qpu))

    def _clear(self, qpu: str, needed: int) -> bool:
        """Free so many communication qubits: store guests, then close the cat states that are wanted last."""
        while self.builder._free(qpu) < needed:
            if self._guests[qpu] and self.builder._data_used[qpu] < self._capacity[qpu]:
                self.builder.store(self._guests[qpu].popitem()[0])
            elif self._copies_at[qpu]:
                self._close(max(self._copies_at[qpu], key=lambda qubit: min(self._copies[qubit][qpu])), qpu)
            else:
                return False
        return True

    # Teleportation

    def _teleport_for(self, index: int) -> bool:
        """Move one of a step's qubits to the other if that pays, or if nothing else is allowed."""
        if self._policy.return_cost is None:
            return False
        ways = [way for way in self._ways(index) if self._vacancies(way[1]) + self._target.spare_qubits(way[1]) > 0]
        gain, way = max(((self._gain(*way), way) for way in ways), key=lambda option: option[0], default=(0, None))
        if way and (gain > 1e-9 or not self._policy.cats):
            self._teleport(*way)
            self.builder._remote_gates += 1
        elif self._policy.cats:
            return False
        else:
            self._visit(*max(self._ways(index), key=lambda way: self._gain(*way)))
        return True

    def _vacancies(self, qpu: str) -> int:
        return self._capacity[qpu] - self.builder._data_used[qpu] - len(self._guests[qpu])

    def _gain(self, qubit: int, qpu: str) -> float:
        """The ebits saved by the best length of stay at ``qpu``, if the other qubits remain where they are."""
        home = self._where[qubit]
        fare = self._distance(home, qpu)
        going_home = self._vacancies(home) < 0 < self._vacancies(qpu)
        back = 0 if going_home else fare * (self._policy.return_cost or 0)
        saved, best = -float(fare), -float(fare + back)
        for run in self._coming_runs(qubit):
            for other, share in self._demand(run).items():
                saved += min(share, 1) * (self._distance(home, other) - self._distance(qpu, other))
            best = max(best, saved - (back if run.following_joint else 0))
        return best

    def _coming_runs(self, qubit: int) -> Iterator[Run]:
        run = self._run[qubit]
        for _ in range(_RUNS_AHEAD):
            if run is None:
                return
            yield run
            run = run.following_joint

    def _demand(self, run: Run) -> dict[str, float]:
        """The ebits that a run needs with each QPU. A gate in a partner's long run bears only its share of one."""
        demand: dict[str, float] = {}
        for index, partner in itertools.islice(self._partners(run).items(), _STEPS_PER_RUN_AHEAD):
            first, second = self._circuit.runs_of[index]
            share = 1 / len((second if first is run else first).partners) ** 0.5
            demand[self._where[partner]] = demand.get(self._where[partner], 0) + share
        return demand

    def _teleport(self, qubit: int, qpu: str) -> None:
        for other in list(self._copies[qubit]):
            self._close(qubit, other)
        self._make_room(self._where[qubit], qpu)
        self._guests[self._where[qubit]].pop(qubit, None)
        self.builder.teleport(qubit, qpu)
        if not self._target.protection.lands_in_data:
            self._guests[qpu][qubit] = None
        self._retry_steps_of(qubit)

    def _visit(self, qubit: int, qpu: str) -> None:
        """Take a qubit to a full QPU and back. If guests leave no room even for that, send one away instead."""
        if not self._clear(qpu, self._target.protection.comm_qubits + 1) and self._guests[qpu]:
            vacant = [other for other in self._capacity if self._vacancies(other) > 0]
            self._teleport(next(iter(self._guests[qpu])), min(vacant, key=lambda other: self._distance(qpu, other)))
            return
        home = self.builder._visiting[qubit] = self._where[qubit]
        self._teleport(qubit, qpu)
        self._do_all_that_is_free()
        self._teleport(qubit, home)
        del self.builder._visiting[qubit]
