"""Bringing qubits, by SWAPs, to where an operation can reach them."""

import itertools
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any

from agentqdc.errors import ProtocolError
from agentqdc.hardware.devices.device import Sites
from agentqdc.nodes.processor import Processor
from agentqdc.nodes.qubit import Qubit, fate_of, listed, site_of, wire_of
from agentqdc.nodes.register import Register
from agentqdc.quantum.bits import Recorder
from agentqdc.runtime.task_runner import TaskRunner
from agentqdc.runtime.tasks import Task, suspend
from agentqdc.units import PICOSECONDS


class Router:
    """For a QPU on which not every two qubits need be coupled.

    A qubit's handle and wire follow its state, so all that a SWAP adds to the state is its noise.
    """

    def __init__(self, register: Register, processor: Processor, tasks: TaskRunner, recorder: Recorder) -> None:
        self.restricted = not register.device.all_coupled
        self._register = register
        self._device = register.device
        self._processor = processor
        self._tasks = tasks
        self._recorder = recorder
        self._claimed: set[int] = set()
        self._claimants: list[Task[Any]] = []

    async def exchange(self, first: int, second: int) -> None:
        """Let whatever two coupled sites hold change places for good."""
        sites = first, second
        links = {site: self._device.communicates(site) for site in sites}
        if first == second or not self._device.are_coupled(first, second):
            raise ProtocolError(f"An exchange needs two coupled sites, not {first} and {second}.")

        def held() -> dict[int, Qubit]:
            return {site: self._register.qubits[site] for site in sites if site in self._register.qubits}

        def comm_qubits_gained() -> int:
            return sum(links[first + second - site] - links[site] for site in held())

        async with self._claim(lambda: sites):
            before, reserved = held(), comm_qubits_gained() > 0
            if reserved:
                self._register.take_comm_qubit()
            try:
                await self._hop(first, second, dict(before))
            finally:
                for qubit in before.values():
                    self._register.away.pop(qubit, None)
                if reserved:
                    self._register.comm_qubits.release()
            # Other tasks may have filled or emptied a site meanwhile, so look again.
            if (gained := comm_qubits_gained()) > 0:
                self._register.take_comm_qubit()
            elif gained < 0:
                self._register.comm_qubits.release()
            self._register.rehouse({first + second - site: qubit for site, qubit in held().items()})

    @asynccontextmanager
    async def reach(self, what: str, qubits: Sequence[Qubit], *, readout: bool = False) -> AsyncIterator[Sites]:
        """Swap the first qubit next to the second, or to where it can be read, and afterwards back. Give the sites."""
        if not self.restricted:
            yield tuple(site_of(qubit) for qubit in qubits)
            return
        if len(qubits) > 2:
            raise ProtocolError(
                f"{self._tasks.name} cannot {what} {listed(qubits)}: it acts on at most two qubits at once."
            )

        def way() -> Sites:
            self._register.check(qubits)
            if len(qubits) == 2:
                return self._device.path(site_of(qubits[0]), site_of(qubits[1]))
            return self._device.path_to_readout(site_of(qubits[0])) if readout else (site_of(qubits[0]),)

        async with self._claim(way) as path:
            hops = list(itertools.pairwise(path[:-1] if len(qubits) == 2 else path))
            if hops and not self._device.routes:
                raise ProtocolError(
                    f"{self._tasks.name} cannot {what} {listed(qubits)}: "
                    f"{self._device.why_not(tuple(site_of(qubit) for qubit in qubits))}. "
                    "Move the qubit yourself, or set qpu.routing=true to have SWAPs added."
                )
            held = {site: self._register.qubits[site] for site in path if site in self._register.qubits}
            try:
                for origin, destination in hops:
                    await self._hop(origin, destination, held)
                yield path[-len(qubits) :]
                for destination, origin in reversed(hops):
                    await self._hop(origin, destination, held)
            finally:
                for qubit in held.values():
                    self._register.away.pop(qubit, None)

    async def _hop(self, origin: int, destination: int, held: dict[int, Qubit]) -> None:
        """Swap the contents of two sites, of which ``held`` keeps track."""
        ends = (origin, destination)
        present = [held[site] for site in ends if site in held and not fate_of(held[site])]
        if not present:
            return
        start = await self._processor.occupy([], self._device.exchange(*ends, alone=False).duration)
        moves = [(site, held[site]) for site in ends if site in held and not fate_of(held[site])]
        for site, qubit in [(site, held.pop(site)) for site in ends if site in held]:
            if not fate_of(qubit):
                self._register.age(qubit, start)
                self._register.spare(qubit)
            self._register.away[qubit] = origin + destination - site
            held[origin + destination - site] = qubit
        if moves:
            site, moved = moves[0][0], [qubit for _, qubit in moves]
            step = self._device.exchange(site, origin + destination - site, alone=len(moved) == 1)
            wires = tuple([wire_of(qubit) for qubit in moved])
            self._recorder.record(step.channel, wires, wires)
            if self._tasks.journal.on:
                text = f"swaps sites {origin} and {destination}, which moves {listed(moved)}"
                self._register.record_on("gate", text, moved, gate="MOVE", start=start / PICOSECONDS, applied=1)

    @asynccontextmanager
    async def _claim(self, wanted: Callable[[], Sites]) -> AsyncIterator[Sites]:
        """Keep other tasks off some sites. Which are wanted may change while we wait for them."""
        while not self._claimed.isdisjoint(sites := wanted()):
            task = self._tasks.running()
            task.waits_for = "a qubit that is busy"
            self._claimants.append(task)
            try:
                await suspend()
            finally:
                if task in self._claimants:
                    self._claimants.remove(task)
        self._claimed.update(sites)
        try:
            yield sites
        finally:
            self._claimed.difference_update(sites)
            while self._claimants and not self._tasks.closed:
                self._tasks.wake(self._claimants.pop(0))
