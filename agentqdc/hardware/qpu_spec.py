"""The settings of a QPU. Times are in seconds and rates in hertz."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from agentqdc import units
from agentqdc.errors import InputError
from agentqdc.hardware import operators
from agentqdc.hardware.calibration.loading import load_calibration
from agentqdc.hardware.calibration.model import Calibration, Sites
from agentqdc.hardware.error_bars import ErrorBars
from agentqdc.hardware.operators import Drives, Envelope, Matrix, signed
from agentqdc.hardware.qubit_kinds import ByGate, QubitKind, by_gate, infidelity
from agentqdc.hardware.settings import one_of, optional, probability, qubit_count, rate, reader, setting, time

MODELS = ("generic", "ion-native", "calibrated", "nv")
SOLVERS = ("kraus", "master-equation")


def _with_comm(*names: str) -> tuple[str, ...]:
    return (*names, *(f"comm_{name}" for name in names))


GATE_TABLES = _with_comm("gate_errors", "gate_infidelities", "gate_times")
_GATE_NOISE = (
    *_with_comm("error_1q", "error_2q", "infidelity_1q", "infidelity_2q", "gate_errors", "gate_infidelities"),
    "transfer_infidelity",
)
_READOUT_NOISE = _with_comm("error_measure", "error_measure_0", "error_measure_1")
_DECAY = _with_comm("memory_rate", "t1", "t2")
_UNIFORM = (*_GATE_NOISE, *_READOUT_NOISE, *_DECAY, *_with_comm("time_1q", "time_2q", "time_measure", "gate_times"))
_TWO_WAYS = [(f"{kind}error_{n}q", f"{kind}infidelity_{n}q") for kind in ("", "comm_") for n in (1, 2)]
_TWO_TABLES = [(f"{kind}gate_errors", f"{kind}gate_infidelities") for kind in ("", "comm_")]
_ION_GATES = ("rx", "ry", "rz", "rzz")
_STEEPEST = 10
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


def _exponent(value: Any) -> float:
    if not 0 < (number := units.quantity(value, "number")) <= _STEEPEST:
        raise InputError(f"{value!r} is not an exponent above 0 and at most {_STEEPEST}: 1 is exponential, 2 Gaussian")
    return number


def _for_comm(name: str, read: Callable[[Any], Any]) -> Any:
    return setting(None, optional(read), f"{name} of communication qubits, if it differs")


_positive_time = optional(reader("time", positive=True))
_lifetime = reader("time", positive=True, infinite=True)
_errors, _infidelities, _times = by_gate(lambda _: probability), by_gate(infidelity), by_gate(lambda _: time)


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
    infidelity_1q: float | None = setting(None, optional(infidelity(1)), "average gate infidelity, for error_1q")
    infidelity_2q: float | None = setting(None, optional(infidelity(2)), "average gate infidelity, for error_2q")
    gate_errors: ByGate = setting((), _errors, "by gate: its own depolarizing probability")
    gate_infidelities: ByGate = setting((), _infidelities, "by gate: its own average gate infidelity")
    gate_times: ByGate = setting((), _times, "by gate: its own duration")
    transfer_infidelity: float = setting(
        0.0, infidelity(1), "further infidelity of a data qubit in a gate with a communication qubit"
    )
    error_measure_0: float | None = setting(None, optional(probability), "that a 0 reads as 1, for error_measure")
    error_measure_1: float | None = setting(None, optional(probability), "that a 1 reads as 0, for error_measure")
    t2_exponent: float = setting(1.0, _exponent, "s in a dephasing of exp(-(t/T2)^s); 2 is Gaussian")
    attempt_dephasing: float = setting(0.0, reader("number"), "1/N0: N0 attempts to link leave 1/e of a coherence")
    attempt_exponent: float = setting(1.0, _exponent, "s in a dephasing of exp(-(n/N0)^s) by n attempts")
    comm_error_1q: float | None = _for_comm("error_1q", probability)
    comm_error_2q: float | None = _for_comm("error_2q", probability)
    comm_infidelity_1q: float | None = _for_comm("infidelity_1q", infidelity(1))
    comm_infidelity_2q: float | None = _for_comm("infidelity_2q", infidelity(2))
    comm_gate_errors: ByGate = setting((), _errors, "gate_errors of communication qubits, where they differ")
    comm_gate_infidelities: ByGate = setting((), _infidelities, "their gate_infidelities, where they differ")
    comm_gate_times: ByGate = setting((), _times, "their gate_times, where they differ")
    comm_error_measure: float | None = _for_comm("error_measure", probability)
    comm_error_measure_0: float | None = _for_comm("error_measure_0", probability)
    comm_error_measure_1: float | None = _for_comm("error_measure_1", probability)
    comm_error_reset: float | None = _for_comm("error_reset", probability)
    comm_memory_rate: float | None = _for_comm("memory_rate", rate)
    comm_t1: float | None = _for_comm("t1", _lifetime)
    comm_t2: float | None = _for_comm("t2", _lifetime)
    comm_t2_exponent: float | None = _for_comm("t2_exponent", _exponent)
    comm_attempt_dephasing: float | None = _for_comm("attempt_dephasing", reader("number"))
    comm_time_1q: float | None = _for_comm("time_1q", time)
    comm_time_2q: float | None = _for_comm("time_2q", time)
    comm_time_measure: float | None = _for_comm("time_measure", time)
    comm_time_reset: float | None = _for_comm("time_reset", time)
    error_bars: ErrorBars = dataclasses.field(default=(), repr=False, compare=False)

    @property
    def kinds(self) -> tuple[QubitKind, QubitKind]:
        """The figures of the data qubits, and those of the communication qubits."""
        return QubitKind(self, False), QubitKind(self, True)

    @property
    def has_two_kinds(self) -> bool:
        """Whether any setting tells communication qubits from data qubits."""
        return bool(self.transfer_infidelity) or any(getattr(self, name) != _DEFAULTS[name] for name in _OF_COMM)

    @property
    def named_gates(self) -> set[str]:
        """The gates that have an error or a time of their own."""
        return {gate for table in GATE_TABLES for gate, _ in getattr(self, table)}

    @property
    def feels_attempts(self) -> bool:
        """Whether attempts to link dephase any of its qubits."""
        return self.idle_noise and bool(self.attempt_dephasing or self.comm_attempt_dephasing)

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
        implied = self._superseded_by(changes)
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

    def _superseded_by(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """A figure replaces an earlier one in other terms, which would otherwise silently win or clash."""
        given = {name for name, value in changes.items() if value is not None}
        gone = {other for ways in _TWO_WAYS for one, other in (ways, ways[::-1]) if one in given}
        gone |= {f"{name}_{bit}" for name in given & {*_with_comm("error_measure")} for bit in (0, 1)}
        implied = {name: _DEFAULTS[name] for name in gone}
        for tables in _TWO_TABLES:
            for one, other in (tables, tables[::-1]):
                if one in given:
                    implied[other] = tuple(each for each in getattr(self, other) if each[0] not in dict(changes[one]))
        return implied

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
        self._check_decay()
        self._check_gates()
        if self.thermal_population and not (self.t1 or self.comm_t1) and self.model != "calibrated":
            raise InputError("qpu.thermal_population is reached by relaxation, so it needs qpu.t1.")
        if self.model == "nv" and not self.comm_qubits:
            raise InputError("An NV node needs an electron spin: qpu.comm_qubits is the number of its centres.")
        if self.model == "calibrated":
            self._check_sites()

    def _check_decay(self) -> None:
        for kind in self.kinds:
            if kind("t1") and kind("t2") and 2 * kind("t1") < kind("t2") < math.inf:
                t1, t2 = (f"comm_{t}" if kind.communication and getattr(self, f"comm_{t}") else t for t in ("t1", "t2"))
                raise InputError(f"The qubits are not physical: qpu.{t2} cannot exceed twice qpu.{t1}.")
        if self.attempt_exponent != 1 and not (self.attempt_dephasing or self.comm_attempt_dephasing):
            raise InputError(
                "qpu.attempt_exponent shapes the dephasing by attempts, so it needs qpu.attempt_dephasing."
            )
        if self.model != "calibrated" and not (self.t2 or self.comm_t2):
            for name in _with_comm("t2_exponent"):
                if getattr(self, name) not in (None, 1):
                    raise InputError(f"qpu.{name} shapes the decay of coherences, so it needs qpu.t2.")

    def _check_gates(self) -> None:
        for error, other in _TWO_WAYS:
            if getattr(self, error) and getattr(self, other) is not None:
                raise InputError(f"Give qpu.{error} or qpu.{other}, not both.")
        for errors, others in _TWO_TABLES:
            if both := dict(getattr(self, errors)).keys() & dict(getattr(self, others)).keys():
                raise InputError(f"The gate {min(both)} is in both qpu.{errors} and qpu.{others}.")
        for table in GATE_TABLES if self.model == "ion-native" else ():
            for gate, _ in getattr(self, table):
                if gate not in _ION_GATES:
                    raise InputError(f"qpu.{table}: the ion-native model makes {gate} of {', '.join(_ION_GATES)}.")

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
            silenced += [*_GATE_NOISE, *_with_comm("error_reset"), "over_rotation", "drives"]
        if not self.readout_noise:
            silenced += _READOUT_NOISE
        if not self.idle_noise:
            silenced += [*_with_comm("attempt_dephasing", "t2_exponent"), "attempt_exponent"]
        if not self.idle_noise and self.model != "calibrated":  # whose qubits still relax within its gates
            silenced += [*_DECAY, "attempt_memory_rate", "thermal_population"]
            silenced += ["detuning", "hamiltonian", "collapse"]
        quiet = {name: _DEFAULTS[name] for name in silenced}
        # A gate with figures of its own stays one gate, so that the timing is kept.
        quiet |= {name: tuple((gate, 0.0) for gate, _ in getattr(self, name)) for name in GATE_TABLES if name in quiet}
        return dataclasses.replace(self, **quiet) if quiet else self


_DEFAULTS: dict[str, Any] = {field.name: field.default for field in dataclasses.fields(QPUSpec)}
_OF_COMM = [name for name in _DEFAULTS if name.startswith("comm_") and name.removeprefix("comm_") in _DEFAULTS]


def _why_unused(name: str, model: str) -> str:
    if model == "calibrated" and name in _UNIFORM:
        return (
            f"qpu.{name} has no effect on a calibrated QPU, whose figures come from its calibration. "
            "Edit that, or switch off qpu.gate_noise, qpu.readout_noise or qpu.idle_noise."
        )
    users = [other for other in MODELS if name not in _UNUSED[other]]
    return f"qpu.{name} has no effect on the {model} model. It belongs to: {', '.join(users)}."
