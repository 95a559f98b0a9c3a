"""The quantum processor: gates and measurements that take time and add noise."""

from collections.abc import Sequence
from typing import Any, Literal, overload

from agentqdc.errors import ProtocolError
from agentqdc.hardware.device import Step
from agentqdc.nodes.named_gates import NamedGates, When
from agentqdc.nodes.processor import ALWAYS
from agentqdc.nodes.qubit import Qubit
from agentqdc.nodes.routing import Router
from agentqdc.quantum import channels
from agentqdc.quantum.bits import Bit
from agentqdc.quantum.lindblad import Evolution
from agentqdc.units import PICOSECONDS, picoseconds


class QPU(Router, NamedGates):
    """A quantum processor. It does one operation at a time, unless ``qpu.parallel`` is set."""

    async def gate(self, name: str, *qubits: Qubit, angles: Sequence[float] = (), when: When = 1) -> None:
        """Apply a gate by its OpenQASM name. A conditional gate always takes its time, and is noisy only if applied."""
        self._check(qubits)
        angles = _numbers(angles) if type(angles) is not tuple or angles else ()
        label = ""
        if self._tracing:
            label = name.upper() + (f"({', '.join(f'{angle:.3g}' for angle in angles)})" if angles else "")
        if self._restricted and qubits:
            async with self._reach(f"apply {name} to", qubits) as sites:
                await self._perform(label, self._device.gate(name, angles, sites), qubits, when)
        else:
            steps = self._device.gate(name, angles, tuple([qubit._site for qubit in qubits]))
            await self._perform(label, steps, qubits, when)

    async def swap(self, first: Qubit, second: Qubit, *, when: When = 1) -> None:
        """Exchange two qubits' states by three CNOTs."""
        if self._restricted:
            await self.gate("swap", first, second, when=when)
        else:
            for control, target in ((first, second), (second, first), (first, second)):
                await self.cx(control, target, when=when)

    async def apply(self, operation: Any, *qubits: Qubit, when: When = 1, label: str = "a custom gate") -> None:
        """Apply a QuTiP unitary, Kraus list or superoperator as one gate, with a gate's time and noise."""
        self._check(qubits)
        channel = channels.from_user(operation, len(qubits))
        async with self._reach(f"apply {label} to", qubits) as sites:
            await self._perform(label, self._device.custom(channel, sites), qubits, when)

    async def evolve(
        self,
        hamiltonian: Any,
        *qubits: Qubit,
        duration: float | str,
        collapse: Sequence[Any] = (),
        when: When = 1,
        label: str = "a pulse",
    ) -> None:
        """Drive qubits with a Hamiltonian in radians per second, in any of QuTiP's forms, with time counted from 0.

        The Lindblad equation has the qubits' own decay and any ``collapse`` operators. No gate error is added.
        """
        self._check(qubits)
        ticks = picoseconds(duration)
        evolution = Evolution(hamiltonian, collapse, len(qubits), ticks / PICOSECONDS)
        async with self._reach(f"apply {label} to", qubits) as sites:
            step = Step(evolution.channel(self._device.decays(sites)), tuple(range(len(qubits))), ticks, ages=False)
            await self._perform(label, [step], qubits, when)

    async def delay(self, qubit: Qubit, duration: float | str) -> None:
        """Wait, as a circuit's ``delay`` does. On a calibrated QPU the qubit relaxes even without idle noise."""
        self._check([qubit])
        if step := self._device.delay(qubit._site, picoseconds(duration)):
            async with self._reach("delay", [qubit]):
                await self._perform("a delay", [step], [qubit], 1, passive=True)
        else:
            await self.sleep(duration)

    async def noise(self, operation: Any, *qubits: Qubit, when: When = 1, label: str = "a noise channel") -> None:
        """Apply a QuTiP unitary, Kraus list or superoperator exactly as given, in no time."""
        self._check(qubits)
        step = Step(channels.from_user(operation, len(qubits)), tuple(range(len(qubits))), 0)
        await self._perform(label, [step], qubits, when)

    async def reset(self, qubit: Qubit, *, when: When = 1) -> None:
        """Return a qubit to |0>."""
        self._check([qubit])
        async with self._reach("reset", [qubit]) as (site,):
            await self._perform("RESET", self._device.reset(site), [qubit], when)

    async def store(self, qubit: Qubit, *, name: str | None = None) -> Qubit:
        """Swap a state into a new data qubit, which is returned. This frees a communication qubit."""
        self._check([qubit])
        return await self._swap_into(None, qubit, name)

    async def _swap_into(self, site: int | None, qubit: Qubit, name: str | None) -> Qubit:
        fresh = await self.prepare("0", name=name, site=site)
        await self.swap(qubit, fresh)
        self.discard(qubit)
        return fresh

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
        if condition is not ALWAYS and not keep:
            raise ProtocolError("A conditional measurement must keep its qubit: pass keep=True.")
        if not self._restricted:
            return await self._measure(qubit, qubit._site, defer, keep, condition)
        async with self._reach("measure", qubits, readout=True) as (site,):
            return await self._measure(qubit, site, defer, keep, condition)

    async def _measure(self, qubit: Qubit, site: int, defer: bool, keep: bool, condition: Bit) -> int | Bit:
        qubits, readout = (qubit,), self._device.readout(site)
        start = await self._occupy(qubits, readout.duration)
        if condition._known == 0:
            return Bit(0) if defer else 0
        if readout.ages:
            self._age(qubit, self._time)
        else:
            self._age_before(qubit, start, condition)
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


def _numbers(angles: Sequence[float]) -> tuple[float, ...]:
    try:
        if not isinstance(angles, str):
            return tuple(map(float, angles))
    except (TypeError, ValueError):
        pass
    raise ProtocolError(f"Angles are a list of numbers in radians, as in angles=[0.5], not {angles!r}.")
