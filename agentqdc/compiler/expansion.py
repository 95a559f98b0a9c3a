"""Expanding a Qiskit circuit through its definitions, until only CNOTs and one-qubit gates remain."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import qiskit
from qiskit import QuantumCircuit
from qiskit import circuit as qc
from qiskit.quantum_info import Operator
from qiskit.synthesis import OneQubitEulerDecomposer

from agentqdc import limits, units
from agentqdc.compiler import conditions
from agentqdc.compiler.circuit import FlatCircuit, set_apart_final_measurements
from agentqdc.compiler.conditions import Truth
from agentqdc.compiler.program import Condition, Delay, Gate, Measure, Operation, Reset
from agentqdc.errors import InputError, LimitError
from agentqdc.quantum.gates import GATES, matrix


def flatten(circuit: QuantumCircuit, *, keep: Collection[str] = (), from_file: bool = False) -> FlatCircuit:
    """Expand everything except CNOTs and the standard gates in ``keep``. In a file, a name means one gate."""
    if not circuit.num_qubits:
        raise InputError("The circuit has no qubits.")
    check_declared(circuit.num_qubits, circuit.num_clbits)
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters[:8])
        raise InputError(f"The circuit has unbound parameters: {names}. Give them values first.")
    check_gate_count(_Counter(from_file).count(circuit, 0))
    expander = _Expander({"cx", *keep})
    expander.walk(circuit, range(circuit.num_qubits), range(circuit.num_clbits), True)
    # A register that is never written is left out; within the others, every bit keeps its place.
    places = {bit: place for place, bit in enumerate(circuit.clbits)}
    shown = set(expander.latest)
    for register in circuit.cregs:
        if any(places[bit] in expander.latest for bit in register):
            shown.update(places[bit] for bit in register)
    bits = [expander.latest.get(place) for place in sorted(shown)]
    return set_apart_final_measurements(circuit.num_qubits, expander.operations, bits)


def check_declared(qubits: int, clbits: int) -> None:
    for what, count, limit in (("qubits", qubits, limits.QUBITS), ("classical bits", clbits, limits.CLBITS)):
        if count > limit:
            raise LimitError(f"The circuit declares {count:,} {what}; the limit is {limit:,}.")


def check_gate_count(gates: int) -> None:
    if gates > limits.GATES:
        raise LimitError(f"The circuit expands to at least {gates:,} gates; the limit is {limits.GATES:,}.")


def check_depth(depth: int) -> None:
    if depth > limits.NESTING:
        raise LimitError(
            f"Definitions, blocks or brackets are nested more than {limits.NESTING} deep, which is the limit."
        )


class _Counter:
    """Counts the gates after expansion without expanding, by counting each definition once."""

    def __init__(self, by_name: bool) -> None:
        self._by_name = by_name
        self._known: dict[object, tuple[int, object]] = {}

    def count(self, circuit: QuantumCircuit, depth: int) -> int:
        check_depth(depth)
        total = 0
        for instruction in circuit.data:
            standard = instruction.is_standard_gate()
            if standard and (len(instruction.qubits) == 1 or instruction.name == "cx"):
                total += 1
            elif instruction.is_control_flow():
                operation = instruction.operation
                repeats = len(operation.params[0]) if operation.name == "for_loop" else 1
                total += repeats * max(1, sum(self.count(block, depth + 1) for block in operation.blocks))
            else:
                operation = instruction.operation
                key = (instruction.name, standard) if standard or self._by_name else id(operation)
                if key not in self._known:
                    definition = _own_definition(operation)
                    inner = 1 if definition is None else max(1, self.count(definition, depth + 1))
                    self._known[key] = inner, operation  # held, so that its id stays its own
                total += self._known[key][0]
        return total


class _Expander:
    def __init__(self, keep: set[str]) -> None:
        self.operations: list[Operation] = []
        self.latest: dict[int, int] = {}
        """The bit that each classical place now holds."""
        self._keep = keep
        self._bits = 0
        self._standard: dict[tuple[object, ...], list[Gate]] = {}

    def walk(self, circuit: QuantumCircuit, qubits: Sequence[int], clbits: Sequence[int], when: Truth) -> None:
        if when is False:
            return
        qubit_of, place_of = (
            dict(zip(circuit.qubits, qubits, strict=True)),
            dict(zip(circuit.clbits, clbits, strict=True)),
        )
        condition = None if when is True else when
        for instruction in circuit.data:
            targets = tuple([qubit_of[qubit] for qubit in instruction.qubits])
            if instruction.is_standard_gate():
                self._standard_gate(instruction, targets, condition)
            elif instruction.is_control_flow():
                places = [place_of[bit] for bit in instruction.clbits]
                self._control_flow(instruction.operation, targets, places, place_of, when)
            else:
                self._other(instruction.operation, targets, [place_of[bit] for bit in instruction.clbits], condition)

    def _standard_gate(self, instruction: Any, qubits: tuple[int, ...], when: Condition | None) -> None:
        name, angles = instruction.name, tuple(map(float, instruction.params))
        if not all(map(math.isfinite, angles)):
            raise InputError(f"The gate {name} has an angle that is not finite.")
        if name in GATES and (len(qubits) == 1 or name in self._keep):
            self.operations.append(Gate(name, qubits, angles, when))
        elif qubits:
            if (name, angles) not in self._standard:
                inner = _Expander(self._keep)
                inner.walk(instruction.operation.definition, range(len(qubits)), (), True)
                self._standard[name, angles] = [gate for gate in inner.operations if isinstance(gate, Gate)]
            self.operations += [
                dataclasses.replace(gate, qubits=tuple([qubits[k] for k in gate.qubits]), when=when)
                for gate in self._standard[name, angles]
            ]

    def _other(self, operation: Any, qubits: tuple[int, ...], places: list[int], when: Condition | None) -> None:
        if isinstance(operation, qc.Measure):
            self.operations.append(Measure(qubits[0], self._bits, when, self.latest.get(places[0]) if when else None))
            self.latest[places[0]] = self._bits
            self._bits += 1
        elif isinstance(operation, qc.Reset):
            self.operations.append(Reset(qubits[0], when))
        elif isinstance(operation, qc.Delay):
            if operation.unit not in ("s", "ms", "us", "ns", "ps"):
                raise InputError(f"A delay is given in {operation.unit!r}. Give it in s, ms, us, ns or ps.")
            self.operations.append(Delay(qubits[0], units.quantity(f"{operation.duration} {operation.unit}", "time")))
        elif isinstance(operation, qc.Barrier):
            return
        elif isinstance(operation, qc.Gate) and len(qubits) == 1:
            self.operations.append(Gate("u", qubits, _euler_angles(operation), when))
        elif operation.name in self._keep - {"cx"} and self._is_standard(operation):
            self.operations.append(Gate(operation.name, qubits, tuple(map(float, operation.params)), when))
        else:
            self.walk(_definition(operation), qubits, places, when or True)

    def _is_standard(self, operation: Any) -> bool:
        """Whether a gate of the circuit's own is the standard one of its name, as exporters write ``ecr``."""
        rule = GATES.get(operation.name)
        if not isinstance(operation, qc.Gate) or not rule or rule[:2] != (operation.num_qubits, len(operation.params)):
            return False
        standard = Operator(matrix(operation.name, tuple(map(float, operation.params)))).reverse_qargs()
        try:
            return bool(standard.equiv(Operator(operation), rtol=0, atol=1e-12))
        except qiskit.QiskitError:  # it is opaque
            return False

    def _control_flow(
        self, operation: Any, qubits: tuple[int, ...], places: list[int], place_of: Mapping[Any, int], when: Truth
    ) -> None:
        def values(bit: Any) -> Truth:
            return place_of[bit] in self.latest and conditions.measured(self.latest[place_of[bit]])

        branches: list[tuple[QuantumCircuit, Truth]] = []
        if isinstance(operation, qc.IfElseOp):
            truth = conditions.truth_of(operation.condition, values)
            branches = list(zip(operation.blocks, (truth, conditions.negation(truth)), strict=False))
        elif isinstance(operation, qc.SwitchCaseOp):
            branches = _cases(operation, values)
        elif isinstance(operation, qc.ForLoopOp):
            indices, variable, body = operation.params
            bound = variable is not None and variable in body.parameters
            branches = [(body.assign_parameters({variable: index}) if bound else body, True) for index in indices]
        elif isinstance(operation, qc.BoxOp):
            branches = [(operation.blocks[0], True)]
        else:
            raise InputError(f"{_spoken(operation)} cannot be simulated: a loop needs a fixed bound. Use a `for` loop.")
        # Every condition is read before any block runs: a block may measure into the bits that chose it.
        for block, truth in branches:
            self.walk(block, qubits, places, conditions.combination("and", [when, truth]))


def _cases(operation: Any, values: conditions.Values) -> list[tuple[QuantumCircuit, Truth]]:
    target = conditions.digits_of(operation.target, values)
    branches: list[tuple[QuantumCircuit, Truth]] = []
    for labels, block in operation.cases_specifier():
        if qc.CASE_DEFAULT in labels:
            truth = conditions.negation(conditions.combination("or", [truth for _, truth in branches]))
        else:
            matches = [conditions.equality(target, conditions.digits_of(int(label), values)) for label in labels]
            truth = conditions.combination("or", matches)
        branches.append((block, truth))
    return branches


def _spoken(operation: Any) -> str:
    return {"while_loop": "A `while` loop", "break_loop": "`break`", "continue_loop": "`continue`"}.get(
        operation.name, f"The instruction {operation.name!r}"
    )


def _own_definition(operation: Any) -> QuantumCircuit | None:
    try:
        return getattr(operation, "definition", None)
    except (qiskit.QiskitError, ArithmeticError, ValueError) as error:  # its angles are computed only now
        raise InputError(f"An angle in the definition of {operation.name!r} cannot be computed: {error}.") from None


def _definition(operation: Any) -> QuantumCircuit:
    if not isinstance(operation, qc.Instruction):  # a Clifford or an annotated gate
        holder = QuantumCircuit(operation.num_qubits)
        holder.append(operation, holder.qubits)
        return qiskit.transpile(holder, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False)
    if _own_definition(operation) is None:
        raise InputError(f"{_spoken(operation)} is opaque: it has no definition in gates, so it cannot be simulated.")
    return operation.definition


def _euler_angles(gate: Any) -> tuple[float, ...]:
    try:
        angles = tuple(map(float, OneQubitEulerDecomposer("U").angles(Operator(gate).data)))
    except qiskit.QiskitError:
        raise InputError(f"{_spoken(gate)} is opaque, or uses an opaque gate, so it cannot be simulated.") from None
    if not all(map(math.isfinite, angles)):
        raise InputError(f"The gate {gate.name} has an angle that is not finite.")
    return angles
