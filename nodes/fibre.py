"""The part of a link's agent that carries qubits from one end to the other."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import qutip

from agentqdc.errors import InputError, ProtocolError
from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.hardware.network import Link
from agentqdc.hardware.settings import at_each_end
from agentqdc.nodes.flight import ARRIVAL_TAG, DEPARTURE_TAG, Flight
from agentqdc.nodes.flying_qubit import FlyingQubit
from agentqdc.nodes.node import Node, parts_of
from agentqdc.quantum import channels
from agentqdc.quantum.channel import DROP, Channel
from agentqdc.quantum.transmission import phase_error, thermal_loss
from agentqdc.runtime.mailbox import Letter
from agentqdc.runtime.tasks import Task

_FLIGHTS_BETWEEN_TRIMS = 1_000


@dataclass(frozen=True, slots=True)
class _Way:
    """One direction of a link, for one tag."""

    receiver: str
    post: Callable[[Flight], None]
    delay: int
    """Picoseconds from the link's agent to the receiver."""
    before: float
    after: float
    transmission: float
    """The product of those before and after the link's agent."""
    noise: Channel | None


class Fibre:
    """Applies the link's loss and noise. The agent sits midway, and so does its ``intercept``, if it has one."""

    def __init__(self, agent: Node, link: Link, intercept: Callable[[FlyingQubit], Any] | None) -> None:
        self._agent, self._link, self._intercept = agent, link, intercept
        self._parts = parts_of(agent)
        self._recorder, self._journal = self._parts.outcomes.recorder, self._parts.tasks.journal
        self._flights = 0
        self._ways: dict[tuple[str, str], _Way] = {}
        """By sender and tag."""
        self._is_damped = link.spec.encoding == "vacuum"
        self._dark = 0.0 if self._is_damped else link.spec.dark_count
        if intercept is None:
            self._parts.mail.handlers[DEPARTURE_TAG] = self._carry
        else:
            self._parts.mail.mailbox.watchers[Flight] = self._open

    def _open(self, _: Letter) -> None:
        """Most links never carry a qubit, so the task starts with the first."""
        del self._parts.mail.mailbox.watchers[Flight]
        Task(self._parts.tasks, self._listen(), None, True)

    async def _listen(self) -> None:
        while True:
            flight: Flight = await self._agent.receive(tag=DEPARTURE_TAG)
            self._carry(flight.sender, flight)

    def _carry(self, sender: str, flight: Flight) -> None:
        way = self._ways.get((sender, flight.tag)) or self._way_from(sender, flight.tag)
        if self._intercept is None:
            self._pass_on(flight, way, flight.wire, way.transmission)
        elif self._survives(flight.wire, way.before):
            self._agent.spawn(self._show(flight, way, self._intercept))
        else:
            self._pass_on(flight, way, flight.wire, 0.0)  # a dark count may still pass for it
        self._flights += 1
        if not self._flights % _FLIGHTS_BETWEEN_TRIMS:
            self._recorder.ledger.trim(self._recorder.number, ())  # lost qubits would pile up

    def _way_from(self, sender: str, tag: str) -> _Way:
        spec, forwards = self._link.spec, sender == self._link.ends[0]
        receiver, (before, after) = self._link.ends[forwards], flight_transmissions(spec, forwards)
        delay = self._parts.mail.route(receiver)[1].delay
        post, noise = self._parts.mail.express(receiver, ARRIVAL_TAG + tag), flight_noise(spec, forwards)
        way = self._ways[sender, tag] = _Way(receiver, post, delay, before, after, before * after, noise)
        return way

    async def _show(self, flight: Flight, way: _Way, intercept: Callable[[FlyingQubit], Any]) -> None:
        qubit = FlyingQubit(self._parts, flight, way.receiver)
        call = intercept(qubit)
        if not inspect.isawaitable(call):
            raise ProtocolError("A link's intercept must be defined with `async def`.")
        if await call is not None:
            raise ProtocolError("intercept returns nothing. To send another state, use `await qubit.replace(state)`.")
        if (wire := qubit.release()) is not None:
            self._pass_on(flight, way, wire, way.after)

    def _survives(self, wire: int, transmission: float) -> bool:
        if transmission == 1.0:
            return True
        if self._is_damped:
            self._recorder.record(thermal_loss(transmission, self._link.spec.thermal_photons), (wire,), (wire,))
            return True
        return transmission > 0.0 and self._agent.random.random() < transmission

    def _clicks(self, wire: int, transmission: float) -> bool:
        """A dual-rail qubit arrives if just one of two detectors clicks. A dark count's click gives a random state."""
        dark = self._dark
        false = 2 * (1 - transmission) * dark
        if not self._survives(wire, (transmission + false) * (1 - dark)):
            return False
        self._recorder.record(channels.depolarizing(false / (transmission + false)), (wire,), (wire,))
        return True

    def _pass_on(self, flight: Flight, way: _Way, wire: int, transmission: float) -> None:
        if way.noise is not None:
            self._recorder.record(way.noise, (wire,), (wire,))
        if not (self._clicks(wire, transmission) if self._dark else self._survives(wire, transmission)):
            self._recorder.record(DROP, (wire,), ())
            if self._journal.on:
                text = f"loses {flight.sender}'s qubit"
                self._journal.record("vanish", text, wires=[wire], peer=flight.sender, flight=flight.number)
        else:
            arrival = self._parts.tasks.time + way.delay
            onward = Flight(flight.number, wire, arrival, flight.sender, flight.tag, flight.place)
            if self._journal.on:
                text = f"passes {flight.sender}'s qubit on"
                self._journal.record("pass", text, wires=[wire], peer=flight.sender, flight=flight.number)
            way.post(onward)


def may_be_lost(link: Link, sender: str) -> bool:
    return link.spec.encoding != "vacuum" and math.prod(flight_transmissions(link.spec, sender == link.ends[0])) < 1


def flight_transmissions(spec: LinkSpec, forwards: bool) -> tuple[float, float]:
    """Those up to the link's agent and from there on. A qubit is converted at both ends, and detected at the second."""
    sender, receiver = (0, 1) if forwards else (1, 0)
    share = spec.station if forwards else 1 - spec.station
    before, after = (math.pow(10, -spec.attenuation * spec.length * part / 1e4) for part in (share, 1 - share))
    conversion, detection = at_each_end(spec.transduction), at_each_end(spec.efficiency)
    return conversion[sender] * before, after * conversion[receiver] * detection[receiver]


@functools.lru_cache(maxsize=256)
def flight_noise(spec: LinkSpec, forwards: bool) -> Channel | None:
    """The channel that makes the link's own pair out of Phi+, when one half is sent from the first end or to it."""
    if spec.state is None:
        noise = channels.depolarizing(4 * (1 - spec.fidelity) / 3) if spec.fidelity < 1 else None
        if not spec.phase_noise and not spec.phase_offset:
            return noise
        phase = phase_error(spec.phase_offset, spec.phase_noise)
        return noise.then(phase) if noise else phase
    pair = channels.as_qobj(spec.state).permute([0, 1] if forwards else [1, 0])
    try:
        return channels.from_user(qutip.Qobj(2 * pair.full(), dims=[[[2], [2]]] * 2, superrep="choi"), 1)
    except InputError:
        raise InputError(
            "No noise on a sent qubit gives this link.state, as the sender's half of it is not fully mixed. "
            "Use link.fidelity or Bell weights, or apply your own channel in the link's intercept."
        ) from None
