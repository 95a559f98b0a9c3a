"""Writing the QPUs' programs, while keeping track of where every qubit and bit is."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from agentqdc.compiler import program as ir
from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.program import SCHEMES, Compilation, Gate, Instruction, Measure, Operation, Program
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

    def __init__(self, target: Target, placement: Sequence[str], *, number_pairs: bool = False) -> None:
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
        self._bit_holders: dict[int, list[str]] = {}
        self._code: dict[str, list[Instruction]] = {name: [] for name in self.qpus}
        for qpu in placement:
            self._take_data_qubit(qpu)

    def location(self, qubit: int) -> str:
        """The QPU at which a qubit now is."""
        if not isinstance(qubit, int) or not 0 <= qubit < len(self._location):
            raise InputError(f"The circuit has no qubit {qubit!r}.")
        return self._location[qubit]

    def is_remote(self, operation: Operation) -> bool:
        """Whether :meth:`apply` would need an ebit for this operation."""
        return self._site(operation) is None

    def apply(self, operation: Operation, scheme: str = "cat") -> None:
        """Add an operation: locally, through an open cat state, or else as a remote gate by ``scheme``."""
        qpu = self._site(operation)
        if qpu is None:
            self._apply_remotely(operation, choose("scheme", scheme, SCHEMES))
            return
        for qubit in operation.qubits:
            if qubit in self._copies and not only_reads(operation, qubit):
                raise InputError(f"`{operation}` would change q{qubit} while a cat state shares it. Close that first.")
        self._write(qpu, [operation])

    def _write(self, qpu: str, operations: Iterable[Operation]) -> None:
        """Add operations unchecked, on whatever qubits and copies ``qpu`` has."""
        for operation in operations:
            qubits = operation.qubits
            if len(qubits) > 1 and len({self._visiting.get(qubit, self._location[qubit]) for qubit in qubits}) > 1:
                self._remote_gates += 1
            for bit in ir.bits_read(operation):
                self._fetch(bit, qpu)
            if isinstance(operation, Measure):
                self._bit_holders[operation.bit] = [qpu]
            self._code[qpu].append(operation)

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
        home = self._visiting[qubit] = self.location(qubit)
        self.teleport(qubit, qpu)
        yield
        self.teleport(qubit, home, store=store)
        del self._visiting[qubit]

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
            if not self._has_data_qubits(qpu, protection.data_qubits):
                raise InputError(
                    f"{qpu} needs {protection.data_qubits} spare data qubits for {protection.name}. "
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
        return capacity is None or self._data_used[qpu] + spare <= capacity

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

    def _fetch(self, bit: int, qpu: str) -> None:
        if bit not in self._bit_holders:
            raise InputError(f"A condition reads m{bit} before it is measured.")
        holders = self._bit_holders[bit]
        if qpu not in holders:
            holders.append(qpu)
            self._code[qpu].append(ir.ReceiveBit(bit, holders[0]))

    def _finish(self, circuit: FlatCircuit) -> Compilation:
        if self._copies:
            raise InputError(f"The compiler left the cat state of q{next(iter(self._copies))} open.")
        reported = {output.bit for output in circuit.outputs if output.bit is not None}
        if missing := reported - self._bit_holders.keys():
            raise InputError(f"The compiler left out the measurement of m{min(missing)}.")
        starts: dict[str, list[int]] = {name: [] for name in self.qpus}
        for qubit, qpu in enumerate(self._start):
            starts[qpu].append(qubit)
        reports: dict[str, list[int]] = {name: [] for name in self.qpus}
        for bit in sorted(reported):
            reports[self._bit_holders[bit][0]].append(bit)
        programs = {}
        for qpu, code in self._code.items():
            steps = tuple(self._with_bit_traffic(code, reports[qpu]))
            programs[qpu] = Program(tuple(starts[qpu]), steps, tuple(reports[qpu]), protection=self._target.protection)
        return Compilation(programs, self._pairs.total(), self._remote_gates, tuple(self._pairs))

    def _with_bit_traffic(self, code: list[Instruction], reports: Sequence[int]) -> list[Instruction]:
        """Send each bit as soon as it is measured, and forget it after its last use."""
        if not self._bit_holders:
            return code
        kept, backwards = set(reports), list[Instruction]()
        for instruction in reversed(code):
            written = [instruction.bit] if isinstance(instruction, Measure) else []
            for bit in ir.bits_read(instruction) + written:
                if bit not in kept:
                    kept.add(bit)
                    backwards.append(ir.ForgetBit(bit))
            backwards += [ir.SendBit(bit, peer) for bit in written for peer in self._bit_holders[bit][1:]]
            backwards.append(instruction)
        return backwards[::-1]
