"""Answering questions with the stabilizer engine."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import stim

from agentqdc.engines.estimate import Estimate, mean_weight, relative_weights, weighted_mean
from agentqdc.engines.interface import Outline, Reference
from agentqdc.engines.observables import Term, sampled_expectation, support
from agentqdc.engines.sampling import SamplingEngine, Shots
from agentqdc.engines.stabilizer import clifford, frames
from agentqdc.engines.stabilizer.frames import Batch, Recording
from agentqdc.engines.targets import Target
from agentqdc.errors import LimitError
from agentqdc.quantum.graph import Wire, Wires
from agentqdc.quantum.pauli import Real

_WIDEST_STATE = 8
_UPPER_BOUND = (
    "The noiseless state is a mixture, so this fidelity is an upper bound: where noise favours some of the mixture's "
    "states, it is too high in second order of that noise. The trajectory engine has no such bias."
)


class StabilizerEngine(SamplingEngine):
    name = "stabilizer"
    carrier = "agentqdc.engines.history.tableau:Tableau"
    default_samples = 10_000

    @classmethod
    def check_outline(cls, outline: Outline) -> None:
        for words in outline.decisions():
            raise clifford.unsuited(words)
        for channel, words in outline.channels():
            try:
                frames.recognise(channel)
            except LimitError as error:
                raise clifford.unsuited(words) if words else error from None

    def memory_needed(self, wires: Wires) -> int:
        return frames.memory_needed(Recording(self.ops, wires).qubits)

    def weight(self) -> Estimate:
        recording = Recording(self.ops, ())
        for _ in self._batches(recording):
            pass
        return mean_weight(self._log_weights, self.name, certain=not recording.selects)

    def probability(self, wire: Wire, value: int) -> Estimate:
        values = np.concatenate([batch.bits[wire] == value for batch in self._batches(Recording(self.ops, (wire,)))])
        return weighted_mean(values.astype(float), self._log_weights, self.name)

    def fidelity(self, wires: Wires, target: Target) -> Estimate:
        recording = Recording(self.ops, wires)
        checks = recording.checks(wires, target.stabilizers())
        passes = np.concatenate([batch.passes(checks) for batch in self._batches(recording)])
        return weighted_mean(passes.astype(float), self._log_weights, self.name)

    def expectation(self, terms: Sequence[Term]) -> Estimate:
        recording = Recording(self.ops, support(terms))
        values = np.full(self.samples, sum((weight for weight, letters in terms if not letters), 0.0))
        # Strings need not commute, so each is measured on a copy of the samples.
        checks = [
            (weight, recording.checks(tuple(letters), [stim.PauliString("".join(letters.values()))]))
            for weight, letters in terms
            if letters
        ]
        for batch in self._batches(recording):
            for weight, check in checks:
                values[batch.samples] += np.where(batch.passes(check), weight, -weight)
        return sampled_expectation(terms, values, self._log_weights, self.name)

    def state(self, wires: Wires) -> Real:
        if len(wires) > _WIDEST_STATE:
            raise LimitError(f"It gives the density matrix of at most {_WIDEST_STATE} qubits, and fidelities of any.")
        recording = Recording(self.ops, wires)
        strings = recording.definite_strings(wires)
        checks = recording.checks(wires, list(strings.values()))
        results = [list(batch.measure(checks)) for batch in self._batches(recording)]
        weights = relative_weights(self._log_weights)
        state = np.zeros(4 ** len(wires))
        state[0] = 1
        for index, parts in zip(strings, zip(*results, strict=True), strict=True):
            state[index] = 1 - 2 * weights[np.concatenate(parts)].sum() / weights.sum()
        return state.reshape([4] * len(wires))

    def shots(self, qubits: Mapping[int, Wire], wires: Wires, reference: Reference, least: int) -> Shots:
        self.samples = max(self.samples, least)
        data = tuple(qubits[number] for number in sorted(qubits))
        measured, bits = tuple(wire for wire in wires if not wire & 1), [wire for wire in wires if wire & 1]
        recording = Recording(self.ops, (*data, *bits))
        try:
            strings, missing = reference.stabilizers(), ""
        except LimitError as error:
            strings, missing = [], str(error)
        checks, readout = recording.checks(data, strings), recording.readout(measured)
        passes = np.empty(self.samples)
        outcomes = {wire: np.empty(self.samples, np.uint8) for wire in wires}
        for batch in self._batches(recording):
            passes[batch.samples] = batch.passes(checks)
            for wire, values in zip(measured, batch.measure(readout), strict=True):
                outcomes[wire][batch.samples] = values
            for wire in bits:
                outcomes[wire][batch.samples] = batch.bits[wire]
        return Shots(
            missing or weighted_mean(passes, self._log_weights, self.name),
            mean_weight(self._log_weights, self.name, certain=not recording.selects),
            outcomes,
            self._log_weights,
            note=_UPPER_BOUND if not missing and len(strings) < len(data) else "",
        )

    def _batches(self, recording: Recording) -> Iterator[Batch]:
        self._log_weights = np.empty(self.samples)
        for batch in recording.sample(self.samples, self.rng, self.effort.progress):
            self._log_weights[batch.samples] = batch.log_weights
            yield batch
