"""What waiting does to a qubit: a Lindblad equation from QuTiP, solved once for every duration."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import qutip
import scipy.linalg

from agentqdc.quantum import pauli
from agentqdc.quantum.channel import Channel, Kind


class Decay:
    """The one-qubit channels exp(L t) of a constant Liouvillian L, in units of 1/s."""

    def __init__(self, collapse: Sequence[qutip.Qobj], hamiltonian: qutip.Qobj | None = None) -> None:
        self._generator = pauli.transfer_matrix(qutip.liouvillian(hamiltonian, list(collapse)).full())
        self._generator[0] = 0  # exactly trace-preserving, however long the wait
        rates = np.diag(self._generator)
        self._rates = rates if np.array_equal(np.diag(rates), self._generator) else None
        self.after = functools.lru_cache(maxsize=4096)(self._after)
        """The channel for a wait of so many seconds."""

    def _after(self, seconds: float) -> Channel:
        if self._rates is not None:
            return Channel(Kind.GATE, np.diag(np.exp(self._rates * seconds)))
        return Channel(Kind.GATE, scipy.linalg.expm(self._generator * seconds))


@functools.lru_cache(maxsize=64)
def depolarizing_decay(rate: float) -> Decay:
    """The qubit is replaced by the fully mixed state with probability 1 - exp(-rate t)."""
    return Decay([math.sqrt(rate / 4) * axis for axis in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())])
