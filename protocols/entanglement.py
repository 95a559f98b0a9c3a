"""Getting a pair."""

from collections.abc import Coroutine
from typing import Any, Protocol

from agentqdc.errors import ProtocolError, suggest
from agentqdc.hardware.network import Link
from agentqdc.nodes import QPU, NVNode, Qubit
from agentqdc.nodes.port import PairPort
from agentqdc.nodes.qpu import ports_of
from agentqdc.protocols import handshake
from agentqdc.units import picoseconds


class PairMaker(Protocol):
    """A way to share Phi+ that both ends call alike, such as :func:`entangle` or a distillation."""

    def __call__(self, qpu: QPU, peer: str, /, *, tag: str = "") -> Coroutine[Any, Any, Qubit]: ...


async def entangle(
    qpu: QPU, peer: str, *, tag: str = "", raw: bool = False, timeout: float | str | None = None
) -> Qubit:
    """Share a pair with a linked QPU, which makes the same call. Return our half, ideally of Phi+.

    A heralded link makes Psi+, which an X at its second end turns into Phi+. ``raw`` leaves that gate out.
    If the call is cancelled, the peer's call pairs up with our next one.

    After ``timeout`` the link's agent decides, in ``link.length / link.speed``: either both calls get their half,
    or both raise ``LinkError``. The peer's does so even if it has no timeout, or is made later.
    """
    link = link_to(qpu, peer)
    port = ports_of(qpu).to(link, f"entangle:{tag}")
    flips = not raw and not port.leads and link.spec.heralded
    return await port.take(
        _shake_hands, flip=qpu.x if flips else None, timeout=None if timeout is None else picoseconds(timeout)
    )


def _shake_hands(port: PairPort) -> Coroutine[Any, Any, None]:
    qpu = port.qpu
    if port.leads:
        return handshake.call(qpu, port.peer, port.next_number, port.link.spec, tag=port.tag, what=port.awaited())
    return handshake.answer(qpu, port.peer, port.next_number, tag=port.tag, what=port.awaited())


async def make_room(qpu: QPU, half: Qubit) -> Qubit:
    """Before asking for one more pair: move ``half`` to a data qubit if no communication qubit is free.

    An NV node always does so, since its gates join an electron to a nucleus of the same centre.
    """
    crowded = not qpu.free_comm_qubits or isinstance(qpu, NVNode)
    return await qpu.store(half) if crowded and half.communication else half


async def within_reach(qpu: QPU, half: Qubit) -> Qubit:
    """Before spending ``half``: on an NV node, which reads only electrons, bring it back from a nucleus."""
    return await qpu.fetch(half) if isinstance(qpu, NVNode) and not half.communication else half


def check_peer(qpu: QPU, peer: str) -> None:
    if not isinstance(qpu, QPU):
        raise ProtocolError(f'A protocol takes the QPU first, as in entangle(qpu, "bob"), not {qpu!r}.')
    if not isinstance(peer, str) or peer not in qpu.network.qpus or peer == qpu.name:
        others = [name for name in qpu.network.qpus if name != qpu.name]
        raise ProtocolError(f"{peer!r} is not another QPU of this network. {suggest(peer, others)}")


def link_to(qpu: QPU, peer: str) -> Link:
    check_peer(qpu, peer)
    link = qpu.network.link(qpu.name, peer)
    if link is None:
        neighbours = ", ".join(qpu.network.graph[qpu.name]) or "no QPU"
        raise ProtocolError(
            f"{qpu.name} has no link to {peer}. It is linked to {neighbours}. "
            "To reach others, run `entangle_along(qpu, path)` on every QPU of a path."
        )
    return link
