"""The events of a run, in order."""

from collections.abc import Iterable

from agentqdc.runtime.trace import Event


class Trace(list[Event]):
    """A list of events that prints as a log."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        super().__init__(events)

    def __str__(self) -> str:
        return "\n".join(map(str, self))
