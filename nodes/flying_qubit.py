"""A qubit in flight, as a link's ``intercept`` sees it."""

from typing import Any

from agentqdc.errors import ProtocolError
from agentqdc.nodes.flight import Flight
from agentqdc.nodes.node import Parts
from agentqdc.quantum import channels
from agentqdc.quantum.channel import DROP, Channel
from agentqdc.quantum.graph import Wire

_TO_Z = {"X": ("h",), "Y": ("sdg", "h"), "Z": ()}
_FROM_Z = {"X": ("h",), "Y": ("h", "s"), "Z": ()}


class FlyingQubit:
    """What is done to it is perfect and takes no time. It flies on when ``intercept`` returns."""

    def __init__(self, agent: Parts, flight: Flight, receiver: str) -> None:
        self.sender, self.receiver, self.tag = flight.sender, receiver, flight.tag
        self._number, self._wire = flight.number, flight.wire
        self._outcomes, self._tasks = agent.outcomes, agent.tasks
        self._fate = ""

    def __repr__(self) -> str:
        return f"<a qubit from {self.sender} to {self.receiver}>"

    async def measure(self, basis: str = "Z") -> int:
        """Sample it in "Z", "X" or "Y", where 0 stands for |0>, |+> or |+i>. It flies on in the state found."""
        wire, recorder = self._live_wire(), self._outcomes.recorder
        if not isinstance(basis, str) or (basis := basis.upper()) not in _TO_Z:
            raise ProtocolError(f'A basis is "Z", "X" or "Y", not {basis!r}. For another, `apply` a rotation first.')
        for name in _TO_Z[basis]:
            self._act(channels.gate(name))
        recorder.record(channels.measurement(keep=True), (wire,), (wire, bit := recorder.new_bit()))
        for name in _FROM_Z[basis]:
            self._act(channels.gate(name))
        outcome = self._outcomes.sample(bit)
        if self._tasks.journal.on:
            details = self._outcomes.sample_details(outcome)
            self._note("intercept", f"measures {self.sender}'s qubit in {basis} and reads {outcome}", **details)
        return outcome

    async def apply(self, operation: Any) -> None:
        """Apply a QuTiP unitary, Kraus list or superoperator."""
        self._act(channels.from_user(operation, 1))
        self._note("intercept", f"applies a channel to {self.sender}'s qubit")

    async def replace(self, state: Any) -> None:
        """Send a new qubit in its place: "0", "1", "+", "-", "+i", "-i", or a QuTiP ket or density matrix."""
        preparation, recorder = channels.preparation(state), self._outcomes.recorder
        if preparation.tensor.ndim != 1:
            raise ProtocolError(f"One qubit cannot be replaced by a state of {preparation.tensor.ndim}.")
        recorder.record(DROP, (self._live_wire(),), ())
        self._wire = recorder.new_qubit()
        recorder.record(preparation, (), (self._wire,))
        label = f"|{state}>" if isinstance(state, str) else "a given state"
        self._note("intercept", f"replaces {self.sender}'s qubit by {label}")

    def drop(self) -> None:
        """Lose it. Nobody is told."""
        self._outcomes.recorder.record(DROP, (self._live_wire(),), ())
        self._fate = "was dropped"
        self._note("vanish", f"drops {self.sender}'s qubit")

    def release(self) -> Wire | None:
        """For the link: end the interception, and give the wire that flies on."""
        fate, self._fate = self._fate, self._fate or "has flown on"
        return None if fate else self._wire

    def _live_wire(self) -> Wire:
        self._tasks.running()
        if self._fate:
            raise ProtocolError(f"This qubit {self._fate}. Act on it before that, within `intercept`.")
        return self._wire

    def _act(self, channel: Channel) -> None:
        wires = (self._live_wire(),)
        self._outcomes.recorder.record(channel, wires, wires)

    def _note(self, kind: str, predicate: str, **details: Any) -> None:
        if (journal := self._tasks.journal).on:
            journal.record(kind, predicate, wires=[self._wire], peer=self.sender, flight=self._number, **details)
