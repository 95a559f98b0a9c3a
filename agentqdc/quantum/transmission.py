"""A qubit sent as the vacuum or one photon, through loss into a bath that may be warm."""

import functools
import math

import numpy as np
import qutip

from agentqdc.quantum import channels
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.heralding import loss_operators


def _within_two_levels(transmission: float, photons: float) -> list[qutip.Qobj]:
    """Thermal loss is pure loss and then an amplifier. These Kraus operators of theirs end with at most one photon."""
    gain = 1 + (1 - transmission) * photons
    amplifier = [qutip.Qobj([[gain**-0.5, 0], [0, 1 / gain]]), qutip.Qobj([[0, 0], [math.sqrt(gain - 1) / gain, 0]])]
    return [later * earlier for later in amplifier for earlier in loss_operators(transmission / gain)]


def leakage(transmission: float, photons: float) -> tuple[float, float]:
    """The chances that |0>, and that |1>, arrives as two photons or more."""
    kept = np.sum([(each.dag() * each).diag().real for each in _within_two_levels(transmission, photons)], axis=0)
    return max(1 - float(kept[0]), 0.0), max(1 - float(kept[1]), 0.0)


@functools.lru_cache(maxsize=256)
def thermal_loss(transmission: float, photons: float) -> Channel:
    """What leaks to two photons or more arrives as the wrong bit, so that it adds nothing to a fidelity."""
    leaks = enumerate(leakage(transmission, photons) if photons else ())
    flips = [math.sqrt(chance) * qutip.projection(2, 1 - sent, sent, dtype="dense") for sent, chance in leaks]
    return channels.from_kraus([*_within_two_levels(transmission, photons), *flips])


def phase_error(offset: float, spread: float) -> Channel:
    """A phase on |1> that is Gaussian, with this mean and standard deviation."""
    return channels.gate("p", (offset,)).then(channels.relaxation(math.inf, 1.0, spread**2 / 2))
