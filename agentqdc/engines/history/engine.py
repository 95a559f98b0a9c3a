"""Answering questions about the history that a run has carried."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from agentqdc.engines.choice import AUTO, Choice
from agentqdc.engines.estimate import Estimate, NoSamplePassed, mean_weight, relative_weights, weighted_mean
from agentqdc.engines.exact import IMPOSSIBLE
from agentqdc.engines.history.history import History
from agentqdc.engines.history.pure import CERTAIN, Amplitudes
from agentqdc.engines.interface import Effort, Engine, Reference
from agentqdc.engines.mixture import Overlaps, sampled_fidelity
from agentqdc.engines.sampling import SamplingEngine, Shots
from agentqdc.engines.targets import Target, eigenkets
from agentqdc.errors import InputError, LimitError
from agentqdc.quantum import pauli
from agentqdc.quantum.channel import Kind
from agentqdc.quantum.graph import Op, Wire, Wires, light_cone
from agentqdc.quantum.pauli import Complex, Real

_T = TypeVar("_T")
_WIDEST_STATE = 10
_WIDEST_BY_STRINGS = 4
CARRIED = "The state was too large to sample exactly, so each run carried one history of its noise."


class HistoryEngine(SamplingEngine):
    """Each sample continues the history through what followed the last outcome, and is then read exactly."""

    default_samples = 100

    def __init__(self, ops: Sequence[Op], effort: Effort, given: Sequence[Op] = ()) -> None:
        super().__init__(ops, effort, given)
        self._asked = _foremost(ops).asked
        self._is_certain, self._truncation = True, 0.0

    def memory_needed(self, wires: Wires) -> int:
        return 2 * sum(len(op.channel.pack()) for op in self.ops if isinstance(op.channel, History))

    def weight(self) -> Estimate:
        self._each((), lambda history: None)
        return self._weight()

    def probability(self, wire: Wire, value: int) -> Estimate:
        ones = np.array(self._each((wire,), lambda history: history.chance_of_one(wire)))
        return self._mean(ones if value else 1 - ones)

    def fidelity(self, wires: Wires, target: Target) -> Estimate:
        if target.is_given_by_stabilizers:
            strings = target.stabilizers()
            return self._mean(self._each(wires, lambda history: _passing(history, wires, strings)))
        if len(kets := target.kets()) == 1:
            return self._mean(self._each(wires, lambda history: _overlap(history, wires, kets[0])))
        # One eigenvector of each sample's state, drawn by its weight, makes the samples pure.
        rows = []
        for state in self._each(wires, lambda history: eigenkets(_reduced(history, wires))):
            shares = np.square(np.abs(state)).sum(1)
            pick = self.rng.choice(len(shares), p=shares / shares.sum())
            rows.append(state[pick] @ kets.conj().T / math.sqrt(shares[pick]))
            self._is_certain &= len(shares) == 1
        weights = relative_weights(self._log_weights)
        overlaps = Overlaps(np.array(rows), weights / weights.sum(), np.square(np.abs(kets)).sum(1))
        return sampled_fidelity(overlaps, self._log_weights, self.name, certain=self._is_certain)

    def expectation(self, terms: Sequence[tuple[float, Mapping[Wire, str]]]) -> Estimate:
        strings = [(weight, {wire: "IXYZ".index(each) for wire, each in on.items()}) for weight, on in terms]

        def read(history: History) -> float:
            history.read_all()
            return math.fsum(weight * _expectation(history, letters) for weight, letters in strings)

        values = np.array(self._each(tuple({wire: None for _, on in terms for wire in on}), read))
        # It is estimated as a probability is, from its least possible value to its greatest.
        span = 2 * math.fsum(abs(weight) for weight, _ in terms) or 1.0
        share = self._mean(values / span + 0.5)
        value, stderr, bias = span * (share.value - 0.5), span * share.stderr, span * share.bias
        return dataclasses.replace(share, value=value, stderr=stderr, values=values, bias=bias)

    def state(self, wires: Wires) -> Real:
        states = self._each(wires, lambda history: _reduced(history, wires))
        weights = relative_weights(self._log_weights)
        mean = sum(weight * state for weight, state in zip(weights / weights.sum(), states, strict=True))
        return pauli.from_density(np.asarray(mean), [4] * len(wires))

    def shots(self, qubits: Mapping[int, Wire], wires: Wires, reference: Reference, least: int) -> Shots:
        self.samples = max(self.samples, least)
        data = tuple(qubits[number] for number in sorted(qubits))
        try:
            compare, missing = _comparison(qubits, reference), ""
        except LimitError as error:
            compare, missing = lambda _: 0.0, str(error)

        def read(history: History) -> list[float]:
            history.read_all()
            fidelity = compare(history.copy())
            return [fidelity, *[_measured(history, wire) for wire in wires]]

        rows = np.array(self._each((*data, *wires), read, alike=False))
        outcomes = {wire: rows[:, place].astype(np.uint8) for place, wire in enumerate(wires, start=1)}
        return Shots(missing or self._mean(rows[:, 0]), self._weight(), outcomes, self._log_weights)

    def _each(self, wires: Wires, read: Callable[[History], _T], *, alike: bool = True) -> list[_T]:
        """A reading of each sample. If the first needs no chance, it stands for all that are ``alike``."""
        ops, values = light_cone(self.ops, wires), list[_T]()
        self._selects = any(op.channel.kind == Kind.SELECT for op in ops)
        self._log_weights = np.empty(self.samples)
        for sample in range(self.samples):
            history = History(self._asked)
            history.reseed(f"{self.effort.seed} sample {sample}")
            history.advance(ops)
            history.asked = AUTO  # reading a state may need its amplitudes, whichever engine carried it
            values.append(read(history))
            self._log_weights[sample:] = history.log_weight
            self._is_certain &= not history.draws
            self._truncation = max(self._truncation, history.state.truncation)
            if self._is_certain and alike:
                return values * self.samples
        return values

    def _weight(self) -> Estimate:
        return mean_weight(self._log_weights, self.name, certain=self._is_certain or not self._selects)

    def _mean(self, values: Any) -> Estimate:
        mean = weighted_mean(np.asarray(values), self._log_weights, self.name, certain=self._is_certain)
        if self._truncation < 1e-9:
            return mean
        bias = min(math.sqrt(self._truncation), 1.0)  # about the distance to the state without truncation
        return dataclasses.replace(mean, stderr=math.hypot(mean.stderr, bias), bias=bias)


def _foremost(ops: Sequence[Op]) -> History:
    return max((op.channel for op in ops if isinstance(op.channel, History)), key=lambda history: history.state.rank)


def reader_of(ops: Sequence[Op]) -> type[Engine]:
    """The engine for a graph that holds histories. It answers in the name of the one that carried them."""
    return _named(_foremost(ops).engine)


@functools.cache
def _named(name: str) -> type[Engine]:
    return type("HistoryEngine", (HistoryEngine,), {"name": name})


class HistoryChoice(Choice):
    """The run has left no choice: only the engine that carried a history can read it."""

    def __init__(self, asked: str, ops: Sequence[Op]) -> None:
        super().__init__(asked)
        wanted, self.engine = self.engine.name, reader_of(ops)
        if not self.is_automatic and wanted != self.engine.name:
            raise LimitError(
                f"The {self.engine.name} engine carried this run as one history, which the {wanted} engine cannot "
                f'read. Name no engine here, or run with engine="{wanted}".'
            )

    def answer(self, work: Callable[[type[Engine]], _T], check: Callable[[type[Engine]], None]) -> _T:
        try:
            return work(self.engine)
        except NoSamplePassed:
            raise InputError(f"{IMPOSSIBLE} That is so in this run's history, and another seed may meet it.") from None


def _measured(history: History, wire: Wire) -> int:
    if wire & 1:
        return history.value(wire)
    history.state.collapse(wire, value := history.toss(history.state.chance_of_one(wire)), keep=True)
    return value


def _comparison(qubits: Mapping[int, Wire], reference: Reference) -> Callable[[History], float]:
    """How to find a history's fidelity with the noiseless state."""
    data = tuple(qubits[number] for number in sorted(qubits))
    try:
        if len(strings := reference.stabilizers()) == len(data):
            return lambda history: _passing(history, data, strings)
    except LimitError:
        pass
    parts = [(tuple(qubits[n] for n in part), reference.kets(tuple(part))) for part in reference.components]
    if any(len(kets) > 1 for _, kets in parts):
        raise LimitError("The noiseless state is a mixture, with which single histories cannot be compared.")

    def compare(history: History) -> float:
        fidelity = 1.0
        for wires, kets in parts:
            fidelity *= _overlap(history, wires, kets[0]) if fidelity else 0.0
        return fidelity

    return compare


def _passing(history: History, wires: Wires, strings: Sequence[Any]) -> float:
    """The chance that all of Stim's commuting Pauli strings read +1."""
    history.read_all()
    chance = 1.0
    for string in strings:
        letters = {wires[place]: string[place] for place in string.pauli_indices()}
        if (step := _projected(history, letters, int(string.sign.real))) < CERTAIN:
            return 0.0
        chance *= step
    return chance


def _projected(history: History, letters: Mapping[Wire, int], sign: int) -> float:
    """Leaves the history projected."""
    trial = history.state.copy()
    try:
        chance = trial.project(letters, sign)
    except LimitError as error:
        history.move_up(error)
        return _projected(history, letters, sign)
    history.state = trial
    return chance


def _expectation(history: History, letters: Mapping[Wire, int]) -> float:
    return 2 * _projected(history.copy(), letters, 1) - 1 if letters else 1.0


def _with_amplitudes(history: History, read: Callable[[Amplitudes], _T]) -> _T:
    reason = LimitError("")
    if isinstance(history.state, Amplitudes):
        try:
            return read(history.state)
        except LimitError as error:
            reason = error
    history.move_up(reason)
    return _with_amplitudes(history, read)


def _overlap(history: History, wires: Wires, ket: Complex) -> float:
    history.read_all()
    if not isinstance(history.state, Amplitudes):
        try:
            return _passing(history, wires, Target(ket, len(wires)).stabilizers())
        except LimitError:
            if len(wires) <= _WIDEST_BY_STRINGS:
                return float(np.vdot(ket, _reduced(history, wires) @ ket).real)
    return _with_amplitudes(history, lambda state: state.apply(ket.conj()[None], wires, ()))


def _reduced(history: History, wires: Wires) -> Complex:
    if len(wires) > _WIDEST_STATE:
        raise LimitError(
            f"A history gives the density matrix of at most {_WIDEST_STATE} qubits, and fidelities of any."
        )
    history.read_all()
    if isinstance(history.state, Amplitudes) or len(wires) > _WIDEST_BY_STRINGS:
        return _with_amplitudes(history, lambda state: state.reduced(wires))
    values = [
        _expectation(history, {wire: letter for wire, letter in zip(wires, string, strict=True) if letter})
        for string in itertools.product(range(4), repeat=len(wires))
    ]
    return pauli.to_density(np.reshape(values, [4] * len(wires)))
