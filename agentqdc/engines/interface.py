"""What every engine offers, and what it is told."""

from __future__ import annotations

import abc
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

from agentqdc import limits
from agentqdc.engines.blocks import Progress
from agentqdc.engines.estimate import Estimate
from agentqdc.engines.mixture import Overlaps
from agentqdc.engines.observables import Term
from agentqdc.engines.readout import Readout
from agentqdc.engines.targets import Target
from agentqdc.errors import LimitError
from agentqdc.quantum.channel import Channel
from agentqdc.quantum.graph import Op, Wire, Wires
from agentqdc.quantum.pauli import Complex, Real
from agentqdc.units import format_bytes


@dataclass(frozen=True)
class Effort:
    """How much work goes into an answer. An exact engine needs none of it."""

    samples: int | None = None
    """By default, the engine's own number. Runs that will be pooled share them."""
    seed: int = 0
    runs: int = 1
    """How many runs will be pooled."""
    progress: Progress | None = None
    max_bond: int | None = None
    """For an engine that has bonds. By default, its own limit."""
    was_steered: bool = False
    """Whether checks or loops may have put a state in the place of a part of the run."""


class Outline(Protocol):
    """What is known of a run before its agents start, so that a refusal can come at once."""

    @property
    def width(self) -> int:
        """The most qubits that will be entangled."""

    def decisions(self) -> Iterable[str]:
        """The user's words for whatever depends on a bit and is not a gate."""

    def channels(self) -> Iterable[tuple[Channel, str]]:
        """Some channels that the run will record, each with the user's words for it, if there are any."""


class Reference(Protocol):
    """The noiseless state of numbered qubits, in the form that each engine needs. Each may raise ``LimitError``."""

    @property
    def components(self) -> Sequence[Sequence[int]]:
        """The sets of qubits that are independent of each other."""

    def is_pure(self, qubits: Sequence[int]) -> bool:
        """Whether these whole components are known to be in a pure state."""

    def ket(self, qubits: tuple[int, ...]) -> Complex:
        """The state vector of pure components, with the first of ``qubits`` leftmost."""

    def mixture(self, qubits: tuple[int, ...]) -> Real:
        """The state of any components, in the Pauli basis."""

    def kets(self, component: tuple[int, ...]) -> Complex:
        """Orthogonal rows whose projectors sum to the state of one component."""

    def stabilizers(self) -> list[Any]:
        """The generators of the whole state, as Stim's Pauli strings."""

    def graph(self) -> tuple[Sequence[Op], Mapping[int, Wire]]:
        """Operations that make the state, and the wire of each qubit."""


class Reading(NamedTuple):
    """All that is read from the qubits and bits that a run has left."""

    weight: Estimate
    """What the graph's post-selections leave. If it is 0, there is nothing else to read."""
    fidelity: Estimate | str
    """With the reference, or why there is none."""
    probabilities: dict[str, float]
    drawn: int = 0
    """How many accepted bit strings lie behind the probabilities, unless those are exact."""
    overlaps: Overlaps | None = None
    """With a reference that is a mixture, so that several runs can be pooled."""
    note: str = ""
    """What qualifies the fidelity."""
    truncation: float | None = None
    """The weight that an engine with bonds has discarded."""
    error_free: float | None = None
    """The chance that no error occurs, from an engine that holds no state."""


class Engine(abc.ABC):
    """Answers questions about one operation graph, conditioned on its post-selections.

    A question that does not apply, or does not fit, raises ``LimitError`` with the reason.
    """

    name: ClassVar[str]
    is_exact: ClassVar[bool]
    default_samples: ClassVar[int] = 0
    allows_folding: ClassVar[bool] = False
    """Whether the ledger may replace the past of a small group by its exact state."""
    holds_state: ClassVar[bool] = True
    has_bonds: ClassVar[bool] = False
    """Whether it heeds ``Effort.max_bond``."""
    carrier: ClassVar[str] = ""
    """Where to import the pure state in which it carries one history forward, if it can."""
    rival: ClassVar[type[Engine] | None] = None
    """An engine to give way to where that is cheaper."""
    interrupted = False
    """Set by an engine that met Ctrl-C, and answered from the samples so far. It lowers ``samples`` to match."""

    def __init__(self, ops: Sequence[Op], effort: Effort, given: Sequence[Op] = ()) -> None:
        """``given`` are post-selections that belong to the question, and not to the run."""
        self.ops = [*ops, *given]
        self.effort = effort
        self.given = given
        self.samples = -(-(effort.samples or self.default_samples) // effort.runs) if self.default_samples else 0
        """This run's share of them; 0 if the engine takes none."""

    @classmethod  # noqa: B027 (an engine need not know before the run)
    def check_outline(cls, outline: Outline) -> None:
        """Refuse a run that is certain not to suit."""

    @abc.abstractmethod
    def memory_needed(self, wires: Wires) -> int:
        """Bytes, for a question about these wires."""

    def work_per_sample(self, wires: Wires) -> float:
        """Multiplications, roughly, for a question about these wires; infinite if it does not fit or is not known."""
        return math.inf

    def check_fits(self, wires: Wires) -> None:
        """Refuse a question about these wires, as answering it would, but without the work."""
        if (needed := self.memory_needed(wires)) > (free := limits.memory_available()):
            raise LimitError(f"It would need {format_bytes(needed)}, and {format_bytes(free)} is available.")

    @abc.abstractmethod
    def weight(self) -> Estimate:
        """The weight that the post-selections leave."""

    @abc.abstractmethod
    def probability(self, wire: Wire, value: int) -> Estimate:
        """The chance that a bit has this value."""

    @abc.abstractmethod
    def fidelity(self, wires: Wires, target: Target) -> Estimate:
        """The fidelity of these qubits with a state."""

    def expectation(self, terms: Sequence[Term]) -> Estimate:
        """The expectation of a sum of Pauli strings. One engine may be asked for any number of them."""
        raise LimitError("It gives no expectations.")

    @abc.abstractmethod
    def state(self, wires: Wires) -> Real:
        """The mean state of a few qubits, in the Pauli basis."""

    @abc.abstractmethod
    def read(self, readout: Readout, reference: Reference, shots: int) -> Reading:
        """The fidelity and the bit strings together. An engine that draws them draws at least ``shots``."""
