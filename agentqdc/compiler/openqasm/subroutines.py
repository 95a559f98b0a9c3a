"""Calling a `def` or a built-in function."""

from functools import reduce
from typing import Any

from openqasm3 import ast

from agentqdc.compiler.openqasm import operators
from agentqdc.compiler.openqasm.casts import cast
from agentqdc.compiler.openqasm.context import Context
from agentqdc.compiler.openqasm.expressions import type_of
from agentqdc.compiler.openqasm.parsing import JOIN
from agentqdc.compiler.openqasm.places import Array, Qubits, locate, qubits_at
from agentqdc.compiler.openqasm.sizes import check_gate_count
from agentqdc.compiler.openqasm.values import Value, Variable, boolean
from agentqdc.errors import InputError, suggest
from agentqdc.units import counted


def is_subroutine(name: str, context: Context) -> bool:
    return isinstance(context.definitions.get(name), ast.SubroutineDefinition)


def call_like_a_gate(node: Any, context: Context) -> Value:
    """The earlier spelling, `name(values) qubits`, which some of the specification's examples keep."""
    if getattr(node, "modifiers", None):
        raise InputError(f"{node.name.name!r} is a `def`, which takes no modifiers. Define it with `gate`.")
    formals = context.definitions[node.name.name].arguments
    values, qubits = list(node.arguments), list(node.qubits)
    ordered = [
        source.pop(0) for formal in formals if (source := qubits if isinstance(formal, ast.QuantumArgument) else values)
    ]
    return context.paths.once(node, lambda: _call(node.name.name, ordered + values + qubits, context))


def _function(node: Any, context: Context, *, for_value: bool = True) -> Value:
    name = node.name.name
    if is_subroutine(name, context):
        if for_value and context.definitions[name].return_type is None:
            raise InputError(f"{name!r} returns nothing. Declare its result, as in `def {name}(...) -> bit`.")
        return context.paths.once(node, lambda: _call(name, node.arguments, context))
    if name == JOIN:
        return context.evaluate(reduce(ast.Concatenation, node.arguments))
    if name not in operators.FUNCTIONS:
        known = [*operators.FUNCTIONS, *(other for other in context.definitions if is_subroutine(other, context))]
        raise InputError(f"the function {name!r} is not defined. A gate needs qubits after it. {suggest(name, known)}")
    _check_count(name, operators.FUNCTIONS[name], len(node.arguments))
    return operators.function(context.paths, name, [context.evaluate(argument) for argument in node.arguments])


def _expression(node: Any, context: Context) -> None:
    if isinstance(node.expression, ast.FunctionCall):
        _function(node.expression, context, for_value=False)
    else:
        context.evaluate(node.expression)


def _check_count(name: str, needed: int, given: int) -> None:
    if needed != given:
        raise InputError(f"{name!r} takes {counted(needed, 'argument')}, not {given}. Give that many.")


def _call(name: str, arguments: list[Any], context: Context) -> Value:
    definition, paths = context.definitions[name], context.paths
    _check_count(name, len(definition.arguments), len(arguments))
    check_gate_count(context.least_gates[name])
    given = [_passed(formal, actual, context) for formal, actual in zip(definition.arguments, arguments, strict=True)]
    qubits = [qubit for place in given if isinstance(place, Qubits) for qubit in place.members]
    if len(set(qubits)) < len(qubits):
        raise InputError(f"{name!r} is given the same qubit twice. Name different qubits.")
    outer = context.result, context.repeats
    with paths.meeting("return"), context.scope(call=True):
        result = definition.return_type and Variable(f"the result of {name}", type_of(definition.return_type, context))
        context.result, context.repeats = result, 1
        for formal, actual in zip(definition.arguments, given, strict=True):
            context.declare(formal.name.name, _bound(formal, actual, context))
        context.run(definition.body)
        if result and paths.reachable:
            raise InputError(f"{name!r} can reach its end without a result. End it with `return`.")
    context.result, context.repeats = outer
    if not result:
        return boolean(0)
    result.in_scope = False
    return paths.current.values.pop(result, Value(result.type, 0))


def _passed(formal: Any, actual: Any, context: Context) -> Qubits | Array | Value:
    """An argument as the caller sees it. Qubits and arrays go by reference."""
    if isinstance(formal, ast.QuantumArgument):
        return qubits_at(actual, context)
    if isinstance(formal.type, ast.ArrayReferenceType):
        place = locate(actual, context)
        if not isinstance(place, Array):
            raise InputError(f"the argument {formal.name.name!r} is an array. Pass one.")
        return place
    value = context.evaluate(actual, "")
    with context.scope(call=True):
        wanted = type_of(formal.type, context)
    return cast(context.paths, value, wanted)


def _bound(formal: Any, actual: Qubits | Array | Value, context: Context) -> Qubits | Array | Variable:
    name = formal.name.name
    if isinstance(actual, Qubits):
        size = 1 if formal.size is None else context.size(formal.size)
        if len(actual.members) != size:
            raise InputError(f"the argument {name!r} is {counted(size, 'qubit')}, not {len(actual.members)}.")
        return Qubits(actual.members, formal.size is None)
    if isinstance(actual, Array):
        sizes, shape = formal.type.dimensions, actual.variables.shape
        fits = (
            tuple(map(context.size, sizes)) == shape if isinstance(sizes, list) else context.size(sizes) == len(shape)
        )
        if not fits:
            raise InputError(f"the argument {name!r} cannot have the shape {list(shape)}. Pass the declared one.")
        return Array(actual.variables, actual.readonly or formal.access == ast.AccessControl.readonly)
    variable = Variable(name, actual.type)
    context.paths.current.values[variable] = actual
    return variable


def _return(node: Any, context: Context) -> None:
    if (node.expression is None) != (context.result is None):
        raise InputError("`return` has a value only if its `def` declares one, as in `-> bit`. Make them agree.")
    if context.result is not None:
        context.assign(context.result, context.evaluate(node.expression))
    context.paths.leave("return")


HANDLERS: dict[type, Any] = {
    ast.FunctionCall: _function,
    ast.ExpressionStatement: _expression,
    ast.ReturnStatement: _return,
}
