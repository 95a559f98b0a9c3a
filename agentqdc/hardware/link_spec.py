"""The settings of a link. Times are in seconds, rates in hertz, lengths in metres."""

import dataclasses
import functools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agentqdc import limits, units
from agentqdc.errors import InputError
from agentqdc.hardware.operators import Matrix
from agentqdc.hardware.settings import length, one_of, optional, probability, reader, setting, time

HERALDED_KINDS = ("single-click", "barrett-kok", "two-photon")
KINDS = ("source", "free-running", *HERALDED_KINDS)
_THETA = 0.63


def _attenuation(value: Any) -> float:
    return units.quantity(re.sub(r"(?i)db\s*/\s*km\s*$", "", value) if isinstance(value, str) else value, "number")


def _angle(value: Any) -> float:
    angle = units.quantity(value, "number")
    if angle > math.pi / 2:
        raise InputError(f"{value!r} is not an angle in radians between 0 and pi/2")
    return angle


def _two_qubit_state(value: Any) -> Matrix:
    from agentqdc.quantum import channels

    if isinstance(value, str):
        value = re.split(r"[\s,]+", value.strip())
        if len(value) != 4:
            raise InputError("give the four weights of Phi+, Phi-, Psi+ and Psi-, as in 0.9,0.1,0,0")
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
    rate: float = setting(182.0, reader("rate", infinite=True), "attempts per second; pairs, if no photon is lost")
    length: float = setting(2.0, length, "distance between the two QPUs")
    speed: float = setting(2e8, reader("speed", positive=True, infinite=True), "speed of signals")
    message_loss: float = setting(0.0, probability, "probability that a message between the two QPUs is lost")
    message_jitter: float = setting(0.0, time, "longest random extra delay of such a message")
    timeout: float | None = setting(
        None, optional(reader("time", positive=True)), "wait before a message is repeated; none chooses one"
    )
    tries: int = setting(
        20,
        functools.partial(units.whole_number, least=1, most=limits.MESSAGE_TRIES),
        "tries before a silent peer is given up",
    )
    kind: str = setting("source", one_of("kind of link", KINDS), f"how pairs are made: {', '.join(KINDS)}")
    efficiency: float = setting(1.0, probability, "probability that a photon is collected and detected")
    attenuation: float = setting(0.0, _attenuation, "loss in the fibre, in dB/km")
    transduction: float = setting(1.0, probability, "probability that a photon survives conversion at a QPU")
    theta: float = setting(_THETA, _angle, "single-click: each qubit emits with probability sin(theta)^2")
    visibility: float = setting(1.0, probability, "heralded links: Hong-Ou-Mandel visibility of the photons")
    max_attempts: int | None = setting(
        None, optional(functools.partial(units.whole_number, least=1)), "attempts before a request is given up"
    )
    channels: int = setting(
        1,
        functools.partial(units.whole_number, least=1, most=limits.LINK_CHANNELS),
        "requests that the link serves at once",
    )
    buffered: bool = setting(False, units.switch, "free-running: keep the newest pair until it is asked for")
    cutoff: float | None = setting(None, optional(time), "longest wait of a pair in a buffer or at a repeater")
    play_attempts: bool = setting(False, units.switch, "play out each attempt, instead of drawing their number")

    def changed(self, changes: Mapping[str, Any]) -> "LinkSpec":
        """A copy with these values, already read. An angle that would have no effect is refused."""
        if (kind := changes.get("kind", self.kind)) != "single-click":
            if changes.get("theta", _THETA) != _THETA:
                raise InputError(f"link.theta has no effect on a {kind} link. Set link.kind = single-click with it.")
            changes = {**changes, "theta": _THETA}
        return dataclasses.replace(self, **changes)

    def check(self) -> None:
        """Refuse settings that contradict each other."""
        if self.buffered and self.kind != "free-running":
            raise InputError("link.buffered needs link.kind = free-running: other links make no pair unasked.")
        if self.kind == "free-running" and self.channels > 1:
            raise InputError("A free-running source has one channel. Raise link.rate instead of link.channels.")
        if self.kind == "free-running" and self.rate > units.PICOSECONDS:
            raise InputError("A free-running source needs a link.rate of at most 1e12, one pair per tick of the clock.")
        if self.visibility < 1 and (not self.heralded or self.state is not None):
            raise InputError(f"link.visibility needs a link.kind of {', '.join(HERALDED_KINDS)}, and no link.state.")
        played = min(1 / self.success_probability if self.success_probability else 0, self.max_attempts or math.inf)
        if self.play_attempts and played > limits.PLAYED_ATTEMPTS:
            raise InputError(
                f"A pair takes about {played:.2g} attempts, and at most {limits.PLAYED_ATTEMPTS:,} can be played out. "
                "Turn link.play_attempts off: the statistics are the same."
            )

    @property
    def heralded(self) -> bool:
        """Whether the QPUs send photons to a station midway, instead of receiving them from a source."""
        return self.kind in HERALDED_KINDS

    @property
    def transmission(self) -> float:
        """The probability that one photon survives its half of the link."""
        return self.efficiency * self.transduction * math.pow(10, -self.attenuation * (self.length / 2e3) / 10)

    @property
    def success_probability(self) -> float:
        """The probability that one attempt gives a pair."""
        if self.kind == "single-click":
            detected = self.transmission * math.sin(self.theta) ** 2
            return 2 * detected * (1 - detected)
        # Linear optics recognises two of the four Bell states.
        return self.transmission**2 / (2 if self.heralded else 1)

    @property
    def attempt_time(self) -> float:
        """Seconds per attempt: 1/rate, but only a free-running source can outpace a signal's way there and back."""
        period = 1 / self.rate if self.rate else math.inf
        return period if self.kind == "free-running" else max(period, self.latency)

    @property
    def pair_rate(self) -> float:
        """Pairs per second of one channel, on average, handshakes aside."""
        return self.success_probability / self.attempt_time if self.attempt_time else math.inf

    @property
    def latency(self) -> float:
        """Seconds that a message takes from one end to the other."""
        return self.length / self.speed

    @property
    def resend_after(self) -> float:
        """The timeout, by default 100 ms more than the slowest round trip."""
        return self.timeout or 0.1 + 2 * (self.latency + self.message_jitter)
