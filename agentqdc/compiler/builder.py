"""Writing the QPUs' programs, while keeping track of where every qubit and bit is."""

from __future__ import annotations

import dataclasses
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from agentqdc.compiler import program as ir
from agentqdc.compiler.barriers import Barriers
from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.compilation import Compilation, Program
from agentqdc.compiler.listing import Listing
from agentqdc.compiler.program import SCHEMES, Condition, Gate, Instruction, Operation
from agentqdc.compiler.target import Target
from agentqdc.errors import InputError, choose
from agentqdc.quantum.gates import check_gate
from agentqdc.units import counted

DIAGONAL = frozenset({"id", "z", "s", "sdg", "t", "tdg", "rz", "p", "u1", "cz", "cp", "rzz"})


class NoRoom(InputError):
    """A QPU has no free qubit of the kind needed."""


def only_reads(operation: Operation, qubit: int) -> bool:
    """Whether the operation commutes with Z on this qubit, so that a cat state's copy can stand in for it."""
    if not isinstance(operation, Gate):
        return False
    return operation.name in DIAGONAL or (operation.name in ("cx", "cy") and operation.qubits[0] == qubit)


class ProgramBuilder:
    """What a compiler function writes to. It refuses any step that the QPUs could not take."""

    def __init__(
        self,
        target: Target,
        placement: Sequence[str],
        derived: Mapping[int, Condition] | None = None,
        *,
        number_pairs: bool = False,
    ) -> None:
        self.qpus = tuple(target.qpus)
        """The QPUs' names."""
        self._remote_gates = 0
        self._target = target
        self._specs = target.qpus
        self._number_pairs = number_pairs or target.protection.name is not None
        self._pair_numbers = itertools.count()
        self._start = tuple(placement)
        self._location = list(placement)
        self._visiting: dict[int, str] = {}
        self._in_comm: set[int] = set()
        self._copies: dict[int, list[str]] = {}
        self._comm_used: Counter[str] = Counter()
        self._data_used: Counter[str] = Counter()
        self._pairs: Counter[tuple[str, str]] = Counter()
        self._listing = Listing(self.qpus, derived or {})
        self._barriers = Barriers()
        self._is_timed = False
        self._rests_in_comm: frozenset[int] = frozenset()
        """The qubits that each turn of the present loop finds in a communication qubit."""
        for qpu in placement:
            self._take_data_qubit(qpu)

    @property
    def _code(self) -> dict[str, list[Instruction]]:
        return self._listing.code

    def location(self, qubit: int) -> str:
        """The QPU at which a qubit now is."""
        if not isinstance(qubit, int) or not 0 <= qubit < len(self._location):
            raise InputError(f"The circuit has no qubit {qubit!r}.")
        return self._location[qubit]

    def is_remote(self, operation: Operation) -> bool:
        """Whether :meth:`apply` would need an ebit for this operation."""
        if isinstance(operation, ir.Repeat):
            gates = (step for step in ir.within(operation.body) if isinstance(step, Gate))
            return any(map(self.is_remote, gates))
        return self._site(operation) is None

    def apply(self, operation: Operation, scheme: str = "cat") -> None:
        """Add an operation: locally, through an open cat state, or else as a remote gate by ``scheme``."""
        if isinstance(operation, ir.Repeat):
            with self._loop(operation) as body:
                for step in body:
                    self.apply(step, scheme)
            return
        qpu = self._site(operation)
        if qpu is None:
            self._apply_remotely(operation, choose("scheme", scheme, SCHEMES))
            return
        for qubit in operation.qubits:
            if qubit in self._copies and not (only_reads(operation, qubit) or isinstance(operation, ir.Delay)):
                raise InputError(f"`{operation}` would change q{qubit} while a cat state shares it. Close that first.")
        self._write(qpu, [operation])

    def _write(self, qpu: str, operations: Iterable[Operation]) -> None:
        """Add operations unchecked, on whatever qubits and copies ``qpu`` has."""
        for operation in operations:
            qubits = operation.qubits
            if len(qubits) > 1 and len({self._visiting.get(qubit, self._location[qubit]) for qubit in qubits}) > 1:
                self._remote_gates += 1
            if not isinstance(operation, ir.Delay):
                self._listing.add(qpu, operation)
                continue
            self._is_timed |= ir.takes_set_time(operation)
            if isinstance(operation, ir.Barrier):
                for site, meeting in self._barriers.reach(operation, self._location).items():
                    self._listing.add(site, meeting)
            else:
                self._listing.add(qpu, operation)

    @contextmanager
    def _loop(self, loop: ir.Repeat) -> Iterator[list[Operation]]:
        """The block writes one turn from the operations that it is given. Each qubit ends a turn where it began.

        No QPU leads: all that take part get the bits of the loop's condition, and each works it out.
        """
        if shared := self._copies.keys() & loop.qubits:
            raise InputError(f"A loop uses q{min(shared)} while a cat state shares it. Close that first.")
        outer, rested, homes = self._listing, self._rests_in_comm, {k: self.location(k) for k in loop.qubits}
        turn = self._listing = Listing(self.qpus, outer.derived, outer)
        turn.carried.update(ir.bits_written(loop))
        self._rests_in_comm = frozenset(self._in_comm)
        yield [step for step in loop.body if isinstance(step, Operation)]
        for qubit in sorted(homes, key=lambda qubit: self._location[qubit] != homes[qubit]):
            if self._location[qubit] != homes[qubit]:
                self.teleport(qubit, homes[qubit])
            if qubit in self._in_comm and qubit not in self._rests_in_comm:
                self.store(qubit)
        self._listing, self._rests_in_comm = outer, rested
        passed_on = [bit for carried in loop.carried for bit in carried.then.bits()]
        members = [qpu for qpu in self.qpus if turn.code[qpu] or qpu in homes.values()] or self.qpus[:1]
        for qpu in members:  # all must have asked for their bits before any QPU's messages are written
            turn.fetch(passed_on, qpu)
        for qpu in members:
            qubits = tuple(qubit for qubit in homes if homes[qubit] == qpu)
            outer.add(qpu, dataclasses.replace(loop, qubits=qubits, body=turn.finished(qpu, passed_on)))

    @contextmanager
    def cat(self, qubit: int, qpu: str) -> Iterator[None]:
        """Within the block, ``qubit`` can control any number of gates at ``qpu``. Uses one ebit."""
        self.open_cat(qubit, qpu)
        yield
        self.close_cat(qubit, qpu)

    def open_cat(self, qubit: int, qpu: str) -> None:
        """The start of :meth:`cat`, for cat states that overlap."""
        owner = self.location(qubit)
        if qpu in self._copies.get(qubit, ()):
            raise InputError(f"q{qubit} is already shared with {qpu}.")
        self._target.protection.check_allows_cat()
        pair = self._use_pair(owner, qpu)
        self._copies.setdefault(qubit, []).append(qpu)
        self._code[owner].append(ir.CatShare(qubit, qpu, pair))
        self._code[qpu].append(ir.CatJoin(qubit, owner, pair))

    def close_cat(self, qubit: int, qpu: str) -> None:
        """The end of :meth:`cat`."""
        if qpu not in self._copies.get(qubit, ()):
            raise InputError(f"q{qubit} is not shared with {qpu}.")
        self._copies[qubit].remove(qpu)
        if not self._copies[qubit]:
            del self._copies[qubit]
        self._comm_used[qpu] -= 1
        self._code[qpu].append(ir.CatLeave(qubit, self._location[qubit]))
        self._code[self._location[qubit]].append(ir.CatClose(qubit, qpu))

    def teleport(self, qubit: int, qpu: str, *, store: bool = False) -> None:
        """Move a qubit to a communication qubit of ``qpu``, or with ``store`` on into a data qubit. Uses one ebit."""
        origin = self.location(qubit)
        if qubit in self._copies:
            raise InputError(f"q{qubit} cannot be teleported while a cat state shares it.")
        pair = self._use_pair(origin, qpu)
        (self._comm_used if qubit in self._in_comm else self._data_used)[origin] -= 1
        self._location[qubit] = qpu
        if self._target.protection.lands_in_data:
            self._comm_used[qpu] -= 1
            self._take_data_qubit(qpu)
        else:
            self._in_comm.add(qubit)
        self._code[origin].append(ir.TeleportOut(qubit, qpu, pair))
        self._code[qpu].append(ir.TeleportIn(qubit, origin, pair))
        if store and qubit in self._in_comm:
            self.store(qubit)

    def store(self, qubit: int) -> None:
        """Swap a teleported qubit into a data qubit, which frees its communication qubit."""
        qpu = self.location(qubit)
        if qubit not in self._in_comm:
            raise InputError(f"q{qubit} is already in a data qubit.")
        self._take_data_qubit(qpu)
        self._in_comm.remove(qubit)
        self._comm_used[qpu] -= 1
        self._code[qpu].append(ir.Store(qubit))

    @contextmanager
    def visit(self, qubit: int, qpu: str, *, store: bool = True) -> Iterator[None]:
        """Within the block, ``qubit`` is at ``qpu`` for any number of gates; then it returns. Uses two ebits."""
        outer = self._visiting.get(qubit)
        home = self._visiting[qubit] = self.location(qubit)
        self.teleport(qubit, qpu)
        yield
        self.teleport(qubit, home, store=store and qubit not in self._rests_in_comm)
        del self._visiting[qubit]
        if outer:
            self._visiting[qubit] = outer

    def _site(self, operation: Operation) -> str | None:
        """A QPU that has all the operation's qubits, or copies that will do."""
        if not isinstance(operation, Operation):
            raise InputError(
                f"An operation is a Gate, Measure, Reset or Delay of agentqdc.compiler, not {operation!r}."
            )
        if isinstance(operation, Gate):
            check_gate(operation.name, operation.angles, len(operation.qubits))
        places = [self.location(qubit) for qubit in operation.qubits]
        if len(set(places)) == 1:
            return places[0]
        for qubit, qpu in zip(operation.qubits, reversed(places), strict=True):
            if qpu in self._copies.get(qubit, ()) and only_reads(operation, qubit):
                return qpu
        return None

    def _apply_remotely(self, operation: Operation, scheme: str) -> None:
        control, qpu = operation.qubits[0], self._location[operation.qubits[1]]
        if scheme == "1tp":
            self.teleport(control, qpu)
            self._remote_gates += 1
            self.apply(operation)
        elif scheme == "cat" and not only_reads(operation, control):
            raise InputError(
                f"`{operation}` is not a controlled gate, so a cat state cannot carry it. Teleport instead."
            )
        else:
            with self.cat(control, qpu) if scheme == "cat" else self.visit(control, qpu, store=scheme == "tp-safe"):
                self.apply(operation)

    def _use_pair(self, origin: str, destination: str) -> ir.Pair | None:
        """Account for a pair whose half at ``origin`` is measured at once, while the other stays.

        Every QPU meets its pairs in this one order, with room for each, so routes that cross cannot deadlock.
        """
        if destination not in self._specs or destination == origin:
            raise InputError(f"{destination!r} is not another QPU. The QPUs are {', '.join(self.qpus)}.")
        route, protection = self._route(origin, destination), self._target.protection
        for qpu in (origin, destination):
            if self._free(qpu) < protection.comm_qubits:
                if protection.name:
                    raise NoRoom(self._lack(qpu, protection.comm_qubits, f"for {protection.name}"))
                raise NoRoom(f"{qpu} has no free communication qubit left (it has {self._specs[qpu].comm_qubits}).")
            if not self._has_data_qubits(qpu, spare := self._target.data_qubits_for_pair(qpu)):
                raise InputError(
                    f"{qpu} needs {counted(spare, 'spare data qubit')} for {protection.name}. "
                    "Add QPUs, or raise qpu.data_qubits."
                )
        self._comm_used[destination] += 1
        for ends in itertools.pairwise(route):
            self._pairs[min(ends), max(ends)] += protection.ebits
        if len(route) == 2 and not self._number_pairs:
            return None
        pair = ir.Pair(next(self._pair_numbers), route)
        for relay in route[1:-1]:
            self._code[relay].append(ir.Relay(pair))
        return pair

    def _route(self, origin: str, destination: str) -> tuple[str, ...]:
        """The shortest route, or a way round its relays that are full."""
        route = self._target.routes.shortest(origin, destination)
        full = next(itertools.filterfalse(self._can_relay, route[1:-1]), None)
        if full is None:
            return route
        if detour := self._target.routes.through(origin, destination, self._can_relay):
            return detour
        raise NoRoom(
            self._lack(full, self._qubits_to_relay(full), f"to swap entanglement for {origin} and {destination}")
        )

    def _can_relay(self, qpu: str) -> bool:
        return self._free(qpu) >= self._qubits_to_relay(qpu)

    def _qubits_to_relay(self, qpu: str) -> int:
        """A relay with one communication qubit keeps its first half in a data qubit."""
        return 1 if self._has_data_qubits(qpu, 1) else 2

    def _has_data_qubits(self, qpu: str, spare: int) -> bool:
        capacity = self._specs[qpu].data_qubits
        parked = self._comm_used[qpu] if self._target.parks_halves(qpu) else 0
        return capacity is None or self._data_used[qpu] + parked + spare <= capacity

    def _free(self, qpu: str) -> int:
        """The communication qubits that hold nothing."""
        return self._specs[qpu].comm_qubits - self._comm_used[qpu]

    def _lack(self, qpu: str, needed: int, purpose: str) -> str:
        has = f"{self._free(qpu)} of its {self._specs[qpu].comm_qubits}"
        return f"{qpu} needs {counted(needed, 'communication qubit')} {purpose}, but has {has} free."

    def _take_data_qubit(self, qpu: str) -> None:
        if not self._has_data_qubits(qpu, 1):
            capacity = self._specs[qpu].data_qubits
            raise InputError(f"{qpu} needs more than its {capacity} data qubits. Add QPUs, or raise qpu.data_qubits.")
        self._data_used[qpu] += 1

    def _finish(self, circuit: FlatCircuit) -> Compilation:
        if self._copies:
            raise InputError(f"The compiler left the cat state of q{next(iter(self._copies))} open.")
        listing = self._listing
        for qubit in circuit.read_early:
            listing.add(self._location[qubit], ir.Read(qubit))
        reports: dict[str, list[int]] = {name: [] for name in self.qpus}
        for bit in sorted({output.bit for output in circuit.outputs if output.bit is not None}):
            senders = {source: listing.sender(source) for source in circuit.sources([bit])}
            if missing := [source for source, sender in senders.items() if sender is None]:
                raise InputError(f"The compiler left out the measurement of m{missing[0]}.")
            qpu = (senders and senders[max(senders)]) or self.qpus[0]
            listing.fetch([bit], qpu)
            reports[qpu].append(bit)
        starts: dict[str, list[int]] = {name: [] for name in self.qpus}
        for qubit, qpu in enumerate(self._start):
            starts[qpu].append(qubit)
        programs = {
            qpu: Program(
                tuple(starts[qpu]),
                listing.finished(qpu, reports[qpu]),
                tuple(reports[qpu]),
                protection=self._target.protection,
                is_timed=self._is_timed,
            )
            for qpu in self.qpus
        }
        return Compilation(programs, self._pairs.total(), self._remote_gates, tuple(self._pairs))
