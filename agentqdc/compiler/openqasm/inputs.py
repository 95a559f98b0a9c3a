"""Reading the value that a user gives to a parameter: a number, a list, or text such as "pi/2"."""

import cmath
import numbers
import re

import numpy as np
from openqasm3 import ast

from agentqdc import units
from agentqdc.compiler.openqasm import expressions, subroutines
from agentqdc.compiler.openqasm.casts import cast
from agentqdc.compiler.openqasm.context import Context, array_of
from agentqdc.compiler.openqasm.parsing import SyntaxProblem, parse
from agentqdc.compiler.openqasm.values import ARRAY, COMPLEX, DURATION, FLOAT, Type, Value, integer
from agentqdc.errors import AgentQDCError, InputError


def input_value(name: str, given: object, type: Type, shape: tuple[int, ...], dt: float | None = None) -> Value:
    context = Context(expressions.HANDLERS | subroutines.HANDLERS, dt=dt)
    try:
        value = _value(given, type, context)
        items = list(value.data.flat) if value.type == ARRAY else [value]
        if (value.data.shape if value.type == ARRAY else ()) != shape:
            raise InputError(f"it needs {' by '.join(map(str, shape))} values." if shape else "it needs one value.")
        items = [_fitted(item, type, context) for item in items]
    except (AgentQDCError, SyntaxProblem, ArithmeticError, ValueError, RecursionError) as error:
        cause = "it is no number or formula." if isinstance(error, SyntaxProblem) else f"{str(error).rstrip('.')}."
        raise InputError(
            f"the parameter {name!r}, of type {type}, cannot be {str(given)[:60]!r}: {cause} Correct its "
            "--param NAME=VALUE."
        ) from None
    return Value(ARRAY, array_of(items, shape)) if shape else items[0]


def _value(given: object, type: Type, context: Context) -> Value:
    if isinstance(given, list | tuple | np.ndarray):
        table = np.array(given, dtype=object)
        return Value(ARRAY, array_of([_value(item, type, context) for item in table.flat], table.shape))
    if isinstance(given, numbers.Integral | np.bool_):
        return integer(int(given))
    if isinstance(given, numbers.Real):
        return Value(FLOAT, float(given))
    if isinstance(given, complex):
        return Value(COMPLEX, given)
    if not isinstance(given, str):
        raise InputError("give a number, or text such as pi/2.")
    text = given.strip().removeprefix("+")
    if text.lower() in ("true", "false"):
        return integer(int(text.lower() == "true"))
    if type.kind == "bit" and re.fullmatch(f"[01]{{{type.width}}}", text):
        return integer(int(text, 2))
    if type == DURATION and re.fullmatch(r"[\d.eE+-]+ ?[pμµ]s", text):
        return Value(DURATION, units.quantity(text, "time"))
    if text.startswith("["):
        text = text.replace("[", "{").replace("]", "}")
    statements = parse(f"float given = {text};")
    if len(statements) != 1 or not isinstance(statements[0], ast.ClassicalDeclaration):
        raise InputError("it is no number or formula.")
    return context.evaluate(statements[0].init_expression, "real")


def _fitted(value: Value, type: Type, context: Context) -> Value:
    if not cmath.isfinite(value.data):
        raise InputError("it is not finite.")
    if type == DURATION and value.type.kind in ("int", "float"):
        return Value(DURATION, float(value.data))
    fitted = cast(context.paths, value, type)
    if type.is_whole and fitted.data != value.data:
        raise InputError("the type does not hold that number.")
    return fitted
