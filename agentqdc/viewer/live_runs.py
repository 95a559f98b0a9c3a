"""Runs that go on in other processes while the viewer listens."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from agentqdc.errors import AgentQDCError, InputError, PeerError
from agentqdc.files import FilePath
from agentqdc.hardware.network_file import read_network_file
from agentqdc.runtime.trace import pace_of
from agentqdc.simulation.model import PEER_TIMEOUT, Processes, host_of
from agentqdc.simulation.processes import places
from agentqdc.simulation.processes.heard import Heard
from agentqdc.simulation.processes.launcher import Abandoned, launch, pack_agents
from agentqdc.simulation.processes.listener import Listener
from agentqdc.simulation.processes.participant import process_name
from agentqdc.simulation.protocol_file import title_of
from agentqdc.simulation.traces.recording import Recording
from agentqdc.units import format_time
from agentqdc.viewer.opening import open_subject
from agentqdc.viewer.subject import Choices, Runnable, Subject


class LiveRun:
    """What has been ``heard`` of a run so far. Setting ``stopping`` makes :meth:`follow` return."""

    def __init__(self, heard: Heard) -> None:
        self.heard = heard
        self.stopping = threading.Event()
        self.has_ended = False
        """Whether the recording will change no more."""

    def follow(self, begun: Callable[[], None]) -> None:
        """Listen for as long as there is something to hear, and call ``begun`` first."""
        raise NotImplementedError

    def recording(self) -> Recording:
        raise NotImplementedError

    def to_the_end(self) -> Recording:
        self.follow(lambda: None)
        return self.recording()


class Launched(LiveRun):
    """A run whose processes the viewer starts."""

    def __init__(self, runnable: Runnable, choices: Choices, processes: Processes, pace: float = 0.0) -> None:
        self._runnable, self._choices, self._processes, self._pace = runnable, choices, processes, pace
        self._summary = ""
        self._failure: str | None = None
        super().__init__(Heard(runnable.network, choices.seed, pack_agents(runnable.network.agents, processes)))

    def follow(self, begun: Callable[[], None]) -> None:
        @contextlib.contextmanager
        def audience(feeds: Sequence[str], run: str) -> Iterator[Callable[[], bool]]:
            # Threads start only now, as a process that has any cannot fork.
            with contextlib.closing(Listener(self.heard, feeds, run)):
                begun()
                try:
                    yield lambda: self.stopping.is_set() or self.heard.is_full
                    self.heard.wait_until_over(quiet=30)
                except AgentQDCError:
                    self.heard.wait_until_over(quiet=0.7)
                    raise
                finally:
                    self.heard.stop()

        setup = host_of(self._runnable.simulation(self._choices)).setup
        try:
            result = launch(setup, self._processes, math.inf, PEER_TIMEOUT, self._pace, audience)
        except Abandoned:
            pass
        except AgentQDCError as error:
            if not self.heard.version:
                raise
            self._failure = str(error)
        else:
            self._summary = self._runnable.summary_of(result)
        self.has_ended = True
        self.heard.note_change()

    def recording(self) -> Recording:
        has_ended, recording, follower = self.has_ended, self.heard.recording(), self._runnable.follower
        recording.title = self._runnable.title
        recording.summary = recording.summary or self._summary
        recording.failure = recording.failure or self._failure
        if follower:
            finished = has_ended and recording.finished
            recording.circuit = follower.diagram(recording.events, finished=finished, marks=self.heard.marks())
            if not has_ended:
                recording.circuit.histogram.note = "The outcomes come when the run has ended."
        return recording


class Attached(LiveRun):
    """The runs of nodes that are started by hand. Each new one takes the place of the last."""

    def __init__(self, path: FilePath, key: FilePath | None) -> None:
        described = read_network_file(path)
        groups = places.groups_of(described)
        self._feeds = [places.feed_of(described, name) for name in described.places]
        self._keys, self._run = places.keys_of(described, None, key), places.fingerprint(described)
        self._title = described.file.path.name
        if described.protocols:
            # The viewer runs none of the protocols, and so does without their file.
            with contextlib.suppress(AgentQDCError, SyntaxError, ValueError):
                self._title = title_of(described.protocols)
        super().__init__(Heard(described.network, described.seed, groups))

    def follow(self, begun: Callable[[], None]) -> None:
        with contextlib.closing(Listener(self.heard, self._feeds, self._run, self._keys)):
            begun()
            while not self.stopping.wait(0.2):
                pass

    def to_the_end(self) -> Recording:
        with contextlib.closing(Listener(self.heard, self._feeds, self._run, self._keys)):
            while not self.heard.is_over:
                self.heard.wait_for_change(self.heard.version, 0.2)
                standings = self.heard.standings()
                for each in standings:
                    if each.state == "refused":
                        raise PeerError(f"Cannot listen to {process_name(each.agents)}: {each.remark}.")
                has_gone = self.heard.party and any(each.state in ("done", "failed") for each in standings)
                unheard = [process_name(each.agents) for each in standings if each.state == "absent"]
                if has_gone and unheard and not self.heard.wait_for_change(self.heard.version, 5):
                    raise PeerError(f"The run ended before {', '.join(unheard)} was heard. Start the viewer first.")
        return self.recording()

    def recording(self) -> Recording:
        recording = self.heard.recording()
        recording.title = self._title
        if recording.finished:
            last = [event for event in recording.events if event.kind == "finish"]
            returned = "".join(f" {event.text}." for event in last if not event.text.endswith(" finishes"))
            recording.summary = f"Finished after {format_time(last[-1].time if last else 0)}.{returned}"
        return recording


def open_live(
    target: Any,
    options: Mapping[str, Any],
    *,
    processes: Processes,
    pace: float | str | None,
    attach: bool,
    key: FilePath | None,
) -> tuple[Subject, LiveRun | None]:
    """What ``open_subject`` gives. If the run is to be followed live: a subject with no event yet, and that run."""
    if attach:
        given = {**options, "processes": processes, "pace": pace}
        if names := [name for name, value in given.items() if value is not False and value not in (None, {})]:
            raise InputError(f"An attached viewer only listens, so it takes no {', '.join(names)}. The nodes decide.")
        if not isinstance(target, str | os.PathLike) or not os.path.isfile(target):
            raise InputError(f"--attach takes the network file with which the nodes are started, not {target!r}.")
        attached = Attached(target, key)
        empty = attached.recording()
        return Subject(empty, Choices(empty.seed), None, os.path.realpath(target)), attached
    if key is not None:
        raise InputError("A key is for listening to nodes that were started by hand, so it needs --attach.")
    if isinstance(target, str | os.PathLike) and os.fspath(target).lower().endswith(".toml"):
        raise InputError(f"To follow the nodes of a network file, run: agentqdc view {target} --attach")
    if processes is False and pace is None:
        return open_subject(target, **options), None
    runs: list[Launched] = []

    def recorder(runnable: Runnable, choices: Choices) -> Recording:
        if runs:  # a change made on the page keeps its place, so it is run here and at once
            return dataclasses.replace(runnable, recorder=None).record(choices)
        runs.append(Launched(runnable, choices, 1 if processes is False else processes, pace_of(pace)))
        return runs[0].recording()

    subject = open_subject(target, recorder=recorder, **options)
    return subject, runs[0]
