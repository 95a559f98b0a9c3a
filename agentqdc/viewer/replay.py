"""The things of a run that last for a while: messages, qubits and waits.

Events are numbered from 1. At step n, the first n events have happened.
"""

from __future__ import annotations

import bisect
from typing import Any

import msgspec

from agentqdc.runtime.trace import Event
from agentqdc.simulation.traces.recording import Recording

_IN_FLIGHT = frozenset(("pass", "intercept", "vanish", "land"))


class Message(msgspec.Struct):
    sender: str
    receiver: str
    text: str
    lost: bool
    sent: int
    landed: int
    read: int


class HeldQubit(msgspec.Struct):
    """Half of a pair is ``made`` by a link before a QPU has ``held`` it."""

    wire: int
    owner: str
    name: str
    link: str | None
    made: int
    held: int
    gone: int
    since: float = 0.0
    """The time from which it meets memory noise."""

    @property
    def label(self) -> str:
        return f"{self.owner}.{self.name}"


class QubitFlight(msgspec.Struct):
    """A sent qubit. It is ``midway`` when the link's agent has it, and has ``ended`` when it is lost or received."""

    sender: str
    receiver: str
    link: str
    name: str
    sent: int
    midway: int
    ended: int
    lost: bool = False


class Wait(msgspec.Struct):
    agent: str
    what: str
    began: int
    ended: int


class Replay:
    """A recording, indexed. What never happens does so at step ``never``."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.events = recording.events
        self.never = len(self.events) + 1
        self.messages: list[Message] = []
        self.qubits: list[HeldQubit] = []
        self.flights: list[QubitFlight] = []
        self.waits: list[Wait] = []
        self.causes: dict[int, int] = {}
        """For each event that reads a message, the event that sent it."""
        self._on_wire: dict[int, HeldQubit] = {}
        self._sent: dict[tuple[str, int], Message] = {}
        self._flying: dict[tuple[str, int], QubitFlight] = {}
        self._waiting: dict[str, dict[int, Wait]] = {}
        for step, event in enumerate(self.events, 1):
            self._follow_messages(step, event)
            self._follow_qubits(step, event)
            self._follow_flights(step, event)
            self._follow_losses(step, event)
            self._follow_waits(step, event)
        qpus = set(recording.roster.qpus)
        ends = [event.time for event in self.events if event.kind == "finish" and event.agent in qpus]
        self.aged_until = max(ends) if ends and recording.finished else None
        """A result's qubits decay until the last QPU has finished, and no longer."""

    def time(self, step: int) -> float:
        return self.events[step - 1].time if step else 0.0

    def qubits_at(self, step: int) -> list[HeldQubit]:
        return [qubit for qubit in self.qubits if qubit.held <= step < qubit.gone]

    def last_event_of(self, agent: str, step: int) -> int:
        """The step of the agent's latest event, or 0."""
        return next((earlier for earlier in range(step, 0, -1) if self.events[earlier - 1].agent == agent), 0)

    def known_to(self, agent: str, step: int) -> list[int]:
        """The events in the agent's causal past: its own, and all that came before a message that it has read."""
        reached, known = {agent: step}, []
        for earlier in range(step, 0, -1):
            if earlier <= reached.get(self.events[earlier - 1].agent, 0):
                known.append(earlier)
                if cause := self.causes.get(earlier):
                    sender = self.events[cause - 1].agent
                    reached[sender] = max(reached.get(sender, 0), cause)
        return known[::-1]

    def _follow_messages(self, step: int, event: Event) -> None:
        details, never = event.details, self.never
        if event.kind in ("send", "lost"):
            lost = event.kind == "lost"
            gone = step + 1 if lost else never
            self.messages.append(Message(event.agent, details["peer"], details["message"], lost, step, gone, gone))
            self._sent[event.agent, details["number"]] = self.messages[-1]
        elif event.kind in ("arrive", "receive") and (message := self._sent.get((details["peer"], details["number"]))):
            message.landed = min(message.landed, step)
            if event.kind == "receive":
                message.read, self.causes[step] = step, message.sent

    def _follow_qubits(self, step: int, event: Event) -> None:
        details: dict[str, Any] = event.details
        wires, never = details.get("wires", ()), self.never
        if event.kind == "emit":
            ends = self.recording.roster.links.get(event.agent) or details.get("ends", ())
            for wire, end in zip(wires, ends, strict=False):
                self._add(HeldQubit(wire, end, "", event.agent, step, never, never))
        for wire, name in zip(wires, details.get("qubits", ()), strict=False):
            qubit = self._on_wire.get(wire) or self._add(HeldQubit(wire, "", "", None, step, never, never))
            if qubit.held == never:
                qubit.owner, qubit.name, qubit.held = event.agent, name, step
                qubit.since = details.get("since", event.time)
            elif qubit.name != name:  # its state has moved to another of the QPU's qubits
                qubit.gone = step
                qubit = self._add(HeldQubit(wire, qubit.owner, name, None, step, step, never, qubit.since))
            if event.kind == "depart":  # it is another QPU's qubit when its wire is next seen
                qubit.gone = step
                del self._on_wire[wire]
            if event.kind in ("discard", "aside", "crash") or (event.kind == "measure" and not details.get("keep")):
                qubit.gone = step
        for action in self.recording.actions[step - 1] if self.recording.actions else ():
            for wire in action.ins:
                if wire not in action.outs and wire in self._on_wire:
                    self._on_wire[wire].gone = min(self._on_wire[wire].gone, step)

    def _follow_flights(self, step: int, event: Event) -> None:
        details, never = event.details, self.never
        if event.kind == "depart":
            name = ", ".join(details["qubits"])
            self.flights.append(QubitFlight(event.agent, details["peer"], details["link"], name, step, never, never))
            self._flying[event.agent, details["flight"]] = self.flights[-1]
        elif event.kind in _IN_FLIGHT and (flight := self._flying.get((details["peer"], details["flight"]))):
            flight.midway = min(flight.midway, step)
            if event.kind in ("vanish", "land"):
                flight.ended, flight.lost = step, event.kind == "vanish"

    def _follow_losses(self, step: int, event: Event) -> None:
        """A crash or a cut loses the message that carries a qubit, just after the event that has sent it off."""
        message = event.details["message"] if event.kind == "lost" else ""
        if message == "a qubit":
            before = self.events[self.last_event_of(event.agent, step - 1) - 1]
            sender = event.agent if before.kind == "depart" else before.details.get("peer", "")
            if flight := self._flying.get((sender, before.details.get("flight", -1))):
                flight.ended, flight.lost = step, True
        elif message.startswith("half of pair"):
            way = event.agent, event.details["peer"]
            half = next((each for each in reversed(self.qubits) if (each.link, each.owner) == way), None)
            if half and half.held == self.never:
                half.gone = min(half.gone, step)

    def _add(self, qubit: HeldQubit) -> HeldQubit:
        self.qubits.append(qubit)
        self._on_wire[qubit.wire] = qubit
        return qubit

    def _follow_waits(self, step: int, event: Event) -> None:
        waiting = self._waiting.setdefault(event.agent, {})
        for task in list(waiting) if event.kind in ("finish", "crash") else [event.task]:
            if task in waiting:
                wait = waiting.pop(task)
                wait.ended = min(wait.ended, step)
        if event.kind in ("wait", "sleep"):
            waiting[event.task] = Wait(event.agent, event.text.removeprefix(f"{event.agent} "), step, self.never)
            self.waits.append(waiting[event.task])
            if (until := event.details.get("until")) is not None:
                waiting[event.task].ended = 1 + bisect.bisect_right(self.events, until, key=lambda each: each.time)
