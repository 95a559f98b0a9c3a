"""The stepper: one command a line, from a terminal or a pipe."""

from __future__ import annotations

import contextlib
import dataclasses
import difflib
import functools
import inspect
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from agentqdc.errors import AgentQDCError, InputError, choose, suggest
from agentqdc.files import FilePath, read_text
from agentqdc.hardware.loading import parse_overrides
from agentqdc.printing import show
from agentqdc.runtime.faults import Fault
from agentqdc.runtime.trace import Event
from agentqdc.simulation.model import Processes
from agentqdc.simulation.traces.recording import Recording
from agentqdc.units import PICOSECONDS, count, counted, picoseconds
from agentqdc.viewer import descriptions
from agentqdc.viewer.live_runs import Launched
from agentqdc.viewer.opening import open_subject
from agentqdc.viewer.replay import HeldQubit, Replay
from agentqdc.viewer.subject import Choices, Forced, Runnable, Subject, is_uncertain
from agentqdc.viewer.variables import variables

_SHORT = {"": "next", "n": "next", "m": "message", "a": "agent", "b": "back", "c": "continue", "s": "show"}
_SHORT |= {
    "l": "list",
    "v": "vars",
    "q": "quit",
    "exit": "quit",
    "h": "help",
    "?": "help",
    "step": "next",
    "run": "continue",
}
_MATRIX_QUBITS = 4
_Test = Callable[[Event], bool]


def step(
    target: Any,
    *,
    commands: Iterable[str] | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: Forced | None = None,
    outcomes: str | None = None,
    faults: Sequence[Fault] | None = None,
    processes: Processes = False,
    save: FilePath | None = None,
    **circuit_options: Any,
) -> None:
    """Step through whatever :func:`view` takes, by ``commands`` or else by asking. ``help`` lists them."""
    recorder = None if processes is False else functools.partial(_in_processes, processes)
    subject = open_subject(
        target,
        seed=seed,
        overrides=overrides,
        force=force,
        outcomes=outcomes,
        faults=faults,
        recorder=recorder,
        **circuit_options,
    )
    if save is not None:
        subject.save(save)
    stepper = Stepper(subject, show)
    show(f"{subject.recording.title}\nSeed {subject.choices.seed}. Enter takes a step; `help` lists the commands.")
    script = commands.split("\n") if isinstance(commands, str) else commands
    for number, line in enumerate(_typed() if script is None else script, 1):
        if not isinstance(line, str):
            raise InputError(f'Command {number}: a command is text, such as "next 3", not {line!r}.')
        if script is not None and line.strip():
            show(f"> {line.strip()}")
        try:
            stepper.obey(line)
        except AgentQDCError as error:
            if script is not None:
                raise type(error)(f"Command {number}: {error}") from None
            show(error)
        if stepper.done:
            break


def _in_processes(processes: Processes, runnable: Runnable, choices: Choices) -> Recording:
    run = Launched(runnable, choices, processes)
    recording = run.to_the_end()
    for each in run.heard.standings():
        show(f"Process {each.pid} on {each.host} ran {', '.join(each.agents)}.")
    return recording


def piped_commands() -> list[str] | None:
    """The lines of standard input, unless somebody is there to type them."""
    if sys.stdin.isatty():
        return None
    text = read_text("-")
    return text.removesuffix("\n").split("\n") if text else []


def _typed() -> Iterator[str]:
    with contextlib.suppress(ImportError):
        import readline  # noqa: F401 (it gives input() a history)
    with contextlib.suppress(EOFError, KeyboardInterrupt):
        while True:
            yield input("step> ")


class Stepper:
    """Each method ``do_NAME`` is a command. Its docstring is its line of help."""

    def __init__(self, subject: Subject, write: Callable[[str], None]) -> None:
        self.subject = subject
        self.replay = Replay(subject.recording)
        self.position = 0
        self.done = False
        self._write = write
        self._breakpoints: dict[str, _Test] = {}
        self._commands = {name[3:]: getattr(self, name) for name in vars(Stepper) if name.startswith("do_")}

    def obey(self, line: str) -> None:
        word, argument = [*line.split(maxsplit=1), "", ""][:2]
        if word.startswith("#"):
            return
        name = _SHORT.get(word.lower(), word.lower())
        if name not in self._commands:
            nearest = difflib.get_close_matches(name, [*self._commands, *_SHORT], n=1)
            advice = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(self._commands)}."
            raise InputError(f"Unknown command {word!r}. {advice}")
        command, arguments = self._commands[name], [argument.strip()] if argument else []
        try:
            inspect.signature(command).bind(*arguments)
        except TypeError:
            raise InputError(f"Write: {command.__doc__.partition(': ')[0]}") from None
        command(*arguments)

    # Moving

    def do_next(self, events: str = "1") -> None:
        """next [N]: the next event, or N of them (also Enter, n, step)"""
        self._advance(lambda event: False, self.position + count("next", events))

    def do_message(self) -> None:
        """message: run until a message is sent, lost or read (m)"""
        self._advance(lambda event: event.kind in ("send", "lost", "receive"))

    def do_agent(self, name: str) -> None:
        """agent NAME: run to the next event of one agent (a)"""
        agent = self._agent(name)
        self._advance(lambda event: event.agent == agent)

    def do_back(self, events: str = "1") -> None:
        """back [N]: undo one event, or N (b)"""
        self._jump(max(self.position - count("back", events), 0))

    def do_goto(self, event: str) -> None:
        """goto N: jump to an event; 0 is the start"""
        self._jump(count("goto", event, least=0, most=len(self.replay.events)))

    def do_until(self, time: str) -> None:
        """until TIME: run to a simulated time, such as 6 ms"""
        last, events = picoseconds(time) / PICOSECONDS, self.replay.events
        end = next((place for place, event in enumerate(events) if event.time > last), len(events))
        if end <= self.position:
            self._jump(end)
        else:
            self._advance(lambda event: False, end)

    def do_continue(self) -> None:
        """continue: run to the next breakpoint, or to the end (c, run)"""
        self._advance(lambda event: any(test(event) for test in self._breakpoints.values()))

    def do_end(self) -> None:
        """end: run to the end, past any breakpoint"""
        self._advance(lambda event: False)

    def do_break(self, where: str = "") -> None:
        """break [WHERE]: stop at a line (14, or file.py:14) or at words (bob applies); alone, list the breakpoints"""
        if where:
            test = _breakpoint(where)
            self._breakpoints[where] = test
            self._write(f"Breakpoint at {where}: it matches {counted(sum(map(test, self.replay.events)), 'event')}.")
        else:
            self._write("\n".join(self._breakpoints) or "There is no breakpoint.")

    def do_clear(self) -> None:
        """clear: remove the breakpoints"""
        self._breakpoints.clear()

    def _advance(self, stops: _Test, last: int | None = None) -> None:
        events = self.replay.events
        last = len(events) if last is None else min(last, len(events))
        while self.position < last:
            self.position += 1
            self._write(descriptions.event_line(self.replay, self.position))
            if stops(events[self.position - 1]):
                break
        self._note_end()

    def _jump(self, position: int) -> None:
        self.position = position
        self._write(descriptions.event_line(self.replay, position))
        self._note_end()

    def _note_end(self) -> None:
        if self.position == len(self.replay.events):
            self._write(descriptions.ending(self.replay))

    # Looking

    def do_show(self, name: str = "") -> None:
        """show [AGENT]: what every agent is doing, or all about one (s)"""
        replay, position = self.replay, self.position
        for agent in [self._agent(name)] if name else replay.recording.roster.agents:
            self._write(descriptions.status(replay, position, agent))
        if name:
            self.do_mailbox(name)
            held = [qubit.name for qubit in replay.qubits_at(position) if qubit.owner == self._agent(name)]
            self._write(f"Qubits: {', '.join(held) or 'none'}")

    def do_mailbox(self, name: str = "") -> None:
        """mailbox [AGENT]: every node's messages, or one agent's, that are unread or on their way"""
        roster = self.replay.recording.roster
        for agent in [self._agent(name)] if name else (*roster.qpus, *roster.controllers):
            self._write("\n".join(descriptions.mailbox(self.replay, self.position, agent)))

    def do_qubits(self, names: str = "") -> None:
        """qubits [AGENT | QUBITS]: Bloch vectors, as the observer sees them and as their node knows them"""
        lines = descriptions.bloch_vectors(self.replay, self.position, self._qubits(names))
        self._write("\n".join(lines) or "There is no qubit to show.")

    def do_state(self, names: str = "") -> None:
        """state [AGENT | QUBITS]: the observer's density matrix, as in: state alice.e0 bob.e0"""
        qubits = self._qubits(names)
        if not 1 <= len(qubits) <= _MATRIX_QUBITS:
            raise InputError(f"A density matrix is shown for 1 to {_MATRIX_QUBITS} qubits, not {len(qubits)}.")
        self._write("\n".join(descriptions.density_matrix(self.replay, self.position, qubits)))

    def do_list(self, name: str = "") -> None:
        """list [AGENT]: the protocol's source, with the current line marked (l)"""
        self._write("\n".join(descriptions.source(self.replay, self.position, self._agent(name))))

    def do_vars(self, name: str = "") -> None:
        """vars [AGENT]: the protocol's variables, as they are at its current line (v)"""
        self._write("\n".join(variables(self.subject, self.position, self._agent(name))))

    def _agent(self, name: str) -> str:
        """The agent of this name, or with none, the one that has just acted."""
        agents = self.replay.recording.roster.agents
        if not name:
            return self.replay.events[self.position - 1].agent if self.position else agents[0]
        return name if name in agents else choose("agent", name, agents)

    def _qubits(self, names: str) -> list[HeldQubit]:
        live, agents = self.replay.qubits_at(self.position), self.replay.recording.roster.agents
        known = {*agents, *(qubit.label for qubit in live)}
        chosen: dict[int, HeldQubit] = {}
        for word in [names] if names in known else names.replace(",", " ").split():
            if word not in known:
                raise InputError(f"There is no agent or qubit {word!r} now. {suggest(word, sorted(known))}")
            chosen |= {qubit.wire: qubit for qubit in live if word in (qubit.owner, qubit.label)}
        return list(chosen.values()) if names else live

    # Changing the run

    def do_force(self, outcome: str) -> None:
        """force 0|1: choose the outcome that is on show, or else the next one"""
        value, events = count("force", outcome, least=0, most=1), self.replay.events
        ahead = range(max(self.position - 1, 0), len(events))
        place = next((place for place in ahead if "sample" in events[place].details), None)
        if place is None:
            raise InputError("No outcome is sampled from here on. Go back to a measurement.")
        event = events[place]
        if event.details["outcome"] != value and not is_uncertain(event):
            raise InputError(f"The outcome {value} cannot be forced at event {place + 1}: its probability is 0.")
        self._turn_to(self.subject.forcing(place + 1, value))
        if place >= self.position:
            self._write(f"{event.agent} will read {value} at event {place + 1}.")
        else:
            self._jump(self.position)

    def do_set(self, assignment: str) -> None:
        """set KEY=VALUE: change a hardware setting and run again, as in: set link.fidelity=0.8"""
        self._turn_to(self.subject.rerun(self.subject.choices.changing(parse_overrides([assignment]))))
        self._jump(self.position)

    def do_seed(self, seed: str) -> None:
        """seed N: run again with another seed and no forced outcome"""
        choices = dataclasses.replace(self.subject.choices, seed=count("seed", seed, least=0), force={})
        self._turn_to(self.subject.rerun(choices))
        self._jump(self.position)

    def _turn_to(self, subject: Subject) -> None:
        self.subject, self.replay = subject, Replay(subject.recording)
        self.position = min(self.position, len(self.replay.events))

    def do_save(self, path: str) -> None:
        """save FILE: write this run as a trace, which step and view can replay"""
        self.subject.save(os.path.expanduser(path))
        self._write(f"Saved {path}")

    def do_help(self) -> None:
        """help: this list (h)"""
        for command in self._commands.values():
            usage, _, meaning = command.__doc__.partition(": ")
            self._write(f"  {usage:<25}{meaning}")

    def do_quit(self) -> None:
        """quit: leave (q)"""
        self.done = True


def _breakpoint(where: str) -> _Test:
    name, _, line = where.rpartition(":")
    if not (line.isascii() and line.isdigit() and len(line) < 10):
        return lambda event: where.lower() in event.text.lower() or where.lower() == event.kind
    if not name:
        return lambda event: bool(event.source) and event.source[0][1] == int(line)
    place = os.path.basename(name), int(line)
    return lambda event: any((os.path.basename(file), number) == place for file, number in event.source)
