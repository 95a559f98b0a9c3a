"""Gates as drive Hamiltonians, and the Lindblad equation of a driven, decaying qubit or pair."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import qutip
import scipy.linalg

from agentqdc.errors import InputError
from agentqdc.quantum import gates, pauli
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.decay import Decay
from agentqdc.units import counted

_INTEGRATOR = {"atol": 1e-12, "rtol": 1e-11, "nsteps": 10**6}
_FINEST = 256
"""The integrator looks at a pulse at least this often, so that it cannot step over a short one."""
_ROTATIONS = frozenset({"rx", "ry", "rz", "p", "u1", "r", "cp", "rxx", "ryy", "rzz"})
_TOLERANCE = 1e-8
_WIDEST = 3


@functools.lru_cache(maxsize=4096)
def gate_generator(name: str, angles: tuple[float, ...]) -> qutip.Qobj:
    """The G with exp(-iG) equal to the gate. A rotation turns through its own angle, however large."""
    if name in _ROTATIONS:
        return angles[0] * generator(gates.matrix(name, (1.0, *angles[1:])))
    return generator(gates.matrix(name, angles))


def generator(unitary: pauli.Complex) -> qutip.Qobj:
    """The traceless G of the smallest spread for which exp(-iG) is the unitary, up to a phase."""
    diagonal, basis = scipy.linalg.schur(unitary, output="complex")
    phases = np.angle(np.diag(diagonal))
    # The widest gap between the eigenvalues is where to cut the circle.
    ordered = np.sort(phases)
    gaps = np.diff(ordered, prepend=ordered[-1] - 2 * math.pi)
    phases[phases < ordered[int(np.argmax(gaps > gaps.max() - 1e-9))]] += 2 * math.pi
    matrix = (basis * (phases.mean() - phases)) @ basis.conj().T
    square = unitary @ unitary
    if np.allclose(square, square[0, 0] * np.eye(len(square)), rtol=0, atol=1e-9):
        # A half turn can go either way. Rounding must not choose: X, Y and Z turn about their positive axes.
        entries = np.column_stack([matrix.real.ravel(), -matrix.imag.ravel()]).ravel()
        matrix *= np.sign(entries[np.argmax(np.abs(entries) > 1e-6)])
    return qutip.Qobj(matrix, dims=[[2] * (len(unitary).bit_length() - 1)] * 2)


def unitary_of(channel: Channel) -> pauli.Complex | None:
    """The gate's unitary, if it has one."""
    if not np.allclose(channel.matrix @ channel.matrix.T, np.eye(len(channel.matrix)), rtol=0, atol=1e-7):
        return None
    unitary: pauli.Complex = scipy.linalg.polar(pauli.kraus_operators(channel.tensor, channel.tensor.ndim // 2)[0])[0]
    return unitary


def shaped(operator: qutip.Qobj, samples: Sequence[float], *, unit_area: bool = False) -> qutip.Qobj | qutip.QobjEvo:
    """The operator times a cubic spline through samples that span the times 0 to 1."""
    if len(set(samples)) == 1:
        return operator if unit_area else samples[0] * operator
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(np.linspace(0, 1, len(samples)), samples)
    return qutip.QobjEvo([operator / (float(spline.integrate(0, 1)) if unit_area else 1), qutip.coefficient(spline)])


def propagate(drive: qutip.Qobj | qutip.QobjEvo, decays: tuple[Decay | None, ...], seconds: float) -> Channel:
    """Solve the Lindblad equation of qubits that decay for so long while they are driven.

    Time runs from 0 to 1, so ``drive`` is the Hamiltonian times the duration, and a gate may be instant.
    """
    return _solve(qutip.liouvillian(drive) + seconds * _background(decays), 1.0)


@functools.lru_cache(maxsize=1024)
def _background(decays: tuple[Decay | None, ...]) -> qutip.Qobj:
    """The Liouvillian of qubits that are left alone."""
    dims = [2] * len(decays)
    hamiltonian, collapse = qutip.qzero(dims), []
    for place, decay in enumerate(decays):
        if decay is not None:
            hamiltonian = hamiltonian + qutip.expand_operator(decay.hamiltonian, dims, place)
            collapse += [qutip.expand_operator(operator, dims, place) for operator in decay.collapse]
    return qutip.liouvillian(hamiltonian, collapse).to("dense")


def _solve(liouvillian: qutip.Qobj | qutip.QobjEvo, end: float) -> Channel:
    if isinstance(liouvillian, qutip.QobjEvo) and not liouvillian.isconstant and end:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # SciPy announces the failure that is reported below
                propagator = qutip.propagator(liouvillian, end, options=_INTEGRATOR | {"max_step": end / _FINEST})
        except qutip.solver.IntegratorException:
            raise InputError(
                "The master equation changes too fast to be integrated. Work in the qubit's rotating frame, "
                "and give Hamiltonians in radians per second."
            ) from None
    else:
        constant = liouvillian(0) if isinstance(liouvillian, qutip.QobjEvo) else liouvillian
        propagator = (end * constant).expm(dtype="dense")
    matrix = pauli.transfer_matrix(propagator.full())
    if not np.abs(matrix).max() <= 1 + 1e-6:
        raise InputError("The master equation has no finite solution: its operators are too large, or not finite.")
    matrix[0] = np.eye(len(matrix))[0]  # exactly trace-preserving
    return Channel.from_matrix(matrix)


class Evolution:
    """A user's Hamiltonian and collapse operators, in any of QuTiP's forms, acting for a time."""

    def __init__(self, hamiltonian: Any, collapse: Sequence[Any], qubits: int, seconds: float) -> None:
        if not 1 <= qubits <= _WIDEST:
            raise InputError(f"A Hamiltonian acts on 1 to {_WIDEST} qubits, not {qubits}.")
        if not isinstance(collapse, list | tuple):
            raise InputError("Give the collapse operators as a list.")
        self._seconds = seconds
        self._operators = [_evolving(operator, qubits) for operator in (hamiltonian, *collapse)]
        values = [_sampled(operator, seconds) for operator in self._operators]
        if np.abs(values[0] - values[0].conj().swapaxes(1, 2)).max() > _TOLERANCE * np.abs(values[0]).max():
            raise InputError("The Hamiltonian is not physical: it is not Hermitian.")
        # A function may read variables that have changed since, so its values count as well as its identity.
        self._shapes = list(_time_dependences([hamiltonian, *collapse]))
        self._key = (seconds, *map(id, self._shapes), *(hash(value.tobytes()) for value in values))

    def channel(self, decays: tuple[Decay | None, ...]) -> Channel:
        """The propagator, with the qubits' own decay acting throughout."""
        return _evolved(self, decays)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Evolution) and other._key == self._key


@functools.lru_cache(maxsize=256)
def _evolved(evolution: Evolution, decays: tuple[Decay | None, ...]) -> Channel:
    hamiltonian, *collapse = evolution._operators
    return _solve(qutip.liouvillian(hamiltonian, collapse) + _background(decays), evolution._seconds)


def _evolving(operator: Any, qubits: int) -> qutip.QobjEvo:
    try:
        evolving = qutip.QobjEvo(operator)
    except (TypeError, ValueError) as error:
        raise InputError(f"Give an operator as QuTiP takes it: H, [H0, [H1, f]] or a QobjEvo. {error}") from None
    if evolving.dims != [[2] * qubits] * 2:
        raise InputError(
            f"An operator on {counted(qubits, 'qubit')} has the dims {[[2] * qubits] * 2}, not {evolving.dims}."
        )
    return evolving


def _sampled(operator: qutip.QobjEvo, seconds: float) -> pauli.Complex:
    times = [0.0] if operator.isconstant else np.linspace(0, seconds, _FINEST + 1).tolist()
    values = np.array([operator(time).full() for time in times])
    if not np.isfinite(values).all():
        raise InputError("An operator of the master equation is not finite.")
    return values


def _time_dependences(value: Any) -> Any:
    if isinstance(value, list | tuple):
        for item in value:
            yield from _time_dependences(item)
    elif not isinstance(value, qutip.Qobj):
        yield value
