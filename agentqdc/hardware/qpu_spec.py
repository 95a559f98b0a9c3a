"""The settings of a QPU. Times are in seconds and rates in hertz."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from agentqdc import units
from agentqdc.errors import InputError
from agentqdc.hardware import operators
from agentqdc.hardware.calibration.loading import load_calibration
from agentqdc.hardware.calibration.model import Calibration, Sites
from agentqdc.hardware.operators import Drives, Envelope, Matrix, signed
from agentqdc.hardware.settings import one_of, optional, probability, qubit_count, rate, reader, setting, time

MODELS = ("generic", "ion-native", "calibrated", "nv")
SOLVERS = ("kraus", "master-equation")

_UNIFORM = ("error_1q", "error_2q", "error_measure", "memory_rate", "t1", "t2", "time_1q", "time_2q", "time_measure")
_CALIBRATED = ("calibration", "comm_sites", "data_sites", "symmetric_readout", "delay_noise")
DRIVEN = ("detuning", "over_rotation", "pulse", "hamiltonian", "collapse", "drives")
"""The settings that only the master equation can honour."""
_UNUSED = {
    "generic": {*_CALIBRATED, "attempt_memory_rate", "routing"},
    "ion-native": {*_CALIBRATED, *DRIVEN, "attempt_memory_rate", "routing"},
    "calibrated": {*_UNIFORM, "attempt_memory_rate"},
    "nv": {*_CALIBRATED},
}


def _sites(value: Any) -> Sites:
    written = value.replace(",", " ").split() if isinstance(value, str) else value
    sites = tuple(map(qubit_count, written if isinstance(written, Iterable) else [written]))
    if len(set(sites)) < len(sites):
        raise InputError("a qubit is listed twice")
    return sites


_positive_time = optional(reader("time", positive=True))


@dataclass(frozen=True)
class QPUSpec:
    """One QPU. The defaults are noiseless, with the timing of a trapped-ion machine."""

    model: str = setting("generic", one_of("model", MODELS), f"one of {', '.join(MODELS)}")
    calibration: Calibration | None = setting(None, optional(load_calibration), "a machine's own figures")
    error_1q: float = setting(0.0, probability, "depolarizing probability after a one-qubit gate")
    error_2q: float = setting(0.0, probability, "joint depolarizing probability after a two-qubit gate")
    error_measure: float = setting(0.0, probability, "probability that a measured bit is flipped")
    error_reset: float = setting(0.0, probability, "probability that a reset leaves |1>")
    memory_rate: float = setting(0.0, rate, "depolarizing rate of every live qubit")
    attempt_memory_rate: float = setting(0.0, rate, "extra rate of nuclear spins while their electron attempts a link")
    t1: float | None = setting(None, _positive_time, "relaxation time of every live qubit")
    t2: float | None = setting(None, _positive_time, "time in which coherences fade, relaxation included")
    thermal_population: float = setting(0.0, probability, "population of |1> towards which qubits relax")
    time_1q: float = setting(135e-6, time, "duration of a one-qubit gate")
    time_2q: float = setting(600e-6, time, "duration of a two-qubit gate")
    time_measure: float = setting(6e-3, time, "duration of a measurement")
    time_reset: float = setting(0.0, time, "duration of a reset, unless it is 0 and a calibration has one")
    comm_qubits: int = setting(2, qubit_count, "qubits that can hold half of a pair")
    data_qubits: int | None = setting(None, optional(qubit_count), "other qubits; none means as many as needed")
    comm_sites: Sites | None = setting(None, optional(_sites), "the physical qubits that link; none chooses them")
    data_sites: Sites | None = setting(None, optional(_sites), "the physical qubits for data, in order of use")
    routing: bool | None = setting(None, optional(units.switch), "whether SWAPs may bring distant qubits together")
    parallel: bool = setting(False, units.switch, "whether operations on different qubits may overlap")
    gate_noise: bool = setting(True, units.switch, "false makes gates and resets perfect")
    readout_noise: bool = setting(True, units.switch, "false makes measurements perfect")
    idle_noise: bool = setting(True, units.switch, "false makes waiting harmless")
    delay_noise: bool | None = setting(
        None, optional(units.switch), "without idle_noise: whether a delay still relaxes; none follows gate_noise"
    )
    symmetric_readout: bool = setting(False, units.switch, "flip 0 and 1 alike, with the calibration's readout error")
    solver: str = setting(
        "kraus", one_of("solver", SOLVERS), "kraus, or master-equation for noise that acts during a gate's pulse"
    )
    detuning: float = setting(0.0, signed("rate"), "how far every qubit's frequency lies above that of its drive")
    over_rotation: float = setting(0.0, signed("probability"), "fraction by which every pulse is too strong")
    pulse: str | Envelope = setting("square", operators.pulse, "square, sine, gaussian, or a list of amplitudes")
    hamiltonian: Matrix | None = setting(None, optional(operators.hamiltonian), "acts on every qubit, in rad/s")
    collapse: tuple[Matrix, ...] = setting((), operators.collapse_operators, "more collapse operators of every qubit")
    drives: Drives = setting((), operators.drives, "by gate: your own Hamiltonian, times the gate's duration")
    dt: float | None = setting(None, _positive_time, "a circuit's time step dt; none takes the calibration's")

    @property
    def time_step(self) -> float | None:
        """The seconds in a circuit's ``dt``: the setting, or else the calibration's, or None if neither has one."""
        return self.dt or (self.calibration.dt if self.calibration else None)

    def uses(self, name: str) -> bool:
        """Whether this model has any use for a setting."""
        return name not in _UNUSED[self.model]

    @property
    def delays_relax(self) -> bool:
        """Whether a circuit's delay relaxes a calibrated qubit even if waiting does not."""
        return self.gate_noise if self.delay_noise is None else self.delay_noise

    def changed(self, changes: Mapping[str, Any]) -> QPUSpec:
        """A copy with these values, already read. A setting that would have no effect is refused."""
        implied: dict[str, Any] = {}
        if changes.get("calibration") is not None:
            implied["model"] = "calibrated"
        if changes.get("comm_sites") is not None:
            implied["comm_qubits"] = len(changes["comm_sites"])
        model = changes.get("model", implied.get("model", self.model))
        for name, value in changes.items():
            if name in _UNUSED[model] and value is not None:
                raise InputError(_why_unused(name, model))
        # What another model has left behind does not carry over.
        implied |= {name: _DEFAULTS[name] for name in _UNUSED[model]}
        return dataclasses.replace(self, **(implied | dict(changes)))

    def __post_init__(self) -> None:
        if self.model not in MODELS or self.solver not in SOLVERS:
            raise InputError(f"A QPU's model is one of {', '.join(MODELS)}, and its solver {' or '.join(SOLVERS)}.")
        for name in sorted(_UNUSED[self.model]):
            if getattr(self, name) != _DEFAULTS[name]:
                raise InputError(_why_unused(name, self.model))
        if self.solver == "kraus":
            for name in DRIVEN:
                if getattr(self, name) != _DEFAULTS[name]:
                    raise InputError(
                        f'qpu.{name} needs the master equation. Set qpu.solver = "master-equation" with it.'
                    )
        elif self.model == "ion-native":
            raise InputError("The ion-native model has no master equation. Use the solver kraus, or the model generic.")
        if self.t1 and self.t2 and self.t2 > 2 * self.t1:
            raise InputError("The qubits are not physical: qpu.t2 cannot exceed twice qpu.t1.")
        if self.thermal_population and not self.t1 and self.model != "calibrated":
            raise InputError("qpu.thermal_population is reached by relaxation, so it needs qpu.t1.")
        if self.model == "nv" and not self.comm_qubits:
            raise InputError("An NV node needs an electron spin: qpu.comm_qubits is the number of its centres.")
        if self.model == "calibrated":
            self._check_sites()

    def _check_sites(self) -> None:
        if self.calibration is None:
            raise InputError("The calibrated model needs qpu.calibration: IBM's JSON or CSV file, or a Qiskit backend.")
        name, qubits = self.calibration.name, self.calibration.qubits
        for key, sites in (("comm_sites", self.comm_sites), ("data_sites", self.data_sites)):
            for site in sites or ():
                if site >= len(qubits):
                    raise InputError(f"qpu.{key}: {name} has the qubits 0 to {len(qubits) - 1}, not {site}.")
                if not qubits[site].operational:
                    raise InputError(f"qpu.{key}: qubit {site} of {name} is not operational.")
        if both := set(self.comm_sites or ()) & set(self.data_sites or ()):
            raise InputError(f"Qubit {min(both)} is in both qpu.comm_sites and qpu.data_sites.")
        if self.comm_sites is not None and len(self.comm_sites) != self.comm_qubits:
            raise InputError(f"qpu.comm_qubits is {self.comm_qubits}, but qpu.comm_sites lists {len(self.comm_sites)}.")
        for gate, _ in self.drives:
            if not any(native == gate for native, _ in self.calibration.gates):
                raise InputError(f"qpu.drives: {gate} is not a native gate of {name}, so it is never driven.")

    def for_circuits(self) -> QPUSpec:
        """A circuit says nothing about where its qubits sit, so it is routed unless the user forbids that."""
        return dataclasses.replace(self, routing=True) if self.model == "nv" and self.routing is None else self

    def effective(self) -> QPUSpec:
        """The same with the figures of each kind of noise that is switched off set to nothing."""
        silenced: list[str] = []
        if not self.gate_noise:
            silenced += ["error_1q", "error_2q", "error_reset", "over_rotation", "drives"]
        if not self.readout_noise:
            silenced += ["error_measure"]
        if not self.idle_noise and self.model != "calibrated":  # whose qubits still relax within its gates
            silenced += ["memory_rate", "attempt_memory_rate", "t1", "t2", "thermal_population"]
            silenced += ["detuning", "hamiltonian", "collapse"]
        return dataclasses.replace(self, **{name: _DEFAULTS[name] for name in silenced}) if silenced else self


_DEFAULTS: dict[str, Any] = {field.name: field.default for field in dataclasses.fields(QPUSpec)}


def _why_unused(name: str, model: str) -> str:
    if model == "calibrated" and name in _UNIFORM:
        return (
            f"qpu.{name} has no effect on a calibrated QPU, whose figures come from its calibration. "
            "Edit that, or switch off qpu.gate_noise, qpu.readout_noise or qpu.idle_noise."
        )
    users = [other for other in MODELS if name not in _UNUSED[other]]
    return f"qpu.{name} has no effect on the {model} model. It belongs to: {', '.join(users)}."
