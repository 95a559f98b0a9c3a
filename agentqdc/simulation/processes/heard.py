"""What a viewer has heard from a run's processes, merged into the one order of their events."""

from __future__ import annotations

import bisect
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import msgspec

from agentqdc import limits
from agentqdc.hardware.network import Network
from agentqdc.quantum.graph import Op, unpack_ops
from agentqdc.runtime.frames import Moment
from agentqdc.runtime.trace import Event, Key
from agentqdc.simulation.processes.news import Mark, News
from agentqdc.simulation.processes.participant import process_name
from agentqdc.simulation.traces.recording import Origin, Recording, record

_OVER = ("done", "failed", "stopped", "dead")


class Standing(msgspec.Struct):
    """One process, as a viewer shows it."""

    agents: list[str]
    pid: int | None = None
    host: str = ""
    state: str = "absent"
    """Or one that the process has told, or ``refused``, ``dead``, or ``stopped`` by its launcher."""
    remark: str = ""
    events: int = 0


@dataclass
class _Process:
    standing: Standing
    latest: News | None = None
    events: list[tuple[Key, Event]] = field(default_factory=list)
    ops: list[Op] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)

    def forget(self) -> None:
        self.latest, self.events, self.ops, self.marks = None, [], [], []


class Heard:
    """The processes report apart. An event is shown once none of them can report an earlier one any more.

    So what is shown only ever grows, and is always a beginning of the run's trace.
    """

    def __init__(self, network: Network, seed: int, groups: Sequence[Sequence[str]]) -> None:
        self.version = 0
        """Rises with every change."""
        self.party = ""
        self._network, self._seed = network, seed
        self._processes = [_Process(Standing(list(agents))) for agents in groups]
        self._sources: dict[str, str] = {}
        self._settled: Moment = (0, -1)
        self._changed = threading.Condition()

    def take(self, place: int, news: News) -> None:
        ops = unpack_ops(news.ops) if news.ops else []
        with self._changed:
            if news.party and news.party != self.party and not news.first:
                self._begin(news.party)
            process = self._processes[place]
            standing = process.standing
            if news.party and news.party != self.party:
                return  # the last words of an earlier run
            if news.party:
                if not news.first:  # after a break in the connection, all comes again
                    process.forget()
                if news.first != len(process.events):
                    raise ValueError("some events are missing")
                process.events += zip(news.keys, news.events, strict=True)
                process.ops += ops
                process.marks += news.marks
                process.latest = msgspec.structs.replace(news, events=[], keys=[], ops=None, marks=[])
                self._sources |= news.sources
                self._settle()
            standing.pid, standing.host, standing.state, standing.remark = news.pid, news.host, news.state, ""
            standing.events = news.first + len(news.events)
            self.note_change()

    def _begin(self, party: str) -> None:
        """The nodes have been started again: the new run takes the place of the old."""
        self.party, self._sources, self._settled = party, {}, (0, -1)
        for process in self._processes:
            process.forget()
            if process.standing.state in _OVER:
                process.standing = Standing(process.standing.agents)

    def _settle(self) -> None:
        reports = [process.latest for process in self._processes if process.latest]
        if len(reports) == len(self._processes):
            rounds = min(report.rounds for report in reports)
            moments = [moment for needed, moment in (report.settled for report in reports) if needed <= rounds]
            if moments == [None] * len(reports):  # none has a step left
                moments = [(key[0], key[1]) for process in self._processes for key, _ in process.events[-1:]]
            self._settled = max([self._settled, *filter(None, moments)])

    def lose(self, place: int) -> None:
        """The connection to a process has ended."""
        with self._changed:
            standing = self._processes[place].standing
            if standing.state in ("meeting", "running"):
                standing.state = "dead"
                self.note_change()

    def refuse(self, place: int, reason: str) -> None:
        with self._changed:
            standing = self._processes[place].standing
            if standing.state not in _OVER and standing.remark != reason:
                standing.state, standing.remark = "refused", reason
                self.note_change()

    def stop(self) -> None:
        """The launcher ends the processes that are left."""
        with self._changed:
            for process in self._processes:
                if process.standing.state not in _OVER:
                    process.standing.state = "stopped"
            self.note_change()

    def note_change(self) -> None:
        with self._changed:
            self.version += 1
            self._changed.notify_all()

    def wait_for_change(self, version: int, seconds: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self.version != version, seconds)

    def wait_until_over(self, *, quiet: float) -> None:
        """Some process has ended. Wait to hear of that, and then until all have, or are ``quiet`` for so long."""
        with self._changed:
            self._changed.wait_for(lambda: any(each.standing.state in _OVER for each in self._processes), 5 * quiet)
            deadline = time.monotonic() + 5 * quiet
            while not self.is_over and time.monotonic() < deadline and self._changed.wait(quiet):
                pass

    @property
    def is_over(self) -> bool:
        return bool(self.party) and all(process.standing.state in _OVER for process in self._processes)

    @property
    def is_full(self) -> bool:
        """Whether more has happened than a viewer shows."""
        with self._changed:
            cut_short = any(process.latest and process.latest.cut_short for process in self._processes)
            return cut_short or sum(len(process.events) for process in self._processes) > 1.1 * limits.VIEWED_EVENTS

    def marks(self) -> list[Mark]:
        with self._changed:
            return [mark for process in self._processes for mark in process.marks]

    def standings(self) -> list[Standing]:
        with self._changed:
            return [msgspec.structs.replace(process.standing) for process in self._processes]

    def recording(self) -> Recording:
        with self._changed:
            reports = [process.latest for process in self._processes]
            keyed = [pair for process in self._processes for pair in process.events]
            ops = [op for process in self._processes for op in process.ops]
            settled, sources, failure = self._settled, dict(self._sources), self._failure()
        keyed.sort(key=lambda pair: pair[0])
        cut_short = any(report and report.cut_short for report in reports)
        whole = not cut_short and all(report and report.state == "done" for report in reports)
        shown = len(keyed) if whole else bisect.bisect_right(keyed, settled, key=_moment)
        cut_short |= shown > limits.VIEWED_EVENTS
        del keyed[min(shown, limits.VIEWED_EVENTS) :]
        keys, finished = [key for key, _ in keyed], whole and not cut_short
        origin = Origin(self._network, self._seed, keys, ops.copy, finished, failure, sources)
        recording = record([event for _, event in keyed], origin)
        if cut_short:
            recording.summary = f"Only the run's first {len(keyed):,} events are shown."
        return recording

    def _failure(self) -> str | None:
        for process in self._processes:
            if process.standing.state == "dead" and process.latest:
                name = process_name(process.standing.agents)
                return f"Lost the process of {name}: it was killed, frozen or cut off."
        return next((each.latest.failure for each in self._processes if each.latest and each.latest.failure), None)


def _moment(pair: tuple[Key, Event]) -> Moment:
    return pair[0][0], pair[0][1]
