"""The quantum statements: gates, measurements, resets, delays, barriers and boxes."""

import math
import re
from typing import Any

from openqasm3 import ast
from qiskit.circuit import Barrier, Delay, Qubit, Reset

from agentqdc.compiler.openqasm import gate_calls
from agentqdc.compiler.openqasm.casts import cast, real_of
from agentqdc.compiler.openqasm.context import Context
from agentqdc.compiler.openqasm.places import locate, qubits_at, write
from agentqdc.compiler.openqasm.subroutines import call_like_a_gate, is_subroutine
from agentqdc.compiler.openqasm.values import DURATION, Type, Value, Variable, from_word
from agentqdc.errors import InputError

_IBM_MEASURE = re.compile(r"measure_\w+")
_IBM_RESET = re.compile(r"reset_\w+")
_QUANTINUUM_ORDER = re.compile(r"(order|group)\d+")


def _operands(nodes: list[Any], context: Context) -> list[Qubit]:
    """The qubits named, or all if none is."""
    if context.gate_body is not None:
        raise InputError("a gate can hold only other gates. Use `def` for a measurement, a delay or a box.")
    named = [qubit for node in nodes for qubit in qubits_at(node, context).members]
    return list(dict.fromkeys(named)) if nodes else list(context.qubits)


def _gate(node: Any, context: Context) -> None:
    name = node.name.name
    special = name not in context.definitions and not node.modifiers
    if is_subroutine(name, context):
        call_like_a_gate(node, context)
    elif special and _IBM_MEASURE.fullmatch(name):
        _measure_unnamed(_operands(node.qubits, context), context)
    elif special and _IBM_RESET.fullmatch(name):
        _reset(_operands(node.qubits, context), context)
    elif special and _QUANTINUUM_ORDER.fullmatch(name):
        _barrier(node, context)
    elif special and name == "sleep" and len(node.arguments) == 1:
        time = Value(DURATION, real_of(context.paths, context.evaluate(node.arguments[0], "real")))
        _wait(_seconds(time, context), _operands(node.qubits, context), context)
    else:
        gate_calls.call_gate(node, context)


def _measurement(node: Any, context: Context) -> Value:
    if isinstance(node, ast.QuantumMeasurement):
        operands = [node.qubit]
    elif is_subroutine(node.name.name, context):
        return call_like_a_gate(node, context)
    elif _IBM_MEASURE.fullmatch(node.name.name):
        operands = node.qubits
    else:
        raise InputError(f"{node.name.name!r} is no measurement or subroutine, so it has no result. Use `measure`.")
    _operands(operands, context)
    qubits = [qubit for operand in operands for qubit in qubits_at(operand, context).members]
    bits = context.paths.once(node, lambda: tuple(map(context.writer.measure, qubits)))
    return from_word(Type("bit", len(bits)), bits)


def _measure(node: Any, context: Context) -> None:
    if node.target is not None:
        write(locate(node.target, context), context.evaluate(node.measure), context)
    elif isinstance(node.measure, ast.QuantumMeasurement):
        _measure_unnamed(_operands([node.measure.qubit], context), context)
    else:
        context.evaluate(node.measure)


def _measure_unnamed(qubits: list[Qubit], context: Context) -> None:
    for qubit in qubits:
        result = context.bare_results.setdefault(qubit, Variable("", Type("bit", 1)))
        context.assign(result, Value(result.type, (context.writer.measure(qubit),)))


def _reset(qubits: list[Qubit], context: Context) -> None:
    for qubit in qubits:
        context.writer.add(Reset(), [qubit])


def _barrier(node: Any, context: Context) -> None:
    if context.gate_body is None and (qubits := _operands(node.qubits, context)):  # a gate has no time within it
        context.writer.add(Barrier(len(qubits)), qubits)


def _seconds(value: Value, context: Context) -> float:
    time = float(context.paths.known(cast(context.paths, value, DURATION)).data)
    if not 0 <= time < math.inf:
        raise InputError(f"a duration of {time:g} s cannot be waited for. It must be finite and not negative.")
    return time


def _delay(node: Any, context: Context) -> None:
    _wait(_seconds(context.evaluate(node.duration), context), _operands(node.qubits, context), context)


def _wait(time: float, qubits: list[Qubit], context: Context) -> None:
    if len(qubits) > 1:  # they start together
        context.writer.add(Barrier(len(qubits)), qubits)
    for qubit in qubits:
        context.writer.add(Delay(time, "s"), [qubit])


def _box(node: Any, context: Context) -> None:
    _operands([], context)
    time = None if node.duration is None else _seconds(context.evaluate(node.duration), context)
    paths, guard = context.paths, context.paths.current.guard
    with context.writer.nested(guard) as block:
        context.run_block(node.body)
    after, paths.current.guard = paths.current.guard, guard  # a path may have left from within the box
    if block.steps:
        context.writer.add_box(block, time)
    elif time:
        context.note("a box that names no qubit takes no time. Name its qubits with `nop`, or use `delay`.")
    paths.current.guard = after


HANDLERS = {
    ast.QuantumGate: _gate,
    ast.QuantumPhase: gate_calls.call_phase,
    ast.QuantumMeasurement: _measurement,
    ast.QuantumCallExpression: _measurement,
    ast.QuantumMeasurementStatement: _measure,
    ast.QuantumReset: lambda node, context: _reset(_operands([node.qubits], context), context),
    ast.QuantumBarrier: _barrier,
    ast.QuantumNop: lambda node, context: context.writer.add(None, _operands(node.operands, context)),
    ast.DelayInstruction: _delay,
    ast.Box: _box,
}
