"""Declaring names and assigning to them."""

import math
from typing import Any

from openqasm3 import ast
from qiskit.circuit import QuantumRegister

from agentqdc.compiler.openqasm import operators
from agentqdc.compiler.openqasm.context import Context, array_of
from agentqdc.compiler.openqasm.expressions import type_of
from agentqdc.compiler.openqasm.paths import Undecided
from agentqdc.compiler.openqasm.places import Array, Qubits, as_bits, locate, read, write
from agentqdc.compiler.openqasm.sizes import check_declared, descendants, least_gates
from agentqdc.compiler.openqasm.values import Variable
from agentqdc.errors import InputError


def _qubits(node: Any, context: Context) -> None:
    if context.qubits and not context.registers:
        raise InputError("the file has both declared qubits and physical ones, such as $0. Use one kind.")
    size = 1 if node.size is None else context.size(node.size)
    check_declared(len(context.qubits) + size, 0)
    register = QuantumRegister(size, node.qubit.name)
    context.declare(node.qubit.name, Qubits(tuple(register), node.size is None))
    context.registers.append(register)
    context.qubits += register


def _storage(node: Any, context: Context) -> Variable | Array:
    name = node.identifier.name
    if not isinstance(node.type, ast.ArrayType):
        return Variable(name, type_of(node.type, context))
    shape, element = tuple(map(context.size, node.type.dimensions)), type_of(node.type.base_type, context)
    check_declared(0, math.prod(shape))
    return Array(array_of([Variable(name, element) for _ in range(math.prod(shape))], shape))


def _variable(node: Any, context: Context) -> None:
    place = _storage(node, context)
    if node.init_expression is not None:
        context.paths.each_case(lambda: write(place, context.evaluate(node.init_expression), context))
    if isinstance(node, ast.ConstantDeclaration) and isinstance(place, Variable):
        value = context.paths.current.values.pop(place)
        if not value.is_known:
            raise InputError(f"the constant {place.name!r} depends on a measurement. Leave out `const`.")
        context.declare(place.name, value)
    else:
        context.declare(node.identifier.name, place)


def _input_or_output(node: Any, context: Context) -> None:
    name, place = node.identifier.name, _storage(node, context)
    variables = [place] if isinstance(place, Variable) else list(place.variables.flat)
    context.declare(name, place)
    if node.io_identifier == ast.IOKeyword.input:
        shape = () if isinstance(place, Variable) else place.variables.shape
        write(place, context.inputs[name](variables[0].type, shape), context)
        for variable in variables:
            variable.written = False
    else:
        context.outputs += variables


def _alias(node: Any, context: Context) -> None:
    try:
        place = locate(node.value, context)
    except Undecided:
        raise InputError("an alias cannot depend on a measurement. Use the index where the alias is used.") from None
    context.declare(node.target.name, place if isinstance(place, Qubits | Array) else as_bits(place))


def _assignment(node: Any, context: Context) -> None:
    place, value = locate(node.lvalue, context), context.evaluate(node.rvalue)
    if node.op.name != "=":
        value = operators.binary(context.paths, node.op.name[:-1], read(place, context), value)
    write(place, value, context)


def _definition(node: Any, context: Context) -> None:
    name = node.name.name
    if name in context.definitions:
        raise InputError(f"{name!r} is defined twice. Give one of them another name.")
    if isinstance(node, ast.QuantumGateDefinition) and any(
        isinstance(part, ast.QuantumGate) and part.name.name == name for part in descendants(node.body)
    ):
        raise InputError(f"the gate {name!r} is defined by itself. Give it a name of its own.")
    context.least_gates[name] = least_gates(node.body, context.least_gates)
    context.definitions[name] = node
    context.built = {key: gate for key, gate in context.built.items() if key[0] != name}


HANDLERS = {
    ast.QubitDeclaration: _qubits,
    ast.ClassicalDeclaration: _variable,
    ast.ConstantDeclaration: _variable,
    ast.IODeclaration: _input_or_output,
    ast.AliasStatement: _alias,
    ast.ClassicalAssignment: _assignment,
    ast.QuantumGateDefinition: _definition,
    ast.SubroutineDefinition: _definition,
}
