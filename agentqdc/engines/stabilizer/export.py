"""Writing a recorded run as a Stim circuit.

A bit becomes a parity of measurements, so a correction becomes Stim's feedback, and detectors need no rewriting.
Operations are written when something asks for them, after all that they depend on. The caller thus sets the layers.
"""

from __future__ import annotations

import heapq
import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from agentqdc.engines.stabilizer.twirling import Twirler, unwritable
from agentqdc.errors import LimitError
from agentqdc.quantum import pauli
from agentqdc.quantum.channel import Channel, Kind
from agentqdc.quantum.graph import Op, Wire, Wires, causal_order

POSTSELECT = "postselect"
"""The tag of a detector that must stay silent for a shot to count. Its fourth coordinate tells sinter the same."""

Place = tuple[Wire, tuple[int, int, int]]
"""A point on a wire: just after the operations up to this time, agent and number."""


class Parity(NamedTuple):
    """The sum of some measurements, by their number, and of a constant."""

    records: frozenset[int] = frozenset()
    flip: int = 0

    def plus(self, other: Parity) -> Parity:
        return Parity(self.records ^ other.records, self.flip ^ other.flip)


class _AllOf(NamedTuple):
    """A bit that has ``value`` exactly when all these parities are 0. Stim can only post-select on it."""

    parities: tuple[Parity, ...]
    value: int


class Node:
    """An operation, or a caller's own Stim text with ``{0}``, ``{1}``, ... for its wires."""

    __slots__ = ("after", "depth", "op", "records", "text", "wires")

    def __init__(self, op: Op | None, wires: Wires, text: str = "") -> None:
        self.op, self.wires, self.text = op, wires, text
        self.after: list[Node] = []
        self.depth: int | None = None
        self.records = 0
        """Once it is written, the number of measurements before it."""


class Export:
    """``slots`` fixes the Stim qubits of some wires. The others get numbers from ``first_free`` on, as they come.

    ``kept`` bits will be asked for. ``inserts`` are texts that go at places on the wires. ``misread`` gives measured
    bits a further chance of a flip, and ``inverted`` ones are recorded as their opposite.
    """

    def __init__(
        self,
        ops: Sequence[Op],
        twirler: Twirler,
        slots: Mapping[Wire, int],
        *,
        kept: Iterable[Wire] = (),
        first_free: int = 0,
        inserts: Iterable[tuple[str, Sequence[Place]]] = (),
        misread: Mapping[Wire, float] | None = None,
        inverted: Iterable[Wire] = (),
    ) -> None:
        self.lines: list[str] = []
        self.records = 0
        self._twirler, self._misread, self._inverted = twirler, misread or {}, set(inverted)
        self._slots, self._kept = dict(slots), {*slots, *kept}
        self._new_slots, self._free = itertools.count(max(first_free, len(slots))), list[int]()
        self._bits: dict[Wire, Parity | _AllOf] = {}
        self._checks: list[Parity] = []
        self._corrections: dict[Channel, tuple[str, str]] = {}
        self._readouts: dict[Channel, float] = {}
        ops = [op for op in ops if op.channel.kind < Kind.HOLD]
        self._read = self._kept.union(*(op.ins for op in ops))
        self._nodes = [Node(op, self._qubits_of(op)) for op in ops]
        self._makers: dict[Wire, Node] = {}
        self._chains: dict[Wire, list[tuple[tuple[int, ...], Node]]] = {}
        self.inserted: list[Node] = []
        """The node of each insert."""
        self._link(inserts)
        self._uses = Counter(wire for node in (*self._nodes, *self.inserted) for wire in node.wires)
        self._passed = dict.fromkeys(self._chains, 0)

    def _qubits_of(self, op: Op) -> Wires:
        if op.channel.kind == Kind.STATE:  # the bits that sampling has left in a state are mostly of no further use
            return tuple(wire for wire in op.outs if not wire & 1 or wire in self._read)
        return tuple([wire for wire in op.ins if not wire & 1])

    def _link(self, inserts: Iterable[tuple[str, Sequence[Place]]]) -> None:
        for node in self._nodes:
            op = node.op
            assert op is not None
            for wire in node.wires:
                self._chains.setdefault(wire, []).append((causal_order(op), node))
            node.after += [self._makers[wire] for wire in op.ins if wire & 1]
            self._makers.update((wire, node) for wire in op.outs if wire & 1 and wire not in op.ins)
        for number, (text, places) in enumerate(inserts):
            self.inserted.append(node := Node(None, tuple(wire for wire, _ in places), text))
            for wire, moment in places:
                self._chains[wire].append(((*moment, number), node))
        for chain in self._chains.values():
            chain.sort(key=lambda link: link[0])
            for (_, earlier), (_, later) in itertools.pairwise(chain):
                later.after.append(earlier)

    def write_up_to(self, places: Iterable[Place]) -> None:
        wanted = []
        for wire, moment in places:
            chain, passed = self._chains[wire], self._passed[wire]
            while passed < len(chain) and chain[passed][0] <= moment:
                passed += 1
            self._passed[wire] = passed
            wanted.append(chain[passed - 1][1])
        self.write(wanted)

    def parities(self, bits: Sequence[Wire]) -> list[Parity]:
        """These bits, which are written first if need be."""
        self.write([self._makers[wire] for wire in bits])
        return [self._parity(wire) for wire in bits]

    def targets(self, records: Iterable[int]) -> str:
        return " ".join(f"rec[{record - self.records}]" for record in sorted(records, reverse=True))

    def write_all(self) -> None:
        self.write([*self._nodes, *self.inserted])

    def finish(self) -> str:
        """The whole circuit. The checks come last, so that the caller's detectors keep their numbers."""
        self.write_all()
        self.lines += [f"DETECTOR[{POSTSELECT}](0, 0, 0, 1) {self.targets(check.records)}" for check in self._checks]
        return "\n".join(self.lines)

    @property
    def checks(self) -> Sequence[Parity]:
        """The parities that post-selections require to be 0."""
        return self._checks

    def write(self, wanted: Iterable[Node]) -> None:
        """Write these nodes and what they wait for. Those that are alike and as deep share their lines."""
        layers: dict[int, list[Node]] = {}
        depths: dict[Node, int] = {}
        stack, entered = list(wanted)[::-1], set[Node]()
        while stack:
            node = stack[-1]
            if node.depth is not None:
                stack.pop()
            elif waiting := [earlier for earlier in node.after if earlier.depth is None]:
                if node in entered:
                    raise LimitError(
                        "Routing has reordered the qubits' steps, so the circuit's own noise has no place."
                    )
                entered.add(node)
                stack += waiting
            else:
                node.depth = depths[node] = 1 + max([depths.get(earlier, 0) for earlier in node.after], default=0)
                layers.setdefault(node.depth, []).append(node)
        for depth in sorted(layers):
            self._write_layer(layers[depth])

    def _write_layer(self, nodes: list[Node]) -> None:
        alike: dict[str, list[Node]] = {}
        for node in nodes:
            for wire in node.wires:
                if wire not in self._slots:
                    self._slots[wire] = heapq.heappop(self._free) if self._free else next(self._new_slots)
            alike.setdefault(node.text if node.op is None else self._text(node, node.op), []).append(node)
        for text, members in alike.items():
            operands = [[self._slots[wire] for wire in node.wires] for node in members]
            if "ELSE_" in text:  # a chain of errors must stay in one piece
                self.lines += [text.format(*each).rstrip() for each in operands]
            else:
                self.lines += [line.format(*each) for line in text.splitlines() for each in operands]
            for node in members:
                self._count_measurements(node)
        for node in nodes:
            for wire in node.wires:
                if wire & 1:
                    self.lines.append(f"M {self._slots[wire]}")
                    self._new_bit(wire)
                self._uses[wire] -= 1
                if not self._uses[wire] and wire not in self._kept:
                    heapq.heappush(self._free, self._slots.pop(wire))

    def _count_measurements(self, node: Node) -> None:
        node.records = self.records
        if node.op is None:
            self.records += node.text.startswith("HERALDED")
        elif node.op.channel.kind == Kind.MEASURE:
            self._new_bit(node.op.outs[-1])

    def _new_bit(self, wire: Wire) -> None:
        self._bits[wire] = Parity(frozenset([self.records]), wire in self._inverted)
        self.records += 1

    def _text(self, node: Node, op: Op) -> str:
        """An operation's lines. Its feedback is written at once, before the layer's measurements shift the record."""
        channel = op.channel
        match channel.kind:
            case Kind.GATE:
                return self._twirler.gate(channel)
            case Kind.STATE:
                tensor = channel.tensor
                for axis in reversed([axis for axis, wire in enumerate(op.outs) if wire not in node.wires]):
                    tensor = np.tensordot(tensor, pauli.TRACE[2], axes=(axis, 0))
                return self._twirler.state(tensor) if node.wires else ""
            case Kind.MEASURE:
                if channel not in self._readouts:
                    self._readouts[channel] = self._twirler.readout(channel)
                own, added = self._readouts[channel], self._misread.get(op.outs[-1], 0.0)
                chance = own + added - 2 * own * added
                return f"M{f'({chance:.12g})' if chance else ''} {'!' * (op.outs[-1] in self._inverted)}{{0}}"
            case Kind.CONDITIONAL:
                return self._correct(node, op)
            case Kind.LOGIC:
                table = (channel.tensor.sum((3, 4))[:, :, 1].ravel() > 0.5).tolist()
                self._bits[op.outs[-1]] = self._combined(op.ins, table)
            case Kind.SELECT:
                self._checks += self._requiring(op.ins[0], int(np.diag(channel.tensor).argmax()))
        return ""

    def _correct(self, node: Node, op: Op) -> str:
        if op.channel not in self._corrections:
            self._corrections[op.channel] = self._twirler.correction(op.channel)
        letters, text = self._corrections[op.channel]
        for letter, wire in zip(letters, node.wires, strict=True):
            if letter != "I":
                bit, slot = self._parity(op.ins[0]), self._slots[wire]
                self.lines += [f"C{letter} {record} {slot}" for record in self.targets(bit.records).split()]
                self.lines += [f"{letter} {slot}"] * bit.flip
        return text

    def _combined(self, wires: Wires, table: list[bool]) -> Parity | _AllOf:
        if sum(table) == 2:
            return self._parity(wires[0]).plus(self._parity(wires[1])).plus(Parity(flip=int(table[0])))
        rare = sum(table) == 1
        first, second = divmod(table.index(rare), 2)
        return _AllOf((*self._requiring(wires[0], first), *self._requiring(wires[1], second)), int(rare))

    def _requiring(self, wire: Wire, value: int) -> tuple[Parity, ...]:
        """The parities that are all 0 exactly when the bit has this value."""
        bit = self._bits[wire]
        if isinstance(bit, _AllOf) and bit.value == value:
            return bit.parities
        return (self._parity(wire).plus(Parity(flip=value)),)

    def _parity(self, wire: Wire) -> Parity:
        if isinstance(bit := self._bits[wire], _AllOf):
            raise unwritable("a use of a bit that is no parity of measurements")
        return bit
