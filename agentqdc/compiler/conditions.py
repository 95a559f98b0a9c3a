"""Logic on bits that are not known until the circuit runs. What is already decided becomes True or False."""

from collections.abc import Iterable, Sequence

from agentqdc import limits
from agentqdc.compiler.program import Condition
from agentqdc.errors import LimitError

Truth = Condition | bool
Digits = list[Truth]
"""A whole number in binary, lowest digit first."""

_LONGEST = 12
"""A condition on more bits than this gets a number, so that those built on it do not repeat it."""


def measured(bit: int) -> Condition:
    return Condition("and", (bit,))


def negation(term: Truth) -> Truth:
    if isinstance(term, bool):
        return not term
    return _wrapped(term.terms[0]) if term.operator == "not" else Condition("not", (_unwrapped(term),))


def as_condition(truth: Truth) -> Condition:
    return Condition("and" if truth else "or", ()) if isinstance(truth, bool) else truth


def plain_bit(truth: Truth) -> int | None:
    """The bit's number, if the truth is no more than one bit."""
    term = None if isinstance(truth, bool) else _unwrapped(truth)
    return term if isinstance(term, int) else None


def digits_of(number: int, width: int = 0) -> Digits:
    return [bool(number >> place & 1) for place in range(width or max(1, number.bit_length()))]


def number_of(digits: Digits) -> int | None:
    """The value, if it is known."""
    if all(isinstance(digit, bool) for digit in digits):
        return sum(1 << place for place, digit in enumerate(digits) if digit)
    return None


def sized(digits: Digits, width: int) -> Digits:
    return [*digits, *[False] * width][:width]


def aligned(left: Digits, right: Digits) -> list[tuple[Truth, Truth]]:
    width = max(len(left), len(right))
    return list(zip(sized(left, width), sized(right, width), strict=True))


def _wrapped(term: Condition | int) -> Condition:
    return measured(term) if isinstance(term, int) else term


def _unwrapped(term: Condition) -> Condition | int:
    return term.terms[0] if term.operator == "and" and len(term.terms) == 1 else term


class Logic:
    """Numbers a circuit's bits, and builds conditions on them. Arithmetic is unsigned, and wraps round."""

    def __init__(self) -> None:
        self.bits = 0
        """How many bits have a number."""
        self.derived: dict[int, Condition] = {}
        """The bits that stand for a condition on earlier ones."""
        self._numbers: dict[Condition, int] = {}

    def new_bit(self) -> int:
        self.bits += 1
        return self.bits - 1

    def forget_from(self, bit: int) -> None:
        while self.derived and next(reversed(self.derived)) >= bit:
            del self._numbers[self.derived.popitem()[1]]
        self.bits = bit

    def bit_for(self, truth: Truth) -> int:
        if (bit := plain_bit(truth)) is not None:
            return bit
        condition = as_condition(truth)
        if condition not in self._numbers:
            if len(self.derived) >= limits.GATES:
                raise LimitError(f"The circuit's classical logic takes more than {limits.GATES:,} steps, the limit.")
            self._numbers[condition] = bit = self.new_bit()
            self.derived[bit] = condition
        return self._numbers[condition]

    def combination(self, operator: str, terms: Iterable[Truth]) -> Truth:
        """``and``, ``or`` or ``xor`` of the terms."""
        known: list[bool] = []
        unknown: dict[Condition, None] = {}
        for term in terms:
            if isinstance(term, bool):
                known.append(term)
            elif operator == "xor" and term in unknown:
                del unknown[term]
            elif operator != "xor" and negation(term) in unknown:
                return operator == "or"
            else:
                unknown[term] = None
        decided = all(known) if operator == "and" else any(known) if operator == "or" else sum(known) % 2 == 1
        if not unknown or (operator, decided) in (("and", False), ("or", True)):
            return decided
        rest = next(iter(unknown)) if len(unknown) == 1 else Condition(operator, tuple(map(_unwrapped, unknown)))
        if sum(1 for _ in rest.bits()) > _LONGEST:
            rest = measured(self.bit_for(rest))
        return negation(rest) if operator == "xor" and decided else rest

    def all(self, *terms: Truth) -> Truth:
        return self.combination("and", terms)

    def any(self, *terms: Truth) -> Truth:
        return self.combination("or", terms)

    def differ(self, *terms: Truth) -> Truth:
        return self.combination("xor", terms)

    def choice(self, truth: Truth, then: Truth, otherwise: Truth) -> Truth:
        if then == otherwise:
            return then
        if then is True or otherwise is True:
            return self.any(truth, otherwise) if then is True else self.any(negation(truth), then)
        return self.any(self.all(truth, then), self.all(negation(truth), otherwise))

    def equal(self, left: Digits, right: Digits) -> Truth:
        return self.all(*[negation(self.differ(*pair)) for pair in aligned(left, right)])

    def less(self, left: Digits, right: Digits) -> Truth:
        less: Truth = False
        for mine, theirs in aligned(left, right):
            less = self._majority(negation(mine), theirs, less)
        return less

    def add(self, left: Digits, right: Digits, carry: Truth = False) -> Digits:
        total = []
        for mine, theirs in aligned(left, right):
            total.append(self.differ(mine, theirs, carry))
            carry = self._majority(mine, theirs, carry)
        return total

    def subtract(self, left: Digits, right: Digits) -> Digits:
        return self.add(left, [negation(theirs) for _, theirs in aligned(left, right)], True)

    def multiply(self, left: Digits, right: Digits) -> Digits:
        total = sized([], len(left))
        for place, digit in enumerate(right):
            if digit is not False:
                total = self.add(total, [self.all(digit, each) for each in _shifted(left, place)])
        return total

    def divide(self, left: Digits, right: Digits) -> Digits:
        """Long division. A divisor that turns out to be 0 gives all ones."""
        remainder: Digits = []
        quotient: Digits = []
        for digit in reversed(left):
            remainder = [digit, *remainder]
            quotient.append(fits := negation(self.less(remainder, right)))
            remainder = self._either(fits, self.subtract(remainder, right), remainder)[: len(remainder)]
        return quotient[::-1]

    def shift(self, digits: Digits, places: Digits, direction: int) -> Digits:
        """Towards the higher digits if ``direction`` is 1, and towards the lower if it is -1."""
        for power, truth in enumerate(places):
            if truth is not False:
                digits = self._either(truth, _shifted(digits, direction * min(2**power, len(digits))), digits)
        return digits

    def _either(self, truth: Truth, then: Digits, otherwise: Digits) -> Digits:
        return [self.choice(truth, *pair) for pair in aligned(then, otherwise)]

    def _majority(self, *terms: Truth) -> Truth:
        first, second, third = sorted(terms, key=lambda term: not isinstance(term, bool))
        if isinstance(first, bool):
            return self.any(second, third) if first else self.all(second, third)
        return self.any(self.all(first, second), self.all(third, self.any(first, second)))


def _shifted(digits: Sequence[Truth], places: int) -> Digits:
    return sized([*[False] * places, *digits[max(-places, 0) :]], len(digits))
