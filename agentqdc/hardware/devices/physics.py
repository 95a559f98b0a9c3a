"""The Lindblad equation that a QPU's settings describe: for a qubit left alone, and for a gate as a drive."""

import functools
import math
import operator

import numpy as np
import qutip

from agentqdc import limits
from agentqdc.errors import InputError
from agentqdc.hardware import operators
from agentqdc.hardware.qpu_spec import QPUSpec
from agentqdc.quantum import lindblad
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.decay import Decay, Stretch, depolarizing_operators, relaxation_operators

Decays = tuple[Decay | None, ...]


def coherence_times(t1: float | None, t2: float | None) -> tuple[float, float]:
    """T1 and T2, of which a missing one limits nothing. T2 is cut to its physical bound, 2 T1."""
    t1 = t1 or math.inf
    return t1, min(t2 or math.inf, 2 * t1)


def stretch_of(t1: float | None, t2: float | None, exponent: float) -> Stretch | None:
    """The dephasing that, with the relaxation, leaves 1/e of a coherence after T2, unless it is exponential."""
    t1, t2 = coherence_times(t1, t2)
    if exponent == 1 or t2 == 2 * t1:
        return None
    return Stretch(math.pow(1 - t2 / (2 * t1), 1 / exponent) / t2, exponent)


def decay_of(spec: QPUSpec, t1: float | None, t2: float | None, memory_rate: float = 0.0) -> Decay | None:
    """What happens to a qubit with these times as time passes, if anything does."""
    collapse = [
        *depolarizing_operators(memory_rate),
        *relaxation_operators(*coherence_times(t1, t2), spec.thermal_population),
        *map(_qobj, spec.collapse),
    ]
    if not collapse and not spec.detuning and spec.hamiltonian is None:
        return None
    # A qubit that is faster than its drive has its |1> raised.
    hamiltonian = -math.pi * spec.detuning * qutip.sigmaz()
    return Decay(collapse, hamiltonian if spec.hamiltonian is None else hamiltonian + _qobj(spec.hamiltonian))


def driven_gate(spec: QPUSpec, name: str, angles: tuple[float, ...], decays: Decays, seconds: float) -> Channel:
    """A named gate as a pulse, during which its qubits decay."""
    terms = dict(spec.drives).get(name)
    if terms is None:
        return _pulsed(spec, lindblad.gate_generator(name, angles), decays, seconds)
    scale = (1 + spec.over_rotation) * (angles[0] if angles else 1)
    drive = functools.reduce(operator.add, (lindblad.shaped(scale * _qobj(term), shape) for term, shape in terms))
    return lindblad.propagate(drive, decays, seconds)


def driven_custom(spec: QPUSpec, channel: Channel, decays: Decays, seconds: float) -> Channel | None:
    """The same for a user's own gate, unless it is not unitary and so has no Hamiltonian."""
    unitary = lindblad.unitary_of(channel)
    if unitary is not None and len(decays) > limits.DRIVEN_QUBITS:
        raise InputError(f"The master equation drives at most {limits.DRIVEN_QUBITS} qubits at once. Split the gate.")
    return None if unitary is None else _pulsed(spec, lindblad.generator(unitary), decays, seconds)


def _pulsed(spec: QPUSpec, generator: qutip.Qobj, decays: Decays, seconds: float) -> Channel:
    # An instant turn about z is a change of frame, with no pulse to get wrong.
    is_virtual = not seconds and len(decays) == 1 and abs(generator[0, 1]) < 1e-12
    drive = generator if is_virtual else (1 + spec.over_rotation) * generator
    shape = operators.CONSTANT if spec.pulse == "square" or not seconds else operators.envelope(spec.pulse)
    return lindblad.propagate(lindblad.shaped(drive, shape, unit_area=True), decays, seconds)


def _qobj(matrix: operators.Matrix) -> qutip.Qobj:
    return qutip.Qobj(np.array(matrix), dims=[[2] * (len(matrix).bit_length() - 1)] * 2)
