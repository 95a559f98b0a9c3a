"""The questions that a sampling engine answers about an operation graph."""

from __future__ import annotations

import abc
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agentqdc.quantum.engines.blocks import Progress
from agentqdc.quantum.graph import Op, Wire, Wires
from agentqdc.quantum.pauli import Real
from agentqdc.simulation.estimate import Estimate
from agentqdc.simulation.mixture import Overlaps

if TYPE_CHECKING:
    from agentqdc.simulation.ideal import Ideal
    from agentqdc.simulation.targets import Target

_STREAM = 0x5A3D
"""Sets these random numbers apart from the agents', which come from the same seed."""


class Shots(NamedTuple):
    """What sampling a circuit gives."""

    fidelity: Estimate | str
    """Or why there is none."""
    weight: Estimate
    outcomes: dict[Wire, NDArray[np.uint8]]
    """By wire: the true value in each shot."""
    log_weights: Real
    """By shot."""
    overlaps: Overlaps | None = None
    """With a noiseless state that is a mixture, so that several runs can be pooled."""
    note: str = ""
    """What qualifies the fidelity."""


class Sampler(abc.ABC):
    """Each question is conditioned on the graph's post-selections. One that does not fit raises ``LimitError``."""

    def __init__(self, ops: Sequence[Op], samples: int, seed: int, progress: Progress | None) -> None:
        self.ops = ops
        self.samples = samples
        self.rng = np.random.default_rng([seed, _STREAM, _STREAM])
        self.progress = progress
        self.runs = 1
        """How many runs' samples will be held together."""

    @abc.abstractmethod
    def memory_needed(self, wires: Wires) -> int:
        """Bytes, for a question about these wires."""

    @abc.abstractmethod
    def weight(self) -> Estimate:
        """The weight that the post-selections leave."""

    @abc.abstractmethod
    def probability(self, wire: Wire, value: int) -> Estimate:
        """The chance that a bit has this value."""

    @abc.abstractmethod
    def fidelity(self, wires: Wires, target: Target) -> Estimate:
        """The fidelity of these qubits with a state."""

    @abc.abstractmethod
    def state(self, wires: Wires) -> Real:
        """The mean state of a few qubits, in the Pauli basis."""

    @abc.abstractmethod
    def shots(self, qubits: Mapping[int, Wire], wires: Wires, ideal: Ideal, least: int) -> Shots:
        """The fidelity of a circuit's ``qubits``, and at least so many outcomes of ``wires``."""
