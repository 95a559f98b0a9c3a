"""Writing a QPU's operations in order, and letting each start as soon as its own qubits are ready."""

import functools
from collections.abc import Awaitable, Callable, Sequence
from math import pi
from typing import Any, TypeVar

from agentqdc.compiler.program import Barrier, Delay, Gate, Reset
from agentqdc.nodes import QPU, Qubit
from agentqdc.protocols.entanglement import entangle
from agentqdc.quantum.bits import Bit
from agentqdc.runtime.tasks import Task

T = TypeVar("T")
Place = int | str
"""Where a qubit sits, as on a line of a circuit diagram. One place may hold several qubits in turn."""
Unmeasured = Gate | Reset | Delay

_TURN_TO_CZ = {"cx": ("ry", -pi / 2), "cy": ("rx", pi / 2)}


class Dataflow:
    """Each method queues an operation behind the earlier ones at the same places, and returns at once."""

    def __init__(self, qpu: QPU, data: Sequence[Qubit]) -> None:
        self.qpu = qpu
        self.qubits: dict[Place, Qubit] = dict(enumerate(data))
        self._latest: dict[Place, Task[Any]] = {}

    def queue(self, places: Sequence[Place], action: Callable[[], Awaitable[T]]) -> Task[T]:
        """Call ``action`` when the places are free, and keep them until it ends."""
        task = self.qpu.spawn(_after([self._latest[place] for place in places if place in self._latest], action))
        self._latest.update(dict.fromkeys(places, task))
        return task

    def gate(self, name: str, *places: Place, angles: Sequence[float] = ()) -> None:
        if name in _TURN_TO_CZ and self.qpu.spec.model == "ion-native":
            # The target's turn is an operation of its own, which does not wait for the control.
            turn, angle = _TURN_TO_CZ[name]
            self.gate(turn, places[1], angles=[angle])
            self.gate("cz", *places)
            self.gate(turn, places[1], angles=[-angle])
        else:
            self.queue(places, lambda: self.qpu.gate(name, *[self.qubits[place] for place in places], angles=angles))

    def fill(self, place: Place, make: Callable[[], Awaitable[Qubit]]) -> None:
        """Put a new qubit in a place."""

        async def make_and_keep() -> None:
            self.qubits[place] = await make()

        self.queue([place], make_and_keep)

    def entangle(self, place: Place, peer: str, tag: str) -> None:
        self.fill(place, lambda: entangle(self.qpu, peer, tag=tag))

    def measure(self, place: Place) -> Task[Bit]:
        return self.queue([place], lambda: self.qpu.measure(self.qubits.pop(place), defer=True))

    def discard(self, place: Place) -> None:
        async def discard() -> None:
            self.qpu.discard(self.qubits.pop(place))

        self.queue([place], discard)

    def send(self, to: str, message: Callable[..., object], *bits: Task[Bit], tag: str) -> None:
        """Send ``message(*bits)`` once they are measured. Messages to one peer under one tag keep their order."""

        async def send() -> None:
            self.qpu.send(to, message(*[await bit for bit in bits]), tag=tag, reliable=True)

        self.queue([f"{tag} to {to}"], send)

    async def finish(self) -> None:
        for task in self._latest.values():
            await task


async def _after(earlier: Sequence[Task[Any]], action: Callable[[], Awaitable[T]]) -> T:
    for task in earlier:
        if not task.done:
            await task
    return await action()


async def apply_circuit(qpu: QPU, qubits: Sequence[Qubit], operations: Sequence[Unmeasured]) -> None:
    """Apply a circuit to a QPU's own qubits. Its operations overlap if the QPU is parallel, and its delays always."""

    def apply(operation: Unmeasured) -> Awaitable[None]:
        if isinstance(operation, Gate):
            return qpu.gate(operation.name, *[qubits[k] for k in operation.qubits], angles=operation.angles)
        if isinstance(operation, Reset):
            return qpu.reset(qubits[operation.qubit])
        return qpu.delay(qubits[operation.qubit], operation.seconds)

    if any(isinstance(operation, Delay) for operation in operations):
        await _apply_timed(Dataflow(qpu, qubits), operations, apply)
        return
    if not qpu.spec.parallel:
        for operation in operations:
            await apply(operation)
        return

    # One task a qubit is far quicker than one a gate. The first to reach a shared gate waits for the second to do it.
    lines: list[list[Unmeasured]] = [[] for _ in qubits]
    for operation in operations:
        for k in operation.qubits:
            lines[k].append(operation)
    waits_for: dict[int, int] = {}
    locks = [qpu.lock(f"partner of {qubit.name}") for qubit in qubits]

    async def follow(k: int) -> None:
        async with locks[k]:
            for operation in lines[k]:
                if len(operation.qubits) == 1:
                    await apply(operation)
                elif waits_for.get(partner := sum(operation.qubits) - k) == k:
                    del waits_for[partner]
                    await apply(operation)
                    locks[partner].release()
                else:
                    waits_for[k] = partner
                    await locks[k].acquire()

    await qpu.gather(*map(follow, range(len(qubits))))


async def _apply_timed(
    flow: Dataflow, operations: Sequence[Unmeasured], apply: Callable[[Unmeasured], Awaitable[None]]
) -> None:
    qpu, passed, reached = flow.qpu, dict[int, float](), list[int]()

    async def hold(barrier: Barrier) -> None:
        if barrier.since is not None and barrier.box is not None:
            await qpu.sleep_until(passed[barrier.since] + barrier.box)
        passed[barrier.number] = qpu.now

    for operation in operations:
        if not isinstance(operation, Barrier):
            flow.queue(operation.qubits, functools.partial(apply, operation))
            continue
        reached.append(operation.qubit)
        if len(reached) == operation.size:
            flow.queue(reached, functools.partial(hold, operation))
            reached.clear()
    await flow.finish()
