"""Reading a circuit's fidelity and output distribution from the state that one run has left."""

from __future__ import annotations

import math
from typing import NamedTuple

import networkx as nx
import numpy as np

from agentqdc import limits
from agentqdc.errors import LimitError
from agentqdc.hardware.device import device_for
from agentqdc.nodes import Qubit
from agentqdc.nodes.qubit import site_of, wire_of
from agentqdc.protocols.jobs import CONTROLLER, Done
from agentqdc.quantum import channels, fidelity, pauli
from agentqdc.quantum.bits import bit_flip, known_value, open_wire
from agentqdc.quantum.engines.blocks import Block, joint_state
from agentqdc.quantum.graph import Wire
from agentqdc.simulation.ideal import Ideal
from agentqdc.simulation.job import Job
from agentqdc.simulation.result import Result

_NEGLIGIBLE = 1e-14
_Reading = tuple[int, pauli.Real]
"""A place in the bit string, and the chance of each reading given each true value."""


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


class Remains:
    """The qubits that a job has left, and how its bit string is read from them and from its bits."""

    def __init__(self, job: Job, result: Result) -> None:
        self.qubits: dict[int, Qubit] = {k: q for name in job.network.qpus for k, q in result.returns[name].items()}
        reports: list[Done] = list(result.returns[CONTROLLER].values())
        self.duration = round(max(each.finished for each in reports) - min(each.started for each in reports), 12)
        self.note = " ".join(dict.fromkeys(note for report in reports for note in report.notes))
        self.readings: dict[Wire, list[_Reading]] = {}
        self.constant = 0
        """The bit string when every wire reads 0."""
        bits = {number: bit for report in reports for number, bit in report.bits.items()}
        devices = {name: device_for(spec) for name, spec in job.network.qpus.items()}
        for place, output in enumerate(job.circuit.outputs):
            if output.qubit is not None:
                qubit = self.qubits[output.qubit]
                readout = devices[qubit.owner].readout(site_of(qubit))
                matrix = channels.readout_matrix(readout.flip_0, readout.flip_1)
                self.readings.setdefault(wire_of(qubit), []).append((place, matrix))
            elif output.bit is not None:
                bit = bits[output.bit]
                self.constant ^= (bit_flip(bit) if (known := known_value(bit)) is None else known) << place
                if (wire := open_wire(bit)) is not None:
                    self.readings.setdefault(wire, []).append((place, np.eye(2)))
        qubit_wires = [wire_of(self.qubits[number]) for number in sorted(self.qubits)]
        self.wires = (*qubit_wires, *(wire for wire in self.readings if wire & 1))


def read_outcome(job: Job, ideal: Ideal, result: Result, engine: str | None = None) -> Outcome:
    """The outcome by an exact engine."""
    remains = Remains(job, result)
    acceptance = result._exact_acceptance(engine).value
    if not acceptance:
        return Outcome(0.0, {}, remains.duration, result.ebits, 0.0, 0.0)
    factors = [factor for factor in result._factors(remains.wires, engine=engine) if factor.outs]
    probabilities = _distribution(factors, remains, len(job.circuit.outputs))
    fidelity, success = _fidelity(factors, remains.qubits, ideal.along(result)), acceptance * result._first_try
    return Outcome(fidelity, probabilities, remains.duration, result.ebits, success, acceptance, note=remains.note)


def _fidelity(factors: list[Block], qubits: dict[int, Qubit], ideal: Ideal) -> float:
    """The product over the sets of qubits that are independent in both states."""
    number_of = {wire_of(qubit): number for number, qubit in qubits.items()}
    parts = [_without_bits(factor) for factor in factors if any(wire in number_of for wire in factor.outs)]
    sets = nx.utils.UnionFind(qubits)
    for joined in (*ideal.components, *([number_of[wire] for wire in part.outs] for part in parts)):
        sets.union(*joined)
    parts_of: dict[int, list[Block]] = {}
    for part in parts:
        parts_of.setdefault(sets[number_of[part.outs[0]]], []).append(part)
    values = []
    for members in parts_of.values():
        wires = tuple(wire for part in members for wire in part.outs)
        numbers, state = tuple(number_of[wire] for wire in wires), joint_state(members, wires)
        weight = pauli.trace(state)
        if ideal.is_pure(numbers):
            values.append(fidelity.with_ket(state, ideal.ket(numbers)) / weight)
        else:
            values.append(fidelity.between(state / weight, ideal.mixture(numbers)))
    return min(max(math.prod(values), 0.0), 1.0)


def _without_bits(factor: Block) -> Block:
    axes = tuple(axis for axis, wire in enumerate(factor.outs) if wire & 1)
    return Block(factor.tensor.sum(axes), (), tuple(w for w in factor.outs if not w & 1)) if axes else factor


def _distribution(factors: list[Block], remains: Remains, places: int) -> dict[str, float]:
    """The probability of each bit string, with readout error on the qubits that are measured at the end."""
    parts = [_read_factor(factor, remains.readings) for factor in factors]
    # The strings in which every factor is at least this likely are all kept, so their number tells early.
    least = _NEGLIGIBLE ** (1 / max(len(parts), 1))
    _check_outcomes(math.prod(sum(chance > least for chance in part.values()) for part in parts))
    distribution = {remains.constant: 1.0}
    for part in parts:
        _check_outcomes(len(distribution) * len(part))
        distribution = {
            old ^ new: p * q for old, p in distribution.items() for new, q in part.items() if p * q > _NEGLIGIBLE
        }
    return {f"{value:0{places}b}": distribution[value] for value in sorted(distribution)}


def _read_factor(factor: Block, readings: dict[Wire, list[_Reading]]) -> dict[int, float]:
    _check_outcomes(2 ** sum(len(readings.get(wire, ())) for wire in factor.outs))
    # Z measurements see only a qubit's I and Z entries.
    table = np.asarray(factor.tensor[tuple(slice(None, None, 1 if wire & 1 else 3) for wire in factor.outs)])
    values = [0]
    for wire in factor.outs:
        # A qubit that is measured twice errs independently each time.
        likelihoods = np.ones((1, 2))
        for place, matrix in readings.get(wire, ()):
            likelihoods = (likelihoods[:, None] * matrix).reshape(-1, 2)
            values = [value | bit << place for value in values for bit in (0, 1)]
        reader = likelihoods if wire & 1 else likelihoods @ pauli.Z_PROBABILITIES[:, ::3]
        table = np.tensordot(table, reader, axes=(0, 1))
    chances = (table.ravel() / table.sum()).tolist()
    return {value: chance for value, chance in zip(values, chances, strict=True) if chance > _NEGLIGIBLE}


def _check_outcomes(outcomes: int) -> None:
    if outcomes > limits.OUTCOMES:
        raise LimitError(f"The output has more than {limits.OUTCOMES:,} possible bit strings.")
