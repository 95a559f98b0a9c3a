"""What a station's clicks say about the two qubits whose photons it has interfered, worked out in Fock space."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import qutip

from agentqdc.quantum.pauli import Complex

PHOTON, DARK_COUNT, TWO_PHOTONS = "photon", "dark count", "two photons"
"""What can be behind a click. The last two make a false herald."""
_CAUSES = (DARK_COUNT, PHOTON, TWO_PHOTONS)
"""By the number of photons at the detector that clicks."""


@dataclass(frozen=True)
class Optics:
    """Two emitters and a station. Each pair of figures has the link's first end first."""

    bright: tuple[float, float] | None
    """For a single click, the population of the state that emits. Otherwise each qubit emits into one of two bins."""
    transmissions: tuple[float, float]
    visibility: float = 1.0
    dark_count: float = 0.0
    counting: bool = True


@functools.lru_cache(maxsize=256)
def heralded(optics: Optics) -> dict[str, qutip.Qobj]:
    """By cause, the state that a herald leaves. Its trace is the probability of such a herald in one attempt."""
    clicks = [_click(optics, photons) for photons in range(3)]
    if optics.bright is not None:
        # |1> comes with a photon and |0> with none, so the photons' basis is that of the qubits.
        emitters = qutip.tensor(*[qutip.Qobj([math.sqrt(1 - bright), math.sqrt(bright)]) for bright in optics.bright])
        states = {cause: emitters.proj().full() * click.T for cause, click in zip(_CAUSES, clicks, strict=True)}
    else:
        # |1> puts its photon in the first bin and |0> in the second, and each bin must give one click.
        states = {cause: np.zeros((4, 4), complex) for cause in (PHOTON, DARK_COUNT)}
        for (early, first), (late, second) in itertools.product(enumerate(clicks), repeat=2):
            states[PHOTON if early == late == 1 else DARK_COUNT] += (first * second[::-1, ::-1]).T / 4
    return {cause: qutip.Qobj(state, dims=[[2, 2], [2, 2]]) for cause, state in states.items()}


def _click(optics: Optics, photons: int) -> Complex:
    """The POVM element, on the modes as they are emitted, of one click that so many photons have reached.

    Either detector may click. The sign that this reveals is absorbed, so the two count alike.
    """
    dark, quiet = optics.dark_count, 1 - optics.dark_count
    # To a detector that counts, a dark count is one more photon.
    fires = (dark, quiet, 0.0)[photons] if optics.counting else (dark, 1.0, 1.0)[photons]
    element = 2 * fires * quiet * _at_one_detector(optics.visibility)[photons]
    losses = [qutip.tensor(*pair) for pair in itertools.product(*map(loss_operators, optics.transmissions))]
    return np.asarray(sum((loss.dag() * element * loss).full() for loss in losses))


def loss_operators(transmission: float) -> list[qutip.Qobj]:
    """Kraus operators of a mode with at most one photon. Dense, since QuTiP rounds small sparse entries off."""
    return [qutip.Qobj([[1, 0], [0, math.sqrt(transmission)]]), qutip.Qobj([[0, math.sqrt(1 - transmission)], [0, 0]])]


@functools.lru_cache(maxsize=64)
def _at_one_detector(visibility: float) -> list[qutip.Qobj]:
    """On the beam splitter's two inputs: that 0, 1 or 2 photons leave by its first output, and none by its second."""
    # Each output has two modes: the first photon's wave packet, and the part of the second's that differs from it.
    dims = [3] * 4
    up_same, up_other, down_same, down_other = (qutip.expand_operator(qutip.create(3), dims, mode) for mode in range(4))
    first = (up_same + down_same) / math.sqrt(2)
    same, other = math.sqrt(visibility / 2), math.sqrt((1 - visibility) / 2)
    second = same * (up_same - down_same) + other * (up_other - down_other)
    vacuum = qutip.basis(dims, [0] * 4)
    outputs = [vacuum, second * vacuum, first * vacuum, first * (second * vacuum)]
    amplitudes = np.array([output.full().reshape(dims)[:, :, 0, 0] for output in outputs])
    photons = np.add.outer(range(3), range(3))
    patterns = (amplitudes[:, photons == number] for number in range(3))
    return [qutip.Qobj(pattern.conj() @ pattern.T, dims=[[2, 2], [2, 2]]) for pattern in patterns]
