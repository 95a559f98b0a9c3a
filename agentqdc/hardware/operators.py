"""Users' Hamiltonians, collapse operators and pulse shapes, read into plain tuples that can be stored and compared."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from agentqdc import limits, units
from agentqdc.errors import InputError, choose

Matrix = tuple[tuple[complex, ...], ...]
Envelope = tuple[float, ...]
"""Values at equal steps from the start of a gate to its end."""
Drives = tuple[tuple[str, tuple[tuple[Matrix, Envelope], ...]], ...]
"""By gate: the terms of its Hamiltonian."""

CONSTANT: Envelope = (1.0, 1.0)
_SAMPLES = 257
_LARGEST = 1e15
_SHAPES = {
    "square": lambda s: 1.0,
    "sine": lambda s: np.sin(np.pi * s) ** 2,
    "gaussian": lambda s: np.exp(-8 * (s - 0.5) ** 2) - np.exp(-2),
}


def signed(dimension: str) -> Any:
    """A reader of quantities that may be negative."""

    def read(value: Any) -> float:
        if isinstance(value, str) and (match := re.fullmatch(r"\s*[-\N{MINUS SIGN}]([\d.].*)", value)):
            return -units.quantity(match[1], dimension)
        if isinstance(value, int | float | np.floating) and value < 0:
            return -units.quantity(-value, dimension)
        return units.quantity(value, dimension)

    return read


def matrix(value: Any, side: int = 2, *, hermitian: bool = False) -> Matrix:
    """A Qobj, an array, or rows of numbers, in which a complex one may be text: ``"1j"``."""
    try:
        array = np.array(value.full() if hasattr(value, "isoper") and hasattr(value, "full") else value, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        array = np.zeros(())
    if array.shape != (side, side) or not (np.abs(array) <= _LARGEST).all():
        raise InputError(
            f"expected a {side}x{side} matrix with entries of at most {_LARGEST:g}: a Qobj, or rows of numbers"
        )
    if hermitian and np.abs(array - array.conj().T).max() > 1e-9 * np.abs(array).max():
        raise InputError("the Hamiltonian is not physical: it is not Hermitian")
    return tuple(tuple(map(complex, row)) for row in array)


def hamiltonian(value: Any) -> Matrix:
    return matrix(value, hermitian=True)


def collapse_operators(value: Any) -> tuple[Matrix, ...]:
    if not isinstance(value, list | tuple):
        raise InputError("give a list of 2x2 operators")
    return tuple(map(matrix, value))


def envelope(value: Any) -> Envelope:
    """A shape's name, a function of the fraction of the gate that has passed, or a list of its values."""
    if isinstance(value, str):
        value = _SHAPES[choose("pulse shape", value, _SHAPES)]
    if callable(value):
        try:
            value = [value(fraction) for fraction in np.linspace(0, 1, _SAMPLES).tolist()]
        except Exception as error:
            raise InputError(f"the pulse's function, called with a number from 0 to 1, raised {error!r}") from None
    try:
        samples = np.array(value, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        samples = np.zeros(())
    if (
        samples.ndim != 1
        or not 2 <= len(samples) <= limits.PULSE_SAMPLES
        or samples.imag.any()
        or not (abs(samples) <= _LARGEST).all()
    ):
        shapes = ", ".join(_SHAPES)
        raise InputError(f"a pulse is {shapes}, a real function, or 2 to {limits.PULSE_SAMPLES:,} real values")
    values = tuple(samples.real.tolist())
    return values[:2] if len(set(values)) == 1 else values


def pulse(value: Any) -> str | Envelope:
    """An envelope that can be scaled to any area. A shape keeps its name."""
    if isinstance(value, str):
        return choose("pulse shape", value, _SHAPES)
    samples = envelope(value)
    if abs(sum(samples) - (samples[0] + samples[-1]) / 2) <= 1e-3 * np.abs(samples).sum():
        raise InputError("the pulse has no area, so it cannot turn a qubit")
    return samples


def drives(value: Any) -> Drives:
    """``{gate: H}``, where H is an operator or, as in QuTiP, a list of operators and ``[operator, envelope]``."""
    if not isinstance(value, Mapping | list | tuple) or (value and not isinstance(value, Mapping)):
        raise InputError('give a Hamiltonian for each gate, as in {"x": numpy.pi / 2 * qutip.sigmax()}')
    if not value:
        return ()
    from agentqdc.quantum.gates import GATES

    read = {}
    for written, terms in dict(value).items():
        name = choose("gate", written, GATES)
        if GATES[name].angles > 1:
            raise InputError(f"{name} has several angles, so one Hamiltonian cannot describe it")
        try:
            read[name] = _terms(terms, 2 ** GATES[name].qubits)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return tuple(sorted(read.items()))


def _terms(value: Any, side: int) -> tuple[tuple[Matrix, Envelope], ...]:
    if not isinstance(value, list | tuple) or not value or _is_row(value[0]):
        return ((matrix(value, side, hermitian=True), CONSTANT),)
    return tuple(
        (matrix(term[0], side, hermitian=True), envelope(term[1]))
        if isinstance(term, list | tuple) and len(term) == 2 and not _is_row(term[0])
        else (matrix(term, side, hermitian=True), CONSTANT)
        for term in value
    )


def _is_row(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(map(np.isscalar, value))
