"""Sending a qubit itself through a link."""

import sys

from agentqdc.errors import ProtocolError
from agentqdc.hardware.network import SwitchedLink
from agentqdc.nodes import QPU, Qubit
from agentqdc.nodes.fibre_end import FibreEnd
from agentqdc.nodes.node import parts_of
from agentqdc.nodes.qpu import fibre_ends_of, register_of
from agentqdc.protocols.entanglement import check_peer


async def send_qubit(qpu: QPU, qubit: Qubit, to: str, *, tag: str = "") -> None:
    """Send a qubit to a linked QPU, which calls :func:`receive_qubit`. That takes no time here, and frees its place.

    It meets the link's delay, noise and loss. If it is lost, nobody is told.
    """
    _end_towards(qpu, to, tag).send(qubit, sys._getframe(1))  # noqa: SLF001


async def receive_qubit(qpu: QPU, sender: str, *, timeout: float | str | None = None, tag: str = "") -> Qubit:
    """Wait for the next qubit from a linked QPU, or raise ``ReceiveTimeout``. It comes in a communication qubit.

    One that arrived before the call has been decaying since.
    """
    return await _end_towards(qpu, sender, tag).receive(timeout)


def _end_towards(qpu: QPU, peer: str, tag: str) -> FibreEnd:
    try:
        return fibre_ends_of(qpu)[peer, tag]
    except (AttributeError, KeyError, TypeError):
        pass  # the first use, or a slip
    if isinstance(peer, Qubit):
        raise ProtocolError('The qubit comes before the peer, as in send_qubit(qpu, qubit, "bob").')
    check_peer(qpu, peer)
    if type(tag) is not str:
        raise ProtocolError(f"A tag is text, not {tag!r}.")
    link = qpu.network.link(qpu.name, peer)
    if link is None or isinstance(link, SwitchedLink):
        raise ProtocolError(
            f"A qubit flies over one link, and {qpu.name} has none of its own to {peer}. "
            "Let each QPU on the way receive it and send it on, or teleport it."
        )
    end = fibre_ends_of(qpu)[peer, tag] = FibreEnd(parts_of(qpu), register_of(qpu), link, peer, tag)
    return end
