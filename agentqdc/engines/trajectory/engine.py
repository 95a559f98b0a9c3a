"""Answering questions with the trajectory engine."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from agentqdc.engines.density import evaluation
from agentqdc.engines.estimate import Estimate, mean_weight, relative_weights, weighted_mean
from agentqdc.engines.interface import Outline, Reference
from agentqdc.engines.kraus import divide
from agentqdc.engines.mixture import MOST_BRANCHES, MOST_OVERLAPS, Overlaps, product, sampled_fidelity
from agentqdc.engines.observables import Term, sampled_expectation, support
from agentqdc.engines.sampling import SamplingEngine, Shots
from agentqdc.engines.targets import Target
from agentqdc.engines.trajectory import readings, walks
from agentqdc.engines.trajectory.walks import Program, Walk, bits_of, qubits_of
from agentqdc.errors import LimitError
from agentqdc.quantum import pauli
from agentqdc.quantum.graph import Wire, Wires, size
from agentqdc.quantum.pauli import Complex, Real


class TrajectoryEngine(SamplingEngine):
    name = "trajectory"
    carrier = "agentqdc.engines.history.vector:Vectors"
    default_samples = 1_000

    @classmethod
    def check_outline(cls, outline: Outline) -> None:
        walks.check_fits(outline.width)

    def memory_needed(self, wires: Wires) -> int:
        return walks.memory_needed(Program(evaluation.causal_plan(self.ops, wires).blocks, [qubits_of(wires)]).width)

    def work_per_sample(self, wires: Wires) -> float:
        try:
            return 2.0 * self._program(wires, []).work
        except LimitError:
            return math.inf

    def weight(self) -> Estimate:
        program = self._program((), [])
        for _ in self._walks(program):
            pass
        return self._weight(program)

    def probability(self, wire: Wire, value: int) -> Estimate:
        ending = readings.Ending(evaluation.causal_plan(self.ops, (wire,)).blocks, wire)
        chances = np.empty((self.samples, 2))
        for walk in self._walks(ending.program):
            chances[walk.samples] = ending.chances(walk)
        passed = chances.sum(1)
        with np.errstate(divide="ignore"):
            log_weights = self._log_weights + np.log(np.where(passed > 1e-14, passed, 0))
        return weighted_mean(
            divide(chances[:, value], passed), log_weights, self.name, certain=ending.program.is_certain
        )

    def fidelity(self, wires: Wires, target: Target) -> Estimate:
        program = self._program(wires, [wires])
        targets = [readings.Target(wires, target.kets())]
        overlaps = self._room_for(targets)
        for walk in self._walks(program):
            overlaps[walk.samples] = readings.overlaps(walk, targets)
        return self._fidelity(self._weighted(overlaps, targets), program)

    def expectation(self, terms: Sequence[Term]) -> Estimate:
        program, values = self._program(support(terms), []), np.zeros(self.samples)
        for walk in self._walks(program):
            for weight, letters in terms:
                values[walk.samples] += weight * readings.expectations(walk, letters)
        return sampled_expectation(terms, values, self._log_weights, self.name, certain=program.is_certain)

    def state(self, wires: Wires) -> Real:
        evaluation.check_fits(2 * size(wires))
        total, level = np.zeros((2 ** len(wires),) * 2, dtype=complex), -math.inf
        for walk in self._walks(self._program(wires, [wires])):
            if (heaviest := float(walk.log_weights.max())) > level:
                total, level = total * math.exp(level - heaviest), heaviest
            if heaviest > -math.inf:
                kets, rows = readings.kets(walk, wires)
                total += (kets.T * np.bincount(rows, np.exp(walk.log_weights - level), len(kets))) @ kets.conj()
        return pauli.from_density(total / relative_weights(self._log_weights).sum(), [4] * len(wires))

    def shots(self, qubits: Mapping[int, Wire], wires: Wires, reference: Reference, least: int) -> Shots:
        components = [tuple(qubits[number] for number in component) for component in reference.components]
        program = self._program((*qubits.values(), *bits_of(wires)), components)
        try:
            parts = zip(components, reference.components, strict=True)
            targets = [readings.Target(on, reference.kets(tuple(component))) for on, component in parts]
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
        weighted = None if missing else self._weighted(overlaps, targets)
        return Shots(
            self._fidelity(weighted, program) if weighted else missing,
            self._weight(program),
            {wire: values.ravel() for wire, values in outcomes.items()},
            np.repeat(self._log_weights, draws),
            weighted if weighted and len(weighted.spectrum) > 1 else None,
        )

    def _program(self, wires: Wires, joins: Sequence[Wires]) -> Program:
        walks.check_fits(max(map(len, joins), default=0))
        program = Program(evaluation.causal_plan(self.ops, wires).blocks, joins)
        walks.check_fits(program.width)
        return program

    def _walks(self, program: Program) -> Iterator[Walk]:
        self._log_weights = np.empty(self.samples)
        for walk in program.sample(self.samples, self.rng, self.effort.progress):
            self._log_weights[walk.samples] = walk.log_weights
            yield walk

    def _weight(self, program: Program) -> Estimate:
        return mean_weight(self._log_weights, self.name, certain=program.is_certain or not program.selects)

    def _room_for(self, targets: Sequence[readings.Target]) -> Complex:
        rank = math.prod(target.rank for target in targets)
        if rank > (most := min(MOST_BRANCHES, MOST_OVERLAPS // (self.samples * self.effort.runs))):
            raise LimitError(f"The state to compare with is a mixture of more than {most} states.")
        return np.empty((self.samples, rank), dtype=complex)

    def _weighted(self, overlaps: Complex, targets: Sequence[readings.Target]) -> Overlaps:
        weights = relative_weights(self._log_weights)
        return Overlaps(overlaps, weights / weights.sum(), product([target.spectrum for target in targets]))

    def _fidelity(self, overlaps: Overlaps, program: Program) -> Estimate:
        return sampled_fidelity(overlaps, self._log_weights, self.name, certain=program.is_certain)
