"""The numbers of a network's hardware that can be turned up and down, each on its own."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from agentqdc.errors import InputError
from agentqdc.hardware.calibration.model import Calibration
from agentqdc.hardware.error_bars import Entry, ErrorBars
from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.hardware.network import Network
from agentqdc.hardware.spec import CONTINUOUS, FIELDS, read_setting

CALIBRATION = "qpu.calibration"
_FACTORS = ("error_1q", "error_2q", "readout_error", "t1", "t2", "gate_times")
"""A calibration has too many figures to try each, so all of a kind are scaled together."""
_FIDELITIES = ("fidelity", "visibility", "emitter_fidelity")
_EFFICIENCIES = ("efficiency", "transduction")
_RECIPROCAL = ("t1", "t2", "rate", "speed")
_CHOICES = ("t2_exponent", "attempt_exponent", "station", "timeout", "cutoff", "dt", "speed")
"""No flaws, or none that a laboratory could halve."""
_BASIC = ("qpu.error_1q", "qpu.error_2q", "qpu.error_measure", "qpu.memory_rate", "link.fidelity")
_OF_CHANCE = (
    *_EFFICIENCIES, "attenuation", "theta", "dark_count", "station", "message_loss", "loss", "stage_loss", "cutoff",
    "timeout",
)  # fmt: skip
_TIMES = ("gate_times", "pause", "message_jitter", "reconfiguration", "reset", "cutoff", "timeout", "dt")
_SHARED = ""
"""Stands for the network's own hardware, from which switched links and the paths of messages take their settings."""


@dataclass(frozen=True)
class Dial:
    """One number. The QPUs or links that have the same value and error bar share it, and change together."""

    key: str
    entry: Entry
    value: float
    error: float | None
    owners: tuple[str, ...]
    is_everywhere: bool

    @property
    def label(self) -> str:
        owners = [name for name in self.owners if name != _SHARED] or ["other links"]
        where = ", ".join(owners) if len(owners) <= 3 else f"{owners[0]} and {len(owners) - 1} more"
        entry = "" if self.entry is None else f"[{self.entry}]"
        return f"{self.key}{entry}" + ("" if self.is_everywhere else f" at {where}")

    @property
    def _name(self) -> str:
        return str(self.entry) if self.key == CALIBRATION else self.key.partition(".")[2].removeprefix("comm_")

    @property
    def is_reciprocal(self) -> bool:
        """Whether the harm grows with one over the value."""
        return self._name in _RECIPROCAL and self.value > 0

    @property
    def moves_chances(self) -> bool:
        """Whether it can change what the agents draw, or what follows from a draw."""
        return self._name in _OF_CHANCE

    @property
    def is_time(self) -> bool:
        return self.key != CALIBRATION and (self._name in _TIMES or self._name.startswith("time_"))

    @property
    def flaw(self) -> float:
        """How far the value is from perfect, or an efficiency from either end."""
        if self._name in _EFFICIENCIES:
            return min(self.value, 1 - self.value)
        return 1 - self.value if self._name in _FIDELITIES else abs(self.value)

    @property
    def notable(self) -> float:
        """A change that typically matters, for a value that sets no scale of its own."""
        if self.is_reciprocal:
            return self.value
        if self._name in ("length", "spacing"):
            return 200.0
        return 1e-5 if self.is_time else 1.0 if self._name.endswith("rate") or self._name == "detuning" else 0.01

    @property
    def improved(self) -> float:
        """The value at which the flaw is halved: half the error, the loss or the wait, or twice the lifetime."""
        if self._name in _CHOICES:
            return self.value
        if self._name in (*_FIDELITIES, *_EFFICIENCIES):
            return min(2 * self.value, (1 + self.value) / 2) if self._name in _EFFICIENCIES else (1 + self.value) / 2
        if self._name == "theta":
            return math.asin(math.sin(self.value) / math.sqrt(2))
        return 2 * self.value if self._name in _RECIPROCAL else self.value / 2

    def is_usual(self, network: Network) -> bool:
        """Whether it is of interest without being asked for: a flaw, or a basic figure that is free to become one."""
        if self.improved != self.value or self.error is not None:
            return True
        try:
            return self.key in _BASIC and bool(self.turned(network, abs(self.value - self.notable)))
        except InputError:  # it is given in other terms
            return False

    def turned(self, network: Network, value: float) -> Network:
        """The network with this number changed. One that is out of range or unphysical raises ``InputError``."""
        hardware, (part, name) = network.hardware, self.key.split(".")
        if part == "qpu":
            specs = {spec: self._set(spec, value) for spec in {network.qpus[owner] for owner in self.owners}}
            return dataclasses.replace(
                network, qpus={**network.qpus, **{owner: specs[network.qpus[owner]] for owner in self.owners}}
            )
        links = network.links
        if part == "link":
            links = tuple(
                dataclasses.replace(link, spec=self._set(link.spec, value)) if link.name in self.owners else link
                for link in links
            )
        if part == "interrack":
            changed = dict(hardware.interrack) | {name: getattr(self._set(hardware.interrack_link, value), name)}
            hardware = dataclasses.replace(hardware, interrack=tuple(sorted(changed.items())))
        elif _SHARED in self.owners:
            hardware = dataclasses.replace(hardware, **{part: self._set(getattr(hardware, part), value)})
        return dataclasses.replace(network, links=links, hardware=hardware)

    def _set(self, spec: Any, value: float) -> Any:
        name = self.key.partition(".")[2]
        old = getattr(spec, name)
        new: Any = value
        if self.key == CALIBRATION:
            new = _scaled(old, self._name, value)
        elif isinstance(self.entry, str):
            new = dict(old) | {self.entry: value}
        elif self.entry is not None:
            new = list(old) if isinstance(old, tuple) else [old, old]
            new[self.entry] = value
        changed = dataclasses.replace(spec, **{name: read_setting(self.key, new)})
        if isinstance(changed, LinkSpec):
            changed.check()
            if not changed.pair_rate and spec.pair_rate:
                raise InputError("The link would make no pairs.")
        return changed


def dials_of(network: Network) -> list[Dial]:
    """Every finite number that is in force."""
    hardware = network.hardware
    links: dict[str, Any] = {link.name: link.spec for link in network.links}
    parts: dict[str, dict[str, Any]] = {
        "qpu": dict(network.qpus),
        "link": links | {_SHARED: hardware.link} if links or network.fabric else {},
        "switch": {_SHARED: hardware.switch} if hardware.switch else {},
        "interrack": {_SHARED: hardware.interrack_link} if hardware.interrack else {},
    }
    dials = []
    for part, specs in parts.items():
        owners: dict[tuple[str, Entry, float, float | None], list[str]] = {}
        for owner, spec in specs.items():
            for number in _numbers(part, spec, spec.error_bars if part in ("qpu", "link") else hardware.error_bars):
                if part != "interrack" or number[0].partition(".")[2] in dict(hardware.interrack):
                    owners.setdefault(number, []).append(owner)
        everyone = specs.keys() if network.fabric else specs.keys() - {_SHARED}
        dials += [
            Dial(*number, tuple(names), everyone <= set(names))
            for number, names in owners.items()
            if not everyone.isdisjoint(names)
        ]
    return dials


def _numbers(part: str, spec: Any, bars: ErrorBars) -> Iterator[tuple[str, Entry, float, float | None]]:
    errors = {(bar.key, bar.entry): bar.error for bar in bars}
    for key in FIELDS:
        name = key.partition(".")[2]
        if key not in CONTINUOUS or not key.startswith(f"{part}.") or (part != "switch" and not spec.uses(name)):
            continue
        value = getattr(spec, name)
        if isinstance(value, tuple):
            entries = value if CONTINUOUS[key] else enumerate(value)
        elif (key, 0) in errors or (key, 1) in errors:
            entries = enumerate((value, value))
        else:
            entries = () if value is None else ((None, value),)
        yield from ((key, entry, each, errors.get((key, entry))) for entry, each in entries if math.isfinite(each))
    if part == "qpu" and spec.calibration:
        yield from ((CALIBRATION, factor, 1.0, None) for factor in _FACTORS)


def _scaled(calibration: Calibration, kind: str, factor: float) -> Calibration:
    if factor <= 0:
        raise InputError("A calibration is scaled by a factor above 0.")

    def times(figures: Any, names: tuple[str, ...], most: float = math.inf) -> Any:
        values = {name: getattr(figures, name) for name in names}
        return figures._replace(**{name: min(old * factor, max(most, old)) for name, old in values.items() if old})

    qubits, gates = calibration.qubits, list(calibration.gates.values())
    if kind in ("t1", "t2"):
        qubits = tuple(times(qubit, (kind,)) for qubit in qubits)
    elif kind == "readout_error":
        qubits = tuple(times(qubit, ("readout_error", "flip_0", "flip_1"), 1.0) for qubit in qubits)
    elif kind == "gate_times":
        gates = [times(gate, ("length",)) for gate in gates]
    else:
        # An error of 1 marks a gate that is broken, which stays so.
        chosen = (gate for gate in gates if kind == f"error_{len(gate.sites)}q" and (gate.error or 0) < 1)
        changed = {gate: times(gate, ("error",), 0.999) for gate in chosen}
        gates = [changed.get(gate, gate) for gate in gates]
    return Calibration(calibration.name, qubits, gates, dt=calibration.dt)
