"""Simulated time across processes, with no master.

In each round every process sends its peers their mail and the moment of its own next step. All then know
every process's next step. A message takes at least one tick, so a process may take any step up to the
earliest of the others'. A lone agent that is not waiting for mail runs further: nothing can change what it
does until it next sends, receives or samples, and there it waits for the others to catch up.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import msgspec

from agentqdc import limits
from agentqdc.errors import AgentQDCError, PeerError
from agentqdc.runtime.frames import Mail, Moment, Round, pack_moment, unpack_moment
from agentqdc.runtime.kernel import OWN_ALARM, Kernel
from agentqdc.runtime.membership import Membership
from agentqdc.runtime.wire import decode_envelope

_STEPS_PER_ROUND = 10_000
"""The most steps between rounds, so that a process that never waits still hears of a failure."""


class Peers:
    """Paces one process's kernel against the others. ``homes`` gives each agent's process."""

    def __init__(self, kernel: Kernel, group: Membership, homes: Sequence[int]) -> None:
        self.group = group
        self.rounds = 0
        self.on_round: Callable[[], None] | None = None
        """Called before this process tells its peers of its next step, and again once it has heard of theirs."""
        self._heard_rounds = 0
        self._own_next: Moment | None = (0, -1)
        self._kernel = kernel
        self._homes = homes
        self._outgoing: dict[int, list[bytes]] = {}
        self._mailed: dict[int, Moment] = {}
        self._others_next: Moment | None = (0, -1)
        """The earliest step that any other process may yet take."""
        self._safe_until: float = -1
        kernel.peers = self

    @property
    def failure(self) -> AgentQDCError | None:
        return self.group.failure

    def settled(self, *, in_step: bool) -> tuple[int, Moment | None]:
        """A round and a moment: every earlier step was taken here, or by a peer before it began that round."""
        own = self._kernel.entry[:2] if in_step else self._own_next
        return self._heard_rounds, min(filter(None, (own, self._others_next)), default=None)

    def post(self, frame: bytes, receiver: int, arrival: int) -> None:
        home, moment = self._homes[receiver], (arrival, receiver)
        self._outgoing.setdefault(home, []).append(frame)
        self._mailed[home] = min(self._mailed.get(home, moment), moment)
        self._expect(min(self._others_next or moment, moment))

    def _expect(self, moment: Moment | None) -> None:
        self._others_next = moment
        self._safe_until = math.inf if moment is None else moment[0]

    def run(self, until: float) -> bool:
        """Take every step up to the time ``until``. Return whether any process has later ones."""
        kernel = self._kernel
        kernel.forget_faults_after(until)
        alone = len(kernel.agents) == 1 and not (kernel.trace and kernel.trace.in_order)
        mailbox = next(iter(kernel.agents.values())).mail.mailbox
        while (earliest := self._round(None)) is not None and earliest[0] <= until:
            for _ in range(_STEPS_PER_ROUND):
                entry = kernel.next_entry()
                if entry is None or entry[0] > until:
                    break
                if entry[0] > self._safe_until and not (alone and entry[2] == OWN_ALARM and not mailbox.waiters):
                    break
                kernel.step()
        return earliest is not None

    def reopen(self, time: int) -> None:
        """After the last step of all, which was at ``time``: some process is about to wake a task all the same."""
        self._expect((time, len(self._homes)))

    def catch_up(self) -> None:
        """Inside a step: wait until all the mail that precedes it has been delivered."""
        kernel = self._kernel
        key = kernel.key
        while True:
            while (entry := kernel.next_entry()) and entry[:4] < key and entry[0] <= self._safe_until:
                kernel.step_inside()
            if key[0] <= self._safe_until:
                return
            self._round((key[0], key[1]))

    def wait_for_turn(self) -> None:
        """Inside a step: wait until every step that precedes it, anywhere, has been taken."""
        self.catch_up()
        moment = self._kernel.entry[:2]
        while self._others_next is not None and self._others_next < moment:
            self._round(moment)

    def _round(self, in_progress: Moment | None) -> Moment | None:
        """Exchange mail and next steps. Return the earliest step of all."""
        group, me = self.group, self.group.me
        self.rounds += 1
        entry = self._kernel.next_entry()
        own = min(filter(None, (in_progress, entry and entry[:2])), default=None)
        if self.on_round:
            self._own_next = own
            self.on_round()
        mailed = {home: pack_moment(moment) for home, moment in self._mailed.items()}
        for peer in group.others:
            *early, last = _batches(self._outgoing.pop(peer, []))
            group.mesh.send(peer, Round(group.run, me, own and pack_moment(own), mailed, len(early), last))
            for batch in early:
                group.mesh.send(peer, Mail(group.run, me, batch))
        steps = [*self._mailed.items(), *([(me, own)] if own else [])]
        self._mailed = {}
        for peer in group.others:
            heard = group.hear(Round, peer)
            self._accept(peer, heard.envelopes)
            for _ in range(heard.more):
                self._accept(peer, group.hear(Mail, peer).envelopes)
            steps += [(home, unpack_moment(moment)) for home, moment in heard.mailed.items()]
            if heard.next:
                steps.append((peer, unpack_moment(heard.next)))
        self._expect(min((moment for home, moment in steps if home != me), default=None))
        earliest = min((moment for _, moment in steps), default=None)
        if self.on_round:
            self._heard_rounds, self._own_next = self.rounds, earliest
            self.on_round()
        return earliest

    def _accept(self, peer: int, envelopes: list[bytes]) -> None:
        for frame in envelopes:
            try:
                envelope = decode_envelope(frame)
                sound = envelope.receiver in self._kernel.agents and self._homes[envelope.sender] == peer
            except (msgspec.MsgspecError, ValueError, IndexError, RecursionError):
                sound = False
            if not sound:
                self.group.fail(PeerError(f"{self.group.names[peer]} sent a malformed message."))
            self._kernel.enqueue([envelope])


def _batches(envelopes: list[bytes]) -> list[list[bytes]]:
    """Split mail so that each frame stays within the limit."""
    batches: list[list[bytes]] = [[]]
    size = 0
    for envelope in envelopes:
        if size > limits.MESSAGE_BYTES:
            batches.append([])
            size = 0
        batches[-1].append(envelope)
        size += len(envelope)
    return batches
