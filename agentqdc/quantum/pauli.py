"""States and channels in the Pauli basis.

A state is a real tensor with one axis per wire. A qubit's axis has length 4 and holds Tr(P rho) for
P = I, X, Y, Z. A bit's axis has length 2 and holds the probabilities of 0 and 1. The first axis is
the leftmost factor, as in QuTiP.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PROJECTORS = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]]], dtype=complex)

OBSERVABLES = {4: PAULIS, 2: _PROJECTORS}
"""By axis length: the operators whose expectations the axis holds."""
COMPONENTS = {4: PAULIS / 2, 2: _PROJECTORS}
"""By axis length: the operators that the axis's entries multiply in the density matrix."""
TRACE = {4: np.array([1.0, 0, 0, 0]), 2: np.ones(2)}
Z_PROBABILITIES = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])


def trace(state: Real) -> float:
    return float(state[tuple(0 if length == 4 else slice(None) for length in state.shape)].sum())


def operator(tensor: Real, bases: Sequence[NDArray[Any]]) -> Complex:
    """Sum tensor[i, j, ...] times the Kronecker product of bases[0][i], bases[1][j], ..."""
    result: NDArray[Any] = tensor
    for basis in bases:
        result = np.tensordot(result, basis, axes=(0, 0))
    wires = len(bases)
    rows_first = [*range(0, 2 * wires, 2), *range(1, 2 * wires, 2)]
    return np.asarray(result.transpose(rows_first).reshape(2**wires, 2**wires), dtype=complex)


def to_density(state: Real) -> Complex:
    """The density matrix, in which a bit is a diagonal qubit."""
    return operator(state, [COMPONENTS[length] for length in state.shape])


def from_density(matrix: Complex, shape: Sequence[int]) -> Real:
    wires = len(shape)
    result = matrix.reshape((2,) * (2 * wires)).transpose([axis for k in range(wires) for axis in (k, wires + k)])
    for length in shape:
        result = np.tensordot(result, OBSERVABLES[length], axes=((0, 1), (2, 1)))
    return np.array(result.real, order="C")


@functools.cache
def _stacked_paulis(qubits: int) -> Complex:
    """Column k is the k-th Pauli string, with its columns stacked as QuTiP does."""
    strings: list[NDArray[Any]] = [np.ones((1, 1))]
    for _ in range(qubits):
        strings = [np.kron(string, pauli) for string in strings for pauli in PAULIS]
    return np.array([string.ravel(order="F") for string in strings]).T


def transfer_matrix(superoperator: Complex) -> Real:
    """The Pauli transfer matrix of a QuTiP superoperator's matrix."""
    dimension = math.isqrt(len(superoperator))
    paulis = _stacked_paulis(dimension.bit_length() - 1)
    matrix: Real = (paulis.conj().T @ superoperator @ paulis).real / dimension
    matrix[np.abs(matrix) < 1e-15] = 0  # rounding dust would hide how sparse most channels are
    return matrix


def kraus_operators(tensor: Real, outputs: int) -> list[Complex]:
    """Kraus operators, largest first, of a channel whose first ``outputs`` axes are its outputs."""
    bases = [COMPONENTS[length] for length in tensor.shape[:outputs]]
    bases += [OBSERVABLES[length].transpose(0, 2, 1) for length in tensor.shape[outputs:]]
    weights, vectors = np.linalg.eigh(operator(tensor, bases))
    return [
        math.sqrt(weight) * vector.reshape(2**outputs, -1)
        for weight, vector in zip(weights[::-1], vectors.T[::-1], strict=True)
        if weight > 1e-15
    ]
