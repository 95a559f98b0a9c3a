"""Answering questions with trajectories of matrix-product states."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from agentqdc import limits
from agentqdc.engines.density import evaluation
from agentqdc.engines.estimate import Estimate, mean_weight, relative_weights, weighted_mean
from agentqdc.engines.interface import Reference
from agentqdc.engines.mixture import MOST_OVERLAPS, Overlaps, sampled_fidelity
from agentqdc.engines.mps.branches import Mixture, TooManyBranches
from agentqdc.engines.mps.ensemble import Answers, Questions, Term
from agentqdc.engines.mps.layout import Bounds, GaveUp, OverBudget
from agentqdc.engines.mps.planning import Noiseless, Plan, plan
from agentqdc.engines.mps.program import blocks_for
from agentqdc.engines.sampling import SamplingEngine, Shots
from agentqdc.engines.targets import Target
from agentqdc.errors import LimitError
from agentqdc.quantum import pauli
from agentqdc.quantum.graph import Wire, Wires, size
from agentqdc.quantum.pauli import Real

_TOLERATED = 0.01
"""A run whose first samples discard more weight is refused, unless the user has set the largest bond."""
_NEGLIGIBLE = 1e-6
_WORK_TO_START = 10**9
"""Loading the kernels and trying a few samples takes about as long as so many multiplications."""
_BYTES_AT_ONCE = 2**25
_WORK_PER_BATCH = 5 * 10**8
"""For each core: about a second, which is all that Ctrl-C loses."""
_DEARER = "Its bonds grow so large here that the {} engine is cheaper."


class MpsEngine(SamplingEngine):
    name = "mps"
    default_samples = 1_000
    has_bonds = True
    carrier = "agentqdc.engines.history.chain:Chain"

    def memory_needed(self, wires: Wires) -> int:
        with self._bounds(wires) as bounds:
            return self._plan(wires, Questions(), None, bounds).ensemble.bytes_per_thread

    def weight(self) -> Estimate:
        return self._weight(*self._sample((), Questions()))

    def probability(self, wire: Wire, value: int) -> Estimate:
        found, answers = self._sample((wire,), Questions(measured=(wire,), draws=1))
        values = (answers.outcomes[:, 0, 0] == value).astype(float)
        return _widened(
            self._mean(found, answers, values, found.ensemble.trunk.outcomes[0, 0, 0] == value), found, answers
        )

    def expectation(self, terms: Sequence[Term]) -> Estimate:
        """The expectation of a sum of Pauli strings."""
        strings = [(factor, {wire: each for wire, each in letters.items() if each != "I"}) for factor, letters in terms]
        constant = math.fsum(factor for factor, letters in strings if not letters)
        strings = [term for term in strings if term[1]]
        wires = tuple(dict.fromkeys(wire for _, letters in strings for wire in letters))
        found, answers = self._sample(wires, Questions(terms=strings))
        # It is estimated as a probability is, which runs from its least possible value to its greatest.
        span = 2 * math.fsum(abs(factor) for factor, _ in strings) or 1.0
        shares = self._mean(
            found, answers, answers.expectations / span + 0.5, found.ensemble.trunk.expectations[0] / span + 0.5
        )
        shares = _widened(shares, found, answers)
        return dataclasses.replace(
            shares,
            value=constant + span * (shares.value - 0.5),
            stderr=span * shares.stderr,
            values=constant + answers.expectations,
            bias=span * shares.bias,
        )

    def fidelity(self, wires: Wires, target: Target) -> Estimate:
        with self._bounds(wires) as bounds:
            mixture = Mixture.of_target(wires, target, bounds)
            self._check_overlaps(len(mixture.bras))
            found = self._plan(wires, Questions(), mixture, bounds)
        answers = self._collect(found)
        return _widened(self._fidelity(found, answers)[0], found, answers)

    def state(self, wires: Wires) -> Real:
        evaluation.check_fits(2 * size(wires))
        with self._bounds(wires) as bounds:
            found = self._plan(wires, Questions(ket=wires), None, bounds)
        total, level = np.zeros((2 ** len(wires),) * 2, dtype=complex), -math.inf
        log_weights = []
        for answers in self._batches(found):
            log_weights.append(answers.log_weights)
            if (heaviest := float(answers.log_weights.max())) > level:
                total, level = total * math.exp(level - heaviest), heaviest
            if heaviest > -math.inf:
                total += (answers.kets.T * np.exp(answers.log_weights - level)) @ answers.kets.conj()
        return pauli.from_density(total / relative_weights(np.concatenate(log_weights)).sum(), [4] * len(wires))

    def shots(self, qubits: Mapping[int, Wire], wires: Wires, reference: Reference, least: int) -> Shots:
        kept = (*qubits.values(), *[wire for wire in wires if wire & 1])
        questions, missing = Questions(measured=wires, draws=max(-(-least // self.samples), 1)), ""
        with self._bounds(kept) as bounds:
            try:
                ops, own = reference.graph()
                names = {own[number]: wire for number, wire in qubits.items()}
                noiseless = Noiseless(blocks_for(ops, tuple(names)), names, bounds)
                self._check_overlaps(noiseless.branches)
            except TooManyBranches as error:
                missing = str(error)
            found = self._plan(kept, questions, None if missing else noiseless, bounds)
        answers = self._collect(found)
        outcomes = dict(
            zip(wires, answers.outcomes.reshape(len(answers.outcomes) * questions.draws, -1).T, strict=True)
        )
        log_weights, truncation = np.repeat(answers.log_weights, questions.draws), _truncation(found, answers)
        shots = Shots(missing, self._weight(found, answers), outcomes, log_weights, truncation=truncation)
        if missing:
            is_felt = math.sqrt(truncation) > 0.5 / math.sqrt(self.samples)
            return shots._replace(note=self._truncated("probabilities") if is_felt else "")
        estimate, overlaps = self._fidelity(found, answers)
        fidelity = _widened(estimate, found, answers)
        note = self._truncated("fidelity") + " Its error is widened to match." if fidelity is not estimate else ""
        return shots._replace(fidelity=fidelity, overlaps=overlaps, note=note or self._unresolved(found, fidelity))

    @contextlib.contextmanager
    def _bounds(self, wires: Wires) -> Iterator[Bounds]:
        """What a trajectory may take. A run that goes beyond it within this context is refused."""
        budget, asked, rival = math.inf, self.effort.max_bond, self.rival
        if rival is not None:
            budget = rival(self.ops, self.effort).work_per_sample(wires)
            if budget * self.samples * self.effort.runs < _WORK_TO_START:
                raise LimitError(f"The {rival.name} engine is cheaper for so small a run.")
        try:
            yield Bounds(asked or limits.BOND, tolerated=math.inf if asked else _TOLERATED, budget=budget)
        except OverBudget:
            raise LimitError(_DEARER.format(rival and rival.name)) from None
        except GaveUp:
            raise LimitError(
                f"The state is too entangled: bonds of {limits.BOND} would discard over {_TOLERATED:.0%} of it. "
                "With --max-bond, or max_bond= in Python, it runs at any bond and reports what is discarded."
            ) from None

    def _plan(self, wires: Wires, questions: Questions, target: Noiseless | Mixture | None, bounds: Bounds) -> Plan:
        key = int(self.rng.integers(2**64, dtype=np.uint64))
        return plan(blocks_for(self.ops, wires), questions, target, bounds, self.samples, key)

    def _batches(self, found: Plan) -> Iterator[Answers]:
        """The samples, in batches that grow. A caller may stop after any: no sample depends on the batches."""
        yield found.pilot
        done, progress = len(found.pilot.work), self.effort.progress
        most = max(_BYTES_AT_ONCE * done // sum(part.nbytes for part in found.pilot), 1)
        most = min(most, limits.cores() * max(int(_WORK_PER_BATCH / (found.pilot.work.mean() + 1)), 4))
        while done < self.samples:
            count = min(max(done, 60), most, self.samples - done)
            yield found.ensemble.draw(count, progress and (lambda more, done=done: progress(done + more, self.samples)))
            done += count
            if progress:
                progress(done, self.samples)

    def _collect(self, found: Plan) -> Answers:
        """All the samples, or after Ctrl-C those that are finished."""
        batches: list[Answers] = []
        try:
            batches.extend(self._batches(found))
        except KeyboardInterrupt:
            batches = batches or [found.pilot]
            self.samples, self.interrupted = sum(len(batch.work) for batch in batches), True
        return Answers(*map(np.concatenate, zip(*batches, strict=True)))

    def _sample(self, wires: Wires, questions: Questions) -> tuple[Plan, Answers]:
        with self._bounds(wires) as bounds:
            found = self._plan(wires, questions, None, bounds)
        return found, self._collect(found)

    def _check_overlaps(self, branches: int) -> None:
        if branches > (most := max(MOST_OVERLAPS // (self.samples * self.effort.runs), 1)):
            raise TooManyBranches(most)

    def _weight(self, found: Plan, answers: Answers) -> Estimate:
        return mean_weight(answers.log_weights, self.name, certain=found.ensemble.is_certain or not found.selects)

    def _fidelity(self, found: Plan, answers: Answers) -> tuple[Estimate, Overlaps | None]:
        assert found.mixture is not None
        mixing, spectrum = found.mixture.mixing, found.mixture.spectrum
        rows = answers.overlaps @ mixing
        if len(spectrum) == 1:
            return self._mean(found, answers, np.abs(rows[:, 0]) ** 2, _trunk_fidelity(found)), None
        weights = relative_weights(answers.log_weights)
        overlaps = Overlaps(rows, weights / weights.sum(), spectrum)
        return sampled_fidelity(overlaps, answers.log_weights, self.name, certain=found.ensemble.is_certain), overlaps

    def _mean(self, found: Plan, answers: Answers, values: Real, trunks: float) -> Estimate:
        """The mean of values between 0 and 1. The trunk's value and chance are known, so only the rest is estimated."""
        plain = weighted_mean(values, answers.log_weights, self.name, certain=found.ensemble.is_certain)
        chance, others = found.ensemble.trunk_chance, ~answers.is_trunk
        if found.selects or found.ensemble.is_certain:
            return plain
        if not others.any():
            return dataclasses.replace(plain, stderr=min(plain.stderr, 1 - chance))
        rest = weighted_mean(values[others], answers.log_weights[others], self.name)
        weights = np.where(others, (1 - chance) / others.sum(), chance / max(answers.is_trunk.sum(), 1))
        value, stderr = chance * float(trunks) + (1 - chance) * rest.value, (1 - chance) * rest.stderr
        return dataclasses.replace(plain, value=min(value, 1.0), stderr=stderr, weights=weights / weights.max())

    def _truncated(self, figure: str) -> str:
        bond = self.effort.max_bond or limits.BOND
        return f"Truncation to bonds of {bond} may move the {figure} more than sampling does: try a larger --max-bond."

    def _unresolved(self, found: Plan, fidelity: Estimate) -> str:
        if fidelity.value >= fidelity.stderr or fidelity.stderr > 0.1:
            return ""
        least = 0.0 if found.selects else found.ensemble.trunk_chance * _trunk_fidelity(found)
        note = "The fidelity is too small for so few samples to tell it from 0."
        if least < 1e-300 or self.effort.runs > 1:
            return note
        return f"{note} It is at least {least:.1e}, from the likeliest trajectory alone."


def _trunk_fidelity(found: Plan) -> float:
    assert found.mixture is not None
    return float(np.square(np.abs(found.ensemble.trunk.overlaps @ found.mixture.mixing)).sum())


def _discarded(found: Plan, answers: Answers) -> tuple[float, float]:
    """The weight that the samples have discarded on average, and that which the state to compare with has."""
    weights = relative_weights(answers.log_weights)
    return float(weights @ answers.discarded / weights.sum()), found.mixture.truncation if found.mixture else 0.0


def _truncation(found: Plan, answers: Answers) -> float:
    samples, target = _discarded(found, answers)
    return samples + target - samples * target


def _widened(estimate: Estimate, found: Plan, answers: Answers) -> Estimate:
    """A probability whose error also covers truncation, if that could exceed it.

    Discarding the weight w turns a state by the angle arcsin(sqrt(w)), and a probability is the squared sine of one.
    """
    turn = sum(math.asin(math.sqrt(min(weight, 1.0))) for weight in _discarded(found, answers))
    angle = math.asin(math.sqrt(estimate.value))
    ends = max(angle - turn, 0.0), min(angle + turn, math.pi / 2)
    shift = max(abs(math.sin(end) ** 2 - estimate.value) for end in ends)
    if shift <= max(estimate.stderr, _NEGLIGIBLE):
        return estimate
    return dataclasses.replace(
        estimate, stderr=math.hypot(estimate.stderr, shift), bias=math.hypot(estimate.bias, shift)
    )
