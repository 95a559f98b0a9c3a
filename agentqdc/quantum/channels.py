"""Gates, noise, measurements and states, built with QuTiP.

The caches hold read-only values of pure functions, so simulations cannot affect each other through them.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
import qutip

from agentqdc.errors import InputError, suggest
from agentqdc.quantum import gates, pauli
from agentqdc.quantum.channel import Channel, Kind
from agentqdc.units import counted

_cached = functools.lru_cache(maxsize=4096)
_WIDEST = 4
_TOLERANCE = 1e-8

_ROOT_HALF = math.sqrt(0.5)
KETS = {
    "0": (1, 0),
    "1": (0, 1),
    "+": (_ROOT_HALF, _ROOT_HALF),
    "-": (_ROOT_HALF, -_ROOT_HALF),
    "+i": (_ROOT_HALF, 1j * _ROOT_HALF),
    "-i": (_ROOT_HALF, -1j * _ROOT_HALF),
}


def from_superoperator(superoperator: qutip.Qobj) -> Channel:
    return Channel.from_matrix(pauli.transfer_matrix(superoperator.full()))


def from_kraus(operators: Sequence[qutip.Qobj]) -> Channel:
    return from_superoperator(sum(qutip.sprepost(operator, operator.dag()) for operator in operators))


def from_user(operation: qutip.Qobj | Sequence[qutip.Qobj], qubits: int) -> Channel:
    """A unitary, a list of Kraus operators or a superoperator. One that is not physical is refused."""
    parts: list[qutip.Qobj] = list(operation) if isinstance(operation, list | tuple) else [operation]
    if not parts or not all(isinstance(part, qutip.Qobj) for part in parts):
        raise InputError("Give a qutip.Qobj unitary or superoperator, or a list of Kraus operators.")
    if not 1 <= qubits <= _WIDEST:
        raise InputError(f"An operation acts on 1 to {_WIDEST} qubits, not {qubits}.")
    is_super = len(parts) == 1 and parts[0].issuper
    parts = [qutip.to_super(parts[0])] if is_super else parts
    side = 4**qubits if is_super else 2**qubits
    if any(part.shape != (side, side) or not np.isfinite(part.full()).all() for part in parts):
        raise InputError(f"An operation on {counted(qubits, 'qubit')} needs finite {side}x{side} matrices.")
    superoperator = parts[0] if is_super else sum(qutip.sprepost(part, part.dag()) for part in parts)
    choi = qutip.to_choi(superoperator).full()
    if not np.allclose(choi, choi.conj().T, atol=_TOLERANCE) or np.linalg.eigvalsh(choi)[0] < -_TOLERANCE:
        raise InputError("The channel is not physical: it is not completely positive.")
    channel = from_superoperator(superoperator)
    if not np.allclose(channel.matrix[0], np.eye(4**qubits)[0], rtol=0, atol=_TOLERANCE):
        raise InputError("The channel is not physical: it does not preserve the trace.")
    return channel


@_cached
def gate(name: str, angles: tuple[float, ...] = ()) -> Channel:
    if angles:  # a scan builds thousands of these, and QuTiP's superoperator takes longer than all the rest
        unitary = gates.matrix(name, angles)
        product = (unitary.conj()[:, None, :, None] * unitary[:, None]).reshape(unitary.size, unitary.size)
        return Channel.from_matrix(pauli.transfer_matrix(product))
    operator = gates.unitary(name, angles)
    return from_superoperator(qutip.sprepost(operator, operator.dag()))


@functools.cache
def _replacement(qubits: int) -> Channel:
    """Replace the qubits by the fully mixed state."""
    single = (qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())
    return from_kraus([qutip.tensor(*string) / 2**qubits for string in itertools.product(single, repeat=qubits)])


@_cached
def depolarizing(strength: float, qubits: int = 1) -> Channel:
    """rho -> (1 - strength) rho + strength I/2^k, jointly on k qubits."""
    return Channel.from_matrix((1 - strength) * np.eye(4**qubits) + strength * _replacement(qubits).matrix)


@_cached
def relaxation(t1: float, t2: float, seconds: float, excited: float = 0.0) -> Channel:
    """Relaxation towards a population of ``excited``, and dephasing, by Kraus operators. T2 is at most 2 T1."""
    kept = math.exp(-seconds / t1)
    ground, upper, lower = qutip.fock_dm(2, 0), qutip.fock_dm(2, 1), qutip.destroy(2)
    down = [ground + math.sqrt(kept) * upper, math.sqrt(1 - kept) * lower]
    up = [upper + math.sqrt(kept) * ground, math.sqrt(1 - kept) * lower.dag()]
    damping = [math.sqrt(1 - excited) * k for k in down] + [math.sqrt(excited) * k for k in up if excited]
    flip = -math.expm1(-seconds * max(1 / t2 - 0.5 / t1, 0.0)) / 2
    dephasing = [math.sqrt(1 - flip) * qutip.qeye(2), math.sqrt(flip) * qutip.sigmaz()]
    return from_kraus(damping).then(from_kraus(dephasing))


@_cached
def reset(error: float = 0.0) -> Channel:
    """Return a qubit to |0>, or with probability ``error`` to |1>."""
    weights = enumerate((1 - error, error))
    return from_kraus([math.sqrt(weight) * qutip.projection(2, to, was) for to, weight in weights for was in (0, 1)])


@_cached
def conditional(channel: Channel, value: int) -> Channel:
    """Apply a gate when a bit reads ``value``, and otherwise nothing."""
    side = len(channel.matrix)
    tensor = np.zeros((2, side, 2, side))
    tensor[value, :, value, :] = channel.matrix
    tensor[1 - value, :, 1 - value, :] = np.eye(side)
    return Channel(Kind.CONDITIONAL, tensor.reshape((2, *channel.tensor.shape[: channel.tensor.ndim // 2]) * 2))


def readout_matrix(flip_0: float, flip_1: float) -> pauli.Real:
    """Entry [read, true] is the chance of that reading; ``flip_0`` is the chance that a 0 reads as 1."""
    return np.array([[1 - flip_0, flip_1], [flip_0, 1 - flip_1]])


@_cached
def measurement(flip_0: float = 0.0, flip_1: float = 0.0, keep: bool = False) -> Channel:
    """Measure in Z. An error flips the recorded bit only; with ``keep`` the qubit stays, collapsed."""
    projections = np.array([from_kraus([qutip.fock_dm(2, outcome)]).matrix for outcome in (0, 1)])
    tensor = np.einsum("rt,toi->ori", readout_matrix(flip_0, flip_1), projections)
    return Channel(Kind.MEASURE, tensor if keep else tensor[0])


@_cached
def conditional_measurement(kept: Channel, value: int) -> Channel:
    """Measure, keeping the qubit, when a bit reads ``value``; otherwise record 0."""
    tensor = np.zeros((2, 4, 2, 2, 4))
    tensor[value, :, :, value, :] = kept.tensor
    tensor[1 - value, :, 0, 1 - value, :] = np.eye(4)
    return Channel(Kind.MEASURE, tensor)


@functools.cache
def logic(truth_table: tuple[int, int, int, int]) -> Channel:
    """Make a new bit from two others; the table lists its value for 00, 01, 10, 11."""
    tensor = np.zeros((2,) * 5)
    for (first, second), value in zip(itertools.product((0, 1), repeat=2), truth_table, strict=True):
        tensor[first, second, value, first, second] = 1
    return Channel(Kind.LOGIC, tensor)


@_cached
def selection(value: int, weight: float = 1.0) -> Channel:
    """Keep the branch in which a bit reads ``value``, multiplied by ``weight``."""
    return Channel(Kind.SELECT, np.diag([weight * (value == 0), weight * (value == 1)]))


def as_qobj(state: object) -> qutip.Qobj:
    """A normalised ket or density matrix of qubits, from a label, a Qobj or an array."""
    if isinstance(state, str):
        if state not in KETS:
            raise InputError(f"Unknown state {state!r}. {suggest(state, KETS)}")
        return qutip.Qobj(np.array(KETS[state]))
    try:
        matrix = state.full() if isinstance(state, qutip.Qobj) else np.array(state, dtype=complex)
    except (TypeError, ValueError):
        matrix = np.zeros(())
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    qubits = len(matrix).bit_length() - 1 if matrix.ndim == 2 else 0
    if qubits < 1 or matrix.shape not in ((2**qubits, 1), (2**qubits, 2**qubits)) or not np.isfinite(matrix).all():
        hint = f" It was given the number {state}: write str(bit)." if isinstance(state, int | np.integer) else ""
        labels = ", ".join(map(repr, KETS))
        raise InputError(f"A state is one of {labels}, or a ket or density matrix of qubits.{hint}")
    is_ket = matrix.shape[1] == 1
    norm = np.linalg.norm(matrix) ** 2 if is_ket else np.trace(matrix).real
    if abs(norm - 1) > 1e-6:
        raise InputError(f"The state is not normalised: its probabilities sum to {norm:.6g}.")
    if is_ket:
        return qutip.Qobj(matrix / math.sqrt(norm), dims=[[2] * qubits, [1] * qubits])
    if not np.allclose(matrix, matrix.conj().T, atol=_TOLERANCE) or np.linalg.eigvalsh(matrix)[0] < -_TOLERANCE:
        raise InputError("The state is not physical: a density matrix is Hermitian, with no negative eigenvalue.")
    return qutip.Qobj(matrix / norm, dims=[[2] * qubits] * 2)


def preparation(state: object) -> Channel:
    """The channel that makes new qubits in this state."""
    return _labelled_preparation(state) if isinstance(state, str) else _preparation(as_qobj(state))


@_cached
def _labelled_preparation(label: str) -> Channel:
    return _preparation(as_qobj(label))


def _preparation(state: qutip.Qobj) -> Channel:
    density = state.proj() if state.isket else state
    tensor = pauli.from_density(density.full(), (4,) * len(density.dims[0]))
    return Channel(Kind.STATE, np.where(np.abs(tensor) < 1e-15, 0, tensor))


def werner_state(fidelity: float) -> qutip.Qobj:
    """Weight ``fidelity`` on Phi+, and the rest shared by the other Bell states."""
    return bell_diagonal_state([fidelity, *[(1 - fidelity) / 3] * 3])


def bell_diagonal_state(weights: Sequence[float]) -> qutip.Qobj:
    """A mixture of Phi+, Phi-, Psi+ and Psi-."""
    labels = ("00", "01", "10", "11")
    return sum(weight * qutip.bell_state(label).proj() for weight, label in zip(weights, labels, strict=True))


@_cached
def werner_pair(fidelity: float) -> Channel:
    return _preparation(werner_state(fidelity))
