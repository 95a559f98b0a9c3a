"""What a simulation leaves behind, and the questions that can be put to it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import qutip

from agentqdc import limits
from agentqdc.compiler.observable import read_observable
from agentqdc.engines.choice import AUTO, engine_named
from agentqdc.engines.density.evaluation import check_fits
from agentqdc.engines.estimate import Estimate, exact, scaled
from agentqdc.engines.exact import IMPOSSIBLE
from agentqdc.engines.interface import Effort, Engine
from agentqdc.engines.ledger import Ledger
from agentqdc.engines.observables import on_wires, support
from agentqdc.engines.targets import Target
from agentqdc.errors import InputError, LimitError, warn
from agentqdc.nodes import Qubit
from agentqdc.nodes.qubit import fate_of, wire_of
from agentqdc.quantum import channels, pauli
from agentqdc.quantum.bits import Bit, Recorder, as_bit, bit_flip, known_value, open_wire
from agentqdc.quantum.graph import Op, Wires, count_holders, size
from agentqdc.runtime.trace import describe
from agentqdc.simulation import display
from agentqdc.simulation.host import Report, Setup, nothing_to_force
from agentqdc.simulation.record import Record
from agentqdc.simulation.returns import Returns
from agentqdc.simulation.streams import table_of
from agentqdc.simulation.traces.trace import merged_trace
from agentqdc.units import PICOSECONDS, count, counted, format_time

if TYPE_CHECKING:
    import stim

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
        self.returns: dict[str, Any] = Returns.of(setup, returns, stopped_at)
        """What each agent's protocol returned."""
        self.duration = (max(report.finished for report in reports) if stopped_at is None else stopped_at) / PICOSECONDS
        """Seconds until the last protocol finished."""
        self.ebits = sum(report.ebits for report in reports)
        """The pairs that links delivered."""
        uses = {name: use for report in reports for name, use in report.switches.items()}
        self.switches = {name: uses[name] for name in setup.network.switches}
        """For each switch: how long its ``analysers`` and ``channels`` were in use, and how requests fared."""
        self.sampled = any(report.sampled for report in reports)
        """Whether chance played a part, so that another seed could give another result."""
        self.seed = setup.seed
        self.network = setup.network
        self._record = Record(reports, observer.recorder)
        self.carried = self._record.carried
        """Whether a large state was carried as one history of its noise, which the answers are then about."""
        self.engine = self._record.choice(setup.engine).engine.name
        """With ``auto``, the engine that gave the latest answer."""
        self.trace = merged_trace(setup, reports, finished=stopped_at is None)
        self._has_faults = bool(setup.faults)
        self._asked_engine = setup.engine
        self._live: dict[int, int] | None = None
        if stopped_at is None:
            _warn_of_unused(setup, reports)

    @functools.cached_property
    def records(self) -> Any:
        """What agents gave to ``record``, in order, as a pandas table: ``time``, ``agent``, ``name``, ``value``."""
        return table_of(self._record.notes)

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
        state = self._ask(lambda engine: engine.state(wires), wires, extra, samples)
        if self._asked_engine == AUTO and not engine_named(self.engine).is_exact:
            what = "the state of one history, carried" if self.carried else "a mean"
            warn(f"The exact engine does not fit: this is {what} by the {self.engine} engine.")
        return qutip.Qobj(pauli.to_density(state), dims=[[2] * len(wires)] * 2, isherm=True)

    def fidelity(self, qubits: Qubits, target: Any, *, given: Bit | int = 1) -> float:
        """The squared fidelity with a label such as ``"+"``, a ket, a density matrix, or a list of stabilizers."""
        return self._plain(self.estimate_fidelity(qubits, target, given=given))

    def probability(self, bit: Bit | int, *, given: Bit | int = 1) -> float:
        """The probability that a bit is 1."""
        return self._plain(self.estimate_probability(bit, given=given))

    def expectation(self, qubits: Qubits, observable: Any, *, given: Bit | int = 1) -> float:
        """The expectation of a sum of Pauli strings, such as ``"0.5*ZZI + IXX"`` or ``"Z0 Z2"``.

        The first letter, or the number 0, is for the first of ``qubits``. So is qubit 0 of a ``SparsePauliOp``.
        """
        return self._plain(self.estimate_expectation(qubits, observable, given=given))

    def estimate_expectation(
        self,
        qubits: Qubits,
        observable: Any,
        *,
        given: Bit | int = 1,
        samples: int | None = None,
        engine: str | None = None,
        seed: int | None = None,
    ) -> Estimate:
        """:meth:`expectation`, with its standard error."""
        wires, extra = self._qubit_wires([qubits]), self._selecting(given)
        terms = on_wires(read_observable(observable, len(wires), first_leftmost=True), wires)
        return self._ask(lambda by: by.expectation(terms), support(terms), extra, samples, engine, seed)

    def estimate_success(
        self, *, samples: int | None = None, engine: str | None = None, seed: int | None = None
    ) -> Estimate:
        """:attr:`success_probability`, with its standard error."""
        return scaled(self._estimate_acceptance(samples, engine, seed), self._record.first_try)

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
        return self._ask(lambda by: by.fidelity(wires, ideal), wires, extra, samples, engine, seed)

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
        return self._ask(lambda by: by.probability(wire, value), (wire,), extra, samples, engine, seed)

    def to_stim(
        self, *qubits: Qubits, detectors: Iterable[Bit | int] = (), observables: Iterable[Bit | int] = ()
    ) -> stim.Circuit:
        """The run as a noisy Stim circuit, if it is Clifford. Noise that is not Pauli is twirled, with a warning.

        ``qubits`` become Stim's 0, 1, ...: by default those that the protocols returned. ``detectors`` and
        ``observables`` are deferred bits, or sums of them.
        """
        from agentqdc.simulation.to_stim import circuit_of, qubits_within

        if self._record.rejected:
            raise InputError(IMPOSSIBLE)
        chosen = qubits or [qubit for qubit in dict.fromkeys(qubits_within(self.returns)) if not fate_of(qubit)]
        wires = self._qubit_wires(chosen) if chosen else ()
        bits = [[self._own(bit) for bit in ([of] if isinstance(of, Bit) else of)] for of in (detectors, observables)]
        return circuit_of(self._record.graph(), self.network, wires, *bits)

    def memory_needed(self, *about: Qubits | Bit, engine: str = "density") -> int:
        """The bytes that an engine would take for a question about these qubits and bits."""
        bits = [self._own(each) for each in about if isinstance(each, Bit | int)]
        qubits = [each for each in about if not isinstance(each, Bit | int)]
        wires = {wire: None for wire in map(open_wire, bits) if wire is not None}
        asked = self._record.reader(engine_named(engine))(self._record.graph(), Effort())
        return asked.memory_needed((*(self._qubit_wires(qubits) if qubits else ()), *wires))

    def fits(self, *about: Qubits | Bit, engine: str = "density") -> bool:
        """Whether an engine can answer a question about these qubits and bits. No state is allocated."""
        try:
            return self.memory_needed(*about, engine=engine) <= limits.memory_available()
        except LimitError:
            return False

    def _ask(
        self,
        question: Callable[[Engine], _T],
        wires: Wires,
        extra: Sequence[Op],
        samples: int | None,
        engine: str | None = None,
        seed: int | None = None,
    ) -> _T:
        samples = None if samples is None else count("samples", samples, most=limits.SAMPLES)
        seed = self.seed if seed is None else count("seed", seed, least=0)
        choice, record = self._record.choice(self._asked_engine if engine is None else engine), self._record
        graph = record.graph_about((*wires, *(wire for op in extra for wire in op.ins)) if wires else ())
        effort = Effort(samples, seed)
        answer = choice.answer(
            lambda kind: question(kind(graph, effort, extra)), lambda kind: kind(graph, effort, extra).check_fits(wires)
        )
        if engine is None:
            self.engine = choice.engine.name
        if isinstance(answer, Estimate):
            record.biases += [answer.bias] if answer.stderr else []
        elif not choice.engine.is_exact:
            record.biases.append(0.0)
        return answer

    def _plain(self, estimate: Estimate) -> float:
        if estimate.samples and self._asked_engine == AUTO:
            advice = "The estimate_ methods return the error too."
            if self.carried:
                warn("The exact engine does not fit, so this figure is about one history. `repeat` averages them.")
            else:
                warn(f"The exact engine does not fit, so this is an estimate: {estimate}. {advice}")
        return estimate.value

    def _estimate_acceptance(self, samples: int | None, engine: str | None, seed: int | None) -> Estimate:
        record = self._record
        if record.rejected or not record.selects:
            return record.accepted(exact(1.0, self.engine))
        return self._ask(lambda by: record.accepted(by.weight()), (), (), samples, engine, seed)

    def _selecting(self, given: Bit | int) -> list[Op]:
        condition = self._own(given)
        if known_value(condition) == 0:
            raise InputError(IMPOSSIBLE)
        if (wire := open_wire(condition)) is None:
            return []
        on = (wire,)
        return [Op(0, 0, 0, channels.selection(1 - bit_flip(condition)), on, on)]

    def _own(self, value: Bit | int) -> Bit:
        bit = as_bit(value)
        if not self._record.recorder.answers_for(bit):
            raise InputError("This bit belongs to another run.")
        return bit

    def _qubit_wires(self, arguments: Iterable[Qubits]) -> Wires:
        qubits: list[Any] = []
        for each in arguments:
            qubits += each if isinstance(each, Iterable) and not isinstance(each, str) else [each]
        if self._live is None:
            self._live = {}
            for op in self._record.ops:
                count_holders(op, self._live)
        for qubit in qubits:
            if not isinstance(qubit, Qubit):
                raise InputError(
                    f"Expected a qubit, not {qubit!r}. Return it from its protocol, and see result.returns."
                )
            if wire_of(qubit) not in self._live:
                crashed = ", or lost in a crash" if self._has_faults else ""
                raise InputError(f"The qubit {qubit} was measured or discarded{crashed}, so it has no state.")
        wires = tuple(wire_of(qubit) for qubit in qubits)
        if not wires or len(set(wires)) < len(wires):
            raise InputError("Give one or more qubits, each once.")
        return wires

    def __repr__(self) -> str:
        return f"<Result after {format_time(self.duration)}: {counted(self.ebits, 'ebit')}, returns {self.returns}>"

    def _repr_html_(self) -> str:
        rows = [("Duration", format_time(self.duration)), ("Ebits", str(self.ebits)), ("Seed", str(self.seed))]
        rows.append(("Chance", "played a part" if self.sampled else "played no part"))
        returned = [(name, value) for name, value in self.returns.items() if value is not None]
        rows += [(f"{name} returned", describe(value)) for name, value in returned[: display.ROWS]]
        return display.box("Result", display.network_svg(self.network, None), display.table(map(display.texts, rows)))


def record_of(result: Result) -> Record:
    """What lies behind a result, for the library's own questions."""
    return result._record  # noqa: SLF001


def _warn_of_unused(setup: Setup, reports: Sequence[Report]) -> None:
    if unread := sorted(letter for report in reports for letter in report.unread):
        receiver, sender, text = unread[0]
        others = f" (and {len(unread) - 1} more)" if len(unread) > 1 else ""
        warn(f"{receiver} never read the message {text} from {sender}{others}.")
    if unforced := sorted(outcome for report in reports for outcome in report.unforced):
        warn(nothing_to_force(*unforced[0], defers=setup.defers))
