"""Turning a Stim circuit into the compiler's operations.

What no QPU does, such as the circuit's own noise and its detectors, goes into a script that the export follows.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import stim

from agentqdc import limits
from agentqdc.codes.reading import Source
from agentqdc.compiler.circuit import FlatCircuit, Output
from agentqdc.compiler.program import Barrier, Condition, Delay, Gate, Measure, Operation, Reset
from agentqdc.errors import InputError, LimitError
from agentqdc.quantum.gates import unitary

_CONTROLLED = {"CX": "cx", "CY": "cy", "CZ": "cz"}
_MIRRORED = {"XCZ": "CX", "YCZ": "CY"}
_TO_Z = {"X": "H", "Y": "H_YZ"}
_ELSE = "ELSE_CORRELATED_ERROR"


@dataclass(frozen=True, slots=True)
class Mark(Delay):
    """A point in a qubit's life that the export must find again. It takes no time."""

    number: int = 0

    def __str__(self) -> str:
        return f"mark q{self.qubit} as {self.number}"


class Insert(NamedTuple):
    """Stim text that acts at some marks, which ``{0}``, ``{1}``, ... stand for."""

    text: str
    marks: tuple[int, ...]


class Reading(NamedTuple):
    """One entry of the circuit's record: a measured bit, the herald of an insert, or else a constant."""

    bit: int | None = None
    insert: int | None = None
    inverted: bool = False
    misread: float = 0.0


class Cue(NamedTuple):
    """A line as the export sees it: what must be written by then, and a text with entries of the record."""

    inserts: Sequence[int] = ()
    readings: Sequence[int] = ()
    barrier: int | None = None
    text: str = ""
    records: Sequence[int] = ()


class Lowered:
    """The compiler's qubits are the circuit's in order, and then an ancilla for each product that it measures."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.numbers = sorted(
            {
                target.qubit_value
                for _, step in source.lines
                if step.name not in ("QUBIT_COORDS", "MPAD")
                for target in step.targets_copy()
                if target.qubit_value is not None
            }
        )
        """Stim's number for each of the circuit's qubits."""
        self.ancillas: dict[tuple[tuple[int, str], ...], int] = {}
        self.inserts: list[Insert] = []
        self.readings: list[Reading] = []
        self.cues: list[Cue] = []
        self.has_feedback = False
        self._qubit = {number: qubit for qubit, number in enumerate(self.numbers)}
        self._operations: list[Operation | int] = []
        """A number stands for a barrier, whose qubits are known only at the end."""
        self._counter = itertools.count()
        self._chain: dict[int, int] | None = None
        """The marks of the correlated error that an ELSE would continue."""
        if not self.numbers:
            raise InputError(f"{source.name} acts on no qubit.")
        for number, step in source.lines:
            try:
                self._add(step)
            except InputError as error:
                raise source.error(number, str(error)) from None
        self.circuit = self._flat()

    def _flat(self) -> FlatCircuit:
        qubits = len(self.numbers) + len(self.ancillas)
        size = sum(qubits if isinstance(step, int) else 1 for step in self._operations)
        if qubits > limits.QUBITS or size > limits.GATES:
            raise LimitError(
                f"{self.source.name} needs {qubits:,} qubits and {size:,} operations, with a TICK counted for each "
                f"qubit. The limits are {limits.QUBITS:,} and {limits.GATES:,}."
            )
        operations: list[Operation] = []
        for step in self._operations:
            if isinstance(step, int):
                operations += [Barrier(qubit, 0.0, None, step, qubits) for qubit in range(qubits)]
            else:
                operations.append(step)
        outputs = tuple(Output(bit=each.bit) for each in self.readings if each.bit is not None)
        return FlatCircuit(qubits, tuple(operations), outputs)

    def _add(self, step: stim.CircuitInstruction) -> None:
        name, gate = step.name, stim.gate_data(step.name)
        inserts, readings = len(self.inserts), len(self.readings)
        if name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            self._annotate(step)
            return
        if name == "TICK":
            self._operations.append(number := next(self._counter))
            self.cues.append(Cue(barrier=number, text=str(step)))
        elif name in ("QUBIT_COORDS", "SHIFT_COORDS"):
            self.cues.append(Cue(text=str(step)))
        elif name in ("E", _ELSE):
            self._correlated_error(step)
        elif name == "MPAD":
            misread = sum(step.gate_args_copy())
            self.readings += [Reading(None, None, bool(each.value), misread) for each in step.targets_copy()]
        elif gate.is_unitary:
            for group in step.target_groups():
                self._unitary(name, group)
        elif name.startswith(("M", "R")):
            for group in step.target_groups():
                self._collapse(name, group, sum(step.gate_args_copy()))
        elif gate.is_noisy_gate:
            self._noise(step)
        else:
            raise InputError(f"{name} cannot be run on QPUs")
        if len(self.inserts) > inserts or len(self.readings) > readings:
            self.cues.append(Cue(range(inserts, len(self.inserts)), range(readings, len(self.readings))))

    def _record(self, target: stim.GateTarget) -> int:
        if -target.value > len(self.readings):
            raise InputError(f"rec[{target.value}] reaches back before the first measurement")
        return len(self.readings) + int(target.value)

    def _mark(self, number: int) -> int:
        self._operations.append(Mark(self._qubit[number], 0.0, None, mark := next(self._counter)))
        return mark

    # What only the export sees

    def _annotate(self, step: stim.CircuitInstruction) -> None:
        targets, first = step.targets_copy(), len(self.inserts)
        for target in targets:
            if not target.is_measurement_record_target:
                self.inserts.append(Insert(f"{_head(step)} {target.pauli_type}{{0}}", (self._mark(target.value),)))
        records = [self._record(target) for target in targets if target.is_measurement_record_target]
        self.cues.append(Cue(range(first, len(self.inserts)), text=_head(step, escaped=False), records=records))

    def _noise(self, step: stim.CircuitInstruction) -> None:
        text = f"{_head(step)} {{0}}{' {1}' * stim.gate_data(step.name).is_two_qubit_gate}"
        for group in step.target_groups():
            if step.num_measurements:
                self.readings.append(Reading(insert=len(self.inserts)))
            self.inserts.append(Insert(text, tuple([self._mark(target.value) for target in group])))

    def _correlated_error(self, step: stim.CircuitInstruction) -> None:
        """A chain of them is one insert, so nothing may come between its parts."""
        text = ""
        if step.name == "E":
            self._chain = {}
        elif self._chain is None or list(self.cues[-1].inserts) != [len(self.inserts) - 1] or self._is_interrupted():
            raise InputError(f"{_ELSE} must come directly after an E or another {_ELSE}")
        else:
            text = f"{self.inserts[-1].text}\n"
        for target in step.targets_copy():
            if target.qubit_value is not None and target.value not in self._chain:
                self._chain[target.value] = self._mark(target.value)
        order = list(self._chain)
        factors = [f"{t.pauli_type}{{{order.index(t.value)}}}" for t in step.targets_copy() if not t.is_combiner]
        insert = Insert(f"{text}{_head(step)} {' '.join(factors)}", tuple(self._chain.values()))
        if text:
            self.inserts[-1] = insert
        else:
            self.inserts.append(insert)

    def _is_interrupted(self) -> bool:
        is_chain = self.inserts[-1].text.startswith(("E(", "E["))
        return not is_chain or (bool(self._chain) and not isinstance(self._operations[-1], Mark))

    # What the QPUs do

    def _unitary(self, name: str, group: list[stim.GateTarget]) -> None:
        if name in _MIRRORED or (name == "CZ" and group[1].is_measurement_record_target):
            name, group = _MIRRORED.get(name, name), group[::-1]
        if any(target.is_measurement_record_target for target in group):
            self._feedback(name, *group)
        elif name in _CONTROLLED:
            self._operations.append(Gate(_CONTROLLED[name], tuple([self._qubit[target.value] for target in group])))
        elif name in ("SPP", "SPP_DAG"):
            factors, negative = self._product(group)
            if factors:
                product = "*".join(f"{letter}{place}" for place, (_, letter) in enumerate(factors))
                self._apply(f"{name} {'!' * negative}{product}", [qubit for qubit, _ in factors])
        elif len(group) == 1:
            self._turn(name, self._qubit[group[0].value])
        else:
            self._apply(f"{name} 0 1", [self._qubit[target.value] for target in group])

    def _turn(self, name: str | None, qubit: int) -> None:
        if name and name != "I":
            gate, angles = _one_qubit_gates()[str(stim.gate_data(name).tableau)] if name != "H" else ("h", ())
            self._operations.append(Gate(gate, (qubit,), angles))

    def _apply(self, text: str, qubits: Sequence[int]) -> None:
        for gate in _decomposed(text):
            self._operations.append(Gate(gate.name, tuple(qubits[place] for place in gate.qubits), gate.angles))

    def _feedback(self, name: str, control: stim.GateTarget, target: stim.GateTarget) -> None:
        if name == "CZ" and target.is_measurement_record_target:
            return  # a phase that depends on bits alone
        if name not in _CONTROLLED or target.is_measurement_record_target:
            raise InputError("a measurement's record can control a gate, but cannot be changed by one")
        reading, qubits = self.readings[self._record(control)], (self._qubit[target.value],)
        if reading.bit is None and (reading.insert is not None or reading.misread):
            raise InputError("no QPU knows a herald or a noisy MPAD, so a gate cannot depend on it")
        if reading.bit is not None:
            when = Condition("not" if reading.inverted else "xor", (reading.bit,))
            self._operations.append(Gate(name[1].lower(), qubits, (), when))
            self.has_feedback = True
        elif reading.inverted:
            self._operations.append(Gate(name[1].lower(), qubits))

    def _collapse(self, name: str, group: list[stim.GateTarget], misread: float) -> None:
        letter = name[-1] if name[-1] in "XY" else "Z"
        if name == "MPP":
            factors, inverted = self._product(group)
        else:
            factors = tuple((self._qubit[target.value], letter) for target in group)
            inverted = sum(target.is_inverted_result_target for target in group) % 2 == 1
        if not factors:
            self.readings.append(Reading(None, None, inverted, misread))
            return
        if len(factors) == 1:
            ((qubit, letter),) = factors
        else:
            qubit, letter = self.ancillas.setdefault(factors, len(self.numbers) + len(self.ancillas)), "X"
            self._operations += [Reset(qubit), Gate("h", (qubit,))]
            self._operations += [Gate(f"c{each.lower()}", (qubit, other)) for other, each in factors]
        if name.startswith("M"):
            self._turn(_TO_Z.get(letter), qubit)
            self._operations.append(Measure(qubit, bit := len(self.readings)))
            self.readings.append(Reading(bit, None, inverted, misread))
        if "R" in name:
            self._operations.append(Reset(qubit))
        if len(factors) == 1:
            self._turn(_TO_Z.get(letter), qubit)

    def _product(self, group: list[stim.GateTarget]) -> tuple[tuple[tuple[int, str], ...], bool]:
        """Each qubit's letter, in the order given, and whether the sign is negative."""
        letters: dict[int, stim.PauliString] = {}
        for target in group:
            factor = stim.PauliString("-" * target.is_inverted_result_target + target.pauli_type)
            letters[target.value] = letters.get(target.value, stim.PauliString(1)) * factor
        sign = math.prod(letter.sign for letter in letters.values())
        if sign.imag:
            raise InputError("this product of Pauli operators is not Hermitian")
        return tuple((self._qubit[number], "IXYZ"[one[0]]) for number, one in letters.items() if one[0]), sign.real < 0


def _head(step: stim.CircuitInstruction, *, escaped: bool = True) -> str:
    """An instruction without its targets, and with every digit of its arguments."""
    name = str(stim.CircuitInstruction("TICK", tag=step.tag)).replace("TICK", step.name, 1) if step.tag else step.name
    arguments = ", ".join(f"{argument:.17g}" for argument in step.gate_args_copy())
    name = name.replace("{", "{{").replace("}", "}}") if escaped else name
    return f"{name}({arguments})" if arguments else name


@functools.cache
def _one_qubit_gates() -> dict[str, tuple[str, tuple[float, ...]]]:
    """By its tableau, each of the 24 Clifford gates as one gate of a QPU."""
    quarters = [turns * math.pi / 2 for turns in (0, 1, 2, -1)]
    gates: list[tuple[str, tuple[float, ...]]] = [(name, ()) for name in ("x", "y", "z", "h", "s", "sdg", "sx", "sxdg")]
    gates += [("ry", (quarters[1],)), ("ry", (quarters[3],))]
    gates += [("u3", angles) for angles in itertools.product(quarters[:3], quarters, quarters)]
    return {str(stim.Tableau.from_unitary_matrix(unitary(*gate), endian="little")): gate for gate in reversed(gates)}


@functools.lru_cache(maxsize=1024)
def _decomposed(text: str) -> tuple[Gate, ...]:
    """Stim's decomposition into CNOTs, with one gate at most on a qubit between them."""
    gates: list[Gate] = []
    turns: dict[int, stim.Tableau] = {}

    def flush(qubits: Sequence[int]) -> None:
        for qubit in qubits:
            if (turn := turns.pop(qubit, stim.Tableau(1))) != stim.Tableau(1):
                name, angles = _one_qubit_gates()[str(turn)]
                gates.append(Gate(name, (qubit,), angles))

    for step in stim.Circuit(text).decomposed():
        for group in step.target_groups():
            qubits = tuple(target.value for target in group)
            if step.name == "CX":
                flush(qubits)
                gates.append(Gate("cx", qubits))
            else:
                turns[qubits[0]] = turns.get(qubits[0], stim.Tableau(1)).then(stim.gate_data(step.name).tableau)
    flush(list(turns))
    return tuple(gates)
