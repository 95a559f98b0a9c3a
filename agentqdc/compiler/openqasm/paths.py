"""Following every way through a program at once, since measurements are not known while it is read.

Both sides of a measured branch are read, each under its guard. Where they meet again, a variable becomes a function
of the measured bits. So `break`, `continue`, `return` and `end` only set a path aside until its meeting point.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from agentqdc import limits
from agentqdc.compiler.openqasm import words
from agentqdc.compiler.openqasm.logic import FALSE, TRUE, Logic, Truth
from agentqdc.compiler.openqasm.values import Choice, Value, Variable, from_word, whole
from agentqdc.errors import LimitError

T = TypeVar("T")


class Undecided(Exception):
    """A plain number is needed, and it depends on this truth."""

    def __init__(self, truth: Truth) -> None:
        self.truth = truth


@dataclass
class Path:
    guard: Truth
    """The outcomes for which the program gets here."""
    values: dict[Variable, Value]

    def __getitem__(self, variable: Variable) -> Value:
        return self.values.get(variable) or Value(variable.type, 0)


class Paths:
    def __init__(self) -> None:
        self.logic = Logic()
        self.current = Path(TRUE, {})
        self.waiting: dict[str, list[Path]] = {"break": [], "continue": [], "return": [], "end": []}
        self._done: dict[int, Any] = {}

    @property
    def reachable(self) -> bool:
        return self.current.guard != FALSE

    def split(self, test: Truth) -> Path:
        """Go on where ``test`` holds, and return the path on which it does not."""
        guard = self.current.guard
        self.current.guard = self.logic.both(test, guard)
        rest = self.logic.both(self.logic.negation(test), guard)
        return Path(rest, dict(self.current.values) if rest != FALSE else {})

    def join(self, others: Iterable[Path]) -> None:
        for other in others:
            self.current = self._merged(other.guard, other, self.current)

    def branch(self, test: Truth, then: Callable[[], None], otherwise: Callable[[], None]) -> None:
        other = self.split(test)
        if self.reachable:
            then()
        taken, self.current = self.current, other
        if self.reachable:
            otherwise()
        self.current = self._merged(test, taken, self.current)

    def leave(self, way: str) -> None:
        self.waiting[way].append(self.current)
        self.current = Path(FALSE, {})

    @contextmanager
    def meeting(self, way: str) -> Iterator[list[Path]]:
        """The paths that leave the block in this way go on after it."""
        outer, self.waiting[way] = self.waiting[way], []
        yield self.waiting[way]
        self.join(reversed(self.waiting[way]))
        self.waiting[way] = outer

    def decide(self, truth: Truth) -> bool:
        possible = self.logic.both(truth, self.current.guard)
        if possible not in (FALSE, self.current.guard):
            raise Undecided(truth)
        return possible != FALSE

    def known(self, value: Value) -> Value:
        """The value as a plain number. Call it within ``each_case``, before the action has any effect."""
        while isinstance(value.data, Choice):
            value = value.data.then if self.decide(value.data.test) else value.data.otherwise
        if value.is_known:
            return value
        return whole(value.type, sum(self.decide(bit) << place for place, bit in enumerate(value.data)))

    def each_case(self, action: Callable[[], None]) -> None:
        """Do the action. If it needs a number that depends on measurements, do it for each number apart."""
        outer, cases = self._done, 1

        def attempt(done: dict[int, Any]) -> None:
            nonlocal cases
            self._done = dict(done)
            try:
                action()
                return
            except Undecided as undecided:
                test, so_far = undecided.truth, self._done
            cases += 1
            if cases > limits.MEASURED_CASES:
                raise LimitError(
                    f"a number here depends on measurements in more than {limits.MEASURED_CASES:,} ways, which is the "
                    "limit. Use a narrower type, or one `if` for each bit."
                )
            self.branch(test, lambda: attempt(so_far), lambda: attempt(so_far))

        attempt({})
        self._done = outer

    def once(self, node: object, effect: Callable[[], T]) -> T:
        """Keep a measurement or a call from happening again when ``each_case`` starts its action anew."""
        if id(node) not in self._done:
            result = effect()
            self._done[id(node)] = result
        kept: T = self._done[id(node)]
        return kept

    def _merged(self, test: Truth, then: Path, otherwise: Path) -> Path:
        if FALSE in (then.guard, otherwise.guard):
            return otherwise if then.guard == FALSE else then
        values = {}
        for variable in then.values | otherwise.values:
            if not variable.in_scope:
                continue
            a, b = then[variable], otherwise[variable]
            if a is b or a == b:
                values[variable] = a
            elif variable.type.has_bits:
                values[variable] = from_word(variable.type, words.choose(self.logic, test, a.word, b.word))
            else:
                values[variable] = Value(variable.type, Choice(test, a, b))
        return Path(self.logic.either(then.guard, otherwise.guard), values)
