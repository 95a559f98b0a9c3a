"""The simulation: a Mesa model whose agents follow their protocols in simulated time."""

from __future__ import annotations

import numbers
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from agentqdc import limits
from agentqdc.engines.choice import Choice, engine_or_auto
from agentqdc.errors import InputError, choose
from agentqdc.hardware.network import Network
from agentqdc.runtime.faults import Fault
from agentqdc.runtime.trace import Event, pace_of
from agentqdc.simulation import display
from agentqdc.simulation.garbage import seldom_collecting
from agentqdc.simulation.host import Host, Protocol, Setup, deadline
from agentqdc.simulation.mesa_model import EventCollector, EventModel
from agentqdc.simulation.playing.player import play_out
from agentqdc.simulation.result import Observer, Result
from agentqdc.simulation.traces.trace import complete, note_failure, trace_following
from agentqdc.units import PICOSECONDS, count, counted, format_time

Processes = bool | int | Mapping[str, int | str | Sequence[str]]
PEER_TIMEOUT = 30.0


def chosen_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that the result will report."""
    return secrets.randbelow(2**31) if seed is None else count("seed", seed, least=0)


def seed_from(rng: Any) -> int:
    """The same from whatever NumPy takes for a generator, as Mesa and Qiskit do."""
    if rng is None or isinstance(rng, numbers.Number | str):
        return chosen_seed(rng)  # type: ignore[arg-type]
    try:
        return int(np.random.default_rng(rng).integers(2**31))
    except (TypeError, ValueError):
        raise InputError(f"Expected a seed or a NumPy generator, not {rng!r}.") from None


def _forced_outcomes(force: object) -> dict[tuple[str, int], int]:
    if force is None:
        return {}
    if isinstance(force, Mapping) and all(
        isinstance(key, tuple) and len(key) == 2 and isinstance(key[1], int) and key[1] >= 0 and value in (0, 1)
        for key, value in force.items()
    ):
        return dict(force)
    raise InputError('force gives 0 or 1 for the n-th sampled outcome of an agent, as in {("alice", 0): 1}.')


class Simulation(EventModel):
    """A network whose agents each follow a protocol.

    ``outcomes="sample"`` samples deferred bits as they are measured. ``force={("alice", 0): 1}`` fixes an
    agent's n-th sampled outcome. ``watch`` is called with each event, in the process where it happens.
    ``faults`` lists the :class:`Crash` and :class:`Cut` that befall the network.
    ``history`` keeps every operation, so that states can be shown for any moment of the trace.
    Reporters are those of Mesa's ``DataCollector``, which becomes ``datacollector`` and collects after each event.
    ``rng`` is Mesa's word for the seed, and may also be a NumPy generator to draw one from.
    """

    _may_fold = True
    """Whether the ledger may fold the past, where the engine allows that."""

    def __init__(
        self,
        network: Network,
        protocols: Mapping[str, Protocol],
        *,
        seed: int | None = None,
        rng: Any = None,
        outcomes: str = "defer",
        engine: str = "auto",
        trace: bool = True,
        history: bool = False,
        force: Mapping[tuple[str, int], int] | None = None,
        faults: Sequence[Fault] | None = None,
        watch: Callable[[Event], None] | None = None,
        max_events: int = limits.EVENTS_PER_AGENT,
        model_reporters: Mapping[str, Any] | None = None,
        agent_reporters: Mapping[str, Any] | None = None,
    ) -> None:
        if seed is not None and rng is not None:
            raise InputError("Give seed or rng, not both.")
        self._collects = bool(model_reporters or agent_reporters)
        self._setup = Setup(
            network=network,
            protocols=protocols,
            seed=chosen_seed(seed) if rng is None else seed_from(rng),
            defers=choose("outcomes", outcomes, ("defer", "sample")) == "defer",
            engine=engine_or_auto(engine),
            folds=self._may_fold and Choice(engine).engine.allows_folding,
            trace=trace or history or watch is not None or self._collects,
            history=history,
            max_events=count("max_events", max_events),
            forced=_forced_outcomes(force),
            watch=watch,
            faults=faults or (),
        )
        super().__init__(self._setup.seed)
        self.network = network
        self.result: Result | None = None
        """Set when the simulation has ended."""
        self._host = Host(self, self._setup, network.agents)
        self.trace = trace_following(self._host)
        """The events so far."""
        if self._collects:
            self.datacollector = EventCollector(model_reporters, agent_reporters)
        self._failure: BaseException | None = None
        self._on_progress: Callable[[int], None] | None = None

    @property
    def now(self) -> float:
        """Simulated seconds so far."""
        return self.result.duration if self.result else self._host.kernel.entry[0] / PICOSECONDS

    def step(self) -> None:
        """Advance by one event, which becomes ``trace[-1]``. After the last, ``running`` is False."""
        if self.result:
            return
        kernel = self._host.kernel
        with self._stepping():
            events = kernel.trace.events if kernel.trace else []
            while len(events) == len(self.trace) and kernel.next_entry():
                kernel.step()
                if not kernel.trace:
                    break
            self.trace += events[len(self.trace) : len(self.trace) + 1]
            if len(events) == len(self.trace) and not kernel.next_entry():
                self._conclude(None)
        self.time = self.now
        if self._collects:
            self.datacollector.collect(self)

    def _step_through(self, last: int) -> None:
        kernel = self._host.kernel
        while not self.result:
            with self._stepping():
                # Left to itself, a step would go on to the next event however late that is.
                while kernel.trace and not self._has_unshown() and (entry := kernel.next_entry()) and entry[0] <= last:
                    kernel.step()
                entry = kernel.next_entry()
            if entry and entry[0] > last and not self._has_unshown():
                return
            self.step()

    def _has_unshown(self) -> bool:
        trace = self._host.kernel.trace
        return trace is not None and len(trace.events) > len(self.trace)

    @seldom_collecting()
    def run(
        self,
        *,
        processes: Processes = False,
        until: float | str | None = None,
        timeout: float | str = PEER_TIMEOUT,
        pace: float | str | None = None,
    ) -> Result:
        """Run to the end, or to the simulated time ``until``.

        ``processes=True`` gives each agent its own operating-system process; a number, or a mapping from agents
        to groups, packs them into fewer. A process that is frozen for ``timeout`` real seconds ends the run.
        With a ``pace``, each process takes that much real time for each of its events.
        """
        if self.result:
            return self.result
        last, seconds = deadline(until), pace_of(pace)
        if trace := self._host.kernel.trace:
            trace.slow_to(seconds)
        elif seconds:
            raise InputError("A pace is the time for each event of the trace, so it needs trace=True.")
        if processes is not False:
            return self._run_in_processes(processes, last, timeout, seconds)
        while self._collects and self._has_event_by(last):
            self.step()
        if self.result:
            return self.result
        kernel = self._host.kernel
        with self._stepping():
            kernel.forget_faults_after(last)
            play_out(self._host, last)
            report, host = self._on_progress, self._host
            goes_on = kernel.run(last, report and (lambda: report(host.ebits())))
            return self._conclude(int(last) if goes_on else None)

    def _has_event_by(self, last: float) -> bool:
        kernel = self._host.kernel
        with self._stepping():
            entry = kernel.next_entry()
        return not self.result and (self._has_unshown() or (entry is not None and entry[0] <= last))

    def _run_in_processes(self, processes: Processes, last: float, timeout: float | str, pace: float) -> Result:
        from agentqdc.simulation.processes.launcher import launch

        if self._collects:
            raise InputError("Reporters read the agents after each event, so they need one process.")
        if self._host.started:
            raise InputError("A simulation that has begun in this process cannot move to others. Make a new one.")
        return self._end_with(launch(self._setup, processes, last, timeout, pace))

    @contextmanager
    def _stepping(self) -> Iterator[None]:
        if self._failure:
            raise InputError("This simulation has already failed. Make a new one.") from self._failure
        try:
            with self._host.running():
                yield
        except BaseException as error:
            self._failure, self.running = error, False
            if trace := self._host.kernel.trace:
                self.trace += trace.events[len(self.trace) :]
            note_failure(self.trace, error)
            self._host.kernel.close()
            raise

    def _conclude(self, stopped_at: int | None) -> Result:
        host = self._host
        if stopped_at is None and (stuck := host.kernel.stuck()):
            raise host.deadlock(host.last_step(), stuck)
        host.age_qubits(host.last_work() if stopped_at is None else stopped_at, host.last_step())
        observer = Observer(self._setup)
        host.hand_bits_to(observer.recorder)
        result = Result(self._setup, [host.report()], observer, stopped_at)
        host.kernel.close()
        return self._end_with(result)

    def _end_with(self, result: Result) -> Result:
        self.result, self.running = result, False
        complete(self.trace, result.trace)
        self.time, self.steps = result.duration, max(self.steps, len(self.trace))
        return result

    def _repr_html_(self) -> str:
        trace = self.trace
        stage = "Finished" if self.result else "Running" if self.running else "Failed"
        heading = f"{stage}: {counted(len(trace), 'event')} by {format_time(self.now)}"
        latest = display.events_html(trace, 8) if trace else ""
        picture = display.network_svg(self.network, trace[-1].agent if trace and self.running else None)
        return display.box(heading if self._host.started or self.result else "Ready", picture, latest)


def host_of(simulation: Simulation) -> Host:
    """A simulation's agents and settings, for the library."""
    return simulation._host  # noqa: SLF001


def report_progress(simulation: Simulation, to: Callable[[int], None]) -> None:
    """Have a run tell, now and then, how many pairs it has made."""
    simulation._on_progress = to  # noqa: SLF001
