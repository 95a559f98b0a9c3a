"""The QPUs' instructions while they are being written, with the messages and the logic that bring each its bits."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence

from agentqdc.compiler import program as ir
from agentqdc.compiler.program import Condition, Instruction
from agentqdc.errors import InputError


class Listing:
    """The instructions of a whole circuit, or those of one turn of a loop within ``outer``."""

    def __init__(self, qpus: Iterable[str], derived: Mapping[int, Condition], outer: Listing | None = None) -> None:
        self.code: dict[str, list[Instruction]] = {name: [] for name in qpus}
        self.derived = derived
        self.outer = outer
        self.carried: set[int] = set()
        """The loop's own bits, which all its QPUs hold."""
        self._senders: dict[int, str] = {}
        self._receivers: dict[int, list[str]] = {}
        self._held: set[tuple[int, str]] = set()

    def add(self, qpu: str, step: Instruction) -> None:
        if bits := ir.bits_read(step):
            self.fetch(bits, qpu)
        for bit in ir.bits_written(step):
            self._senders.setdefault(bit, qpu)
            self._held.add((bit, qpu))
        self.code[qpu].append(step)

    def fetch(self, bits: Sequence[int], qpu: str) -> None:
        """Have a QPU receive the measured bits that it lacks, and compute the derived ones."""
        wanted = list(reversed(bits))
        while wanted:
            bit = wanted.pop()
            if self._holds(bit, qpu):
                continue
            if bit not in self.derived:
                self._receive(bit, qpu)
            elif missing := [term for term in self.derived[bit].bits() if not self._holds(term, qpu)]:
                wanted += [bit, *reversed(missing)]
            elif self.outer and all(self.outer._holds(term, qpu) for term in self.derived[bit].bits()):
                self.outer.fetch([bit], qpu)  # it is the same in every turn, and may be needed before the first
            else:
                self._held.add((bit, qpu))
                self.code[qpu].append(ir.Compute(bit, self.derived[bit]))

    def sender(self, bit: int) -> str | None:
        """The QPU at which a bit is measured, unless that is yet to come."""
        return self._senders.get(bit) or (self.outer.sender(bit) if self.outer else None)

    def _holds(self, bit: int, qpu: str) -> bool:
        return (bit, qpu) in self._held or bit in self.carried or bool(self.outer and self.outer._holds(bit, qpu))

    def _receive(self, bit: int, qpu: str) -> None:
        if bit in self._senders:
            self._held.add((bit, qpu))
            self._receivers.setdefault(bit, []).append(qpu)
            self.code[qpu].append(ir.ReceiveBit(bit, self._senders[bit]))
        elif self.outer:  # it is sent once, so it is received before the loop
            self.outer._receive(bit, qpu)
        else:
            raise InputError(f"A condition reads m{bit} before it is measured.")

    def finished(self, qpu: str, kept: Collection[int]) -> tuple[Instruction, ...]:
        """Send or compute each bit as soon as can be, and forget it after its last use unless it is ``kept``."""
        if not self._held:
            return tuple(self.code[qpu])
        seen, backwards = set(kept), list[Instruction]()
        for step in reversed(_computing_early(self.code[qpu])):
            written = ir.bits_written(step)
            for bit in ir.bits_read(step) + written:
                if bit not in seen and (bit, qpu) in self._held:
                    seen.add(bit)
                    backwards.append(ir.ForgetBit(bit))
            sent = (bit for bit in written if self._senders.get(bit) == qpu)
            backwards += [ir.SendBit(bit, peer) for bit in sent for peer in self._receivers.get(bit, ())]
            backwards.append(step)
        return tuple(reversed(backwards))


def _computing_early(code: Sequence[Instruction]) -> list[Instruction]:
    """Each bit that is kept doubles an exact state, so a sum of many measurements must not wait for the last."""
    slots: list[list[Instruction]] = [[]]
    slot_of: dict[int, int] = {}
    for step in code:
        if isinstance(step, ir.Compute):
            slot = max((slot_of.get(bit, 0) for bit in step.value.bits()), default=0)
        else:
            slot = len(slots)
            slots.append([])
        slots[slot].append(step)
        for bit in ir.bits_written(step):
            slot_of[bit] = slot
    return [step for slot in slots for step in slot]
