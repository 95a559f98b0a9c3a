"""What is being looked at, and how to run it again with another seed, other noise or a forced outcome."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from agentqdc import limits
from agentqdc.errors import AgentQDCError, InputError
from agentqdc.files import FilePath
from agentqdc.hardware.network import Network
from agentqdc.hardware.spec import flatten
from agentqdc.runtime.faults import Fault
from agentqdc.runtime.trace import Event
from agentqdc.simulation.host import Protocol
from agentqdc.simulation.model import Simulation, host_of
from agentqdc.simulation.result import Result
from agentqdc.simulation.traces.file import FORMAT, write_recording
from agentqdc.simulation.traces.recording import Recording
from agentqdc.simulation.traces.trace import recording_of
from agentqdc.viewer.watching import Watched

if TYPE_CHECKING:
    from agentqdc.viewer.circuit import Follower

Forced = Mapping[tuple[str, int], int]
_BRANCHING_OUTCOMES = 4
_BRANCHING_EVENTS = 300


@dataclass(frozen=True)
class Choices:
    """What a user may change between runs."""

    seed: int
    overrides: Mapping[str, Any] = field(default_factory=dict)
    force: Forced = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    """A circuit's keywords for ``compile``."""
    faults: Sequence[Fault] = ()
    """Those that come on top of the target's own."""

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
    follower: Follower | None = None
    parameters: Mapping[str, str] = field(default_factory=dict)
    """The value of each parameter that the page offers to change."""
    options: Mapping[str, str] = field(default_factory=dict)
    """The same for a circuit's scheme and QPUs."""
    faults: Sequence[Fault] = ()
    recorder: Callable[[Runnable, Choices], Recording] | None = None
    """Makes the run in another way than here and at once."""

    def simulation(self, choices: Choices, watch: Callable[[Event], None] | None = None) -> Simulation:
        return Simulation(
            self.network,
            self.protocols,
            seed=choices.seed,
            outcomes=self.outcomes,
            history=True,
            force=choices.force,
            faults=[*self.faults, *choices.faults],
            max_events=10 * limits.VIEWED_EVENTS,
            watch=self.follower.begin(watch) if self.follower else watch,
        )

    def record(self, choices: Choices) -> Recording:
        """Run as far as it goes. A run that fails is recorded up to its failure."""
        if self.recorder:
            return self.recorder(self, choices)
        simulation, summary = self.simulation(choices), ""
        try:
            with warnings.catch_warnings():
                # Forcing one outcome can take away a later one that the user forced before.
                warnings.filterwarnings("ignore", ".* has no outcome .* to force")
                while simulation.running and len(simulation.trace) < limits.VIEWED_EVENTS:
                    simulation.step()
        except AgentQDCError:
            if not simulation.trace:
                raise
        else:
            summary = self._summary(simulation)
        circuit = self.follower and self.follower.diagram(simulation.trace, finished=simulation.result is not None)
        recording = recording_of(simulation.trace)
        return msgspec.structs.replace(recording, title=self.title, summary=summary, circuit=circuit)

    def _summary(self, simulation: Simulation) -> str:
        if simulation.result is None:
            host_of(simulation).kernel.close()
            return f"The run goes on, but only its first {len(simulation.trace):,} events are shown."
        return self.summary_of(simulation.result)

    def summary_of(self, result: Result) -> str:
        try:
            return str(self.summarize(result))
        except AgentQDCError as error:
            return f"The run has ended, but its summary failed: {error}"
        except Exception as error:  # the user's own function, or a branch that it did not expect
            return f"The run has ended, but its summary failed: {type(error).__name__}: {error}"


class Maker:
    """Loads or compiles a target, and does so again when its file or more than the seed and outcomes have changed."""

    def __init__(self, make: Callable[[Choices], Runnable], file: str | None) -> None:
        self._make = make
        self._watched = Watched(file) if file else None
        self._last: tuple[str | None, Choices, Runnable] | None = None

    def stamp(self) -> str | None:
        """Changes when the user saves the file."""
        return self._watched.stamp() if self._watched else None

    def make(self, choices: Choices) -> tuple[Runnable, str | None]:
        """What to run, and the stamp of the files from which it was loaded."""
        stamp = self.stamp()
        if self._last:
            loaded, last, runnable = self._last
            parts = ("overrides", "parameters", "options")
            if stamp == loaded and all(getattr(last, part) is getattr(choices, part) for part in parts):
                return runnable, stamp
        with self._watched.loading() if self._watched else contextlib.nullcontext():
            runnable = self._make(choices)
        self._last = stamp, choices, runnable
        return runnable, stamp


@dataclass(frozen=True)
class Subject:
    """A recording, and unless it is a saved one, the way to make others like it."""

    recording: Recording
    choices: Choices
    runnable: Runnable | None = None
    file: str | None = None
    """The user's file that it was opened from."""
    maker: Maker | None = None
    stamp: str | None = None
    """That of the user's files when they were loaded."""

    def check_output(self, path: FilePath, what: str, mark: str) -> None:
        """Only an earlier file of the same kind, which has ``mark`` near its start, may be written over."""
        if not isinstance(path, str | os.PathLike) or not Path(path).name or "\0" in os.fspath(path):
            raise InputError(f"Give the name of a file to write, not {path!r}.")
        if self.file is not None and os.path.realpath(path) == self.file:
            raise InputError(f"{path} is the file that is being looked at, and would be lost. Write to another.")
        if os.path.isfile(path) and (start := _start_of(path)) and mark.encode() not in start:
            raise InputError(f"{path} is there already and is no earlier {what}. Move it, or write to another file.")

    def save(self, path: FilePath) -> None:
        self.check_output(path, "trace", f'"format":"{FORMAT}"')
        write_recording(path, self.recording)

    def rerun(self, choices: Choices) -> Subject:
        if self.maker is None:
            raise InputError("This is a recording, so its seed, noise and outcomes are fixed. Open its demo or file.")
        runnable, stamp = self.maker.make(choices)
        return Subject(runnable.record(choices), choices, runnable, self.file, self.maker, stamp)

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


def _start_of(path: FilePath) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(200)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def is_uncertain(event: Event) -> bool:
    """Whether the event samples an outcome that could have been the other one."""
    return "sample" in event.details and event.details["probability"] < 1 - 1e-12
