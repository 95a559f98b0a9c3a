"""Merging the QPUs' programs into one diagram of the circuit that they carry out."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from fractions import Fraction

from agentqdc.compiler import program as ir
from agentqdc.compiler.circuit import FlatCircuit
from agentqdc.compiler.compilation import Compilation
from agentqdc.protocols.interpreter import Address
from agentqdc.simulation.traces.diagram import Diagram, Symbol

_MOST_SYMBOLS = 50_000
_CONTROLLED = ("cx", "cy", "cz", "cp")
_ADJOINTS = {"sdg": "S†", "tdg": "T†", "sxdg": "√X†", "sx": "√X"}
_AWAITED = {ir.CatJoin: ir.CatShare, ir.CatClose: ir.CatLeave, ir.TeleportIn: ir.TeleportOut, ir.ReceiveBit: ir.SendBit}


class Layout:
    """A diagram, and the ``places`` of its symbols by the QPU and the address of their instructions.

    No symbol stands to the left of one that its QPU has carried out before, so a QPU's place is one upright line.
    """

    def __init__(self, circuit: FlatCircuit, compilation: Compilation) -> None:
        programs = compilation.programs
        self.diagram = Diagram([(qpu, sorted(program.qubits)) for qpu, program in programs.items()], [])
        self.places: dict[tuple[str, Address], int] = {}
        self._home = {qubit: qpu for qpu, own in self.diagram.groups for qubit in own}
        self._row = {qubit: row for row, qubit in enumerate(self._home)}
        self._free = [0] * len(self._row)
        self._reached = dict.fromkeys(programs, 0)
        self._copies: set[tuple[str, int]] = set()
        self._location = dict(self._home)
        self._merge({qpu: deque(_addressed(program.instructions)) for qpu, program in programs.items()})
        self._free = [max(self._free, default=0)] * len(self._free)
        for place, (qubit, _) in enumerate(circuit.outputs):
            if qubit is not None:
                text = f"measure q{qubit} into bit {place}, counted from the right"
                self._add(
                    Symbol(kind="final", label="M", controls=[], targets=[qubit], qpu=self._location[qubit], text=text)
                )

    def _merge(self, queues: dict[str, deque[tuple[Address, ir.Instruction, bool]]]) -> None:
        sent: Counter[tuple[type, str, str]] = Counter()

        def waits(qpu: str) -> bool:
            step = queues[qpu][0][1]
            awaited = _AWAITED.get(type(step))
            return awaited is not None and sent[awaited, getattr(step, "peer", ""), qpu] <= 0

        while busy := [qpu for qpu, queue in queues.items() if queue]:
            qpu = min(busy, key=lambda qpu: (waits(qpu), self._reached[qpu]))
            address, step, closes = queues[qpu].popleft()
            if isinstance(step, ir.WithPeer | ir.SendBit | ir.ReceiveBit):
                if awaited := _AWAITED.get(type(step)):
                    sent[awaited, step.peer, qpu] -= 1
                else:
                    sent[type(step), qpu, step.peer] += 1
            if isinstance(step, ir.CatJoin | ir.CatLeave):
                self._copies ^= {(qpu, step.qubit)}
            symbol = self._symbol(qpu, step, closes)
            if symbol and self._add(symbol) and (closes or not isinstance(step, ir.Repeat)):
                self.places[qpu, address] = len(self.diagram.symbols) - 1

    def _symbol(self, qpu: str, step: ir.Instruction, closes: bool) -> Symbol | None:
        qubits, text = list(step.qubits), str(step).partition("\n")[0].rstrip(":")
        conditional = bool(getattr(step, "when", None))
        symbol = Symbol(kind="gate", label="", controls=[], targets=qubits, qpu=qpu, conditional=conditional, text=text)
        match step:
            case ir.Gate():
                name = step.name
                if name in _CONTROLLED:
                    symbol.controls, symbol.targets, name = qubits[:1], qubits[1:], name[1:]
                symbol.label = _ADJOINTS.get(name, name.upper() if len(name) == 1 else name.capitalize())
                symbol.label += f"({_angle(step.angles[0])})" if len(step.angles) == 1 else ""
                symbol.remote = len(qubits) > 1 and (
                    len({self._home[qubit] for qubit in qubits}) > 1 or any((qpu, k) in self._copies for k in qubits)
                )
            case ir.Measure():
                symbol.kind, symbol.label = "measure", f"m{step.bit}"
            case ir.Reset():
                symbol.label = "|0⟩"
            case ir.Delay():
                symbol.label = "wait"
            case ir.TeleportIn():
                self._location[step.qubit] = qpu
                symbol.kind, symbol.label = "teleport", f"→{qpu}"
                symbol.text = f"teleport q{step.qubit} from {step.peer} to {qpu}"
            case ir.Repeat() if qubits:
                symbol.kind, symbol.label = "loop", "end" if closes else "while"
            case _:
                return None
        return symbol

    def _add(self, symbol: Symbol) -> bool:
        if len(self.diagram.symbols) == _MOST_SYMBOLS:
            self.diagram.omitted += 1
            return False
        qubits = [*symbol.controls, *symbol.targets]
        rows = [self._row[qubit] for qubit in qubits]
        top, bottom = min(rows), max(rows) + 1
        qpus = {symbol.qpu, *(self._home[qubit] for qubit in qubits)}
        symbol.column = max(*self._free[top:bottom], *(self._reached[qpu] for qpu in qpus))
        self._free[top:bottom] = [symbol.column + 1] * (bottom - top)
        self._reached.update(dict.fromkeys(qpus, symbol.column))
        self.diagram.symbols.append(symbol)
        return True


def _addressed(steps: Sequence[ir.Instruction], outer: Address = ()) -> Iterator[tuple[Address, ir.Instruction, bool]]:
    """Each instruction. A loop comes before its body, and again, marked, after it."""
    for place, step in enumerate(steps):
        yield (*outer, place), step, False
        if isinstance(step, ir.Repeat):
            yield from _addressed(step.body, (*outer, place))
            yield (*outer, place), step, True


def _angle(radians: float) -> str:
    turns = Fraction(radians / math.pi).limit_denominator(128)
    if not turns or abs(turns * math.pi - radians) > 1e-9:
        return f"{radians:.2g}"
    top = {1: "", -1: "-"}.get(turns.numerator, turns.numerator)
    return f"{top}π" + (f"/{turns.denominator}" if turns.denominator > 1 else "")
