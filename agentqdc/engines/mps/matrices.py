"""Products and decompositions of small matrices, which lie row by row in flat arrays.

At these sizes a call into LAPACK costs more than the arithmetic, and its threads would compete with the samples'.
"""

import math

from agentqdc.engines.mps.layout import Chains, inner
from agentqdc.quantum.pauli import Complex

_ROUNDING = 1e-15
_CALL = 40
"""What a call costs, in multiplications."""


@inner
def weight_of(entries: Complex, size: int) -> float:
    total = 0.0
    for entry in range(size):
        total += entries[entry].real ** 2 + entries[entry].imag ** 2
    return total


@inner
def scale(entries: Complex, size: int, factor: float) -> None:
    for entry in range(size):
        entries[entry] = complex(entries[entry].real * factor, entries[entry].imag * factor)


@inner
def multiply(first: Complex, second: Complex, product: Complex, rows: int, shared: int, columns: int) -> int:
    """Write the product of two matrices, and return the work that it took."""
    for row in range(rows):
        target, factors = product[row * columns :], first[row * shared :]
        if columns < 4:
            for column in range(columns):
                total = 0j
                for term in range(shared):
                    total += factors[term] * second[term * columns + column]
                target[column] = total
            continue
        for column in range(columns):
            target[column] = 0
        for term in range(shared):
            factor, source = factors[term], second[term * columns :]
            if factor != 0:
                for column in range(columns):
                    target[column] += factor * source[column]
    return rows * shared * columns + _CALL


@inner
def discard(chains: Chains, share: float) -> None:
    if share > _ROUNDING:
        chains.tally[0].discarded -= math.log1p(-share)


@inner
def decompose(chains: Chains, matrix: Complex, rows: int, columns: int) -> int:
    """Write a matrix as a product of the least rank, normalised, and return that rank. The matrix is lost.

    The factors go to scratch rows 1 and 2, and the second has orthonormal rows. This is Gram-Schmidt, largest row
    first. It finds the rank many times faster than a singular-value decomposition, and what it leaves out is known.
    """
    tally = chains.tally[0]
    first, second, weights = chains.scratch[1], chains.scratch[2], chains.scratch[3]
    most = min(rows, columns, tally.max_bond)
    total, pivot = 0.0, 0
    for row in range(rows):
        weights[row] = weight_of(matrix[row * columns :], columns)
        total += weights[row].real
        if weights[row].real > weights[pivot].real:
            pivot = row
    rank, rest = 0, total
    while rank < most and rest > tally.cutoff * total:
        length = math.sqrt(weights[pivot].real)
        unit, source, inverse = second[rank * columns :], matrix[pivot * columns :], 1 / length
        for column in range(columns):
            unit[column] = complex(source[column].real * inverse, source[column].imag * inverse)
        weights[pivot] = 0
        taken, rest = pivot, 0.0
        for row in range(rows):
            share = 0j
            if weights[row].real > 0:
                entries, weight = matrix[row * columns :], 0.0
                for column in range(columns):
                    share += entries[column] * unit[column].conjugate()
                for column in range(columns):
                    entry = entries[column] - share * unit[column]
                    entries[column] = entry
                    weight += entry.real**2 + entry.imag**2
                weights[row] = weight if weight > _ROUNDING**2 * total else 0
                rest += weight
                if weights[row].real > weights[pivot].real:
                    pivot = row
            first[row * most + rank] = share
        first[taken * most + rank] = length
        rank += 1
    inverse = 1 / math.sqrt(total - rest)
    for row in range(rows):
        for column in range(rank):
            entry = first[row * most + column]
            first[row * rank + column] = complex(entry.real * inverse, entry.imag * inverse)
    discard(chains, rest / total)
    tally.bond = max(tally.bond, rank)
    tally.work += (2 * rank + 1) * rows * (columns + 4) + _CALL
    return rank
