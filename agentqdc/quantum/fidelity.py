"""Fidelity, in its squared form: <psi|rho|psi> for a pure target."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from agentqdc import limits
from agentqdc.quantum import pauli
from agentqdc.quantum.pauli import Complex, Real

_CHUNK = 2**15
_THREADED_FROM = 64


def with_ket(state: Real, ket: Complex) -> float:
    """<ket|rho|ket> for rho in the Pauli basis, without forming a second object of rho's size.

    A Pauli string is i^|x&z| X^x Z^z. For each x, one Walsh-Hadamard transform of conj(ket[k^x]) ket[k]
    gives the ket's expectation for every z.
    """
    qubits = state.ndim
    ket = ket.reshape((2,) * qubits)
    # Follow the state's order in memory, so that flattening it copies nothing.
    order = np.argsort(state.strides, kind="stable")[::-1]
    flat, ket = state.transpose(order).reshape(-1), ket.transpose(order).reshape(-1)
    z = np.arange(2**qubits)
    spread = sum((((z >> bit) & 1) << (2 * bit) for bit in range(qubits)), np.zeros_like(z))
    high, low = (scipy.linalg.hadamard(2**part, dtype=float) for part in (qubits // 2, qubits - qubits // 2))
    # The transform of the real part vanishes where |x&z| is odd, and of the imaginary part where it is even.
    signs = np.array([1.0, -1.0, -1.0, 1.0])[np.bitwise_count(z) % 4]
    real, imaginary, places = ket.real.copy(), ket.imag.copy(), 3 * spread
    plus, minus = imaginary + real, imaginary - real

    def overlap(x: NDArray[np.int64]) -> float:
        partners = x ^ z
        summed = real.take(partners) * plus + imaginary.take(partners) * minus  # both parts of the product, added
        transformed = high @ (summed.reshape(-1, len(low)) @ low).reshape(len(x), len(high), len(low))
        coefficients = flat.take(spread[x] ^ places) * signs.take(x & z)
        return float(np.einsum("k,k->", coefficients.ravel(), transformed.ravel()))

    chunks = np.array_split(z[:, None], max(1, 4**qubits // _CHUNK))
    if len(chunks) < _THREADED_FROM:
        return math.fsum(map(overlap, chunks)) / 2.0**qubits
    with ThreadPoolExecutor(limits.cores()) as pool:
        return math.fsum(pool.map(overlap, chunks)) / 2.0**qubits


def with_kets(state: Real, kets: Complex) -> float:
    """Uhlmann's fidelity with the mixture sum_k |kets[k]><kets[k]|, without forming a density matrix.

    The transform of :func:`with_ket` gives the entries rho[k^x, k], which act on the kets a few x at a time.
    """
    if len(kets) == 1:
        return with_ket(state, kets[0])
    qubits = state.ndim
    order = np.argsort(state.strides, kind="stable")[::-1]
    flat = state.transpose(order).reshape(-1)
    side = 2 ** min(qubits, 4)
    columns = kets.reshape(-1, *[2] * qubits).transpose(*(order + 1), 0).reshape(-1, side, len(kets))
    z, within, blocks = np.arange(2**qubits), np.arange(side), np.arange(len(columns))
    spread = sum((((z >> bit) & 1) << (2 * bit) for bit in range(qubits)), np.zeros_like(z))
    high, low = (scipy.linalg.hadamard(2**part, dtype=float) for part in (qubits // 2, qubits - qubits // 2))
    phases = np.array([[1.0, 0, -1, 0], [0, 1, 0, -1]])[:, np.bitwise_count(z) % 4]
    places = (within[:, None] ^ within) * len(z) + blocks[:, None, None] * side + within
    image = np.zeros(columns.shape, dtype=complex)
    for block in blocks:
        x = (block * side + within)[:, None]
        parts = phases.take(x & z, axis=1) * flat.take(spread[x] ^ 3 * spread)
        real, imaginary = (high @ (parts.reshape(-1, len(low)) @ low).reshape(-1, len(high), len(low))).reshape(2, -1)
        image[blocks ^ block] += (real.take(places) + 1j * imaginary.take(places)) @ columns
    return _from_overlaps(columns.reshape(len(z), -1).conj().T @ image.reshape(len(z), -1) / len(z))


def between(first: Real, second: Real) -> float:
    """Uhlmann's fidelity of two mixed states in the Pauli basis."""
    weights, vectors = np.linalg.eigh(pauli.to_density(second))
    # Rounding leaves eigenvalues near 1e-16, whose square roots would add errors near 1e-8.
    support = weights > 1e-13
    root = vectors[:, support] * np.sqrt(weights[support])
    return _from_overlaps(root.conj().T @ pauli.to_density(first) @ root)


def _from_overlaps(matrix: Complex) -> float:
    overlaps = np.linalg.eigvalsh(matrix)
    return float(np.sqrt(overlaps[overlaps > 1e-15 * max(overlaps.max(), 0)]).sum() ** 2)
