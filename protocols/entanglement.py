"""Getting a pair."""

from agentqdc.errors import ProtocolError, suggest
from agentqdc.hardware.network import Link
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols import handshake


async def entangle(qpu: QPU, peer: str, *, tag: str = "") -> Qubit:
    """Share a pair with a linked QPU, which makes the same call. Return our half, ideally of Phi+."""
    link, what = _link_to(qpu, peer), f"a pair with {peer}"
    channel = f"entangle:{tag}"
    async with qpu.pair_port(link, channel) as port:
        async with qpu.lock(f"{channel}:{peer}"):
            if qpu.name == link.ends[0]:
                await handshake.call(qpu, peer, port.next_number, link.spec, tag=channel, what=what)
            else:
                await handshake.answer(qpu, peer, port.next_number, tag=channel, what=what)
            port.request()
        return await port.receive(what)


def _link_to(qpu: QPU, peer: str) -> Link:
    if not isinstance(peer, str) or peer not in qpu.network.qpus or peer == qpu.name:
        others = [name for name in qpu.network.qpus if name != qpu.name]
        raise ProtocolError(f"{peer!r} is not another QPU of this network. {suggest(peer, others)}")
    link = qpu.network.link(qpu.name, peer)
    if link is None:
        neighbours = ", ".join(qpu.network.graph[qpu.name]) or "no QPU"
        raise ProtocolError(f"{qpu.name} has no link to {peer}. It is linked to {neighbours}.")
    return link
