"""The figures of a QPU's data qubits or of its communication qubits, from settings that refine one another."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from agentqdc.errors import InputError, choose
from agentqdc.hardware.settings import probability

ByGate = tuple[tuple[str, float], ...]


def depolarizing_of(infidelity: float, qubits: int) -> float:
    """The depolarizing probability that has this average gate infidelity."""
    return min(infidelity / (1 - 0.5**qubits), 1.0)


def infidelity(qubits: int) -> Callable[[Any], float]:
    def read(value: Any) -> float:
        if (number := probability(value)) > (most := 1 - 0.5**qubits):
            raise InputError(f"{value!r} is above {most:g}, the infidelity of a gate that leaves its qubits random")
        return number

    return read


def by_gate(reader_for: Callable[[int], Callable[[Any], float]]) -> Callable[[Any], ByGate]:
    """A reader of ``{"cz": 0.01}``, or of the same as text: ``cz=0.01, h=0``."""

    def read(value: Any) -> ByGate:
        entries: list[Any] | None = None
        if isinstance(value, str):
            parts = [] if value.strip().lower() == "none" else value.strip("{} ").split(",")
            entries = [[word.strip("\"' ") for word in re.split("[=:]", part)] for part in parts if part.strip()]
        elif isinstance(value, Mapping | list | tuple):
            entries = list(value.items() if isinstance(value, Mapping) else value)
        if entries is None or not all(isinstance(entry, list | tuple) and len(entry) == 2 for entry in entries):
            raise InputError('give a figure for each gate, as in {"cz": 0.01, "h": 0} or cz=0.01,h=0')
        if not entries:
            return ()
        from agentqdc.quantum.gates import GATES

        table: dict[str, float] = {}
        for written, figure in entries:
            if (name := choose("gate", written, GATES)) in table:
                raise InputError(f"{name} is given twice")
            try:
                table[name] = reader_for(GATES[name].qubits)(figure)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return tuple(sorted(table.items()))

    return read


class QubitKind(NamedTuple):
    """A ``comm_`` setting that is not set leaves a communication qubit with the figure of a data qubit."""

    spec: object
    """A ``QPUSpec``, which is read by the names of its settings."""
    communication: bool

    def __call__(self, name: str) -> Any:
        """The setting ``name`` for this kind of qubit."""
        return _first_set(*(getattr(self.spec, prefix + name) for prefix in self._prefixes))

    @property
    def _prefixes(self) -> tuple[str, ...]:
        return ("comm_", "") if self.communication else ("",)

    def gate_error(self, name: str, qubits: int, *, free: bool = False) -> float:
        """The depolarizing probability: by gate, or else by its number of qubits, unless it is ``free``."""
        width = "1q" if qubits == 1 else "2q"
        candidates = [
            (self._entry(f"{prefix}gate_errors", name), self._entry(f"{prefix}gate_infidelities", name))
            for prefix in self._prefixes
        ] + [
            (getattr(self.spec, f"{prefix}error_{width}"), getattr(self.spec, f"{prefix}infidelity_{width}"))
            for prefix in self._prefixes
            if not free
        ]
        return _first_set(*(error if r is None else depolarizing_of(r, qubits) for error, r in candidates)) or 0.0

    def gate_time(self, name: str, qubits: int, *, free: bool = False) -> float:
        own = (self._entry(f"{prefix}gate_times", name) for prefix in self._prefixes)
        return _first_set(*own, None if free else self("time_1q" if qubits == 1 else "time_2q")) or 0.0

    def misreading(self, bit: int) -> float:
        """The chance that this bit reads as the other."""
        names = (f"{prefix}error_measure{suffix}" for prefix in self._prefixes for suffix in (f"_{bit}", ""))
        return _first_set(*(getattr(self.spec, name) for name in names)) or 0.0

    def _entry(self, table: str, gate: str) -> float | None:
        entries: dict[str, float] = dict(getattr(self.spec, table))
        return entries.get(gate)


def _first_set(*values: float | None) -> float | None:
    return next((value for value in values if value is not None), None)
