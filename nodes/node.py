"""What all of a data centre's agents share: they know the network's description, and can hold deferred bits."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

from agentqdc.engines.ledger import Ledger
from agentqdc.errors import ProtocolError
from agentqdc.hardware.network import Network
from agentqdc.nodes.flight import refuse_unreceived
from agentqdc.nodes.notes import Note, snapshot
from agentqdc.nodes.outcomes import Outcomes
from agentqdc.quantum.bits import Bit
from agentqdc.runtime.agent import Agent
from agentqdc.runtime.kernel import Kernel
from agentqdc.runtime.mailroom import Mailroom
from agentqdc.runtime.quick_mesa import mesa
from agentqdc.runtime.task_runner import TaskRunner
from agentqdc.runtime.trace import describe


@dataclass(frozen=True)
class Surroundings:
    """What a process gives each of its agents."""

    model: mesa.Model
    kernel: Kernel
    ledger: Ledger
    network: Network
    defers: bool
    forced: Mapping[tuple[str, int], int]


@dataclass
class Parts:
    """What an agent is made of, as its host and the library see it."""

    tasks: TaskRunner
    mail: Mailroom
    outcomes: Outcomes
    pairs_made: int = 0
    notes: list[Note] = field(default_factory=list)
    crashed_at: int = 0
    """When a crash stopped its protocol, if one did."""


class Node(Agent):
    """An agent of a data centre."""

    def __init__(self, surroundings: Surroundings, name: str) -> None:
        self.network = surroundings.network
        tasks = TaskRunner(surroundings.kernel, name)
        self._outcomes = Outcomes(
            tasks,
            surroundings.ledger,
            lambda: self.rng,
            writers=len(self.network.agents) + 1,  # the result is one more, after the last agent
            defers=surroundings.defers,
            forced={place: value for (agent, place), value in surroundings.forced.items() if agent == name},
        )
        super().__init__(surroundings.model, surroundings.kernel, tasks, self._outcomes)
        refuse_unreceived(tasks, self._mail.mailbox)
        self._parts = Parts(tasks, self._mail, self._outcomes)

    async def run(self) -> Any:
        """The agent's protocol, in a subclass."""

    def record(self, name: str, value: Any = None) -> None:
        """Add a row to ``result.records``. The value is what a message could hold, or qubits, and is copied."""
        if self._tasks.closed:
            return
        self._tasks.running()
        if not isinstance(name, str):
            raise ProtocolError(f'A record begins with its name, as in record("pair", qubit), not {describe(name)}.')
        self._parts.notes.append(Note(self._tasks.time, self.name, name, snapshot(value, self._kernel.codec)))
        if self._journal.on:
            self._journal.record("record", f"records {name}" + ("" if value is None else f": {describe(value)}"))

    def postselect(self, condition: Bit | int) -> None:
        """Keep only the runs in which ``condition`` is 1. ``result.success_probability`` says how many those are.

        If the condition has been sampled and is 0, the run goes on, with a success probability of 0.
        """
        self._outcomes.postselect(condition)

    async def check(self, condition: Bit | int, name: str = "") -> bool:
        """Sample whether a check passes, and multiply ``result.success_probability`` by the probability that it does.

        Unlike ``postselect`` this discards no run: the protocol tries again, inside :meth:`retrying`.
        One agent makes the check, and tells the others.
        """
        return self._outcomes.check(condition, name)

    def retrying(self) -> AbstractContextManager[None]:
        """Put ``with agent.retrying():`` around a loop of tries. Within it, each name's first check alone counts."""
        return self._outcomes.retrying()


def parts_of(agent: Node) -> Parts:
    """For the library. An attribute would be a promise to every user."""
    return agent._parts  # noqa: SLF001
