"""A machine's calibration, whatever it was read from. Times are in seconds."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from agentqdc import limits
from agentqdc.errors import InputError, LimitError

Sites = tuple[int, ...]
"""Physical positions of qubits within a QPU."""


class QubitData(NamedTuple):
    """What is known of one physical qubit. None stands for a missing entry."""

    t1: float | None = None
    t2: float | None = None
    readout_error: float | None = None
    flip_0: float | None = None
    """The chance that a 0 reads as 1."""
    flip_1: float | None = None
    readout_length: float | None = None
    operational: bool = True


class GateData(NamedTuple):
    """One gate, or a reset, on these qubits in this order."""

    name: str
    sites: Sites
    error: float | None = None
    """The average gate infidelity."""
    length: float | None = None


class Calibration:
    """The qubits and native gates of one machine. It never changes, and is compared by its numbers."""

    def __init__(
        self,
        name: str,
        qubits: Iterable[QubitData],
        gates: Iterable[GateData],
        source: str = "",
        *,
        dt: float | None = None,
    ) -> None:
        self.name = name
        self.dt = dt or None
        """The time step of the machine's electronics, if its source gives one."""
        self.source = source
        """The preset or file that holds it, if any."""
        self.qubits = tuple(qubits)
        if len(self.qubits) > limits.QUBITS:
            raise LimitError(f"The calibration has {len(self.qubits):,} qubits; the limit is {limits.QUBITS:,}.")
        if not any(qubit.operational for qubit in self.qubits):
            raise InputError("the calibration has no working qubit.")
        for site, qubit in enumerate(self.qubits):
            if qubit.operational and 0 in (qubit.t1, qubit.t2):
                entry = "T1" if qubit.t1 == 0 else "T2"
                raise InputError(f"{entry} of qubit {site} is 0. Correct it, or mark the qubit as not operational.")
        listed: dict[tuple[str, Sites], GateData] = {}
        for gate in gates:
            if len(set(gate.sites)) < len(gate.sites) or not all(0 <= site < len(self.qubits) for site in gate.sites):
                raise InputError(f"{described(gate)} needs different qubits, from 0 to {len(self.qubits) - 1}.")
            if listed.setdefault((gate.name, gate.sites), gate) != gate:
                raise InputError(f"{described(gate)} is given twice, with different values.")
        self.gates = {
            key: listed[key] for key in sorted(listed) if all(self.qubits[site].operational for site in key[1])
        }
        """By name and qubits. Those on a qubit that is not operational are left out."""
        if not self.gates:
            raise InputError("the calibration lists no gate on a working qubit.")
        numbers = (self.qubits, self.gates, self.dt) if self.dt else (self.qubits, self.gates)
        self._digest = hashlib.sha256(repr(numbers).encode()).hexdigest()

    def to_dict(self) -> dict[str, Any]:
        """The same in the layout of IBM's BackendProperties."""
        qubits = [
            _entries(
                T1=(qubit.t1, "s"),
                T2=(qubit.t2, "s"),
                readout_error=(qubit.readout_error, ""),
                prob_meas1_prep0=(qubit.flip_0, ""),
                prob_meas0_prep1=(qubit.flip_1, ""),
                readout_length=(qubit.readout_length, "s"),
                operational=(None if qubit.operational else 0, ""),
            )
            for qubit in self.qubits
        ]
        gates = [
            {
                "gate": name,
                "qubits": list(sites),
                "parameters": _entries(gate_error=(error, ""), gate_length=(length, "s")),
            }
            for name, sites, error, length in self.gates.values()
        ]
        general = {"general": _entries(dt=(self.dt, "s"))} if self.dt else {}
        return {"backend_name": self.name, "qubits": qubits, "gates": gates, **general}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calibration) and other._digest == self._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<Calibration of {len(self.qubits)} qubits, {self._digest[:16]}>"


def described(gate: GateData) -> str:
    return f"{gate.name}({', '.join(map(str, gate.sites))})"


def _entries(**values: tuple[float | None, str]) -> list[dict[str, Any]]:
    return [{"name": name, "unit": unit, "value": value} for name, (value, unit) in values.items() if value is not None]
