"""Applying a two-qubit block to a large state in place, on every core. Importing this loads Numba.

The inner product is written as vector instructions, because LLVM does not vectorise a loop that reads
and writes sixteen places of one array.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from agentqdc import limits
from agentqdc.engines.blocks import Block
from agentqdc.engines.jit import compiled
from agentqdc.quantum.pauli import Real

Offsets = NDArray[np.int64]

_THREADED_FROM = 4**10
_LINE_BYTES = 64
_SPARE = -2
"""A qubit's wire that no agent has."""
_LEAD = 32
"""Steps by which memory is fetched early. The processor does not foresee sixteen interleaved streams by itself."""


def apply_in_place(state: Block, block: Block) -> Block:
    """Apply a block from one or two qubits to two qubits."""
    if len(block.ins) == 1:
        state, block = _widened(state, block)
    tensor, wires = state.tensor, list(state.outs)
    # Vectors run along the last axes, so bits go first.
    if 2 in tensor.shape[-3:]:
        order = sorted(range(tensor.ndim), key=tensor.shape.__getitem__)
        tensor, wires = tensor.transpose(order), [wires[axis] for axis in order]
    tensor = _aligned(tensor)
    first, second = (wires.index(wire) for wire in block.ins)
    wires[first], wires[second] = block.outs
    matrix = (block.tensor if first < second else block.tensor.transpose(1, 0, 3, 2)).reshape(16, 16)
    axes = sorted((first, second))
    others = [axis for axis in range(tensor.ndim) if axis not in axes]
    run = tensor.strides[axes[1]] // tensor.itemsize
    lanes = min(run, 8)
    tiles, columns = _offsets(tensor, others[:-5]), _offsets(tensor, others[-5:])[::lanes].copy()
    arguments = (
        columns,
        tensor.strides[axes[0]] // tensor.itemsize,
        run,
        np.array(matrix.T if run == 1 else matrix, order="C"),
    )
    flat = tensor.reshape(-1)
    shares = np.array_split(tiles, limits.cores() if tensor.size >= _THREADED_FROM else 1)
    # Plain threads, not Numba's pool, which does not survive a fork.
    with ThreadPoolExecutor(len(shares)) as pool:
        jobs = [pool.submit(_transform, flat, share, *arguments) for share in shares[1:]]
        _transform(flat, shares[0], *arguments)
        for job in jobs:
            job.result()
    return Block(tensor, (), tuple(wires))


def _widened(state: Block, block: Block) -> tuple[Block, Block]:
    """Give both one more axis, of which the first entry alone counts. NumPy's product would copy the state thrice."""
    tensor, gate = _zeros_on_a_line((4, *state.tensor.shape)), np.zeros((4,) * 4)
    tensor[0], gate[:, :, 0] = state.tensor, block.tensor
    return Block(tensor, (), (_SPARE, *state.outs)), Block(gate, (_SPARE, *block.ins), block.outs)


def _aligned(tensor: Real) -> Real:
    """The tensor, or a copy that can be written and starts on a cache line, so that no vector straddles two."""
    if tensor.flags.c_contiguous and tensor.flags.writeable and not tensor.ctypes.data % _LINE_BYTES:
        return tensor
    copy = _zeros_on_a_line(tensor.shape)
    copy[...] = tensor
    return copy


def _zeros_on_a_line(shape: tuple[int, ...]) -> Real:
    space = np.zeros(math.prod(shape) + _LINE_BYTES // 8)
    start = -space.ctypes.data % _LINE_BYTES // space.itemsize
    return space[start : start + math.prod(shape)].reshape(shape)


def _offsets(tensor: Real, axes: list[int]) -> Offsets:
    """The flat offset of every combination of indices along ``axes``."""
    offsets = np.zeros(1, dtype=np.int64)
    for axis in axes:
        steps = np.arange(tensor.shape[axis]) * (tensor.strides[axis] // tensor.itemsize)
        offsets = np.add.outer(offsets, steps).ravel()
    return offsets


class _Vectors:
    """Emits LLVM instructions on vectors of doubles."""

    def __init__(self, builder: Any, lanes: int) -> None:
        self._builder = builder
        self._lanes = lanes
        self._type = ir.VectorType(ir.DoubleType(), lanes)

    def _pointer(self, place: Any) -> Any:
        return self._builder.bitcast(place, self._type.as_pointer())

    def load(self, place: Any) -> Any:
        return self._builder.load(self._pointer(place), align=8)

    def store(self, vector: Any, place: Any) -> None:
        self._builder.store(vector, self._pointer(place), align=8)

    def prefetch(self, place: Any) -> None:
        """Start a read into the second-level cache."""
        word, address = ir.IntType(32), ir.IntType(8).as_pointer()
        signature = ir.FunctionType(ir.VoidType(), [address, word, word, word])
        function = self._builder.module.declare_intrinsic("llvm.prefetch", [address], signature)
        self._builder.call(function, [self._builder.bitcast(place, address), word(0), word(2), word(1)])

    def spread(self, place: Any) -> Any:
        """One number in every lane."""
        empty = ir.Constant(self._type, ir.Undefined)
        vector = self._builder.insert_element(empty, self._builder.load(place), ir.IntType(32)(0))
        return self._builder.shuffle_vector(
            vector, empty, ir.Constant(ir.VectorType(ir.IntType(32), self._lanes), None)
        )

    def add_product(self, total: Any, first: Any, second: Any) -> Any:
        product = self._builder.fmul(first, second, flags=["contract"])
        return product if total is None else self._builder.fadd(total, product, flags=["contract"])


def _product(lanes: int) -> Any:
    """Multiply ``lanes`` adjacent columns, whose entry (i, j) is at start + i * far + j * near, by the matrix.

    Meanwhile fetch the columns that lie so far ``ahead``.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        flat, matrix = (context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in (0, 1))
        start, far, near, ahead = arguments[2:]
        index = start.type
        rows = [builder.gep(flat, [builder.add(start, builder.mul(far, index(i)))]) for i in range(4)]
        places = [builder.gep(row, [builder.mul(near, index(j))]) for row in rows for j in range(4)]
        weights = [builder.gep(matrix, [index(k)]) for k in range(256)]
        vectors = _Vectors(builder, 4 if lanes == 1 else lanes)
        # A lone column has its own entries side by side, so the vectors run down the transposed matrix instead.
        targets = rows if lanes == 1 else places
        for target in targets:
            vectors.prefetch(builder.gep(target, [ahead]))
        sums = [None] * len(targets)
        for k, place in enumerate(places):
            entry = vectors.spread(place) if lanes == 1 else vectors.load(place)
            for row, total in enumerate(sums):
                weight = (
                    vectors.load(weights[16 * k + 4 * row]) if lanes == 1 else vectors.spread(weights[16 * row + k])
                )
                sums[row] = vectors.add_product(total, entry, weight)
        for total, place in zip(sums, targets, strict=True):
            vectors.store(total, place)

    def typed(typing_context: Any, flat: Any, matrix: Any, start: Any, far: Any, near: Any, ahead: Any) -> Any:
        return numba.void(flat, matrix, start, far, near, ahead), emit

    return intrinsic(typed)


_one_column, _four_columns, _eight_columns = map(_product, (1, 4, 8))


@compiled()
def _transform(flat: Real, tiles: Offsets, columns: Offsets, far: int, near: int, matrix: Real) -> None:
    lead = min(_LEAD, len(columns))
    for number, tile in enumerate(tiles):
        next_tile = tiles[min(number + 1, len(tiles) - 1)]
        for step, column in enumerate(columns):
            start, later = tile + column, step + lead
            wanted = tile + columns[later] if later < len(columns) else next_tile + columns[later - len(columns)]
            ahead = wanted - start
            if near == 1:
                _one_column(flat, matrix, start, far, 1, ahead)
            elif near == 4:
                _four_columns(flat, matrix, start, far, 4, ahead)
            else:
                _eight_columns(flat, matrix, start, far, near, ahead)
