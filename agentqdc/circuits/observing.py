"""An observable's expectation in each run of a job, by an engine of its own."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from agentqdc.compiler.observable import read_observable
from agentqdc.engines.choice import AUTO, Choice
from agentqdc.engines.estimate import Estimate
from agentqdc.engines.history.engine import HistoryChoice
from agentqdc.engines.interface import Effort, Engine
from agentqdc.engines.observables import on_wires, support
from agentqdc.quantum.channel import Opaque
from agentqdc.quantum.graph import Op, Wire


class Observed(NamedTuple):
    expectation: Estimate
    weight: Estimate | None
    """What the post-selections leave, if it was asked for."""
    samples: int
    interrupted: bool


class Observation:
    """An observable may need only a small part of the run, so it can be exact where the fidelity is not."""

    def __init__(self, observable: Any, qubits: int, engine: str) -> None:
        self.strings = read_observable(observable, qubits)
        self.choice = Choice(engine)
        self.reach = math.fsum(abs(weight) for string, weight in self.strings.items() if string.strip("I"))
        """How far the expectation can lie from the middle of its range."""

    def of(self, graph: list[Op], qubits: Mapping[int, Wire], effort: Effort, *, weigh: bool) -> Observed:
        terms = on_wires(self.strings, [qubits[number] for number in sorted(qubits, reverse=True)])

        # Only the engine that carried a history can read it.
        choice = HistoryChoice(AUTO, graph) if any(isinstance(op.channel, Opaque) for op in graph) else self.choice

        def work(kind: type[Engine]) -> Observed:
            engine = kind(graph, effort)
            expectation = engine.expectation(terms)
            return Observed(expectation, engine.weight() if weigh else None, engine.samples, engine.interrupted)

        observed = choice.answer(work, lambda kind: kind(graph, Effort()).check_fits(support(terms)))
        self.choice.engine = choice.engine
        self.choice.settle()
        return observed
