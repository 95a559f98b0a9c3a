"""Refusing a program that is too large, before it is expanded."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from agentqdc import limits
from agentqdc.compiler.expansion import check_declared, check_depth, check_gate_count

__all__ = ["check_declared", "check_depth", "check_gate_count"]

_NOT_BRACKETS = bytes(set(range(256)) - set(b"{}()"))
_REGISTER = re.compile(r"\b(qreg|creg|qubit|bit)\b\s*(\w*)\s*\[\s*(\d{1,4000})\s*\]\s*(\w*)")


def check_text(code: str) -> None:
    statements = code.count(";")
    check_gate_count(statements - limits.QUBITS - limits.CLBITS)
    declared = registers(code)
    widths = {name: size for kind, name, size in declared if kind.startswith("q")}
    clbits = sum(size for kind, _, size in declared if kind in ("creg", "bit"))
    check_declared(sum(widths.values()) + physical_qubits(code), clbits)
    if statements * max(widths.values(), default=0) > limits.GATES:
        # A gate on a whole register is one gate for each of its qubits.
        check_gate_count(sum(widths.get(name, 0) for name in re.findall(r"\b(\w+)\s*(?:;|->|,\s*\w+\[)", code)))
    brackets = np.frombuffer(code.encode(errors="replace").translate(None, _NOT_BRACKETS), np.uint8)
    check_depth(int(np.where(np.isin(brackets, list(b"{(")), 1, -1).cumsum().max(initial=0)))


def registers(code: str) -> list[tuple[str, str, int]]:
    """The keyword, name and size of each register."""
    return [(kind, before or after, int(size)) for kind, before, size, after in _REGISTER.findall(code)]


def physical_qubits(code: str) -> int:
    return max(map(int, re.findall(r"\$(\d{1,4000})", code)), default=-1) + 1


def descendants(node: Any) -> Iterator[Any]:
    """A node of the parser's tree, or a list of them, and every node below."""
    if isinstance(node, list | tuple):
        for item in node:
            yield from descendants(item)
    elif hasattr(node, "span"):
        yield node
        yield from descendants(list(vars(node).values()))


def may_leave(statements: Any) -> bool:
    ways = ("BreakStatement", "ContinueStatement", "ReturnStatement", "EndStatement")
    return any(type(node).__name__ in ways for node in descendants(statements))


def least_gates(statements: Sequence[Any], defined: Mapping[str, int]) -> int:
    """How many steps a block is sure to take, given that number for each definition."""
    total = 0
    for statement in statements:
        callee = getattr(getattr(statement, "expression", statement), "name", None)
        total += defined.get(getattr(callee, "name", ""), 1)
        if may_leave(statement):
            break
    return max(1, total)
