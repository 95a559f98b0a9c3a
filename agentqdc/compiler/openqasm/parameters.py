"""Matching the user's values to a circuit's parameters."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Duration
from qiskit.circuit.classical import expr, types

from agentqdc.compiler.openqasm.values import BOOL, DURATION, FLOAT, Type
from agentqdc.errors import InputError, suggest


def matched(needed: Sequence[str], given: Mapping[Any, object]) -> dict[str, object]:
    """A value for each name. A vector's elements go by their own names, or all together by the vector's."""

    def spelled(name: str) -> str | None:
        exported = re.sub(r"\W", "_", name)  # as Qiskit writes theta[0] in a file
        return next((form for form in (name, f"_{exported}", exported) if form in names), None)

    names, values = set(needed), {}
    for key, value in given.items():
        name = str(getattr(key, "name", key))
        items = {name: value}
        if spelled(name) is None and spelled(f"{name}[0]") is not None:
            parts = (
                value.strip("[]{} ").split(",") if isinstance(value, str) else np.atleast_1d(np.array(value, object))
            )
            items = {f"{name}[{place}]": part for place, part in enumerate(parts)}
        for item, part in items.items():
            if (found := spelled(item)) is None:
                known = suggest(item, needed) if needed else "It has none."
                raise InputError(f"there is no parameter {item!r} for --param NAME=VALUE to set. {known}")
            values[found] = part
    if missing := [name for name in needed if name not in values]:
        shown = ", ".join(missing[:8]) + (", ..." if len(missing) > 8 else "")
        raise InputError(
            f"there are unbound parameters: {shown}. Give each a value with --param NAME=VALUE, or `parameters=`."
        )
    return values


def bind(circuit: QuantumCircuit, given: Mapping[str, object]) -> QuantumCircuit:
    inputs = list(circuit.iter_input_vars())
    values = matched([item.name for item in (*circuit.parameters, *inputs)], given)
    if not values:
        return circuit
    from agentqdc.compiler.openqasm.inputs import input_value  # its parser is slow to import

    def number(name: str, type: Type) -> Any:
        return input_value(name, values[name], type, ()).data

    try:
        bound = circuit.assign_parameters({item: number(item.name, FLOAT) for item in circuit.parameters})
    except (ArithmeticError, RuntimeError, TypeError) as error:
        raise InputError(f"an angle cannot be computed from these parameters: {error}.") from None
    if not inputs:
        return bound
    whole = bound.copy_empty_like(vars_mode="drop")
    for variable in inputs:
        start: object
        if variable.type.kind is types.Uint:
            start = number(variable.name, Type("uint", variable.type.width))
        elif variable.type.kind is types.Bool:
            start = bool(number(variable.name, BOOL))
        elif variable.type.kind is types.Duration:
            start = Duration.s(number(variable.name, DURATION))
        else:
            start = number(variable.name, FLOAT)
        whole.add_var(variable, expr.lift(start, variable.type))
    for variable in bound.iter_declared_vars():
        whole.add_uninitialized_var(variable)
    for stretch in bound.iter_declared_stretches():
        whole.add_stretch(stretch)
    for instruction in bound.data:
        whole.append(instruction, copy=False)
    return whole
