"""The ``density`` engine behind the common interface."""

from collections.abc import Mapping, Sequence

import numpy as np

from agentqdc.engines.blocks import Block, joint_state
from agentqdc.engines.density import evaluation
from agentqdc.engines.exact import ExactEngine
from agentqdc.quantum.channel import Channel, Kind
from agentqdc.quantum.graph import Op, Wire, Wires, size

_ENDS = {letter: Channel(Kind.SELECT, row) for letter, row in zip("IXYZ", np.eye(4), strict=True)}
"""Each ends a qubit, keeping one of its Pauli coefficients."""


class DensityEngine(ExactEngine):
    name = "density"
    allows_folding = True

    def evaluate(self, ops: Sequence[Op], wires: Wires) -> list[Block]:
        return evaluation.evaluate(ops, wires, self.effort.progress)

    def pauli_weight(self, letters: Mapping[Wire, str]) -> float:
        # The answer is then one number, so a contraction never has to hold the string's qubits together.
        ends = [Op(0, 0, 0, _ENDS[letter], (wire,), ()) for wire, letter in letters.items()]
        return float(joint_state(self.evaluate([*self.ops, *ends], ()), ()))

    def memory_needed(self, wires: Wires) -> int:
        return evaluation.memory_needed(max(evaluation.plan(self.ops, wires).peak, size(wires)))
