"""Applying a gate: its definition, its angles, its modifiers and its qubits."""

import math
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

from openqasm3 import ast
from qiskit.circuit import Qubit

from agentqdc.compiler.openqasm import gate_sets
from agentqdc.compiler.openqasm.casts import real_of
from agentqdc.compiler.openqasm.context import Context
from agentqdc.compiler.openqasm.logic import FALSE, TRUE
from agentqdc.compiler.openqasm.modifiers import ADDITIVE, Unitary
from agentqdc.compiler.openqasm.places import Qubits, qubits_at
from agentqdc.compiler.openqasm.sizes import check_declared, check_gate_count, descendants
from agentqdc.compiler.openqasm.values import FLOAT, Value
from agentqdc.errors import InputError, suggest
from agentqdc.units import counted

_QISKIT_LOOP_PARAMETER = re.compile(r"_+loop_i_\d+")
_FEW_BITS = 4


def call_gate(node: Any, context: Context) -> None:
    name = node.name.name
    if node.duration is not None:
        raise InputError(f"a duration on the gate {name!r} cannot be simulated. Put the gate in a box[...] instead.")
    values = [_argument(argument, context) for argument in node.arguments]
    if not _call_bit_by_bit(node, values, context):
        _apply(node, _gate(name, tuple(_finite(value, context) for value in values), context), context)


def call_phase(node: Any, context: Context) -> None:
    _apply(node, Unitary(0, phase=_finite(_argument(node.argument, context), context), name="gphase"), context)


def emit(gate: Unitary, operands: Sequence[Qubits], context: Context) -> None:
    """Apply the gate once, or once for each qubit of the registers among the operands."""
    sizes = {len(operand.members) for operand in operands if not operand.single}
    if len(sizes) > 1:
        raise InputError(f"the registers have different sizes, {sorted(sizes)}. Give registers of one size.")
    count = max(sizes, default=1)
    check_gate_count(count * gate.gates * context.repeats)
    for place in range(count):
        qubits = [operand.members[0 if operand.single else place] for operand in operands]
        if len(set(qubits)) < len(qubits):
            raise InputError("the gate is given the same qubit twice. Name different qubits.")
        if context.gate_body is not None:
            context.gate_body.append((gate, qubits[: gate.qubits]))
        elif gate.qubits:
            context.writer.add(gate.operation, qubits[: gate.qubits], gates=gate.gates)


def _argument(node: Any, context: Context) -> Value:
    """In version 2, and in what Qiskit writes for a loop's parameter, 1/2 is a half."""
    real = context.dialect.version_2 or any(
        isinstance(part, ast.Identifier) and _QISKIT_LOOP_PARAMETER.match(part.name) for part in descendants(node)
    )
    return context.evaluate(node, "real" if real else "angle")


def _finite(value: Value, context: Context) -> float:
    number = real_of(context.paths, value)
    if not math.isfinite(number):
        raise InputError("an angle or an exponent is not finite. Check its formula.")
    return number


def _call_bit_by_bit(node: Any, values: list[Value], context: Context) -> bool:
    """Turn by each bit of a measured angle, if its values are too many to have a gate each."""
    if (
        len(values) != 1
        or values[0].type.kind != "angle"
        or values[0].is_known
        or node.name.name in context.definitions
    ):
        return False
    word, name = values[0].word, node.name.name
    if sum(bit > TRUE for bit in set(word)) <= _FEW_BITS or any(m.modifier.name == "pow" for m in node.modifiers):
        return False
    if _gate(name, (0.0,), context).name not in ADDITIVE:
        return False
    _prepared(node, _gate(name, (0.0,), context), context)  # anything else that is measured is settled first
    for place, bit in enumerate(word):
        if bit != FALSE:
            gate = _gate(name, (math.tau / 2 ** (len(word) - place),), context)
            context.paths.branch(bit, partial(_apply, node, gate, context), lambda: None)
    return True


def _apply(node: Any, gate: Unitary, context: Context) -> None:
    emit(*_prepared(node, gate, context), context)


def _prepared(node: Any, gate: Unitary, context: Context) -> tuple[Unitary, list[Qubits]]:
    name = gate.name if isinstance(node, ast.QuantumPhase) else node.name.name
    operands = [qubits_at(operand, context) for operand in node.qubits]
    states: list[bool] = []
    phase_matters = False
    for modifier in reversed(node.modifiers):  # controls commute with the others, so they can come last
        kind = modifier.modifier.name
        if kind == "inv":
            gate = gate.inverse
        elif kind == "pow":
            # The specification itself writes pow(1/2) for a square root.
            literal = not any(isinstance(part, ast.Identifier) for part in descendants(modifier.argument))
            exponent = _finite(context.evaluate(modifier.argument, "real" if literal else "angle"), context)
            phase_matters |= exponent != round(exponent)
            gate = gate.power(exponent)
        else:
            count = 1 if modifier.argument is None else context.size(modifier.argument)
            check_declared(count, 0)
            states = [kind == "ctrl"] * count + states
    needed = gate.qubits + len(states)
    if len(operands) < needed or (len(operands) > needed and not isinstance(node, ast.QuantumPhase)):
        raise InputError(f"{name!r} acts on {counted(needed, 'qubit')} here, not {len(operands)}. Name that many.")
    if gate.disputed and (states or phase_matters):
        taken, other = "OpenQASM 3's", "Qiskit's and Braket's"
        if context.dialect.braket:
            taken, other = "Braket's and Qiskit's", "OpenQASM 3's"
        context.note(
            f"the phase of U, u2 or u3 matters under `ctrl` or `pow`. {taken} was taken, not {other}; OpenQASM 3's U "
            "is Qiskit's times exp(i theta/2)."
        )
    return gate.controlled(states) if states else gate, operands


def _gate(name: str, angles: tuple[float, ...], context: Context) -> Unitary:
    if (name, angles) not in context.built:
        build = _defined if name in context.definitions else _standard
        context.built[name, angles] = build(name, angles, context)
    return context.built[name, angles]


def _check_angles(name: str, needed: int, given: int) -> None:
    if needed != given:
        raise InputError(f"{name!r} takes {counted(needed, 'parameter')}, not {given}. Give that many.")


def _standard(name: str, angles: tuple[float, ...], context: Context) -> Unitary:
    if name not in gate_sets.GATES:
        if name in context.dialect.opaque:
            raise InputError(f"{name!r} is opaque, so it cannot be simulated. Define it with `gate`.")
        known = [*context.definitions, *gate_sets.GATES]
        raise InputError(f"the gate {name!r} is not defined. Define it before its use. {suggest(name, known)}")
    rule = gate_sets.BRAKET_U if name == "U" and context.dialect.braket else gate_sets.GATES[name]
    if (name, len(angles)) != ("ms", 2):  # its last angle is optional
        _check_angles(name, rule.angles, len(angles))
    return rule.build(*angles)


def _defined(name: str, angles: tuple[float, ...], context: Context) -> Unitary:
    definition = context.definitions[name]
    _check_angles(name, len(definition.arguments), len(angles))
    check_gate_count(context.least_gates[name])
    places = {Qubit(): place for place in range(len(definition.qubits))}
    body: list[tuple[Unitary, Sequence[Qubit]]] = []
    outer = context.gate_body, context.repeats
    context.gate_body, context.repeats = body, 1
    with context.scope(call=True):
        for parameter, angle in zip(definition.arguments, angles, strict=True):
            context.declare(parameter.name, Value(FLOAT, angle))
        for operand, qubit in zip(definition.qubits, places, strict=True):
            context.declare(operand.name, Qubits((qubit,), single=True))
        context.run(definition.body)
    context.gate_body, context.repeats = outer
    if any(qubit not in places for _, qubits in body for qubit in qubits):
        raise InputError(f"the gate {name!r} acts on a qubit that is not among its own. Pass that qubit to it.")
    parts = [(gate, [places[qubit] for qubit in qubits]) for gate, qubits in body]
    return Unitary(len(places), parts=parts, name=name, angles=angles)
