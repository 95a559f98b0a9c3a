"""A node of NV centres as Villaseñor models it (Distributed quantum memory using NV centers, TU Delft, 2018).

Its oddities are there to reproduce that work. The ordinary NV presets do not have them.
"""

import functools
import math
from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple, Protocol

import numpy as np

from agentqdc.hardware.devices.device import Step
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.nodes.node import Surroundings
from agentqdc.nodes.qpu import QPU
from agentqdc.nodes.qubit import Half, Qubit, site_of, wire_of
from agentqdc.nodes.register import Register
from agentqdc.quantum import channels, pauli
from agentqdc.quantum.bits import Recorder
from agentqdc.quantum.channel import Channel
from agentqdc.runtime.task_runner import TaskRunner
from agentqdc.units import PICOSECONDS, picoseconds

_UNNOTICED = 1e-15


class Habits(NamedTuple):
    """What the node's settings leave open. The defaults are those of the author's code."""

    attempt_memory_rate: float = 5.0
    """a0: the extra decay of a stored qubit while its NV attempts a link."""
    squared_decay: bool = True
    """Whether a wait of t seconds leaves exp(-a t^2) of a state, or exp(-a t)."""
    selected_swaps: bool = True
    """Whether a SWAP is post-selected, at no cost, on the emptied qubit reading 0."""
    clean_fetches: bool = True
    """Whether ``fetch`` takes time only."""


class _Node(Protocol):
    """What a register knows of its node."""

    habits: Habits
    time_attempting: float


class ThesisRegister(Register):
    """A register whose qubits decay once for each whole wait, and faster while their own centre attempts a link."""

    def __init__(self, spec: QPUSpec, tasks: TaskRunner, recorder: Recorder, node: _Node) -> None:
        super().__init__(spec, tasks, recorder)
        self.makers: dict[int, object] = {}
        """By site: the task that received the qubit from a link."""
        self.exposures: dict[int, float] = {}
        """By site: the seconds of attempts that the qubit has sat through since it was last touched."""
        self._node = node

    def adopt(self, half: Half, peer: str, since: int) -> Qubit:
        seconds, task = half.attempting / PICOSECONDS, self._tasks.running()
        self._node.time_attempting += seconds
        for site, maker in self.makers.items():
            if maker is task or (maker and self.spec.comm_qubits == 1):
                self.exposures[site] = self.exposures.get(site, 0.0) + seconds
        qubit = super().adopt(half, peer, since)
        self.makers[site_of(qubit)] = task
        return qubit

    def free(self, qubit: Qubit, fate: str) -> None:
        self.makers.pop(site_of(qubit), None)
        self.exposures.pop(site_of(qubit), None)
        super().free(qubit, fate)

    def age(self, qubit: Qubit, until: int) -> None:
        """One decay for the whole time of attempts and one for the rest, since t^2 does not add up."""
        waited = (until - self.aged_to[qubit]) / PICOSECONDS
        if waited <= 0:
            return
        self.aged_to[qubit] = until
        habits, exposed = self._node.habits, min(self.exposures.pop(site_of(qubit), 0.0), waited)
        power, resting = 1 + habits.squared_decay, self.spec.memory_rate
        exponent = (habits.attempt_memory_rate + resting) * exposed**power + resting * (waited - exposed) ** power
        if exponent > _UNNOTICED:
            wires = (wire_of(qubit),)
            self._recorder.record(channels.depolarizing(-math.expm1(-exponent)), wires, wires)


class ThesisNV(QPU):
    """Each communication qubit is one NV centre. With several, each task that makes pairs has a centre of its own."""

    habits = Habits()
    _register: ThesisRegister

    def __init__(self, surroundings: Surroundings, name: str) -> None:
        super().__init__(surroundings, name)
        self.time_attempting = 0.0
        """The seconds that this node has spent on heralded attempts."""

    def _new_register(self) -> Register:
        return ThesisRegister(self.spec, self._tasks, self._outcomes.recorder, self)

    @classmethod
    def running(
        cls, protocol: Callable[["ThesisNV"], Coroutine[Any, Any, Any]], habits: Habits | None = None
    ) -> type["ThesisNV"]:
        """The class to give a simulation for a node that follows ``protocol``."""
        return type(cls.__name__, (cls,), {"run": protocol, "habits": habits or cls.habits})

    async def store(self, qubit: Qubit, *, name: str | None = None) -> Qubit:
        """SWAP a state from the electron to a nuclear spin."""
        await self._swap(qubit, noisy=True)
        return self.file_away(qubit, name=name)

    async def fetch(self, qubit: Qubit, *, always_noisy: bool = False) -> None:
        """Pay for the SWAP that brings a stored qubit to the electron, to be measured."""
        await self._swap(qubit, noisy=always_noisy or not self.habits.clean_fetches)

    def file_away(self, qubit: Qubit, *, name: str | None = None) -> Qubit:
        """Move a qubit to a nuclear spin at no cost, because its link has accounted for that."""
        self._register.check([qubit])
        stored = self._register.place(wire_of(qubit), self._register.aged_to[qubit], name, False)
        self._register.makers[site_of(stored)] = self._register.makers.get(site_of(qubit))
        self._register.free(qubit, "stored")
        if self._journal.on:
            self._register.record_on("log", f"keeps {qubit.name} in the nuclear spin {stored.name}", [stored])
        return stored

    def set_aside(self, qubit: Qubit) -> Qubit:
        """Keep a qubit as it is now, to be looked at when the run has ended."""
        kept = self.file_away(qubit) if qubit.communication else qubit
        self.end_wait(kept)
        self._register.makers.pop(site_of(kept), None)
        self._register.freeze(kept)
        return kept

    def end_wait(self, qubit: Qubit) -> None:
        """Apply the decay of a qubit's wait so far, as any operation on it would, and begin a new wait."""
        self._register.check([qubit])
        self._register.age(qubit, self._tasks.time)

    def count_attempts(self, qubit: Qubit, seconds: float) -> None:
        """Let so much of a qubit's present wait count as spent on attempts, whatever its own NV did."""
        self._register.check([qubit])
        self._register.exposures[site_of(qubit)] = seconds

    async def _swap(self, qubit: Qubit, *, noisy: bool) -> None:
        self._register.check([qubit])
        misread = self.spec.error_measure if self.habits.selected_swaps else None
        channel = swap_noise(self.spec.error_2q if noisy else 0.0, misread)
        await self._processor.perform("SWAP", [Step(channel, (0,), 3 * picoseconds(self.spec.time_2q))], [qubit], 1)


@functools.lru_cache(maxsize=64)
def swap_noise(error: float, misread: float | None) -> Channel:
    """What three noisy CNOTs do to a state that they move into a fresh |0>, which controls the first.

    Unless ``misread`` is None, the emptied qubit is read with that error, and only a 0 is kept.
    """
    noise = channels.depolarizing(error, 2)
    forward = channels.gate("cx")
    backward = Channel(forward.kind, forward.tensor.transpose(1, 0, 3, 2))
    swap = functools.reduce(Channel.then, (forward, noise, backward, noise, forward, noise))
    emptied = pauli.TRACE[4] if misread is None else channels.measurement(misread, misread).tensor[0]
    matrix = np.einsum("aefb,e,f->ab", swap.tensor, emptied, channels.preparation("0").tensor)
    return Channel.from_matrix(matrix / matrix[0, 0])
