"""A communication qubit on its way from being reserved to holding half of a pair."""

from __future__ import annotations

from agentqdc.errors import LinkError
from agentqdc.hardware.network import Link
from agentqdc.nodes.qubit import REQUEST_TAG, Half, NoPair, PairRequest, Qubit
from agentqdc.nodes.register import Register
from agentqdc.units import PICOSECONDS


class PairPort:
    """Reserves a communication qubit on entry, and frees it on exit unless a pair has filled it.

    Both ends number their requests under each tag alike, so halves with equal numbers form a pair.
    """

    def __init__(self, qpu: Register, link: Link, tag: str) -> None:
        self._qpu = qpu
        self._link = link
        self._tag = tag
        self._number = 0
        self._filled = False

    async def __aenter__(self) -> PairPort:
        await self._qpu._reserve()
        return self

    async def __aexit__(self, *exception: object) -> None:
        if not self._filled:
            self._qpu._comm_qubits.release()

    @property
    def next_number(self) -> int:
        return self._qpu._requests.get((self._link.name, self._tag), 0) + 1

    def request(self) -> None:
        """Take the next number. The link's first end passes the request on to the link's agent."""
        self._number = self._qpu._requests[self._link.name, self._tag] = self.next_number
        if self._qpu.name == self._link.ends[0]:
            self._qpu.send(self._link.name, PairRequest(self._number, self._tag), tag=REQUEST_TAG)

    async def receive(self, what: str) -> Qubit:
        """Wait for our half of the requested pair."""
        qpu, (first, second) = self._qpu, self._link.ends
        # Tasks take turns in order of request, so an earlier number belongs to a task that was cancelled.
        async with qpu.lock(f"{self._tag}:{self._link.name}"):
            while True:
                reply: Half | NoPair = await qpu.receive(self._link.name, tag=self._tag, what=what)
                if isinstance(reply, NoPair):
                    qpu._attempted(qpu._time, reply.attempting)
                    if reply.final and reply.number == self._number:
                        raise LinkError(
                            f"The link between {first} and {second} made no pair in {reply.attempts:,} attempts. "
                            "Raise link.max_attempts, or catch LinkError at both ends."
                        )
                elif reply.number == self._number:
                    self._filled = True
                    qubit = qpu._adopt(reply, second if qpu.name == first else first)
                    qubit.attempts, qubit.attempting = reply.attempts, reply.attempting / PICOSECONDS
                    return qubit
                else:
                    qpu._abandon(reply)
