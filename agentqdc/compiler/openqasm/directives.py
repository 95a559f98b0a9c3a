"""Pragmas and annotations, and the statements that have no meaning in gates."""

import ast as python
import re
from typing import Any

import numpy as np
import openqasm3
from openqasm3 import ast
from qiskit.quantum_info import Operator

from agentqdc import limits
from agentqdc.compiler.openqasm.context import Context
from agentqdc.compiler.openqasm.gate_calls import emit
from agentqdc.compiler.openqasm.modifiers import of_matrix
from agentqdc.compiler.openqasm.places import Qubits, qubits_at
from agentqdc.errors import InputError

_PULSES = {
    ast.CalibrationDefinition: "defcal",
    ast.CalibrationStatement: "cal",
    ast.CalibrationGrammarDeclaration: "defcalgrammar",
}


def _pragma(node: Any, context: Context) -> None:
    command = " ".join(node.command.split())
    if unitary := re.fullmatch(r"braket unitary ?\((.*)\)(.*)", command):
        _unitary(unitary[1], unitary[2], context)
    elif command.startswith("braket result"):
        context.note("result pragmas do not change what is reported, which is the probabilities of the bits.")
    elif command != "braket verbatim":
        _pass_over("pragma", command, context)


def _annotation(node: Any, context: Context) -> None:
    _pass_over("annotation", f"@{node.keyword} {node.command or ''}".strip(), context)


def _pass_over(what: str, text: str, context: Context) -> None:
    if re.search("noise|kraus", text, re.IGNORECASE):
        raise InputError(
            f"the noise {what} cannot be simulated. Remove it, and describe the noise with --hardware or --set."
        )
    context.note(f"the {what} `{text[:60]}` has no effect here.")


def _unitary(entries: str, targets: str, context: Context) -> None:
    try:
        matrix = np.array(python.literal_eval(re.sub(r" ?im", "j", entries)), dtype=complex)
        operands = openqasm3.parse(f"barrier {targets.rstrip(';')};").statements[0].qubits
    except (ValueError, TypeError, SyntaxError, openqasm3.parser.QASM3ParsingError):
        raise InputError("the pragma cannot be read. Write it as braket unitary([[0, -1im], [1im, 0]]) q[0].") from None
    qubits = [qubit for operand in operands for qubit in qubits_at(operand, context).members]
    size = 2 ** len(qubits)
    if (
        not 0 < len(qubits) <= limits.ROOT_QUBITS
        or matrix.shape != (size, size)
        or not Operator(matrix).is_unitary(1e-6)
    ):
        raise InputError(
            f"the matrix must be unitary, and fit its 1 to {limits.ROOT_QUBITS} qubits. Check its entries."
        )
    left, _, right = np.linalg.svd(matrix)  # the nearest unitary to the printed digits
    emit(of_matrix(left @ right), [Qubits((qubit,), single=True) for qubit in reversed(qubits)], context)


def refuse_foreign_code(statements: list[Any], context: Context) -> None:
    """Before anything runs, since such code gives the rest of the file its meaning."""
    for node in statements:
        if keyword := _PULSES.get(type(node)):
            cause = f"`{keyword}` is pulse-level code, which cannot be simulated. Define the gates with `gate`."
        elif isinstance(node, ast.ExternDeclaration):
            cause = f"`extern` {node.name.name!r} cannot be simulated: its code is elsewhere. Write it as a `def`."
        else:
            continue
        context.line = node.span.start_line
        raise InputError(cause)


HANDLERS = {ast.Pragma: _pragma, ast.Annotation: _annotation}
