"""Carrying out one QPU's instructions."""

import functools
import itertools
import operator
from collections.abc import Awaitable, Callable, Sequence

from agentqdc import limits
from agentqdc.compiler import program as ir
from agentqdc.compiler.compilation import Program
from agentqdc.compiler.program import Condition, Instruction
from agentqdc.nodes import QPU, Qubit
from agentqdc.nodes.qpu import register_of
from agentqdc.protocols.program_pairs import ProgramPairs
from agentqdc.protocols.remote_gates import cat_close, cat_join, cat_leave, cat_share
from agentqdc.quantum.bits import Bit, as_bit
from agentqdc.runtime.tasks import Task
from agentqdc.units import format_time

Decide = Callable[[QPU, str, Bit], Awaitable[int]]
"""Gives the value of a condition that cannot stay deferred. The text says which, in which turn of which loop."""
Address = tuple[int, ...]
"""An instruction's place in its program, and then in the body of each loop that holds it."""
Ended = Callable[[str, Address], None]
"""Is told a QPU's name whenever it has carried out an instruction."""

_OPERATORS = {"and": operator.and_, "or": operator.or_, "xor": operator.xor}
_HALF_A_TICK = 0.5e-12


async def sample(qpu: QPU, decision: str, bit: Bit) -> int:
    return await bit


class Interpreter:
    """A QPU's qubits and bits, under the circuit's numbers. ``run`` begins the tag of every message and pair."""

    def __init__(self, qpu: QPU, program: Program, run: str, decide: Decide, ended: Ended | None = None) -> None:
        self.qpu = qpu
        self.pairs = ProgramPairs(qpu, program.protection, run)
        self.qubits: dict[int, Qubit] = {}
        self.bits: dict[int, Bit] = {}
        self.decisions: dict[str, int] = {}
        self.notes: dict[str, None] = {}
        self._run = run
        self._decide = decide
        self._ended = ended
        self._in_order = not (qpu.spec.parallel or program.is_timed)
        self._boxes_began: dict[int, float] = {}

    async def follow(self, steps: Sequence[Instruction], turn: str = "", loop: Address = ()) -> None:
        if self._in_order:
            for place, step in enumerate(steps):
                await self._execute(step, turn, (*loop, place))
        else:
            await self._follow_when_ready(steps, turn, loop)

    async def _execute(self, step: Instruction, turn: str, address: Address) -> None:
        qpu, qubits, bits, run = self.qpu, self.qubits, self.bits, self._run
        match step:
            case ir.Gate():
                operands = [qubits[number] for number in step.qubits]
                await qpu.gate(step.name, *operands, angles=step.angles, when=self._value(step.when))
            case ir.CatShare():
                half = await self.pairs.half(step.pair)
                await cat_share(qpu, qubits[step.qubit], step.peer, half=half, tag=f"{run}q{step.qubit}")
            case ir.CatJoin():
                half = await self.pairs.half(step.pair)
                qubits[step.qubit] = await cat_join(qpu, step.peer, half=half, tag=f"{run}q{step.qubit}")
            case ir.CatLeave():
                await cat_leave(qpu, qubits.pop(step.qubit), step.peer, tag=f"{run}q{step.qubit}")
            case ir.CatClose():
                await cat_close(qpu, qubits[step.qubit], step.peer, tag=f"{run}q{step.qubit}")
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
                if await self._holds(step.when, turn):
                    await qpu.delay(qubits[step.qubit], step.seconds)
            case ir.Meet():
                if await self._holds(step.when, turn):
                    await self._meet(step)
            case ir.Repeat():
                await self._repeat(step, turn, address)
            case ir.Read():
                register_of(qpu).freeze(qubits[step.qubit])
            case ir.Compute():
                bits[step.bit] = as_bit(self._value(step.value))
            case ir.Exchange():
                await qpu.exchange(*step.sites)
            case ir.SendBit():
                qpu.send(step.peer, bits[step.bit], tag=f"{run}bit m{step.bit}", reliable=True)
            case ir.ReceiveBit():
                bits[step.bit] = await qpu.receive(step.peer, tag=f"{run}bit m{step.bit}")
            case ir.ForgetBit():
                del bits[step.bit]
        if self._ended:
            self._ended(qpu.name, address)

    async def _follow_when_ready(self, steps: Sequence[Instruction], turn: str, loop: Address) -> None:
        """Start each instruction once the earlier ones on its qubits have ended, and its bits are there."""
        last_user: dict[object, Task[None]] = {}
        users_of_bit: dict[int, list[Task[None]]] = {}
        writers: dict[int, Task[None]] = {}

        async def after(earlier: list[Task[None]], step: Instruction, place: int) -> None:
            for task in earlier:
                await task
            await self._execute(step, turn, (*loop, place))

        for place, step in enumerate(steps):
            if isinstance(step, ir.RequestPair):
                self.pairs.request(step.pair, after=last_user.get("link"))
                continue
            needs: list[object] = [*step.qubits]
            if ir.uses_link(step):
                needs.append("link")  # communication qubits are taken in the order that the compiler checked
            if isinstance(step, ir.Meet):
                needs.append(("barrier", step.number if step.since is None else step.since))
            read, written = ir.bits_read(step), ir.bits_written(step)
            earlier = [last_user[need] for need in needs if need in last_user]
            earlier += [writers[bit] for bit in read if bit in writers]
            if isinstance(step, ir.ForgetBit):
                earlier += users_of_bit.pop(step.bit, ())
            task = self.qpu.spawn(after(earlier, step, place))
            last_user.update(dict.fromkeys(needs, task))
            writers.update(dict.fromkeys(written, task))
            for bit in read + written:
                users_of_bit.setdefault(bit, []).append(task)
        for task in itertools.chain(last_user.values(), *users_of_bit.values()):
            await task

    async def _repeat(self, loop: ir.Repeat, outer: str, address: Address) -> None:
        """Every QPU of the loop holds the same condition, so all take the same turns."""
        self.bits.update({each.bit: as_bit(self._value(each.first)) for each in loop.carried})
        for number in itertools.count():
            turn = f"{outer}turn {number} of m{loop.bit}, "
            if not await self._holds(loop.bit, turn):
                return
            if number == limits.LOOP_TURNS:
                raise ir.too_many_turns()
            await self.follow(loop.body, turn, address)
            self.bits.update({each.bit: as_bit(self._value(each.then)) for each in loop.carried})
            for step in loop.body:
                for bit in ir.bits_written(step):
                    self.bits.pop(bit, None)

    async def _meet(self, step: ir.Meet) -> None:
        qpu, tag = self.qpu, f"{self._run}barrier {step.number}"
        if step.since is not None and step.box is not None:
            end = self._boxes_began.pop(step.since) + step.box
            if qpu.now > end + _HALF_A_TICK:
                self.notes[f"A box of {format_time(step.box)} was too short for its contents, and took longer."] = None
            await qpu.sleep_until(end)
        for peer in step.peers:
            qpu.send(peer, "AT THE BARRIER", tag=tag, reliable=True)
        for peer in step.peers:
            await qpu.receive(peer, tag=tag, what=f"{peer} to reach barrier {step.number}")
        if step.since is None and step.box is not None:
            self._boxes_began[step.number] = qpu.now

    async def _holds(self, condition: Condition | int | None, turn: str) -> bool:
        """Time cannot both pass and not pass, so a condition on which it depends is sampled."""
        if condition is None:
            return True
        decision = f"{turn}{condition}"
        if decision not in self.decisions:
            self.decisions[decision] = await self._decide(self.qpu, decision, as_bit(self._value(condition)))
        return bool(self.decisions[decision])

    def _value(self, condition: Condition | int | None) -> Bit | int:
        if condition is None:
            return 1
        if isinstance(condition, int):
            return self.bits[condition]
        if not condition.terms:
            return int(condition.operator == "and")
        terms = map(self._value, condition.terms)
        return (
            next(terms) ^ 1 if condition.operator == "not" else functools.reduce(_OPERATORS[condition.operator], terms)
        )
