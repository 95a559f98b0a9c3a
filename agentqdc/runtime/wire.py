"""A message on the wire, and the ZeroMQ loop that carries it within one process."""

import weakref
from typing import Any

import msgspec
import zmq
from zmq.backend import Socket as RawSocket

TIME_WORD = 2**60
"""A time travels as two words, since a year of picoseconds does not fit in one."""


class Envelope(msgspec.Struct, array_like=True, gc=False):
    """A packed message with its address. Agents are numbered as in the roster."""

    arrival_high: int
    arrival_low: int
    receiver: int
    sender: int
    number: int
    tag: str | None
    wants_receipt: bool
    body: Any


encode_envelope = msgspec.msgpack.Encoder().encode
decode_envelope = msgspec.msgpack.Decoder(Envelope).decode
decode_envelopes = msgspec.msgpack.Decoder(list[Envelope]).decode


def bundle(envelopes: list[bytes]) -> bytes:
    """Encoded envelopes as one msgpack array."""
    if len(envelopes) == 1:
        return b"\x91" + envelopes[0]
    return b"".join([b"\xdd", len(envelopes).to_bytes(4), *envelopes])


class Loopback:
    """An inproc pipe from this process's agents to its inbox, in a context of its own."""

    def __init__(self) -> None:
        context: zmq.Context[Any] = zmq.Context(io_threads=0)
        inbox, outbox = context.socket(zmq.PAIR), context.socket(zmq.PAIR)
        for socket in (inbox, outbox):
            socket.hwm = 0  # unbounded: the only reader is the thread that writes
        inbox.bind("inproc://inbox")
        outbox.connect("inproc://inbox")
        # pyzmq's Python wrappers cost as much as the transfer itself.
        self.send = RawSocket.send.__get__(outbox)
        self.receive = RawSocket.recv.__get__(inbox)
        self.close = weakref.finalize(self, _close, context, inbox, outbox)


def _close(context: zmq.Context[Any], *sockets: zmq.Socket[bytes]) -> None:
    for socket in sockets:
        socket.close(linger=0)
    context.term()
