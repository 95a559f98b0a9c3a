"""The agents of one process, and the report that it gives when the run has ended."""

from __future__ import annotations

import functools
import math
import os
import re
from collections.abc import Callable, Collection, Coroutine, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from agentqdc.engines.ledger import Ledger
from agentqdc.errors import DeadlockError, InputError, suggest
from agentqdc.hardware.network import Network
from agentqdc.nodes import QPU, Controller, Source, Switch
from agentqdc.nodes.link_kinds import link_class
from agentqdc.nodes.node import Node, Surroundings, parts_of
from agentqdc.nodes.notes import Note
from agentqdc.nodes.qpu import register_of
from agentqdc.nodes.qpu_kinds import qpu_class
from agentqdc.nodes.reservations import SwitchUse
from agentqdc.printing import plain_numbers
from agentqdc.quantum.bits import Recorder
from agentqdc.quantum.graph import Op
from agentqdc.runtime import diagnosis
from agentqdc.runtime.agent import has_drawn
from agentqdc.runtime.faults import Fault, Outages, checked_faults
from agentqdc.runtime.kernel import Kernel, Route
from agentqdc.runtime.quick_mesa import mesa
from agentqdc.runtime.trace import Event, Key, TraceRecorder, describe
from agentqdc.simulation.mishaps import Mishaps
from agentqdc.units import PICOSECONDS, picoseconds

Protocol = Callable[[Any], Coroutine[Any, Any, Any]] | type[Node]
"""An async function of the agent, or a subclass of its kind that defines ``run``."""


@dataclass(frozen=True)
class Setup:
    """Everything that decides a run. Each process gets the same."""

    network: Network
    protocols: Mapping[str, Protocol]
    seed: int
    defers: bool
    engine: str
    folds: bool
    """Whether that engine lets the ledger fold the past. Another process may not know the engine."""
    trace: bool
    history: bool
    max_events: int
    forced: Mapping[tuple[str, int], int]
    watch: Callable[[Event], None] | None
    faults: Sequence[Fault] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.network, Network):
            raise InputError(f'Expected a Network, such as Network.line(["alice", "bob"]), not {self.network!r}.')
        if not isinstance(self.protocols, Mapping) or not self.protocols:
            raise InputError('Give the protocols by agent, as in {"alice": alice, "bob": bob}.')
        object.__setattr__(self, "faults", checked_faults(self.faults, self.network.agents))
        names = set(self.network.agents)
        for name in (*self.protocols, *(agent for agent, _ in self.forced)):
            if name not in names:
                raise InputError(f"The network has no agent {name!r}. {suggest(name, self.network.agents)}")
        for name, protocol in self.protocols.items():
            if isinstance(protocol, Coroutine):
                protocol.close()
            if not callable(protocol):
                raise InputError(f"The protocol of {name} must be an async function itself, not a call to one.")


@dataclass
class Report:
    """What one process knows at the end."""

    returns: dict[str, Any] = field(default_factory=dict)
    ops: list[Op] = field(default_factory=list)
    history: list[Op] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    keys: list[Key] = field(default_factory=list)
    log_weights: list[float] = field(default_factory=list)
    log_first_tries: list[float] = field(default_factory=list)
    unread: list[tuple[str, str, str]] = field(default_factory=list)
    """Receiver, sender and text of each untagged message that nobody took."""
    unforced: list[tuple[str, int]] = field(default_factory=list)
    """The keys of ``force`` that no sample met."""
    notes: list[Note] = field(default_factory=list)
    streams: bool = False
    """Whether anything was recorded or set aside."""
    switches: dict[str, SwitchUse] = field(default_factory=dict)
    finished: int = 0
    ebits: int = 0
    sampled: bool = False
    carried: bool = False
    rejected: bool = False
    pid: int = 0


class Host:
    """Builds and starts the agents that live in this process."""

    def __init__(self, model: mesa.Model, setup: Setup, names: Collection[str]) -> None:
        network = setup.network
        self.setup = setup
        self.kernel = Kernel(
            network.agents,
            self._route,
            seed=setup.seed,
            max_events=setup.max_events,
            trace=TraceRecorder(setup.watch, in_order=setup.history) if setup.trace else None,
            outages=Outages(setup.faults, {frozenset(link.ends): link.name for link in network.links})
            if setup.faults
            else None,
        )
        self.ledger = Ledger(trims=setup.folds, keeps_history=setup.history, engine=setup.engine, seed=setup.seed)
        surroundings = Surroundings(model, self.kernel, self.ledger, network, setup.defers, setup.forced)
        links, names = {link.name: link for link in network.links}, set(names)
        self.agents: dict[str, Node] = {}
        for name in filter(names.__contains__, network.agents):
            if name in links:
                self.agents[name] = self._class_of(name, link_class(links[name].spec))(surroundings, links[name])
            elif network.fabric and name in network.fabric.switches:
                self.agents[name] = self._class_of(name, Switch)(surroundings, name)
            else:
                self.agents[name] = self._class_of(
                    name, qpu_class(network.qpus[name]) if name in network.qpus else Controller
                )(surroundings, name)
        for number, name in enumerate(network.agents, start=1):
            if name in self.agents:  # Mesa counts only those of this process
                self.agents[name].unique_id = number
        # Mesa 3.3 would keep the model alive for ever in this class-level table.
        getattr(mesa.Agent, "_ids", {}).pop(model, None)
        self._parts = {name: parts_of(agent) for name, agent in self.agents.items()}
        self._mishaps = Mishaps(self.kernel, self.agents, setup.faults)
        self.started = False
        self._switch_use: dict[str, SwitchUse] = {}

    def _class_of(self, name: str, kind: type[Node]) -> Any:
        protocol = self.setup.protocols.get(name)
        if not isinstance(protocol, type):
            return kind
        if not issubclass(protocol, kind):
            raise InputError(f"{name} is a {kind.__name__}, so {protocol.__name__} must be a subclass of that.")
        return protocol

    def _route(self, sender: str, receiver: str) -> Route:
        network = self.setup.network
        delay, spec = picoseconds(network.latency(sender, receiver)), network.message_link(sender, receiver)
        if spec is None:
            return Route(delay)
        return Route(
            delay, spec.message_loss, picoseconds(spec.message_jitter), picoseconds(spec.resend_after), spec.tries
        )

    @contextmanager
    def running(self) -> Iterator[None]:
        """The context in which to take steps. The first starts the agents."""
        if not self.started:
            self.started = True
            self._mishaps.schedule()
            for name, agent in self.agents.items():
                protocol: Any = self.setup.protocols.get(name)
                serves = isinstance(agent, Source | Switch)
                if isinstance(protocol, type) or (protocol is None and serves):
                    protocol = type(agent).run
                if protocol is not None:
                    # A link's agent serves for as long as anyone asks, so nobody waits for it to finish.
                    self._parts[name].tasks.start(functools.partial(protocol, agent), daemon=serves)
        with diagnosis.catching_forgotten_awaits(self.kernel.note_slip), plain_numbers():
            yield

    def last_work(self) -> int:
        """When the last QPU of this process finished."""
        qpus = (parts for name, parts in self._parts.items() if name in self.setup.network.qpus)
        return max((qpu.tasks.finished_at or qpu.crashed_at for qpu in qpus), default=0)

    def last_step(self) -> int:
        return max(agent.tasks.time for agent in self._parts.values())

    def deadlock(self, time: int, stuck: list[diagnosis.Stuck]) -> DeadlockError:
        """The report of a run that cannot go on, with a hint if a task waits for an agent that does nothing."""
        network = self.setup.network
        idle = [name for name in (*network.qpus, *network.controllers) if name not in self.setup.protocols]

        def hinted(task: diagnosis.Stuck) -> diagnosis.Stuck:
            awaited = (
                name
                for name in idle
                if name in task.waits_for and re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", task.waits_for)
            )
            return task._replace(hint=f"{name} was given no protocol.") if (name := next(awaited, None)) else task

        report = diagnosis.deadlock(time / PICOSECONDS, list(map(hinted, stuck)))
        faults = [f"{fault}." for fault in self.setup.faults]
        advice = ["Nobody is told of a fault: wait with a timeout=, and catch its error."] if faults else []
        return DeadlockError("\n".join([str(report), *faults, *advice]))

    def ebits(self) -> int:
        return sum(agent.pairs_made for agent in self._parts.values())

    def age_qubits(self, until: int, last_step: int) -> None:
        for agent in self.agents.values():
            if isinstance(agent, QPU):
                register_of(agent).age_all(until, max(until, last_step) + 1)
                self._mishaps.lose_qubits(agent.name, until, max(until, last_step) + 1)
            elif isinstance(agent, Switch):
                self._switch_use[agent.name] = agent.use(until)

    def hand_bits_to(self, recorder: Recorder) -> None:
        """After the run, the bits that agents returned combine through the result's recorder."""
        for agent in self._parts.values():
            agent.outcomes.recorder.successor = recorder

    def report(self) -> Report:
        agents, ledger, trace = self._parts.values(), self.ledger, self.kernel.trace
        return Report(
            returns={
                name: agent.tasks.returned
                for name, agent in self._parts.items()
                if name in self.setup.protocols and agent.tasks.finished_at is not None
            },
            ops=ledger.all_ops(),
            history=[] if ledger.history is None else ledger.history + ledger.fresh,
            events=trace.events if trace else [],
            keys=trace.keys if trace else [],
            log_weights=list(ledger.log_weights.values()),
            log_first_tries=[agent.outcomes.log_first_try for agent in agents],
            unread=[
                (agent.tasks.name, letter.sender, describe(letter.body))
                for agent in agents
                for letter in agent.mail.mailbox
                if letter.tag is None
            ],
            unforced=[(agent.tasks.name, number) for agent in agents for number in agent.outcomes.unforced()],
            notes=[note for agent in agents for note in agent.notes],
            streams=any(agent.notes for agent in agents)
            or any(register_of(agent).has_set_aside for agent in self.agents.values() if isinstance(agent, QPU)),
            switches=self._switch_use,
            finished=max(agent.tasks.finished_at or agent.crashed_at for agent in agents),
            ebits=self.ebits(),
            sampled=ledger.has_carried
            or any(map(has_drawn, self.agents.values()))
            or any(agent.mail.used_chance or agent.outcomes.forced for agent in agents),
            carried=ledger.has_carried,
            rejected=any(agent.outcomes.rejected for agent in agents),
            pid=os.getpid(),
        )


def nothing_to_force(agent: str, number: int, *, defers: bool) -> str:
    remedy = ' Deferred outcomes are not sampled: set outcomes to "sample".' if defers else ""
    return f"{agent} has no outcome {number} to force: it samples fewer, which count from 0.{remedy}"


def deadline(until: float | str | None) -> float:
    """The last tick of a run, which is an int unless there is none."""
    return math.inf if until is None else picoseconds(until)
