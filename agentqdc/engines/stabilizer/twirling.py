"""The nearest thing to a channel that a Stim circuit can say."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import stim

from agentqdc.engines.stabilizer import clifford
from agentqdc.errors import LimitError
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.pauli import Real

TWIRLED = "Noise that is not Pauli noise was twirled, which is an approximation."
EVENED = "A readout that errs more often on one value was given the mean of its two errors, which is an approximation."
_ZERO = 1e-11
_LARGEST_COHERENT_ERROR = 0.25
"""In radians. A larger rotation is taken for a gate."""
_WIDEST_STATE = 8
_BELL_BASIS = (5, 15)  # XX and ZZ
_BIT_AS_QUBIT = np.array([[1.0, 0, 0, 1], [1, 0, 0, -1]])


def unwritable(what: str) -> LimitError:
    return LimitError(f"A Stim circuit holds only Clifford operations, and this run has {what}.")


class Twirler:
    """Writes channels in Stim's language, with ``{0}``, ``{1}``, ... for their qubits.

    With ``coherent`` a small rotation counts as noise. With ``pairs`` any state of two qubits stands for a Bell pair.
    """

    def __init__(self, *, coherent: bool, pairs: bool) -> None:
        self.notes: dict[str, None] = {}
        """The approximations that were made."""
        self._tolerated = _LARGEST_COHERENT_ERROR if coherent else 1e-9
        self._pairs = pairs
        self._known: dict[tuple[object, ...], str] = {}

    def gate(self, channel: Channel) -> str:
        if (channel,) not in self._known:
            matrix = channel.matrix
            if np.abs(matrix[:, 1:]).max() < _ZERO:
                self._known[channel,] = self.state(matrix[:, 0].reshape([4] * (channel.tensor.ndim // 2)))
            else:
                tableau, chances = self._split(matrix)
                self._known[channel,] = _gate_text(tableau) + _noise_text(chances, len(tableau))
        return self._known[channel,]

    def correction(self, channel: Channel) -> tuple[str, str]:
        """The Pauli string that a 1 adds, and what happens in any case, with the mean of both values' noise."""
        side = len(channel.matrix) // 2
        tableaus, chances = zip(
            *(self._split(channel.matrix.reshape(2, side, 2, side)[value, :, value]) for value in (0, 1)), strict=True
        )
        try:
            added = tableaus[0].inverse().then(tableaus[1]).to_pauli_string()
        except ValueError:
            raise unwritable("an operation that depends on a bit and is not X, Y or Z") from None
        letters = "".join("IXYZ"[letter] for letter in added)
        return letters, _gate_text(tableaus[0]) + _noise_text((chances[0] + chances[1]) / 2, len(letters))

    def readout(self, channel: Channel) -> float:
        """The chance that a measurement is misread."""
        if channel.tensor.ndim > 3:
            raise unwritable("a measurement that depends on a bit")
        first, second = clifford.readout_errors(channel.tensor)
        if abs(first - second) > _ZERO:
            self.notes[EVENED] = None
        return mean if (mean := (first + second) / 2) > 1e-14 else 0.0

    def state(self, tensor: Real) -> str:
        """A stabilizer state, then Pauli noise. A bit is prepared as a qubit, to be measured."""
        key = tensor.shape, tensor.tobytes()
        if key not in self._known:
            self._known[key] = self._state(tensor)
        return self._known[key]

    def _state(self, tensor: Real) -> str:
        if tensor.ndim > _WIDEST_STATE:
            raise LimitError(
                f'The run holds a state of {tensor.ndim} qubits and bits as a whole. Use engine="stabilizer", and '
                "defer the outcomes."
            )
        is_pair = self._pairs and tensor.shape == (4, 4)
        for length in tensor.shape:
            tensor = np.tensordot(tensor, np.eye(4) if length == 4 else _BIT_AS_QUBIT, axes=(0, 0))
        qubits, expectations = tensor.ndim, tensor.ravel() / tensor.flat[0]
        strongest = _BELL_BASIS if is_pair else np.argsort(-np.abs(expectations).round(12), kind="stable").tolist()
        group, basis = _commuting_group(strongest, qubits)
        if np.abs(np.delete(expectations, [_index(member) for member in group])).max() > _ZERO:
            if not is_pair and expectations @ expectations > 2**qubits - 1e-9:
                raise unwritable("a state that is no stabilizer state")
            self.notes[TWIRLED] = None
        values = np.array([member.sign.real * expectations[_index(member)] for member in group])
        weights = functools.reduce(np.kron, [np.array([[1, 1], [1, -1]])] * qubits) @ values / 2**qubits
        likeliest = int(weights.argmax())
        tableau = stim.Tableau.from_stabilizers([-one if likeliest >> k & 1 else one for k, one in enumerate(basis)])
        # Of the errors with one effect, the first is on the fewest qubits: that is the form which decoders split best.
        chances, found = np.zeros(4**qubits), set[int]()
        for index in range(4**qubits):
            error = clifford.pauli_string(index, qubits)
            effect = sum((not error.commutes(one)) << k for k, one in enumerate(basis))
            if effect not in found:
                found.add(effect)
                chances[index] = weights[effect ^ likeliest]
        preparation = "".join(
            f"{step.name} {' '.join(f'{{{target.value}}}' for target in step.targets_copy())}\n"
            for step in _preparation(tableau)
        )
        return f"R {_operands(qubits)}\n{preparation}{_noise_text(chances, qubits)}"

    def _split(self, matrix: Real) -> tuple[stim.Tableau, Real]:
        """The nearest Clifford gate, and the chance of each Pauli string after it."""
        qubits = len(matrix).bit_length() // 2
        if np.abs(matrix[:, 1:]).max() < _ZERO:
            raise unwritable("a reset that depends on a bit")
        for tableau in clifford.candidates(matrix, qubits):
            noise = matrix @ _transfer_matrix(str(tableau.to_circuit()), qubits).T
            beside = np.abs(noise - np.diag(np.diag(noise)))
            # Relaxation fills one side of the diagonal, and a rotation both.
            if np.minimum(beside, beside.T).max() > self._tolerated:
                continue
            if beside.max() > _ZERO:
                self.notes[TWIRLED] = None
            chances = clifford.pauli_chances(np.diag(np.diag(noise)))
            assert chances is not None
            return tableau, chances
        raise unwritable("a rotation by another angle, in a gate or in its noise")


def _commuting_group(indices: Sequence[int], qubits: int) -> tuple[list[stim.PauliString], list[stim.PauliString]]:
    """The group, and its generators, that the earliest of these strings span while they commute."""
    group, basis, members = [stim.PauliString(qubits)], list[stim.PauliString](), {0}
    for index in indices:
        if index not in members and all(map((string := clifford.pauli_string(index, qubits)).commutes, basis)):
            basis.append(string)
            group += [member * string for member in group]
            members |= {member ^ index for member in members}
            if len(basis) == qubits:
                break
    return group, basis


def _index(string: stim.PauliString) -> int:
    return functools.reduce(lambda index, letter: 4 * index + int(letter), string, 0)


def _preparation(tableau: stim.Tableau) -> stim.Circuit:
    """Gates that turn |0...0> into the tableau's state."""
    stabilizers = tableau.to_stabilizers(canonicalize=True)
    if stabilizers == [stim.PauliString("XX"), stim.PauliString("ZZ")]:
        return stim.Circuit("H 0\nCX 0 1")
    return stim.Circuit() if stabilizers == [stim.PauliString("Z")] else tableau.to_circuit()


@functools.lru_cache(maxsize=1024)
def _transfer_matrix(gates: str, qubits: int) -> Real:
    return clifford.transfer_matrix(stim.Circuit(f"I {qubits - 1}\n{gates}").to_tableau())


@functools.cache
def _gate_names() -> dict[str, str]:
    return {str(gate.tableau): name for name, gate in stim.gate_data().items() if _has_tableau(gate)}


def _has_tableau(gate: stim.GateData) -> bool:
    return bool(gate.is_unitary and (gate.is_single_qubit_gate or gate.is_two_qubit_gate))


def _gate_text(tableau: stim.Tableau) -> str:
    if tableau == stim.Tableau(len(tableau)):
        return ""
    name = _gate_names().get(str(tableau))
    return f"{name} {_operands(len(tableau))}\n" if name else clifford.tableau_text(tableau)


def _operands(qubits: int) -> str:
    return " ".join(f"{{{qubit}}}" for qubit in range(qubits))


def _noise_text(chances: Real, qubits: int, first: int = 0) -> str:
    """Pauli noise on the qubits from ``first`` on."""
    chances = np.where(chances > 1e-14, chances, 0)
    errors = chances[1:]
    if not errors.any():
        return ""
    if qubits > 1 and not chances[len(chances) // 4 :].any():
        return _noise_text(chances[: len(chances) // 4], qubits - 1, first + 1)
    targets = " ".join(f"{{{first + qubit}}}" for qubit in range(qubits))
    if qubits <= 2 and errors.min() > errors.max() * (1 - 1e-9) - 1e-15 and errors.max() <= chances[0]:
        return f"DEPOLARIZE{qubits}({errors.sum():.12g}) {targets}\n"
    if qubits == 1 and np.count_nonzero(errors) == 1:
        return f"{'XYZ'[errors.argmax()]}_ERROR({errors.sum():.12g}) {targets}\n"
    if qubits <= 2:
        return f"PAULI_CHANNEL_{qubits}({', '.join(f'{error:.12g}' for error in errors)}) {targets}\n"
    text, left = "", 1.0
    for index in (np.flatnonzero(errors) + 1).tolist():
        factors = [f"{one}{{{first + k}}}" for k, one in enumerate(clifford.letters(index, qubits)) if one != "I"]
        text += (
            f"{'ELSE_CORRELATED_ERROR' if text else 'E'}({min(chances[index] / left, 1):.12g}) {' '.join(factors)}\n"
        )
        left -= chances[index]
    return text
