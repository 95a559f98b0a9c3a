"""The state that a link's settings give a pair."""

import cmath
import functools
import math
from typing import NamedTuple

import qutip

from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.hardware.settings import at_each_end
from agentqdc.quantum import channels, heralding

_LEAST_CHANCE = 1e-290


class Herald(NamedTuple):
    """One of the things that a herald can mean."""

    cause: str
    share: float
    """Among all heralds."""
    state: qutip.Qobj


@functools.lru_cache(maxsize=256)
def configured_state(spec: LinkSpec) -> qutip.Qobj:
    return channels.werner_state(spec.fidelity) if spec.state is None else channels.as_qobj(spec.state)


@functools.lru_cache(maxsize=256)
def heralded_state(spec: LinkSpec) -> qutip.Qobj:
    """The mean over all heralds, ideally Psi+."""
    return sum(herald.share * herald.state for herald in heralds(spec))


@functools.lru_cache(maxsize=256)
def heralds(spec: LinkSpec) -> tuple[Herald, ...]:
    """Those that can happen. A link on which none can is given the ideal one."""
    weighted = {cause: state for cause, state in heralding.heralded(spec.optics).items() if state.tr() > _LEAST_CHANCE}
    weighted = weighted or {heralding.PHOTON: qutip.bell_state("10").proj()}
    total = sum(state.tr().real for state in weighted.values())
    return tuple(
        Herald(cause, state.tr().real / total, _with_flaws(spec, state / state.tr().real))
        for cause, state in weighted.items()
    )


def _with_flaws(spec: LinkSpec, state: qutip.Qobj) -> qutip.Qobj:
    """What the station cannot see: the phase of the paths, second photons, and the emitters' own errors."""
    if spec.state is not None:
        flip = _on(1, qutip.sigmax())
        return flip * configured_state(spec) * flip
    turn = _on(0, qutip.qdiags([1, cmath.exp(1j * spec.phase_offset)]))
    state = _dephased(turn * state * turn.dag(), 0, math.exp(-spec.phase_noise * spec.phase_noise / 2))
    emissions = 1 if spec.kind == "single-click" else 2  # one into each bin
    power = emissions * (1 if spec.double_excitation_convention == "strong" else 0.5)
    for end in (0, 1):
        state = _dephased(state, end, math.pow(1 - at_each_end(spec.double_excitation)[end], power))
        state = _depolarized(state, end, at_each_end(spec.emitter_fidelity)[end])
    # link.fidelity stands for every other flaw.
    return _depolarized(state, 1, spec.fidelity)


def _on(end: int, operator: qutip.Qobj) -> qutip.Qobj:
    return qutip.expand_operator(operator, [2, 2], end)


def _dephased(state: qutip.Qobj, end: int, coherence: float) -> qutip.Qobj:
    if coherence == 1:
        return state
    z = _on(end, qutip.sigmaz())
    return (1 + coherence) / 2 * state + (1 - coherence) / 2 * z * state * z


def _depolarized(state: qutip.Qobj, end: int, fidelity: float) -> qutip.Qobj:
    """The noise on one qubit that would make a Werner state of a perfect pair."""
    if fidelity == 1:
        return state
    errors = (_on(end, axis) for axis in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()))
    return fidelity * state + (1 - fidelity) / 3 * sum(error * state * error for error in errors)
