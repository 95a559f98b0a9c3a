"""What can be done to a site and its neighbour: move the centre, merge the two, and part them again."""

import math
from typing import Any

from agentqdc.engines.mps.layout import NOBODY, QUBIT, Chains, check_bounds, inner, need_scratch, refit, store
from agentqdc.engines.mps.matrices import decompose, discard, multiply
from agentqdc.quantum.pauli import Complex


@inner
def beyond(site: Any, neighbour: int) -> int:
    """A site's other neighbour."""
    other: int = site.right if site.left == neighbour else site.left
    return other


@inner
def relink(chains: Chains, number: int, old: int, new: int) -> None:
    """Tell a site, if there is one, that another has taken the place of its neighbour."""
    if number != NOBODY:
        site = chains.sites[number]
        if site.left == old:
            site.left = new
        else:
            site.right = new
        if site.lean == old:
            site.lean = new


@inner
def turn(chains: Chains, site: Any) -> None:
    """Exchange a site's left and right."""
    rows, width, columns = site.rows, site.width, site.columns
    site.left, site.right, site.rows, site.columns = site.right, site.left, columns, rows
    if rows * columns > 1:
        entries, turned = chains.pool[site.at :], chains.scratch[3]
        for column in range(columns):
            for value in range(width):
                target, source = turned[(column * width + value) * rows :], entries[value * columns + column :]
                for row in range(rows):
                    target[row] = source[row * width * columns]
        for entry in range(rows * width * columns):
            entries[entry] = turned[entry]


@inner
def face(chains: Chains, first: int, second: int) -> None:
    """Turn two neighbours so that the first is on the left."""
    if chains.sites[first].right != second:
        turn(chains, chains.sites[first])
    if chains.sites[second].left != first:
        turn(chains, chains.sites[second])


@inner
def place_alone(chains: Chains, site: Any, width: int) -> None:
    """Make a site a chain of its own, with its entries still to be written."""
    site.rows, site.width, site.columns = 1, width, 1
    site.left = site.right = site.lean = NOBODY
    refit(chains, site)


@inner
def shift(chains: Chains, centre: int, neighbour: int) -> None:
    """Move the centre to a neighbour. Their bond shrinks if it can, and the chain breaks if they are not entangled."""
    face(chains, neighbour, centre)
    old, new = chains.sites[centre], chains.sites[neighbour]
    rank = decompose(chains, chains.pool[old.at :], old.rows, old.width * old.columns)
    product = chains.scratch[0]
    work = multiply(chains.pool[new.at :], chains.scratch[1], product, new.rows * new.width, old.rows, rank)
    chains.tally[0].work += work
    old.rows = new.columns = rank
    store(chains, old, chains.scratch[2])
    store(chains, new, product)
    new.lean = NOBODY
    if rank > 1 or chains.tally[0].keeps_links:
        old.lean = neighbour
    else:
        old.left = new.right = NOBODY


@inner
def focus(chains: Chains, number: int) -> None:
    """Make a site the centre of its chain."""
    sites = chains.sites
    nearer, centre = NOBODY, number
    while sites[centre].lean != NOBODY:
        nearer, centre = centre, sites[centre].lean
    while centre != number:
        onward = beyond(sites[nearer], centre)
        shift(chains, centre, nearer)
        centre, nearer = nearer, onward


@inner
def merge(chains: Chains, first: int, second: int) -> None:
    """Let a site take in its neighbour, whose qubits come after its own. One of the two is the centre."""
    face(chains, first, second)
    site, other = chains.sites[first], chains.sites[second]
    rows, columns, product = site.rows * site.width, other.width * other.columns, chains.scratch[0]
    need_scratch(chains, rows * columns)
    work = multiply(chains.pool[site.at :], chains.pool[other.at :], product, rows, site.columns, columns)
    chains.tally[0].work += work
    site.width, site.columns, site.right, site.lean = site.width * other.width, other.columns, other.right, NOBODY
    store(chains, site, product)
    relink(chains, other.right, second, first)
    other.width = 0


@inner
def part(chains: Chains, centre: int, number: int, width: int) -> None:
    """Undo a merge: the last qubits of the centre become a site of this width on its right."""
    site, other = chains.sites[centre], chains.sites[number]
    site.width //= width
    rank = decompose(chains, chains.pool[site.at :], site.rows * site.width, width * site.columns)
    check_bounds(chains)
    other.rows, other.width, other.columns, other.right = rank, width, site.columns, site.right
    relink(chains, site.right, centre, number)
    site.columns = rank
    is_linked = rank > 1 or chains.tally[0].keeps_links != 0
    site.right = number if is_linked else NOBODY
    other.left = other.lean = centre if is_linked else NOBODY
    store(chains, site, chains.scratch[1])
    store(chains, other, chains.scratch[2])


@inner
def dissolve(chains: Chains, centre: int) -> None:
    """Take a centre that holds no qubit out of its chain."""
    site = chains.sites[centre]
    neighbour = max(site.left, site.right)
    if neighbour == NOBODY:
        chains.tally[0].phase *= chains.pool[site.at]
        site.width = 0
    else:
        merge(chains, neighbour, centre)


@inner
def release(chains: Chains, centre: int, number: int) -> bool:
    """If the centre's last qubit is entangled with nothing, put it alone in the site ``number``, and say so."""
    if chains.tally[0].keeps_links:
        return False
    site = chains.sites[centre]
    entries, pairs, columns = chains.pool[site.at :], site.rows * site.width // 2, site.columns
    zeros, ones, cross = 0.0, 0.0, 0j
    for pair in range(pairs):
        upper, lower = entries[2 * pair * columns :], entries[(2 * pair + 1) * columns :]
        for column in range(columns):
            zeros += upper[column].real ** 2 + upper[column].imag ** 2
            ones += lower[column].real ** 2 + lower[column].imag ** 2
            cross += lower[column] * upper[column].conjugate()
    coherence = cross.real**2 + cross.imag**2
    impurity = zeros * ones - coherence
    if impurity > chains.tally[0].cutoff:
        return False
    discard(chains, impurity)
    inverse = 1 / math.sqrt(max(zeros, ones) ** 2 + coherence)
    zero = (complex(zeros) if zeros > ones else cross.conjugate()) * inverse
    one = (cross if zeros > ones else complex(ones)) * inverse
    for pair in range(pairs):
        upper, lower = entries[2 * pair * columns :], entries[(2 * pair + 1) * columns :]
        target = entries[pair * columns :]
        for column in range(columns):
            target[column] = zero.conjugate() * upper[column] + one.conjugate() * lower[column]
    site.width //= 2
    if site.width == 1:
        dissolve(chains, centre)
    alone = chains.sites[number]
    place_alone(chains, alone, QUBIT)
    chains.pool[alone.at], chains.pool[alone.at + 1] = zero, one
    return True


@inner
def transform(chains: Chains, site: Any, matrix: Complex, width: int) -> float:
    """Write to scratch row 0 what an operator makes of a centre, and return its squared norm."""
    old, columns = site.width, site.columns
    need_scratch(chains, site.rows * width * columns)
    weight = 0.0
    for row in range(site.rows):
        source, target = chains.pool[site.at + row * old * columns :], chains.scratch[0][row * width * columns :]
        for value in range(width):
            factors = matrix[value * old :]
            for column in range(columns):
                total = 0j
                for term in range(old):
                    total += factors[term] * source[term * columns + column]
                target[value * columns + column] = total
                weight += total.real**2 + total.imag**2
    chains.tally[0].work += site.rows * width * columns * old + 40
    return weight


@inner
def accept(chains: Chains, site: Any, width: int, weight: float) -> None:
    """Keep what :func:`transform` made, normalised."""
    site.width = width
    refit(chains, site)
    source, target, inverse = chains.scratch[0], chains.pool[site.at :], 1 / math.sqrt(weight)
    for entry in range(site.rows * width * site.columns):
        target[entry] = complex(source[entry].real * inverse, source[entry].imag * inverse)


@inner
def trim(chains: Chains, centre: int) -> None:
    """After a projection of the centre, shrink the bonds on both sides for as far as they give way."""
    site = chains.sites[centre]
    left, right = site.left, site.right
    for first in (left, right):
        here, there = centre, first
        while there != NOBODY:
            near, onward = chains.sites[here], beyond(chains.sites[there], here)
            bond = near.rows if near.left == there else near.columns
            shift(chains, here, there)
            if near.rows == bond:
                break
            here, there = there, onward
        focus(chains, centre)
    if (left != NOBODY and site.right == left) or (right != NOBODY and site.left == right):
        turn(chains, site)
