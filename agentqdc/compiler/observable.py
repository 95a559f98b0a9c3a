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
_EXAMPLE = 'Write a sum of Pauli strings with real weights, as in "0.5*ZZI + IXX" or "Z4 Z5 - 2*X0".'
_TERM = re.compile(
    r" ?(?P<signs>(?:[+-] ?){0,2})"
    r"(?:(?P<weight>(?:\d+(?:\.\d*)?|\.\d+)(?:E[+-]?\d+)?) ?(?:\* ?)?)?"
    r"(?P<paulis>(?:[IXYZ]\d+(?: ?\*? ?[IXYZ]\d+)*|[IXYZ]+)) ?",
    re.ASCII,
)
_FACTOR = re.compile(r"([IXYZ])(\d{1,9})(?!\d)(?: ?\* ?| *)", re.ASCII)


def read_observable(observable: Any, qubits: int, *, first_leftmost: bool = False) -> dict[str, float]:
    """The weight of each Pauli string, from text, a mapping, or Qiskit's ``SparsePauliOp`` or ``Pauli``.

    With ``first_leftmost`` the first letter is for qubit 0, in text and in the answer, but not in Qiskit's objects.
    """
    weights: dict[str, complex] = {}
    for place, (written, weight) in enumerate(_terms(observable, first_leftmost)):
        if place >= limits.OBSERVABLE_TERMS:
            raise LimitError(f"The observable has more than {limits.OBSERVABLE_TERMS:,} terms, which is the limit.")
        paulis = written.strip().upper() if isinstance(written, str) else ""
        if paulis[-1:].isdigit():
            paulis = _spelled_out(paulis, qubits)[:: 1 if first_leftmost else -1]
        if not paulis or paulis.strip("IXYZ"):
            raise InputError(f"The observable's term {written!r} is not a string of I, X, Y and Z.")
        if len(paulis) != qubits:
            raise InputError(
                f"The observable's term {paulis[:60]} has length {len(paulis)}, but "
                f"{'the question' if first_leftmost else 'the circuit'} has {counted(qubits, 'qubit')}. "
                "Give one letter for each qubit, with I for those that are not measured, "
                f"and qubit 0 {'first' if first_leftmost else 'last'}. Or number the letters, as in Z0 Z1."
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


def _spelled_out(term: str, qubits: int) -> str:
    """The letters of a term such as ``Z4 Z5``, with qubit 0 first."""
    if _FACTOR.sub("", term):
        raise InputError(f"The observable's term {term[:60]!r} cannot be read. {_EXAMPLE}")
    letters: dict[int, str] = {}
    for letter, digits in _FACTOR.findall(term):
        if (qubit := int(digits)) >= qubits:
            raise InputError(f"The observable names qubit {qubit}, but the qubits are 0 to {qubits - 1}.")
        if qubit in letters:
            raise InputError(f"The observable's term {term[:60]} names qubit {qubit} twice. Give each one letter.")
        letters[qubit] = letter
    return "".join(letters.get(qubit, "I") for qubit in range(qubits))


def _is_weight(weight: Any) -> bool:
    try:
        return isinstance(weight, numbers.Complex) and abs(complex(weight)) <= _LARGEST_WEIGHT
    except OverflowError:
        return False


def _terms(observable: Any, first_leftmost: bool) -> Iterator[tuple[Any, Any]]:
    if isinstance(observable, str):
        return _parse(observable)
    if isinstance(observable, Mapping):
        return iter(observable.items())
    from qiskit.quantum_info import Pauli, SparsePauliOp

    if isinstance(observable, Pauli | SparsePauliOp):
        terms: list[tuple[str, Any]] = SparsePauliOp(observable).to_list()
        return ((label[::-1] if first_leftmost else label, weight) for label, weight in terms)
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
