"""A process's events, on offer to any viewer that listens.

Each viewer has its own place in the process's trace, so one that joins late or falls behind misses nothing. A thread
does the sending and queues without limit: the agents never wait, and nothing is dropped as it would be by a PUB.
"""

from __future__ import annotations

import linecache
import os
import socket
import threading
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
import zmq
from zmq.auth.thread import ThreadAuthenticator

from agentqdc import limits
from agentqdc.errors import PeerError
from agentqdc.quantum.graph import Op, pack_ops
from agentqdc.runtime.addresses import needs_ipv6
from agentqdc.runtime.frames import Moment
from agentqdc.runtime.mesh import Keys
from agentqdc.runtime.trace import Event, TraceRecorder
from agentqdc.simulation.processes.news import Listen, Mark, Marking, News, Refusal
from agentqdc.simulation.processes.participant import Peer
from agentqdc.simulation.traces.file import to_json
from agentqdc.simulation.traces.recording import renamed, short_names, without_folders
from agentqdc.version import __version__

_INTERVAL = 0.04
_SHORTEST_LIFE = 0.5
"""Seconds. A viewer that is already waiting needs a moment to connect, and a whole run can take less."""
_LINGER_MS = 3000
_MOST_VIEWERS = 64


class _Progress(NamedTuple):
    """Replaced whole by the agents' thread, so that the sending thread never sees half a change."""

    events: int = 0
    ops: int = 0
    marks: int = 0
    rounds: int = 0
    settled: tuple[int, Moment | None] = (0, (0, -1))
    cut_short: bool = False


@dataclass
class _Viewer:
    """What one viewer has been sent."""

    progress: _Progress = field(default_factory=_Progress)
    state: str = ""
    lines: dict[str, int] = field(default_factory=dict)


class Feed:
    """Listens on ``address``. ``run`` is what a viewer must ask for, and ``keys`` lists the keys that it may have."""

    def __init__(self, address: str, run: str, keys: Keys | None = None) -> None:
        self._run = run
        self._standing = News(pid=os.getpid(), host=socket.gethostname(), state="meeting")
        self._progress = _Progress()
        self._trace = TraceRecorder()
        self._ops: list[Op] = []
        self._marks: list[Mark] = []
        self._names: dict[str, str] = {}
        self._viewers: dict[bytes, _Viewer] = {}
        self._opened = time.monotonic()
        self._closing = False
        self._urgent = threading.Event()
        self._context: zmq.Context[Any] = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.sndhwm = 0
        self._socket.router_mandatory = True
        self._socket.maxmsgsize = 4096
        self._socket.ipv6 = needs_ipv6(address)
        self._authenticator = ThreadAuthenticator(self._context) if keys else None
        if keys and self._authenticator:
            self._authenticator.start()
            self._authenticator.configure_curve_callback("*", keys)
            self._socket.curve_server = True
            self._socket.curve_secretkey = keys.secret
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self._close_socket()
            raise PeerError(f"Cannot listen on {address}: {zmq.strerror(error.errno or 0)}.") from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    # In the agents' thread

    def follow(self, peer: Peer) -> None:
        """Offer the events of a process that has met its peers. It must keep its history."""
        trace, ledger, peers, ops = peer.host.kernel.trace, peer.host.ledger, peer.peers, self._ops
        history = ledger.history
        assert trace is not None and history is not None
        self._trace, watch = trace, trace.watch
        marks = self._marks = watch.marks if isinstance(watch, Marking) else []

        def note(in_step: bool = False) -> None:
            if len(trace.events) <= limits.VIEWED_EVENTS:
                settled = peers.settled(in_step=in_step)
                self._progress = _Progress(len(trace.events), len(ops), len(marks), peers.rounds, settled)
            elif not self._progress.cut_short:
                self._progress = self._progress._replace(cut_short=True)

        def on_event(event: Event) -> None:
            if not self._progress.cut_short:
                # Operations only ever move from the front of `fresh` to the end of the history.
                ops.extend(history[len(ops) :])
                ops.extend(ledger.fresh[len(ops) - len(history) :])
                note(in_step=True)
            if watch:
                watch(event)

        trace.watch, peers.on_round = on_event, note
        self._standing = msgspec.structs.replace(self._standing, state="running", party=peer.group.party)

    def end(self, failure: str | None) -> None:
        """Say that the process has done its part, or why it could not."""
        state = "done" if failure is None else "failed"
        self._standing = msgspec.structs.replace(self._standing, state=state, failure=failure)
        self._urgent.set()

    def close(self) -> None:
        """Hand the viewers the rest. One that is frozen holds up the process's exit for a few seconds at most."""
        if self._standing.party:
            time.sleep(max(self._opened + _SHORTEST_LIFE - time.monotonic(), 0))
        self._closing = True
        self._urgent.set()
        self._thread.join()

    # In the sending thread

    def _serve(self) -> None:
        try:
            closing = False
            while not closing:
                self._urgent.wait(_INTERVAL)
                self._urgent.clear()
                closing = self._closing
                for _ in range(_MOST_VIEWERS):
                    if not self._socket.poll(0):
                        break
                    self._admit(self._socket.recv_multipart())
                for name, viewer in list(self._viewers.items()):
                    if news := self._news_for(viewer):
                        self._send(name, news)
        finally:
            self._close_socket()

    def _admit(self, frames: list[bytes]) -> None:
        try:
            listen = msgspec.json.decode(frames[-1], type=Listen)
        except (msgspec.MsgspecError, ValueError, RecursionError):
            return
        if listen.version != __version__:
            self._send(frames[0], Refusal(f"it runs agentqdc {__version__}, and the viewer {listen.version}"))
        elif listen.run != self._run:
            self._send(frames[0], Refusal("it was started with another network file or seed"))
        else:
            if len(self._viewers) >= _MOST_VIEWERS:  # those that left in a quiet spell have not been noticed
                for name, viewer in list(self._viewers.items()):
                    self._send(name, self._news(viewer, self._standing, viewer.progress))
            if len(self._viewers) < _MOST_VIEWERS:
                self._viewers[frames[0]] = _Viewer()
            else:
                self._send(frames[0], Refusal(f"it has {_MOST_VIEWERS} viewers already"))

    def _news_for(self, viewer: _Viewer) -> News | None:
        standing, progress = self._standing, self._progress  # in this order: an ending comes with every event
        if not standing.party:
            progress = _Progress()
        if (standing.state, progress) == (viewer.state, viewer.progress):
            return None
        return self._news(viewer, standing, progress)

    def _news(self, viewer: _Viewer, standing: News, progress: _Progress) -> News:
        sent, viewer.progress, viewer.state = viewer.progress, progress, standing.state
        events = self._trace.events[sent.events : progress.events]
        paths = {path for event in events for path, _ in event.source}
        for path, name in short_names(paths - self._names.keys()).items():
            while name in self._names.values():
                name += "'"
            self._names[path] = name
        sources = {}
        for path in paths:
            lines = linecache.getlines(path)
            if viewer.lines.get(path) != len(lines):  # what a person types grows
                viewer.lines[path], sources[self._names[path]] = len(lines), "".join(lines)
        return msgspec.structs.replace(
            standing,
            failure=standing.failure and without_folders(standing.failure, self._names),
            first=sent.events,
            events=[renamed(event, self._names) for event in events],
            keys=self._trace.keys[sent.events : progress.events],
            ops=pack_ops(self._ops[sent.ops : progress.ops]),
            marks=self._marks[sent.marks : progress.marks],
            sources=sources,
            rounds=progress.rounds,
            settled=progress.settled,
            cut_short=progress.cut_short,
        )

    def _send(self, name: bytes, message: News | Refusal) -> None:
        try:
            self._socket.send_multipart([name, to_json(message)], zmq.NOBLOCK)
        except zmq.ZMQError:  # the viewer has left
            self._viewers.pop(name, None)

    def _close_socket(self) -> None:
        self._socket.close(linger=_LINGER_MS)
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()
