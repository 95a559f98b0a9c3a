"""Listening to the feeds of a run's processes."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from typing import Any

import msgspec
import zmq
from zmq.utils.monitor import recv_monitor_message

from agentqdc.errors import PeerError
from agentqdc.runtime.addresses import needs_ipv6
from agentqdc.runtime.mesh import REFUSALS, Keys
from agentqdc.simulation.processes.heard import Heard
from agentqdc.simulation.processes.news import Listen, News, Refusal
from agentqdc.version import __version__

_SILENCE_MS = 10_000
"""A process that answers no heartbeat for so long is shown as dead, until it answers again."""
_LAST_WORDS = 0.2
_decode = msgspec.json.Decoder(News | Refusal).decode


class Listener:
    """A thread that tells ``heard`` all that the feeds at ``addresses`` say, and which of them have gone."""

    def __init__(self, heard: Heard, addresses: Sequence[str], run: str, keys: Keys | None = None) -> None:
        self._heard = heard
        self._request = msgspec.json.encode(Listen(__version__, run))
        self._closing = threading.Event()
        self._context: zmq.Context[Any] = zmq.Context()
        self._lines: dict[zmq.Socket[bytes], zmq.Socket[bytes]] = {}
        """Each process's socket, and its monitor."""
        self._cut: dict[int, float] = {}
        for process, address in enumerate(addresses):
            line = self._context.socket(zmq.DEALER)
            line.rcvhwm, line.linger, line.ipv6 = 0, 0, needs_ipv6(address)
            line.reconnect_ivl, line.heartbeat_ivl, line.heartbeat_timeout = 50, 1000, _SILENCE_MS
            if keys:
                line.curve_secretkey, line.curve_publickey = keys.secret, zmq.curve_public(keys.secret)
                line.curve_serverkey = keys.public[process]
            events = zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | REFUSALS
            self._lines[line] = line.get_monitor_socket(events, f"inproc://monitor-{process}")
            try:
                line.connect(address)
            except zmq.ZMQError as error:
                self._context.destroy(linger=0)
                raise PeerError(f"Cannot connect to {address}: {zmq.strerror(error.errno or 0)}.") from None
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _listen(self) -> None:
        poller = zmq.Poller()
        for socket in (*self._lines, *self._lines.values()):
            poller.register(socket, zmq.POLLIN)
        try:
            while not self._closing.is_set():
                ready = dict(poller.poll(20))
                for process, (line, monitor) in enumerate(self._lines.items()):
                    if line in ready:
                        self._read(process, line.recv())
                    elif monitor in ready:
                        self._notice(process, line, recv_monitor_message(monitor)["event"])
                    elif process in self._cut and time.monotonic() > self._cut[process] and not line.poll(0):
                        del self._cut[process]
                        self._heard.lose(process)
        finally:
            for line in self._lines:
                line.disable_monitor()
            self._context.destroy(linger=0)

    def _read(self, process: int, frame: bytes) -> None:
        try:
            message = _decode(frame)
            if isinstance(message, Refusal):
                self._heard.refuse(process, message.reason)
            else:
                self._heard.take(process, message)
        except (msgspec.MsgspecError, ValueError, LookupError, RecursionError) as error:
            self._heard.refuse(process, f"what it sent is malformed ({error})")

    def _notice(self, process: int, line: zmq.Socket[bytes], event: int) -> None:
        if event == zmq.EVENT_DISCONNECTED:
            self._cut[process] = time.monotonic() + _LAST_WORDS
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._cut.pop(process, None)
            if line.poll(0, zmq.POLLOUT):
                line.send(self._request, zmq.NOBLOCK)
        else:
            self._heard.refuse(process, "the keys were not accepted")
