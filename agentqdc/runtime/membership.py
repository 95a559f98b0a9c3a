"""The processes of one run as a group: meeting, hearing from each, and failing together."""

from __future__ import annotations

import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeVar

from agentqdc.errors import AgentQDCError, PeerError, error_named
from agentqdc.runtime.frames import Answer, Ask, Frame, Goodbye, Hello, Share
from agentqdc.runtime.mesh import Mesh, logger

F = TypeVar("F", bound=Frame)

_LAST_WORDS = 0.5
"""Seconds to wait, after a connection ends, for a goodbye that was sent over another."""


class Membership:
    """Every process has one of these, and all are alike."""

    def __init__(self, mesh: Mesh, run: str, names: Sequence[str]) -> None:
        self.mesh = mesh
        self.run = run
        self.me = mesh.me
        self.names = names
        self.others = [peer for peer in range(len(names)) if peer != self.me]
        self.failure: AgentQDCError | None = None
        """An error of the group's own, for which no local protocol is to blame."""
        self.answer: Callable[[bytes], bytes] | None = None
        self._heard: defaultdict[tuple[type, int], deque[Any]] = defaultdict(deque)
        self._left: set[int] = set()
        self._version: str | None = None

    def meet(self, version: str, patience: float) -> None:
        """Wait until every peer has shown that it runs the same version on the same network."""
        self._version = version
        hello = Hello(self.run, self.me, version, self.names[self.me])
        self.tell_all(hello)
        deadline = time.monotonic() + patience
        while missing := [peer for peer in self.others if not self._heard[Hello, peer]]:
            self._listen()
            self.mesh.watch()
            for peer in set(missing) & self.mesh.gone.keys():
                # It was started and stopped again, and took our greeting with it.
                del self.mesh.gone[peer]
                self.mesh.send(peer, hello)
            if time.monotonic() > deadline:
                names = ", ".join(self.names[peer] for peer in missing)
                keys = (
                    " The keys were not accepted."
                    if self.mesh.refused
                    else " Start each agent, and check the addresses."
                )
                self.fail(PeerError(f"{names} did not join within {patience:g} s.{keys}"))
        self._version = None

    def tell_all(self, frame: Frame) -> None:
        for peer in self.others:
            self.mesh.send(peer, frame)

    def hear(self, kind: type[F], peer: int) -> F:
        """Wait for the peer's next frame of this kind, answering questions meanwhile."""
        heard = self._heard[kind, peer]
        while not heard:
            if not self._listen():
                self._check_peers(awaited=peer)
        frame: F = heard.popleft()
        return frame

    def ask_all(self, question: bytes) -> list[bytes]:
        self.tell_all(Ask(self.run, self.me, question))
        return [self.hear(Answer, peer).answer for peer in self.others]

    def share(self, part: bytes) -> list[bytes]:
        """Give every peer ``part``, and return the parts of all processes in order."""
        self.tell_all(Share(self.run, self.me, part))
        return [part if peer == self.me else self.hear(Share, peer).part for peer in range(len(self.names))]

    def leave(self, error: BaseException | None = None) -> None:
        if error is None:
            self.tell_all(Goodbye(self.run, self.me))
        elif isinstance(error, AgentQDCError):
            self.tell_all(Goodbye(self.run, self.me, type(error).__name__, str(error)))
        else:
            cause = f"{self.names[self.me]} was stopped ({type(error).__name__})."
            self.tell_all(Goodbye(self.run, self.me, PeerError.__name__, cause))
        self.mesh.close()

    def _listen(self) -> bool:
        """Handle one frame of this run, if one comes soon."""
        frame = self.mesh.receive()
        if frame is None:
            return False
        if isinstance(frame, Hello) and self._version and frame.name in self.names:
            self._check_match(frame)
        if frame.run != self.run or frame.sender not in self.others:
            logger.warning("Refused a frame that belongs to another run.")
            return False
        if isinstance(frame, Goodbye):
            if frame.kind:
                self.fail(error_named(frame.kind, frame.message))
            self._left.add(frame.sender)
        elif isinstance(frame, Ask):
            assert self.answer is not None
            self.mesh.send(frame.sender, Answer(self.run, self.me, self.answer(frame.question)))
        else:
            self._heard[type(frame), frame.sender].append(frame)
        return True

    def _check_match(self, hello: Hello) -> None:
        mine = self.names[self.me]
        if hello.version != self._version:
            self.fail(PeerError(f"{hello.name} runs agentqdc {hello.version}, but {mine} runs {self._version}."))
        if hello.run != self.run:
            self.fail(PeerError(f"{hello.name} and {mine} differ in their network file, protocol file or seed."))

    def _check_peers(self, awaited: int) -> None:
        if awaited in self._left:
            self.fail(PeerError(f"{self.names[awaited]} left before the run had ended."))
        self.mesh.watch()
        for peer, since in self.mesh.gone.items():
            if peer not in self._left and time.monotonic() - since > _LAST_WORDS:
                cause = f"it was killed, or it was frozen or unreachable for {self.mesh.timeout:g} s"
                self.fail(PeerError(f"Lost the process of {self.names[peer]}: {cause}."))

    def fail(self, error: AgentQDCError) -> NoReturn:
        self.failure = error
        raise error
