"""A network with one kind of noise left in it."""

import dataclasses
from typing import Any

from agentqdc.hardware.network import Network
from agentqdc.hardware.qpu_spec import QPUSpec

_SILENCED: dict[str, dict[str, Any]] = {
    # A state, not a fidelity: a single click has a flaw of its own, which link.fidelity only adds to.
    # It also takes the place of the link's other flaws. False heralds keep their part in the timing.
    "pairs": {"link.state": (1, 0, 0, 0), "link.visibility": 1},
    "gates": {"qpu.gate_noise": False},
    "measurement": {"qpu.readout_noise": False},
    "memory": {"qpu.idle_noise": False},
}
NOISE_KINDS = tuple(_SILENCED)


def with_only(network: Network, kind: str) -> Network:
    """The same network and timing, without the other kinds of noise."""
    others = (settings for other, settings in _SILENCED.items() if other != kind)
    qpus = {name: _with_delays_as_memory(spec, kind) for name, spec in network.qpus.items()}
    network = dataclasses.replace(network, qpus=qpus)
    overrides = {key: value for settings in others for key, value in settings.items()}
    if network.hardware.interrack:
        overrides |= {key.replace("link.", "interrack."): value for key, value in overrides.items()}
    return network.with_overrides(overrides)


def _with_delays_as_memory(spec: QPUSpec, kind: str) -> QPUSpec:
    """Left alone, a calibrated QPU that has no idle noise would relax in a delay as in a gate."""
    if not spec.uses("delay_noise"):
        return spec
    return dataclasses.replace(spec, delay_noise=spec.delays_relax and kind == "memory")
