"""The ``timing`` engine: no state, only the chance that no operation errs."""

from __future__ import annotations

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from agentqdc.engines.estimate import Estimate, exact
from agentqdc.engines.interface import Engine, Reading, Reference
from agentqdc.engines.observables import Term
from agentqdc.engines.readout import Readout
from agentqdc.engines.targets import Target
from agentqdc.errors import LimitError
from agentqdc.quantum import pauli
from agentqdc.quantum.channel import Channel, Kind
from agentqdc.quantum.graph import Wire, Wires
from agentqdc.quantum.pauli import Real

_BOUND = (
    "The error-free probability is a lower bound on the fidelity, unless the hardware has coherent errors, "
    "which it does not count."
)
_DAMPED = (
    "The error-free probability is no bound on the fidelity here: the chance of relaxing depends on the state, "
    "and is taken as its mean over all states."
)
_CHECKED = (
    "The error-free probability is no bound on the fidelity here: what came before a check or a loop's condition "
    "counts by the state that the outcome left."
)


class _Chance(NamedTuple):
    """That one operation does not err."""

    value: float
    depends_on_state: bool = False


class TimingEngine(Engine):
    name = "timing"
    is_exact = True
    holds_state = False

    def memory_needed(self, wires: Wires) -> int:
        return 0

    def check_fits(self, wires: Wires) -> None:
        pass

    def read(self, readout: Readout, reference: Reference, shots: int) -> Reading:
        uses = collections.Counter(op.channel for op in self.ops)
        chances = {channel: _error_free(channel) for channel in uses}
        value = math.prod(min(chances[channel].value, 1.0) ** times for channel, times in uses.items())
        note = _DAMPED if any(chance.depends_on_state for chance in chances.values()) else _BOUND
        if self.effort.was_steered or any(channel.kind == Kind.SELECT for channel in uses):
            note = _CHECKED
        return Reading(exact(1.0, self.name), "", {}, note=note, error_free=value)

    def weight(self) -> Estimate:
        _refuse()

    def probability(self, wire: Wire, value: int) -> Estimate:
        _refuse()

    def fidelity(self, wires: Wires, target: Target) -> Estimate:
        _refuse()

    def expectation(self, terms: Sequence[Term]) -> Estimate:
        _refuse()

    def state(self, wires: Wires) -> Real:
        _refuse()


def _refuse() -> NoReturn:
    raise LimitError("It holds no state.")


def _error_free(channel: Channel) -> _Chance:
    """Where a bit decides, the worse case counts, so that the product stays a bound."""
    tensor = channel.tensor
    match channel.kind:
        case Kind.STATE:
            return _of_state(tensor)
        case Kind.GATE:
            return _of_gate(tensor)
        case Kind.CONDITIONAL:
            cases = [_of_gate(tensor[value].take(value, tensor.ndim // 2 - 1)) for value in (0, 1)]
            return _Chance(min(case.value for case in cases), any(case.depends_on_state for case in cases))
        case Kind.MEASURE:
            return _of_measurement(tensor)
    return _Chance(1.0)


def _of_state(tensor: Real) -> _Chance:
    """The weight of the likeliest pure state, for each value of the bits."""
    bits = [axis for axis, length in enumerate(tensor.shape) if length == 2]
    cases = np.moveaxis(tensor, bits, range(len(bits))).reshape(2 ** len(bits), *[4] * (tensor.ndim - len(bits)))
    return _Chance(sum(float(np.linalg.eigvalsh(pauli.to_density(np.asarray(case)))[-1]) for case in cases))


def _of_gate(tensor: Real) -> _Chance:
    """The mean chance of the likeliest Kraus operator."""
    qubits = tensor.ndim // 2
    matrix = tensor.reshape(4**qubits, -1)
    if np.abs(matrix[:, 1:]).max() < 1e-14 < np.abs(matrix[1:, 0]).max():  # a reset
        return _of_state(matrix[:, 0].reshape([4] * qubits))
    likeliest = pauli.kraus_operators(tensor, qubits)[0]
    chances = np.linalg.eigvalsh(likeliest.conj().T @ likeliest)
    return _Chance(float(chances.mean()), bool(np.ptp(chances) > 1e-12))


def _of_measurement(tensor: Real) -> _Chance:
    if tensor.ndim == 5:  # on a condition: the other case records 0 whatever the qubit
        return max(_of_measurement(tensor[value, :, :, value]) for value in (0, 1))
    readings = (tensor[0] if tensor.ndim == 3 else tensor) @ (2 * pauli.Z_PROBABILITIES.T)
    return _Chance(float(readings.diagonal().min()))
