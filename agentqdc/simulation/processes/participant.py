"""One process of a run that has several: it meets the others, takes its steps, and shares entangled state."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import msgspec

from agentqdc.engines.history.history import History
from agentqdc.errors import PeerError
from agentqdc.quantum.graph import Op, PackedOps, Wire, pack_ops, unpack_ops
from agentqdc.runtime import diagnosis
from agentqdc.runtime.membership import Membership
from agentqdc.runtime.mesh import Mesh
from agentqdc.runtime.peers import Peers
from agentqdc.runtime.quick_mesa import mesa
from agentqdc.simulation.host import Host, Setup
from agentqdc.simulation.playing.player import noticing_slips, players_in
from agentqdc.version import __version__

_encode = msgspec.msgpack.encode


class _Claim(msgspec.Struct, array_like=True):
    """Asks for the groups of these wires, as they stood before an agent's step. Times are text: they can be long."""

    time: str
    agent: int
    wires: list[Wire]


class _Ending(msgspec.Struct, array_like=True):
    last_step: str
    last_work: str
    stuck: list[diagnosis.Stuck]
    player_waits: bool = False


class Peer:
    """``groups`` lists the agents of every process, and ``run`` is a name for the run that all of them know."""

    def __init__(self, setup: Setup, groups: Sequence[Sequence[str]], mesh: Mesh, run: str, pace: float = 0.0) -> None:
        self.group = Membership(mesh, run, [process_name(names) for names in groups])
        self.group.answer = self._answer
        self.host = Host(mesa.Model(rng=setup.seed), setup, groups[mesh.me])
        if trace := self.host.kernel.trace:
            trace.slow_to(pace)
        home = {name: process for process, names in enumerate(groups) for name in names}
        self.peers = Peers(self.host.kernel, self.group, [home[name] for name in setup.network.agents])
        self.host.ledger.others = self
        self._ended_at: int | None = None
        self._players = players_in(setup.protocols, among=groups[mesh.me])
        for player in self._players:
            player.join(self.group)

    def meet(self, patience: float) -> None:
        self.group.meet(__version__, patience)

    def run(self, until: float) -> int | None:
        """Run with the others to the end. Return the time at which ``until`` cut the run short, if it did."""
        host = self.host
        while True:
            with host.running(), noticing_slips(self._players):
                stopped_at = int(until) if self.peers.run(until) else None
            waiting = [player for player in self._players if player.is_waiting]
            mine = _Ending(str(host.last_step()), str(host.last_work()), host.kernel.stuck(), bool(waiting))
            endings = [msgspec.msgpack.decode(part, type=_Ending) for part in self.group.share(_encode(mine))]
            last_step = max(int(ending.last_step) for ending in endings)
            stuck = [task for ending in endings for task in ending.stuck]
            stuck.sort(key=lambda task: host.kernel.numbers[task.agent])
            if stopped_at is not None or not any(ending.player_waits for ending in endings):
                break
            self.peers.reopen(last_step)
            for player in waiting:
                player.give_up_waiting(last_step, host.deadlock(last_step, stuck))
        if stopped_at is None and stuck:
            raise host.deadlock(last_step, stuck)
        last_work = max(int(ending.last_work) for ending in endings)
        host.age_qubits(last_work if stopped_at is None else stopped_at, last_step)
        self._ended_at = max(last_step, stopped_at or 0) + 2
        return stopped_at

    # What the ledger needs of the other processes

    def wait_for_turn(self) -> None:
        if self._ended_at is None:
            self.peers.wait_for_turn()

    def take(self, wires: Collection[Wire]) -> list[Op]:
        time, agent = self.host.kernel.key[:2] if self._ended_at is None else (self._ended_at, 0)
        answers = self.group.ask_all(_encode(_Claim(str(time), agent, sorted(wires))))
        try:
            return [
                op
                for answer in answers
                for op in unpack_ops(msgspec.msgpack.decode(answer, type=PackedOps), History.unpack)
            ]
        except (msgspec.MsgspecError, ValueError, IndexError) as error:
            self.group.fail(PeerError(f"A peer sent malformed operations: {error}."))

    def _answer(self, question: bytes) -> bytes:
        try:
            claim = msgspec.msgpack.decode(question, type=_Claim)
            before = int(claim.time), claim.agent
        except (msgspec.MsgspecError, ValueError) as error:
            self.group.fail(PeerError(f"A peer sent a malformed question: {error}."))
        return _encode(pack_ops(self.host.ledger.hand_over(claim.wires, before)))


def process_name(agents: Sequence[str]) -> str:
    return ", ".join(agents[:4]) + (f" and {len(agents) - 4} more" if len(agents) > 4 else "")
