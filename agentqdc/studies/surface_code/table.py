"""What one noisy stabilizer measurement does: a Pauli error on its four data qubits, and perhaps a wrong report."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from agentqdc.studies.surface_code.lattice import X, Z

Real = npt.NDArray[np.float64]
LETTERS = "IXZY"
"""By their two bits."""
STRINGS = np.array(list(itertools.product(range(4), repeat=4)))
"""The 256 errors, in the order of a flattened table."""
_, _FIRST_OF_CLASS, _CLASS_OF = np.unique(np.sort(STRINGS) @ 4 ** np.arange(4), return_index=True, return_inverse=True)


@dataclass(frozen=True, eq=False)
class ErrorTable:
    """``chances[e1, e2, e3, e4, wrong]`` for a plaquette, where the error acts after the parity is read.

    An error and its product with ZZZZ act alike, so only the sum of their two entries has a meaning.
    """

    chances: Real

    @classmethod
    def of_wrong_reports(cls, chance: float) -> ErrorTable:
        """A measurement that leaves the data alone."""
        chances = np.zeros((4, 4, 4, 4, 2))
        chances[0, 0, 0, 0] = 1 - chance, chance
        return cls(chances)

    @classmethod
    def unpacked(cls, values: Sequence[float]) -> ErrorTable:
        return cls(np.reshape(values, (-1, 2))[_CLASS_OF].reshape(4, 4, 4, 4, 2))

    def packed(self) -> list[float]:
        """A twirled table as 70 plain numbers: one entry for each set of four Paulis and each report."""
        return [float(f"{value:.8g}") for value in self.chances.reshape(-1, 2)[_FIRST_OF_CLASS].ravel()]

    def twirled(self) -> ErrorTable:
        """The average over all orders of the data qubits."""
        orders = itertools.permutations(range(4))
        return ErrorTable(np.mean([self.chances.transpose(*order, 4) for order in orders], axis=0))

    def faults(self, sees: int = X) -> list[tuple[tuple[int, ...], int, float]]:
        """Each class as its lightest error, whether the report is wrong, and its chance.

        Stars, which see Z, have the table of plaquettes with X and Z exchanged.
        """
        merged: dict[tuple[tuple[int, ...], int], float] = defaultdict(float)
        letters = (0, X, Z, X | Z) if sees == X else (0, Z, X, X | Z)
        for error, chances in zip(STRINGS.tolist(), self.chances.reshape(-1, 2).tolist(), strict=True):
            lightest = min(error, [pauli ^ Z for pauli in error], key=lambda each: (-each.count(0), sorted(each), each))
            for wrong, chance in enumerate(chances):
                merged[tuple(letters[pauli] for pauli in lightest), wrong] += chance
        return [(error, wrong, chance) for (error, wrong), chance in merged.items() if chance > 0]

    def classes(self) -> dict[tuple[str, bool], float]:
        """The chances summed over positions, likeliest first: ``("IIIZ", False)`` is one Z and a right report."""
        summed: dict[tuple[str, bool], float] = defaultdict(float)
        for error, wrong, chance in self.faults():
            summed["".join(sorted(LETTERS[pauli] for pauli in error)), bool(wrong)] += chance
        return dict(sorted(summed.items(), key=lambda item: -item[1]))
