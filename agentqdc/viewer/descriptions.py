"""A moment of a replay, in words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from agentqdc.quantum import pauli
from agentqdc.units import format_time
from agentqdc.viewer.replay import HeldQubit, Replay
from agentqdc.viewer.states import state_at

_AXES = (("|+>", "|->"), ("|+i>", "|-i>"), ("|0>", "|1>"))
_LINES_AROUND = 4


def event_line(replay: Replay, step: int) -> str:
    if not step:
        return f"{0:>5}  {'0 s':>10}  Nothing has happened yet."
    event = replay.events[step - 1]
    chance = f" (probability {event.details['probability']:.3g})" if "sample" in event.details else ""
    return f"{step:>5}  {format_time(event.time):>10}  {event.text}{chance}"


def ending(replay: Replay) -> str:
    recording = replay.recording
    return recording.failure or recording.summary or "The trace ends here."


def status(replay: Replay, step: int, agent: str) -> str:
    last = replay.last_event_of(agent, step)
    if not last:
        return f"{agent} has done nothing yet"
    event = replay.events[last - 1]
    waits = [wait.what for wait in replay.waits if wait.agent == agent and wait.began <= step < wait.ended]
    place = "   ({}:{})".format(*event.source[0]) if event.source else ""
    return f"{agent} {', and '.join(waits)}{place}" if waits else f"{event.text}{place}"


def mailbox(replay: Replay, step: int, agent: str) -> list[str]:
    lines = [
        f"  {message.text} from {message.sender}{' is on its way' if step < message.landed else ' is unread'}"
        for message in replay.messages
        if message.receiver == agent and message.sent <= step < message.read and not message.lost
    ]
    return [f"{agent}'s mailbox:", *lines] if lines else [f"{agent}'s mailbox is empty, and nothing is on its way."]


def source(replay: Replay, step: int, agent: str) -> list[str]:
    """The lines around each call that the agent is in, outermost first."""
    events = (replay.events[earlier] for earlier in range(step - 1, -1, -1))
    frames = next((event.source for event in events if event.agent == agent and event.source), ())
    lines = []
    for name, current in frames:
        lines.append(name)
        for number, text in enumerate(replay.recording.sources[name].split("\n"), 1):
            if abs(number - current) <= _LINES_AROUND:
                lines.append(f"{'>' if number == current else ' '}{number:>5}  {text}".rstrip())
    return lines or [f"{agent} has run no line of a protocol yet."]


def bloch_vectors(replay: Replay, step: int, qubits: Sequence[HeldQubit]) -> list[str]:
    lines = []
    for qubit in qubits:
        labels = ("the observer sees", f"{qubit.owner} knows")
        lines.append(qubit.label)
        for label, knower in zip(labels, (None, qubit.owner), strict=True):
            vector = state_at(replay, step, [qubit], knower)[1:]
            numbers = "  ".join(f"{axis} {round(value, 3) + 0:+.3f}" for axis, value in zip("xyz", vector, strict=True))
            lines.append(f"  {label:<{max(map(len, labels))}}  {numbers}  {_in_words(vector)}".rstrip())
    return lines


def _in_words(vector: pauli.Real) -> str:
    length, axis = float(np.linalg.norm(vector)), int(np.abs(vector).argmax())
    if length < 5e-4:
        return "fully mixed"
    if abs(vector[axis]) < 0.999 * length:
        return ""
    return f"fidelity {(1 + abs(vector[axis])) / 2:.4f} with {_AXES[axis][int(vector[axis] < 0)]}"


def density_matrix(replay: Replay, step: int, qubits: Sequence[HeldQubit]) -> list[str]:
    matrix = pauli.to_density(state_at(replay, step, qubits)).round(3) + 0
    is_complex = bool(matrix.imag.any())
    lines = [f"The observer's density matrix of {', '.join(qubit.label for qubit in qubits)}:"]
    for number, row in enumerate(matrix):
        cells = (f"{value.real:6.3f}{f'{value.imag:+.3f}i' if is_complex else ''}" for value in row)
        lines.append(f"  {number:0{len(qubits)}b}  {'  '.join(cells)}")
    return lines
