"""The quantum processor: gates and measurements that take time and add noise."""

from collections.abc import Sequence
from typing import Any, Literal, overload

from agentqdc.errors import ProtocolError
from agentqdc.hardware.device import Step
from agentqdc.nodes.named_gates import NamedGates, When
from agentqdc.nodes.qubit import Qubit
from agentqdc.nodes.register import Register, listed
from agentqdc.quantum import channels
from agentqdc.quantum.bits import Bit, as_bit
from agentqdc.runtime.tasks import suspend
from agentqdc.units import PICOSECONDS

_ALWAYS = Bit(1)


class QPU(Register, NamedGates):
    """A quantum processor. It does one operation at a time, unless ``qpu.parallel`` is set."""

    _busy_until = 0

    async def gate(self, name: str, *qubits: Qubit, angles: Sequence[float] = (), when: When = 1) -> None:
        """Apply a gate by its OpenQASM name. A conditional gate always takes its time, and is noisy only if applied."""
        self._check(qubits)
        angles = tuple(map(float, angles)) if angles else ()
        steps = self._device.gate(name, angles, tuple([qubit._site for qubit in qubits]))
        label = ""
        if self._tracing:
            label = name.upper() + (f"({', '.join(f'{angle:.3g}' for angle in angles)})" if angles else "")
        await self._perform(label, steps, qubits, when)

    async def apply(self, operation: Any, *qubits: Qubit, when: When = 1, label: str = "a custom gate") -> None:
        """Apply a QuTiP unitary, Kraus list or superoperator as one gate, with a gate's time and noise."""
        self._check(qubits)
        steps = self._device.custom(channels.from_user(operation, len(qubits)), tuple(qubit._site for qubit in qubits))
        await self._perform(label, steps, qubits, when)

    async def noise(self, operation: Any, *qubits: Qubit, when: When = 1, label: str = "a noise channel") -> None:
        """Apply a QuTiP unitary, Kraus list or superoperator exactly as given, in no time."""
        self._check(qubits)
        step = Step(channels.from_user(operation, len(qubits)), tuple(range(len(qubits))), 0)
        await self._perform(label, [step], qubits, when)

    async def reset(self, qubit: Qubit, *, when: When = 1) -> None:
        """Return a qubit to |0>."""
        self._check([qubit])
        await self._perform("RESET", self._device.reset(qubit._site), [qubit], when)

    async def store(self, qubit: Qubit, *, name: str | None = None) -> Qubit:
        """Swap a state into a new data qubit, which is returned. This frees a communication qubit."""
        self._check([qubit])
        memory = await self.prepare("0", name=name)
        await self.swap(qubit, memory)
        self.discard(qubit)
        return memory

    @overload
    async def measure(
        self, qubit: Qubit, *, defer: Literal[False] = ..., keep: bool = ..., when: When = ...
    ) -> int: ...

    @overload
    async def measure(self, qubit: Qubit, *, defer: Literal[True], keep: bool = ..., when: When = ...) -> Bit: ...

    async def measure(self, qubit: Qubit, *, defer: bool = False, keep: bool = False, when: When = 1) -> int | Bit:
        """Measure in Z, and free the qubit unless ``keep`` is set.

        The outcome is sampled, or with ``defer`` is a ``Bit`` that stands for both values.
        With ``when`` the qubit must be kept, and the outcome is 0 if the measurement does not take place.
        """
        qubits = (qubit,)
        self._check(qubits)
        condition = self._condition(when)
        if condition is not _ALWAYS and not keep:
            raise ProtocolError("A conditional measurement must keep its qubit: pass keep=True.")
        readout = self._device.readout(qubit._site)
        start = await self._occupy(qubits, readout.duration)
        if condition._known == 0:
            return Bit(0) if defer else 0
        self._age(qubit, self._time) if readout.ages else self._age_before(qubit, start, condition)
        channel, wire = channels.measurement(readout.flip_0, readout.flip_1, keep=keep), self._recorder.new_bit()
        ins: tuple[int, ...] = (qubit._wire,)
        if condition._handle is not None and condition._known is None:
            channel, ins = (
                channels.conditional_measurement(channel, 1 - condition._flip),
                (condition._handle.wire, *ins),
            )
        self._recorder.record(channel, ins, (*ins, wire) if keep else (wire,))
        if not keep:
            self._free(qubit, "measured")
        details: dict[str, Any] = {"start": start / PICOSECONDS, "keep": keep}
        if defer and self._defers:
            if self._tracing:
                self._record_on("measure", f"measures {qubit.name}, deferring the outcome", qubits, **details)
            return Bit._on(self._recorder, wire)
        outcome, probability = self._sample(wire, release=True)
        if self._tracing:
            details |= self._sample_details(outcome, probability)
            self._record_on("measure", f"measures {qubit.name} and reads {outcome}", qubits, **details)
        return Bit(outcome) if defer else outcome

    def _condition(self, when: When) -> Bit:
        return _ALWAYS if type(when) is int and when == 1 else self._own(as_bit(when))

    async def _perform(self, label: str, steps: Sequence[Step], qubits: Sequence[Qubit], when: When) -> None:
        condition = self._condition(when)
        start = None
        for channel, operands, duration, ages in steps:
            acted_on = [qubits[place] for place in operands]
            began = await self._occupy(acted_on, duration)
            start = began if start is None else start
            if condition._known == 0:
                continue
            for qubit in acted_on:
                self._age(qubit, self._time) if ages else self._age_before(qubit, began, condition)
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
            if noise := self._device.idle(qubit._site, self._time - start):
                wires = (condition._handle.wire, qubit._wire)
                self._recorder.record(channels.conditional(noise, condition._flip), wires, wires)
        qubit._aged_to = self._time

    def _record_gate(self, label: str, qubits: Sequence[Qubit], applied: int | None, start: int) -> None:
        predicate = {
            1: f"applies {label} to {listed(qubits)}",
            0: f"skips {label} on {listed(qubits)}, as the bit is 0",
            None: f"applies {label} to {listed(qubits)} if a deferred bit is 1",
        }[applied]
        self._record_on("gate", predicate, qubits, gate=label, start=start / PICOSECONDS, applied=applied)

    async def _occupy(self, qubits: Sequence[Qubit], duration: int) -> int:
        """Wait for the processor, then for the operation's duration. Return when the operation began."""
        if self._recorder.count >= self._trim_at:
            self._trim([qubit._wire for qubit in self._qubits.values()])
        start = self._time
        if self.spec.parallel:
            start = max(start, *[qubit._busy_until for qubit in qubits])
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
