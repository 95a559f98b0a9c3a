"""Boolean functions of measured bits, as reduced ordered decision diagrams (Bryant, 1986).

Equal functions are equal numbers, so a branch that no outcome can reach is recognised as such.
"""

from functools import cache
from typing import NamedTuple, TypeAlias

from agentqdc import limits
from agentqdc.errors import LimitError

Truth: TypeAlias = int
FALSE, TRUE = 0, 1


class Node(NamedTuple):
    bit: int
    if_set: Truth
    if_clear: Truth


class Logic:
    def __init__(self) -> None:
        self.nodes = [Node(-1, FALSE, FALSE), Node(-1, TRUE, TRUE)]
        self._numbers: dict[Node, Truth] = {}
        self._chosen: dict[tuple[Truth, Truth, Truth], Truth] = {}

    def unknown(self) -> Truth:
        """A new bit. It goes on top, so that extending a function by the latest outcome takes one step."""
        return self._number(Node(len(self.nodes), TRUE, FALSE))

    def is_plain(self, truth: Truth) -> bool:
        """Whether this is one unknown bit, and no function of it."""
        return self.nodes[truth].bit == truth

    def choose(self, test: Truth, then: Truth, otherwise: Truth) -> Truth:
        if test == TRUE or then == otherwise:
            return then
        if test == FALSE:
            return otherwise
        if (then, otherwise) == (TRUE, FALSE):
            return test
        key = test, then, otherwise
        if key not in self._chosen:
            if len(self._chosen) > limits.LOGIC_STEPS:
                raise LimitError(
                    f"the arithmetic on measured bits takes more than {limits.LOGIC_STEPS:,} steps, which is the "
                    "limit. Use narrower types, such as uint[8]."
                )
            top = max(self.nodes[truth].bit for truth in key)
            sides = [self.nodes[truth][1:] if self.nodes[truth].bit == top else (truth, truth) for truth in key]
            if_set = self.choose(sides[0][0], sides[1][0], sides[2][0])
            if_clear = self.choose(sides[0][1], sides[1][1], sides[2][1])
            self._chosen[key] = if_set if if_set == if_clear else self._number(Node(top, if_set, if_clear))
        return self._chosen[key]

    def negation(self, truth: Truth) -> Truth:
        return self.choose(truth, FALSE, TRUE)

    def both(self, left: Truth, right: Truth) -> Truth:
        return self.choose(left, right, FALSE)

    def either(self, left: Truth, right: Truth) -> Truth:
        return self.choose(left, TRUE, right)

    def differ(self, left: Truth, right: Truth) -> Truth:
        return self.choose(left, self.negation(right), right)

    def simplified(self, truth: Truth, given: Truth) -> Truth:
        """A function that agrees with ``truth`` wherever ``given`` holds (Coudert and Madre, 1990)."""

        @cache
        def restricted(function: Truth, care: Truth) -> Truth:
            if function <= TRUE or care <= TRUE:
                return function
            node, limit = self.nodes[function], self.nodes[care]
            if limit.bit > node.bit:
                return restricted(function, self.either(limit.if_set, limit.if_clear))
            if_set, if_clear = limit[1:] if limit.bit == node.bit else (care, care)
            if FALSE in (if_set, if_clear):
                return restricted(node.if_clear, if_clear) if if_set == FALSE else restricted(node.if_set, if_set)
            return self.choose(node.bit, restricted(node.if_set, if_set), restricted(node.if_clear, if_clear))

        return truth if given == TRUE else restricted(truth, given)

    def _number(self, node: Node) -> Truth:
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]
