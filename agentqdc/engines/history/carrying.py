"""When a group's outcomes leave the exact engine, and how they are drawn from one history after that."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

from agentqdc.engines.history.history import History
from agentqdc.engines.history.pure import CERTAIN
from agentqdc.errors import LimitError
from agentqdc.quantum.channel import Kind
from agentqdc.quantum.graph import Op, Wire

_CANDIDATES = 16
_MOST_OPS_TRIED = 2 * 10**7
_FORCING_TRIES = 20_000
FAIR = 5.0
"""An outcome whose chance lies between 1/FAIR and 1 - 1/FAIR says little about the noise."""


def begin(past: Sequence[Op], asked: str, key: str) -> History:
    """A history of operations whose outcomes the exact engine drew, with noise that explains those outcomes.

    Histories are drawn until one meets them. Fair outcomes are imposed instead, and weight it by their chance. In
    a stabilizer state that is the same for all histories; elsewhere one of several candidates is picked by weight.
    """
    chosen, total, found = None, 0.0, 0
    for attempt in range(_MOST_OPS_TRIED // (len(past) + 1)):
        history = History(asked)
        history.reseed(f"{key} {attempt}")
        if not _meets(history, past):
            continue
        weight, history.log_weight = math.exp(history.log_weight), 0.0
        if not found and (abs(weight - 1) < 1e-9 or not history.draws):
            return history
        total, found = total + weight, found + 1
        if chosen is None or history.draw() * total < weight:
            chosen = history
        if found == _CANDIDATES:
            break
    if chosen is None:
        raise LimitError(
            "This state has outgrown the exact engine after outcomes so unlikely that no history was found for them. "
            "Name a sampling engine, which carries a history from the start."
        )
    return chosen


def _meets(history: History, past: Sequence[Op]) -> bool:
    for selects, ops in itertools.groupby(past, lambda op: op.channel.kind == Kind.SELECT):
        if not selects:
            history.advance(ops)
            continue
        for op in ops:
            value, scale = int(op.channel.tensor[1, 1] > 0), float(op.channel.tensor.max())
            if FAIR / (FAIR - 1) <= scale <= FAIR:
                history.select(op.ins[0], value, scale)
            elif history.value(op.ins[0]) != value:
                return False
            if history.log_weight == -math.inf:
                return False
    return True


def sample(
    history: History, ops: Sequence[Op], bit: Wire, choose: Callable[[float], int], key: str, wanted: int | None
) -> tuple[History, int]:
    """Take a history through operations and sample a bit. A ``wanted`` value redraws their noise until it comes."""
    if wanted is None:
        history.reseed(key)
        history.advance(ops)
    else:
        history = _leading_to(wanted, history, ops, bit, key)
    outcome = choose(history.chance_of_one(bit))
    history.settle(bit, outcome)
    return history, outcome


def _leading_to(wanted: int, start: History, ops: Sequence[Op], bit: Wire, key: str) -> History:
    best, most = start, -1.0
    for attempt in range(_FORCING_TRIES):
        history = start.copy()
        history.reseed(f"{key} {attempt}")
        history.advance(ops)
        is_certain = history.draws == start.draws
        chance = history.chance_of_one(bit) if wanted else 1 - history.chance_of_one(bit)
        if is_certain or history.draw() < chance:
            return history
        if chance > most:
            best, most = history, chance
    if most <= CERTAIN:
        raise LimitError(
            f"The outcome {wanted} cannot be forced: this large state is carried as one history, and in "
            f"{_FORCING_TRIES:,} tries no noise since its last outcome led there. Try another seed."
        )
    return best
