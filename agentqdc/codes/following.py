"""A QPU's protocol for its part of a code: layer by layer, with as many remote gates at once as it has room for."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from agentqdc.codes.lowering import Mark
from agentqdc.compiler import program as ir
from agentqdc.compiler.compilation import Program
from agentqdc.nodes import QPU
from agentqdc.nodes.node import parts_of
from agentqdc.nodes.qubit import wire_of
from agentqdc.protocols.interpreter import Address, Interpreter, sample
from agentqdc.protocols.teleportation import teleport_receive, teleport_send
from agentqdc.quantum.bits import Bit
from agentqdc.runtime.tasks import Task

_Point = tuple[int, str, int, int]
"""A wire, a time (as text, since it can exceed 64 bits), an agent, and its count of operations so far."""


class Report(NamedTuple):
    starts: dict[int, int]
    """The wire on which each qubit began."""
    bits: dict[int, Bit]
    points: dict[int, list[_Point]]
    """Where each mark is, and each qubit at each barrier."""


async def follow_code(qpu: QPU, program: Program) -> Report:
    follower = _Follower(qpu, program)
    for number, site in itertools.zip_longest(program.qubits, program.sites):
        follower.qubits[number] = await qpu.prepare("0", name=f"q{number}", site=site)
    starts = {number: wire_of(qubit) for number, qubit in follower.qubits.items()}
    await follower.follow(program.instructions)
    return Report(starts, {bit: follower.bits[bit] for bit in program.reports}, follower.points)


class _Follower(Interpreter):
    def __init__(self, qpu: QPU, program: Program) -> None:
        super().__init__(qpu, program, "", sample)
        self.points: dict[int, list[_Point]] = {}
        self._recorder = parts_of(qpu).outcomes.recorder
        self._protection = program.protection
        spec = qpu.spec
        self._in_order = not spec.parallel  # marks are delays, but nothing has to go on during them
        # The compiler has checked spare data qubits and routes for one remote gate at a time only.
        self._shares_links = spec.data_qubits is None and spec.model not in ("calibrated", "nv")

    async def _execute(self, step: ir.Instruction, turn: str, address: Address) -> None:
        if isinstance(step, Mark | ir.Meet):
            now = str(self._recorder.clock.time), self._recorder.number, self._recorder.count
            self.points[step.number] = [(wire_of(self.qubits[qubit]), *now) for qubit in step.qubits]
        elif isinstance(step, ir.TeleportOut | ir.TeleportIn) and not self._protection.is_code:
            # Teleportations that overlap must not read each other's corrections.
            half, tag = await self.pairs.half(step.pair), f"q{step.qubit}"
            if isinstance(step, ir.TeleportOut):
                await teleport_send(self.qpu, self.qubits.pop(step.qubit), step.peer, half=half, tag=tag)
            else:
                self.qubits[step.qubit] = await teleport_receive(self.qpu, step.peer, half=half, tag=tag)
        else:
            await super()._execute(step, turn, address)

    async def _follow_when_ready(self, steps: Sequence[ir.Instruction], turn: str, loop: Address) -> None:
        """Each step waits for the earlier ones on its qubits, its bits and the communication qubits that it is dealt.

        All of those come earlier in the one order that the QPUs share, so nothing can deadlock.
        """
        if not self._shares_links:
            await super()._follow_when_ready(steps, turn, loop)
            return
        last: dict[int, Task[None]] = {}
        """By qubit, and by ~bit."""
        free: deque[Task[None] | None] = deque([None] * self.qpu.spec.comm_qubits)
        held: set[int] = set()
        linking: list[Task[None]] = []

        async def after(earlier: list[Task[None] | None], step: ir.Instruction) -> None:
            for task in reversed(earlier):
                if task and not task.done:
                    await task
            await self._execute(step, turn, loop)

        for step in steps:
            if isinstance(step, ir.ForgetBit):
                continue
            needs = [*step.qubits, *[~bit for bit in ir.bits_read(step) + ir.bits_written(step)]]
            dealt = [free.popleft() for _ in range(min(self._comm_qubits(step), len(free)))]
            task = self.qpu.spawn(after([*map(last.get, needs), *dealt], step))
            # A gate reads its bit without holding up the other readers, so no bit is forgotten.
            last.update(dict.fromkeys(step.qubits if isinstance(step, ir.Gate) else needs, task))
            if ir.uses_link(step):
                linking.append(task)
                before = len(held)
                if isinstance(step, ir.CatJoin | ir.TeleportIn) and not self._protection.lands_in_data:
                    held.add(step.qubit)
                elif isinstance(step, ir.CatLeave | ir.TeleportOut | ir.Store):
                    held.discard(step.qubit)
                free += [task] * (len(dealt) + before - len(held))
        for task in (*last.values(), *linking):
            await task

    def _comm_qubits(self, step: ir.Instruction) -> int:
        if isinstance(step, ir.Relay):
            return 2
        takes_pair = isinstance(step, ir.CatShare | ir.CatJoin | ir.TeleportOut | ir.TeleportIn)
        return self._protection.comm_qubits if takes_pair else 0
