"""A circuit as a gate: each input is half of a perfect pair, so one run of the agents leaves its Choi state."""

from __future__ import annotations

import dataclasses
import functools

from agentqdc import limits
from agentqdc.circuits.job import Job
from agentqdc.compiler.circuit import FlatCircuit, Output
from agentqdc.compiler.program import Delay, Gate, Measure, Reset
from agentqdc.errors import InputError, LimitError
from agentqdc.nodes import QPU, Qubit
from agentqdc.nodes.qpu import register_of
from agentqdc.protocols.interpreter import Interpreter, sample
from agentqdc.protocols.jobs import CONTROLLER, carry_out, hand_out, receive_program, report_tag
from agentqdc.simulation.host import Protocol

_JOB = "job with references"
_NOT_UNITARY = {Measure: "measures a qubit on the way", Reset: "resets a qubit", Gate: "has a conditional gate"}


class ProcessJob(Job):
    """The same programs. Its circuit has the references after the qubits, so its fidelity is the process fidelity."""

    @classmethod
    def of(cls, job: Job) -> ProcessJob:
        qubits = job.circuit.qubits
        for step in job.circuit.operations:
            if not isinstance(step, Gate | Delay) or step.when is not None:
                what = _NOT_UNITARY.get(type(step), "has a loop or a wait that depends on a bit")
                raise InputError(f"A gate fidelity needs a unitary circuit, but this one {what}. Leave that out.")
        if qubits > limits.PROCESS_QUBITS:
            raise LimitError(
                f"A gate fidelity takes a reference for each qubit, so it is limited to {limits.PROCESS_QUBITS} "
                f"qubits. This circuit has {qubits:,}. Ask for the fidelity of its state alone."
            )
        pairs = (gate for k in range(qubits) for gate in (Gate("h", (qubits + k,)), Gate("cx", (qubits + k, k))))
        circuit = FlatCircuit(2 * qubits, (*pairs, *job.circuit.operations), (Output(qubit=0),))
        return cls(circuit, job.compilation, job.network, job.placement)

    @property
    def protocols(self) -> dict[str, Protocol]:
        programs, inputs = self.compilation.programs, self.compilation.inputs or range(len(self.placement))
        return {
            **dict.fromkeys(programs, functools.partial(_follow_program, inputs=tuple(inputs))),
            CONTROLLER: functools.partial(hand_out, job=_JOB, programs=programs),
        }


def average_gate_fidelity(process_fidelity: float, qubits: int) -> float:
    """The mean over all pure inputs, entangled ones included (Nielsen, Phys. Lett. A 303, 249)."""
    return process_fidelity + (1 - process_fidelity) / ((1 << qubits) + 1)


async def _follow_program(qpu: QPU, inputs: tuple[int, ...]) -> dict[int, Qubit]:
    program, run = await receive_program(qpu, CONTROLLER, _JOB)
    interpreter, references = Interpreter(qpu, program, run, sample, None), {}
    for place, number in enumerate(program.qubits):
        pair = register_of(qpu).prepare_with_reference(f"q{number}", program.sites[place] if program.sites else None)
        interpreter.qubits[number], references[len(inputs) + inputs[number]] = pair
    done = await carry_out(interpreter, dataclasses.replace(program, qubits=(), sites=()))
    qpu.send(CONTROLLER, done, tag=report_tag(_JOB, run))
    return interpreter.qubits | references
