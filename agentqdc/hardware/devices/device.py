"""What a QPU's operations do, and how long they take."""

import functools
import sys
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from agentqdc.errors import InputError
from agentqdc.hardware.calibration.model import Sites
from agentqdc.hardware.devices import physics
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.quantum import channels
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.decay import Decay
from agentqdc.quantum.gates import check_gate
from agentqdc.units import PICOSECONDS, picoseconds

__all__ = ["Device", "Readout", "Sites", "Step"]


class Step(NamedTuple):
    """One physical operation. It acts at its end, after the memory noise of its duration."""

    channel: Channel
    operands: tuple[int, ...]
    """Which of the gate's qubits it acts on, by position."""
    duration: int
    """Picoseconds."""
    ages: bool = True
    """False if the channel holds all the noise of its duration, so that memory noise must not act as well."""


class Readout(NamedTuple):
    flip_0: float
    """The chance that a 0 reads as 1."""
    flip_1: float
    duration: int
    ages: bool = True
    """False if the flips hold all the noise of the duration."""


class Device:
    """A QPU whose qubits are all alike and all coupled, with depolarizing noise. A device holds no state of a run."""

    all_coupled = True
    routes = False
    """Whether protocols may rely on SWAPs to bring qubits to where an operation can reach them."""

    def __init__(self, spec: QPUSpec) -> None:
        self.spec = spec
        self._data_sites = range(spec.comm_qubits, sys.maxsize)[: spec.data_qubits]
        self._driven = spec.solver == "master-equation"
        self._decay = physics.decay_of(spec, spec.t1, spec.t2)
        self._readout = Readout(spec.error_measure, spec.error_measure, picoseconds(spec.time_measure))
        self._gates = functools.lru_cache(maxsize=4096)(self._named_gate)
        self._exchanges = functools.lru_cache(maxsize=4096)(self._exchange)

    def sites(self, *, communication: bool) -> Iterable[int]:
        """The positions of the communication qubits or of the data qubits, in order of use. The former come first."""
        return range(self.spec.comm_qubits) if communication else self._data_sites

    def free_site(self, occupied: Collection[int], *, communication: bool) -> int | None:
        return next((site for site in self.sites(communication=communication) if site not in occupied), None)

    def communicates(self, site: int) -> bool:
        """Whether the qubit at this position, which must exist, is a communication qubit."""
        if site >= self._data_sites.stop:
            raise InputError(f"The QPU has the sites 0 to {self._data_sites.stop - 1}, not {site}.")
        return site < self.spec.comm_qubits

    def path(self, start: int, end: int) -> Sites:
        """A chain of coupled sites, both ends included."""
        return start, end

    def are_coupled(self, first: int, second: int) -> bool:
        return len(self.path(first, second)) == 2

    def path_to_readout(self, site: int) -> Sites:
        """The chain from a site to one that can be measured."""
        return (site,)

    def why_not(self, sites: Sites) -> str:
        """Why a measurement of one site, or a gate on two, needs routing."""
        raise NotImplementedError

    def gate(self, name: str, angles: tuple[float, ...], sites: Sites) -> tuple[Step, ...]:
        """The steps of a named gate."""
        return self._gates(name, angles, len(sites))

    def _named_gate(self, name: str, angles: tuple[float, ...], qubits: int) -> tuple[Step, ...]:
        check_gate(name, angles, qubits)
        if self._driven:
            pulse = physics.driven_gate(self.spec, name, angles, (self._decay,) * qubits, self._cost(qubits)[1])
            return self._with_error(pulse, qubits, ages=False)
        return self._with_error(channels.gate(name, angles), qubits, ages=True)

    def custom(self, channel: Channel, sites: Sites) -> tuple[Step, ...]:
        """The steps of a user's own gate, which has the noise and the time of a named one."""
        pulse = None
        if self._driven:
            pulse = physics.driven_custom(self.spec, channel, self.decays(sites), self._cost(len(sites))[1])
        return self._with_error(pulse or channel, len(sites), ages=pulse is None)

    def _cost(self, qubits: int) -> tuple[float, float]:
        spec = self.spec
        return (spec.error_1q, spec.time_1q) if qubits == 1 else (spec.error_2q, spec.time_2q)

    def _with_error(self, channel: Channel, qubits: int, *, ages: bool) -> tuple[Step, ...]:
        error, time = self._cost(qubits)
        noisy = channel.then(channels.depolarizing(error, qubits)) if error else channel
        return (Step(noisy, tuple(range(qubits)), picoseconds(time), ages),)

    def swap(self, first: int, second: int) -> tuple[Step, ...]:
        """Three CNOTs between coupled sites, the second site controlling first."""
        forth = self.gate("cx", (), (first, second))
        back = [
            step._replace(operands=tuple(1 - k for k in step.operands)) for step in self.gate("cx", (), (second, first))
        ]
        return (*back, *forth, *back)

    def exchange(self, origin: int, destination: int, *, alone: bool) -> Step:
        """A SWAP of two coupled sites as one step on the qubits that travel, whose channel is therefore all noise.

        A qubit that travels ``alone`` meets a fresh |0>, which never enters the state.
        """
        return self._exchanges(origin, destination, alone)

    def _exchange(self, origin: int, destination: int, alone: bool) -> Step:
        steps, matrix, identity = self.swap(origin, destination), np.eye(16), np.eye(4)
        mirror = channels.gate("swap").matrix
        for step in steps:
            waits = [
                self.idle(site, step.duration) if step.ages or place not in step.operands else None
                for place, site in enumerate((origin, destination))
            ]
            acts = step.channel.matrix if len(step.operands) == 2 else np.kron(step.channel.matrix, identity)
            acts = mirror @ acts @ mirror if step.operands[0] else acts
            matrix = acts @ np.kron(*[wait.matrix if wait else identity for wait in waits]) @ matrix
        matrix = mirror @ matrix
        if alone:
            matrix = matrix.reshape(4, 4, 4, 4)[:, 0] @ channels.preparation("0").tensor
        noise = Channel.from_matrix(np.where(np.abs(matrix) < 1e-15, 0, matrix))
        return Step(noise, (0,) if alone else (0, 1), sum(step.duration for step in steps), ages=False)

    def reset(self, site: int) -> tuple[Step, ...]:
        return (Step(channels.reset(self.spec.error_reset), (0,), picoseconds(self.spec.time_reset)),)

    def delay(self, site: int, duration: int) -> Step | None:
        """A circuit's explicit delay, if that differs from waiting."""
        return None

    def readout(self, site: int) -> Readout:
        return self._readout

    def decay(self, site: int) -> Decay | None:
        """The Lindblad equation of a qubit that is left alone."""
        return self._decay

    def decays(self, sites: Sites) -> physics.Decays:
        return tuple(map(self.decay, sites))

    def idle(self, site: int, duration: int) -> Channel | None:
        """The memory noise of so many picoseconds."""
        return self._decay.after(duration / PICOSECONDS) if self._decay else None
