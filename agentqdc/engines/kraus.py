"""A fused block as Kraus operators, among which each trajectory chooses one."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agentqdc.quantum import pauli
from agentqdc.quantum.pauli import Complex, Real

Indices = NDArray[np.intp]

_DUST = 1e-13
_EQUAL = 1e-10


class Instrument:
    """For each value of a block's input bits: Kraus operators on its qubits, and the output bits that each writes.

    An operator's chance is at least the smallest eigenvalue of K'K, whatever the state. A random number that
    falls within these floors decides without a look at the state, which is always so for a mixture of unitaries.
    """

    def __init__(self, tensor: Real, outputs: int) -> None:
        options = _options(tensor, outputs)
        shape = len(options), max(1, *map(len, options))
        sides = 2 ** tensor.shape[:outputs].count(4), 2 ** tensor.shape[outputs:].count(4)
        matrices = np.zeros(shape + sides, dtype=complex)
        written = np.zeros(shape, dtype=np.intp)
        for value, row in enumerate(options):
            for place, (bits, matrix) in enumerate(row):
                written[value, place], matrices[value, place] = bits, matrix
        effects = matrices.conj().swapaxes(2, 3) @ matrices
        means = np.trace(effects, axis1=2, axis2=3).real / sides[1]
        self.totals: Real = means.sum(1)
        """By input value: the weight that post-selection leaves, if the state does not matter."""
        self._effects = divide(effects, self.totals[:, None, None, None])
        whole = self._effects.sum(1) - np.eye(sides[1]) * (self.totals > 0)[:, None, None]
        self.is_steady = bool(np.abs(whole).max() < _EQUAL)
        """Whether that weight is the same for every state."""
        self.selects = not self.is_steady or bool(np.abs(self.totals - 1).max() > _EQUAL)
        self._floors = np.maximum(np.linalg.eigvalsh(self._effects)[..., 0], 0) if self.is_steady else np.zeros(shape)
        self._edges = self._floors.cumsum(1)
        complete = self._edges[:, -1] > 1 - _EQUAL
        self._edges[complete] /= self._edges[complete, -1:]
        self.options = shape[1]
        self.matrices: Complex = divide(matrices, np.sqrt(means)[..., None, None]).reshape(-1, *sides)
        """By choice, which is input value x ``options`` + option. Scaled so that norms stay near 1."""
        self.written: Indices = written.ravel()
        """By choice: the output bits, the first one highest."""

    def choose_blindly(self, values: Indices, uniforms: Real) -> Indices:
        """Each sample's option, or ``options`` where the state has to decide."""
        chosen = np.zeros(len(uniforms), dtype=np.intp)
        rare = np.flatnonzero(uniforms >= self._edges[values, 0])
        if len(rare):
            chosen[rare] = (self._edges[values[rare]] <= uniforms[rare, None]).sum(1)
        return chosen

    def chances(self, values: Indices, states: Complex) -> Real:
        """The chance of each option in these density matrices, in units of ``totals``."""
        chances = np.empty((len(values), self.options))
        for value in np.unique(values):
            effects = self._effects[value].reshape(self.options, -1).conj()
            chances[values == value] = (states[values == value].reshape(-1, effects.shape[1]) @ effects.T).real
        return np.maximum(chances, 0)

    def choose(self, values: Indices, uniforms: Real, chances: Real) -> Indices:
        """The options of the samples that :meth:`choose_blindly` left open."""
        covered = self._edges[values, -1]
        edges = np.maximum(chances - self._floors[values], 0).cumsum(1)
        reach = (uniforms - covered) / (1 - covered) * edges[:, -1]
        chosen = (edges <= reach[:, None]).sum(1)
        return np.asarray(np.where(chosen < self.options, chosen, chances.argmax(1)))


def divide(numerator: NDArray[Any], denominator: Real) -> NDArray[Any]:
    """The quotient, and 0 where the denominator is 0, as it is in a rejected trajectory."""
    return np.asarray(numerator * np.reciprocal(denominator, out=np.zeros(denominator.shape), where=denominator > 0))


def _options(tensor: Real, outputs: int) -> list[list[tuple[int, Complex]]]:
    """By input value: the output bits and the operator of each option, the likeliest first."""
    written = [axis for axis in range(outputs) if tensor.shape[axis] == 2]
    read = [axis for axis in range(outputs, tensor.ndim) if tensor.shape[axis] == 2]
    qubits = [axis for axis in range(tensor.ndim) if tensor.shape[axis] == 4]
    parts = tensor.transpose(read + written + qubits).reshape(2 ** len(read), 2 ** len(written), *[4] * len(qubits))
    options = []
    for row in parts:
        scale = float(np.abs(row).max())
        found = [
            (weight, bits, math.sqrt(scale) * matrix)
            for bits in np.flatnonzero(row.reshape(len(row), -1).any(1)).tolist()
            for matrix in pauli.kraus_operators(np.asarray(row[bits] / scale), outputs - len(written))
            if (weight := np.vdot(matrix, matrix).real) > _DUST
        ]
        options.append([(bits, matrix) for _, bits, matrix in sorted(found, key=lambda option: -option[0])])
    return options
