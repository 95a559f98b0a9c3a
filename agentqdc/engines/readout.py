"""Reading a bit string from qubits and bits, with readout error."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agentqdc import limits
from agentqdc.engines.blocks import Block
from agentqdc.errors import LimitError
from agentqdc.quantum import pauli
from agentqdc.quantum.graph import Wire, Wires
from agentqdc.quantum.pauli import Real
from agentqdc.units import format_bytes

_NEGLIGIBLE = 1e-14

Place = tuple[int, Real]
"""A place in the bit string, and the chance of each reading given each true value."""


@dataclass(frozen=True)
class Readout:
    """The qubits that a run has left, and how a bit string is read from them and from its bits."""

    qubits: Mapping[int, Wire]
    """Under the numbers that the reference gives them."""
    places: Mapping[Wire, Sequence[Place]]
    length: int
    constant: int
    """The bit string when every wire reads 0."""

    @property
    def wires(self) -> Wires:
        """All the qubits, and the bits that are read."""
        return *(self.qubits[number] for number in sorted(self.qubits)), *(wire for wire in self.places if wire & 1)

    def distribution(self, factors: Sequence[Block]) -> dict[str, float]:
        """The probability of each bit string, from the independent factors of the exact state."""
        parts = [self._read_factor(factor) for factor in factors]
        # The strings in which every factor is at least this likely are all kept, so their number tells early.
        least = _NEGLIGIBLE ** (1 / max(len(parts), 1))
        _check_outcomes(math.prod(sum(chance > least for chance in part.values()) for part in parts))
        distribution = {self.constant: 1.0}
        for part in parts:
            _check_outcomes(len(distribution) * len(part))
            distribution = {
                old ^ new: p * q for old, p in distribution.items() for new, q in part.items() if p * q > _NEGLIGIBLE
            }
        return {f"{value:0{self.length}b}": distribution[value] for value in sorted(distribution)}

    def _read_factor(self, factor: Block) -> dict[int, float]:
        _check_outcomes(2 ** sum(len(self.places.get(wire, ())) for wire in factor.outs))
        # Z measurements see only a qubit's I and Z entries.
        table = np.asarray(factor.tensor[tuple(slice(None, None, 1 if wire & 1 else 3) for wire in factor.outs)])
        values = [0]
        for wire in factor.outs:
            # A qubit that is measured twice errs independently each time.
            likelihoods = np.ones((1, 2))
            for place, matrix in self.places.get(wire, ()):
                likelihoods = (likelihoods[:, None] * matrix).reshape(-1, 2)
                values = [value | bit << place for value in values for bit in (0, 1)]
            reader = likelihoods if wire & 1 else likelihoods @ pauli.Z_PROBABILITIES[:, ::3]
            table = np.tensordot(table, reader, axes=(0, 1))
        chances = (table.ravel() / table.sum()).tolist()
        return {value: chance for value, chance in zip(values, chances, strict=True) if chance > _NEGLIGIBLE}

    def frequencies(
        self, outcomes: dict[Wire, NDArray[np.uint8]], weights: Real, rng: np.random.Generator
    ) -> dict[str, float]:
        """How often each bit string is read, from each wire's true value in each shot. Those are used up."""
        length = self.length
        table = np.empty((length, len(weights)), np.uint8)
        table[:] = np.frombuffer(f"{self.constant:0{length}b}".encode(), np.uint8)[:, None]
        for wire, places in self.places.items():
            for place, matrix in places:
                values = outcomes[wire]
                if matrix[1, 0] or matrix[0, 1]:
                    values = values ^ (rng.random(len(values)) < np.where(values, matrix[0, 1], matrix[1, 0]))
                table[length - 1 - place] ^= values  # the characters 0 and 1 differ in their last bit
        outcomes.clear()
        strings, which = np.unique(np.ascontiguousarray(table.T).view(f"S{length}").ravel(), return_inverse=True)
        shares = (np.bincount(which, weights) / weights.sum()).tolist()
        return {string.decode(): share for string, share in zip(strings.tolist(), shares, strict=True) if share}

    def check_room_for(self, shots: int) -> None:
        needed = shots * (5 * self.length + 64) + min(shots, 2**self.length) * 300
        if needed > 2**27 and needed > (free := limits.memory_available()):
            raise LimitError(
                f"{shots:,} outcomes of {self.length:,} bits would need {format_bytes(needed)}, "
                f"and {format_bytes(free)} is available. Ask for fewer samples."
            )


def _check_outcomes(outcomes: int) -> None:
    if outcomes > limits.OUTCOMES:
        raise LimitError(f"The output has more than {limits.OUTCOMES:,} possible bit strings.")
