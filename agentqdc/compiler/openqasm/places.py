"""What a name with indices refers to: qubits, a variable, some bits, or part of an array."""

import typing
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from openqasm3 import ast
from qiskit.circuit import Qubit

from agentqdc.compiler.openqasm.casts import cast
from agentqdc.compiler.openqasm.context import Context, array_of
from agentqdc.compiler.openqasm.values import ARRAY, Type, Value, Variable, from_word
from agentqdc.errors import InputError


@dataclass(frozen=True)
class Qubits:
    members: tuple[Qubit, ...]
    single: bool = False
    """One qubit, which goes with each member of a register, unlike a register of one."""


@dataclass(frozen=True)
class Bits:
    members: tuple[tuple[Variable, int], ...]


@dataclass(frozen=True)
class Array:
    variables: Any
    """A NumPy array, so that a slice shares them."""
    readonly: bool = False


Place: TypeAlias = Qubits | Bits | Array | Variable | Value
"""A value stands for a place that can only be read."""


def locate(node: Any, context: Context) -> Place:
    place: Place
    if isinstance(node, ast.Identifier) and node.name.startswith("$"):
        return Qubits((context.qubits[int(node.name[1:])],), single=True)
    if isinstance(node, ast.Identifier) and node.name in context.names:
        place = context.names[node.name]
        changing = isinstance(place, Variable) and place.written and place is context.names.maps[-1].get(node.name)
        if changing and context.gate_body is not None:
            raise InputError(f"a gate cannot see the variable {node.name!r}. Pass it as a parameter, or make it const.")
        return typing.cast(Place, place)
    if isinstance(node, ast.IndexedIdentifier):
        place = locate(node.name, context)
        for index in node.indices:
            place = _indexed(place, index, context)
        return place
    if isinstance(node, ast.IndexExpression):
        return _indexed(locate(node.collection, context), node.index, context)
    if isinstance(node, ast.Concatenation):
        return _joined(locate(node.lhs, context), locate(node.rhs, context))
    return context.evaluate(node)


def qubits_at(node: Any, context: Context) -> Qubits:
    place = locate(node, context)
    if not isinstance(place, Qubits):
        raise InputError("qubits are needed here, but this is a classical value. Name a qubit or a register of them.")
    return place


def read(place: Place, context: Context) -> Value:
    path = context.paths.current
    if isinstance(place, Variable):
        return path[place]
    if isinstance(place, Bits):
        words = {variable: path[variable].word for variable in {variable for variable, _ in place.members}}
        return from_word(Type("bit", len(place.members)), tuple(words[owner][k] for owner, k in place.members))
    if isinstance(place, Array):
        return Value(ARRAY, array_of([path[variable] for variable in place.variables.flat], place.variables.shape))
    if isinstance(place, Qubits):
        raise InputError("a qubit has no classical value. Measure it into a bit first.")
    return place


def write(place: Place, value: Value, context: Context) -> None:
    if isinstance(place, Variable):
        context.assign(place, value)
    elif isinstance(place, Bits):
        word = cast(context.paths, value, Type("bit", len(place.members))).word
        changed = {owner: list(context.paths.current[owner].word) for owner in dict(place.members)}
        for (owner, position), bit in zip(place.members, word, strict=True):
            changed[owner][position] = bit
        for owner, bits in changed.items():
            context.assign(owner, from_word(owner.type, tuple(bits)))
    elif isinstance(place, Array) and not place.readonly:
        if value.type != ARRAY or value.data.shape != place.variables.shape:
            raise InputError(f"the array has the shape {list(place.variables.shape)}. Give it a value of that shape.")
        pairs = zip(place.variables.flat, value.data.flat, strict=True)
        for variable, item in [(variable, cast(context.paths, item, variable.type)) for variable, item in pairs]:
            context.assign(variable, item)
    else:
        raise InputError("this cannot be assigned to: it is constant, read-only or a qubit. Assign to a variable.")


def inclusive(start: int, step: int, end: int) -> range:
    if step == 0:
        raise InputError("a range cannot have a step of 0. It is written [start:step:end].")
    return range(start, end + (1 if step > 0 else -1), step)


def _positions(index: Any, size: int, context: Context) -> int | list[int]:
    def position(node: Any) -> int:
        number = context.whole(node)
        if not -size <= number < size:
            raise InputError(f"the index {number} is out of range. Use 0 to {size - 1}; a range includes its end.")
        return number % size

    if isinstance(index, ast.DiscreteSet):
        return [position(node) for node in index.values]
    if not isinstance(index, ast.RangeDefinition):
        return position(index)
    step = 1 if index.step is None else context.whole(index.step)
    first, last = (0, size - 1) if step > 0 else (size - 1, 0)
    chosen = inclusive(
        first if index.start is None else position(index.start),
        step,
        last if index.end is None else position(index.end),
    )
    if not chosen:
        raise InputError(
            "the range selects nothing. It is written [start:step:end], and counts down with a step of -1."
        )
    return list(chosen)


def _indexed(place: Place, index: Any, context: Context) -> Place:
    indices = index if isinstance(index, list) else [index]
    if isinstance(place, Array):
        chosen = _elements(place.variables, indices, context)
        if isinstance(chosen, np.ndarray):
            return Array(chosen, place.readonly)
        variable: Variable = chosen
        return read(variable, context) if place.readonly else variable
    if len(indices) > 1:
        raise InputError("only an array takes several indices. A set of them is written [{0, 2}].")
    if not isinstance(place, Qubits | Bits) and not place.type.has_bits:
        raise InputError(f"a value of type {place.type} has no bits to index. Cast it first.")
    size = len(place.members) if isinstance(place, Qubits | Bits) else place.type.width
    found = _positions(indices[0], size, context)
    positions = [found] if isinstance(found, int) else found
    if isinstance(place, Qubits):
        return Qubits(tuple(place.members[k] for k in positions), isinstance(found, int))
    if isinstance(place, Value):
        word = place.word
        return from_word(Type("bit", len(positions)), tuple(word[k] for k in positions))
    return Bits(tuple(place.members[k] if isinstance(place, Bits) else (place, k) for k in positions))


def _elements(array: Any, indices: list[Any], context: Context) -> Any:
    if len(indices) > array.ndim:
        raise InputError(f"{len(indices)} indices are too many for this array. Give at most {array.ndim}.")
    chosen = [_positions(index, size, context) for index, size in zip(indices, array.shape, strict=False)]
    for axis in reversed(range(len(chosen))):
        array = array.take(chosen[axis], axis)
    return array


def _joined(left: Place, right: Place) -> Place:
    if isinstance(left, Qubits) and isinstance(right, Qubits):
        if set(left.members) & set(right.members):
            raise InputError("`++` names a qubit twice. Join parts that do not overlap.")
        return Qubits(left.members + right.members)
    if isinstance(left, Array) and isinstance(right, Array) and left.variables.shape[1:] == right.variables.shape[1:]:
        return Array(np.concatenate([left.variables, right.variables]), left.readonly or right.readonly)
    return Bits(as_bits(left).members + as_bits(right).members)


def as_bits(place: Place) -> Bits:
    if isinstance(place, Variable) and place.type.has_bits:
        return Bits(tuple((place, k) for k in range(place.type.width)))
    if not isinstance(place, Bits):
        raise InputError("`let` and `++` take qubits, bits or arrays, and all of one kind. Use a variable instead.")
    return place
