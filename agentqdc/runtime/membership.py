"""The processes of one run as a group: meeting, hearing from each, and failing together."""

from __future__ import annotations

import hashlib
import secrets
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
_LONG_WAIT = 20
"""Counted in the inbox's timeouts, of a tenth of a second."""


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
        self.on_long_wait: Callable[[str], None] | None = None
        """Called with the name of a peer that has kept this process waiting for a while."""
        self._heard: defaultdict[tuple[type, int], deque[Any]] = defaultdict(deque)
        self._left: set[int] = set()
        self._version = ""
        self._meeting = False
        self._life = secrets.token_hex(8)
        self._greetings: dict[int, Hello] = {}
        """The latest from each peer that is thought to be alive."""
        self._party = ""
        self._lives: dict[int, str] = {}

    def meet(self, version: str, patience: float) -> None:
        """Wait until every peer has shown that it runs the same version on the same network.

        Until all are there, any may be stopped and started again. So none begins before each of the others has
        confirmed the same party, which one that died while somebody was missing never did.
        """
        self._version, self._meeting = version, True
        self._greet(self.others)
        deadline = time.monotonic() + patience
        while self.others:
            if not self._listen() or not self._missing() or time.monotonic() > deadline:
                self._forget_the_gone()
                if not (missing := self._missing()):
                    break
                if time.monotonic() > deadline:
                    names = ", ".join(self.names[peer] for peer in missing)
                    refused = self.mesh.refused
                    hint = "The keys were not accepted." if refused else "Start each agent, and check the addresses."
                    self.fail(PeerError(f"{names} did not join within {patience:g} s. {hint}"))
        self._meeting = False

    @property
    def party(self) -> str:
        """Once all have met: a name that they share, and no other run of the same network has."""
        return self._party or self._life

    def _missing(self) -> list[int]:
        absent = [peer for peer in self.others if peer not in self._greetings]
        return absent or [peer for peer in self.others if self._greetings[peer].party != self._party]

    def _greet(self, peers: Sequence[int]) -> None:
        for peer in peers:
            theirs = self._greetings[peer].life if peer in self._greetings else ""
            hello = Hello(self.run, self.me, self._version, self.names[self.me], self._life, theirs, self._party)
            self.mesh.send(peer, hello)

    def _greeted(self, hello: Hello) -> None:
        peer = hello.sender
        if self._meeting:
            has_begun = any(sender == peer for _, sender in self._heard)
            if has_begun and self._lives.get(peer) != hello.life:
                self.fail(PeerError(f"Lost the process of {self.names[peer]}: it was started again during the run."))
            self._greetings[peer], self._lives[peer] = hello, hello.life
            self._announce_party()
        if hello.your_life != self._life and hello.life == self._lives.get(peer):
            self._greet([peer])

    def _forget_the_gone(self) -> None:
        self.mesh.watch()
        if gone := list(self.mesh.gone):
            self.mesh.gone.clear()
            for peer in gone:
                self._greetings.pop(peer, None)
            self._announce_party()
            self._greet(gone)  # they took our greeting with them

    def _announce_party(self) -> None:
        party = ""
        if len(self._greetings) == len(self.others):
            lives = sorted([self._life, *(hello.life for hello in self._greetings.values())])
            party = hashlib.sha256(" ".join(lives).encode()).hexdigest()
        if party != self._party:
            self._party = party
            self._greet(self.others)

    def tell_all(self, frame: Frame) -> None:
        for peer in self.others:
            self.mesh.send(peer, frame)

    def hear(self, kind: type[F], peer: int) -> F:
        """Wait for the peer's next frame of this kind, answering questions meanwhile."""
        heard, silences = self._heard[kind, peer], 0
        while not heard:
            if not self._listen():
                self._check_peers(awaited=peer)
                silences += 1
                if silences == _LONG_WAIT and self.on_long_wait:
                    self.on_long_wait(self.names[peer])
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
        elif not self._meeting:  # else the others go on waiting, since this one may be started again
            cause = f"{self.names[self.me]} was stopped ({type(error).__name__})."
            self.tell_all(Goodbye(self.run, self.me, PeerError.__name__, cause))
        self.mesh.close()

    def _listen(self) -> bool:
        """Handle one frame of this run, if one comes soon."""
        frame = self.mesh.receive()
        if frame is None:
            return False
        if isinstance(frame, Hello) and self._meeting and frame.name in self.names:
            self._check_match(frame)
        if frame.run != self.run or frame.sender not in self.others:
            logger.warning("Refused a frame that belongs to another run.")
            return False
        if isinstance(frame, Goodbye):
            if frame.kind:
                self.fail(error_named(frame.kind, frame.message))
            self._left.add(frame.sender)
        elif isinstance(frame, Hello):
            self._greeted(frame)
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
