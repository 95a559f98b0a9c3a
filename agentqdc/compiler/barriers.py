"""Gathering the qubits' parts in a barrier into one instruction for each QPU."""

from collections.abc import Sequence

from agentqdc.compiler.program import Barrier, Meet


class Barriers:
    """The barriers that some of their qubits have reached, and the boxes that are open."""

    def __init__(self) -> None:
        self._reached: dict[int, list[int]] = {}
        self._timekeepers: dict[int, list[str]] = {}
        """The QPUs that know when each box began. They take part in its end, even if its qubits have left them."""

    def reach(self, part: Barrier, location: Sequence[str]) -> dict[str, Meet]:
        """Each QPU's instruction, once the barrier's last qubit has reached it."""
        self._reached.setdefault(part.number, []).append(part.qubit)
        if len(self._reached[part.number]) < part.size:
            return {}
        keepers = [] if part.since is None else self._timekeepers.pop(part.since, [])
        held: dict[str, list[int]] = {qpu: [] for qpu in keepers}
        for qubit in self._reached.pop(part.number):
            held.setdefault(location[qubit], []).append(qubit)
        if part.box is not None and part.since is None:
            self._timekeepers[part.number] = list(held)
        meetings = {}
        for qpu, qubits in held.items():
            peers = tuple(peer for peer in held if peer != qpu)
            timing = (part.box, part.since) if part.since is None or qpu in keepers else (None, None)
            meetings[qpu] = Meet(tuple(qubits), part.number, peers, part.when, *timing)
        return meetings
