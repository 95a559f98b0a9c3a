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
from agentqdc.hardware.qubit_kinds import QubitKind, depolarizing_of
from agentqdc.quantum import channels
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.decay import Decay, Stretch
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


Kinds = tuple[bool, ...]
"""For each qubit of a gate, whether it has the figures of a communication qubit."""


class Memory(NamedTuple):
    """How a qubit waits: by a Lindblad equation, and by any dephasing that depends on how long it has been stored."""

    decay: Decay | None
    stretch: Stretch | None

    @classmethod
    def of(cls, spec: QPUSpec, kind: QubitKind, t1: float | None, t2: float | None) -> "Memory":
        stretch = physics.stretch_of(t1, t2, kind("t2_exponent"))
        return cls(physics.decay_of(spec, t1, None if stretch else t2, kind("memory_rate")), stretch)


class Device:
    """A QPU whose qubits are all coupled, with depolarizing noise. A device holds no state of a run."""

    all_coupled = True
    routes = False
    """Whether protocols may rely on SWAPs to bring qubits to where an operation can reach them."""
    free_gates: tuple[str, ...] = ()
    """Those with no error and no duration, unless they are given their own."""
    ages_in_operations = True
    """False if operations bring all their own noise, so that stretched dephasing acts only between them."""

    def __init__(self, spec: QPUSpec) -> None:
        self.spec = spec
        self._data_sites = range(spec.comm_qubits, sys.maxsize)[: spec.data_qubits]
        self._driven = spec.solver == "master-equation"
        self._kinds = spec.kinds
        self._unlike = spec.has_two_kinds
        self._named = spec.named_gates
        self._memories = [Memory.of(spec, kind, kind("t1"), kind("t2")) for kind in self._kinds[: 1 + self._unlike]]
        self._readouts = [
            Readout(kind.misreading(0), kind.misreading(1), picoseconds(kind("time_measure"))) for kind in self._kinds
        ]
        self.stretches = any(kind("t2_exponent") != 1 for kind in self._kinds)
        """Whether a wait's noise may depend on how long its qubit has been stored."""
        self.ages = self.stretches or any(memory.decay for memory in self._memories) or spec.calibration is not None
        """False if no wait ever brings noise."""
        self._gates = functools.lru_cache(maxsize=4096)(self._named_gate)
        self._figures = functools.cache(self._figures_of)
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

    def kind(self, site: int) -> QubitKind:
        """The figures of the qubit at this position."""
        return self._kinds[self._unlike and self.communicates(site)]

    def _kinds_at(self, sites: Sites) -> Kinds:
        return tuple(map(self.communicates, sites)) if self._unlike else (False,) * len(sites)

    def is_one_gate(self, name: str) -> bool:
        """Whether a gate that is usually made of others has an error or a time of its own."""
        return name in self._named

    def centre(self, site: int) -> int:
        """Attempts to link disturb the qubits of one centre. Most QPUs are a single one."""
        return 0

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
        return self._gates(name, angles, self._kinds_at(sites))

    def noise_ignores_angles(self) -> bool:
        """Whether a named gate is its unitary and then a noise that, like its duration, is the same at every angle."""
        return not self._driven

    def _named_gate(self, name: str, angles: tuple[float, ...], kinds: Kinds) -> tuple[Step, ...]:
        check_gate(name, angles, len(kinds))
        if self._driven:
            decays = tuple(self._memories[kind].decay for kind in kinds)
            pulse = physics.driven_gate(self.spec, name, angles, decays, self._time(name, kinds))
            return (self._noisy(pulse, name, kinds, ages=False),)
        return (self._noisy(channels.gate(name, angles), name, kinds, ages=True),)

    def custom(self, channel: Channel, sites: Sites) -> tuple[Step, ...]:
        """The steps of a user's own gate, which has the noise and the time of a named one."""
        pulse, kinds = None, self._kinds_at(sites)
        if self._driven:
            pulse = physics.driven_custom(self.spec, channel, self.decays(sites), self._time("", kinds))
        return (self._noisy(pulse or channel, "", kinds, ages=pulse is None),)

    def _time(self, name: str, kinds: Kinds) -> float:
        return self._kinds[any(kinds)].gate_time(name, len(kinds), free=name in self.free_gates)

    def _figures_of(self, name: str, kinds: Kinds) -> tuple[Channel | None, int]:
        """A gate's depolarizing noise and its picoseconds, which are the same at every angle."""
        error = self._kinds[any(kinds)].gate_error(name, len(kinds), free=name in self.free_gates)
        return channels.depolarizing(error, len(kinds)) if error else None, picoseconds(self._time(name, kinds))

    def _noisy(self, channel: Channel, name: str, kinds: Kinds, *, ages: bool) -> Step:
        """A gate on any communication qubit has the figures of those."""
        noise, duration = self._figures(name, kinds)
        if noise:
            channel = channel.then(noise)
        if self.spec.transfer_infidelity and any(kinds) and not all(kinds):
            transfer = channels.depolarizing(depolarizing_of(self.spec.transfer_infidelity, 1)).matrix
            factors = [np.eye(4) if communicates else transfer for communicates in kinds]
            channel = channel.then(
                Channel.from_matrix(functools.reduce(lambda a, b: np.kron(a, b).astype(float), factors))
            )
        return Step(channel, tuple(range(len(kinds))), duration, ages)

    def swap(self, first: int, second: int) -> tuple[Step, ...]:
        """Three CNOTs between coupled sites, the second controlling first, unless a SWAP has figures of its own."""
        if self.is_one_gate("swap"):
            return self._gates("swap", (), self._kinds_at((first, second)))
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
        kind = self.kind(site)
        return (Step(channels.reset(kind("error_reset")), (0,), picoseconds(kind("time_reset"))),)

    def delay(self, site: int, duration: int) -> Step | None:
        """A circuit's explicit delay, if that differs from waiting."""
        return None

    def readout(self, site: int) -> Readout:
        return self._readouts[self._unlike and self.communicates(site)]

    def decay(self, site: int) -> Decay | None:
        """The Lindblad equation of a qubit, beside any drive."""
        return self.memory(site).decay

    def memory(self, site: int) -> Memory:
        return self._memories[self._unlike and site < self.spec.comm_qubits]

    def decays(self, sites: Sites) -> physics.Decays:
        return tuple(map(self.decay, sites))

    def idle(self, site: int, duration: int) -> Channel | None:
        """What that equation does in so many picoseconds."""
        decay = self.decay(site)
        return decay.after(duration / PICOSECONDS) if decay else None

    def waiting(self, site: int, duration: int, stored: int = 0) -> Channel | None:
        """All the memory noise of so many picoseconds, for a qubit that has been ``stored`` so long already."""
        if not self.stretches:
            return self.idle(site, duration)
        decay, stretch = self.memory(site)
        steady = decay.after(duration / PICOSECONDS) if decay else None
        if stretch is None:
            return steady
        dephasing = stretch.between(stored / PICOSECONDS, duration / PICOSECONDS)
        return steady.then(dephasing) if steady else dephasing
