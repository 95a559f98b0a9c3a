"""Running a compiled circuit: the controller hands out programs, and each QPU follows its own."""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from agentqdc.compiler import program as ir
from agentqdc.compiler.program import Compilation, Condition, Instruction, Program
from agentqdc.nodes import QPU, Controller, Qubit
from agentqdc.protocols.entanglement import PairMaker, entangle
from agentqdc.protocols.protection import Protection
from agentqdc.protocols.remote_gates import cat_close, cat_join, cat_leave, cat_share
from agentqdc.protocols.swapping import entangle_along, relay, routed
from agentqdc.protocols.teleportation import teleport_receive, teleport_send
from agentqdc.quantum.bits import Bit
from agentqdc.runtime.tasks import Task

CONTROLLER = "controller"
_TAG = "job"
_INSTRUCTIONS_PER_MESSAGE = 20_000
_OPERATORS = {"and": operator.and_, "or": operator.or_, "xor": operator.xor}


@dataclass(frozen=True)
class ProgramPart:
    program: Program
    last: bool

    def __str__(self) -> str:
        return f"a program of {len(self.program.instructions)} instructions"


@dataclass(frozen=True)
class Done:
    """A QPU's report: when it worked, and the bits that it measured."""

    started: float = field(repr=False)
    finished: float = field(repr=False)
    bits: dict[int, Bit] = field(repr=False)

    def __str__(self) -> str:
        return "DONE"


def circuit_protocols(compilation: Compilation) -> dict[str, Callable[[Any], Coroutine[Any, Any, Any]]]:
    """The protocols of the controller and of every QPU."""
    return {
        **dict.fromkeys(compilation.programs, follow_program),
        CONTROLLER: functools.partial(hand_out, programs=compilation.programs),
    }


async def hand_out(controller: Controller, programs: Mapping[str, Program]) -> dict[str, Done]:
    """Send each QPU its program, and collect the reports."""
    for qpu, program in programs.items():
        for start in range(0, len(program.instructions) or 1, _INSTRUCTIONS_PER_MESSAGE):
            end = start + _INSTRUCTIONS_PER_MESSAGE
            part = dataclasses.replace(program, instructions=program.instructions[start:end])
            controller.send(qpu, ProgramPart(part, last=end >= len(program.instructions)), tag=_TAG)
    return {qpu: await controller.receive(qpu, tag=_TAG, what=f"{qpu} to finish") for qpu in programs}


async def follow_program(qpu: QPU) -> dict[int, Qubit]:
    """Follow the controller's program. Return the circuit's qubits that end here."""
    instructions: list[Instruction] = []
    while True:
        part: ProgramPart = await qpu.receive(CONTROLLER, tag=_TAG, what="its program")
        instructions += part.program.instructions
        if part.last:
            break
    started, machine = qpu.now, _Machine(qpu, part.program.protection)
    for number, site in itertools.zip_longest(part.program.qubits, part.program.sites):
        machine.qubits[number] = await qpu.prepare("0", name=f"q{number}", site=site)
    if qpu.spec.parallel:
        await machine.execute_in_parallel(instructions)
    else:
        for instruction in instructions:
            await machine.execute(instruction)
    qpu.send(CONTROLLER, Done(started, qpu.now, {bit: machine.bits[bit] for bit in part.program.reports}), tag=_TAG)
    return machine.qubits


class _Pairs:
    """A QPU's part in the pairs of its program: routed, protected and requested ahead, as the program says."""

    def __init__(self, qpu: QPU, plan: ir.ProtectionPlan) -> None:
        self.qpu = qpu
        self.protection = Protection(plan.name, plan.third_check) if plan.name else None
        self.is_code = plan.is_code
        self.requested: dict[int, Task[Qubit | None]] = {}

    def request(self, pair: ir.Pair, after: Task[None] | None = None) -> None:
        async def make() -> Qubit | None:
            if after:
                await after
            return await self._make(pair)

        self.requested[pair.number] = self.qpu.spawn(make())

    async def half(self, pair: ir.Pair | None) -> Qubit | None:
        """Our half of the pair. None at a relay, and where the protocol simply takes the link's next pair."""
        if pair is None:
            return None
        if pair.number in self.requested:
            return await self.requested.pop(pair.number)
        return await self._make(pair)

    async def send(self, qubit: Qubit, step: ir.TeleportOut) -> None:
        if step.pair and self.protection and self.is_code:
            async with self._supply(step.pair) as pairs:
                await self.protection.send(self.qpu, qubit, step.peer, pairs=pairs, tag=_tag(step.pair))
        else:
            await teleport_send(self.qpu, qubit, step.peer, half=await self.half(step.pair))

    async def receive(self, step: ir.TeleportIn) -> Qubit:
        if step.pair and self.protection and self.is_code:
            async with self._supply(step.pair) as pairs:
                return await self.protection.receive(self.qpu, step.peer, pairs=pairs, tag=_tag(step.pair))
        return await teleport_receive(self.qpu, step.peer, half=await self.half(step.pair))

    async def _make(self, pair: ir.Pair) -> Qubit | None:
        qpu, first, last = self.qpu, pair.route[0], pair.route[-1]
        if self.protection is None:
            return await entangle_along(qpu, pair.route, tag=_tag(pair))
        if qpu.name not in (first, last):
            await relay(qpu, pair.route, tag=_tag(pair))
            return None
        async with self._supply(pair) as pairs:
            return await self.protection.pair(qpu, last if qpu.name == first else first, pairs=pairs, tag=_tag(pair))

    def _supply(self, pair: ir.Pair) -> AbstractAsyncContextManager[PairMaker]:
        """As many raw pairs between the route's ends as the protection asks for."""
        return nullcontext(entangle) if len(pair.route) == 2 else routed(self.qpu, pair.route, tag=_tag(pair))


def _tag(pair: ir.Pair) -> str:
    return f"pair {pair.number}"


class _Machine:
    """A QPU's qubits and bits, under the circuit's numbers."""

    def __init__(self, qpu: QPU, protection: ir.ProtectionPlan) -> None:
        self.qpu = qpu
        self.pairs = _Pairs(qpu, protection)
        self.qubits: dict[int, Qubit] = {}
        self.bits: dict[int, Bit] = {}

    async def execute(self, step: Instruction) -> None:
        qpu, qubits, bits = self.qpu, self.qubits, self.bits
        match step:
            case ir.Gate():
                operands = [qubits[number] for number in step.qubits]
                await qpu.gate(step.name, *operands, angles=step.angles, when=self._value(step.when))
            case ir.CatShare():
                half = await self.pairs.half(step.pair)
                await cat_share(qpu, qubits[step.qubit], step.peer, half=half, tag=f"q{step.qubit}")
            case ir.CatJoin():
                half = await self.pairs.half(step.pair)
                qubits[step.qubit] = await cat_join(qpu, step.peer, half=half, tag=f"q{step.qubit}")
            case ir.CatLeave():
                await cat_leave(qpu, qubits.pop(step.qubit), step.peer, tag=f"q{step.qubit}")
            case ir.CatClose():
                await cat_close(qpu, qubits[step.qubit], step.peer, tag=f"q{step.qubit}")
            case ir.TeleportOut():
                await self.pairs.send(qubits.pop(step.qubit), step)
            case ir.TeleportIn():
                qubits[step.qubit] = await self.pairs.receive(step)
            case ir.RequestPair():
                self.pairs.request(step.pair)
            case ir.Relay():
                await self.pairs.half(step.pair)
            case ir.Store():
                qubits[step.qubit] = await qpu.store(qubits[step.qubit], name=f"q{step.qubit}")
            case ir.Measure():
                when = self._value(step.when)
                bits[step.bit] = await qpu.measure(qubits[step.qubit], defer=True, keep=True, when=when)
                if step.otherwise is not None:
                    bits[step.bit] ^= bits[step.otherwise] & (when ^ 1)
            case ir.Reset():
                await qpu.reset(qubits[step.qubit], when=self._value(step.when))
            case ir.Delay():
                await qpu.delay(qubits[step.qubit], step.seconds)
            case ir.Exchange():
                await qpu.exchange(*step.sites)
            case ir.SendBit():
                qpu.send(step.peer, bits[step.bit], tag=f"bit m{step.bit}", reliable=True)
            case ir.ReceiveBit():
                bits[step.bit] = await qpu.receive(step.peer, tag=f"bit m{step.bit}")
            case ir.ForgetBit():
                del bits[step.bit]

    async def execute_in_parallel(self, steps: Sequence[Instruction]) -> None:
        """Start each instruction once the earlier ones that share a qubit or a bit with it have ended."""
        last_user: dict[object, Task[None]] = {}

        async def after(earlier: list[Task[None]], step: Instruction) -> None:
            for task in earlier:
                await task
            await self.execute(step)

        for step in steps:
            if isinstance(step, ir.RequestPair):
                self.pairs.request(step.pair, after=last_user.get("link"))
                continue
            needs: list[object] = [*step.qubits, *(("bit", bit) for bit in ir.bits_read(step))]
            if isinstance(step, ir.Measure | ir.ReceiveBit):
                needs.append(("bit", step.bit))
            if isinstance(step, ir.WithPeer | ir.Relay | ir.Store):
                needs.append("link")  # communication qubits are taken in the order that the compiler checked
            task = self.qpu.spawn(after([last_user[need] for need in needs if need in last_user], step))
            last_user.update(dict.fromkeys(needs, task))
        for task in last_user.values():
            await task

    def _value(self, condition: Condition | int | None) -> Bit | int:
        if condition is None:
            return 1
        if isinstance(condition, int):
            return self.bits[condition]
        terms = map(self._value, condition.terms)
        return (
            next(terms) ^ 1 if condition.operator == "not" else functools.reduce(_OPERATORS[condition.operator], terms)
        )
