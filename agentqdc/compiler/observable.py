"""Observables as people write them: ``"0.5*ZZI + IXX"``. The last letter of a string is for qubit 0, as in Qiskit."""

import cmath
import numbers
import re
from collections.abc import Iterator, Mapping
from typing import Any

from agentqdc import limits
from agentqdc.errors import InputError, LimitError
from agentqdc.units import counted

_LARGEST_WEIGHT = 1e100
_EXAMPLE = 'Write a sum of Pauli strings with real weights, as in "0.5*ZZI + IXX".'
_TERM = re.compile(
    r" ?(?P<signs>(?:[+-] ?){0,2})"
    r"(?:(?P<weight>(?:\d+(?:\.\d*)?|\.\d+)(?:E[+-]?\d+)?) ?(?:\* ?)?)?"
    r"(?P<paulis>[IXYZ]+) ?",
    re.ASCII,
)


def read_observable(observable: Any, qubits: int) -> dict[str, float]:
    """The weight of each Pauli string, from text, a mapping, or Qiskit's ``SparsePauliOp`` or ``Pauli``."""
    weights: dict[str, complex] = {}
    for place, (written, weight) in enumerate(_terms(observable)):
        if place >= limits.OBSERVABLE_TERMS:
            raise LimitError(f"The observable has more than {limits.OBSERVABLE_TERMS:,} terms, which is the limit.")
        paulis = written.strip().upper() if isinstance(written, str) else ""
        if not paulis or paulis.strip("IXYZ"):
            raise InputError(f"The observable's term {written!r} is not a string of I, X, Y and Z.")
        if len(paulis) != qubits:
            raise InputError(
                f"The observable's term {paulis[:60]} has length {len(paulis)}, but the circuit has "
                f"{counted(qubits, 'qubit')}. Give one letter for each qubit, with I for those that are not measured, "
                "and qubit 0 last."
            )
        if not _is_weight(weight):
            raise InputError(f"The weight of {paulis} must be a number of size at most 1e100, not {weight!r}.")
        weights[paulis] = weights.get(paulis, 0) + complex(weight)
    for paulis, total in weights.items():
        if not cmath.isclose(total, total.real, abs_tol=1e-12):
            raise InputError(f"The observable is not Hermitian: {paulis} has the weight {total}. Give real weights.")
    real = {paulis: total.real for paulis, total in weights.items() if total.real}
    if not real:
        raise InputError(f"The observable is empty, or its terms cancel. {_EXAMPLE}")
    return real


def format_observable(weights: Mapping[str, float]) -> str:
    """Text that :func:`read_observable` reads back."""
    sizes = {paulis: f"{abs(weight)!r}*".replace(".0*", "*") for paulis, weight in weights.items()}
    text = " ".join(
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else sizes[paulis]}{paulis}"
        for paulis, weight in weights.items()
    )
    return text[2:] if text.startswith("+") else f"-{text[2:]}"


def _is_weight(weight: Any) -> bool:
    try:
        return isinstance(weight, numbers.Complex) and abs(complex(weight)) <= _LARGEST_WEIGHT
    except OverflowError:
        return False


def _terms(observable: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(observable, str):
        return _parse(observable)
    if isinstance(observable, Mapping):
        return iter(observable.items())
    from qiskit.quantum_info import Pauli, SparsePauliOp

    if isinstance(observable, Pauli | SparsePauliOp):
        terms: list[tuple[str, Any]] = SparsePauliOp(observable).to_list()
        return iter(terms)
    raise InputError(f"An observable is text, a mapping or a SparsePauliOp, not {type(observable).__name__}.")


def _parse(text: str) -> Iterator[tuple[str, float]]:
    plain = " ".join(text.upper().replace("\N{MINUS SIGN}", "-").split())
    position = 0
    while position < len(plain):
        term = _TERM.match(plain, position)
        if not term or (position and not term["signs"]):
            raise InputError(f"The observable cannot be read from {plain[position:].strip()[:30]!r} on. {_EXAMPLE}")
        yield term["paulis"], (-1) ** term["signs"].count("-") * float(term["weight"] or 1)
        position = term.end()
