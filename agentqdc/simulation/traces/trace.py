"""The events of a run, in order."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import msgspec

from agentqdc.errors import InputError
from agentqdc.files import FilePath
from agentqdc.printing import printable
from agentqdc.runtime.trace import Event
from agentqdc.simulation.display import events_html
from agentqdc.simulation.traces.recording import Origin, Recording, record

if TYPE_CHECKING:
    from agentqdc.engines.ledger import Ledger
    from agentqdc.quantum.graph import Op
    from agentqdc.simulation.host import Host, Report, Setup

_COLUMNS = ("time", "agent", "kind", "text", "task")


class Trace(list[Event]):
    """A list of events that prints as a log, becomes a table, and saves to a file that can be replayed."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        super().__init__(events)
        self._origin: Origin | Recording | None = None

    @classmethod
    def load(cls, path: FilePath) -> Trace:
        """Read a file that :meth:`save` wrote."""
        from agentqdc.simulation.traces.file import read_recording

        recording = read_recording(path)
        trace = cls(recording.events)
        trace._origin = recording
        return trace

    def save(self, path: FilePath) -> None:
        """Write the trace as JSON Lines. With ``Simulation(history=True)`` a replay can show states too."""
        from agentqdc.simulation.traces.file import write_recording

        write_recording(path, recording_of(self))

    def to_pandas(self) -> Any:
        """A pandas table with a row per event, numbered from 1, and a column per detail."""
        import pandas as pd

        rows = [{name: getattr(event, name) for name in _COLUMNS} | _columns_of(event.details) for event in self]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="event"), None if rows else _COLUMNS)

    def __str__(self) -> str:
        return printable("\n".join(map(str, self)))

    def _repr_html_(self) -> str:
        return events_html(self)


def trace_following(host: Host) -> Trace:
    """The trace, still empty, of a run in this process."""
    trace, setup, recorder = Trace(), host.setup, host.kernel.trace
    if recorder:
        history = functools.partial(_history_of, host.ledger) if setup.history else None
        trace._origin = Origin(setup.network, setup.seed, recorder.keys, history)
    return trace


def merged_trace(setup: Setup, reports: Sequence[Report], *, finished: bool) -> Trace:
    """The trace of a run that has ended, from the reports of its processes."""
    keyed = (pair for report in reports for pair in zip(report.keys, report.events, strict=True))
    ordered = sorted(keyed, key=lambda pair: pair[0])
    trace = Trace(event for _, event in ordered)
    if setup.trace:
        history = [op for report in reports for op in report.history].copy if setup.history else None
        trace._origin = Origin(setup.network, setup.seed, [key for key, _ in ordered], history, finished)
    return trace


def note_failure(trace: Trace, error: BaseException) -> None:
    if isinstance(trace._origin, Origin):
        trace._origin.failure = str(error) or type(error).__name__


def recording_of(trace: Trace) -> Recording:
    """The run as plain data, from which it can be replayed."""
    origin = trace._origin
    if origin is None:
        raise InputError("These events are not the trace of a run. Use the trace of a Simulation with trace=True.")
    if isinstance(origin, Recording):
        changed = origin.events != trace
    else:
        # A run in progress may have recorded more events than it has shown.
        whole = len(origin.keys) == len(trace) if origin.finished else len(origin.keys) >= len(trace)
        agents = origin.network.agents
        changed = not whole or any(agents[key[1]] != e.agent for key, e in zip(origin.keys, trace, strict=False))
    if changed:
        raise InputError("This trace was changed after its run, so it cannot be replayed. Change a copy instead.")
    return msgspec.structs.replace(origin) if isinstance(origin, Recording) else record(trace, origin)


def complete(trace: Trace, whole: Trace) -> None:
    """Bring a trace that has followed a run up to that of its result."""
    trace += whole[len(trace) :]
    trace._origin = whole._origin


def _history_of(ledger: Ledger) -> list[Op]:
    return [*(ledger.history or ()), *ledger.fresh]


def _columns_of(details: dict[str, Any]) -> dict[str, Any]:
    return {f"detail_{name}" if name in _COLUMNS else name: value for name, value in details.items()}
