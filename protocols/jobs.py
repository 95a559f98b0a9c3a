"""Running a compiled circuit: the controller hands out programs, and each QPU follows its own."""

import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Callable, Coroutine, Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from typing import Any

import msgspec

from agentqdc.compiler.compilation import Compilation, Program
from agentqdc.compiler.program import within
from agentqdc.nodes import QPU, Controller, Qubit
from agentqdc.nodes.node import parts_of
from agentqdc.protocols.interpreter import Decide, Ended, Interpreter, sample
from agentqdc.quantum.bits import Bit

CONTROLLER = "controller"
_INSTRUCTIONS_PER_MESSAGE = 20_000


@dataclass(frozen=True)
class ProgramPart:
    program: Program
    last: bool
    run: str = field(repr=False)
    """Begins every tag of this run, which keeps it apart from others on the same QPUs."""

    def __str__(self) -> str:
        return f"a program of {len(self.program.instructions)} instructions"


@dataclass(frozen=True)
class Done:
    """A QPU's report: when it worked, and the bits that it measured."""

    started: float = field(repr=False)
    finished: float = field(repr=False)
    bits: dict[int, Bit] = field(repr=False)
    decisions: dict[str, int] = field(repr=False)
    """The value of each condition that it had to sample."""
    notes: tuple[str, ...] = field(repr=False)

    def __str__(self) -> str:
        return "DONE"

    __repr__ = __str__  # as the controller's last line shows it


def circuit_protocols(
    compilation: Compilation, decide: Decide = sample, ended: Ended | None = None
) -> dict[str, Callable[[Any], Coroutine[Any, Any, Any]]]:
    """The protocols of the controller and of every QPU. Those of several jobs may run side by side."""
    job = _name(compilation.programs)
    return {
        **dict.fromkeys(compilation.programs, functools.partial(follow_program, job=job, decide=decide, ended=ended)),
        CONTROLLER: functools.partial(hand_out, job=job, programs=compilation.programs),
    }


def _name(programs: Mapping[str, Program]) -> str:
    """A name that follows from the programs alone, so that agents which compile for themselves agree on it."""
    kinds = [type(step).__name__ for program in programs.values() for step in within(program.instructions)]
    content = msgspec.msgpack.encode((programs, kinds), enc_hook=repr)
    return f"job {hashlib.sha256(content).hexdigest()[:12]}"


async def hand_out(controller: Controller, job: str, programs: Mapping[str, Program]) -> dict[str, Done]:
    """Send each QPU its program, and collect the reports.

    A job waits until those before it leave it enough communication qubits, or each might hold some that another needs.
    """
    async with AsyncExitStack() as granted:
        async with controller.lock("admission"):
            for qpu, program in programs.items():
                numbers = range(controller.network.qpus[qpu].comm_qubits)
                qubits = [controller.lock(f"communication qubit {number} of {qpu}") for number in numbers]
                for qubit in sorted(qubits, key=lambda lock: not lock.free)[: program.comm_qubits()]:
                    await granted.enter_async_context(qubit)
        return await _run(controller, job, programs)


async def _run(controller: Controller, job: str, programs: Mapping[str, Program]) -> dict[str, Done]:
    tag = send_programs(controller, job, programs)
    return {qpu: await controller.receive(qpu, tag=tag, what=f"{qpu} to finish") for qpu in programs}


def send_programs(controller: Controller, job: str, programs: Mapping[str, Program]) -> str:
    """Return the tag under which the QPUs will report."""
    # No two runs begin at the same message of the controller's, even if they are of one job.
    run = f"run {sent}: " if (sent := parts_of(controller).mail.sent) else ""
    for qpu, program in programs.items():
        for start in range(0, len(program.instructions) or 1, _INSTRUCTIONS_PER_MESSAGE):
            end = start + _INSTRUCTIONS_PER_MESSAGE
            part = dataclasses.replace(program, instructions=program.instructions[start:end])
            tag = report_tag(job, run) if start else job
            controller.send(qpu, ProgramPart(part, end >= len(program.instructions), run), tag=tag)
    return report_tag(job, run)


def report_tag(job: str, run: str) -> str:
    return f"{run}{job}, under way"


async def follow_program(qpu: QPU, job: str, decide: Decide = sample, ended: Ended | None = None) -> dict[int, Qubit]:
    """Follow the controller's program for this job. Return the circuit's qubits that end here."""
    program, run = await receive_program(qpu, CONTROLLER, job)
    interpreter = Interpreter(qpu, program, run, decide, ended)
    qpu.send(CONTROLLER, await carry_out(interpreter, program), tag=report_tag(job, run))
    return interpreter.qubits


async def receive_program(qpu: QPU, sender: str, job: str) -> tuple[Program, str]:
    """The whole program, and what begins every tag of its run."""
    part: ProgramPart = await qpu.receive(sender, tag=job, what="its program")
    instructions = list(part.program.instructions)
    while not part.last:
        part = await qpu.receive(sender, tag=report_tag(job, part.run), what="the rest of its program")
        instructions += part.program.instructions
    return dataclasses.replace(part.program, instructions=tuple(instructions)), part.run


async def carry_out(interpreter: Interpreter, program: Program) -> Done:
    """Prepare the program's qubits, and follow its instructions."""
    qpu, started = interpreter.qpu, interpreter.qpu.now
    for number, site in itertools.zip_longest(program.qubits, program.sites):
        interpreter.qubits[number] = await qpu.prepare("0", name=f"q{number}", site=site)
    await interpreter.follow(program.instructions)
    bits = {bit: interpreter.bits[bit] for bit in program.reports}
    return Done(started, qpu.now, bits, interpreter.decisions, tuple(interpreter.notes))
