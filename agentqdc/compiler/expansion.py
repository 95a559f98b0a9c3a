"""Expanding a Qiskit circuit through its definitions, until only CNOTs and one-qubit gates remain."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections import ChainMap
from collections.abc import Collection
from typing import Any

import qiskit
from qiskit import QuantumCircuit
from qiskit import circuit as qc
from qiskit.circuit.library import PermutationGate, WeightedSumGate
from qiskit.quantum_info import Operator
from qiskit.synthesis import OneQubitEulerDecomposer, synth_permutation_basic

from agentqdc import limits
from agentqdc.compiler.circuit import FlatCircuit, set_apart_final_measurements
from agentqdc.compiler.conditions import Truth
from agentqdc.compiler.control_flow import LEFT_TURN, ControlFlow, Remainder, Scope
from agentqdc.compiler.memory import Memory, Places
from agentqdc.compiler.program import Condition, Delay, Gate, Operation, Reset
from agentqdc.errors import InputError, LimitError
from agentqdc.quantum.gates import GATES, matrix


def flatten(
    circuit: QuantumCircuit, *, keep: Collection[str] = (), from_file: bool = False, dt: float | None = None
) -> FlatCircuit:
    """Expand everything except CNOTs and the standard gates in ``keep``. In a file, a name means one gate.

    ``dt`` is the hardware's time step in seconds.
    """
    if not circuit.num_qubits:
        raise InputError("The circuit has no qubits.")
    check_declared(circuit.num_qubits, circuit.num_clbits)
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters[:8])
        raise InputError(f"The circuit has unbound parameters: {names}. Give them values first.")
    if inputs := [variable.name for variable in circuit.iter_input_vars()]:
        raise InputError(f"The circuit has inputs with no value: {', '.join(inputs[:8])}. Declare them with add_var.")
    check_gate_count(_Counter(from_file).count(circuit, 0))
    expander = _Expander({"cx", *keep}, dt)
    expander.walk(circuit, Scope(range(circuit.num_qubits), range(circuit.num_clbits), {}), True)
    memory = expander.memory
    truths = [memory.bit(place) for place in _shown(circuit, memory)]
    bits = [None if truth is False else memory.logic.bit_for(truth) for truth in truths]
    flat = set_apart_final_measurements(circuit.num_qubits, expander.operations, bits, memory.logic.derived)
    notes = circuit.metadata.get("notes")
    is_text = isinstance(notes, list | tuple) and all(isinstance(note, str) for note in notes)
    return dataclasses.replace(flat, notes=tuple(notes)) if is_text else flat


def _shown(circuit: QuantumCircuit, memory: Memory) -> list[int]:
    """The places of the output. A register that is never written is left out; in the others, every bit is shown."""
    chosen = circuit.metadata.get("outputs")
    # Metadata is free for any use, so only a list of places is taken to mean that.
    if isinstance(chosen, list | tuple) and all(type(k) is int and 0 <= k < circuit.num_clbits for k in chosen):
        return list(chosen)
    places = {bit: place for place, bit in enumerate(circuit.clbits)}
    shown = {place for place in places.values() if place in memory.values}
    for register in circuit.cregs:
        if any(places[bit] in memory.values for bit in register):
            shown.update(places[bit] for bit in register)
    return sorted(shown)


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
                total += repeats * max(1, sum(self.count(block, depth + 1) for block in _blocks(operation)))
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
    def __init__(self, keep: set[str], dt: float | None = None) -> None:
        self.operations: list[Operation] = []
        self.memory = Memory(dt)
        self._flow = ControlFlow(self.memory, self.operations, self.walk)
        self._keep = keep
        self._standard: dict[tuple[object, ...], list[Gate]] = {}

    def walk(self, circuit: QuantumCircuit, scope: Scope, when: Truth) -> None:
        """Add the circuit's operations, to take place ``when`` a condition holds, which is not known to be false."""
        qubit_of = dict(zip(circuit.qubits, scope.qubits, strict=True))
        own = dict(zip(circuit.clbits, scope.clbits, strict=True))
        place_of: Places = ChainMap(own, scope.outer) if scope.outer else own  # type: ignore[arg-type]
        variables = list(circuit.iter_declared_vars())
        for variable in variables:
            self.memory.declare(variable)
        remainder = Remainder(self.memory, LEFT_TURN, when)
        for instruction in circuit.data:
            targets = tuple([qubit_of[qubit] for qubit in instruction.qubits])
            condition = None if isinstance(remainder.when, bool) else remainder.when
            if instruction.is_standard_gate():
                self._standard_gate(instruction, targets, condition)
                continue
            operation, inner = instruction.operation, Scope(targets, [own[bit] for bit in instruction.clbits], place_of)
            if not isinstance(operation, qc.ControlFlowOp | qc.BreakLoopOp | qc.ContinueLoopOp):
                self._other(operation, inner, condition)
                continue
            self._flow.add(operation, inner, remainder.when)
            if not remainder.goes_on():
                break
        remainder.end()
        for variable in variables:
            del self.memory.values[variable]

    def _standard_gate(self, instruction: Any, qubits: tuple[int, ...], when: Condition | None) -> None:
        name, angles = instruction.name, tuple(map(float, instruction.params))
        if not all(map(math.isfinite, angles)):
            raise InputError(f"The gate {name} has an angle that is not finite.")
        if name in GATES and (len(qubits) == 1 or name in self._keep):
            self.operations.append(Gate(name, qubits, angles, when))
        elif qubits:
            if (name, angles) not in self._standard:
                inner = _Expander(self._keep)
                inner.walk(instruction.operation.definition, Scope(range(len(qubits)), (), {}), True)
                self._standard[name, angles] = [gate for gate in inner.operations if isinstance(gate, Gate)]
            self.operations += [
                dataclasses.replace(gate, qubits=tuple([qubits[k] for k in gate.qubits]), when=when)
                for gate in self._standard[name, angles]
            ]

    def _other(self, operation: Any, scope: Scope, when: Condition | None) -> None:
        qubits = tuple(scope.qubits)
        if kinds := _measures_or_resets(operation):
            if "measure" in kinds:
                self.operations.append(self.memory.measure(qubits[0], scope.clbits[0], when))
            if "reset" in kinds:
                self.operations.append(Reset(qubits[0], when))
        elif isinstance(operation, qc.Store):
            self.memory.store(operation.lvalue, operation.rvalue, scope.outer)
        elif isinstance(operation, qc.Delay):
            if seconds := self.memory.seconds(operation.duration, operation.unit):
                self.operations.append(Delay(qubits[0], seconds, when))
        elif isinstance(operation, qc.Barrier):
            self._flow.barrier(qubits, when or True)
        elif isinstance(operation, qc.Gate) and len(qubits) == 1:
            self.operations.append(Gate("u", qubits, _euler_angles(operation), when))
        elif operation.name in self._keep - {"cx"} and self._is_standard(operation):
            self.operations.append(Gate(operation.name, qubits, tuple(map(float, operation.params)), when))
        else:
            self.walk(_definition(operation), scope, when or True)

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


def _blocks(operation: Any) -> Collection[QuantumCircuit]:
    return getattr(operation, "blocks", ())  # `break` and `continue` have none


def _measures_or_resets(operation: Any) -> tuple[str, ...]:
    """IBM names its variants, such as ``measure_2``, ``reset_2`` and ``measure_reset``, and gives no definition."""
    if isinstance(operation, qc.Measure | qc.Reset):
        return ("measure",) if isinstance(operation, qc.Measure) else ("reset",)
    if operation.num_qubits != 1 or not operation.name.startswith(("measure_", "reset_")):
        return ()
    if _own_definition(operation) is not None or operation.num_clbits != operation.name.startswith("measure_"):
        return ()
    return ("measure", "reset") if operation.name.startswith("measure_reset") else (operation.name.partition("_")[0],)


def _spoken(operation: Any) -> str:
    return f"The instruction {operation.name!r}"


def _own_definition(operation: Any) -> QuantumCircuit | None:
    try:
        return getattr(operation, "definition", None)
    except (qiskit.QiskitError, ArithmeticError, ValueError) as error:  # its angles are computed only now
        raise InputError(f"An angle in the definition of {operation.name!r} cannot be computed: {error}.") from None


def _definition(operation: Any) -> QuantumCircuit:
    if (definition := _own_definition(operation)) is not None:
        return definition
    # Qiskit synthesises these: a Clifford, an annotated gate, and some gates of its library.
    holder = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    if isinstance(operation, PermutationGate):  # the transpiler might rename the qubits instead
        return holder.compose(synth_permutation_basic(operation.pattern))
    if isinstance(operation, WeightedSumGate):
        return _weighted_sum(operation.params, holder)
    if not isinstance(operation, qc.Instruction) or type(operation).__module__.startswith("qiskit.circuit.library"):
        holder.append(operation, holder.qubits, holder.clbits)
        with contextlib.suppress(qiskit.QiskitError):
            return qiskit.transpile(holder, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False)
    raise InputError(f"{_spoken(operation)} is opaque: it has no definition in gates, so it cannot be simulated.")


def _weighted_sum(weights: Any, circuit: QuantumCircuit) -> QuantumCircuit:
    """By controlled increments, since Qiskit's synthesis needs qubits that the circuit may not have."""
    total = range(len(weights), circuit.num_qubits)
    for qubit, weight in enumerate(weights):
        for power in [power for power in range(len(total)) if int(weight) >> power & 1]:
            for place in reversed(range(power, len(total))):
                circuit.mcx([qubit, *total[power:place]], total[place])
    return circuit


def _euler_angles(gate: Any) -> tuple[float, ...]:
    try:
        angles = tuple(map(float, OneQubitEulerDecomposer("U").angles(Operator(gate).data)))
    except qiskit.QiskitError:
        raise InputError(f"{_spoken(gate)} is opaque, or uses an opaque gate, so it cannot be simulated.") from None
    if not all(map(math.isfinite, angles)):
        raise InputError(f"The gate {gate.name} has an angle that is not finite.")
    return angles
