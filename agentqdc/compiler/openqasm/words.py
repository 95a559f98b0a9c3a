"""Two's-complement arithmetic on words whose bits depend on measurements. The lowest bit is first."""

from typing import TypeAlias

from agentqdc.compiler.openqasm.logic import FALSE, TRUE, Logic, Truth

Word: TypeAlias = tuple[Truth, ...]


def word_of(number: int, width: int) -> Word:
    return tuple(map(int, reversed(f"{number % (1 << width):0{width}b}")))


def resized(word: Word, width: int, signed: bool = False) -> Word:
    return word[:width] + (word[-1] if signed else FALSE,) * (width - len(word))


def choose(logic: Logic, test: Truth, then: Word, otherwise: Word) -> Word:
    return tuple([a if a == b else logic.choose(test, a, b) for a, b in zip(then, otherwise, strict=True)])


def any_set(logic: Logic, word: Word) -> Truth:
    found = FALSE
    for bit in sorted(word):
        found = logic.either(bit, found)
    return found


def inverted(logic: Logic, word: Word) -> Word:
    return tuple(map(logic.negation, word))


def add(logic: Logic, left: Word, right: Word, carry: Truth = FALSE) -> Word:
    total = []
    for a, b in zip(left, right, strict=True):
        odd = logic.differ(a, b)
        total.append(logic.differ(odd, carry))
        carry = logic.choose(odd, carry, a)
    return tuple(total)


def subtract(logic: Logic, left: Word, right: Word) -> Word:
    return add(logic, left, inverted(logic, right), TRUE)


def multiply(logic: Logic, left: Word, right: Word) -> Word:
    if left.count(FALSE) > right.count(FALSE):
        left, right = right, left
    total = (FALSE,) * len(left)
    for place, bit in enumerate(right):
        if bit != FALSE:
            total = choose(logic, bit, add(logic, total, ((FALSE,) * place + left)[: len(left)]), total)
    return total


def less(logic: Logic, left: Word, right: Word) -> Truth:
    """Compare two signed words."""
    smaller = FALSE
    for a, b in zip((*left[:-1], right[-1]), (*right[:-1], left[-1]), strict=True):
        smaller = logic.choose(logic.differ(a, b), b, smaller)
    return smaller


def divide(logic: Logic, word: Word, divisor: int) -> tuple[Word, Word]:
    """The quotient and remainder of a signed word, rounded towards zero as in C."""

    def negated_if(test: Truth, value: Word) -> Word:
        return value if test == FALSE else choose(logic, test, subtract(logic, (FALSE,) * len(value), value), value)

    size = word_of(abs(divisor), abs(divisor).bit_length() + 2)
    rest = (FALSE,) * len(size)
    quotient: list[Truth] = []
    for bit in reversed(negated_if(word[-1], word)):
        rest = (bit, *rest[:-1])
        quotient.insert(0, logic.negation(less(logic, rest, size)))
        rest = choose(logic, quotient[0], subtract(logic, rest, size), rest)
    negative = logic.differ(word[-1], int(divisor < 0))
    return negated_if(negative, tuple(quotient)), negated_if(word[-1], resized(rest, len(word)))
