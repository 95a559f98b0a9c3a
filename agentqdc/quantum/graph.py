"""The operation graph: operations joined by wires, which are qubits and bits.

A wire is a whole number, odd for a bit. Operations sorted by (time, agent, sequence number) are in causal
order, and that order does not depend on which process recorded them.
"""

import functools
import operator
from collections.abc import Callable, Collection, Iterable, Sequence

import msgspec
import numpy as np

from agentqdc.quantum.channel import DROP, HOLD, Channel, Kind, Opaque

Wire = int
Wires = tuple[Wire, ...]


class Op(msgspec.Struct, gc=False):
    """A channel applied to wires. A wire that it leaves alive is among both ``ins`` and ``outs``."""

    time: int
    agent: int
    number: int
    channel: Channel
    ins: Wires
    outs: Wires


causal_order = operator.attrgetter("time", "agent", "number")


def axis_length(wire: Wire) -> int:
    return 2 if wire & 1 else 4


def size(wires: Iterable[Wire]) -> int:
    """The number of entries in the state of these wires."""
    digits = 0
    for wire in wires:
        digits += 2 - (wire & 1)
    return 1 << digits


def count_holders(op: Op, holders: dict[Wire, int]) -> None:
    """Update the number of agents' handles on each live wire."""
    if op.channel is HOLD:
        holders[op.ins[0]] += 1
    elif op.ins is not op.outs:
        for wire in op.outs:
            holders[wire] = holders.get(wire, 0) + 1
        for wire in op.ins:
            if holders[wire] == 1:
                del holders[wire]
            else:
                holders[wire] -= 1


def light_cone(ops: Sequence[Op], wires: Collection[Wire]) -> list[Op]:
    """The operations that can affect ``wires``, without the bookkeeping ones."""
    needed = set(wires)
    cone = []
    bookkeeping, select = Kind.HOLD, Kind.SELECT
    bits_only_read = {Kind.CONDITIONAL: 1, Kind.LOGIC: 2}
    for op in reversed(ops):
        kind = op.channel.kind
        if kind == select or (
            not needed.isdisjoint(op.outs)
            and kind < bookkeeping
            and (kind not in bits_only_read or not needed.isdisjoint(op.outs[bits_only_read[kind] :]))
        ):
            needed.update(op.ins)
            cone.append(op)
    cone.reverse()
    return cone


class _PackedChannel(msgspec.Struct, array_like=True):
    kind: Kind
    shape: tuple[int, ...] | None
    """None for an opaque state."""
    data: bytes


class PackedOps(msgspec.Struct, array_like=True):
    """Operations as plain data, each channel once. A time is text, as it can exceed 64 bits."""

    channels: list[_PackedChannel]
    ops: list[tuple[str, int, int, int, Wires, Wires]]


def pack_ops(ops: Iterable[Op]) -> PackedOps:
    places: dict[Channel, int] = {}
    rows = [
        (str(op.time), op.agent, op.number, places.setdefault(op.channel, len(places)), op.ins, op.outs) for op in ops
    ]
    channels = [
        _PackedChannel(each.kind, None, each.pack())
        if isinstance(each, Opaque)
        else _PackedChannel(each.kind, each.tensor.shape, each.tensor.astype("<f8").tobytes())
        for each in places
    ]
    return PackedOps(channels, rows)


def _channel(kind: Kind, shape: tuple[int, ...], data: bytes) -> Channel:
    return Channel(kind, np.frombuffer(data, "<f8").reshape(shape))


# Engines remember what they have worked out about a channel by its identity.
_familiar = functools.lru_cache(maxsize=1024)(_channel)
_LARGEST_FAMILIAR = 8 * 4**5


def _no_opaque(data: bytes) -> Channel:
    raise ValueError("a state without a shape")


def unpack_ops(packed: PackedOps, opaque: Callable[[bytes], Channel] = _no_opaque) -> list[Op]:
    markers, channels = {Kind.HOLD: HOLD, Kind.DROP: DROP}, []
    for each in packed.channels:
        make = _familiar if len(each.data) <= _LARGEST_FAMILIAR else _channel
        if each.shape is None:
            channels.append(opaque(each.data))
        else:
            channels.append(markers.get(each.kind) or make(each.kind, each.shape, each.data))
    return [
        Op(int(time), agent, number, channels[place], ins, ins if ins == outs else outs)
        for time, agent, number, place, ins, outs in packed.ops
    ]
