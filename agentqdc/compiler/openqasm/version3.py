"""OpenQASM 3 through Qiskit's importer, taught the conditions and gates that real files use."""

import contextlib
import io
import re
from typing import Any

import openqasm3
from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import library
from qiskit.circuit.classical import expr
from qiskit_qasm3_import import converter, types
from qiskit_qasm3_import.data import Scope, Symbol
from qiskit_qasm3_import.exceptions import raise_from_node
from qiskit_qasm3_import.state import LocalScope

from agentqdc import limits
from agentqdc.compiler.expansion import check_declared, check_depth, check_gate_count
from agentqdc.compiler.openqasm.loading import Source
from agentqdc.errors import LimitError
from agentqdc.units import format_bytes

_MORE_GATES = {
    "u": (library.UGate, 3, 1),
    "sxdg": (library.SXdgGate, 0, 1),
    "cu1": (library.CU1Gate, 1, 2),
    "cu3": (library.CU3Gate, 3, 2),
    "ecr": (library.ECRGate, 0, 2),
    "iswap": (library.iSwapGate, 0, 2),
    "rxx": (library.RXXGate, 1, 2),
    "ryy": (library.RYYGate, 1, 2),
    "rzz": (library.RZZGate, 1, 2),
}
_STATEMENTS = {"SubroutineDefinition": "`def`", "BreakStatement": "`break`", "ContinueStatement": "`continue`"}


def load_version_3(source: Source) -> QuantumCircuit:
    if len(source.code) > limits.QASM3_BYTES:
        raise LimitError(
            f"{source.name} has more than {format_bytes(limits.QASM3_BYTES)} of OpenQASM 3, the limit for its "
            "slower parser. Save it as OpenQASM 2."
        )
    complaints = io.StringIO()
    importer = _Importer(source)
    try:
        with contextlib.redirect_stderr(complaints):  # the parser prints some errors instead of raising them
            program = openqasm3.parse(source.code)
        _count_gates(program.statements, {})
        return importer.convert(program, source=f"OPENQASM 3;{source.code}").circuit
    except LimitError as error:
        raise LimitError(f"{source.name}: {error}") from None
    except RecursionError:
        raise LimitError(f"{source.name}: an expression is nested too deeply.") from None
    except Exception as error:
        raise source.error(*_explain(error, complaints.getvalue(), importer.line)) from None


def _explain(error: Exception, complaints: str, line: int | None) -> tuple[int | str | None, str]:
    text = str(getattr(error, "message", None) or error) or complaints
    if place := re.match(r"(?:L|line )?(\d+)[,:]C?\d+:? (.*)", text):
        cause = re.sub(r"node of type (\w+) is not supported", r"a \1 cannot be simulated", place[2])
        return place[1], f"{cause.rstrip('.')}."
    recognition = error.__cause__ and error.__cause__.args and error.__cause__.args[0]
    if token := getattr(recognition, "offendingToken", None):
        return token.line, f"not valid OpenQASM 3: unexpected {token.text!r}. Is a semicolon missing before it?"
    return line, f"cannot be read as OpenQASM 3: {text.strip() or type(error).__name__}."


def _count_gates(statements: list[Any], defined: dict[str, tuple[int, int]]) -> tuple[int, int]:
    """The gates and the depth of definitions. The importer copies definitions, so they are counted first."""
    gates = depth = 0
    for statement in statements:
        if isinstance(statement, ast.QuantumGateDefinition):
            inner_gates, inner_depth = _count_gates(statement.body, defined)
            defined[statement.name.name] = inner_gates, inner_depth + 1
            check_depth(inner_depth + 1)
        elif isinstance(statement, ast.QuantumGate):
            inner_gates, inner_depth = defined.get(statement.name.name, (1, 0))
            gates, depth = gates + inner_gates, max(depth, inner_depth)
    check_gate_count(gates)
    return gates, depth


class _Importer(converter.ConvertVisitor):  # type: ignore[misc]
    def __init__(self, source: Source) -> None:
        super().__init__()
        self.line: int | None = None
        self._repeats = 1
        self._own_names = source.defined_gates

    def visit(self, node: Any, context: Any = None) -> Any:
        self.line = node.span.start_line if node.span else self.line
        return super().visit(node, context)

    def visit_Program(self, node: Any, context: Any) -> Any:
        for statement in node.statements:
            name = getattr(statement, "qubit", None) or getattr(statement, "identifier", None)
            if isinstance(name, ast.Identifier):
                self._own_names.add(name.name)
        for name, (builder, angles, qubits) in (converter._STDGATES | _MORE_GATES).items():
            if name not in self._own_names:
                self._define_gate(name, builder, angles, qubits, node, context)
        return super().visit_Program(node, context)

    def visit_QubitDeclaration(self, node: Any, context: Any) -> Any:
        if node.size is not None:
            check_declared(context.circuit.num_qubits + self._resolve_constant_int(node.size, context), 0)
        return super().visit_QubitDeclaration(node, context)

    def visit_ClassicalDeclaration(self, node: Any, context: Any) -> Any:
        if isinstance(node.type, ast.BitType) and node.type.size is not None:
            check_declared(0, context.circuit.num_clbits + self._resolve_constant_int(node.type.size, context))
        return super().visit_ClassicalDeclaration(node, context)

    def visit_ConstantDeclaration(self, node: Any, context: Any) -> Any:
        value, kind = self._resolve_generic(node.init_expression, context, strict=True)
        if isinstance(node.type, ast.FloatType) and isinstance(value, int):
            value, kind = float(value), types.Float(const=True)
        context.symbol_table.insert(Symbol(node.identifier.name, value, kind, context.scope, node))
        return context

    def visit_ForInLoop(self, node: Any, context: Any) -> Any:
        """Unroll the loop, so that its variable can index qubits."""
        indices, _ = self._resolve_generic(node.set_declaration, context, strict=True)
        if isinstance(indices, slice) and None not in (indices.start, indices.stop):
            indices = range(indices.start, indices.stop, 1 if indices.step is None else indices.step)
        if not isinstance(indices, range | tuple | list) or not all(isinstance(k, int) for k in indices[:1]):
            raise_from_node(node, "a `for` loop needs a range with both ends, or a set of whole numbers")
        outer = self._repeats
        self._repeats *= len(indices[: limits.GATES + 1])
        check_gate_count(self._repeats * max(1, len(node.block)))
        for index in indices:
            with LocalScope(context) as inner:
                inner.symbol_table.insert(Symbol(node.identifier.name, index, types.Int(const=True), Scope.LOCAL, node))
                for statement in node.block:
                    self.visit(statement, inner)
            check_gate_count(len(context.circuit.data))
        self._repeats = outer
        return context

    def generic_visit(self, node: Any, context: Any = None) -> Any:
        kind = type(node).__name__
        spoken = _STATEMENTS.get(kind) or "this " + re.sub(r"(?<!^)(?=[A-Z])", " ", kind).lower()
        raise_from_node(node, f"{spoken} cannot be simulated")

    visit_BreakStatement = visit_ContinueStatement = generic_visit

    def _resolve_condition(self, node: Any, context: Any) -> Any:
        operator = getattr(getattr(node, "op", None), "name", None)
        if operator == "!":
            return expr.logic_not(self._resolve_condition(node.expression, context))
        if operator in ("&&", "||", "^"):
            combine = {"&&": expr.logic_and, "||": expr.logic_or, "^": expr.bit_xor}[operator]
            return combine(self._resolve_condition(node.lhs, context), self._resolve_condition(node.rhs, context))
        if operator == "!=":
            equal = ast.BinaryExpression(ast.BinaryOperator["=="], node.lhs, node.rhs)
            equal.span = node.span
            return expr.logic_not(self._resolve_condition(equal, context))
        if operator == "==":
            for bits, constant in ((node.lhs, node.rhs), (node.rhs, node.lhs)):
                if isinstance(constant, ast.IntegerLiteral) and constant.value in (0, 1):
                    bit, kind = self._resolve_generic(bits, context, strict=True)
                    if isinstance(kind, types.Bit):
                        return expr.equal(bit, bool(constant.value))
        return expr.lift_legacy_condition(super()._resolve_condition(node, context))
