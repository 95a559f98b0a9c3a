"""A QPU as its protocol sees it: qubits, gates and measurements that take time and add noise."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, Literal, overload

from agentqdc.errors import ProtocolError
from agentqdc.hardware.devices.device import Step
from agentqdc.nodes.exposure import ATTEMPTS_TAG
from agentqdc.nodes.fibre_end import FibreEnd
from agentqdc.nodes.named_gates import NamedGates, When
from agentqdc.nodes.node import Node, Surroundings
from agentqdc.nodes.ports import Ports
from agentqdc.nodes.processor import ALWAYS, Processor
from agentqdc.nodes.qubit import Qubit, site_of
from agentqdc.nodes.register import Register
from agentqdc.nodes.routing import Router
from agentqdc.quantum import channels
from agentqdc.quantum.bits import Bit, known_value
from agentqdc.quantum.lindblad import Evolution
from agentqdc.units import PICOSECONDS, count, picoseconds


class QPU(Node, NamedGates):
    """A quantum processor. It does one operation at a time, unless ``qpu.parallel`` is set.

    Its register holds the qubits, its router brings them within reach, and its processor acts on them.
    """

    def __init__(self, surroundings: Surroundings, name: str) -> None:
        super().__init__(surroundings, name)
        self.spec = self.network.qpus[name]
        """This QPU's settings."""
        self._register = self._new_register()
        self._device = self._register.device
        self._processor = Processor(self._register, self._tasks, self._outcomes)
        self._router = Router(self._register, self._processor, self._tasks, self._outcomes.recorder)
        self._ports = Ports(self, self._register)
        self._fibre_ends: dict[tuple[str, str], FibreEnd] = {}
        if self._register.exposure:
            self._mail.handlers[ATTEMPTS_TAG] = self._register.exposure.hear

    def _new_register(self) -> Register:
        """For a kind of QPU whose qubits age in a way of their own."""
        return Register(self.spec, self._tasks, self._outcomes.recorder)

    # Qubits

    @property
    def qubits(self) -> list[Qubit]:
        """The live qubits."""
        return list(self._register.qubits.values())

    @property
    def free_comm_qubits(self) -> int:
        """How many communication qubits neither hold a state nor are reserved for a pair."""
        return self._register.comm_qubits.free

    async def prepare(self, state: Any = "0", *, name: str | None = None, site: int | None = None) -> Qubit:
        """A new data qubit, perfect and at once: "0", "1", "+", "-", "+i", "-i", or a QuTiP ket or density matrix.

        ``site`` chooses the physical qubit, which may also be a communication qubit.
        """
        return self._register.prepare(state, name, site)

    async def prepare_joint(self, state: Any) -> tuple[Qubit, ...]:
        """New data qubits in a joint QuTiP state, in the order of its factors."""
        return self._register.prepare_joint(state)

    def discard(self, *qubits: Qubit) -> None:
        """Free qubits without measuring them."""
        self._register.discard(qubits)

    def set_aside(self, qubit: Qubit) -> Qubit:
        """Deliver a qubit: free its place and stop its noise. Return or record it, and the result has its state."""
        self._register.set_aside(qubit)
        return qubit

    async def exchange(self, first: int, second: int) -> None:
        """Let whatever two coupled sites hold change places for good, by a noisy SWAP. Every handle keeps its state."""
        await self._router.exchange(count("site", first, least=0), count("site", second, least=0))

    # Operations. Where all qubits are coupled, the common ones pass the router by, which would double their cost.

    async def gate(self, name: str, *qubits: Qubit, angles: Sequence[float] = (), when: When = 1) -> None:
        """Apply a gate by its OpenQASM name. A conditional gate always takes its time, and is noisy only if applied."""
        self._register.check(qubits)
        angles = _numbers(angles) if type(angles) is not tuple or angles else ()
        label = ""
        if self._journal.on:
            label = name.upper() + (f"({', '.join(f'{angle:.3g}' for angle in angles)})" if angles else "")
        if self._router.restricted and qubits:
            async with self._router.reach(f"apply {name} to", qubits) as sites:
                await self._processor.perform(label, self._device.gate(name, angles, sites), qubits, when)
        else:
            steps = self._device.gate(name, angles, tuple(map(site_of, qubits)))
            await self._processor.perform(label, steps, qubits, when)

    async def swap(self, first: Qubit, second: Qubit, *, when: When = 1) -> None:
        """Exchange two qubits' states by three CNOTs, unless the hardware gives a SWAP figures of its own."""
        if self._router.restricted or self._device.is_one_gate("swap"):
            await self.gate("swap", first, second, when=when)
        else:
            for control, target in ((first, second), (second, first), (first, second)):
                await self.cx(control, target, when=when)

    async def apply(self, operation: Any, *qubits: Qubit, when: When = 1, label: str = "a custom gate") -> None:
        """Apply a QuTiP unitary, Kraus list or superoperator as one gate, with a gate's time and noise."""
        self._register.check(qubits)
        channel = channels.from_user(operation, len(qubits))
        async with self._router.reach(f"apply {label} to", qubits) as sites:
            await self._processor.perform(label, self._device.custom(channel, sites), qubits, when)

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
        self._register.check(qubits)
        ticks = picoseconds(duration)
        evolution = Evolution(hamiltonian, collapse, len(qubits), ticks / PICOSECONDS)
        async with self._router.reach(f"apply {label} to", qubits) as sites:
            step = Step(evolution.channel(self._device.decays(sites)), tuple(range(len(qubits))), ticks, ages=False)
            await self._processor.perform(label, [step], qubits, when)

    async def delay(self, qubit: Qubit, duration: float | str) -> None:
        """Wait, as a circuit's ``delay`` does. On a calibrated QPU the qubit relaxes even without idle noise."""
        self._register.check_one(qubit)
        if step := self._device.delay(site_of(qubit), picoseconds(duration)):
            async with self._router.reach("delay", [qubit]):
                await self._processor.perform("a delay", [step], [qubit], 1, passive=True)
        else:
            await self.sleep(duration)

    async def noise(self, operation: Any, *qubits: Qubit, when: When = 1, label: str = "a noise channel") -> None:
        """Apply a QuTiP unitary, Kraus list or superoperator exactly as given, in no time."""
        self._register.check(qubits)
        step = Step(channels.from_user(operation, len(qubits)), tuple(range(len(qubits))), 0)
        await self._processor.perform(label, [step], qubits, when)

    async def reset(self, qubit: Qubit, *, when: When = 1) -> None:
        """Return a qubit to |0>."""
        self._register.check_one(qubit)
        async with self._router.reach("reset", [qubit]) as (site,):
            await self._processor.perform("RESET", self._device.reset(site), [qubit], when)
        if known_value(self._processor.condition(when)) == 1:
            self._register.renew(qubit)

    async def store(self, qubit: Qubit, *, name: str | None = None) -> Qubit:
        """Swap a state into a new data qubit, which is returned. This frees a communication qubit."""
        self._register.check_one(qubit)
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
        self._register.check_one(qubit)
        condition = self._processor.condition(when)
        if condition is not ALWAYS and not keep:
            raise ProtocolError("A conditional measurement must keep its qubit: pass keep=True.")
        if not self._router.restricted:
            return await self._processor.measure(qubit, site_of(qubit), defer, keep, condition)
        async with self._router.reach("measure", (qubit,), readout=True) as (site,):
            return await self._processor.measure(qubit, site, defer, keep, condition)


def register_of(qpu: QPU) -> Register:
    """For the library. An attribute would be a promise to every user."""
    return qpu._register  # noqa: SLF001


def ports_of(qpu: QPU) -> Ports:
    return qpu._ports  # noqa: SLF001


fibre_ends_of: Callable[[QPU], dict[tuple[str, str], FibreEnd]] = attrgetter("_fibre_ends")
"""By peer and tag. A getter, as every photon asks for it."""


def _numbers(angles: Sequence[float]) -> tuple[float, ...]:
    try:
        if not isinstance(angles, str):
            return tuple(map(float, angles))
    except (TypeError, ValueError):
        pass
    raise ProtocolError(f"Angles are a list of numbers in radians, as in angles=[0.5], not {angles!r}.")
