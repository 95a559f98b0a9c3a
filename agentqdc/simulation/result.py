"""What a simulation leaves behind, and the questions that can be put to it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import qutip

from agentqdc import limits
from agentqdc.errors import InputError, LimitError, choose, warn
from agentqdc.nodes import Qubit
from agentqdc.nodes.qubit import wire_of
from agentqdc.quantum import channels, fidelity, pauli
from agentqdc.quantum.bits import Bit, Recorder, as_bit, bit_flip, known_value, open_wire
from agentqdc.quantum.channel import Kind
from agentqdc.quantum.engines.blocks import Block, joint_state
from agentqdc.quantum.engines.density import check_fits
from agentqdc.quantum.graph import Op, Wires, causal_order, count_holders, size
from agentqdc.quantum.ledger import Ledger
from agentqdc.simulation import engines
from agentqdc.simulation.engines import ENGINES, EXACT
from agentqdc.simulation.estimate import Estimate, exact, scaled
from agentqdc.simulation.host import Report, Setup, nothing_to_force
from agentqdc.simulation.targets import Target
from agentqdc.simulation.trace import Trace
from agentqdc.units import PICOSECONDS, count, counted, format_bytes, format_time

if TYPE_CHECKING:
    from agentqdc.simulation.sampler import Sampler

Qubits = Qubit | Iterable[Qubit]
_T = TypeVar("_T")


class Observer:
    """Owns the bits of a finished run, so that they can still be combined."""

    def __init__(self, setup: Setup) -> None:
        agents = len(setup.network.agents)
        self.time = 0
        self.recorder = Recorder(Ledger(), self, self._sample_bit, agents, agents + 1)

    def _sample_bit(self, bit: Bit) -> NoReturn:
        raise InputError("The run has ended. Ask `result.probability(bit)` instead.")


class Result:
    """The outcome of a :class:`Simulation`. Every answer is given whatever the agents sampled.

    With an exact engine, answers are exact. The ``estimate_`` methods give a figure with its standard error by any
    engine; their ``engine`` and ``seed`` are by default the simulation's.
    """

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
        """With ``auto``, the engine that gave the latest answer."""
        self.trace = Trace._merged(setup, reports, finished=stopped_at is None)
        self._asked_engine = setup.engine
        self._ops = _merge_ops([report.ops for report in reports])
        self._observer = observer
        self._log_weight = math.fsum(weight for report in reports for weight in report.log_weights)
        self._first_try = math.exp(math.fsum(log for report in reports for log in report.log_first_tries))
        self._rejected = any(report.rejected for report in reports) or self._log_weight == -math.inf
        self._biases: list[float] = []
        """That of each answer which a sampling engine has given, unless it was certain."""
        self._pids = [report.pid for report in reports]
        self._live: dict[int, int] | None = None
        self._on_progress: Callable[[int, int], None] | None = None
        if stopped_at is None:
            _warn_of_unused(setup, reports)

    @property
    def acceptance(self) -> float:
        """The probability that every condition given to ``postselect`` holds."""
        return self._plain(self._estimate_acceptance(None, None, None))

    @property
    def success_probability(self) -> float:
        """The same, times the probability that the checks which are retried pass at their first try."""
        return self._plain(self.estimate_success())

    def state(self, *qubits: Qubits, given: Bit | int = 1, samples: int | None = None) -> qutip.Qobj:
        """The density matrix of these qubits, the first leftmost, in the runs in which ``given`` is 1."""
        wires, extra = self._qubit_wires(qubits), self._selecting(given)
        check_fits(2 * size(wires))
        state = self._ask(
            lambda name: self._conditioned(wires, extra, name), lambda by: by.state(wires), wires, extra, samples
        )
        if self._asked_engine == "auto" and self.engine not in EXACT:
            warn(f"The exact engine does not fit: this is a mean by the {self.engine} engine.")
        return qutip.Qobj(pauli.to_density(state), dims=[[2] * len(wires)] * 2, isherm=True)

    def fidelity(self, qubits: Qubits, target: Any, *, given: Bit | int = 1) -> float:
        """The squared fidelity with a label such as ``"+"``, a ket, a density matrix, or a list of stabilizers."""
        return self._plain(self.estimate_fidelity(qubits, target, given=given))

    def probability(self, bit: Bit | int, *, given: Bit | int = 1) -> float:
        """The probability that a bit is 1."""
        return self._plain(self.estimate_probability(bit, given=given))

    def estimate_success(
        self, *, samples: int | None = None, engine: str | None = None, seed: int | None = None
    ) -> Estimate:
        """:attr:`success_probability`, with its standard error."""
        return scaled(self._estimate_acceptance(samples, engine, seed), self._first_try)

    def estimate_fidelity(
        self,
        qubits: Qubits,
        target: Any,
        *,
        given: Bit | int = 1,
        samples: int | None = None,
        engine: str | None = None,
        seed: int | None = None,
    ) -> Estimate:
        """:meth:`fidelity`, with its standard error."""
        wires = self._qubit_wires([qubits])
        ideal, extra = Target(target, len(wires)), self._selecting(given)

        def exactly(name: str) -> Estimate:
            state, kets = self._conditioned(wires, extra, name), ideal.kets()
            if len(kets) == 1:
                return exact(fidelity.with_ket(state, kets[0]), name)
            return exact(fidelity.between(state, pauli.from_density(kets.T @ kets.conj(), state.shape)), name)

        return self._ask(exactly, lambda by: by.fidelity(wires, ideal), wires, extra, samples, engine, seed)

    def estimate_probability(
        self,
        bit: Bit | int,
        *,
        given: Bit | int = 1,
        samples: int | None = None,
        engine: str | None = None,
        seed: int | None = None,
    ) -> Estimate:
        """:meth:`probability`, with its standard error."""
        own, extra = self._own(bit), self._selecting(given)
        if (wire := open_wire(own)) is None:
            if extra:
                self.estimate_probability(given, given=given, samples=samples, engine=engine, seed=seed)
            return exact(float(known_value(own) or 0), self.engine)
        value = 1 - bit_flip(own)

        def exactly(name: str) -> Estimate:
            return exact(min(max(float(self._conditioned((wire,), extra, name)[value]), 0.0), 1.0), name)

        return self._ask(exactly, lambda by: by.probability(wire, value), (wire,), extra, samples, engine, seed)

    def memory_needed(self, *about: Qubits | Bit, engine: str = "density") -> int:
        """The bytes that an engine would take for a question about these qubits and bits."""
        bits = [self._own(each) for each in about if isinstance(each, Bit | int)]
        qubits = [each for each in about if not isinstance(each, Bit | int)]
        wires = {wire: None for wire in map(open_wire, bits) if wire is not None}
        name = choose("engine", engine, engines.PREFERRED)
        return engines.memory_needed(name, self._graph(), (*(self._qubit_wires(qubits) if qubits else ()), *wires))

    def fits(self, *about: Qubits | Bit, engine: str = "density") -> bool:
        """Whether an engine can answer a question about these qubits and bits. No state is allocated."""
        try:
            return self.memory_needed(*about, engine=engine) <= limits.memory_available()
        except LimitError:
            return False

    def _ask(
        self,
        exactly: Callable[[str], _T],
        by_samples: Callable[[Sampler], _T],
        wires: Wires,
        extra: Sequence[Op],
        samples: int | None,
        engine: str | None = None,
        seed: int | None = None,
    ) -> _T:
        samples = None if samples is None else count("samples", samples, most=limits.SAMPLES)
        seed = self.seed if seed is None else count("seed", seed, least=0)
        asked = self._asked_engine if engine is None else choose("engine", engine, ENGINES)

        def work(name: str) -> _T:
            if name in EXACT:
                return exactly(name)
            return by_samples(engines.sampler(name, self._graph(extra), samples, seed, self._on_progress))

        chosen, answer = engines.answer(asked, work, lambda name: self._check_fits(name, wires, extra))
        if engine is None:
            self.engine = chosen
        if isinstance(answer, Estimate):
            self._biases += [answer.bias] if answer.stderr else []
        elif chosen not in EXACT:
            self._biases.append(0.0)
        return answer

    def _check_fits(self, engine: str, wires: Wires, extra: Sequence[Op] = ()) -> None:
        if engine == "density":
            check_fits(size(wires))
        if (needed := engines.memory_needed(engine, self._graph(extra), wires)) > (free := limits.memory_available()):
            raise LimitError(f"It would need {format_bytes(needed)}, and {format_bytes(free)} is available.")

    def _plain(self, estimate: Estimate) -> float:
        if estimate.samples and self._asked_engine == "auto":
            advice = "The estimate_ methods return the error too."
            warn(f"The exact engine does not fit, so this is an estimate: {estimate}. {advice}")
        return estimate.value

    def _estimate_acceptance(self, samples: int | None, engine: str | None, seed: int | None) -> Estimate:
        if self._rejected or not self._selects:
            return self._exact_acceptance(None)
        return self._ask(self._exact_acceptance, lambda by: self._accepted(by.weight()), (), (), samples, engine, seed)

    def _exact_acceptance(self, engine: str | None) -> Estimate:
        weight = float(joint_state(self._factors((), engine=engine), ())) if self._selects and not self._rejected else 1
        return self._accepted(exact(weight, engine or self.engine))

    def _accepted(self, weight: Estimate) -> Estimate:
        """The weight that the graph's post-selections leave, times that of those which were evaluated on the way."""
        return scaled(weight, 0.0 if self._rejected else math.exp(self._log_weight))

    @property
    def _selects(self) -> bool:
        return any(op.channel.kind == Kind.SELECT for op in self._ops)

    def _selecting(self, given: Bit | int) -> list[Op]:
        condition = self._own(given)
        _possible(float(known_value(condition) != 0))
        if (wire := open_wire(condition)) is None:
            return []
        on = (wire,)
        return [Op(0, 0, 0, channels.selection(1 - bit_flip(condition)), on, on)]

    def _conditioned(self, wires: Wires, extra: Sequence[Op], engine: str) -> pauli.Real:
        check_fits(size(wires))
        state = joint_state(self._factors(wires, extra, engine), wires)
        weight = pauli.trace(state)
        # Rounding dust is judged against the run's own post-selections, which may be rare themselves.
        _possible(weight, 1e-14 * float(joint_state(self._factors((), engine=engine), ())) if extra else 0.0)
        return state / weight

    def _graph(self, extra: Sequence[Op] = ()) -> list[Op]:
        return [*self._ops, *self._observer.recorder.ledger.fresh, *extra]

    def _factors(self, wires: Wires, extra: Sequence[Op] = (), engine: str | None = None) -> list[Block]:
        """The exact state of ``wires`` as independent factors, whatever the run's own engine."""
        evaluate = EXACT.get(engine or self._asked_engine, EXACT["density"])
        return evaluate(self._graph(extra), wires, self._on_progress)

    def _own(self, value: Bit | int) -> Bit:
        bit = as_bit(value)
        if not self._observer.recorder.answers_for(bit):
            raise InputError("This bit belongs to another run.")
        return bit

    def _qubit_wires(self, arguments: Iterable[Qubits]) -> Wires:
        qubits: list[Any] = []
        for each in arguments:
            qubits += each if isinstance(each, Iterable) and not isinstance(each, str) else [each]
        if self._live is None:
            self._live = {}
            for op in self._ops:
                count_holders(op, self._live)
        for qubit in qubits:
            if not isinstance(qubit, Qubit):
                raise InputError(
                    f"Expected a qubit, not {qubit!r}. Return it from its protocol, and see result.returns."
                )
            if wire_of(qubit) not in self._live:
                raise InputError(f"The qubit {qubit} was measured or discarded, so it has no state.")
        wires = tuple(wire_of(qubit) for qubit in qubits)
        if not wires or len(set(wires)) < len(wires):
            raise InputError("Give one or more qubits, each once.")
        return wires

    def __repr__(self) -> str:
        return f"<Result after {format_time(self.duration)}: {counted(self.ebits, 'ebit')}, returns {self.returns}>"

    def _repr_html_(self) -> str:
        from agentqdc.simulation.display import result_html

        return result_html(self)


def _warn_of_unused(setup: Setup, reports: Sequence[Report]) -> None:
    if unread := sorted(letter for report in reports for letter in report.unread):
        receiver, sender, text = unread[0]
        others = f" (and {len(unread) - 1} more)" if len(unread) > 1 else ""
        warn(f"{receiver} never read the message {text} from {sender}{others}.")
    if unforced := sorted(outcome for report in reports for outcome in report.unforced):
        warn(nothing_to_force(*unforced[0], defers=setup.defers))


def _possible(weight: float, least: float = 1e-14) -> float:
    if weight <= least:
        raise InputError("No run meets this condition: its probability is 0.")
    return weight


def _merge_ops(parts: list[list[Op]]) -> list[Op]:
    return sorted((op for part in parts for op in part), key=causal_order)
