"""One history: a pure state and the values of its bits, taken through operations by drawing their noise."""

# ruff: noqa: SLF001 (one history reads another)
from __future__ import annotations

import functools
import math
import random
from collections.abc import Callable, Iterable
from typing import NamedTuple

import msgspec
import numpy as np

from agentqdc.engines.history.forms import empty_state, empty_states
from agentqdc.engines.history.pure import CERTAIN, PureState
from agentqdc.errors import LimitError
from agentqdc.quantum import pauli
from agentqdc.quantum.channel import Channel, Kind, Opaque
from agentqdc.quantum.graph import Op, Wire, count_holders

_STATE, _GATE, _CONDITIONAL, _MEASURE, _LOGIC, _SELECT, _HOLD, _DROP = Kind


class _Unread(NamedTuple):
    """A measurement whose outcome nobody has needed yet. Until then, both outcomes stay possible."""

    qubit: Wire
    keeps: bool
    reads_one: tuple[float, float]
    """The chance of reading 1 from a 0, and from a 1."""


class _Packed(msgspec.Struct, array_like=True):
    asked: str
    engine: str
    state: bytes
    bits: dict[Wire, int]
    unread: dict[Wire, _Unread]
    holders: dict[Wire, int]
    stages: int


class History(Opaque):
    """In a graph, it stands for the state of all its wires. ``asked`` is the user's engine, or ``auto``."""

    def __init__(self, asked: str) -> None:
        self.asked = asked
        self.engine, self.state = next(empty_states(asked))
        self.bits: dict[Wire, int] = {}
        self.holders: dict[Wire, int] = {}
        self.log_weight = 0.0
        """What post-selections have left, since its reader last set it to 0."""
        self.draws = 0
        self._unread: dict[Wire, _Unread] = {}
        self._measured: dict[Wire, Wire] = {}
        """The unread bit of each such qubit."""
        self._stages = 0
        self._random: random.Random | None = None
        self._key = ""

    def reseed(self, key: str) -> None:
        """Begin a stage. Its random numbers follow from the key, so no generator has to travel between processes."""
        self._stages += 1
        self._key, self._random = key, None

    def draw(self) -> float:
        if self._random is None:
            self._random = random.Random(f"{self._key} {self._stages}")
        self.draws += 1
        return self._random.random()

    def toss(self, chance: float) -> int:
        return int(self.draw() < chance) if CERTAIN < chance < 1 - CERTAIN else round(chance)

    def advance(self, ops: Iterable[Op]) -> None:
        measured = self._measured
        for op in ops:
            channel, ins = op.channel, op.ins
            kind = channel.kind
            if measured and kind < _SELECT:
                for wire in ins:
                    if wire in measured:
                        self.value(measured[wire])
            if kind is _GATE:
                self._act(channel, ins, ins)
                continue
            if isinstance(channel, History):
                self._absorb(channel)
                continue
            count_holders(op, self.holders)
            if kind is _MEASURE:
                self._measure(op)
            elif kind is _STATE:
                self._prepare(op)
            elif kind is _CONDITIONAL:
                if branch := _branch(channel, self.value(ins[0])):
                    self._act(branch, ins[1:], ins[1:])
            elif kind is _LOGIC:
                first, second = map(self.value, ins)
                self.bits[op.outs[2]] = int(channel.tensor[first, second, 1, first, second])
            elif kind is _SELECT:
                self.select(ins[0], int(channel.tensor[1, 1] > 0), float(channel.tensor.max()))
            elif kind is _DROP and ins[0] not in self.holders:
                self._drop(ins[0])

    def chance_of_one(self, bit: Wire) -> float:
        if (unread := self._unread.get(bit)) is None:
            return float(self.bits[bit])
        from_zero, from_one = unread.reads_one
        return from_zero + (from_one - from_zero) * self.state.chance_of_one(unread.qubit)

    def value(self, bit: Wire) -> int:
        if (known := self.bits.get(bit)) is None:
            self.settle(bit, known := self.toss(self.chance_of_one(bit)))
        return known

    def settle(self, bit: Wire, value: int) -> None:
        """Give a bit a value that is possible."""
        if unread := self._unread.pop(bit, None):
            del self._measured[unread.qubit]
            from_zero, from_one = unread.reads_one if value else (1 - each for each in unread.reads_one)
            one = self.state.chance_of_one(unread.qubit)
            if CERTAIN < one < 1 - CERTAIN:
                one = one * from_one / (one * from_one + (1 - one) * from_zero)
            self.state.collapse(unread.qubit, self.toss(one), keep=unread.keeps)
            if bit in self.holders:
                self.bits[bit] = value

    def select(self, bit: Wire, value: int, scale: float = 1.0) -> None:
        """Weight the history by the chance of this value. One that cannot have it goes on, with a weight of 0."""
        one = self.chance_of_one(bit)
        if (chance := one if value else 1 - one) > CERTAIN:
            self.log_weight += math.log(chance * scale)
            self.settle(bit, value)
        else:
            self.log_weight = -math.inf

    def read_all(self) -> None:
        """Settle every measurement, so that the state is that of the live qubits alone."""
        for bit in list(self._unread):
            self.value(bit)

    def _measure(self, op: Op) -> None:
        qubit, bit = op.ins[-1], op.outs[-1]
        condition = self.value(op.ins[0]) if len(op.ins) > 1 else None
        if (reads_one := _readout(op.channel, condition)) is None:
            self.bits[bit] = 0
            return
        if len(self._unread) >= self.state.patience:
            self.value(next(iter(self._unread)))
        self._unread[bit], self._measured[qubit] = _Unread(qubit, qubit in op.outs, reads_one), bit

    def _prepare(self, op: Op) -> None:
        channel, qubits = op.channel, tuple([wire for wire in op.outs if not wire & 1])
        if len(qubits) < len(op.outs):
            tensor, axis = channel.tensor, 0
            for wire in op.outs:
                if wire & 1:
                    parts = [np.asarray(tensor.take(value, axis)) for value in (0, 1)]
                    weights = [max(pauli.trace(part), 0.0) for part in parts]
                    value = self.bits[wire] = self.toss(weights[1] / sum(weights))
                    tensor = parts[value] / weights[value]
                else:
                    axis += 1
            channel = Channel(_STATE, tensor)
        if qubits:
            self._act(channel, (), qubits)

    def _drop(self, wire: Wire) -> None:
        if wire & 1:
            self.bits.pop(wire, None)  # draws nothing: when Python frees a bit must not matter
        elif (bit := self._measured.get(wire)) is not None:
            self._unread[bit] = self._unread[bit]._replace(keeps=False)
        else:
            self.state.collapse(wire, self.toss(self.state.chance_of_one(wire)), keep=False)

    def _act(self, channel: Channel, ins: tuple[Wire, ...], outs: tuple[Wire, ...]) -> None:
        try:
            self.state.act(channel, ins, outs, self.draw)
        except LimitError as error:
            self.move_up(error)
            self._act(channel, ins, outs)

    def move_up(self, reason: LimitError) -> None:
        """Move to the next form that can hold the state."""
        for engine, state in sorted(empty_states(self.asked), key=lambda each: each[1].rank):
            if state.rank > self.state.rank:
                try:
                    state.absorb(self.state)
                except LimitError as error:
                    reason = error
                else:
                    self.engine, self.state = engine, state
                    return
        raise LimitError(
            f"The {self.engine} engine cannot carry this run's sampled outcomes. {reason} "
            'With --engine auto, or engine="auto" in Python, a run moves to an engine that can.'
        )

    def _absorb(self, other: History) -> None:
        if not self.holders and not self._unread:
            self.engine, self.state = other.engine, other.state.copy()
        else:
            self._until_it_fits(lambda state: state.absorb(other.state), other.state.rank)
        self.bits |= other.bits
        self.holders |= other.holders
        self._unread |= other._unread
        self._measured |= other._measured
        self._stages += other._stages

    def _until_it_fits(self, work: Callable[[PureState], None], rank: int) -> None:
        while self.state.rank < rank:
            self.move_up(LimitError(""))
        try:
            work(self.state)
        except LimitError as error:
            self.move_up(error)
            self._until_it_fits(work, rank)

    def copy(self) -> History:
        twin = History.__new__(History)
        vars(twin).update(vars(self))
        twin.state, twin.bits, twin.holders = self.state.copy(), dict(self.bits), dict(self.holders)
        twin._unread, twin._measured = dict(self._unread), dict(self._measured)
        return twin

    def pack(self) -> bytes:
        state = self.state.pack()
        return msgspec.msgpack.encode(
            _Packed(self.asked, self.engine, state, self.bits, self._unread, self.holders, self._stages)
        )

    @classmethod
    def unpack(cls, data: bytes) -> History:
        packed = msgspec.msgpack.decode(data, type=_Packed)
        history = cls(packed.asked)
        history.engine, history.state = packed.engine, empty_state(packed.engine, packed.asked)
        history.state.restore(packed.state)
        history.bits, history.holders, history._stages = packed.bits, packed.holders, packed.stages
        history._unread = packed.unread
        history._measured = {unread.qubit: bit for bit, unread in packed.unread.items()}
        return history


@functools.lru_cache(maxsize=2048)
def _branch(conditional: Channel, value: int) -> Channel | None:
    """What a conditional gate does when its bit has this value, if anything."""
    side = len(conditional.matrix) // 2
    matrix = conditional.matrix.reshape(2, side, 2, side)[value, :, value]
    return None if np.array_equal(matrix, np.eye(side)) else Channel.from_matrix(matrix)


@functools.lru_cache(maxsize=2048)
def _readout(measurement: Channel, condition: int | None) -> tuple[float, float] | None:
    """The chances of reading 1 from a 0 and from a 1, unless the condition skips the measurement."""
    tensor = measurement.tensor if condition is None else measurement.tensor[condition, :, :, condition]
    if condition is not None and tensor[1, 0, 1]:
        return None
    constant, _, _, z = (tensor[0] if tensor.ndim == 3 else tensor)[1].tolist()
    return max(constant + z, 0.0), min(constant - z, 1.0)
