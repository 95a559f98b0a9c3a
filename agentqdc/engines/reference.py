"""The ``qutip`` engine: one density matrix, one operation at a time, no fusion. Slow, and plainly right."""

from collections.abc import Sequence

import qutip

from agentqdc import limits
from agentqdc.engines.blocks import Block, Progress
from agentqdc.engines.exact import ExactEngine
from agentqdc.errors import LimitError
from agentqdc.quantum import pauli
from agentqdc.quantum.channel import Kind
from agentqdc.quantum.graph import Op, Wire, Wires, axis_length
from agentqdc.units import format_bytes


class QutipEngine(ExactEngine):
    name = "qutip"

    def evaluate(self, ops: Sequence[Op], wires: Wires) -> list[Block]:
        return evaluate(ops, wires, self.effort.progress)


def evaluate(ops: Sequence[Op], wires: Wires, progress: Progress | None = None) -> list[Block]:
    """The state of ``wires``, whose trace is the weight of all post-selections. A bit is a diagonal qubit."""
    ops = [op for op in ops if op.channel.kind < Kind.HOLD]
    last_use = {wire: place for place, op in enumerate(ops) for wire in op.outs}
    last_use |= {wire: place for place, op in enumerate(ops) for wire in op.ins}
    ending = [[w for w in op.outs if last_use[w] == place and w not in wires] for place, op in enumerate(ops)]
    _check_fits(ops, ending)
    state, order, scale = qutip.Qobj([[1]]), list[Wire](), 1.0
    for done, (op, ended) in enumerate(zip(ops, ending, strict=True)):
        if progress:
            progress(done, len(ops))
        state, order = _apply(op, state, order)
        # QuTiP rounds tiny entries to 0, so the weight of rare post-selections is kept apart.
        if op.channel.kind == Kind.SELECT and (largest := float(abs(state.full()).max())):
            state, scale = state / largest, scale * largest
        if ended:
            state, order = _keep(state, order, [wire for wire in order if wire not in ended])
    state, _ = _keep(state, order, list(wires))
    return [Block(pauli.from_density(scale * state.full(), [axis_length(wire) for wire in wires]), (), wires)]


def _apply(op: Op, state: qutip.Qobj, order: list[Wire]) -> tuple[qutip.Qobj, list[Wire]]:
    rest = [wire for wire in order if wire not in op.ins]
    state, _ = _keep(state, order, [*op.ins, *rest])
    flat, bystanders = qutip.Qobj(state.data), qutip.qeye(2 ** len(rest))
    order = [*op.outs, *rest]
    result = qutip.qzero(2 ** len(order))
    for matrix in pauli.kraus_operators(op.channel.tensor, len(op.outs)):
        kraus = qutip.Qobj(qutip.tensor(qutip.Qobj(matrix).to("csr"), bystanders.to("csr")).data)
        result += kraus @ flat @ kraus.dag()
    return qutip.Qobj(result.to("dense").data, dims=[[2] * len(order)] * 2), order


def _keep(state: qutip.Qobj, order: list[Wire], wires: list[Wire]) -> tuple[qutip.Qobj, list[Wire]]:
    """Trace out the other wires, and put these in this order."""
    if not wires:
        return qutip.Qobj([[state.tr()]]), []
    kept = [wire for wire in order if wire in wires]
    if kept != order:
        state = state.ptrace([order.index(wire) for wire in kept])
    return state if kept == wires else state.permute([kept.index(wire) for wire in wires]), wires


def _check_fits(ops: Sequence[Op], ending: list[list[Wire]]) -> None:
    width = widest = 0
    for op, ended in zip(ops, ending, strict=True):
        width += len(op.outs) - len(op.ins)
        widest = max(widest, width)
        width -= len(ended)
    if (needed := 6 * 16 * 4**widest) > limits.memory_available():
        raise LimitError(
            f"The qutip engine would need {format_bytes(needed)} for {widest} qubits and bits. Use the density engine."
        )
