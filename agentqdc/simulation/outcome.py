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
from agentqdc.protocols.jobs import CONTROLLER, Done
from agentqdc.quantum import channels, fidelity, pauli
from agentqdc.quantum.bits import Bit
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


def read_outcome(job: Job, ideal: Ideal, result: Result) -> Outcome:
    qubits: dict[int, Qubit] = {k: qubit for name in job.network.qpus for k, qubit in result.returns[name].items()}
    reports: list[Done] = list(result.returns[CONTROLLER].values())
    bits = {number: bit for report in reports for number, bit in report.bits.items()}
    duration = round(max(report.finished for report in reports) - min(report.started for report in reports), 12)
    success = result.success_probability
    if not success:
        return Outcome(0.0, {}, duration, result.ebits, 0.0)
    open_bits = [bit._handle.wire for bit in bits.values() if bit._handle and bit._known is None]
    wires = (*(qubits[number]._wire for number in sorted(qubits)), *dict.fromkeys(open_bits))
    factors = [factor for factor in result._factors(wires) if factor.outs]
    return Outcome(
        _fidelity(factors, qubits, ideal), _distribution(job, factors, qubits, bits), duration, result.ebits, success
    )


def _fidelity(factors: list[Block], qubits: dict[int, Qubit], ideal: Ideal) -> float:
    """The product over the sets of qubits that are independent in both states."""
    number_of = {qubit._wire: number for number, qubit in qubits.items()}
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


def _distribution(job: Job, factors: list[Block], qubits: dict[int, Qubit], bits: dict[int, Bit]) -> dict[str, float]:
    """The probability of each bit string, with readout error on the qubits that are measured at the end."""
    outputs = job.circuit.outputs
    devices = {name: device_for(spec) for name, spec in job.network.qpus.items()}
    readings: dict[Wire, list[_Reading]] = {}
    constant = 0
    for place, output in enumerate(outputs):
        if output.qubit is not None:
            qubit = qubits[output.qubit]
            readout = devices[qubit.owner].readout(qubit._site)
            readings.setdefault(qubit._wire, []).append(
                (place, channels.readout_matrix(readout.flip_0, readout.flip_1))
            )
        elif output.bit is not None:
            bit = bits[output.bit]
            constant ^= (bit._flip if bit._known is None else bit._known) << place
            if bit._handle and bit._known is None:
                readings.setdefault(bit._handle.wire, []).append((place, np.eye(2)))
    distribution = {constant: 1.0}
    for factor in factors:
        part = _read_factor(factor, readings)
        _check_outcomes(len(distribution) * len(part))
        distribution = {
            old ^ new: p * q for old, p in distribution.items() for new, q in part.items() if p * q > _NEGLIGIBLE
        }
    return {f"{value:0{len(outputs)}b}": distribution[value] for value in sorted(distribution)}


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
        raise LimitError(f"The output has more than {limits.OUTCOMES:,} possible bit strings. Measure fewer qubits.")
