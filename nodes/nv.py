"""A node of nitrogen-vacancy centres in diamond."""

import math
from typing import Any

from agentqdc.errors import ProtocolError
from agentqdc.hardware.nv import NVDevice
from agentqdc.nodes.node import Surroundings
from agentqdc.nodes.qpu import QPU
from agentqdc.nodes.qubit import Qubit
from agentqdc.nodes.register import listed
from agentqdc.quantum import channels
from agentqdc.quantum.graph import Wire
from agentqdc.units import PICOSECONDS, format_time


class NVNode(QPU):
    """A QPU whose communication qubits are electron spins, one for each centre, and whose data qubits are nuclei.

    Only an electron links and is measured. A nucleus couples to its own electron alone, and decoheres faster
    while that attempts a link.
    """

    _device: NVDevice

    def __init__(self, surroundings: Surroundings, name: str) -> None:
        super().__init__(surroundings, name)
        self._attempting = 0
        self._filled_at: dict[int, int] = {}

    @property
    def time_attempting(self) -> float:
        """The seconds that this node's electrons have spent on attempts to link, in all."""
        return self._attempting / PICOSECONDS

    def centre(self, qubit: Qubit) -> int:
        """The number of a spin's centre, which is also the site of that centre's electron."""
        self._check([qubit])
        return qubit._site % self._device.centres

    def nucleus(self, centre: int = 0) -> int:
        """The site of a free nuclear spin, for ``prepare(state, site=...)``."""
        if centre not in range(self._device.centres):
            raise ProtocolError(f"{self.name} has the centres 0 to {self._device.centres - 1}, not {centre!r}.")
        site = next((site for site in self._device.nuclei(centre) if site not in self._qubits), None)
        if site is None:
            raise ProtocolError(f"Centre {centre} of {self.name} has no free nuclear spin. Raise qpu.data_qubits.")
        return site

    async def store(self, qubit: Qubit, *, name: str | None = None) -> Qubit:
        """Swap an electron's state into a fresh nuclear spin, which is returned.

        That is one of its own centre, or with ``qpu.routing`` one of another if its own has none free.
        """
        centre = self.centre(qubit)
        if self._device.routes and all(site in self._qubits for site in self._device.nuclei(centre)):
            return await super().store(qubit, name=name)
        return await self._swap_into(self.nucleus(centre), qubit, name)

    async def fetch(self, qubit: Qubit, *, name: str | None = None) -> Qubit:
        """Swap a nuclear spin's state into the free electron of its centre, which is returned.

        With ``qpu.routing``, another electron stands in for one that is taken.
        """
        centre = self.centre(qubit)
        if self._device.routes and centre in self._qubits:
            other = self._device.free_site(self._qubits, communication=True)
            centre = centre if other is None else other
        return await self._swap_into(centre, qubit, name)

    def _place(self, wire: Wire, time: int, name: str | None, communication: bool, site: int | None = None) -> Qubit:
        qubit = super()._place(wire, time, name, communication, site)
        self._filled_at[qubit._site] = time
        return qubit

    def _attempted(self, until: int, attempting: int) -> None:
        self._attempting += attempting
        rate, centres = self._device.spec.attempt_memory_rate, self._device.centres
        # The electron that has been trying is the one that a pair would now fill.
        centre = self._device.free_site(self._qubits, communication=True)
        if not rate or not attempting or centre is None:
            return
        struck = [qubit for site, qubit in self._qubits.items() if site % centres == centre]
        for qubit in struck:
            exposed = max(min(attempting, until - self._filled_at.get(qubit._site, 0)), 0)
            self._age(qubit, self._time)
            wires = (qubit._wire,)
            self._recorder.record(channels.depolarizing(-math.expm1(-rate * exposed / PICOSECONDS)), wires, wires)
        if self._tracing and struck:
            seconds = attempting / PICOSECONDS
            details: dict[str, Any] = {"gate": "attempt noise", "start": self.now, "applied": 1}
            self._record_on(
                "gate", f"has disturbed {listed(struck)} by {format_time(seconds)} of attempts", struck, **details
            )
