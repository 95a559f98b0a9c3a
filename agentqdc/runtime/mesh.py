"""The sockets between processes: one inbox each, and a watch on every peer."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from agentqdc import limits
from agentqdc.errors import LimitError, PeerError
from agentqdc.runtime.addresses import needs_ipv6
from agentqdc.runtime.frames import AnyFrame, Frame, decode_frame, encode_frame
from agentqdc.units import format_bytes

logger = logging.getLogger("agentqdc")

REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL


class Keys(NamedTuple):
    """This process's CURVE secret, and every process's public key."""

    secret: bytes
    public: Sequence[bytes]

    def callback(self, domain: str, key: bytes) -> bool:
        """Tell ZeroMQ's authenticator whether a caller's key is listed."""
        if key not in self.public:
            logger.warning("Refused a connection whose key is not in the network file.")
        return key in self.public


class Mesh:
    """Carries frames, and notes which peers have gone.

    Heartbeats are answered by ZeroMQ's own thread, which needs no interpreter lock. So a peer that is
    busy computing stays alive, and one that is killed, frozen or cut off does not.
    """

    def __init__(self, me: int, timeout: float, keys: Keys | None = None) -> None:
        self.me = me
        self.timeout = timeout
        self.gone: dict[int, float] = {}
        """When each peer's connection was last seen to end."""
        self.refused: set[int] = set()
        self._keys = keys
        self._context: zmq.Context[Any] = zmq.Context()
        self._authenticator: ThreadAuthenticator | None = None
        self._outboxes: dict[int, zmq.Socket[bytes]] = {}
        self._monitors: dict[zmq.Socket[bytes], int] = {}
        self._inbox = self._context.socket(zmq.PULL)
        self._inbox.rcvhwm = 0
        self._inbox.maxmsgsize = limits.FRAME_BYTES
        self._inbox.rcvtimeo = 100
        if keys:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback("*", keys)
            self._inbox.curve_server = True
            self._inbox.curve_secretkey = keys.secret

    def bind(self, address: str) -> str:
        """Open the inbox and return its full address."""
        self._inbox.ipv6 = needs_ipv6(address)
        try:
            self._inbox.bind(address)
        except zmq.ZMQError as error:
            raise PeerError(f"Cannot listen on {address}: {zmq.strerror(error.errno or 0)}.") from None
        return self._inbox.getsockopt_string(zmq.LAST_ENDPOINT)

    def connect(self, addresses: Sequence[str]) -> None:
        for peer, address in enumerate(addresses):
            if peer == self.me:
                continue
            outbox = self._outboxes[peer] = self._context.socket(zmq.PUSH)
            outbox.sndhwm = 0
            outbox.sndtimeo = 0
            outbox.ipv6 = needs_ipv6(address)
            outbox.reconnect_ivl = 50
            outbox.heartbeat_ivl = max(1, min(1000, int(self.timeout * 250)))
            outbox.heartbeat_timeout = max(1, int(self.timeout * 1000))
            if self._keys:
                outbox.curve_secretkey = self._keys.secret
                outbox.curve_publickey = zmq.curve_public(self._keys.secret)
                outbox.curve_serverkey = self._keys.public[peer]
            events = zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | REFUSALS
            self._monitors[outbox.get_monitor_socket(events, f"inproc://monitor-{peer}")] = peer
            try:
                outbox.connect(address)
            except zmq.ZMQError as error:
                raise PeerError(f"Cannot connect to {address}: {zmq.strerror(error.errno or 0)}.") from None

    def send(self, peer: int, frame: Frame) -> None:
        data = encode_frame(frame)
        if len(data) > limits.FRAME_BYTES:
            sizes = f"{format_bytes(len(data))}, above the limit of {format_bytes(limits.FRAME_BYTES)}"
            raise LimitError(f"A frame between processes would take {sizes}. Run in one process.")
        try:
            self._outboxes[peer].send(data)
        except zmq.Again:  # ZeroMQ gives up on a peer that has refused it
            self.gone.setdefault(peer, time.monotonic())

    def receive(self) -> AnyFrame | None:
        """The next frame, or None after a moment without one."""
        try:
            frame: AnyFrame = decode_frame(self._inbox.recv())
        except zmq.Again:
            return None
        except (msgspec.MsgspecError, ValueError, RecursionError) as error:
            logger.warning("Refused a malformed frame: %s", error)
            return None
        return frame

    def watch(self) -> None:
        """Bring ``gone`` and ``refused`` up to date."""
        for monitor, peer in self._monitors.items():
            while monitor.poll(0):
                event = recv_monitor_message(monitor)["event"]
                if event == zmq.EVENT_DISCONNECTED:
                    self.gone.setdefault(peer, time.monotonic())
                elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                    self.refused.discard(peer)
                else:
                    self.refused.add(peer)

    def close(self) -> None:
        self.watch()
        for peer, outbox in self._outboxes.items():
            outbox.disable_monitor()
            outbox.close(linger=0 if peer in self.gone else 1000)
        for socket in (*self._monitors, self._inbox):
            socket.close(linger=0)
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()
