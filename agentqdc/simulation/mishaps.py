"""Bringing a run's planned faults about, in the agents of one process."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence

from agentqdc.nodes import QPU
from agentqdc.nodes.node import Node, parts_of
from agentqdc.nodes.qpu import register_of
from agentqdc.runtime.faults import Cut, Fault
from agentqdc.runtime.kernel import Kernel
from agentqdc.units import picoseconds


class Mishaps:
    """The mailrooms lose the mail. This stops the agents that crash, and puts every fault in the trace."""

    def __init__(self, kernel: Kernel, agents: Mapping[str, Node], faults: Sequence[Fault]) -> None:
        self._kernel, self._agents, self._faults = kernel, agents, faults
        self._crashes = kernel.outages.crashes if kernel.outages else {}

    def schedule(self) -> None:
        kernel, numbers = self._kernel, itertools.count(-2 * len(self._faults))
        # The numbers order one agent's faults, so they are counted alike in every process.
        for fault in self._faults:
            if isinstance(fault, Cut):
                for time, kind, words in (
                    (fault.at, "cut", "is cut off from"),
                    (fault.until, "mend", "can again reach"),
                ):
                    number = next(numbers)
                    if time is not None and fault.first in self._agents:
                        note = functools.partial(self._note, fault, kind, words)
                        kernel.interrupt(fault.first, picoseconds(time), number, note)
        for name, ticks in self._crashes.items():
            if name in self._agents:
                kernel.interrupt(name, ticks, 0, functools.partial(self._crash, self._agents[name]))

    def _note(self, cut: Cut, kind: str, words: str) -> bool:
        if (journal := parts_of(self._agents[cut.first]).tasks.journal).on:
            journal.record(kind, f"{words} {cut.second}", peer=cut.second)
        return False

    def _crash(self, agent: Node) -> bool:
        parts = parts_of(agent)
        tasks, was_working = parts.tasks, any(not task.background for task in parts.tasks.live)
        traced = tasks.journal.on
        tasks.close()
        for task in tasks.live:
            tasks.disarm(task)
        tasks.live.clear()
        parts.mail.mailbox.letters.clear()
        tasks.journal.on = traced
        if was_working:
            parts.crashed_at = tasks.time
        if isinstance(agent, QPU):
            qubits = agent.qubits
            if was_working:
                register_of(agent).lose_all()
            if traced:
                register_of(agent).record_on("crash", "crashes", qubits)
        elif traced:
            tasks.journal.record("crash", "crashes")
        return was_working

    def lose_qubits(self, name: str, end: int, after_all: int) -> None:
        """A QPU that had finished loses its qubits only if the run, which ended at ``end``, lasted until its crash."""
        if name in self._crashes and self._crashes[name] <= end and isinstance(agent := self._agents[name], QPU):
            tasks = parts_of(agent).tasks
            time, tasks.time = tasks.time, after_all
            register_of(agent).lose_all()
            tasks.time = time
