"""The ``density`` engine behind the common interface."""

from collections.abc import Sequence

from agentqdc.engines.blocks import Block
from agentqdc.engines.density import evaluation
from agentqdc.engines.exact import ExactEngine
from agentqdc.quantum.graph import Op, Wires, size


class DensityEngine(ExactEngine):
    name = "density"
    allows_folding = True

    def evaluate(self, ops: Sequence[Op], wires: Wires) -> list[Block]:
        return evaluation.evaluate(ops, wires, self.effort.progress)

    def memory_needed(self, wires: Wires) -> int:
        return evaluation.memory_needed(max(evaluation.plan(self.ops, wires).peak, size(wires)))
