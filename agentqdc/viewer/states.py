"""The state of some qubits at any step of a replay, as the observer has it or as one node knows it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from agentqdc.engines.blocks import joint_state
from agentqdc.engines.density import evaluation
from agentqdc.errors import InputError
from agentqdc.quantum import pauli
from agentqdc.quantum.channel import Channel, Kind
from agentqdc.quantum.graph import Op, axis_length
from agentqdc.simulation.traces.recording import Action
from agentqdc.viewer.replay import HeldQubit, Replay

NO_HISTORY = "This run kept no states. Make it with Simulation(..., history=True) to see them."
_KINDS = {kind.name.lower(): kind for kind in Kind}


def state_at(replay: Replay, step: int, qubits: Sequence[HeldQubit], knower: str | None = None) -> pauli.Real:
    """The state in the Pauli basis, given every outcome so far, or only those in the causal past of ``knower``."""
    recording = replay.recording
    if recording.actions is None:
        raise InputError(NO_HISTORY)
    ops: list[Op] = []
    made: dict[int, Channel] = {}
    touched: dict[int, float] = {}
    for known in replay.known_to(knower, step) if knower else range(1, step + 1):
        event = replay.events[known - 1]
        for action in recording.actions[known - 1]:
            if not all(wire in touched for wire in action.ins):
                raise InputError(f"The state cannot be rebuilt: an operation before event {known} is missing.")
            if action.channel not in made:
                made[action.channel] = _channel(replay, action)
            channel = made[action.channel]
            if channel.kind == Kind.SELECT and event.details.get("probability"):
                # Unscaled, the weight of a thousand outcomes would underflow.
                channel = Channel(Kind.SELECT, channel.tensor / event.details["probability"])
            ops.append(
                Op(0, 0, len(ops), channel, action.ins, action.ins if action.ins == action.outs else action.outs)
            )
            # A half decays from its own ``since``, which on a heralded link comes before the pair is known to exist.
            touched.update(dict.fromkeys(action.outs, 0.0 if event.kind == "emit" else action.time))
    now = replay.time(step) if replay.aged_until is None else min(replay.time(step), replay.aged_until)
    for qubit in qubits:
        if qubit.wire not in touched:
            raise InputError(f"The state cannot be rebuilt: nothing has made {qubit.label}.")
        decay = next((place for start, place in recording.decays.get(qubit.wire, [])[::-1] if start <= step), None)
        if decay is not None and (idle := now - max(touched[qubit.wire], qubit.since)) > 0:
            generator = np.reshape(recording.channels[decay].values, (4, 4))
            on = (qubit.wire,)
            ops.append(Op(0, 0, len(ops), Channel(Kind.GATE, scipy.linalg.expm(generator * idle)), on, on))
    wires = tuple(qubit.wire for qubit in qubits)
    state = joint_state(evaluation.evaluate(ops, wires), wires)
    if not (weight := pauli.trace(state)) > 0:
        raise InputError("No run passes the checks so far, so there is no state to show.")
    return state / weight


def _channel(replay: Replay, action: Action) -> Channel:
    stored = replay.recording.channels[action.channel]
    shape = [axis_length(wire) for wire in (*action.outs, *action.ins)]
    return Channel(_KINDS.get(stored.kind, Kind.GATE), np.reshape(stored.values, shape))
