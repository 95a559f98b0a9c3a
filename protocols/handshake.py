"""The handshake by which two QPUs agree that both are ready, over a link that may lose messages.

Requests are numbered, so a repeated message is never mistaken for a new request.
"""

from agentqdc.errors import LinkError, ReceiveTimeout
from agentqdc.hardware.link_spec import LinkSpec
from agentqdc.nodes.node import Node
from agentqdc.runtime.codec import Flat


class Ready(Flat, frozen=True):
    number: int

    def __str__(self) -> str:
        return f"READY {self.number}"


class Go(Flat, frozen=True):
    number: int

    def __str__(self) -> str:
        return f"GO {self.number}"


async def call(qpu: Node, server: str, number: int, link: LinkSpec, *, tag: str, what: str) -> None:
    """The client: send READY, and repeat it after each timeout until the server shows a sign of life."""
    for attempt in range(link.tries):
        if attempt:
            qpu.log(f"repeats {Ready(number)}, as {server} has not answered")
        qpu.send(server, Ready(number), tag=tag, receipt=attempt > 0)
        try:
            reply = await qpu.receive(server, tag=tag, timeout=link.resend_after, what=what)
        except ReceiveTimeout:
            continue
        if _answers(reply, number):
            return
        # The server is alive but busy. Its answer is sent reliably, so it needs only to hold our request.
        qpu.send(server, Ready(number), tag=tag, reliable=True)
        while not _answers(await qpu.receive(server, tag=tag, what=what), number):
            pass
        return
    raise LinkError(f"{server} showed no sign of life after {link.tries} tries. Raise link.tries or link.timeout.")


def _answers(reply: object, number: int) -> bool:
    return isinstance(reply, Go) and reply.number == number


async def answer(qpu: Node, client: str, number: int, *, tag: str, what: str) -> None:
    """The server: wait for READY, passing over repeats of earlier ones, and answer GO."""
    while (await qpu.receive(client, tag=tag, what=what)).number < number:
        pass
    qpu.send(client, Go(number), tag=tag, reliable=True)
