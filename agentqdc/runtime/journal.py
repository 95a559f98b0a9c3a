"""One agent's lines in the trace."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from agentqdc.runtime import diagnosis
from agentqdc.runtime.trace import Event
from agentqdc.units import PICOSECONDS

if TYPE_CHECKING:
    from agentqdc.runtime.kernel import Kernel
    from agentqdc.runtime.task_runner import TaskRunner


class Journal:
    """Stamps an agent's events. Ask whether it is ``on`` first, so that a run without a trace composes no text."""

    __slots__ = ("_kernel", "_tasks", "on", "operations")

    def __init__(self, kernel: Kernel, tasks: TaskRunner) -> None:
        self.on = kernel.trace is not None
        self.operations: Callable[[], int] = lambda: 0
        """How many quantum operations the agent has recorded, which places an event among them."""
        self._kernel = kernel
        self._tasks = tasks

    def record(self, kind: str, predicate: str, **details: Any) -> None:
        """Add an event, whose sentence is the agent's name and then ``predicate``."""
        tasks, trace = self._tasks, self._kernel.trace
        assert trace is not None
        task, text = -1 if tasks.current is None else tasks.current.number, f"{tasks.name} {predicate}"
        event = Event(tasks.time / PICOSECONDS, tasks.name, kind, text, details, task, diagnosis.running_lines())
        trace.add((*self._kernel.key, self.operations()), event)
