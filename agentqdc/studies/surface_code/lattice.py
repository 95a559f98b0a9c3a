"""The toric and the planar code on a grid of sites (row, column).

Data qubits sit where row + column is even, stars (X) at (2i, 2j + 1) and plaquettes (Z) at (2i + 1, 2j).
"""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

Indices = npt.NDArray[np.intp]
Site = tuple[int, int]

X, Z = 1, 2
"""A Pauli error is two bits, so Y is 3."""
_NEIGHBOURS = ((-1, 0), (0, 1), (1, 0), (0, -1))


@dataclass(frozen=True, eq=False)
class Sector:
    """All stars, or all plaquettes."""

    sees: int
    """The bit of an error that flips these stabilizers."""
    sites: Indices
    """The row and column of each stabilizer."""
    support: Indices
    """Its four data qubits. At a planar code's edge, the number of data qubits stands for the missing one."""
    logicals: Indices
    """The data qubits of each logical operator that the same errors flip."""


@dataclass(frozen=True, eq=False)
class Lattice:
    distance: int
    data: tuple[Site, ...]
    stars: Sector
    plaquettes: Sector


def square_lattice(distance: int, *, periodic: bool) -> Lattice:
    """The toric code if ``periodic``, else the planar code."""
    side = 2 * distance if periodic else 2 * distance - 1
    grid = [(row, column) for row in range(side) for column in range(side)]
    data = tuple(site for site in grid if sum(site) % 2 == 0)
    numbers = {site: number for number, site in enumerate(data)}

    def number_at(row: int, column: int) -> int:
        return numbers[row % side, column % side] if periodic else numbers.get((row, column), len(data))

    def sector(sees: int, row_parity: int, lines: list[tuple[int, int]]) -> Sector:
        sites = [site for site in grid if sum(site) % 2 and site[0] % 2 == row_parity]
        support = [[number_at(row + down, column + right) for down, right in _NEIGHBOURS] for row, column in sites]
        logicals = [[numbers[site] for site in data if site[axis] == at] for axis, at in lines[: 1 + periodic]]
        return Sector(sees, np.array(sites), np.array(support), np.array(logicals))

    return Lattice(distance, data, stars=sector(Z, 0, [(1, 0), (0, 1)]), plaquettes=sector(X, 1, [(0, 0), (1, 1)]))
