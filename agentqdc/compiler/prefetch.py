"""Requesting pairs ahead, so that links work while gates run, and side by side.

A request moves up only over instructions that leave a communication qubit free for it. It therefore never takes the
place of an earlier pair, and since it does not block, it cannot cause a deadlock. It moves no further than a pair
takes to make: one that came sooner would only decay.
"""

from __future__ import annotations

import dataclasses

from agentqdc.compiler import program as ir
from agentqdc.compiler.compilation import Compilation
from agentqdc.compiler.program import Instruction
from agentqdc.compiler.target import Target
from agentqdc.hardware.qpu_spec import QPUSpec

_FURTHEST = 200


def with_pairs_ahead(compilation: Compilation, target: Target) -> Compilation:
    if target.protection.is_code:  # a code takes its pairs one by one, as it teleports each qubit
        return compilation
    if any(target.parks_halves(qpu) and spec.data_qubits is not None for qpu, spec in target.qpus.items()):
        return compilation  # pairs made side by side would need more data qubits than were counted
    programs = {
        qpu: dataclasses.replace(program, instructions=_with_requests(program.instructions, qpu, target))
        for qpu, program in compilation.programs.items()
    }
    return dataclasses.replace(compilation, programs=programs)


def _with_requests(steps: tuple[Instruction, ...], qpu: str, target: Target) -> tuple[Instruction, ...]:
    spec, lead = target.qpus[qpu], target.pair_time * target.protection.ebits
    held: set[int] = set()
    busy: list[int] = []
    """The communication qubits in use during each instruction."""
    requests: dict[int, list[Instruction]] = {}
    earliest = 0
    for place, step in enumerate(steps):
        busy.append(len(held))
        if isinstance(step, ir.WithPeer | ir.Relay) and step.pair:
            needed = 2 if isinstance(step, ir.Relay) else target.protection.comm_qubits
            busy[place] += needed
            start, covered = place, 0.0
            earliest = max(earliest, place - _FURTHEST)
            while start > earliest and covered < lead and busy[start - 1] + needed <= spec.comm_qubits:
                start -= 1
                busy[start] += needed
                covered += _duration(steps[start], spec)
            earliest = start
            if start < place:
                requests.setdefault(start, []).append(ir.RequestPair(step.pair))
        if isinstance(step, ir.Repeat | ir.Meet) or (isinstance(step, ir.Delay) and step.seconds > lead):
            earliest = place + 1  # a pair would decay for as long as these take, and a loop needs the room
        elif isinstance(step, ir.CatJoin | ir.TeleportIn):
            held.add(step.qubit)
        elif isinstance(step, ir.CatLeave | ir.TeleportOut | ir.Store):
            held.discard(step.qubit)
    return tuple(each for place, step in enumerate(steps) for each in (*requests.get(place, ()), step))


def _duration(step: Instruction, spec: QPUSpec) -> float:
    """Roughly. Each side of a protocol makes a measurement or waits for the other's."""
    match step:
        case ir.Gate():
            return spec.time_1q if len(step.qubits) == 1 else spec.time_2q
        case ir.Store():
            return 3 * spec.time_2q
        case ir.Delay():
            return step.seconds
        case ir.Measure() | ir.WithPeer() | ir.Relay():
            return spec.time_measure
    return 0.0
