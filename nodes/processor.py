"""Carrying out a device's steps: each waits its turn, takes its time, and adds its noise."""

from collections.abc import Sequence

from agentqdc.errors import ProtocolError
from agentqdc.hardware.device import Step
from agentqdc.nodes.named_gates import When
from agentqdc.nodes.qubit import Qubit
from agentqdc.nodes.register import Register, listed
from agentqdc.quantum import channels
from agentqdc.quantum.bits import Bit, as_bit
from agentqdc.runtime.tasks import suspend
from agentqdc.units import PICOSECONDS

ALWAYS = Bit(1)


class Processor(Register):
    """A register that can be acted on."""

    _busy_until = 0

    def _condition(self, when: When) -> Bit:
        return ALWAYS if type(when) is int and when == 1 else self._own(as_bit(when))

    async def _perform(
        self, label: str, steps: Sequence[Step], qubits: Sequence[Qubit], when: When, *, passive: bool = False
    ) -> None:
        condition = self._condition(when)
        start = None
        for channel, operands, duration, ages in steps:
            acted_on = [qubits[place] for place in operands]
            began = await self._occupy(acted_on, duration, passive)
            start = began if start is None else start
            if condition._known == 0:
                continue
            for qubit in acted_on:
                if ages:
                    self._age(qubit, self._time)
                else:
                    self._age_before(qubit, began, condition)
            wires = tuple([qubit._wire for qubit in acted_on])
            if condition._handle is not None and condition._known is None:
                channel, wires = channels.conditional(channel, 1 - condition._flip), (condition._handle.wire, *wires)
            self._recorder.record(channel, wires, wires)
        if self._tracing:
            self._record_gate(label, qubits, condition._known, self._time if start is None else start)

    def _age_before(self, qubit: Qubit, start: int, condition: Bit) -> None:
        """Age a qubit up to the start of an operation that brings its own noise. Where that is skipped, it idles."""
        self._age(qubit, start)
        if condition._handle is not None and condition._known is None and self._time > start:
            noise = self._device.idle(self._away.get(qubit, qubit._site), self._time - start)
            wires = (condition._handle.wire, qubit._wire)
            if noise:
                self._recorder.record(channels.conditional(noise, condition._flip), wires, wires)
        qubit._aged_to = self._time

    def _record_gate(self, label: str, qubits: Sequence[Qubit], applied: int | None, start: int) -> None:
        predicate = {
            1: f"applies {label} to {listed(qubits)}",
            0: f"skips {label} on {listed(qubits)}, as the bit is 0",
            None: f"applies {label} to {listed(qubits)} if a deferred bit is 1",
        }[applied]
        self._record_on("gate", predicate, qubits, gate=label, start=start / PICOSECONDS, applied=applied)

    async def _occupy(self, qubits: Sequence[Qubit], duration: int, passive: bool = False) -> int:
        """Wait for the processor, then for the operation's duration. Return when the operation began.

        A ``passive`` operation keeps its qubits busy, and leaves the processor to others.
        """
        if self._recorder.count >= self._trim_at:
            self._trim([qubit._wire for qubit in self._qubits.values()])
        start = self._time
        if passive or self.spec.parallel:
            start = max([start, *[qubit._busy_until for qubit in qubits]])
            for qubit in qubits:
                qubit._busy_until = start + duration
        else:
            start = max(start, self._busy_until)
            self._busy_until = start + duration
        if start + duration > self._time or len(self._tasks) > 1:
            self._wake(self._task(), start + duration)
            await suspend()
            for qubit in qubits:
                if qubit._fate:  # another task has used it up meanwhile
                    raise ProtocolError(self._why_unusable(qubit))
        return start
