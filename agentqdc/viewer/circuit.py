"""What the viewer shows of a circuit besides its run: how far its QPUs have got, and its outcomes."""

from __future__ import annotations

import functools
import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import msgspec

from agentqdc.circuits.diagram import Layout
from agentqdc.circuits.job import Job
from agentqdc.circuits.noiseless import Noiseless
from agentqdc.circuits.reading import read_outcome
from agentqdc.circuits.repetition import Repetition
from agentqdc.circuits.run import DEFAULT_REPEATS, mean_distribution
from agentqdc.compiler.default import compile_circuit
from agentqdc.engines.choice import Choice
from agentqdc.engines.density.engine import DensityEngine
from agentqdc.engines.interface import Effort
from agentqdc.errors import AgentQDCError
from agentqdc.hardware.network import Network
from agentqdc.protocols.interpreter import Address
from agentqdc.protocols.jobs import CONTROLLER, circuit_protocols
from agentqdc.runtime.trace import Event
from agentqdc.simulation.processes.news import Mark
from agentqdc.simulation.progress import ProgressBar
from agentqdc.simulation.result import Result, record_of
from agentqdc.simulation.traces.diagram import Bar, Diagram, Histogram
from agentqdc.units import counted, format_time

_SUMMARIZED_QUBITS = 10
_COUNTED_QUBITS = 16
_BARS = 32


class Follower:
    """Runs a job's programs, and notes the event with which each instruction ends."""

    def __init__(self, job: Job, seed: int) -> None:
        self.protocols = dict(circuit_protocols(job.compilation, ended=self._note))
        self.job, self._seed = job, seed
        self._layout = Layout(job.circuit, job.compilation)
        self.marks: list[Mark] = []
        """For each instruction that has ended: its QPU, how many events that had had, and its symbol's place."""
        self._counts: Counter[str] = Counter()
        self._also: Callable[[Event], None] | None = None

    def begin(self, also: Callable[[Event], None] | None) -> Callable[[Event], None]:
        """The function that must watch a new run. It passes each event on to ``also``."""
        self.marks, self._counts, self._also = [], Counter(), also
        return self

    def __call__(self, event: Event) -> None:
        self._counts[event.agent] += 1
        if self._also:
            self._also(event)

    def _note(self, qpu: str, address: Address) -> None:
        if (place := self._layout.places.get((qpu, address))) is not None:
            self.marks.append((qpu, self._counts[qpu], place))

    def diagram(self, events: Sequence[Event], *, finished: bool, marks: Sequence[Mark] | None = None) -> Diagram:
        """That of the run since :meth:`begin`, or of one in other processes, which made these ``marks``."""
        steps, diagram = defaultdict[str, list[int]](list), self._layout.diagram
        for step, event in enumerate(events, 1):
            steps[event.agent].append(step)
        marks = self.marks if marks is None else marks
        done = [(steps[qpu][count - 1], place) for qpu, count, place in marks if 0 < count <= len(steps[qpu])]
        if not finished:
            return msgspec.structs.replace(diagram, done=sorted(done), histogram=Histogram([], "The run did not end."))
        done += [(len(events), place) for place, symbol in enumerate(diagram.symbols) if symbol.kind == "final"]
        return msgspec.structs.replace(diagram, done=sorted(done), histogram=self._histogram)

    @functools.cached_property
    def _histogram(self) -> Histogram:
        """The outcomes that ``run`` gives, beside those of one ideal QPU."""
        circuit = self.job.circuit
        if circuit.qubits > _COUNTED_QUBITS:
            return Histogram([], f"Outcomes are shown for up to {_COUNTED_QUBITS} qubits. Use agentqdc run.")
        network, placement = Network.line(1, "ideal", controllers=[CONTROLLER]), ("qpu0",) * circuit.qubits
        ideal = Job(circuit, compile_circuit(circuit, network.qpus, placement), network, placement)
        try:
            (noisy, first), (noiseless, second) = self._outcomes(self.job), self._outcomes(ideal)
        except AgentQDCError as error:
            return Histogram([], str(error))
        chances = {bits: round(max(noisy.get(bits, 0), noiseless.get(bits, 0)), 9) for bits in noisy | noiseless}
        shown = heapq.nsmallest(_BARS, filter(chances.get, chances), key=lambda bits: (-chances[bits], bits))
        bars = [Bar(bits, min(noisy.get(bits, 0.0), 1), min(noiseless.get(bits, 0.0), 1)) for bits in sorted(shown)]
        return Histogram(bars, first or second)

    def _outcomes(self, job: Job) -> tuple[dict[str, float], str]:
        with ProgressBar(False) as bar:
            repetition = Repetition(job, Choice("auto"), Effort(None, self._seed, DEFAULT_REPEATS), 0, False, bar)
            pool = repetition.pool(job)
        if repetition.interrupted:
            raise KeyboardInterrupt
        basis = counted(pool.samples, "sample") if pool.samples else pool.sampled and counted(DEFAULT_REPEATS, "run")
        return mean_distribution(pool.outcomes), f"Estimated from {basis}." if basis else ""

    def summarize(self, result: Result) -> str:
        job = self.job
        if job.circuit.qubits > _SUMMARIZED_QUBITS:
            return f"Finished after {format_time(result.duration)} and {counted(result.ebits, 'ebit')}."
        outcome = read_outcome(job, Noiseless(job.circuit), result, DensityEngine(record_of(result).graph(), Effort()))
        if not outcome.success_probability:
            return "This run was rejected by its checks."
        cost = f"{format_time(outcome.duration)} and {counted(result.ebits, 'ebit')}"
        return f"This run has fidelity {outcome.fidelity:.6f} with the noiseless circuit, after {cost}."
