"""Making the pairs that a compiled program names."""

from contextlib import AbstractAsyncContextManager, nullcontext

from agentqdc.compiler import program as ir
from agentqdc.compiler.compilation import ProtectionPlan
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.entanglement import PairMaker, entangle
from agentqdc.protocols.protection import Protection
from agentqdc.protocols.swapping import entangle_along, relay, routed
from agentqdc.protocols.teleportation import teleport_receive, teleport_send
from agentqdc.runtime.tasks import Task


class ProgramPairs:
    """A QPU's part in the pairs of its program: routed, protected and requested ahead, as the program says."""

    def __init__(self, qpu: QPU, plan: ProtectionPlan, run: str) -> None:
        self.qpu = qpu
        self.run = run
        self.protection = Protection(plan.name, plan.third_check) if plan.name else None
        self.is_code = plan.is_code
        self.requested: dict[int, Task[Qubit | None]] = {}

    def request(self, pair: ir.Pair, after: Task[None] | None = None) -> None:
        async def make() -> Qubit | None:
            if after:
                await after
            return await self._make(pair)

        self.requested[pair.number] = self.qpu.spawn(make())

    async def half(self, pair: ir.Pair | None) -> Qubit | None:
        """Our half of the pair. None at a relay, and where the protocol simply takes the link's next pair."""
        if pair is None:
            return None
        if pair.number in self.requested:
            return await self.requested.pop(pair.number)
        return await self._make(pair)

    async def send(self, qubit: Qubit, step: ir.TeleportOut) -> None:
        if step.pair and self.protection and self.is_code:
            async with self._supply(step.pair) as pairs:
                await self.protection.send(self.qpu, qubit, step.peer, pairs=pairs, tag=self._tag(step.pair))
        else:
            await teleport_send(self.qpu, qubit, step.peer, half=await self.half(step.pair), tag=self.run)

    async def receive(self, step: ir.TeleportIn) -> Qubit:
        if step.pair and self.protection and self.is_code:
            async with self._supply(step.pair) as pairs:
                return await self.protection.receive(self.qpu, step.peer, pairs=pairs, tag=self._tag(step.pair))
        return await teleport_receive(self.qpu, step.peer, half=await self.half(step.pair), tag=self.run)

    async def _make(self, pair: ir.Pair) -> Qubit | None:
        qpu, first, last = self.qpu, pair.route[0], pair.route[-1]
        if self.protection is None:
            return await entangle_along(qpu, pair.route, tag=self._tag(pair))
        if qpu.name not in (first, last):
            await relay(qpu, pair.route, tag=self._tag(pair))
            return None
        async with self._supply(pair) as pairs:
            return await self.protection.pair(
                qpu, last if qpu.name == first else first, pairs=pairs, tag=self._tag(pair)
            )

    def _supply(self, pair: ir.Pair) -> AbstractAsyncContextManager[PairMaker]:
        """As many raw pairs between the route's ends as the protection asks for."""
        return nullcontext(entangle) if len(pair.route) == 2 else routed(self.qpu, pair.route, tag=self._tag(pair))

    def _tag(self, pair: ir.Pair) -> str:
        return f"{self.run}pair {pair.number}"
