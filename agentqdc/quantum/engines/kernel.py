"""Applying a block to a large state in place, on every core. Importing this loads Numba."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from numpy.typing import NDArray

from agentqdc import limits
from agentqdc.quantum.engines.blocks import Block
from agentqdc.quantum.pauli import Real

Offsets = NDArray[np.uint64]

_TILE = 4096
"""Entries handled at a time: with its copy, a tile stays in the fastest caches."""
_THREADED_FROM = 4**10


def apply_in_place(state: Block, block: Block) -> Block:
    """Apply a block whose outputs can take the axes of its inputs."""
    tensor = state.tensor if state.tensor.flags.writeable and state.tensor.flags.c_contiguous else state.tensor.copy()
    axes = [state.outs.index(wire) for wire in block.ins]
    # Outputs take the inputs' places, qubits for qubits and bits for bits.
    unplaced = list(range(len(block.outs)))
    order = [unplaced.pop([block.outs[k] & 1 for k in unplaced].index(wire & 1)) for wire in block.ins]
    wires = list(state.outs)
    for axis, output in zip(axes, order, strict=True):
        wires[axis] = block.outs[output]
    rows = _offsets(tensor, axes)
    matrix = block.tensor.transpose(order + list(range(len(order), 2 * len(order)))).reshape(len(rows), len(rows))

    others = [axis for axis in range(tensor.ndim) if axis not in axes]
    split, width = len(others), 1
    while split and width * len(rows) < _TILE:
        split -= 1
        width *= tensor.shape[others[split]]
    tiles, columns = _offsets(tensor, others[:split]), _offsets(tensor, others[split:])
    run = min(int(rows[1:].min()), width)
    term_rows, term_columns = np.nonzero(matrix)
    starts = np.searchsorted(term_rows, np.arange(len(rows) + 1))
    terms = (starts, np.ascontiguousarray(term_columns), matrix[term_rows, term_columns])

    flat = tensor.reshape(-1)
    shares = np.array_split(tiles, limits.cores() if tensor.size >= _THREADED_FROM else 1)
    # Plain threads, not Numba's pool, which does not survive a fork.
    with ThreadPoolExecutor(len(shares)) as pool:
        jobs = [pool.submit(_transform, flat, share, rows, columns, run, *terms) for share in shares[1:]]
        _transform(flat, shares[0], rows, columns, run, *terms)
        for job in jobs:
            job.result()
    return Block(tensor, (), tuple(wires))


def _offsets(tensor: Real, axes: list[int]) -> Offsets:
    """The flat offset of every combination of indices along ``axes``."""
    offsets = np.zeros(1, dtype=np.int64)
    for axis in axes:
        steps = np.arange(tensor.shape[axis]) * (tensor.strides[axis] // tensor.itemsize)
        offsets = np.add.outer(offsets, steps).ravel()
    return offsets.astype(np.uint64)  # unsigned, so that Numba needs no check for negative indices


@numba.njit(nogil=True, cache=True, fastmath={"contract"})  # type: ignore[untyped-decorator]
def _transform(
    flat: Real,
    tiles: Offsets,
    rows: Offsets,
    columns: Offsets,
    run: int,
    starts: NDArray[np.intp],
    sources: NDArray[np.intp],
    weights: Real,
) -> None:
    """Multiply each tile by a sparse matrix. ``run`` is how many columns in a row are adjacent in memory."""
    width, length = np.uint64(len(columns)), np.uint64(run)
    old, new = np.empty((len(rows), len(columns))), np.empty(len(columns))
    for tile in tiles:
        for row in range(len(rows)):
            base, copy = tile + rows[row], old[row]
            if run >= 16:
                for first in range(np.uint64(0), width, length):
                    start = base + columns[first]
                    for k in range(length):
                        copy[first + k] = flat[start + k]
            else:
                for k in range(width):
                    copy[k] = flat[base + columns[k]]
        for row in range(len(rows)):
            new[:] = 0.0
            for term in range(starts[row], starts[row + 1]):
                weight, source = weights[term], old[sources[term]]
                for k in range(width):
                    new[k] += weight * source[k]
            base = tile + rows[row]
            if run >= 16:
                for first in range(np.uint64(0), width, length):
                    start = base + columns[first]
                    for k in range(length):
                        flat[start + k] = new[first + k]
            else:
                for k in range(width):
                    flat[base + columns[k]] = new[k]
