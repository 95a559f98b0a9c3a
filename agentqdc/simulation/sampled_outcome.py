"""Reading a circuit's fidelity and outcomes from one run, by a sampling engine."""

from __future__ import annotations

import math

import numpy as np

from agentqdc import limits
from agentqdc.errors import LimitError
from agentqdc.nodes.qubit import wire_of
from agentqdc.simulation import engines
from agentqdc.simulation.estimate import UNSEEN, NoSamplePassed, relative_weights
from agentqdc.simulation.ideal import Ideal
from agentqdc.simulation.job import Job
from agentqdc.simulation.outcome import Outcome, Remains
from agentqdc.simulation.pooling import Run
from agentqdc.simulation.result import Result
from agentqdc.simulation.sampler import Shots
from agentqdc.units import format_bytes


def sample_outcome(job: Job, ideal: Ideal, result: Result, engine: str, samples: int, shots: int, runs: int) -> Run:
    """One of so many ``runs``, from ``samples`` samples, among which at least ``shots`` bit strings are drawn."""
    remains = Remains(job, result)
    rejected = Outcome(0.0, {}, remains.duration, result.ebits, 0.0, 0.0, samples=samples)
    if result._rejected:
        return Run(rejected)
    _check_fits(max(samples, shots), len(job.circuit.outputs))
    sampler = engines.sampler(engine, result._graph(), samples, result.seed, result._on_progress)
    sampler.runs = runs
    qubits = {number: wire_of(qubit) for number, qubit in remains.qubits.items()}
    try:
        drawn = sampler.shots(qubits, tuple(remains.readings), ideal, shots)
        probabilities = _frequencies(drawn, remains, len(job.circuit.outputs), sampler.rng)
    except NoSamplePassed:
        return Run(rejected._replace(success_stderr=UNSEEN / samples))
    acceptance, fidelity = result._accepted(drawn.weight), drawn.fidelity
    note = f"No fidelity: {fidelity}" if isinstance(fidelity, str) else drawn.note
    outcome = Outcome(
        fidelity=math.nan if isinstance(fidelity, str) else fidelity.value,
        probabilities=probabilities,
        duration=remains.duration,
        ebits=result.ebits,
        success_probability=acceptance.value * result._first_try,
        acceptance=acceptance.value,
        fidelity_stderr=math.nan if isinstance(fidelity, str) else fidelity.stderr,
        success_stderr=acceptance.stderr * result._first_try,
        samples=sampler.samples,
        drawn=int(np.isfinite(drawn.log_weights).sum()),
        note=f"{remains.note} {note}".strip(),
    )
    return Run(outcome, None if isinstance(fidelity, str) else fidelity, drawn.overlaps)


def _frequencies(shots: Shots, remains: Remains, places: int, rng: np.random.Generator) -> dict[str, float]:
    """How often each bit string is read, with readout error."""
    weights = relative_weights(shots.log_weights)
    table = np.empty((places, len(weights)), np.uint8)
    table[:] = np.frombuffer(f"{remains.constant:0{places}b}".encode(), np.uint8)[:, None]
    for wire, readings in remains.readings.items():
        for place, matrix in readings:
            values = shots.outcomes[wire]
            if matrix[1, 0] or matrix[0, 1]:
                values = values ^ (rng.random(len(values)) < np.where(values, matrix[0, 1], matrix[1, 0]))
            table[places - 1 - place] ^= values  # the characters 0 and 1 differ in their last bit
    shots.outcomes.clear()
    strings, which = np.unique(np.ascontiguousarray(table.T).view(f"S{places}").ravel(), return_inverse=True)
    shares = (np.bincount(which, weights) / weights.sum()).tolist()
    return {string.decode(): share for string, share in zip(strings.tolist(), shares, strict=True) if share}


def _check_fits(shots: int, places: int) -> None:
    needed = shots * (5 * places + 64) + min(shots, 2**places) * 300
    if needed > 2**27 and needed > (free := limits.memory_available()):
        raise LimitError(
            f"{shots:,} outcomes of {places:,} bits would need {format_bytes(needed)}, "
            f"and {format_bytes(free)} is available. Ask for fewer samples."
        )
