"""What the optimiser takes a pair to cost, where a fabric's pairs differ."""

import functools

from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.hardware.network import Network, SwitchedLink
from agentqdc.nodes.link_kinds import pair_preparation

_LEAST_ERROR, _LEAST_TIME, _DEAREST = 1e-3, 1e-9, 1e6
_STEP = 1 / 16
"""Prices are its multiples, so that sums of them are exact. Each further switch adds one."""


class Prices:
    """The mean of a pair's time and its error, each over that of a pair through one lossless switch."""

    def __init__(self, network: Network) -> None:
        assert network.hardware.switch is not None
        self._network = network
        self._time = _time(network.hardware.link) + network.hardware.switch.reconfiguration
        self._error = _error(network.hardware.link)
        self._known: dict[tuple[str, str], float] = {}

    def __call__(self, first: str, second: str) -> float:
        if (first, second) not in self._known:
            self._known[first, second] = self._price(first, second)
        return self._known[first, second]

    def _price(self, first: str, second: str) -> float:
        link, paths = self._network.link(first, second), self._network.light_paths
        assert link is not None
        time, switches = _time(link.spec), 1
        if isinstance(link, SwitchedLink) and (entries := paths.entries(*link.ends)):
            path = paths.usual_path(entries)
            time, switches = time + path.reconfiguration, len(path.switches)
        price = min((time / self._time + _error(link.spec) / self._error) / 2, _DEAREST)
        return (max(round(price / _STEP), 1) + switches - 1) * _STEP


def _time(spec: LinkSpec) -> float:
    return _LEAST_TIME + (1 / spec.pair_rate if spec.pair_rate else _DEAREST**2)


@functools.lru_cache(maxsize=256)
def _error(spec: LinkSpec) -> float:
    """From the correlations XX, YY and ZZ, which are 1, -1, 1 in Phi+, and 1, 1, -1 in a heralded Psi+."""
    state, sign = pair_preparation(spec).tensor, -1 if spec.heralded else 1
    fidelity = (1 + (state[1, 1] + sign * (state[3, 3] - state[2, 2])) / state[0, 0]) / 4
    return _LEAST_ERROR + max(1 - float(fidelity), 0.0)
