"""How a matrix-product state lies in memory, so that compiled code can change it without allocating.

Each qubit has a numbered site, with a tensor of shape (rows, width, columns). Sites link up in chains, and separate
chains are not entangled. A chain has no direction: a site's ``left`` is only the neighbour on the side of its rows.
One site of each chain is its centre, and the tensors of the others are isometries that lean towards it.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from agentqdc import limits
from agentqdc.engines.jit import compiled
from agentqdc.errors import LimitError
from agentqdc.quantum.pauli import Complex
from agentqdc.units import format_bytes

Records = NDArray[Any]
Indices = NDArray[np.intp]
_F = TypeVar("_F", bound=Callable[..., Any])


def constant(number: int) -> int:
    """A number to pass between kernels. For a plain one, Numba would compile the receiver once more."""
    return cast(int, np.intp(number))


NOBODY = constant(-1)
"""In place of a site's number."""
ONE = constant(1)
QUBIT = constant(2)
"""The width of a site with one qubit."""
_SITE = np.dtype(
    [
        ("at", np.intp),  # where its tensor starts in the pool
        ("room", np.intp),
        ("rows", np.intp),
        ("width", np.intp),  # 2 for a qubit, more for several that are merged, and 0 if there is none
        ("columns", np.intp),
        ("left", np.intp),
        ("right", np.intp),
        ("lean", np.intp),  # the neighbour towards the centre
        ("bit", np.intp),  # the value, where the number stands for a bit
    ]
)
_TALLY = np.dtype(
    [
        ("phase", complex),  # of the whole state
        ("top", np.intp),  # how much of the pool is given out
        ("step", np.intp),  # the next of its program
        ("keeps_links", np.intp),  # whether a chain stays whole where it is not entangled, so that its order lasts
        ("max_bond", np.intp),
        ("bond", np.intp),  # the largest so far
        ("work", np.intp),  # multiplications so far, with an allowance for each call
        ("discarded", float),
        ("cutoff", float),
        ("tolerated", float),  # the discarded weight at which a run gives up
        ("budget", float),  # the work at which it does
        ("log_weight", float),  # what post-selection has left
    ]
)
_FIRST_SCRATCH = 1024
_CHECKED_FROM_BYTES = 2**26
_SOURCES = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
_VERSION = zlib.crc32(b"".join(source for source in _SOURCES if b"\n@inner" in source or b"\n@kernel" in source))


def _compile(function: _F, **options: Any) -> _F:
    # Numba's cache would miss a change in a function that this one calls from another file.
    function.__qualname__ += f"_{_VERSION:08x}"
    decorate = compiled(fastmath={"contract", "reassoc", "nsz"}, error_model="numpy", _nrt=False, **options)
    return cast(_F, decorate(function))


def kernel(function: _F) -> _F:
    """Compile a function that allocates nothing, and so needs no reference counts."""
    return _compile(function)


def inner(function: _F) -> _F:
    """A kernel that only kernels call, which is quicker to compile."""
    return _compile(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inlined(function: _F) -> _F:
    """An inner function with few callers. Compiled apart, it would compile all that it calls once more."""
    return _compile(function, inline="always")


class PoolFull(Exception):
    """A kernel stopped halfway. It has to start again, from a copy, in a state with more room."""


class ScratchFull(PoolFull):
    """The same, for the room in which tensors are worked on."""


class GaveUp(Exception):
    """A trajectory went beyond its bounds."""


class OverBudget(GaveUp):
    """It took more work than it was given."""


class Bounds(NamedTuple):
    """What one trajectory may take."""

    max_bond: int
    cutoff: float = 1e-12
    """The weight that a decomposition may discard even where the bond has room."""
    tolerated: float = np.inf
    """Discarded weight in all."""
    budget: float = np.inf
    """Work."""


class Chains(NamedTuple):
    """A normalised pure state of qubits, with the values of some bits."""

    pool: Complex
    scratch: Complex
    """Four rows of room for work in progress."""
    sites: Records
    tally: Records
    """One record."""


def empty(sites: int, bounds: Bounds) -> Chains:
    """A state without qubits."""
    tally = np.zeros(1, _TALLY)
    tally[["phase", "bond", *bounds._fields]] = 1, 1, *bounds
    return Chains(_room(64 * sites + _FIRST_SCRATCH), _room(4, _FIRST_SCRATCH), np.zeros(sites, _SITE), tally)


def duplicate(chains: Chains, lack: PoolFull | None = None, like: Chains | None = None) -> Chains:
    """A copy, with as much room as ``like`` has, and more of the kind that was lacking."""
    like = chains if like is None else like
    pool, scratch = max(len(like.pool), len(chains.pool)), max(like.scratch.shape[1], chains.scratch.shape[1])
    if isinstance(lack, ScratchFull):
        scratch *= 4
    elif lack is not None:
        pool *= 3
    made = Chains(_room(pool), _room(4, scratch), chains.sites.copy(), chains.tally.copy())
    top = chains.tally["top"][0]
    made.pool[:top] = chains.pool[:top]
    return made


def tensor_of(chains: Chains, number: int) -> Complex:
    """A view of a site's tensor."""
    at, _, rows, width, columns = chains.sites[number].item()[:5]
    return chains.pool[at : at + rows * width * columns].reshape(rows, width, columns)


def _room(*shape: int) -> Complex:
    needed = 16 * int(np.prod(shape))
    if needed > _CHECKED_FROM_BYTES and needed > (free := limits.memory_available()):
        raise LimitError(f"A matrix-product state would need {format_bytes(needed)}, and {format_bytes(free)} is free.")
    return np.empty(shape, dtype=complex)


@inner
def reserve(chains: Chains, size: int) -> int:
    """Where so many unused entries of the pool start."""
    tally = chains.tally[0]
    at: int = tally.top
    if at + size > len(chains.pool):
        raise PoolFull
    tally.top += size
    return at


@inner
def check_bounds(chains: Chains) -> None:
    tally = chains.tally[0]
    if tally.discarded > tally.tolerated:
        raise GaveUp
    if tally.work > tally.budget:
        raise OverBudget


@inner
def need_scratch(chains: Chains, size: int) -> None:
    if size > chains.scratch.shape[1]:
        raise ScratchFull


@inner
def refit(chains: Chains, site: Any) -> None:
    """Give a site room for the shape that it now has. Its entries may be lost."""
    size = site.rows * site.width * site.columns
    if size > site.room:
        room = max(size, 2 * site.room, 4)
        site.at, site.room = reserve(chains, room), room


@inner
def store(chains: Chains, site: Any, source: Complex) -> None:
    """Fill a site's tensor, in the shape that it now has."""
    refit(chains, site)
    target = chains.pool[site.at :]
    for entry in range(site.rows * site.width * site.columns):
        target[entry] = source[entry]


@inner
def overwrite(target: Chains, source: Chains) -> None:
    """Make one state a copy of another. It keeps its own bounds."""
    if source.tally[0].top > len(target.pool):
        raise PoolFull
    tolerated, budget = target.tally[0].tolerated, target.tally[0].budget
    target.tally[0] = source.tally[0]
    target.tally[0].tolerated, target.tally[0].budget = tolerated, budget
    for number in range(len(source.sites)):
        site = source.sites[number]
        target.sites[number] = site
        old, new = source.pool[site.at :], target.pool[site.at :]
        for entry in range(site.rows * site.width * site.columns):
            new[entry] = old[entry]
