"""`if`, `switch`, `for`, and the statements that leave a block."""

from collections.abc import Iterable
from typing import Any

from openqasm3 import ast

from agentqdc import limits
from agentqdc.compiler.openqasm import operators
from agentqdc.compiler.openqasm.casts import cast, truth_of
from agentqdc.compiler.openqasm.context import Context
from agentqdc.compiler.openqasm.expressions import type_of
from agentqdc.compiler.openqasm.logic import FALSE
from agentqdc.compiler.openqasm.places import inclusive
from agentqdc.compiler.openqasm.sizes import check_gate_count, least_gates, may_leave
from agentqdc.compiler.openqasm.values import ARRAY, Type, Value, Variable, from_word, integer
from agentqdc.errors import InputError, LimitError


def _sometimes(statements: list[Any], context: Context) -> None:
    outer, context.repeats = context.repeats, 1
    context.run_block(statements)
    context.repeats = outer


def _if(node: Any, context: Context) -> None:
    context.paths.branch(
        context.truth(node.condition),
        lambda: _sometimes(node.if_block, context),
        lambda: _sometimes(node.else_block, context),
    )


def _switch(node: Any, context: Context) -> None:
    paths, target = context.paths, context.evaluate(node.target)
    if not target.type.is_whole:
        raise InputError(f"`switch` needs a whole number, not a value of type {target.type}. Cast it with int(...).")
    labels = [[context.whole(label) for label in labels] for labels, _ in node.cases]
    if len({label for case in labels for label in case}) < sum(map(len, labels)):
        raise InputError("the `switch` has the same case twice. Remove one.")
    finished = []
    for case, (_, block) in zip(labels, node.cases, strict=True):
        matches = FALSE
        for label in case:
            matches = paths.logic.either(
                matches, truth_of(paths, operators.binary(paths, "==", target, integer(label)))
            )
        rest = paths.split(matches)
        _sometimes(block.statements, context)
        finished.append(paths.current)
        paths.current = rest
    if node.default is not None:
        _sometimes(node.default.statements, context)
    paths.join(finished)


def _items(node: Any, type: Type, context: Context) -> tuple[int, Iterable[Value]]:
    """How many values a loop takes, and which."""
    if isinstance(node, ast.RangeDefinition):
        if node.start is None or node.end is None:
            raise InputError("the range of a `for` loop needs both ends, as in [0:3].")
        start, step = context.whole(node.start), 1 if node.step is None else context.whole(node.step)
        numbers = inclusive(start, step, context.whole(node.end))
        return max(0, -((numbers.start - numbers.stop) // step)), map(integer, numbers)
    if isinstance(node, ast.DiscreteSet):
        values = [context.evaluate(item) for item in node.values]
    elif (whole := context.evaluate(node)).type == ARRAY and whole.data.ndim == 1:
        values = list(whole.data)
    elif whole.type.kind == "bit":
        values = [from_word(Type("bit", 1), (bit,)) for bit in whole.word]
    else:
        raise InputError("a `for` loop goes over a range, a set, bits, or an array of one dimension. Give one of them.")
    return len(values), [cast(context.paths, value, type) for value in values]


def _for(node: Any, context: Context) -> None:
    paths, type, outer = context.paths, type_of(node.type, context), context.repeats
    turns, values = _items(node.set_declaration, type, context)
    context.repeats = 1 if may_leave(node.block) else outer * turns
    check_gate_count(context.repeats * least_gates(node.block, context.least_gates))
    with paths.meeting("break"):
        for turn, value in enumerate(values):
            if not paths.reachable:
                break
            if turn == limits.UNROLLED_TURNS and turns > limits.GATES:
                raise LimitError(
                    f"the `for` loop has {turns:,} turns, and has not ended after {turn:,}, which is the limit. "
                    "Shorten it, or use `while`."
                )
            context.count_statement()
            with paths.meeting("continue"), context.scope():
                variable = Variable(node.identifier.name, type)
                context.declare(variable.name, variable)
                context.assign(variable, value)
                context.run_block(node.block)
    context.repeats = outer


def _end(node: Any, context: Context) -> None:
    if context.gate_body is not None:
        raise InputError("a gate cannot `end` the program. Use `def`.")
    context.paths.leave("end")


HANDLERS = {
    ast.BranchingStatement: _if,
    ast.SwitchStatement: _switch,
    ast.ForInLoop: _for,
    ast.CompoundStatement: lambda node, context: context.run_block(node.statements),
    ast.BreakStatement: lambda node, context: context.paths.leave("break"),
    ast.ContinueStatement: lambda node, context: context.paths.leave("continue"),
    ast.EndStatement: _end,
}
