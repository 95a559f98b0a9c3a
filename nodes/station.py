"""The station that interferes a photon from each QPU, and heralds a pair by its clicks."""

import qutip

from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.hardware.link_states import heralded_state
from agentqdc.nodes.source import Source


class HeraldingStation(Source):
    """Heralds Psi+ by a single click (Cabrillo et al., 1999), by one in each of two rounds (Barrett and Kok, 2005),
    or by the coincidence of two photons (Simon and Irvine, 2003).

    The sign that the detectors reveal is absorbed in the QPUs' frames.
    """

    def pair_state(self) -> qutip.Qobj:
        """The mean over true and false heralds; or if attempts are played out, the state that this herald leaves."""
        herald = self._attempts.herald
        return herald.state if herald else super().pair_state()

    @staticmethod
    def _state_for(spec: LinkSpec) -> qutip.Qobj:
        return heralded_state(spec)
