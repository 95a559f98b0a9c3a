"""Bringing qubits, by SWAPs, to where an operation can reach them."""

import itertools
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any

from agentqdc.errors import ProtocolError
from agentqdc.hardware.device import Sites
from agentqdc.nodes.node import Surroundings
from agentqdc.nodes.processor import Processor
from agentqdc.nodes.qubit import Qubit
from agentqdc.nodes.register import listed
from agentqdc.runtime.tasks import Task, suspend
from agentqdc.units import PICOSECONDS, count


class Router(Processor):
    """A processor on which not every two qubits need be coupled.

    A qubit's handle and wire follow its state, so all that a SWAP adds to the state is its noise.
    """

    def __init__(self, surroundings: Surroundings, name: str) -> None:
        super().__init__(surroundings, name)
        self._restricted = not self._device.all_coupled
        self._claimed: set[int] = set()
        self._claimants: list[Task[Any]] = []

    async def exchange(self, first: int, second: int) -> None:
        """Let whatever two coupled sites hold change places for good, by a noisy SWAP. Every handle keeps its state."""
        sites = first, second = count("site", first, least=0), count("site", second, least=0)
        links = {site: self._device.communicates(site) for site in sites}
        if first == second or not self._device.are_coupled(first, second):
            raise ProtocolError(f"An exchange needs two coupled sites, not {first} and {second}.")

        def held() -> dict[int, Qubit]:
            return {site: self._qubits[site] for site in sites if site in self._qubits}

        def comm_qubits_gained() -> int:
            return sum(links[first + second - site] - links[site] for site in held())

        async with self._claim(lambda: sites):
            before, reserved = held(), comm_qubits_gained() > 0
            if reserved:
                self._take_comm_qubit()
            try:
                await self._hop(first, second, dict(before))
            finally:
                for qubit in before.values():
                    self._away.pop(qubit, None)
                if reserved:
                    self._comm_qubits.release()
            # Other tasks may have filled or emptied a site meanwhile, so look again.
            if (gained := comm_qubits_gained()) > 0:
                self._take_comm_qubit()
            elif gained < 0:
                self._comm_qubits.release()
            moved = {first + second - site: qubit for site, qubit in held().items()}
            for qubit in moved.values():
                self._vacate(qubit)
            for site, qubit in moved.items():
                qubit._site, qubit.communication, self._qubits[site] = site, links[site], qubit

    @asynccontextmanager
    async def _reach(self, what: str, qubits: Sequence[Qubit], *, readout: bool = False) -> AsyncIterator[Sites]:
        """Swap the first qubit next to the second, or to where it can be read, and afterwards back. Give the sites."""
        if not self._restricted:
            yield tuple(qubit._site for qubit in qubits)
            return
        if len(qubits) > 2:
            raise ProtocolError(f"{self.name} cannot {what} {listed(qubits)}: it acts on at most two qubits at once.")

        def way() -> Sites:
            self._check(qubits)
            if len(qubits) == 2:
                return self._device.path(qubits[0]._site, qubits[1]._site)
            return self._device.path_to_readout(qubits[0]._site) if readout else (qubits[0]._site,)

        async with self._claim(way) as path:
            hops = list(itertools.pairwise(path[:-1] if len(qubits) == 2 else path))
            if hops and not self._device.routes:
                raise ProtocolError(
                    f"{self.name} cannot {what} {listed(qubits)}: "
                    f"{self._device.why_not(tuple(qubit._site for qubit in qubits))}. "
                    "Move the qubit yourself, or set qpu.routing=true to have SWAPs added."
                )
            held = {site: self._qubits[site] for site in path if site in self._qubits}
            try:
                for origin, destination in hops:
                    await self._hop(origin, destination, held)
                yield path[-len(qubits) :]
                for destination, origin in reversed(hops):
                    await self._hop(origin, destination, held)
            finally:
                for qubit in held.values():
                    self._away.pop(qubit, None)

    async def _hop(self, origin: int, destination: int, held: dict[int, Qubit]) -> None:
        """Swap the contents of two sites, of which ``held`` keeps track."""
        ends = (origin, destination)
        present = [held[site] for site in ends if site in held and not held[site]._fate]
        if not present:
            return
        start = await self._occupy([], self._device.exchange(*ends, alone=False).duration)
        moves = [(site, held[site]) for site in ends if site in held and not held[site]._fate]
        for site, qubit in [(site, held.pop(site)) for site in ends if site in held]:
            self._age(qubit, start if not qubit._fate else 0)
            qubit._aged_to = self._time
            self._away[qubit] = origin + destination - site
            held[origin + destination - site] = qubit
        if moves:
            site, moved = moves[0][0], [qubit for _, qubit in moves]
            step = self._device.exchange(site, origin + destination - site, alone=len(moved) == 1)
            wires = tuple([qubit._wire for qubit in moved])
            self._recorder.record(step.channel, wires, wires)
            if self._tracing:
                text = f"swaps sites {origin} and {destination}, which moves {listed(moved)}"
                self._record_on("gate", text, moved, gate="MOVE", start=start / PICOSECONDS, applied=1)

    @asynccontextmanager
    async def _claim(self, wanted: Callable[[], Sites]) -> AsyncIterator[Sites]:
        """Keep other tasks off some sites. Which are wanted may change while we wait for them."""
        while not self._claimed.isdisjoint(sites := wanted()):
            task = self._task()
            task._waits_for = "a qubit that is busy"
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
            while self._claimants and not self._closed:
                self._wake(self._claimants.pop(0))
