"""What all of a data centre's agents share: they know the network's description, and can hold deferred bits."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from agentqdc.errors import ProtocolError
from agentqdc.hardware.network import Network
from agentqdc.nodes.qubit import Qubit
from agentqdc.quantum import channels
from agentqdc.quantum.bits import Bit, Recorder, as_bit
from agentqdc.quantum.channel import HOLD
from agentqdc.quantum.graph import Wire
from agentqdc.quantum.ledger import Ledger
from agentqdc.runtime.agent import Agent
from agentqdc.runtime.kernel import Kernel
from agentqdc.runtime.quick_mesa import mesa

_CERTAIN = 1e-12
_OPS_BETWEEN_TRIMS = 20_000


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
class _Tries:
    """A ``retrying`` scope. Loops inside it, those of tasks spawned inside it too, are part of its tries."""

    loops: int = 0
    counted: set[str] = field(default_factory=set)
    """The names of the checks that have had their first try."""


class Node(Agent):
    """An agent of a data centre."""

    def __init__(self, surroundings: Surroundings, name: str) -> None:
        super().__init__(surroundings.model, surroundings.kernel, name)
        self.network = surroundings.network
        # The result is one more writer, after the last agent.
        self._recorder = Recorder(surroundings.ledger, self, self._number, len(self.network.agents) + 1)
        self._defers = surroundings.defers
        self._forced = {place: value for (agent, place), value in surroundings.forced.items() if agent == name}
        self._samples = 0
        self._rejected = False
        self._log_first_try = 0.0
        """The logarithm of the chance that the checks which this agent retries pass at their first try."""
        self._trim_at = _OPS_BETWEEN_TRIMS

    async def run(self) -> Any:
        """The agent's protocol, in a subclass."""

    def postselect(self, condition: Bit | int) -> None:
        """Keep only the runs in which ``condition`` is 1. ``result.success_probability`` says how many those are.

        If the condition has been sampled and is 0, the run goes on, with a success probability of 0.
        """
        bit = self._own(as_bit(condition))
        if bit._known == 0:
            self._rejected = True
        elif bit._handle is not None and bit._known is None:
            wires = (bit._handle.wire,)
            self._recorder.record(channels.selection(1 - bit._flip), wires, wires)
        if self._tracing:
            verdict = {0: "rejects this run", 1: "accepts this run", None: "keeps only the runs that pass its check"}
            self._record("postselect", verdict[bit._known])

    async def check(self, condition: Bit | int, name: str = "") -> bool:
        """Sample whether a check passes, and multiply ``result.success_probability`` by the probability that it does.

        Unlike ``postselect`` this discards no run: the protocol tries again, inside :meth:`retrying`.
        One agent makes the check, and tells the others.
        """
        bit = self._own(as_bit(condition))
        passed, chance = self._sample_with_chance(bit) if bit._known is None else (bit._known, 1.0)
        counted = self._checks_in_scope()
        if counted is None or name not in counted:
            passing = chance if passed else 1 - chance
            self._log_first_try += math.log(passing) if passing > 0 else -math.inf
        if counted is not None:
            counted.add(name)
        return bool(passed)

    @contextmanager
    def retrying(self) -> Iterator[None]:
        """Put ``with agent.retrying():`` around a loop of tries. Within it, each name's first check alone counts."""
        task = self._task()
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

    def _checks_in_scope(self) -> set[str] | None:
        tries: _Tries | None = self._task().context.get(_Tries)
        return tries.counted if tries and tries.loops else None

    def _own(self, bit: Bit) -> Bit:
        self._task()
        if bit._handle is not None and bit._handle.recorder is not self._recorder:
            raise ProtocolError(f"This bit is not {self.name}'s. A bit reaches another agent in a message.")
        return bit

    def _sample_bit(self, bit: Bit) -> int:
        return self._sample_with_chance(bit)[0]

    def _sample_with_chance(self, bit: Bit) -> tuple[int, float]:
        handle = self._own(bit)._handle
        assert handle is not None
        handle.value, chance = self._sample(handle.wire, release=False, flip=bit._flip)
        outcome = handle.value ^ bit._flip
        if self._tracing:
            self._record("sample", f"reads a bit and finds {outcome}", **self._sample_details(outcome, chance))
        return outcome, chance

    def _sample(self, wire: Wire, *, release: bool, flip: int = 0) -> tuple[int, float]:
        """Sample a wire. Return its value, and the probability of that value."""
        forced = self._forced.get(self._samples)
        probability = 1.0

        def choose(chance_of_one: float) -> int:
            nonlocal probability
            certain = min(chance_of_one, 1 - chance_of_one) < _CERTAIN
            # Draw even when forced, so that later outcomes keep their random numbers.
            value = round(chance_of_one) if certain else int(self.rng.random() < chance_of_one)
            if forced is not None:
                if certain and value != forced ^ flip:
                    raise ProtocolError(f"The outcome {forced} cannot be forced: its probability is 0.")
                value = forced ^ flip
            probability = chance_of_one if value else 1 - chance_of_one
            return value

        wires = (wire,)
        value = self._recorder.ledger.sample(self._recorder.stamp(HOLD, wires, wires), choose, release=release)
        self._samples += 1
        return value, probability

    def _sample_details(self, outcome: int, probability: float) -> dict[str, Any]:
        return {"outcome": outcome, "probability": round(probability, 12), "sample": self._samples - 1}

    def _operations(self) -> int:
        return self._recorder.count

    def _trim(self, wires: Collection[Wire]) -> None:
        self._trim_at = self._recorder.count + _OPS_BETWEEN_TRIMS
        self._recorder.ledger.trim(self._number, wires)

    def _pack_special(self, value: object) -> Any:
        if isinstance(value, Qubit):
            raise ProtocolError(
                "A qubit cannot travel in a message, which is classical. "
                "Use `await teleport_send(qpu, qubit, to)` here and `await teleport_receive(qpu, sender)` there."
            )
        if not isinstance(value, Bit):
            return None
        if value._handle is None or value._known is not None:
            return (value._known,)
        wires = (value._handle.wire,)
        self._own(value)
        self._recorder.record(HOLD, wires, wires)
        return value._flip, *wires

    def _unpack_special(self, packed: Any) -> object:
        return Bit(packed[0]) if len(packed) == 1 else Bit._on(self._recorder, packed[1], packed[0])
