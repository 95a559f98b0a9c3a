"""Recognising channels as Clifford operations with Pauli noise, and writing them in Stim's language.

A Pauli string is an index in base 4, the first qubit highest. The XOR of two indices is that of their product.
In the texts, ``{0}``, ``{1}``, ... stand for the qubits.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator

import numpy as np
import stim

from agentqdc.errors import LimitError
from agentqdc.quantum import channels
from agentqdc.quantum.pauli import Real

_ZERO = 1e-11
_COMMUTES = np.array([[1.0, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
_BIT_AS_QUBIT = np.array([[1.0, 0, 0, 1], [1, 0, 0, -1]])


def unsuited(what: str) -> LimitError:
    return LimitError(f"It takes only Clifford gates and Pauli noise, and this run has {what}.")


def gate_text(matrix: Real) -> str:
    """A Clifford gate or a reset, then Pauli noise, with this Pauli transfer matrix."""
    qubits = len(matrix).bit_length() // 2
    if (chances := pauli_chances(matrix)) is not None:
        return _pauli_text(chances, qubits)
    if np.abs(matrix[:, 1:]).max() < _ZERO:
        return state_text(matrix[:, 0].reshape([4] * qubits))
    for tableau in candidates(matrix, qubits):
        if (chances := pauli_chances(matrix @ transfer_matrix(tableau).T)) is not None:
            return tableau_text(tableau) + _pauli_text(chances, qubits)
    if np.abs(matrix[1:, 0]).max() > _ZERO:
        raise unsuited("relaxation (amplitude damping)")
    raise unsuited("a rotation by another angle, in a gate or in its noise")


def pauli_chances(matrix: Real) -> Real | None:
    """The chance of each Pauli string, if the channel does nothing but apply one."""
    diagonal = np.diag(matrix)
    if np.abs(matrix - np.diag(diagonal)).max() > _ZERO:
        return None
    return _chances(_signs(len(matrix)) @ diagonal / len(matrix))


def state_text(tensor: Real) -> str:
    """A mixture of the states of one stabilizer basis. A bit is prepared as a qubit, to be measured."""
    for length in tensor.shape:
        tensor = np.tensordot(tensor, np.eye(4) if length == 4 else _BIT_AS_QUBIT, axes=(0, 0))
    qubits, expectations = tensor.ndim, tensor.ravel()
    basis: list[int] = []
    generators = [stim.PauliString(qubits)]
    for index in np.flatnonzero(np.abs(expectations) > _ZERO).tolist():
        if remainder := functools.reduce(lambda left, other: min(left, left ^ other), basis, index):
            basis.append(remainder)
            generators.append(pauli_string(index, qubits) * int(np.sign(expectations[index])))
    try:
        tableau = stim.Tableau.from_stabilizers(generators, allow_redundant=True, allow_underconstrained=True)
    except ValueError:
        raise unsuited("a state that is no mixture of stabilizer states") from None
    group, flips = [stim.PauliString(qubits)], [0]
    for qubit in range(qubits):
        group += [member * tableau.z_output(qubit) for member in group]
        flips += [flip + 4 ** (qubits - 1 - qubit) for flip in flips]
    signs = functools.reduce(np.kron, [_COMMUTES[::3, :2]] * qubits)
    chances = np.zeros(4**qubits)
    chances[flips] = _chances(signs @ [each.sign.real * expectations[_index(each)] for each in group] / 2**qubits)
    return f"R {_operands(range(qubits))}\n{_pauli_text(chances, qubits)}{tableau_text(tableau)}"


def readout_errors(tensor: Real) -> tuple[float, float]:
    """The chances that a measurement in Z misreads a 0, and a 1."""
    if tensor.ndim > 3:
        raise unsuited("a measurement that depends on a bit")
    keeps = tensor.ndim == 3
    reads_one = (tensor[0] if keeps else tensor)[1]
    errors = float(reads_one[0] + reads_one[3]), float(1 - reads_one[0] + reads_one[3])
    if np.abs(channels.measurement(*errors, keep=keeps).tensor - tensor).max() > _ZERO:
        raise unsuited("a measurement that is not a projection")
    return errors


def pauli_string(index: int, qubits: int) -> stim.PauliString:
    return stim.PauliString(letters(index, qubits))


def letters(index: int, qubits: int) -> str:
    return "".join("IXYZ"[index >> 2 * shift & 3] for shift in reversed(range(qubits)))


def _index(string: stim.PauliString) -> int:
    return sum(string[qubit] << 2 * (len(string) - 1 - qubit) for qubit in range(len(string)))


@functools.cache
def _signs(strings: int) -> Real:
    """1 where two Pauli strings commute, and otherwise -1."""
    return _COMMUTES if strings == 4 else np.kron(_COMMUTES, _signs(strings // 4))


def _chances(rounded: Real) -> Real:
    chances: Real = np.where(rounded > 1e-14, rounded, 0)
    return chances / float(chances.sum())


def candidates(matrix: Real, qubits: int) -> Iterator[stim.Tableau]:
    """The Clifford gates that the channel might be a noisy form of."""
    columns = [matrix[:, letter << 2 * shift] for letter in (1, 3) for shift in reversed(range(qubits))]
    if min(np.abs(column).max() for column in columns) < _ZERO:  # the noise has wiped out the evidence
        yield from stim.Tableau.iter_all(qubits, unsigned=True) if qubits <= 2 else ()
        return
    rows = [int(np.abs(column).argmax()) for column in columns]
    images = [pauli_string(row, qubits) * int(np.sign(column[row])) for row, column in zip(rows, columns, strict=True)]
    try:
        yield stim.Tableau.from_conjugated_generators(xs=images[:qubits], zs=images[qubits:])
    except ValueError:
        return


def transfer_matrix(tableau: stim.Tableau) -> Real:
    matrix = np.zeros((4 ** len(tableau),) * 2)
    for index in range(len(matrix)):
        image = tableau(pauli_string(index, len(tableau)))
        matrix[_index(image), index] = image.sign.real
    return matrix


def _operands(qubits: Iterable[int]) -> str:
    return " ".join(f"{{{qubit}}}" for qubit in qubits)


def tableau_text(tableau: stim.Tableau) -> str:
    steps = tableau.to_circuit()
    return "".join(f"{step.name} {_operands(target.value for target in step.targets_copy())}\n" for step in steps)


def _pauli_text(chances: Real, qubits: int) -> str:
    """The likeliest string as gates, and the others as noise after them."""
    text = ""
    if likeliest := int(chances.argmax()):
        text = "".join(f"{letter} {{{qubit}}}\n" for qubit, letter in enumerate(letters(likeliest, qubits)))
        chances = chances[np.arange(len(chances)) ^ likeliest]
    errors = chances[1:]
    if qubits <= 2 and errors.min() > (1 - 1e-9) * errors.max():
        return f"{text}DEPOLARIZE{qubits}({errors.sum():.17g}) {_operands(range(qubits))}\n"
    left, instruction = 1.0, "E"
    for index in (np.flatnonzero(errors) + 1).tolist():
        factors = [f"{letter}{{{qubit}}}" for qubit, letter in enumerate(letters(index, qubits)) if letter != "I"]
        text += f"{instruction}({chances[index] / left:.17g}) {' '.join(factors)}\n"
        left, instruction = left - chances[index], "ELSE_CORRELATED_ERROR"
    return text
