"""A network with one kind of noise left in it."""

from typing import Any

from agentqdc.hardware.network import Network

_SILENCED: dict[str, dict[str, Any]] = {
    # A state, not a fidelity: a single click has a flaw of its own, which link.fidelity only adds to.
    "pairs": {"link.state": (1, 0, 0, 0), "link.visibility": 1},
    "gates": {"qpu.gate_noise": False},
    "measurement": {"qpu.readout_noise": False},
    "memory": {"qpu.idle_noise": False},
}
NOISE_KINDS = tuple(_SILENCED)


def with_only(network: Network, kind: str) -> Network:
    """The same network and timing, without the other kinds of noise."""
    others = (settings for other, settings in _SILENCED.items() if other != kind)
    return network.with_overrides({key: value for settings in others for key, value in settings.items()})
