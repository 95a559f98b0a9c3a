"""The station midway that interferes a photon from each QPU, and heralds a pair by its clicks."""

import functools
import math

import qutip

from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.nodes.source import Source, configured_state
from agentqdc.quantum import channels


class HeraldingStation(Source):
    """Heralds Psi+ by a single click (Cabrillo et al., 1999), by one in each of two rounds (Barrett and Kok, 2005),
    or by the coincidence of two photons (Simon and Irvine, 2003).

    The detectors count photons, and the sign that they reveal is absorbed in the QPUs' frames.
    """

    @staticmethod
    def _state_for(spec: LinkSpec) -> qutip.Qobj:
        return _heralded_state(spec)


@functools.lru_cache(maxsize=256)
def _heralded_state(spec: LinkSpec) -> qutip.Qobj:
    if spec.state is not None:
        flip = qutip.tensor(qutip.qeye(2), qutip.sigmax())
        return flip * configured_state(spec) * flip
    single = spec.kind == "single-click"
    # One photon interferes with the overlap of the two modes, and two photons with its square.
    coherence = math.sqrt(spec.visibility) if single else spec.visibility
    state = channels.bell_diagonal_state([0, 0, (1 + coherence) / 2, (1 - coherence) / 2])
    if single:
        bright, eta = math.sin(spec.theta) ** 2, spec.transmission
        both_emitted = (1 - eta) * bright / (1 - eta * bright) if eta * bright < 1 else 0.0
        state = (1 - both_emitted) * state + both_emitted * qutip.ket("11").proj()
    # link.fidelity stands for every other flaw: the noise that would make a Werner state of a perfect pair.
    mixed = 4 * (1 - spec.fidelity) / 3
    return (1 - mixed) * state + mixed * qutip.tensor(state.ptrace(0), qutip.qeye(2) / 2)
