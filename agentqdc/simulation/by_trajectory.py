"""Answering questions with the trajectory engine."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from agentqdc.errors import LimitError
from agentqdc.quantum import pauli
from agentqdc.quantum.engines import density, readings, trajectory
from agentqdc.quantum.engines.kraus import divide
from agentqdc.quantum.engines.trajectory import Program, Walk, bits_of, qubits_of
from agentqdc.quantum.graph import Wire, Wires, size
from agentqdc.quantum.pauli import Complex, Real
from agentqdc.simulation.estimate import Estimate, mean_weight, relative_weights, weighted_mean
from agentqdc.simulation.ideal import MOST_BRANCHES, Ideal
from agentqdc.simulation.sampler import Sampler, Shots
from agentqdc.simulation.targets import Target

_NAME = "trajectory"
_MOST_OVERLAPS = 2**25


class TrajectorySampler(Sampler):
    def memory_needed(self, wires: Wires) -> int:
        return trajectory.memory_needed(Program(density.causal_plan(self.ops, wires).blocks, [qubits_of(wires)]).width)

    def weight(self) -> Estimate:
        program = self._program((), [])
        for _ in self._walks(program):
            pass
        return self._weight(program)

    def probability(self, wire: Wire, value: int) -> Estimate:
        ending = readings.Ending(density.causal_plan(self.ops, (wire,)).blocks, wire)
        chances = np.empty((self.samples, 2))
        for walk in self._walks(ending.program):
            chances[walk.samples] = ending.chances(walk)
        passed = chances.sum(1)
        with np.errstate(divide="ignore"):
            log_weights = self._log_weights + np.log(np.where(passed > 1e-14, passed, 0))
        return weighted_mean(divide(chances[:, value], passed), log_weights, _NAME, certain=ending.program.is_certain)

    def fidelity(self, wires: Wires, target: Target) -> Estimate:
        program = self._program(wires, [wires])
        targets = [readings.Target(wires, target.kets())]
        overlaps = self._room_for(targets)
        for walk in self._walks(program):
            overlaps[walk.samples] = readings.overlaps(walk, targets)
        return _fidelity(overlaps, self._log_weights, program.is_certain)

    def state(self, wires: Wires) -> Real:
        density.check_fits(2 * size(wires))
        total, level = np.zeros((2 ** len(wires),) * 2, dtype=complex), -math.inf
        for walk in self._walks(self._program(wires, [wires])):
            if (heaviest := float(walk.log_weights.max())) > level:
                total, level = total * math.exp(level - heaviest), heaviest
            if heaviest > -math.inf:
                kets, rows = readings.kets(walk, wires)
                total += (kets.T * np.bincount(rows, np.exp(walk.log_weights - level), len(kets))) @ kets.conj()
        return pauli.from_density(total / relative_weights(self._log_weights).sum(), [4] * len(wires))

    def shots(self, qubits: Mapping[int, Wire], wires: Wires, ideal: Ideal, least: int) -> Shots:
        components = [tuple(qubits[number] for number in component) for component in ideal.components]
        program = self._program((*qubits.values(), *bits_of(wires)), components)
        try:
            parts = zip(components, ideal.components, strict=True)
            targets = [readings.Target(on, ideal.kets(tuple(component))) for on, component in parts]
            overlaps, missing = self._room_for(targets), ""
        except LimitError as error:
            targets, missing = [], str(error)
        draws = max(-(-least // self.samples), 1)
        outcomes = {wire: np.empty((self.samples, draws), np.uint8) for wire in wires}
        for walk in self._walks(program):
            if targets:
                overlaps[walk.samples] = readings.overlaps(walk, targets)
            drawn = readings.measured(walk, draws)
            for wire, values in outcomes.items():
                values[walk.samples] = drawn[wire].reshape(-1, draws)
        return Shots(
            missing or _fidelity(overlaps, self._log_weights, program.is_certain),
            self._weight(program),
            {wire: values.ravel() for wire, values in outcomes.items()},
            np.repeat(self._log_weights, draws),
        )

    def _program(self, wires: Wires, joins: Sequence[Wires]) -> Program:
        trajectory.check_fits(max(map(len, joins), default=0))
        program = Program(density.causal_plan(self.ops, wires).blocks, joins)
        trajectory.check_fits(program.width)
        return program

    def _walks(self, program: Program) -> Iterator[Walk]:
        self._log_weights = np.empty(self.samples)
        for walk in program.sample(self.samples, self.rng, self.progress):
            self._log_weights[walk.samples] = walk.log_weights
            yield walk

    def _weight(self, program: Program) -> Estimate:
        return mean_weight(self._log_weights, _NAME, certain=program.is_certain or not program.selects)

    def _room_for(self, targets: Sequence[readings.Target]) -> Complex:
        rank = math.prod(target.rank for target in targets)
        if rank > (most := min(MOST_BRANCHES, _MOST_OVERLAPS // self.samples)):
            raise LimitError(f"The state to compare with is a mixture of more than {most} states.")
        return np.empty((self.samples, rank), dtype=complex)


def _fidelity(overlaps: Complex, log_weights: Real, certain: bool) -> Estimate:
    """The fidelity with sum_k |k><k|, from each sample's overlaps <k|psi>.

    That is (Tr sqrt(M))^2, for the mean M of their outer products. With several k it is not linear in M:
    the samples' values are its tangent, and the bias that two halves of the samples reveal is taken off
    the figure and added to its error.
    """
    if overlaps.shape[1] == 1:
        return weighted_mean(np.abs(overlaps[:, 0]) ** 2, log_weights, _NAME, certain=certain)
    weights = relative_weights(log_weights)
    roots, vectors = _roots(overlaps, weights)
    values = roots.sum() * (np.abs(overlaps @ vectors.conj()) ** 2 @ (1 / roots))
    estimate = weighted_mean(values, log_weights, _NAME, certain=certain)
    halves = [_roots(overlaps[k::2], weights[k::2])[0].sum() ** 2 for k in (0, 1) if weights[k::2].any()]
    bias = estimate.value - float(np.mean(halves))
    return dataclasses.replace(
        estimate, value=min(estimate.value + bias, 1.0), stderr=math.hypot(estimate.stderr, bias)
    )


def _roots(overlaps: Complex, weights: Real) -> tuple[Real, Complex]:
    squares, vectors = np.linalg.eigh((overlaps.T * (weights / weights.sum())) @ overlaps.conj())
    support = squares > 1e-14 * max(squares.max(), 0)
    return np.sqrt(squares[support]), vectors[:, support]
