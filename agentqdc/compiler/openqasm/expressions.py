"""The value of each kind of expression."""

import math
from typing import Any

from openqasm3 import ast

from agentqdc.compiler.openqasm import operators
from agentqdc.compiler.openqasm.casts import cast, truth_of
from agentqdc.compiler.openqasm.context import Context, array_of
from agentqdc.compiler.openqasm.logic import FALSE, TRUE
from agentqdc.compiler.openqasm.places import Array, Qubits, locate, read
from agentqdc.compiler.openqasm.sizes import check_declared, descendants
from agentqdc.compiler.openqasm.timing import seconds
from agentqdc.compiler.openqasm.values import ARRAY, COMPLEX, DURATION, FLOAT, INT, Type, Value, boolean, integer
from agentqdc.errors import InputError

_CONSTANTS = {
    "pi": math.pi,
    "π": math.pi,
    "tau": math.tau,
    "τ": math.tau,
    "euler": math.e,
    "\N{SCRIPT SMALL E}": math.e,
    "\N{EULER CONSTANT}": math.e,
}
_KINDS = {
    ast.BoolType: "bool",
    ast.BitType: "bit",
    ast.IntType: "int",
    ast.UintType: "uint",
    ast.FloatType: "float",
    ast.AngleType: "angle",
    ast.DurationType: "duration",
}


def type_of(node: Any, context: Context) -> Type:
    if isinstance(node, ast.StretchType):
        raise InputError("`stretch` cannot be simulated: it leaves the timing to a scheduler. Use a fixed `duration`.")
    if isinstance(node, ast.ComplexType):
        return Type("complex", type_of(node.base_type, context).width) if node.base_type else COMPLEX
    if type(node) not in _KINDS:
        raise InputError("an array cannot be used here. Use one of its elements.")
    kind = _KINDS[type(node)]
    if getattr(node, "size", None) is None:
        return Type(kind, 1) if kind in ("bool", "bit") else Type(kind)
    width = context.size(node.size)
    check_declared(0, width)
    return Type(kind, width)


def _name(node: Any, context: Context) -> Value:
    if node.name not in context.names and not node.name.startswith("$"):
        if node.name in _CONSTANTS:
            return Value(FLOAT, _CONSTANTS[node.name])
        context.look_up(node.name)
    return _stored(node, context)


def _stored(node: Any, context: Context) -> Value:
    return read(locate(node, context), context)


def _cast(node: Any, context: Context) -> Value:
    value, to = context.evaluate(node.argument, ""), type_of(node.type, context)
    if to.kind == "bit" and node.type.size is None and value.type.kind == "bit":
        return value
    return cast(context.paths, value, to)


def _logical(node: Any, context: Context) -> Value:
    paths, conjunction = context.paths, node.op.name == "&&"
    left = truth_of(paths, context.evaluate(node.lhs))
    if left > TRUE and any(isinstance(part, ast.FunctionCall) for part in descendants(node.rhs)):
        left = int(paths.decide(left))  # the call may act on qubits, and must do so only if it is reached
    if left == (FALSE if conjunction else TRUE):
        return boolean(left)
    right = truth_of(paths, context.evaluate(node.rhs))
    return boolean(paths.logic.both(left, right) if conjunction else paths.logic.either(left, right))


def _binary(node: Any, context: Context) -> Value:
    symbol = node.op.name
    if symbol in ("&&", "||"):
        return _logical(node, context)
    purpose = "comparison" if symbol in operators.COMPARISONS else None
    left, right = context.evaluate(node.lhs, purpose), context.evaluate(node.rhs, purpose)
    if context.purpose == "real":
        if symbol == "^":
            raise InputError("`^` is not a power here. Write ** or the number itself.")
        if symbol == "/" and right.type.is_whole and left.type.is_whole:
            left = cast(context.paths, left, FLOAT)
    result = operators.binary(context.paths, symbol, left, right)
    if left.type.is_whole and right.type.is_whole:
        _note_surprises(symbol, left, right, result, context)
    return result


def _note_surprises(symbol: str, left: Value, right: Value, result: Value, context: Context) -> None:
    """Say where the specification's integers do what the file's author may not have meant."""

    def differ(a: Value, b: Value) -> bool:
        unequal = truth_of(context.paths, operators.binary(context.paths, "!=", a, b))
        return context.paths.logic.both(unequal, context.paths.current.guard) != FALSE

    narrow, other = sorted((left, right), key=lambda value: value.type.width)
    if symbol == "/" and context.purpose == "angle":
        if differ(operators.binary(context.paths, "%", left, right), integer(0)):
            context.note("an angle divides two integers, which drops the remainder. Write 1.0/2 for a half.")
    elif other.type != INT or not other.is_known or narrow.type == INT:
        return
    elif symbol in operators.COMPARISONS and narrow.type.kind == "int":
        if other.data.bit_length() == narrow.type.width and other.data > 0 and symbol in ("==", "!="):
            context.note(f"{narrow.type} is signed, so it never equals {other.data}. Was uint meant?")
    elif symbol in ("+", "-", "*") and context.purpose == "comparison" and narrow.type.kind != "int":
        wrapped = cast(context.paths, result, Type("uint", narrow.type.width))
        if narrow.type.width > 1 and differ(wrapped, result):
            context.note(
                f"{narrow.type} {symbol} {other.data} is an int and does not wrap around, as it would in Qiskit. "
                f"Cast it to uint[{narrow.type.width}] for that."
            )


def _array(node: Any, context: Context) -> Value:
    items = [context.evaluate(item) for item in node.values]
    shapes = {item.data.shape if item.type == ARRAY else () for item in items}
    if len(shapes) != 1:
        raise InputError("the array is empty, or its rows differ in length. Give each row the same length.")
    flat = [element for item in items for element in (item.data.flat if item.type == ARRAY else [item])]
    return Value(ARRAY, array_of(flat, (len(items), *shapes.pop())))


def _size_of(node: Any, context: Context) -> Value:
    place = locate(node.target, context)
    if isinstance(place, Array):
        shape = place.variables.shape
    else:
        shape = (len(place.members) if isinstance(place, Qubits) else read(place, context).type.width,)
    axis = 0 if node.index is None else context.whole(node.index)
    if not 0 <= axis < len(shape):
        raise InputError(f"`sizeof` asks for dimension {axis}. Use 0 to {len(shape) - 1}.")
    return integer(shape[axis])


def _duration_of(node: Any, context: Context) -> Value:
    raise InputError(
        "`durationof` cannot be simulated: a gate's time is known only once it is placed. Use a fixed `duration`."
    )


HANDLERS: dict[type, Any] = {
    ast.IntegerLiteral: lambda node, context: integer(node.value),
    ast.FloatLiteral: lambda node, context: Value(FLOAT, node.value),
    ast.ImaginaryLiteral: lambda node, context: Value(COMPLEX, complex(0, node.value)),
    ast.BooleanLiteral: lambda node, context: boolean(int(node.value)),
    ast.BitstringLiteral: lambda node, context: Value(Type("bit", node.width), node.value),
    ast.DurationLiteral: lambda node, context: Value(DURATION, seconds(node.value, node.unit.name, context.dt)),
    ast.ArrayLiteral: _array,
    ast.Identifier: _name,
    ast.IndexExpression: _stored,
    ast.Concatenation: _stored,
    ast.Cast: _cast,
    ast.UnaryExpression: lambda node, context: operators.unary(
        context.paths, node.op.name, context.evaluate(node.expression)
    ),
    ast.BinaryExpression: _binary,
    ast.SizeOf: _size_of,
    ast.DurationOf: _duration_of,
}
