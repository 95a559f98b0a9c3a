"""What a simulation leaves behind, and the exact questions that can be put to it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn

import qutip

from agentqdc.errors import InputError
from agentqdc.nodes import Qubit
from agentqdc.quantum import channels, fidelity, pauli
from agentqdc.quantum.bits import Bit, Recorder, as_bit
from agentqdc.quantum.channel import Kind
from agentqdc.quantum.engines.blocks import Block, joint_state
from agentqdc.quantum.engines.density import check_fits
from agentqdc.quantum.graph import Op, Wires, causal_order, count_holders, size
from agentqdc.quantum.ledger import Ledger
from agentqdc.simulation.engines import EXACT
from agentqdc.simulation.host import Report, Setup
from agentqdc.simulation.trace import Trace
from agentqdc.units import PICOSECONDS, format_time

Qubits = Qubit | Iterable[Qubit]


class Observer:
    """Owns the bits of a finished run, so that they can still be combined."""

    def __init__(self, setup: Setup) -> None:
        agents = len(setup.network.agents)
        self._time = 0
        self.recorder = Recorder(Ledger(), self, agents, agents + 1)

    def _sample_bit(self, bit: Bit) -> NoReturn:
        raise InputError("The run has ended. Ask `result.probability(bit)` instead.")


class Result:
    """The outcome of a :class:`Simulation`. States and probabilities are exact, given whatever was sampled."""

    def __init__(self, setup: Setup, reports: Sequence[Report], observer: Observer, stopped_at: int | None) -> None:
        returns = {name: value for report in reports for name, value in report.returns.items()}
        self.returns: dict[str, Any] = {name: returns[name] for name in setup.network.agents if name in returns}
        """What each agent's protocol returned."""
        self.duration = (max(report.finished for report in reports) if stopped_at is None else stopped_at) / PICOSECONDS
        """Seconds until the last protocol finished."""
        self.ebits = sum(report.ebits for report in reports)
        """The pairs that links delivered."""
        self.sampled = any(report.sampled for report in reports)
        """Whether chance played a part, so that another seed could give another result."""
        self.seed = setup.seed
        self.network = setup.network
        self.engine = "density" if setup.engine == "auto" else setup.engine
        self.trace = _merge_traces(reports)
        self._ops = _merge_ops([report.ops for report in reports])
        self._history = _merge_ops([report.history for report in reports])
        self._observer = observer
        self._log_weight = math.fsum(weight for report in reports for weight in report.log_weights)
        self._rejected = any(report.rejected for report in reports)
        self._pids = [report.pid for report in reports]
        self._live: dict[int, int] | None = None
        self._on_progress: Callable[[int, int], None] | None = None
        if stopped_at is None and (unread := sorted(letter for report in reports for letter in report.unread)):
            receiver, sender, text = unread[0]
            others = f" (and {len(unread) - 1} more)" if len(unread) > 1 else ""
            warnings.warn(f"{receiver} never read {text} from {sender}{others}.", stacklevel=4)

    @property
    def success_probability(self) -> float:
        """The probability that every condition given to ``postselect`` holds."""
        if self._rejected:
            return 0.0
        weight = math.exp(self._log_weight)
        if any(op.channel.kind == Kind.SELECT for op in self._ops):
            weight *= float(joint_state(self._factors(()), ()))
        return min(max(weight, 0.0), 1.0)

    def state(self, *qubits: Qubits, given: Bit | int = 1) -> qutip.Qobj:
        """The density matrix of these qubits, the first leftmost, in the runs in which ``given`` is 1."""
        wires = self._qubit_wires(qubits)
        check_fits(2 * size(wires))
        return qutip.Qobj(pauli.to_density(self._conditioned(wires, given)), dims=[[2] * len(wires)] * 2, isherm=True)

    def fidelity(self, qubits: Qubits, target: Any, *, given: Bit | int = 1) -> float:
        """The squared fidelity of these qubits with a state: a label such as ``"+"``, a ket or a density matrix."""
        wires, ideal = self._qubit_wires([qubits]), channels.as_qobj(target)
        if len(ideal.dims[0]) != len(wires):
            raise InputError(f"The target is a state of {len(ideal.dims[0])} qubit(s), not of {len(wires)}.")
        state = self._conditioned(wires, given)
        if ideal.isket:
            return fidelity.with_ket(state, ideal.full().ravel())
        return fidelity.between(state, pauli.from_density(ideal.full(), state.shape))

    def probability(self, bit: Bit | int, *, given: Bit | int = 1) -> float:
        """The probability that a bit is 1."""
        bit = self._own(bit)
        both = bit & self._own(given)
        return min(self._chance(both) / _possible(self._chance(self._own(given))), 1.0)

    def _chance(self, bit: Bit) -> float:
        if bit._handle is None or bit._known is not None:
            return float(bit._known or 0)
        return max(float(self._conditioned((bit._handle.wire,), 1)[1 - bit._flip]), 0.0)

    def _conditioned(self, wires: Wires, given: Bit | int) -> pauli.Real:
        condition = self._own(given)
        _possible(float(condition._known != 0))
        extra = []
        if condition._handle is not None and condition._known is None:
            on = (condition._handle.wire,)
            extra.append(Op(0, 0, 0, channels.selection(1 - condition._flip), on, on))
        check_fits(size(wires))
        state = joint_state(self._factors(wires, extra), wires)
        weight = pauli.trace(state)
        # Rounding dust is judged against the run's own post-selections, which may be rare themselves.
        _possible(weight, 1e-14 * float(joint_state(self._factors(()), ())) if extra else 0.0)
        return state / weight

    def _factors(self, wires: Wires, extra: Sequence[Op] = ()) -> list[Block]:
        ops = [*self._ops, *self._observer.recorder.ledger.fresh, *extra]
        return EXACT[self.engine](ops, wires, self._on_progress)

    def _own(self, value: Bit | int) -> Bit:
        bit = as_bit(value)
        if bit._handle and (bit._handle.recorder.successor or bit._handle.recorder) is not self._observer.recorder:
            raise InputError("This bit belongs to another run.")
        return bit

    def _qubit_wires(self, arguments: Iterable[Qubits]) -> Wires:
        qubits = [qubit for each in arguments for qubit in (each if isinstance(each, Iterable) else [each])]
        if self._live is None:
            self._live = {}
            for op in self._ops:
                count_holders(op, self._live)
        for qubit in qubits:
            if not isinstance(qubit, Qubit):
                raise InputError(
                    f"Expected a qubit, not {qubit!r}. Return it from its protocol, and see result.returns."
                )
            if qubit._wire not in self._live:
                raise InputError(f"The qubit {qubit} was measured or discarded, so it has no state.")
        wires = tuple(qubit._wire for qubit in qubits)
        if not wires or len(set(wires)) < len(wires):
            raise InputError("Give one or more qubits, each once.")
        return wires

    def __repr__(self) -> str:
        return f"<Result after {format_time(self.duration)}: {self.ebits} ebits, returns {self.returns}>"


def _possible(weight: float, least: float = 1e-14) -> float:
    if weight <= least:
        raise InputError("No run meets this condition: its probability is 0.")
    return weight


def _merge_ops(parts: list[list[Op]]) -> list[Op]:
    return sorted((op for part in parts for op in part), key=causal_order)


def _merge_traces(reports: Sequence[Report]) -> Trace:
    keyed = (pair for report in reports for pair in zip(report.keys, report.events, strict=True))
    return Trace(event for _, event in sorted(keyed, key=lambda pair: pair[0]))
