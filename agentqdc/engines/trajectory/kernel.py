"""One- and two-qubit operators on large state vectors, in place and on every core. Importing this loads Numba."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from agentqdc import limits
from agentqdc.engines.jit import compiled
from agentqdc.engines.kraus import Indices
from agentqdc.quantum.pauli import Complex

_THREADED_FROM = 2**19
_PARTS = 16
"""A fixed number, so that sums are rounded alike however many cores share them."""
_T = TypeVar("_T")
_compiled = compiled(fastmath={"contract"})


def transform(amplitudes: Complex, matrices: Complex, strides: list[int]) -> None:
    """Multiply each row by its matrix, which acts on the qubits with these strides."""
    kernel = _transform_one if len(strides) == 1 else _transform_two
    steps = [np.uint64(stride) for stride in strides]
    _share(amplitudes, len(strides), lambda start, stop: kernel(amplitudes, matrices, start, stop, *steps))


def reduce(amplitudes: Complex, rows: Indices, strides: list[int]) -> Complex:
    """In these rows, the unnormalised density matrix of the qubits with these strides."""
    offsets = np.array([0, *strides] if len(strides) == 1 else [0, strides[1], strides[0], sum(strides)], np.uint64)
    ordered = np.array(sorted(strides), np.uint64)
    parts = _share(
        amplitudes, len(strides), lambda start, stop: _reduce(amplitudes, rows, start, stop, ordered, offsets)
    )
    states: Complex = np.sum(parts, axis=0)
    return states


def _share(amplitudes: Complex, qubits: int, work: Callable[[np.uint64, np.uint64], _T]) -> list[_T]:
    """Do ``work`` on ranges that cover the values of the other qubits."""
    count = amplitudes.shape[1] >> qubits
    if amplitudes.shape[1] < _THREADED_FROM:
        return [work(np.uint64(0), np.uint64(count))]
    edges = np.arange(_PARTS + 1, dtype=np.uint64) * np.uint64(count // _PARTS)
    # Plain threads, not Numba's pool, which does not survive a fork.
    with ThreadPoolExecutor(limits.cores()) as pool:
        return list(pool.map(work, edges[:-1], edges[1:]))


@_compiled
def _spread(index: np.uint64, stride: np.uint64) -> np.uint64:
    """Insert a 0 bit at ``stride``."""
    return index + (index & ~(stride - np.uint64(1)))


@_compiled
def _transform_one(amplitudes: Complex, matrices: Complex, start: np.uint64, stop: np.uint64, step: np.uint64) -> None:
    for row in range(len(amplitudes)):
        vector, m = amplitudes[row], matrices[row]
        m00, m01, m10, m11 = m[0, 0], m[0, 1], m[1, 0], m[1, 1]
        for index in range(start, stop):
            at = _spread(np.uint64(index), step)
            a, b = vector[at], vector[at + step]
            vector[at], vector[at + step] = m00 * a + m01 * b, m10 * a + m11 * b


@_compiled
def _transform_two(
    amplitudes: Complex, matrices: Complex, start: np.uint64, stop: np.uint64, first: np.uint64, second: np.uint64
) -> None:
    low, high = min(first, second), max(first, second)
    for row in range(len(amplitudes)):
        vector, m = amplitudes[row], matrices[row]
        m00, m01, m02, m03 = m[0, 0], m[0, 1], m[0, 2], m[0, 3]
        m10, m11, m12, m13 = m[1, 0], m[1, 1], m[1, 2], m[1, 3]
        m20, m21, m22, m23 = m[2, 0], m[2, 1], m[2, 2], m[2, 3]
        m30, m31, m32, m33 = m[3, 0], m[3, 1], m[3, 2], m[3, 3]
        for index in range(start, stop):
            at = _spread(_spread(np.uint64(index), low), high)
            a, b, c, d = vector[at], vector[at + second], vector[at + first], vector[at + first + second]
            vector[at] = m00 * a + m01 * b + m02 * c + m03 * d
            vector[at + second] = m10 * a + m11 * b + m12 * c + m13 * d
            vector[at + first] = m20 * a + m21 * b + m22 * c + m23 * d
            vector[at + first + second] = m30 * a + m31 * b + m32 * c + m33 * d


@_compiled
def _reduce(
    amplitudes: Complex, rows: Indices, start: np.uint64, stop: np.uint64, strides: Indices, offsets: Indices
) -> Complex:
    side = len(offsets)
    states = np.zeros((len(rows), side, side), np.complex128)
    for place in range(len(rows)):
        vector, state = amplitudes[rows[place]], states[place]
        for index in range(start, stop):
            at = np.uint64(index)
            for stride in strides:
                at = _spread(at, stride)
            for i in range(side):
                amplitude = vector[at + offsets[i]]
                for j in range(i + 1):
                    state[i, j] += amplitude * vector[at + offsets[j]].conjugate()
        for i in range(side):
            for j in range(i):
                state[j, i] = state[i, j].conjugate()
    return states
