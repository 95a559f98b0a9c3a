"""One agent's bits: sampling them, selecting runs by them, and packing them for messages."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from agentqdc.engines.ledger import Ledger
from agentqdc.errors import ProtocolError
from agentqdc.nodes.qubit import Qubit
from agentqdc.quantum import channels
from agentqdc.quantum.bits import Bit, Recorder, as_bit, bit_flip, known_value, open_wire, settle
from agentqdc.quantum.channel import HOLD, Channel
from agentqdc.quantum.graph import Wire
from agentqdc.runtime.task_runner import TaskRunner

_CERTAIN = 1e-12


@dataclass
class _Tries:
    """A ``retrying`` scope. Loops inside it, those of tasks spawned inside it too, are part of its tries."""

    loops: int = 0
    counted: set[str] = field(default_factory=set)
    """The names of the checks that have had their first try."""


class Outcomes:
    """``writers`` counts all who record in the graph. ``rng`` gives the agent's generator, once chance is needed."""

    def __init__(
        self,
        tasks: TaskRunner,
        ledger: Ledger,
        rng: Callable[[], np.random.Generator],
        *,
        writers: int,
        defers: bool,
        forced: Mapping[int, int],
    ) -> None:
        self.recorder = Recorder(ledger, tasks, self._sample_bit, tasks.number, writers)
        self.defers = defers
        self.forced = dict(forced)
        """The outcomes that samples must have, by their number from 0."""
        self.samples = 0
        self.chance = 1.0
        """That of the last sample's value."""
        self.rejected = False
        self.log_first_try = 0.0
        """The logarithm of the chance that the checks which this agent retries pass at their first try."""
        self.ledger = ledger
        self._tasks = tasks
        self._journal = tasks.journal
        self._rng = rng
        self._journal.operations = lambda: self.recorder.count

    def own(self, value: Bit | int) -> Bit:
        """The value as a bit, which this agent must be free to use."""
        bit = as_bit(value)
        self._tasks.running()
        if not self.recorder.owns(bit):
            raise ProtocolError(f"This bit is not {self._tasks.name}'s. A bit reaches another agent in a message.")
        return bit

    # Checks

    def postselect(self, condition: Bit | int) -> None:
        bit = self.own(condition)
        if known_value(bit) == 0:
            self.rejected = True
        elif (wire := open_wire(bit)) is not None:
            wires = (wire,)
            self.recorder.record(channels.selection(1 - bit_flip(bit)), wires, wires)
        if self._journal.on:
            verdict = {0: "rejects this run", 1: "accepts this run", None: "keeps only the runs that pass its check"}
            self._journal.record("postselect", verdict[known_value(bit)])

    def check(self, condition: Bit | int, name: str) -> bool:
        bit = self.own(condition)
        passed, chance = (self._sample_bit(bit), self.chance) if (known := known_value(bit)) is None else (known, 1.0)
        tries: _Tries | None = self._tasks.running().context.get(_Tries)
        counted = tries.counted if tries and tries.loops else set()
        if name not in counted:
            counted.add(name)
            passing = chance if passed else 1 - chance
            self.log_first_try += math.log(passing) if passing > 0 else -math.inf
        return bool(passed)

    @contextmanager
    def retrying(self) -> Iterator[None]:
        task = self._tasks.running()
        outer = task.context
        tries: _Tries = outer.get(_Tries) or _Tries()
        if not tries.loops:  # a child may outlive the loop in which it was spawned
            tries = _Tries()
        task.context = {**outer, _Tries: tries}
        tries.loops += 1
        try:
            yield
        finally:
            tries.loops -= 1
            task.context = outer

    # Sampling

    def _sample_bit(self, bit: Bit) -> int:
        wire, flip = open_wire(self.own(bit)), bit_flip(bit)
        assert wire is not None
        carried = self.sample(wire, release=False, flip=flip)
        settle(bit, carried)
        outcome = carried ^ flip
        if self._journal.on:
            self._journal.record("sample", f"reads a bit and finds {outcome}", **self.sample_details(outcome))
        return outcome

    def sample(self, wire: Wire, release: bool = True, flip: int = 0) -> int:
        """Sample a wire, and by default let go of it. ``chance`` then has the probability of its value."""
        wires = (wire,)
        stamp = self.recorder.stamp(HOLD, wires, wires)
        if self.forced and self.samples in self.forced:
            wanted = self.forced[self.samples] ^ flip
            value = self.ledger.sample(stamp, partial(self._insist, wanted), release, wanted)
        else:
            value = self.ledger.sample(stamp, self._choose, release)
        self.samples += 1
        return value

    def measure_lone(self, qubit: Wire, measurement: Channel) -> int | None:
        """What recording a last measurement and sampling its bit would give, if the ledger can spare us both."""
        recorder = self.recorder
        if self.forced or recorder.released or (chance := self.ledger.take_lone(qubit, measurement)) is None:
            return None
        recorder.new_bit()  # later wires and operations keep the numbers that they have in many processes
        recorder.count += 2
        self.samples += 1
        return self._choose(chance)

    def _choose(self, chance_of_one: float) -> int:
        chance_of_zero = 1.0 - chance_of_one
        if chance_of_one >= _CERTAIN and (chance_of_zero < _CERTAIN or self._rng().random() < chance_of_one):
            self.chance = chance_of_one
            return 1
        self.chance = chance_of_zero
        return 0

    def _insist(self, wanted: int, chance_of_one: float) -> int:
        self._choose(chance_of_one)  # so that later outcomes keep their random numbers
        self.chance = chance_of_one if wanted else 1.0 - chance_of_one
        if self.chance < _CERTAIN:
            raise ProtocolError(f"The outcome {self.forced[self.samples]} cannot be forced: its probability is 0.")
        return wanted

    def sample_details(self, outcome: int) -> dict[str, Any]:
        """For the trace, of the last sample."""
        return {"outcome": outcome, "probability": round(self.chance, 12), "sample": self.samples - 1}

    @contextmanager
    def forcing(self, value: int) -> Iterator[None]:
        """Make the first sample within give this outcome. A bit that is already known takes no sample."""
        self.forced[place := self.samples] = value
        try:
            yield
        finally:
            del self.forced[place]

    def unforced(self) -> list[int]:
        """The numbers of the forced outcomes that no sample has met."""
        return [number for number in self.forced if number >= self.samples]

    # In messages

    def pack_special(self, value: object) -> Any:
        if isinstance(value, Qubit):
            raise ProtocolError(
                "A qubit cannot travel in a message, which is classical. "
                "Use `await send_qubit(qpu, qubit, to)` here and `await receive_qubit(qpu, sender)` there, "
                "or teleport_send and teleport_receive."
            )
        if not isinstance(value, Bit):
            return None
        if (wire := open_wire(value)) is None:
            return (known_value(value),)
        wires = (wire,)
        self.own(value)
        self.recorder.record(HOLD, wires, wires)
        return bit_flip(value), wire

    def unpack_special(self, packed: Any) -> object:
        return Bit(packed[0]) if len(packed) == 1 else self.recorder.bit_on(packed[1], packed[0])
