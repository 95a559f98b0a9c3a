"""The settings of a link. Times are in seconds, rates in hertz, lengths in metres."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from agentqdc import units
from agentqdc.errors import InputError
from agentqdc.hardware.settings import length, optional, probability, reader, setting, time

Matrix = tuple[tuple[complex, ...], ...]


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


@dataclass(frozen=True)
class LinkSpec:
    """One link between two QPUs: a source of pairs, and a classical channel."""

    fidelity: float = setting(1.0, probability, "fidelity of the Werner state of a pair")
    state: Matrix | None = setting(None, optional(_two_qubit_state), "any two-qubit state, in place of a Werner state")
    rate: float = setting(182.0, reader("rate", infinite=True), "pairs per second")
    length: float = setting(2.0, length, "distance between the two QPUs")
    speed: float = setting(2e8, reader("speed", positive=True, infinite=True), "speed of signals")
    message_loss: float = setting(0.0, probability, "probability that a message between the two QPUs is lost")
    message_jitter: float = setting(0.0, time, "longest random extra delay of such a message")
    timeout: float | None = setting(
        None, optional(reader("time", positive=True)), "wait before a message is repeated; none chooses one"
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
