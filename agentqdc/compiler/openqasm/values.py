"""OpenQASM 3's classical types, with the values and variables that have them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from agentqdc.compiler.openqasm.logic import TRUE, Truth
from agentqdc.compiler.openqasm.words import Word, word_of

MACHINE_WIDTH = 64


class Type(NamedTuple):
    kind: str
    width: int = MACHINE_WIDTH

    @property
    def has_bits(self) -> bool:
        return self.kind in ("bool", "bit", "int", "uint", "angle")

    @property
    def is_whole(self) -> bool:
        return self.kind in ("bool", "bit", "int", "uint")

    def __str__(self) -> str:
        plain = self.width == (1 if self.kind in ("bool", "bit") else MACHINE_WIDTH)
        return self.kind if plain else f"{self.kind}[{self.width}]"


BOOL, INT, FLOAT = Type("bool", 1), Type("int"), Type("float")
COMPLEX, DURATION, ARRAY = Type("complex"), Type("duration"), Type("array")


class Value(NamedTuple):
    type: Type
    data: Any
    """A number if it is known: seconds for a duration, the bit pattern for an angle. Otherwise a ``Word`` or a
    ``Choice``. An array has a NumPy array of values."""

    @property
    def is_known(self) -> bool:
        return not isinstance(self.data, tuple | Choice)

    @property
    def word(self) -> Word:
        return self.data if isinstance(self.data, tuple) else word_of(self.data, self.type.width)


@dataclass(frozen=True, eq=False)
class Choice:
    """A value without bits, such as a float, that an earlier measurement chose."""

    test: Truth
    then: Value
    otherwise: Value


@dataclass(eq=False)
class Variable:
    name: str
    type: Type
    written: bool = False
    in_scope: bool = True


def whole(type: Type, number: int) -> Value:
    """The number, wrapped around to fit the type."""
    offset = 1 << (type.width - 1) if type.kind == "int" else 0
    return Value(type, (number + offset) % (1 << type.width) - offset)


def integer(number: int) -> Value:
    """A literal, which is as wide as it needs to be."""
    return Value(Type("int", max(MACHINE_WIDTH, number.bit_length() + 1)), number)


def from_word(type: Type, word: Word) -> Value:
    if max(word) > TRUE:
        return Value(type, word)
    return whole(type, int("".join(map(str, reversed(word))), 2))


def boolean(truth: Truth) -> Value:
    return Value(BOOL, truth if truth <= TRUE else (truth,))
