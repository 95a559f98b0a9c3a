"""Carrying a state through the steps of a program, with one Kraus operator drawn at each."""

import math
from typing import Any, NamedTuple

import numpy as np

from agentqdc.engines.mps.layout import NOBODY, ONE, Chains, Indices, Records, check_bounds, inlined, inner, kernel
from agentqdc.engines.mps.matrices import scale, weight_of
from agentqdc.engines.mps.routing import gather, scatter
from agentqdc.engines.mps.sites import accept, dissolve, focus, place_alone, transform, trim
from agentqdc.quantum.pauli import Complex, Real

STEP = np.dtype(
    [
        ("site", np.intp),  # where its qubits are merged
        ("numbers", np.intp),  # where its lists start: inputs, their next partners, outputs, bits read, bits written
        ("ins", np.intp),
        ("outs", np.intp),
        ("reads", np.intp),
        ("writes", np.intp),
        ("case", np.intp),  # the first of its cases, of which each value of the bits read has one
        ("selects", np.intp),
        ("is_unitary", np.intp),  # whether it is a mixture of one-qubit unitaries, which need no centre
        ("is_merged", np.intp),  # whether the step before has left the qubits merged
        ("stays_merged", np.intp),
    ]
)
LIKELIEST = -1.0
"""In place of a random number: take the likeliest operator."""
IMPOSSIBLE = 1e-13


class Tables(NamedTuple):
    """A program in the form that kernels read."""

    steps: Records
    numbers: Indices
    cases: Records
    options: Records
    matrices: Complex


@inner
def uniform(key: np.uint64, counter: int) -> float:
    """One number of a sample's own SplitMix64 sequence."""
    mixed = key + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@inner
def _choose(chains: Chains, tables: Tables, step: Any, case: Any, drawn: float) -> tuple[int, float, float]:
    """Apply the operator that a number picks. Return it, or -1 if none passes, and the numbers that would pick it."""
    site, width, options = chains.sites[step.site], 1 << step.outs, tables.options
    total = weight_of(chains.pool[site.at :], site.rows * width * site.columns) if step.is_unitary else 1.0
    if step.selects:
        total = 0.0
        for option in range(case.first, case.stop):
            total += transform(chains, site, tables.matrices[options[option].at :], width)
        if total < IMPOSSIBLE:
            return -1, 0.0, 1.0
        chains.tally[0].log_weight += math.log(total * case.scale)
    chosen, tried, low, chance, passed = -1, -1, 0.0, 0.0, 0.0
    for tried in range(case.first, case.stop):
        share = transform(chains, site, tables.matrices[options[tried].at :], width) / total
        if share > (chance if drawn == LIKELIEST else IMPOSSIBLE):
            chosen, low, chance = tried, passed, share
            if (chance > 1 - passed - share) if drawn == LIKELIEST else (drawn < passed + share):
                break
        passed += share
    if chosen != tried:
        transform(chains, site, tables.matrices[options[chosen].at :], width)
    accept(chains, site, width, chance if step.is_unitary else chance * total)
    return chosen, low, low + chance


@inner
def _is_odd(value: int, mask: int) -> bool:
    return 0 < value & mask < 3


@inner
def _collapse(chains: Chains, site: Any, mask: int, drawn: float) -> None:
    """Measure the parity of the marked qubits, among the one or two of a centre."""
    entries, size, odd = chains.pool[site.at :], site.rows * site.width * site.columns, 0.0
    for entry in range(size):
        if _is_odd(entry // site.columns % site.width, mask):
            odd += entries[entry].real ** 2 + entries[entry].imag ** 2
    is_odd = odd > IMPOSSIBLE and (drawn < odd or odd > 1 - IMPOSSIBLE)
    for entry in range(size):
        if _is_odd(entry // site.columns % site.width, mask) != is_odd:
            entries[entry] = 0
    scale(entries, size, 1 / math.sqrt(odd if is_odd else 1 - odd))


@inlined
def _take(chains: Chains, tables: Tables, step: Any, drawn: float) -> tuple[float, float]:
    """Take one step, and return the range of random numbers that lead to the same state."""
    numbers, site = tables.numbers[step.numbers :], chains.sites[step.site]
    outs = numbers[2 * step.ins :]
    bits = outs[step.outs :]
    if not step.ins:
        place_alone(chains, site, ONE)
        chains.pool[site.at] = 1
    elif not (step.is_merged or step.is_unitary):
        gather(chains, numbers[: step.ins], numbers[step.ins :])
    value = 0
    for place in range(step.reads):
        read = chains.sites[bits[place]]
        value, read.bit = 2 * value + read.bit, 0
    case = tables.cases[step.case + value]
    chosen, low, high = _choose(chains, tables, step, case, drawn)
    if chosen < 0:
        chains.tally[0].log_weight = -math.inf
        return low, high
    option = tables.options[chosen]
    for place in range(step.writes):
        chains.sites[bits[step.reads + place]].bit = option.written >> (step.writes - 1 - place) & 1
    if site.rows * site.columns > 1:
        chance = high - low
        may_shrink = not step.is_unitary and (chosen > case.first or step.outs < step.ins or step.writes > 0)
        for mask, share in enumerate((option.last, option.first, option.both)):
            edge = high - share * chance
            if edge <= drawn < high:
                focus(chains, step.site)
                _collapse(chains, site, mask + 1, (drawn - edge) / (high - edge))
                may_shrink = True
            high = edge
        if may_shrink:
            trim(chains, step.site)
    if not step.outs:
        dissolve(chains, step.site)
    elif site.lean == NOBODY and not step.stays_merged:
        scatter(chains, outs[: step.outs])
    return low, high


@kernel
def advance(chains: Chains, tables: Tables, stop: int, key: np.uint64, drawn: float, ranges: Real) -> None:
    """Go on until step ``stop``, or until a post-selection fails.

    A sample has a ``key`` to its random numbers. With a key of 0, every step takes the number ``drawn``, and writes
    to ``ranges`` those that would have done the same.
    """
    tally = chains.tally[0]
    while tally.step < stop and tally.log_weight > -math.inf:
        check_bounds(chains)
        low, high = _take(chains, tables, tables.steps[tally.step], uniform(key, tally.step) if key else drawn)
        if not key:
            ranges[tally.step, 0], ranges[tally.step, 1] = low, high
        tally.step += 1
