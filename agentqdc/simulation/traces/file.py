"""A recording as JSON Lines: a heading, the sources, the channels, a line per event, and a closing line."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from typing import Annotated, Any

import msgspec
import numpy as np

from agentqdc import limits
from agentqdc.errors import InputError, LimitError, warn
from agentqdc.files import FilePath, read_text, write_whole
from agentqdc.quantum.graph import size
from agentqdc.runtime.trace import Event
from agentqdc.simulation.traces.diagram import Diagram
from agentqdc.simulation.traces.recording import Action, Decays, Recording, Roster, Tensor
from agentqdc.units import format_bytes

FORMAT = "agentqdc-trace"
VERSION = 1

_Seconds = Annotated[float, msgspec.Meta(ge=0, le=1e30)]
_Whole = Annotated[int, msgspec.Meta(ge=0, le=2**53)]


class _Heading(msgspec.Struct):
    format: str
    version: int
    title: str
    seed: int
    agents: Roster
    settings: dict[str, Any]
    history: bool


class _Source(msgspec.Struct, tag="source"):
    name: str
    text: str


class _Channel(msgspec.Struct, tag="channel"):
    kind: str
    values: list[float]


class _Event(msgspec.Struct, tag="event", omit_defaults=True):
    time: _Seconds
    agent: str
    kind: str
    text: str
    details: dict[str, Any]
    task: int
    source: tuple[tuple[str, int], ...]
    actions: list[Action] = []


class _End(msgspec.Struct, tag="end", omit_defaults=True):
    events: int
    decays: Decays
    finished: bool
    failure: str | None
    summary: str
    circuit: Diagram | None = None
    """Readers that do not know this field pass over it, so it needs no new version."""


class _Details(msgspec.Struct):
    """The details that a replay relies on."""

    qubits: list[str] = []
    wires: list[_Whole] = []
    ends: list[str] = []
    peer: str = ""
    message: str = ""
    gate: str = ""
    what: str = ""
    number: _Whole = 0
    flight: _Whole = 0
    link: str = ""
    sample: _Whole = 0
    outcome: _Whole = 0
    probability: Annotated[float, msgspec.Meta(ge=0, le=1.001)] = 1.0
    start: _Seconds = 0.0
    since: _Seconds = 0.0
    until: _Seconds = 0.0
    arrival: _Seconds = 0.0


_NEEDED = dict.fromkeys(("send", "lost", "arrive", "receive"), frozenset(("peer", "message", "number")))
_NEEDED |= dict.fromkeys(("depart", "land"), frozenset(("peer", "link", "flight", "qubits")))
_NEEDED |= dict.fromkeys(("pass", "vanish", "intercept"), frozenset(("peer", "flight")))
_OUTCOME = frozenset(("sample", "outcome", "probability"))
_LINES: msgspec.json.Decoder[Any] = msgspec.json.Decoder(_Source | _Channel | _Event | _End)


def to_json(value: object) -> bytes:
    try:
        return msgspec.json.encode(value, enc_hook=_plain)
    except UnicodeEncodeError:
        return msgspec.json.encode(encodable(msgspec.to_builtins(value, enc_hook=_plain)))


def encodable(data: Any) -> Any:
    """Plain data without what UTF-8 cannot hold, such as the stray bytes of a file's name."""
    if isinstance(data, dict):
        return {encodable(key): encodable(item) for key, item in data.items()}
    if isinstance(data, list | tuple):
        return [encodable(item) for item in data]
    return data.encode(errors="replace").decode() if isinstance(data, str) else data


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def write_recording(path: FilePath, recording: Recording) -> None:
    content = b"".join([to_json(line) + b"\n" for line in _lines(recording)])
    if len(content) > limits.TRACE_BYTES:
        sizes = f"{format_bytes(len(content))}; the limit is {format_bytes(limits.TRACE_BYTES)}"
        raise LimitError(f"The trace would take {sizes}. Save a shorter run, made with run(until=...).")
    write_whole(path, content)
    warn_of_suffix(path, "a trace in JSON Lines", (".jsonl", ".json", ".ndjson"))


def warn_of_suffix(path: FilePath, what: str, fitting: tuple[str, ...]) -> None:
    """Warn if a file's name promises another format than the one that was written to it."""
    suffix = os.path.splitext(path)[1]
    if suffix[1:2].isalpha() and suffix.lower() not in fitting:
        warn(f"{path} holds {what}, although its name ends in {suffix}. Give it a name that ends in {fitting[0]}.")


def _lines(run: Recording) -> Iterator[msgspec.Struct]:
    yield _Heading(FORMAT, VERSION, run.title, run.seed, run.roster, run.settings, run.actions is not None)
    yield from (_Source(name, text) for name, text in run.sources.items())
    yield from (_Channel(channel.kind, channel.values) for channel in run.channels)
    for place, e in enumerate(run.events):
        yield _Event(
            e.time, e.agent, e.kind, e.text, e.details, e.task, e.source, run.actions[place] if run.actions else []
        )
    yield _End(len(run.events), run.decays, run.finished, run.failure, run.summary, run.circuit)


def read_recording(path: FilePath) -> Recording:
    return parse_recording(read_text(path, limit=limits.TRACE_BYTES), str(path))


def parse_recording(text: str, name: str) -> Recording:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    number, first = lines[0] if lines else (1, "")
    _check_format(first, name)
    try:
        reader = _Reader(msgspec.json.decode(first, type=_Heading))
        for number, line in lines[1:]:  # noqa: B007 (the number goes into the message)
            reader.take(_LINES.decode(line))
        return reader.recording()
    except (ValueError, RecursionError, msgspec.MsgspecError) as error:
        cause = str(error).rstrip(".")
        raise InputError(f"{name}:{number}: the trace is damaged: {cause}. Copy it or save it again.") from None


def _check_format(line: str, name: str) -> None:
    try:
        heading = msgspec.json.decode(line, type=dict)
    except (ValueError, RecursionError, msgspec.MsgspecError):
        heading = {}
    if heading.get("format") != FORMAT:
        raise InputError(f"{name}:1: this is not a trace, or its first line is damaged. Make one with --save.")
    if isinstance(heading.get("version"), int) and not 1 <= heading["version"] <= VERSION:
        found = f"{heading.get('version')!r:.40}"
        raise InputError(
            f"{name}:1: this is trace format {found}; this release reads up to {VERSION}. Update agentqdc."
        )


class _Reader:
    """Checks each line against those before it, so that a replay can trust the whole."""

    def __init__(self, heading: _Heading) -> None:
        roster = heading.agents
        self._heading = heading
        self._agents = set(roster.agents)
        self._sources: dict[str, str] = {}
        self._channels: list[Tensor] = []
        self._events: list[_Event] = []
        self._wires: set[int] = set()
        self._end: _End | None = None
        _expect(0 < len(roster.agents) == len(self._agents) <= limits.AGENTS, "agents are missing or named twice")
        _expect({end for ends in roster.links.values() for end in ends} <= set(roster.qpus), "a link ends at no QPU")
        _expect({end for ends in roster.fibres for end in ends} <= self._agents, "a fibre ends at no agent")

    def take(self, line: _Source | _Channel | _Event | _End) -> None:
        _expect(self._end is None, "more follows the closing line")
        if isinstance(line, _Source):
            self._sources[line.name] = line.text
        elif isinstance(line, _Channel):
            _expect(all(abs(value) < 1e100 for value in line.values), "a channel's values are out of range")
            self._channels.append(Tensor(line.kind, line.values))
        elif isinstance(line, _Event):
            self._check_event(line)
            self._events.append(line)
        else:
            _expect(line.events == len(self._events), f"it should have {line.events} events, not {len(self._events)}")
            used = {place for changes in line.decays.values() for _, place in changes if place is not None}
            _expect(all(self._size(place) == 16 for place in used), "a memory noise is missing")
            _expect(not line.circuit or line.circuit.is_consistent(line.events), "its circuit does not fit together")
            self._end = line

    def _check_event(self, event: _Event) -> None:
        details, given = msgspec.convert(event.details, _Details), event.details.keys()
        _expect(event.agent in self._agents, f"there is no agent {event.agent!r:.40}")
        _expect("peer" not in given or details.peer in self._agents, f"there is no agent {details.peer!r:.40}")
        _expect(self._agents.issuperset(details.ends), "a pair is for no agent")
        needed = _NEEDED.get(event.kind, frozenset()) | (_OUTCOME if "sample" in given else frozenset())
        _expect(needed <= given, f"an event lacks its {', '.join(sorted(needed - given))}")
        _expect(not details.qubits or len(details.qubits) == len(details.wires), "qubits and wires differ in number")
        _expect(not self._events or self._events[-1].time <= event.time, "time runs backwards")
        _expect(all(name in self._sources for name, _ in event.source), "a source file is missing")
        for action in event.actions:
            ins, outs = set(action.ins), set(action.outs)
            _expect(len(ins) == len(action.ins) and len(outs) == len(action.outs), "an operation has a wire twice")
            _expect(ins <= self._wires and self._wires.isdisjoint(outs - ins), "an operation's qubit or bit is missing")
            _expect(self._size(action.channel) == size(ins) * size(outs), "an operation does not fit its channel")
            _expect(math.isfinite(action.time) and action.time >= 0, "an operation's time is out of range")
            self._wires -= ins
            self._wires |= outs

    def _size(self, channel: int) -> int | None:
        return len(self._channels[channel].values) if 0 <= channel < len(self._channels) else None

    def recording(self) -> Recording:
        heading, end = self._heading, self._end
        if end is None:
            raise ValueError("it stops before its closing line")
        return Recording(
            title=heading.title,
            seed=heading.seed,
            roster=heading.agents,
            settings=heading.settings,
            events=[Event(e.time, e.agent, e.kind, e.text, e.details, e.task, e.source) for e in self._events],
            actions=[event.actions for event in self._events] if heading.history else None,
            channels=self._channels,
            decays=end.decays,
            sources=self._sources,
            finished=end.finished,
            failure=end.failure,
            summary=end.summary,
            circuit=end.circuit,
        )


def _expect(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)
