"""Reading a circuit's figures from one run of its agents."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from agentqdc.circuits.job import Job
from agentqdc.circuits.noiseless import Noiseless
from agentqdc.engines.estimate import Estimate
from agentqdc.engines.interface import Engine
from agentqdc.engines.mixture import Overlaps
from agentqdc.engines.readout import Place, Readout
from agentqdc.hardware.devices.kinds import device_for
from agentqdc.nodes.qubit import Qubit, site_of, wire_of
from agentqdc.protocols.jobs import CONTROLLER, Done
from agentqdc.quantum import channels
from agentqdc.quantum.bits import bit_flip, bit_wire, known_value
from agentqdc.quantum.graph import Wire
from agentqdc.simulation.result import Result, record_of


class Outcome(NamedTuple):
    """What one run of a job gives."""

    fidelity: float
    probabilities: dict[str, float]
    duration: float
    ebits: int
    success_probability: float
    acceptance: float
    """The chance of passing every post-selection, which is this run's weight among others."""
    fidelity_stderr: float = 0.0
    success_stderr: float = 0.0
    samples: int = 0
    drawn: int = 0
    """How many accepted bit strings a sampling engine drew."""
    note: str = ""
    estimate: Estimate | None = None
    """The samples behind the fidelity, if there are any."""
    overlaps: Overlaps | None = None
    """If the noiseless state is a mixture."""
    mixture: Noiseless | None = None
    """That state, which runs share if they took the same decisions."""
    truncation: float | None = None
    expectation: Estimate | None = None
    error_free: float | None = None
    is_unweighed: bool = False
    """Whether post-selections are left that the engine could not evaluate."""


def read_outcome(job: Job, noiseless: Noiseless, result: Result, engine: Engine, shots: int = 0) -> Outcome:
    """Ask an engine that has been given the run's graph."""
    record, reports = record_of(result), _reports(result)
    duration = round(max(each.finished for each in reports) - min(each.started for each in reports), 12)
    rejected = Outcome(0.0, {}, duration, result.ebits, 0.0, 0.0)
    if record.rejected:
        return rejected._replace(samples=engine.samples)
    noiseless = noiseless.along(result)
    reading = engine.read(readout_of(job, result), noiseless, shots)
    acceptance, fidelity = record.accepted(reading.weight), reading.fidelity
    if not acceptance.value:
        return rejected._replace(samples=engine.samples, success_stderr=reading.weight.stderr)
    notes = [note for report in reports for note in report.notes]
    notes.append(f"No fidelity: {fidelity}" if isinstance(fidelity, str) and fidelity else reading.note)
    return Outcome(
        fidelity=math.nan if isinstance(fidelity, str) else fidelity.value,
        probabilities=reading.probabilities,
        duration=duration,
        ebits=result.ebits,
        success_probability=acceptance.value * record.first_try,
        acceptance=acceptance.value,
        fidelity_stderr=math.nan if isinstance(fidelity, str) else fidelity.stderr,
        success_stderr=acceptance.stderr * record.first_try,
        samples=engine.samples,
        drawn=reading.drawn,
        note=" ".join(dict.fromkeys(notes)).strip(),
        estimate=fidelity if isinstance(fidelity, Estimate) and fidelity.samples else None,
        overlaps=reading.overlaps,
        mixture=noiseless if reading.overlaps else None,
        truncation=reading.truncation,
        error_free=reading.error_free,
        is_unweighed=not engine.holds_state and record.selects,
    )


def readout_of(job: Job, result: Result) -> Readout:
    """Where the circuit's qubits and output bits have ended up."""
    qubits: dict[int, Qubit] = {k: qubit for name in job.network.qpus for k, qubit in result.returns[name].items()}
    bits = {number: bit for report in _reports(result) for number, bit in report.bits.items()}
    devices = {name: device_for(spec) for name, spec in job.network.qpus.items()}
    places: dict[Wire, list[Place]] = {}
    constant = 0
    for place, output in enumerate(job.circuit.outputs):
        if output.qubit is not None:
            qubit = qubits[output.qubit]
            errors = devices[qubit.owner].readout(site_of(qubit))
            places.setdefault(wire_of(qubit), []).append((place, channels.readout_matrix(errors.flip_0, errors.flip_1)))
        elif output.bit is not None:
            bit = bits[output.bit]
            known, wire = known_value(bit), bit_wire(bit)
            constant ^= (bit_flip(bit) if known is None else known) << place
            if wire is not None and known is None:
                places.setdefault(wire, []).append((place, np.eye(2)))
    wires = {number: wire_of(qubit) for number, qubit in qubits.items()}
    return Readout(wires, places, len(job.circuit.outputs), constant)


def _reports(result: Result) -> list[Done]:
    return list(result.returns[CONTROLLER].values())
