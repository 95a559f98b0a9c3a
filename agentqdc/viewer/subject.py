"""What is being looked at, and how to run it again with another seed, other noise or a forced outcome."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from agentqdc import limits
from agentqdc.errors import AgentQDCError, InputError, suggest
from agentqdc.files import read_text
from agentqdc.hardware.network import Network
from agentqdc.hardware.spec import flatten
from agentqdc.runtime.trace import Event
from agentqdc.simulation.host import Protocol
from agentqdc.simulation.model import Simulation, chosen_seed
from agentqdc.simulation.recording import Recording
from agentqdc.simulation.result import Result
from agentqdc.simulation.script import demo_files, load_script, plain_summary
from agentqdc.simulation.trace import Trace
from agentqdc.simulation.trace_file import FORMAT, parse_recording
from agentqdc.units import format_time

if TYPE_CHECKING:
    from agentqdc.simulation.job import Job

Forced = Mapping[tuple[str, int], int]
_SUMMARIZED_QUBITS = 10
_BRANCHING_OUTCOMES = 4
_BRANCHING_EVENTS = 300


@dataclass(frozen=True)
class Choices:
    """What a user may change between runs."""

    seed: int
    overrides: Mapping[str, Any] = field(default_factory=dict)
    force: Forced = field(default_factory=dict)

    def changing(self, overrides: Mapping[str, Any]) -> Choices:
        """The same with more overrides. A pair's fidelity and its state replace each other."""
        new, rivals = dict(flatten(overrides)), {"link.fidelity", "link.state"}
        old = {key: value for key, value in flatten(self.overrides) if key not in rivals or not rivals & new.keys()}
        return dataclasses.replace(self, overrides=old | new)


@dataclass(frozen=True)
class Runnable:
    title: str
    network: Network
    protocols: Mapping[str, Protocol]
    summarize: Callable[[Result], str]
    outcomes: str = "sample"

    def record(self, choices: Choices) -> Recording:
        """Run as far as it goes. A run that fails is recorded up to its failure."""
        simulation = Simulation(
            self.network.with_overrides(choices.overrides) if choices.overrides else self.network,
            self.protocols,
            seed=choices.seed,
            outcomes=self.outcomes,
            history=True,
            force=choices.force,
            max_events=10 * limits.VIEWED_EVENTS,
        )
        summary = ""
        try:
            while simulation.running and len(simulation.trace) < limits.VIEWED_EVENTS:
                simulation.step()
        except AgentQDCError:
            if not simulation.trace:
                raise
        else:
            summary = self._summary(simulation)
        return msgspec.structs.replace(simulation.trace._recording(), title=self.title, summary=summary)

    def _summary(self, simulation: Simulation) -> str:
        if simulation.result is None:
            simulation._host.kernel.close()
            return f"The run goes on, but only its first {len(simulation.trace):,} events are shown."
        try:
            return str(self.summarize(simulation.result))
        except Exception as error:  # the user's own function, or a branch that it did not expect
            return f"The run has ended, but its summary failed: {type(error).__name__}: {error}"


@dataclass(frozen=True)
class Subject:
    """A recording, and unless it is a saved one, the way to make others like it."""

    recording: Recording
    choices: Choices
    runnable: Runnable | None = None

    def rerun(self, choices: Choices) -> Subject:
        if self.runnable is None:
            raise InputError("This is a recording, so its seed, noise and outcomes are fixed. Open its demo or file.")
        return Subject(self.runnable.record(choices), choices, self.runnable)

    def forcing(self, step: int, outcome: int) -> Subject:
        """The run in which the event at this step reads ``outcome``."""
        events = self.recording.events
        # Outcomes that were forced further on belong to the branch that is being left.
        earlier = {(event.agent, event.details.get("sample")) for event in events[: step - 1]}
        force = {key: value for key, value in self.choices.force.items() if key in earlier}
        force[events[step - 1].agent, events[step - 1].details["sample"]] = outcome
        return self.rerun(dataclasses.replace(self.choices, force=force))

    def branches(self) -> list[Subject]:
        """This run, followed by that of every other combination of outcomes if they are few and short."""
        found = [(self, 0)]
        for subject, forked_at in found:
            events = subject.recording.events
            forks = [step for step, event in enumerate(events, 1) if is_uncertain(event)]
            if self.runnable is None or len(forks) > _BRANCHING_OUTCOMES or len(events) > _BRANCHING_EVENTS:
                return [self]
            found += [(subject.forcing(k, 1 - events[k - 1].details["outcome"]), k) for k in forks if k > forked_at]
        return [subject for subject, _ in found]


def is_uncertain(event: Event) -> bool:
    """Whether the event samples an outcome that could have been the other one."""
    return "sample" in event.details and event.details["probability"] < 1 - 1e-12


def open_subject(
    target: Any,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: Forced | None = None,
    outcomes: str | None = None,
    **circuit_options: Any,
) -> Subject:
    """Run a demo, a protocol file, a circuit or a new ``Simulation``; or open what has been run already."""
    options = {key: value for key, value in circuit_options.items() if value is not None and value is not False}
    if isinstance(target, Simulation) and not target._host.started and not target.result:
        # A copy runs, so the user's own simulation stays where it is.
        setup = target._setup
        found: Recording | Runnable = Runnable("A simulation", setup.network, setup.protocols, plain_summary)
        seed, force = setup.seed if seed is None else seed, setup.forced if force is None else force
    elif isinstance(target, Simulation | Result | Trace):
        found = _recording_of(target)
    elif (named := _open_named(target)) is not None:
        found = named
    else:
        found, options, overrides = _open_circuit(target, overrides, options), {}, None
    if options:
        raise InputError(f"{', '.join(options)}: this applies to circuits only. Change other settings with --set.")
    if isinstance(found, Recording):
        if seed is not None or overrides or force or outcomes:
            raise InputError("This run has already happened, so its seed, settings and outcomes cannot be changed.")
        return Subject(found, Choices(found.seed))
    runnable = dataclasses.replace(found, outcomes=outcomes or "sample")
    choices = Choices(chosen_seed(seed), overrides or {}, dict(force or {}))
    recording = runnable.record(choices)
    drawn = {(event.agent, event.details["sample"]) for event in recording.events if "sample" in event.details}
    if recording.finished and (unused := sorted(choices.force.keys() - drawn)):
        agent, number = unused[0]
        raise InputError(f"{agent} has no outcome {number} to force: it samples fewer, which count from 0.")
    return Subject(recording, choices, runnable)


def _recording_of(target: Simulation | Result | Trace) -> Recording:
    recording = (target if isinstance(target, Trace) else target.trace)._recording()
    result = target.result if isinstance(target, Simulation) else target
    return (
        msgspec.structs.replace(recording, summary=plain_summary(result)) if isinstance(result, Result) else recording
    )


def _open_named(target: object) -> Recording | Runnable | None:
    """A demo, a protocol file or a trace file. Anything else is for the circuit reader."""
    if not isinstance(target, str | os.PathLike) or target == "-":
        return None
    name, demos = os.fspath(target), demo_files()
    if name.lower().replace("_", "-") in demos or name.lower().endswith(".py"):
        script = load_script(name)
        return Runnable(script.title, script.network, script.protocols, script.summarize)
    if not os.path.isfile(name):
        if "\n" in name or ";" in name:
            return None
        raise InputError(f"{name!r} is neither a demo nor a file. {suggest(name, demos)}")
    text = read_text(name, limit=limits.TRACE_BYTES)
    is_trace = name.lower().endswith((".jsonl", ".json")) or text.lstrip().startswith("{") or FORMAT in text[:40]
    return parse_recording(text, name) if is_trace else None


def _open_circuit(circuit: Any, overrides: Mapping[str, Any] | None, options: dict[str, Any]) -> Runnable:
    from agentqdc.simulation.job import Job, compile

    if isinstance(circuit, Job):
        if options:
            raise InputError(f"{', '.join(options)}: this circuit is compiled already. Give the options to compile().")
        job, network = circuit, circuit.network.with_overrides(overrides)
    else:
        job = compile(circuit, overrides=overrides, **options)
        network = job.network
    name = Path(circuit).name if isinstance(circuit, str | os.PathLike) and os.path.isfile(circuit) else "A circuit"
    title = f"{name} on {len(network.qpus)} QPU{'s' * (len(network.qpus) != 1)}"
    return Runnable(title, network, job.protocols, functools.partial(_circuit_summary, job))


def _circuit_summary(job: Job, result: Result) -> str:
    from agentqdc.simulation.ideal import Ideal
    from agentqdc.simulation.outcome import read_outcome

    if job.circuit.qubits > _SUMMARIZED_QUBITS:
        return f"Finished after {format_time(result.duration)} and {result.ebits} ebits."
    outcome = read_outcome(job, Ideal(job.circuit), result)
    if not outcome.success_probability:
        return "This run was rejected by its checks."
    cost = f"{format_time(outcome.duration)} and {result.ebits} ebit{'s' * (result.ebits != 1)}"
    return f"This run has fidelity {outcome.fidelity:.6f} with the noiseless circuit, after {cost}."
