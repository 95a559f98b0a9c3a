"""What the engines that draw samples have in common."""

from __future__ import annotations

import abc
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agentqdc.engines.estimate import UNSEEN, Estimate, NoSamplePassed, relative_weights
from agentqdc.engines.interface import Effort, Engine, Reading, Reference
from agentqdc.engines.mixture import Overlaps
from agentqdc.engines.readout import Readout
from agentqdc.quantum.graph import Op, Wire, Wires
from agentqdc.quantum.pauli import Real

_STREAM = 0x5A3D
"""Sets these random numbers apart from the agents', which come from the same seed."""


class Shots(NamedTuple):
    """What one pass over the samples gives."""

    fidelity: Estimate | str
    """Or why there is none."""
    weight: Estimate
    outcomes: dict[Wire, NDArray[np.uint8]]
    """By wire: the true value in each shot."""
    log_weights: Real
    """By shot."""
    overlaps: Overlaps | None = None
    note: str = ""
    truncation: float | None = None


class SamplingEngine(Engine):
    """Draws from a generator of its own."""

    is_exact = False

    def __init__(self, ops: Sequence[Op], effort: Effort, given: Sequence[Op] = ()) -> None:
        super().__init__(ops, effort, given)
        self.rng = np.random.default_rng([effort.seed, _STREAM, _STREAM])

    @abc.abstractmethod
    def shots(self, qubits: Mapping[int, Wire], wires: Wires, reference: Reference, least: int) -> Shots:
        """The fidelity of ``qubits`` with the reference, and at least so many outcomes of ``wires``."""

    def read(self, readout: Readout, reference: Reference, shots: int) -> Reading:
        samples = self.samples
        readout.check_room_for(max(samples, shots) * self.effort.runs)  # the runs' outcomes are all kept
        try:
            drawn = self.shots(readout.qubits, tuple(readout.places), reference, shots)
            probabilities = readout.frequencies(drawn.outcomes, relative_weights(drawn.log_weights), self.rng)
        except NoSamplePassed as error:
            nothing = Estimate(0.0, UNSEEN / samples, self.name, samples, np.zeros(samples), np.ones(samples))
            return Reading(nothing, str(error), {})
        accepted = int(np.isfinite(drawn.log_weights).sum())
        return Reading(
            drawn.weight, drawn.fidelity, probabilities, accepted, drawn.overlaps, drawn.note, drawn.truncation
        )
