"""A qubit on its way from one QPU to another, and what becomes of it if nobody receives it."""

from agentqdc.errors import ProtocolError
from agentqdc.quantum.graph import Wire
from agentqdc.runtime.codec import Flat
from agentqdc.runtime.mailbox import Letter, Mailbox
from agentqdc.runtime.task_runner import TaskRunner

DEPARTURE_TAG = "qubit departure"
ARRIVAL_TAG = "qubit:"
"""The user's tag follows it."""


class Flight(Flat, frozen=True):
    """A qubit as a message: from its sender to the link's agent, and from there to the other end."""

    number: int
    """The sender's number for its message."""
    wire: Wire
    time: int
    """When it reaches the agent to which this is sent, in picoseconds."""
    sender: str
    tag: str
    place: str
    """The line that sent it."""

    def __str__(self) -> str:
        return "a qubit"


def refuse_unreceived(tasks: TaskRunner, mailbox: Mailbox) -> None:
    """Make it an error that a qubit waits at a QPU whose protocol has ended, and name one in a deadlock."""

    def call_for(flight: Flight) -> str:
        tagged = f", tag={flight.tag!r}" if flight.tag else ""
        return f'`await receive_qubit(qpu, "{flight.sender}"{tagged})`'

    def hint(letter: Letter) -> str:
        return f"A qubit from {letter.body.sender} has reached {tasks.name}, and waits for {call_for(letter.body)}."

    def refuse(flight: Flight) -> None:
        raise ProtocolError(
            f"Nobody receives the qubit that {flight.sender} sent{f' at {flight.place}' if flight.place else ''}. "
            f"Add {call_for(flight)} to {tasks.name}'s protocol, or let it wait longer."
        )

    def on_arrival(letter: Letter) -> None:
        if not tasks.live:
            tasks.time = max(tasks.time, tasks.finished_at or 0)  # a process may have run ahead of this arrival
            refuse(letter.body)

    def on_finish() -> None:
        for letter in mailbox:
            if type(letter.body) is Flight:
                refuse(letter.body)

    mailbox.watchers[Flight], tasks.on_finish = on_arrival, on_finish
    mailbox.hints[Flight] = hint
