"""What a finished run hands to the engines."""

import functools
import math
from collections.abc import Collection, Sequence

from agentqdc.engines.choice import Choice
from agentqdc.engines.estimate import Estimate, scaled
from agentqdc.engines.history.engine import HistoryChoice, reader_of
from agentqdc.engines.interface import Engine
from agentqdc.quantum.bits import Recorder
from agentqdc.quantum.channel import Kind, Opaque
from agentqdc.quantum.components import Components
from agentqdc.quantum.graph import Op, Wire, causal_order
from agentqdc.simulation.host import Report


class Record:
    """The operations of all its processes, and what its checks settled on the way."""

    def __init__(self, reports: Sequence[Report], recorder: Recorder) -> None:
        self.ops = sorted((op for report in reports for op in report.ops), key=causal_order)
        self.recorder = recorder
        """Owns the bits that are left, so that they can still be combined."""
        self._log_weight = math.fsum(weight for report in reports for weight in report.log_weights)
        self.first_try = math.exp(math.fsum(log for report in reports for log in report.log_first_tries))
        """The chance that the checks which are retried pass at their first try."""
        self.rejected = any(report.rejected for report in reports) or self._log_weight == -math.inf
        self.carried = any(report.carried for report in reports)
        """Whether a large state went on as one history."""
        self._holds_history = any(isinstance(op.channel, Opaque) for op in self.ops)
        self.streams = any(report.streams for report in reports)
        """Whether anything was recorded or set aside."""
        self.notes = sorted((note for report in reports for note in report.notes), key=lambda n: (n.time, n.agent))
        self._components = Components()
        self.pids = [report.pid for report in reports]
        self.biases: list[float] = []
        """That of each answer which a sampling engine has given, unless it was certain."""

    def graph(self) -> list[Op]:
        return [*self.ops, *self.recorder.ledger.fresh]

    def graph_about(self, wires: Collection[Wire]) -> list[Op]:
        """Enough of the graph for a question. A stream has thousands of pairs, and as many questions."""
        if not self.streams or self._holds_history or not wires:
            return self.graph()
        components = self._components
        components.add(self.ops[components.count :])
        components.add(self.recorder.ledger.fresh[components.count - len(self.ops) :])
        return components.around(wires)

    def choice(self, asked: str) -> Choice:
        """The choice of an engine for a question about the graph."""
        return HistoryChoice(asked, self.ops) if self._holds_history else Choice(asked)

    def reader(self, engine: type[Engine]) -> type[Engine]:
        """What reads the graph on an engine's behalf."""
        return reader_of(self.ops) if self._holds_history else engine

    @functools.cached_property
    def selects(self) -> bool:
        """Whether the graph holds a post-selection."""
        return any(op.channel.kind == Kind.SELECT for op in self.ops)

    def accepted(self, weight: Estimate) -> Estimate:
        """The weight that the graph's post-selections leave, times that of those which were evaluated on the way."""
        return scaled(weight, 0.0 if self.rejected else math.exp(self._log_weight))
