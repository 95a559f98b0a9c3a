"""What a QPU's operations do, and how long they take."""

import functools
from collections.abc import Collection
from typing import NamedTuple

from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.quantum import channels
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.decay import depolarizing_decay
from agentqdc.quantum.gates import check_gate
from agentqdc.units import PICOSECONDS, picoseconds

Sites = tuple[int, ...]
"""Physical positions of qubits within a QPU."""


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
    """A QPU whose qubits are all alike and all coupled, with depolarizing noise."""

    def __init__(self, spec: QPUSpec) -> None:
        self.spec = spec
        self._decay = depolarizing_decay(spec.memory_rate) if spec.memory_rate else None
        self._readout = Readout(spec.error_measure, spec.error_measure, picoseconds(spec.time_measure))

    def free_site(self, occupied: Collection[int], *, communication: bool) -> int | None:
        """The lowest free position of a communication qubit or of a data qubit. The former come first."""
        comm, data = self.spec.comm_qubits, self.spec.data_qubits
        sites = range(comm) if communication else range(comm, comm + (len(occupied) + 1 if data is None else data))
        return next((site for site in sites if site not in occupied), None)

    def gate(self, name: str, angles: tuple[float, ...], sites: Sites) -> tuple[Step, ...]:
        """The steps of a named gate."""
        spec = self.spec
        if len(sites) == 1:
            return _named_gate(name, angles, 1, spec.error_1q, spec.time_1q)
        return _named_gate(name, angles, len(sites), spec.error_2q, spec.time_2q)

    def custom(self, channel: Channel, sites: Sites) -> tuple[Step, ...]:
        """The steps of a user's own gate, which has the noise and the time of a named one."""
        spec = self.spec
        error, time = (spec.error_1q, spec.time_1q) if len(sites) == 1 else (spec.error_2q, spec.time_2q)
        return (_noisy_step(channel, len(sites), error, time),)

    def reset(self, site: int) -> tuple[Step, ...]:
        """Preparing |0> is perfect and takes no time."""
        return (Step(channels.reset(), (0,), 0),)

    def readout(self, site: int) -> Readout:
        return self._readout

    def idle(self, site: int, duration: int) -> Channel | None:
        """The memory noise of so many picoseconds."""
        return self._decay.after(duration / PICOSECONDS) if self._decay else None


def device_for(spec: QPUSpec) -> Device:
    if spec.model == "ion-native":
        from agentqdc.hardware.ion_native import IonNativeDevice

        return IonNativeDevice(spec)
    return Device(spec)


@functools.lru_cache(maxsize=4096)
def _named_gate(name: str, angles: tuple[float, ...], qubits: int, error: float, time: float) -> tuple[Step, ...]:
    check_gate(name, angles, qubits)
    return (_noisy_step(channels.gate(name, angles), qubits, error, time),)


def _noisy_step(ideal: Channel, qubits: int, error: float, time: float) -> Step:
    noisy = ideal.then(channels.depolarizing(error, qubits)) if error else ideal
    return Step(noisy, tuple(range(qubits)), picoseconds(time))
