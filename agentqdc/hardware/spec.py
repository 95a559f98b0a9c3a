"""The settings of a QPU and of a link. Times are in seconds, rates in hertz, lengths in metres."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agentqdc import limits, units
from agentqdc.errors import InputError, suggest
from agentqdc.files import plain_key

Matrix = tuple[tuple[complex, ...], ...]


def setting(default: Any, read: Callable[[Any], Any], meaning: str) -> Any:
    """A field that ``read`` converts from what users write."""
    return dataclasses.field(default=default, metadata={"read": read, "meaning": meaning})


def _reader(dimension: str, *, positive: bool = False, infinite: bool = False) -> Callable[[object], float]:
    def read(value: object) -> float:
        number = units.quantity(value, dimension, infinite=infinite)
        if positive and not number:
            raise InputError("it must be above zero")
        return number

    return read


time, rate, length, probability = map(_reader, ("time", "rate", "length", "probability"))


def optional(read: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Also accept None, and the words that stand for it in a file."""
    return lambda value: (
        None if value is None or (isinstance(value, str) and value.strip().lower() in ("none", "auto")) else read(value)
    )


def _two_qubit_state(value: Any) -> Matrix:
    from agentqdc.quantum import channels

    if isinstance(value, list | tuple) and len(value) == 4 and all(np.isscalar(item) for item in value):
        value = channels.bell_diagonal_state([probability(weight) for weight in value])
    try:
        state = channels.as_qobj(value)
    except InputError as error:
        raise InputError(f"{error} Give a two-qubit state, or the weights of Phi+, Phi-, Psi+ and Psi-") from None
    if state.shape[0] != 4:
        raise InputError("a pair is a state of two qubits")
    return tuple(tuple(map(complex, row)) for row in (state.proj() if state.isket else state).full())


_qubit_count = functools.partial(units.whole_number, most=limits.QUBITS)


@dataclass(frozen=True)
class QPUSpec:
    """One QPU. The defaults are noiseless, with the timing of a trapped-ion machine."""

    error_1q: float = setting(0.0, probability, "depolarizing probability after a one-qubit gate")
    error_2q: float = setting(0.0, probability, "joint depolarizing probability after a two-qubit gate")
    error_measure: float = setting(0.0, probability, "probability that a measured bit is flipped")
    memory_rate: float = setting(0.0, rate, "depolarizing rate of every live qubit")
    time_1q: float = setting(135e-6, time, "duration of a one-qubit gate")
    time_2q: float = setting(600e-6, time, "duration of a two-qubit gate")
    time_measure: float = setting(6e-3, time, "duration of a measurement")
    comm_qubits: int = setting(2, _qubit_count, "qubits that can hold half of a pair")
    data_qubits: int | None = setting(None, optional(_qubit_count), "other qubits; none means as many as needed")
    parallel: bool = setting(False, units.switch, "whether operations on different qubits may overlap")


@dataclass(frozen=True)
class LinkSpec:
    """One link between two QPUs: a source of pairs, and a classical channel."""

    fidelity: float = setting(1.0, probability, "fidelity of the Werner state of a pair")
    state: Matrix | None = setting(None, optional(_two_qubit_state), "any two-qubit state, in place of a Werner state")
    rate: float = setting(182.0, _reader("rate", infinite=True), "pairs per second")
    length: float = setting(2.0, length, "distance between the two QPUs")
    speed: float = setting(2e8, _reader("speed", positive=True, infinite=True), "speed of signals")
    message_loss: float = setting(0.0, probability, "probability that a message between the two QPUs is lost")
    message_jitter: float = setting(0.0, time, "longest random extra delay of such a message")
    timeout: float | None = setting(
        None, optional(_reader("time", positive=True)), "wait before a message is repeated; none chooses one"
    )
    tries: int = setting(
        20, functools.partial(units.whole_number, least=1, most=10**6), "tries before a silent peer is given up"
    )

    @property
    def latency(self) -> float:
        """Seconds that a message takes from one end to the other."""
        return self.length / self.speed

    @property
    def resend_after(self) -> float:
        """The timeout, by default 100 ms more than the slowest round trip."""
        return self.timeout or 0.1 + 2 * (self.latency + self.message_jitter)


@dataclass(frozen=True)
class Hardware:
    """The QPUs and links of a data centre."""

    qpu: QPUSpec = QPUSpec()
    link: LinkSpec = LinkSpec()

    def with_overrides(self, overrides: Mapping[str, Any] | None) -> "Hardware":
        """A copy with some settings changed: ``{"link.fidelity": 0.99, "qpu.time_1q": "10 us"}``."""
        parts: dict[str, Any] = {"qpu": self.qpu, "link": self.link}
        seen: set[str] = set()
        for key, value in flatten(overrides or {}):
            if key not in FIELDS:
                raise InputError(f"Unknown setting {key!r}. {_nearest(key)}")
            if key in seen or {key, *seen} >= {"link.fidelity", "link.state"}:
                raise InputError(
                    f"{key} is given twice." if key in seen else "Give link.fidelity or link.state, not both."
                )
            try:
                read = FIELDS[key].metadata["read"](value)
            except InputError as error:
                raise InputError(f"{key}: {str(error).rstrip('.')}.") from None
            if read is not None:
                seen.add(key)
            part, name = key.split(".")
            # A fidelity replaces an earlier state, which would otherwise silently win.
            changes = {name: read, "state": None} if key == "link.fidelity" else {name: read}
            parts[part] = dataclasses.replace(parts[part], **changes)
        return Hardware(**parts)

    def settings(self) -> dict[str, Any]:
        """Every setting under its dotted key, as plain data that :meth:`with_overrides` reads back."""
        values = {
            key: _plain(getattr(getattr(self, key.partition(".")[0]), field.name)) for key, field in FIELDS.items()
        }
        if self.link.state is not None:
            del values["link.fidelity"]
        return values


FIELDS = {
    f"{part}.{field.name}": field
    for part, spec in (("qpu", QPUSpec), ("link", LinkSpec))
    for field in dataclasses.fields(spec)
    if "read" in field.metadata
}


def flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys with their values, from nested tables or from keys that are dotted already."""
    if not isinstance(settings, Mapping):
        raise InputError(f'Settings are a mapping such as {{"link.fidelity": 0.99}}, not {settings!r}.')
    for written, value in settings.items():
        key = prefix + plain_key(written)
        if isinstance(value, Mapping) and key not in FIELDS:
            yield from flatten(value, key + ".")
        else:
            yield key, value


def _nearest(key: str) -> str:
    exact = [known for known in FIELDS if known.partition(".")[2] == key.rpartition(".")[2]]
    return suggest(exact[0] if exact else key, FIELDS)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return str(value) if value.imag else value.real
    return "inf" if value == float("inf") else value
