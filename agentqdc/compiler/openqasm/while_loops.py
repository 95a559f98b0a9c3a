"""`while`: unrolled if its turns are known or few, and otherwise left to run on the QPUs."""

from collections.abc import Callable
from typing import Any, TypeAlias

from openqasm3 import ast

from agentqdc import limits
from agentqdc.compiler.openqasm.context import Context
from agentqdc.compiler.openqasm.logic import FALSE, TRUE, Logic, Truth
from agentqdc.compiler.openqasm.paths import Path
from agentqdc.compiler.openqasm.sizes import descendants, may_leave
from agentqdc.compiler.openqasm.values import Value, Variable, from_word
from agentqdc.errors import InputError, LimitError

_FEW_TURNS = 8
_COUNTER_BITS = 10  # a number that outgrows these is carried whole, without trying each further bit
_BEYOND_THE_LOOP = ("return", "end")

Slot: TypeAlias = tuple[Variable, int]
"""A bit of a variable that one turn hands to the next."""


def _while(node: Any, context: Context) -> None:
    paths, guard = context.paths, context.paths.current.guard
    outer, context.repeats = context.repeats, 1
    with paths.meeting("break"):
        first = test = context.truth(node.while_condition)
        go_back = _checkpoint(context)
        for _ in range(limits.UNROLLED_TURNS + 1):
            entering = paths.logic.both(test, paths.current.guard)
            if entering == FALSE:
                break
            if entering != guard:
                if not _unroll_few(node, test, context):
                    go_back()
                    _leave_to_run(node, first, context)
                break
            before = dict(paths.current.values)
            _turn(node, context)
            test = context.truth(node.while_condition) if paths.reachable else FALSE
            if test == TRUE and paths.current.guard == guard and paths.current.values == before:
                raise LimitError("the `while` loop never ends: nothing in it changes its condition. Add a `break`.")
        else:
            raise LimitError(
                f"the `while` loop takes more than {limits.UNROLLED_TURNS:,} turns, which is the limit. Does it end?"
            )
    context.repeats = outer


def _turn(node: Any, context: Context) -> None:
    with context.paths.meeting("continue"):
        context.run_block(node.block)


def _checkpoint(context: Context) -> Callable[[], None]:
    """A function that takes back whatever is read from now on."""
    paths, writer = context.paths, context.writer
    start = Path(paths.current.guard, dict(paths.current.values))
    steps, gates, waiting = len(writer.block.steps), writer.gates, {way: len(p) for way, p in paths.waiting.items()}

    def go_back() -> None:
        paths.current, writer.gates = start, gates
        del writer.block.steps[steps:]
        writer.block.formulas.clear()
        for way, count in waiting.items():
            del paths.waiting[way][count:]

    return go_back


def _unroll_few(node: Any, test: Truth, context: Context) -> bool:
    """Unroll a measured loop, which keeps the result exact. Return whether a counter soon ended it."""
    paths = context.paths
    tests = [node.while_condition]
    if may_leave(node.block):
        tests += [part.condition for part in descendants(node.block) if isinstance(part, ast.BranchingStatement)]
    named = [context.names.get(part.name) for part in descendants(tests) if isinstance(part, ast.Identifier)]

    def counters() -> list[Value | None]:
        values = [paths.current[variable] for variable in named if isinstance(variable, Variable)]
        return [value if value.is_known else None for value in values]

    for _ in range(_FEW_TURNS):
        before = counters()
        paths.waiting["break"].append(paths.split(test))
        _turn(node, context)
        test = context.truth(node.while_condition) if paths.reachable else FALSE
        if paths.logic.both(test, paths.current.guard) == FALSE:
            return True
        if counters() == before:
            break
    return False


def _leave_to_run(node: Any, test: Truth, context: Context) -> None:
    """Write a loop whose clbits carry whatever a turn changes. What that is, is found by reading the turn."""
    paths, writer, logic = context.paths, context.writer, context.paths.logic
    before, gates = paths.current, writer.gates
    changing: list[Slot] = []
    while True:
        # Equal places side by side keep sums of two variables small.
        carried = {slot: writer.new_bit() for slot in sorted(changing, key=lambda slot: slot[1])}
        start = _with_bits(before, carried)
        paths.current, writer.gates = Path(TRUE, dict(start.values)), gates
        if not any(isinstance(part, ast.FunctionCall) for part in descendants(node.while_condition)):
            # The condition holds as a turn begins, which keeps a counter's high bits out of the loop.
            paths.split(context.truth(node.while_condition))
        given = paths.current.guard
        with writer.nested(given) as body:
            again, left = _any_turn(node, context)
            more = [slot for slot in _changes(start, paths.current, logic) if slot not in carried]
            if not more:
                running, flags = writer.new_bit(), {way: writer.new_bit() for way in left}
                updates = {bit: paths.current[variable].word[place] for (variable, place), bit in carried.items()}
                _store_together(updates | {flags[way]: left[way] for way in left} | {running: again}, context)
                break
        changing += more
    for (variable, place), bit in carried.items():
        writer.store(writer.clbit(bit), before[variable].word[place])
    for flag in flags.values():
        writer.store(writer.clbit(flag), FALSE)
    writer.store(writer.clbit(running), logic.both(test, before.guard))
    writer.add_loop(body, running)
    paths.current = start
    stays = again  # when a turn is followed by anything but the statement after the loop
    for way, flag in flags.items():
        stays = logic.either(stays, left[way])
        leaves = test if stays == given else flag
        paths.waiting[way].append(paths.split(logic.negation(leaves)))


def _any_turn(node: Any, context: Context) -> tuple[Truth, dict[str, Truth]]:
    """Read one turn. Return when another follows, and when it leaves by `return` or by `end`."""
    paths, logic = context.paths, context.paths.logic
    with paths.meeting("end") as ended, paths.meeting("return") as returned, paths.meeting("break"):
        _turn(node, context)
        again = logic.both(context.truth(node.while_condition), paths.current.guard) if paths.reachable else FALSE
        left: dict[str, Truth] = {}
        for way, gone in zip(_BEYOND_THE_LOOP, (returned, ended), strict=True):
            for path in gone:
                left[way] = logic.either(left.get(way, FALSE), path.guard)
    return again, left


def _with_bits(path: Path, carried: dict[Slot, Truth]) -> Path:
    words = {variable: list(path[variable].word) for variable, _ in carried}
    for (variable, place), bit in carried.items():
        words[variable][place] = bit
    return Path(path.guard, path.values | {v: from_word(v.type, tuple(word)) for v, word in words.items()})


def _changes(start: Path, end: Path, logic: Logic) -> list[Slot]:
    slots = []
    for variable, value in end.values.items():
        if not variable.in_scope or value == start[variable]:
            continue
        if not variable.type.has_bits:
            raise InputError(
                f"{variable.name!r} is a {variable.type.kind} that changes in a `while` loop on measurements, which "
                "cannot be simulated. Use an integer or an angle[n], or a `for` loop with `break`."
            )
        pairs = enumerate(zip(start[variable].word, value.word, strict=True))
        places = [place for place, bits in pairs if logic.both(logic.differ(*bits), end.guard) != FALSE]
        if variable.type.kind != "bit" and max(places, default=0) >= _COUNTER_BITS:
            places = list(range(variable.type.width))
        slots += [(variable, place) for place in places]
    return slots


def _store_together(updates: dict[Truth, Truth], context: Context) -> None:
    """Every new value is computed from the old ones."""
    writer, staged = context.writer, {}
    for bit, truth in updates.items():
        staged[bit] = truth
        if truth > TRUE and (truth in updates or not context.paths.logic.is_plain(truth)):
            staged[bit] = writer.new_bit()
            writer.store(writer.clbit(staged[bit]), truth)
    for bit, truth in staged.items():
        writer.store(writer.clbit(bit), truth)


HANDLERS = {ast.WhileLoop: _while}
