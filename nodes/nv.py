"""A node of nitrogen-vacancy centres in diamond."""

import math

from agentqdc.errors import ProtocolError
from agentqdc.hardware.devices.nv import NVDevice
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.nodes.qpu import QPU
from agentqdc.nodes.qubit import Qubit, listed, site_of, wire_of
from agentqdc.nodes.register import Register
from agentqdc.quantum import channels
from agentqdc.quantum.bits import Recorder
from agentqdc.quantum.graph import Wire
from agentqdc.runtime.task_runner import TaskRunner
from agentqdc.units import PICOSECONDS, format_time


class NVRegister(Register):
    """A register whose nuclei suffer from the attempts of their own centre's electron."""

    device: NVDevice

    def __init__(self, spec: QPUSpec, tasks: TaskRunner, recorder: Recorder) -> None:
        super().__init__(spec, tasks, recorder)
        self.attempting = 0
        """Picoseconds, in all."""
        self._filled_at: dict[int, int] = {}

    def place(self, wire: Wire, time: int, name: str | None, communication: bool, site: int | None = None) -> Qubit:
        qubit = super().place(wire, time, name, communication, site)
        self._filled_at[site_of(qubit)] = time
        return qubit

    def attempted(self, until: int, attempting: int) -> None:
        super().attempted(until, attempting)
        self.attempting += attempting
        rate, centres, now = self.device.spec.attempt_memory_rate, self.device.centres, self._tasks.time
        # The electron that has been trying is the one that a pair would now fill.
        centre = self.device.free_site(self.qubits, communication=True)
        if not rate or not attempting or centre is None:
            return
        struck = [qubit for site, qubit in self.qubits.items() if site % centres == centre]
        for qubit in struck:
            exposed = max(min(attempting, until - self._filled_at.get(site_of(qubit), 0)), 0)
            self.age(qubit, now)
            wires = (wire_of(qubit),)
            self._recorder.record(channels.depolarizing(-math.expm1(-rate * exposed / PICOSECONDS)), wires, wires)
        if self._journal.on and struck:
            text = f"has disturbed {listed(struck)} by {format_time(attempting / PICOSECONDS)} of attempts"
            self.record_on("gate", text, struck, gate="attempt noise", start=now / PICOSECONDS, applied=1)


class NVNode(QPU):
    """A QPU whose communication qubits are electron spins, one for each centre, and whose data qubits are nuclei.

    Only an electron links and is measured. A nucleus couples to its own electron alone, and decoheres faster
    while that attempts a link.
    """

    _device: NVDevice
    _register: NVRegister

    def _new_register(self) -> Register:
        return NVRegister(self.spec, self._tasks, self._outcomes.recorder)

    @property
    def time_attempting(self) -> float:
        """The seconds that this node's electrons have spent on attempts to link, in all."""
        return self._register.attempting / PICOSECONDS

    def centre(self, qubit: Qubit) -> int:
        """The number of a spin's centre, which is also the site of that centre's electron."""
        self._register.check([qubit])
        return site_of(qubit) % self._device.centres

    def nucleus(self, centre: int = 0) -> int:
        """The site of a free nuclear spin, for ``prepare(state, site=...)``."""
        if centre not in range(self._device.centres):
            raise ProtocolError(f"{self.name} has the centres 0 to {self._device.centres - 1}, not {centre!r}.")
        site = next((site for site in self._device.nuclei(centre) if site not in self._register.qubits), None)
        if site is None:
            raise ProtocolError(f"Centre {centre} of {self.name} has no free nuclear spin. Raise qpu.data_qubits.")
        return site

    async def store(self, qubit: Qubit, *, name: str | None = None) -> Qubit:
        """Swap an electron's state into a fresh nuclear spin, which is returned.

        That is one of its own centre, or with ``qpu.routing`` one of another if its own has none free.
        """
        centre = self.centre(qubit)
        if self._device.routes and all(site in self._register.qubits for site in self._device.nuclei(centre)):
            return await super().store(qubit, name=name)
        return await self._swap_into(self.nucleus(centre), qubit, name)

    async def fetch(self, qubit: Qubit, *, name: str | None = None) -> Qubit:
        """Swap a nuclear spin's state into the free electron of its centre, which is returned.

        With ``qpu.routing``, another electron stands in for one that is taken.
        """
        centre = self.centre(qubit)
        if self._device.routes and centre in self._register.qubits:
            other = self._device.free_site(self._register.qubits, communication=True)
            centre = centre if other is None else other
        return await self._swap_into(centre, qubit, name)
