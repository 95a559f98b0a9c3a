"""The settings of a link. Times are in seconds, rates in hertz, lengths in metres."""

import dataclasses
import functools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from agentqdc import limits, units
from agentqdc.errors import InputError
from agentqdc.hardware.error_bars import ErrorBars
from agentqdc.hardware.operators import Matrix, signed
from agentqdc.hardware.schedule import Schedule
from agentqdc.hardware.settings import (
    EachEnd,
    at_each_end,
    each_end,
    length,
    one_of,
    optional,
    probability,
    reader,
    setting,
    time,
)

if TYPE_CHECKING:
    from agentqdc.quantum.heralding import Optics

HERALDED_KINDS = ("single-click", "barrett-kok", "two-photon")
KINDS = ("source", "free-running", *HERALDED_KINDS)
_THETA = 0.63
STATE_FLAWS = ("visibility", "phase_noise", "phase_offset", "double_excitation", "emitter_fidelity")
"""The settings of a heralded link that shape its pairs' state, and so give way to ``link.state``."""
_OF_A_STATION = ("station", "detectors", "double_excitation", "double_excitation_convention", "emitter_fidelity")
_OF_LIGHT = ("dark_count", "phase_noise", "phase_offset")
"""Those that heralds have a use for, and qubits that are sent."""
_UNUSED = {
    "source": {"theta", *_OF_A_STATION},
    "free-running": {"theta", *_OF_A_STATION, "pause", "pause_after"},
    "single-click": set[str](),
    "barrett-kok": {"theta"},
    "two-photon": {"theta"},
}


def _attenuation(value: Any) -> float:
    return units.quantity(re.sub(r"(?i)db\s*/\s*km\s*$", "", value) if isinstance(value, str) else value, "number")


def _radians(value: Any) -> float:
    """An angle, which as text may be ``15 deg`` or ``pi/4``."""
    return units.angle(value) if isinstance(value, str) else float(signed("number")(value))


def _angle(value: Any) -> float:
    if not 0 <= (angle := _radians(value)) <= math.pi / 2:
        raise InputError(f"{value!r} is not an angle in radians between 0 and pi/2")
    return angle


def _spread(value: Any) -> float:
    if not 0 <= (angle := _radians(value)) <= 2 * math.pi:
        raise InputError(f'{value!r} is not a spread in radians between 0 and 2 pi. Write degrees as "15 deg"')
    return angle


def _place(value: Any) -> float:
    try:
        return probability(value)
    except InputError:
        raise InputError(f"{value!r} is not a place along the link, from 0 at its first end to 1") from None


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
    efficiency: EachEnd = setting(1.0, each_end(probability), "probability that a photon is collected and detected")
    attenuation: float = setting(0.0, _attenuation, "loss in the fibre, in dB/km")
    transduction: EachEnd = setting(1.0, each_end(probability), "probability that a photon survives its conversion")
    theta: EachEnd = setting(_THETA, each_end(_angle), "single-click: each qubit emits with probability sin(theta)^2")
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
    station: float = setting(0.5, _place, "heralded links: the station's place, from 0 at the first end to 1")
    detectors: str = setting(
        "counting", one_of("kind of detector", ("counting", "threshold")), "counting, or threshold: blind to number"
    )
    dark_count: float = setting(0.0, probability, "probability of a dark count, per detector and window")
    phase_noise: float = setting(0.0, _spread, "standard deviation of the photons' relative phase, in radians")
    phase_offset: float = setting(0.0, _radians, "mean of that phase, in radians")
    double_excitation: EachEnd = setting(0.0, each_end(probability), "probability p of a second photon, which is lost")
    double_excitation_convention: str = setting(
        "lost-photon",
        one_of("convention", ("lost-photon", "strong")),
        "of a coherence, an emission leaves sqrt(1 - p) if lost-photon, and 1 - p if strong",
    )
    emitter_fidelity: EachEnd = setting(
        1.0, each_end(probability), "fidelity of a qubit's Werner state with its photon"
    )
    pause: float = setting(0.0, time, "duration of a pause in a run of attempts, as for cooling")
    pause_after: int | None = setting(
        None, optional(functools.partial(units.whole_number, least=1)), "attempts between two pauses"
    )
    encoding: str = setting(
        "dual-rail", one_of("encoding", ("dual-rail", "vacuum")), "of a sent qubit: dual-rail is lost, vacuum is damped"
    )
    thermal_photons: float = setting(
        0.0, reader("number"), "vacuum encoding: mean photons in the bath that takes losses"
    )
    error_bars: ErrorBars = dataclasses.field(default=(), repr=False, compare=False)

    def changed(self, changes: Mapping[str, Any]) -> "LinkSpec":
        """A copy with these values, already read. A setting that would have no effect is refused."""
        # What another kind of link or an earlier state has left behind does not carry over.
        kind = changes.get("kind", self.kind)
        gone = {*_UNUSED[kind], *(STATE_FLAWS if changes.get("state") is not None else ())}
        gone |= {"visibility", *_OF_LIGHT} if self.heralded and kind not in HERALDED_KINDS else set()
        changed = dataclasses.replace(self, **{name: DEFAULTS[name] for name in gone} | dict(changes))
        changed._refuse_unused()  # noqa: SLF001
        return changed

    def uses(self, name: str) -> bool:
        """Whether this link has any use for a setting."""
        return name not in _UNUSED[self.kind] and (self.state is None or name not in ("fidelity", *STATE_FLAWS))

    def _refuse_unused(self) -> None:
        for name in sorted(_UNUSED[self.kind]):
            if getattr(self, name) != DEFAULTS[name]:
                users = " or ".join(kind for kind in KINDS if name not in _UNUSED[kind])
                raise InputError(f"link.{name} has no effect on a {self.kind} link. Set link.kind = {users} with it.")

    def check(self) -> None:
        """Refuse settings that contradict each other."""
        self._refuse_unused()
        for name in STATE_FLAWS[1:] if self.state is not None else ():
            if getattr(self, name) != DEFAULTS[name]:
                raise InputError(f"link.{name} has no effect beside link.state, which is the whole state of a pair.")
        if self.thermal_photons and self.encoding != "vacuum":
            raise InputError("link.thermal_photons heats a qubit that is sent, so it needs link.encoding = vacuum.")
        if self.dark_count and self.encoding == "vacuum" and not self.heralded:
            raise InputError("link.dark_count has no effect with link.encoding = vacuum, as nothing is detected.")
        if self.pause and not self.pause_after:
            raise InputError("link.pause needs link.pause_after, the number of attempts between two pauses.")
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

    def check_pairs(self) -> None:
        """Refuse what a link that is asked for pairs would apply to sent qubits alone."""
        for name in () if self.heralded else _OF_LIGHT:
            if getattr(self, name):
                raise InputError(
                    f"link.{name} has no effect on the pairs of a {self.kind} link, but only on qubits that are sent. "
                    f"Set link.kind = {' or '.join(HERALDED_KINDS)} with it."
                )

    @property
    def heralded(self) -> bool:
        """Whether the QPUs send photons to a station, instead of receiving them from a source."""
        return self.kind in HERALDED_KINDS

    @property
    def transmissions(self) -> tuple[float, float]:
        """For each end, the probability that one photon survives its part of the link."""
        ends = zip(at_each_end(self.efficiency), at_each_end(self.transduction), self._shares, strict=True)
        first, second = (
            efficiency * transduction * math.pow(10, -self.attenuation * (self.length * share / 1e3) / 10)
            for efficiency, transduction, share in ends
        )
        return first, second

    @property
    def transmission(self) -> float:
        """The same for one photon, as the geometric mean if the two ends differ."""
        first, second = self.transmissions
        return first if first == second else math.sqrt(first) * math.sqrt(second)

    @property
    def _shares(self) -> tuple[float, float]:
        return self.station, 1 - self.station

    @property
    def _bright(self) -> tuple[float, float]:
        first, second = at_each_end(self.theta)
        return math.sin(first) ** 2, math.sin(second) ** 2

    @property
    def optics(self) -> "Optics":
        """What decides the clicks of a heralded link."""
        from agentqdc.quantum.heralding import Optics

        bright = self._bright if self.kind == "single-click" else None
        return Optics(bright, self.transmissions, self.visibility, self.dark_count, self.detectors == "counting")

    @property
    def heralds_falsely(self) -> bool:
        """Whether a detector can give a herald's click for no photon, or for two."""
        return self.heralded and (self.dark_count > 0 or (self.detectors, self.kind) == ("threshold", "single-click"))

    @property
    def success_probability(self) -> float:
        """The probability that one attempt gives a pair. False heralds count."""
        if self.heralds_falsely:
            from agentqdc.quantum.heralding import heralded

            return min(sum(float(state.tr().real) for state in heralded(self.optics).values()), 1.0)
        first, second = self.transmissions
        if self.kind == "single-click":
            first, second = first * self._bright[0], second * self._bright[1]
            return first * (1 - second) + second * (1 - first)
        # Linear optics recognises two of the four Bell states.
        return first * second / (2 if self.heralded else 1)

    @property
    def attempt_time(self) -> float:
        """Seconds per attempt: 1/rate, but only a free-running source can outpace a signal's way there and back."""
        period = 1 / self.rate if self.rate else math.inf
        return period if self.kind == "free-running" else max(period, self.round_trip)

    @property
    def schedule(self) -> Schedule:
        return Schedule(units.picoseconds(self.attempt_time), self.pause_after, units.picoseconds(self.pause))

    @property
    def pair_rate(self) -> float:
        """Pairs per second of one channel, on average, with pauses and without handshakes."""
        chance, period = self.success_probability, self.attempt_time
        if self.pause_after and 0 < chance < 1:
            # A pause follows each burst that fails, so their number is geometric too.
            failure = min(self.pause_after, 10**300) * math.log1p(-chance)
            period += self.pause * math.exp(failure) * (chance / -math.expm1(failure))
        return chance / period if period else math.inf

    def latency_to(self, end: int) -> float:
        """Seconds between the link's agent and its first end (0) or its second (1)."""
        return self.latency * self._shares[end]

    @property
    def round_trip(self) -> float:
        """Seconds from the farther end to the link's agent and back."""
        return 2 * self.latency * max(self._shares)

    @property
    def latency(self) -> float:
        """Seconds that a message takes from one end to the other."""
        return self.length / self.speed

    @property
    def resend_after(self) -> float:
        """The timeout, by default 100 ms more than the slowest round trip."""
        return self.timeout or 0.1 + 2 * (self.latency + self.message_jitter)


DEFAULTS: dict[str, Any] = {field.name: field.default for field in dataclasses.fields(LinkSpec)}
