"""What can be read from one state: outcomes, expectations of Pauli strings, and overlaps."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agentqdc.engines.mps.layout import (
    NOBODY,
    ONE,
    Chains,
    Indices,
    Records,
    constant,
    inner,
    kernel,
    need_scratch,
    reserve,
)
from agentqdc.engines.mps.matrices import multiply, weight_of
from agentqdc.engines.mps.routing import join
from agentqdc.engines.mps.sites import accept, beyond, dissolve, focus, transform, turn
from agentqdc.engines.mps.steps import uniform
from agentqdc.quantum.pauli import Complex, Real

BRA = np.dtype([("site", np.intp), ("at", np.intp), ("columns", np.intp)])
"""One tensor of a state to compare with, as a matrix from the bond before it and its qubit to the bond after it."""
LETTERS = "IXYZ"
_I, _X, _Y, _Z = (constant(number) for number in range(4))
_ORTHOGONAL = 1e-26
_OUTCOMES = 2**40
"""Where the random numbers for outcomes start, past those for steps."""


@kernel
def line_up(chains: Chains, order: Indices) -> int:
    """Turn the chains to run rightward from their centres. Write the qubits' sites in order, and count them."""
    sites = chains.sites
    for number in range(len(sites)):
        site = sites[number]
        if site.width and site.lean == NOBODY and site.left != NOBODY and site.right != NOBODY:
            left, before_left, right, before_right = site.left, number, site.right, number
            while left != NOBODY and right != NOBODY:
                left, before_left = beyond(sites[left], before_left), left
                right, before_right = beyond(sites[right], before_right), right
            focus(chains, before_left if left == NOBODY else before_right)
    count = 0
    for start in range(len(sites)):
        if sites[start].width and sites[start].lean == NOBODY:
            before, number = NOBODY, start
            while number != NOBODY:
                if sites[number].left != before:
                    turn(chains, sites[number])
                order[count] = number
                before, number, count = number, sites[number].right, count + 1
    return count


@inner
def draw_outcomes(
    chains: Chains, order: Indices, key: np.uint64, outcomes: NDArray[np.uint8], columns: Indices
) -> None:
    """Measure a lined-up state once for each row of ``outcomes``. By site, ``columns`` says where to write, or -1."""
    vector, both = chains.scratch[0], chains.scratch[1]
    for draw in range(len(outcomes)):
        for number in range(len(columns)):
            if columns[number] >= 0:
                outcomes[draw, columns[number]] = chains.sites[number].bit
        for number in order:
            site = chains.sites[number]
            bond = site.columns
            if site.left == NOBODY:
                vector[0] = 1
            chains.tally[0].work += multiply(vector, chains.pool[site.at :], both, ONE, site.rows, 2 * bond)
            zeros, ones = weight_of(both, bond), weight_of(both[bond:], bond)
            value = int(uniform(key, _OUTCOMES + draw * len(columns) + number) * (zeros + ones) >= zeros)
            inverse = 1 / math.sqrt(ones if value else zeros)
            for column in range(bond):
                vector[column] = both[value * bond + column] * inverse
            if columns[number] >= 0:
                outcomes[draw, columns[number]] = value


@inner
def _transfer(chains: Chains, site: Any, before: Complex, letter: int, after: Complex) -> None:
    """Carry the contraction of a bra and its ket past one site, with a Pauli operator between them."""
    rows, columns, entries, half = site.rows, site.columns, chains.pool[site.at :], chains.scratch[1]
    need_scratch(chains, columns * columns)
    chains.tally[0].work += 2 * multiply(before, entries, half, rows, rows, 2 * columns)
    for entry in range(columns * columns):
        after[entry] = 0
    for row in range(2 * rows):
        sign = 1.0 - 2.0 * (row & 1)
        factor = -1j * sign if letter == _Y else complex(sign if letter == _Z else 1.0)
        source = half[(row ^ 1 if letter in (_X, _Y) else row) * columns :]
        for bra in range(columns):
            amplitude, target = factor * entries[row * columns + bra].conjugate(), after[bra * columns :]
            for ket in range(columns):
                target[ket] += amplitude * source[ket]


@inner
def expect(chains: Chains, order: Indices, terms: Indices, coefficients: Real, notes: Indices) -> float:
    """A sum of Pauli strings in a lined-up state. A row of ``terms`` has a string's number, a site and a letter."""
    places, letters, starts = notes[0], notes[1], notes[2]
    top = chains.tally[0].top
    at = reserve(chains, ONE)
    chains.pool[at] = 1
    for place in range(len(order)):
        site = chains.sites[order[place]]
        places[order[place]], letters[place], starts[place] = place, _I, at
        at = reserve(chains, site.columns**2)
        _transfer(chains, site, chains.pool[starts[place] :], _I, chains.pool[at:])
    total, row, carried = 0.0, 0, chains.scratch[0]
    for string in range(len(coefficients)):
        first, last = len(order), -1
        while row < len(terms) and terms[row, 0] == string:
            place = places[terms[row, 1]]
            letters[place], first, last, row = terms[row, 2], min(first, place), max(last, place), row + 1
        value = 1.0
        for place in range(first, last + 1):
            site = chains.sites[order[place]]
            _transfer(
                chains, site, chains.pool[starts[first] :] if place == first else carried, letters[place], carried
            )
            letters[place], value = _I, 0.0
            for column in range(site.columns):
                value += carried[column * (site.columns + 1)].real
        total += coefficients[string] * value
    chains.tally[0].top = top
    return total


@kernel
def overlap(chains: Chains, bras: Records, matrices: Complex) -> complex:
    """The inner product with a state of the same qubits, in whatever order. This uses the state up."""
    size, head = 1.0, NOBODY
    for bra in bras:
        if head == NOBODY:
            head = bra.site
            focus(chains, head)
        else:
            join(chains, head, bra.site, NOBODY, NOBODY)
        site = chains.sites[head]
        weight = transform(chains, site, matrices[bra.at :], bra.columns)
        if weight < _ORTHOGONAL:
            return 0j
        size *= math.sqrt(weight)
        accept(chains, site, bra.columns, weight)
        if bra.columns == 1:
            dissolve(chains, head)
            head = NOBODY
    return complex(size * chains.tally[0].phase)
