"""What a run that is rarer than any of those drawn could change."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agentqdc.errors import InputError, ProtocolError
from agentqdc.hardware.devices.device import Device
from agentqdc.hardware.devices.kinds import device_for
from agentqdc.hardware.network import Network
from agentqdc.quantum.decay import Stretch
from agentqdc.units import format_time, picoseconds

_ROUNDING = 1e-12
_SHORTEST_WAIT = 1e-9


def alike(values: Sequence[float]) -> bool:
    """Whether these differ by no more than rounding."""
    return max(values) - min(values) <= _ROUNDING * max(map(abs, values))


def unseen_loss(network: Network, durations: Sequence[float]) -> float:
    """The seconds that a lost message costs, if links can lose one and the runs' durations show no such wait."""
    wait = max((spec.resend_after for spec in network.link_specs if spec.message_loss), default=0.0)
    return wait if math.isfinite(wait) and max(durations) - min(durations) < wait / 2 else 0.0


class Unseen(NamedTuple):
    """A longer run that the repeats may have missed: the seconds that it adds, and the fidelity that they cost."""

    wait: float = 0.0
    decay: float = 0.0

    @classmethod
    def among(cls, network: Network, durations: Sequence[float], qubits: int, *, retries: bool = False) -> Unseen:
        """A lost message; or doing the work twice, if all runs were alike or one of the ``retries`` never came."""
        again = max(*durations, _attempt(network), _SHORTEST_WAIT) if retries or alike(durations) else 0.0
        wait = max(again, unseen_loss(network, durations))
        return cls(wait, _decay(network, wait, qubits) if wait else 0.0)

    def note(self, runs: int) -> str:
        return (
            f"A rare event, such as a lost message or a retry, may have come in none of the {runs:,} runs. The errors "
            f"allow for one that adds {format_time(float(f'{self.wait:.2g}'))}. More repeats narrow them."
        )


def _attempt(network: Network) -> float:
    return max((1 / spec.rate for spec in network.link_specs if spec.rate), default=0.0)


def _decay(network: Network, wait: float, qubits: int) -> float:
    """The chance that waiting disturbs one of so many qubits, or a half of a pair."""
    period = _attempt(network)
    kept, attempts = 1.0, wait / period if period else 1.0
    for spec in {id(spec): spec for spec in network.qpus.values()}.values():
        device = device_for(spec)
        for communication in (False, True):
            # A device may have no qubit of a kind.
            with contextlib.suppress(InputError, ProtocolError):
                site = device.free_site((), communication=communication)
                if site is not None:
                    kept = min(kept, _undisturbed(device, site, wait, attempts))
    return 1 - max(kept, 0.0) ** (qubits + 2)


def _undisturbed(device: Device, site: int, wait: float, attempts: float) -> float:
    rate = device.kind(site)("attempt_dephasing")
    struck = Stretch(rate, device.spec.attempt_exponent).between(0, attempts) if rate else None
    noises = (device.waiting(site, picoseconds(wait)), struck)
    return math.prod(float(np.trace(noise.matrix)) / 4 for noise in noises if noise)
