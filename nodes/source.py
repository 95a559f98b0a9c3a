"""The agent that makes a link's pairs."""

from agentqdc.errors import LinkError
from agentqdc.hardware.network import Link
from agentqdc.nodes.node import Node, Surroundings
from agentqdc.nodes.qubit import REQUEST_TAG, Half, PairRequest
from agentqdc.quantum import channels
from agentqdc.quantum.channel import Channel
from agentqdc.units import picoseconds


class Source(Node):
    """Sits midway between two QPUs and serves their requests, one at a time. A pair arrives 1/rate later."""

    def __init__(self, surroundings: Surroundings, link: Link) -> None:
        super().__init__(surroundings, link.name)
        self.link = link
        self._pairs = 0

    async def run(self) -> None:
        spec = self.link.spec
        state = channels.werner_pair(spec.fidelity) if spec.state is None else channels.preparation(spec.state)
        while True:
            request: PairRequest = await self.receive(tag=REQUEST_TAG)
            if not spec.rate:
                raise LinkError("This link can never make a pair: link.rate is 0.")
            # The request's way here and the pair's way back are part of the 1/rate.
            await self._sleep_until(self._time + picoseconds(max(1 / spec.rate - spec.latency, 0.0)))
            self._emit(state, request)

    def _emit(self, state: Channel, request: PairRequest) -> None:
        wires = self._recorder.new_qubit(), self._recorder.new_qubit()
        self._recorder.record(state, (), wires)
        self._pairs += 1
        if self._tracing:
            self._record("emit", f"emits a pair for {' and '.join(self.link.ends)}", wires=wires)
        for end, wire in zip(self.link.ends, wires, strict=True):
            self.send(end, Half(request.number, wire, self._time + self._route(end)[1].delay), tag=request.tag)
