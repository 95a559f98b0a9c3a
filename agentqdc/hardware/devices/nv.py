"""Nitrogen-vacancy centres, after E. Villaseñor, Distributed quantum memory using NV centers (2018)."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from agentqdc.errors import InputError
from agentqdc.hardware.devices.device import Device, Readout, Sites, Step
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.quantum import channels, pauli


class NVDevice(Device):
    """Each centre has an electron spin, which links and is measured, and nuclear spins that couple to it alone.

    With k centres, sites 0 to k-1 are the electrons, and site s belongs to centre s mod k.
    """

    all_coupled = False

    def __init__(self, spec: QPUSpec) -> None:
        super().__init__(spec)
        self.centres = spec.comm_qubits
        self.routes = bool(spec.routing)

    def sites(self, *, communication: bool) -> Iterable[int]:
        if communication:
            return range(self.centres)
        return (site for centre in range(self.centres) for site in self.nuclei(centre))

    def nuclei(self, centre: int) -> Iterable[int]:
        return self._data_sites[centre :: self.centres]

    def centre(self, site: int) -> int:
        return site % self.centres

    def path(self, start: int, end: int) -> Sites:
        electrons = dict.fromkeys((start % self.centres, end % self.centres))
        return (start, *(site for site in electrons if site not in (start, end)), end)

    def path_to_readout(self, site: int) -> Sites:
        return (site,) if site < self.centres else (site, site % self.centres)

    def why_not(self, sites: Sites) -> str:
        if len(sites) == 1:
            return "it is a nuclear spin, and an NV centre measures only its electron"
        if min(sites) >= self.centres:
            return "both are nuclear spins, which an NV centre couples only to its electron"
        return "a nuclear spin couples only to the electron of its own NV centre"

    def gate(self, name: str, angles: tuple[float, ...], sites: Sites) -> tuple[Step, ...]:
        if name == "swap" and len(sites) == 2 and not angles and not self.is_one_gate(name):
            return self.swap(*sites)
        return super().gate(name, angles, sites)

    def readout(self, site: int) -> Readout:
        """A nuclear spin is read by swapping it into the electron."""
        direct = super().readout(site)
        if site < self.centres:
            return direct
        if self.spec.routing is False:
            raise InputError(f"A circuit's qubit cannot be measured: {self.why_not((site,))}. Set qpu.routing=true.")
        move = self.exchange(site, site % self.centres, alone=True)
        basis_states = 2 * pauli.Z_PROBABILITIES.T
        readings = channels.readout_matrix(direct.flip_0, direct.flip_1) @ pauli.Z_PROBABILITIES
        flips = np.clip(readings @ move.channel.matrix @ basis_states, 0, 1)
        return Readout(float(flips[1, 0]), float(flips[0, 1]), move.duration + direct.duration)
