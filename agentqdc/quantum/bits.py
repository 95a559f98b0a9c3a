"""Outcomes that have not been sampled, and the recorder through which one agent writes to the graph.

Users see a bit's operators alone. The library reads it through this file's functions, which alone know its fields.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Generator
from operator import attrgetter
from typing import Any, NoReturn, Protocol

import numpy as np

from agentqdc.errors import ProtocolError
from agentqdc.quantum import channels
from agentqdc.quantum.channel import DROP, Channel
from agentqdc.quantum.graph import Op, Wire, Wires


class Clock(Protocol):
    """The time of whoever a recorder writes for, in picoseconds."""

    time: int


class Sink(Protocol):
    """Where operations go: a process's ledger."""

    fresh: list[Op]

    def sample(self, stamp: Op, choose: Callable[[float], int], release: bool) -> int: ...

    def trim(self, agent: int, wires: Collection[Wire]) -> None: ...


class Recorder:
    """Names one agent's new wires and stamps its operations. ``writers`` counts all who may do so.

    ``sample`` gives the value of one of its bits, when that is awaited.
    """

    def __init__(self, ledger: Sink, clock: Clock, sample: Callable[[Bit], int], number: int, writers: int) -> None:
        self.ledger = ledger
        self.clock = clock
        self.sample = sample
        self.number = number
        self.count = 0
        self.released: list[Wire] = []
        """Bits that Python has freed. They are dropped from the graph with the next operation."""
        self.successor: Recorder | None = None
        """After the run, bits combine through the result's recorder."""
        self._writers = writers
        self._next_wire = number

    def new_qubit(self) -> Wire:
        self._next_wire += self._writers
        return 2 * self._next_wire

    def new_bit(self) -> Wire:
        self._next_wire += self._writers
        return 2 * self._next_wire + 1

    def bit_on(self, wire: Wire, flip: int = 0) -> Bit:
        """The bit that a wire carries, or with ``flip`` its opposite. It holds the wire for as long as it lives."""
        bit = Bit(flip)
        bit._handle = _Handle(self, wire)
        return bit

    def owns(self, bit: Bit) -> bool:
        """Whether the bit is a constant, or is held through this recorder."""
        return bit._handle is None or bit._handle.recorder is self

    def answers_for(self, bit: Bit) -> bool:
        """The same after the run, when the agents' bits have passed to their successor."""
        return bit._handle is None or (bit._handle.recorder.successor or bit._handle.recorder) is self

    def stamp(self, channel: Channel, ins: Wires, outs: Wires) -> Op:
        while self.released:
            self.count += 1
            self.ledger.fresh.append(Op(self.clock.time, self.number, self.count, DROP, (self.released.pop(),), ()))
        self.count += 1
        return Op(self.clock.time, self.number, self.count, channel, ins, outs)

    def record(self, channel: Channel, ins: Wires, outs: Wires) -> None:
        if self.released:
            self.ledger.fresh.append(self.stamp(channel, ins, outs))
        else:
            self.count = count = self.count + 1
            self.ledger.fresh.append(Op(self.clock.time, self.number, count, channel, ins, outs))


class _Handle:
    """One agent's copy of a bit's wire. When no copy is left anywhere, the bit can be summed over."""

    __slots__ = ("recorder", "value", "wire")

    def __init__(self, recorder: Recorder, wire: Wire) -> None:
        self.recorder = recorder
        self.wire = wire
        self.value: int | None = None

    def __del__(self) -> None:
        self.recorder.released.append(self.wire)


class Bit:
    """A measurement outcome that has not been sampled, so that one run covers both values.

    Send it, combine it with ``^``, ``&``, ``|`` and ``~``, or pass it as ``when=``. ``await bit`` samples it.
    """

    __slots__ = ("_flip", "_handle")

    def __init__(self, value: int) -> None:
        """A bit whose value is known."""
        self._handle: _Handle | None = None
        self._flip = value if type(value) is int and 0 <= value <= 1 else as_binary(value)

    @property
    def _known(self) -> int | None:
        if self._handle is None:
            return self._flip
        return None if self._handle.value is None else self._handle.value ^ self._flip

    def __await__(self) -> Generator[Any, None, int]:
        yield from ()
        if self._handle is not None and self._handle.value is None:
            return self._handle.recorder.sample(self)
        return self._known or 0

    def __bool__(self) -> NoReturn:
        raise ProtocolError(
            "A deferred bit has no value yet, so it cannot be tested or compared. "
            "Sample it with `await bit`, combine it with ^, &, | and ~, or pass it to a gate as `when=bit`."
        )

    def _refuse_arithmetic(self, _: object) -> NoReturn:
        raise ProtocolError(
            "A deferred bit has no value yet, so it takes no arithmetic. "
            "For a parity write `a ^ b`, or sample it with `await bit`."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __mod__ = __rpow__ = _refuse_arithmetic

    def __eq__(self, other: object) -> bool:
        return bool(self) if isinstance(other, int | Bit) and other is not self else other is self

    __hash__ = object.__hash__

    def __invert__(self) -> Bit:
        inverse = Bit(1 - self._flip)
        inverse._handle = self._handle
        return inverse

    def __xor__(self, other: Bit | int) -> Bit:
        return self._combine(other, (0, 1, 1, 0))

    def __and__(self, other: Bit | int) -> Bit:
        return self._combine(other, (0, 0, 0, 1))

    def __or__(self, other: Bit | int) -> Bit:
        return self._combine(other, (0, 1, 1, 1))

    __rxor__, __rand__, __ror__ = __xor__, __and__, __or__

    def _combine(self, other: Bit | int, rule: tuple[int, int, int, int]) -> Bit:
        first, second = self, as_bit(other)
        if first._known is not None:
            first, second = second, first  # every rule is symmetric
        known, mine, theirs = second._known, first._handle, second._handle
        if known is not None:
            return first._map(rule[known], rule[2 + known])
        assert mine is not None and theirs is not None
        if mine.wire == theirs.wire:
            differ = first._flip ^ second._flip
            return first._map(rule[differ], rule[3 - differ])
        recorder = mine.recorder.successor or mine.recorder
        if recorder is not (theirs.recorder.successor or theirs.recorder):
            raise ProtocolError("These bits belong to different agents or runs. Send a bit in a message to share it.")
        flips = 2 * first._flip + second._flip
        table = (rule[flips], rule[1 ^ flips], rule[2 ^ flips], rule[3 ^ flips])
        wires, result = (mine.wire, theirs.wire), recorder.new_bit()
        recorder.record(channels.logic(table), wires, (*wires, result))
        return recorder.bit_on(result)

    def _map(self, if_zero: int, if_one: int) -> Bit:
        return Bit(if_zero) if if_zero == if_one else self if if_one else ~self

    def __repr__(self) -> str:
        return "a deferred bit" if self._known is None else str(self._known)


# Getters, not functions: every gate asks for its condition's value.
known_value: Callable[[Bit], int | None] = attrgetter("_known")
"""A bit's value, if it is a constant or has been sampled."""
bit_flip: Callable[[Bit], int] = attrgetter("_flip")
"""1 if a bit is the opposite of what its wire carries. For a constant, its value."""


def bit_wire(bit: Bit) -> Wire | None:
    """The wire that a bit reads, unless it is a constant."""
    return None if bit._handle is None else bit._handle.wire


def open_wire(bit: Bit) -> Wire | None:
    """The same, unless the bit's value is known."""
    return None if bit._handle is None or bit._handle.value is not None else bit._handle.wire


def settle(bit: Bit, carried: int) -> None:
    """Note what a bit's wire was found to carry. Its opposite learns of it too."""
    assert bit._handle is not None
    bit._handle.value = carried


def as_binary(value: object) -> int:
    if isinstance(value, int | np.integer | np.bool_) and value in (0, 1):
        return int(value)
    hint = " Is an `await` missing?" if hasattr(value, "cr_frame") else ""
    shown = "an unfinished call" if hint else repr(value)
    raise ProtocolError(f"Expected a bit (0, 1, or a deferred outcome), not {shown}.{hint}")


def as_bit(value: Bit | int) -> Bit:
    return value if isinstance(value, Bit) else Bit(value)
