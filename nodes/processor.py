"""Carrying out a device's steps: each waits its turn, takes its time, and adds its noise."""

from collections.abc import Sequence
from typing import Any

from agentqdc.errors import ProtocolError
from agentqdc.hardware.devices.device import Step
from agentqdc.nodes.named_gates import When
from agentqdc.nodes.outcomes import Outcomes
from agentqdc.nodes.qubit import Qubit, fate_of, listed, wire_of
from agentqdc.nodes.register import Register
from agentqdc.quantum import channels
from agentqdc.quantum.bits import Bit, bit_flip, known_value, open_wire
from agentqdc.runtime.task_runner import TaskRunner
from agentqdc.runtime.tasks import suspend
from agentqdc.units import PICOSECONDS

ALWAYS, _NEVER = Bit(1), Bit(0)
_OPS_BETWEEN_TRIMS = 20_000


class Processor:
    """Acts on a register's qubits: one operation at a time, or if it is parallel one at a time on each qubit."""

    def __init__(self, register: Register, tasks: TaskRunner, outcomes: Outcomes) -> None:
        self._register = register
        self._tasks = tasks
        self._journal = tasks.journal
        self._outcomes = outcomes
        self._recorder = outcomes.recorder
        self._parallel = register.spec.parallel
        self._busy_until = 0
        self._qubit_busy_until: dict[Qubit, int] = {}
        self._trim_at = _OPS_BETWEEN_TRIMS

    def condition(self, when: When) -> Bit:
        if type(when) is int and when == 1:
            return ALWAYS
        return _NEVER if type(when) is int and when == 0 else self._outcomes.own(when)

    async def perform(
        self, label: str, steps: Sequence[Step], qubits: Sequence[Qubit], when: When, *, passive: bool = False
    ) -> None:
        """Carry out the steps of one operation, which the trace calls ``label``."""
        condition, start = self.condition(when), None
        always = condition is ALWAYS  # as for most gates, which are spared the questions about their bit
        for channel, operands, duration, ages in steps:
            acted_on = qubits if len(qubits) == 1 else [qubits[place] for place in operands]
            is_instant = not duration and len(qubits) == 1 and self._is_ready(qubits[0])
            began = self._tasks.time if is_instant else await self.occupy(acted_on, duration, passive)
            start = began if start is None else start
            if not always and known_value(condition) == 0:
                continue
            for qubit in acted_on:
                if ages:
                    self._register.age(qubit, self._tasks.time)
                else:
                    self._age_before(qubit, began, condition)
            wires = tuple(map(wire_of, acted_on))
            if not always and (control := open_wire(condition)) is not None:
                channel, wires = channels.conditional(channel, 1 - bit_flip(condition)), (control, *wires)
            self._recorder.record(channel, wires, wires)
        if self._journal.on:
            self._record_gate(label, qubits, known_value(condition), self._tasks.time if start is None else start)

    async def measure(self, qubit: Qubit, site: int, defer: bool, keep: bool, condition: Bit) -> int | Bit:
        """Read a qubit that is now at ``site``."""
        register, outcomes = self._register, self._outcomes
        flip_0, flip_1, duration, ages = register.device.readout(site)
        start = self._tasks.time if not duration and self._is_ready(qubit) else await self.occupy((qubit,), duration)
        if condition is not ALWAYS and known_value(condition) == 0:
            return Bit(0) if defer else 0
        if ages:
            register.age(qubit, self._tasks.time)
        else:
            self._age_before(qubit, start, condition)
        channel = channels.measurement(flip_0, flip_1, keep)
        if not (keep or defer or self._journal.on):
            outcome = outcomes.measure_lone(wire_of(qubit), channel)
            if outcome is not None:
                register.free(qubit, "measured")
                return outcome
        wire = self._recorder.new_bit()
        ins: tuple[int, ...] = (wire_of(qubit),)
        if condition is not ALWAYS and (control := open_wire(condition)) is not None:
            channel, ins = channels.conditional_measurement(channel, 1 - bit_flip(condition)), (control, *ins)
        self._recorder.record(channel, ins, (*ins, wire) if keep else (wire,))
        if not keep:
            register.free(qubit, "measured")
        elif known_value(condition) == 1:
            register.renew(qubit)
        if defer and outcomes.defers:
            if self._journal.on:
                self._record_measurement(qubit, ", deferring the outcome", start, keep=keep)
            return self._recorder.bit_on(wire)
        outcome = outcomes.sample(wire)
        if self._journal.on:
            details = outcomes.sample_details(outcome)
            self._record_measurement(qubit, f" and reads {outcome}", start, keep=keep, **details)
        return Bit(outcome) if defer else outcome

    def _record_measurement(self, qubit: Qubit, rest: str, start: int, **details: Any) -> None:
        text = f"measures {qubit.name}{rest}"
        self._register.record_on("measure", text, [qubit], start=start / PICOSECONDS, **details)

    def _age_before(self, qubit: Qubit, start: int, condition: Bit) -> None:
        """Age a qubit up to the start of an operation that brings its own noise. Where that is skipped, it idles."""
        register, now = self._register, self._tasks.time
        register.age(qubit, start)
        if (control := open_wire(condition)) is not None and now > start:
            noise = register.noise_if_skipped(qubit, start)
            wires = (control, wire_of(qubit))
            if noise:
                self._recorder.record(channels.conditional(noise, bit_flip(condition)), wires, wires)
        register.spare(qubit)

    def _record_gate(self, label: str, qubits: Sequence[Qubit], applied: int | None, start: int) -> None:
        predicate = {
            1: f"applies {label} to {listed(qubits)}",
            0: f"skips {label} on {listed(qubits)}, as the bit is 0",
            None: f"applies {label} to {listed(qubits)} if a deferred bit is 1",
        }[applied]
        self._register.record_on("gate", predicate, qubits, gate=label, start=start / PICOSECONDS, applied=applied)

    async def occupy(self, qubits: Sequence[Qubit], duration: int, passive: bool = False) -> int:
        """Wait for the processor, then for the operation's duration. Return when the operation began.

        A ``passive`` operation keeps its qubits busy, and leaves the processor to others.
        """
        if self._recorder.count >= self._trim_at:
            self._trim()
        tasks = self._tasks
        start = tasks.time
        if passive or self._parallel:
            busy_until = self._qubit_busy_until
            start = max([start, *[busy_until.get(qubit, 0) for qubit in qubits]])
            for qubit in qubits:
                busy_until[qubit] = start + duration
        else:
            if self._busy_until > start:
                start = self._busy_until
            self._busy_until = start + duration
        if (start + duration > tasks.time or len(tasks.live) > 1) and tasks.must_wait_until(start + duration):
            await suspend()
        for qubit in qubits:
            if fate_of(qubit):  # another task has used it up meanwhile
                raise ProtocolError(self._register.why_unusable(qubit))
        return start

    def _is_ready(self, qubit: Qubit) -> bool:
        """Whether an operation that takes no time has nothing to wait for, and its qubit is still there."""
        tasks = self._tasks
        if len(tasks.live) > 1 or self._qubit_busy_until or qubit not in self._register.aged_to:
            return False
        return self._busy_until <= tasks.time and self._recorder.count < self._trim_at

    def _trim(self) -> None:
        """Forget the qubits that are gone, here and in the ledger."""
        self._trim_at = self._recorder.count + _OPS_BETWEEN_TRIMS
        self._qubit_busy_until = {qubit: time for qubit, time in self._qubit_busy_until.items() if not fate_of(qubit)}
        self._recorder.ledger.trim(self._tasks.number, list(map(wire_of, self._register.qubits.values())))
