"""A network with one kind of noise left in it."""

from typing import Any

from agentqdc.hardware.network import Network

_SILENCED: dict[str, dict[str, Any]] = {
    "pairs": {"link.fidelity": 1},
    "gates": {"qpu.error_1q": 0, "qpu.error_2q": 0},
    "measurement": {"qpu.error_measure": 0},
    "memory": {"qpu.memory_rate": 0},
}
NOISE_KINDS = tuple(_SILENCED)


def with_only(network: Network, kind: str) -> Network:
    """The same network and timing, without the other kinds of noise."""
    others = (settings for other, settings in _SILENCED.items() if other != kind)
    return network.with_overrides({key: value for settings in others for key, value in settings.items()})
