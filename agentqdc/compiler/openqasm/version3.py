"""Reading OpenQASM 3, by evaluating the reference parser's tree as the specification says."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import ClassicalRegister, Clbit, Qubit

from agentqdc import limits
from agentqdc.compiler.openqasm import (
    branches,
    declarations,
    directives,
    expressions,
    gate_sets,
    instructions,
    subroutines,
    while_loops,
)
from agentqdc.compiler.openqasm.context import Context, Dialect
from agentqdc.compiler.openqasm.inputs import input_value
from agentqdc.compiler.openqasm.parameters import matched
from agentqdc.compiler.openqasm.parsing import SyntaxProblem, parse
from agentqdc.compiler.openqasm.sizes import check_declared, physical_qubits
from agentqdc.compiler.openqasm.source import Source, blank
from agentqdc.compiler.openqasm.values import Variable
from agentqdc.compiler.openqasm.writer import write
from agentqdc.errors import AgentQDCError, LimitError
from agentqdc.units import format_bytes

_HANDLERS: dict[type, Any] = {
    kind: handler
    for module in (branches, declarations, directives, expressions, instructions, subroutines, while_loops)
    for kind, handler in module.HANDLERS.items()
}
_OPAQUE = re.compile(r"\bopaque\s+(\w+)[^;]*;")
_BRAKET_GATE = re.compile(rf"(?:^|[;{{}}@])\s*({'|'.join(gate_sets.BRAKET)})(?:\s*\([^;]*\)\s*|\s+)[\w$]")


def load_version_3(source: Source, parameters: Mapping[str, object], dt: float | None) -> QuantumCircuit:
    if len(source.code) > limits.QASM3_BYTES:
        raise LimitError(
            f"{source.name} has more than {format_bytes(limits.QASM3_BYTES)} of OpenQASM 3, the limit for its "
            "slower parser. Save it as plain OpenQASM 2."
        )
    context = Context(_HANDLERS, _dialect(source), dt)
    context.qubits = [Qubit() for _ in range(physical_qubits(source.code))]
    try:
        statements = parse(_OPAQUE.sub(blank, source.code))
        directives.refuse_foreign_code(statements, context)
        _give_inputs(statements, parameters, context)
        with context.paths.meeting("end"):
            context.run(statements)
        circuit = _finish(context)
    except SyntaxProblem as problem:
        raise source.error(problem.line, str(problem)) from None
    except AgentQDCError as error:
        raise source.error(context.line, str(error), type(error)) from None
    except RecursionError:
        raise source.error(context.line, "expressions or calls are nested too deeply.", LimitError) from None
    except (ArithmeticError, ValueError) as error:
        raise source.error(context.line, f"a value cannot be computed: {error}. Check its formula.") from None
    if context.notes:
        circuit.metadata["notes"] = [f"{source.place(line)}: {note}" for note, line in context.notes.items()]
    return circuit


def _dialect(source: Source) -> Dialect:
    """A file is Braket's if it has its pragmas, or uses one of its gates and no standard include."""
    code = source.code
    own = set(re.findall(r"\b(?:gate|def)\s+(\w+)", code))
    braket = bool(re.search(r"pragma\s+braket", code)) or (
        not source.libraries - {"braket_gates.inc"} and not own.issuperset(_BRAKET_GATE.findall(code))
    )
    return Dialect(source.version == "2", braket, frozenset(_OPAQUE.findall(code)))


def _give_inputs(statements: list[Any], parameters: Mapping[str, object], context: Context) -> None:
    declared = [s for s in statements if isinstance(s, ast.IODeclaration) and s.io_identifier == ast.IOKeyword.input]
    unset = [statement for statement in declared if statement.identifier.name not in parameters] or declared
    context.line = unset[0].span.start_line if unset else 1
    values = matched([statement.identifier.name for statement in declared], parameters)
    context.inputs = {name: partial(input_value, name, value, dt=context.dt) for name, value in values.items()}


def _shown(context: Context) -> list[Variable]:
    """The outputs. With none declared, the bits that were written, or else whatever holds an outcome."""
    for variable in context.outputs:
        if not variable.type.has_bits:
            context.note(f"the output {variable.name!r} is a {variable.type.kind}, so it is not in the bit strings.")
    if declared := [variable for variable in context.outputs if variable.type.has_bits]:
        return declared
    if not context.writer.has_measured:
        return []
    path = context.paths.current
    written = [v for v in context.names.values() if isinstance(v, Variable) and v.written and v.type.has_bits]
    bits = [variable for variable in written if variable.type.kind == "bit"]
    bare = [context.bare_results[qubit] for qubit in context.qubits if qubit in context.bare_results]
    if any(not path[variable].is_known for variable in bits):
        if bare:
            context.note("a `measure` that names no bit is left out of the bit strings, since others name theirs.")
        return bits
    return bare or [variable for variable in written if variable in bits or not path[variable].is_known]


def _finish(context: Context) -> QuantumCircuit:
    writer, circuit = context.writer, QuantumCircuit(*(context.registers or [context.qubits]))
    shown: dict[Clbit, None] = {}
    names = {register.name for register in context.registers}
    for variable in _shown(context):
        clbits = []
        for truth in context.paths.current[variable].word:
            clbit = writer.clbit(truth) if context.paths.logic.is_plain(truth) else None
            if clbit is None or clbit in shown:
                clbit = Clbit()
                if truth:
                    writer.store(clbit, truth)
            clbits.append(clbit)
            shown[clbit] = None
        circuit.add_bits(clbits)
        if variable.name and variable.name not in names:
            names.add(variable.name)
            circuit.add_register(ClassicalRegister(name=variable.name, bits=clbits))
    circuit.add_bits([clbit for clbit in writer.block.clbits if clbit not in shown])
    check_declared(0, circuit.num_clbits)
    write(writer.block.steps, circuit)
    if circuit.num_clbits:
        circuit.metadata["outputs"] = list(range(len(shown)))
    return circuit
