"""Giving a new qubit the first free site and the first free name."""

import itertools
from collections.abc import Container

from agentqdc.hardware.devices.device import Device
from agentqdc.nodes.pool import Pool
from agentqdc.nodes.qubit import Qubit, site_of


class Places:
    """The sites and names of one register. Each list has the data qubits' entry, then the communication qubits'.

    If the qubit that came last is the next of its kind to go, its site and name are the first free ones again.
    A stream does that all the time, so the register hands such a place from ``newest`` to ``vacant`` and back itself.
    """

    def __init__(self, device: Device, occupied: Container[int]) -> None:
        self.newest: list[Qubit | None] = [None, None]
        self.vacant: list[Qubit | None] = [None, None]
        """A qubit that is gone, of which the pools have not been told."""
        self._occupied = occupied
        self._holders: dict[str, int] = {}
        """How many qubits have each name."""
        self._sites = [Pool(device.sites(communication=kind)) for kind in (False, True)]
        self._names = [Pool(map(pattern.format, itertools.count())) for pattern in ("q{}", "e{}")]

    def take(self, communication: bool, site: int | None, name: str | None) -> tuple[int, str] | None:
        """The site and the name, each the first free one unless it is given. None if there is no free site."""
        if site is not None or name is not None:
            self.settle()
        site = self._sites[communication].take(self._occupied) if site is None else site
        if site is None:
            return None
        name = str(self._names[communication].take(self._holders) if name is None else name)
        self._holders[name] = self._holders.get(name, 0) + 1
        return site, name

    def release(self, qubit: Qubit) -> None:
        kind = qubit.communication
        self.settle((kind,) if (qubit.name[:1] == "e") == kind else (False, True))
        self._give_back(qubit)

    def release_site(self, qubit: Qubit) -> None:
        self.settle()
        self._sites[qubit.communication].release(site_of(qubit))

    def settle(self, kinds: tuple[bool, ...] = (False, True)) -> None:
        """Bring the pools up to date, before anything else changes them."""
        for kind in kinds:
            if gone := self.vacant[kind]:
                self._give_back(gone)
            self.newest[kind] = self.vacant[kind] = None

    def _give_back(self, qubit: Qubit) -> None:
        self._sites[qubit.communication].release(site_of(qubit))
        if namesakes := self._holders.pop(qubit.name, 1) - 1:
            self._holders[qubit.name] = namesakes
        else:
            self._names[qubit.name[:1] == "e"].release(qubit.name)
