"""The settings of a QPU. Times are in seconds and rates in hertz."""

from dataclasses import dataclass

from agentqdc import units
from agentqdc.errors import choose
from agentqdc.hardware.settings import optional, probability, qubit_count, rate, reader, setting, time

MODELS = ("generic", "ion-native")


@dataclass(frozen=True)
class QPUSpec:
    """One QPU. The defaults are noiseless, with the timing of a trapped-ion machine."""

    model: str = setting("generic", lambda name: choose("model", name, MODELS), "the kind of machine")
    error_1q: float = setting(0.0, probability, "depolarizing probability after a one-qubit gate")
    error_2q: float = setting(0.0, probability, "joint depolarizing probability after a two-qubit gate")
    error_measure: float = setting(0.0, probability, "probability that a measured bit is flipped")
    memory_rate: float = setting(0.0, rate, "depolarizing rate of every live qubit")
    error_reset: float = setting(0.0, probability, "probability that a reset leaves |1>")
    t2: float | None = setting(None, optional(reader("time", positive=True)), "dephasing time of idle qubits")
    time_reset: float = setting(0.0, time, "duration of a reset")
    time_1q: float = setting(135e-6, time, "duration of a one-qubit gate")
    time_2q: float = setting(600e-6, time, "duration of a two-qubit gate")
    time_measure: float = setting(6e-3, time, "duration of a measurement")
    comm_qubits: int = setting(2, qubit_count, "qubits that can hold half of a pair")
    data_qubits: int | None = setting(None, optional(qubit_count), "other qubits; none means as many as needed")
    parallel: bool = setting(False, units.switch, "whether operations on different qubits may overlap")
