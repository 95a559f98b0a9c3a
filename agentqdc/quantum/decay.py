"""What waiting does to a qubit: a Lindblad equation from QuTiP, solved once for every duration."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import qutip
import scipy.linalg

from agentqdc.quantum import pauli
from agentqdc.quantum.channel import Channel, Kind


class Decay:
    """The one-qubit channels exp(L t) of a constant Liouvillian L, in units of 1/s."""

    def __init__(self, collapse: Sequence[qutip.Qobj], hamiltonian: qutip.Qobj | None = None) -> None:
        self.collapse = list(collapse)
        self.hamiltonian = qutip.qzero(2) if hamiltonian is None else hamiltonian
        self._generator = pauli.transfer_matrix(qutip.liouvillian(self.hamiltonian, self.collapse).full())
        self._generator[0] = 0  # exactly trace-preserving, however long the wait
        rates = np.diag(self._generator)
        self._rates = rates if np.array_equal(np.diag(rates), self._generator) else None
        self.after = functools.lru_cache(maxsize=4096)(self._after)
        """The channel for a wait of so many seconds."""

    def _after(self, seconds: float) -> Channel:
        if self._rates is not None:
            return Channel(Kind.GATE, np.diag(np.exp(self._rates * seconds)))
        return Channel(Kind.GATE, scipy.linalg.expm(self._generator * seconds))


class Stretch(NamedTuple):
    """Dephasing by exp(-(rate x)^exponent), where x is all the time, or all the attempts, since a qubit was stored."""

    rate: float
    exponent: float

    def between(self, start: float, length: float) -> Channel:
        """From ``start`` on. The pieces of a wait multiply to the law of the whole, however it is cut."""
        try:
            whole = math.pow(self.rate * (start + length), self.exponent)
        except OverflowError:
            whole = math.inf
        # As a share of the whole, since a difference of two powers would lose the digits of a short, late piece.
        share = -math.expm1(-self.exponent * math.log1p(length / start)) if start else 1.0
        return _DEPHASING.after(min(whole * share, _GONE) if self.exponent != 1 else min(self.rate * length, _GONE))


def depolarizing_operators(rate: float) -> list[qutip.Qobj]:
    """The qubit is replaced by the fully mixed state with probability 1 - exp(-rate t)."""
    return [math.sqrt(rate / 4) * axis for axis in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()) if rate]


def relaxation_operators(t1: float, t2: float, excited: float = 0.0) -> list[qutip.Qobj]:
    """Populations settle at ``excited`` with the time T1, and coherences fade with T2, which is at most 2 T1."""
    rates = ((1 - excited) / t1, excited / t1, (1 / t2 - 0.5 / t1) / 2)
    operators = (qutip.destroy(2), qutip.create(2), qutip.sigmaz())
    return [math.sqrt(rate) * operator for rate, operator in zip(rates, operators, strict=True) if rate > 0]


_DEPHASING = Decay(relaxation_operators(math.inf, 1.0))
_GONE = 1e3
