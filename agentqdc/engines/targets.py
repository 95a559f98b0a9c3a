"""The states that users compare with: a label, a ket, a density matrix, or a list of stabilizers."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from agentqdc.errors import InputError, LimitError
from agentqdc.quantum import channels
from agentqdc.quantum.pauli import Complex
from agentqdc.units import counted

_PAULI_STRING = re.compile(r"[+-]?[IXYZ_]+")
_ZERO = 1e-13


class Target:
    """A state of so many qubits, the first leftmost, in the form that each engine needs."""

    def __init__(self, state: Any, qubits: int) -> None:
        self._tableau: Any = None
        if isinstance(state, list | tuple) and state and all(isinstance(each, str) for each in state):
            self._tableau = _tableau_of(state)
            given = len(self._tableau)
        else:
            self._qobj = channels.as_qobj(state)
            given = len(self._qobj.dims[0])
        if given != qubits:
            raise InputError(f"The target is a state of {counted(given, 'qubit')}, not of {qubits}.")

    @property
    def is_given_by_stabilizers(self) -> bool:
        return self._tableau is not None

    def kets(self) -> Complex:
        """Orthogonal rows whose projectors sum to the state."""
        if self._tableau is not None:
            return _ket_of(self._tableau)[None]
        return np.asarray(self._qobj.full().T) if self._qobj.isket else eigenkets(self._qobj.full())

    def stabilizers(self) -> list[Any]:
        """The state's generators, as Stim's Pauli strings."""
        import stim

        tableau = self._tableau
        if tableau is None:
            kets = self.kets()
            try:
                tableau = stim.Tableau.from_state_vector(kets[0].astype(np.complex64), endian="big")
                overlap = abs(np.vdot(_ket_of(tableau), kets[0]))
            except ValueError:
                overlap = 0.0
            # Stim rounds to the nearest stabilizer state. A fidelity would move by the root of the missing overlap.
            if len(kets) > 1 or overlap < 1 - 1e-10:
                raise LimitError("It compares only with pure stabilizer states, and the target is not one.")
        return [tableau.z_output(qubit) for qubit in range(len(tableau))]


def eigenkets(density: Complex) -> Complex:
    """The eigenvectors of a density matrix as rows, each with the square root of its weight."""
    weights, vectors = np.linalg.eigh(density)
    return np.asarray((vectors[:, weights > _ZERO] * np.sqrt(weights[weights > _ZERO])).T)


def _ket_of(tableau: Any) -> Complex:
    # Stim gives single precision, but the amplitudes are powers of i times one number.
    rough = tableau.to_state_vector(endian="big").astype(complex)
    ket = np.round(rough / rough[np.abs(rough).argmax()])
    return np.asarray(ket / np.linalg.norm(ket))


def _tableau_of(texts: list[str] | tuple[str, ...]) -> Any:
    import stim

    for text in texts:
        if not _PAULI_STRING.fullmatch(text) or len(text.lstrip("+-")) != len(texts):
            raise InputError(
                f"A state of {counted(len(texts), 'qubit')} has as many stabilizers, with one of I, X, Y, Z for each "
                f'qubit, as in ["XX", "-ZZ"], not {text[:40]!r}.'
            )
    try:
        return stim.Tableau.from_stabilizers([stim.PauliString(text) for text in texts])
    except ValueError:
        raise InputError("These stabilizers fix no single state: they must commute and be independent.") from None
