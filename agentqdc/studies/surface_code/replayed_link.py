"""A link that stands for the whole EPL protocol, so that thousands of GHZ runs need not play each click.

Tries of EPL are independent, and what one leaves depends only on how long its first pair waits for the second. So two
nodes run the protocol once for each of a range of waits, with deferred outcomes, and the link draws from that.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.interpolate

from agentqdc.nodes import Qubit
from agentqdc.nodes.qubit import PairRequest
from agentqdc.nodes.station import HeraldingStation
from agentqdc.protocols import entangle
from agentqdc.protocols.distillation import epl
from agentqdc.quantum import channels
from agentqdc.quantum.channel import Channel, Kind
from agentqdc.simulation.model import Simulation
from agentqdc.studies.surface_code.parameters import ATTEMPT_TIME, Parameters
from agentqdc.studies.surface_code.table import Real
from agentqdc.studies.surface_code.thesis_nv import ThesisNV

_LONGEST = 40
"""Mean waits. A longer one has the chance exp(-40)."""
_STEP = 0.2
"""Between the logarithms of the waits that are run."""


class Try(NamedTuple):
    acceptance: float
    state: Real
    """The accepted pair, in the Pauli basis."""
    gate_time: float


def run_one_try(parameters: Parameters, attempts: int) -> Try:
    """One try of EPL in which each click takes so many attempts."""

    class Station(HeraldingStation):
        def _draw_attempts(self, chance: float) -> float:
            return attempts

    async def protocol(node: ThesisNV) -> Qubit:
        return await epl(node, "B" if node.name == "A" else "A", retry=False)

    network, node = parameters.network("AB", [(0, 1)]), ThesisNV.running(protocol, parameters.habits)
    result = Simulation(network, {"A": node, "B": node, network.links[0].name: Station}, seed=0, trace=False).run()
    state = channels.preparation(result.state(result.returns["A"], result.returns["B"])).tensor
    return Try(result.success_probability, state, result.duration - 2 * attempts * ATTEMPT_TIME)


def replaying_link(parameters: Parameters) -> type[HeraldingStation]:
    """The class of a link's agent that delivers what EPL would, when it would. Its nodes use :func:`replayed_epl`."""
    click = parameters.network("AB", [(0, 1)]).links[0].spec.success_probability
    waits = np.unique(np.exp(np.arange(0, math.log(_LONGEST / click) + _STEP, _STEP)).round())
    tries = [run_one_try(parameters, int(wait)) for wait in waits]
    curve = scipy.interpolate.CubicSpline(np.log(waits), [each.acceptance * each.state for each in tries])

    @functools.lru_cache(maxsize=4096)
    def outcome(attempts: int) -> tuple[float, Channel]:
        weighted = curve(math.log(min(attempts, waits[-1])))
        return float(weighted[0, 0]), Channel(Kind.STATE, weighted / weighted[0, 0])

    class Replay(HeraldingStation):
        async def serve(self, request: PairRequest) -> None:
            attempts, made = 0, 0
            while True:
                first, second = int(self._draw_attempts(click)), int(self._draw_attempts(click))
                attempts, made = attempts + first + second, made + 1
                acceptance, pair = outcome(second)
                if self.rng.random() < acceptance:
                    break
            await self.sleep(attempts * ATTEMPT_TIME + made * tries[0].gate_time)
            self._preparation = pair
            self.deliver(request, self._state, attempts=attempts)

    return Replay


async def replayed_epl(node: ThesisNV, peer: str, *, tag: str = "") -> Qubit:
    return node.file_away(await entangle(node, peer, tag=tag, raw=True))
