"""Starting a run's processes and gathering their reports. No simulation traffic passes through here."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from multiprocessing.connection import Connection, wait
from typing import Any

import msgspec
import psutil
import zmq

from agentqdc import limits
from agentqdc.errors import InputError, LimitError, PeerError, error_named, suggest
from agentqdc.runtime.forking import can_fork
from agentqdc.simulation.host import Setup
from agentqdc.simulation.playing.player import players_in
from agentqdc.simulation.processes.parcel import parcel
from agentqdc.simulation.processes.participant import process_name
from agentqdc.simulation.processes.reports import Failed, Finished, Joined, unpack_report
from agentqdc.simulation.processes.worker import Assignment, fork_workers, start_interpreters, wait_for_workers
from agentqdc.simulation.result import Observer, Result
from agentqdc.units import count, quantity

_START_TIME = 120.0
_LONGEST_FOLDER = 90
"""An ipc path holds about 100 characters."""

Audience = Callable[[Sequence[str], str], contextlib.AbstractContextManager[Callable[[], bool]]]
"""Given the addresses of the processes' feeds and the run's name, it listens for as long as they live.

Its context gives a function that says whether it has had enough.
"""


class Abandoned(Exception):
    """The audience has had enough, and the processes were ended."""


def pack_agents(agents: Sequence[str], processes: Any) -> list[list[str]]:
    """Each process's agents. A mapping gives agents a group, or groups their agents; the rest live alone."""
    groups: dict[object, list[str]] = {}
    if isinstance(processes, Mapping):
        group_of = {}
        for key, value in processes.items():
            lists_agents = isinstance(value, Iterable) and not isinstance(value, str)
            for name, group in [(each, key) for each in value] if lists_agents else [(key, value)]:
                if name not in agents:
                    raise InputError(f"processes names {name!r}, which is no agent. {suggest(name, agents)}")
                if name in group_of:
                    raise InputError(f"processes names {name!r} twice.")
                group_of[name] = ("group", group)
        for name in agents:
            groups.setdefault(group_of.get(name, name), []).append(name)
    else:
        number = len(agents) if processes is True else count("processes", processes)
        for place, name in enumerate(agents):
            groups.setdefault(place % number, []).append(name)
    if len(groups) > limits.PROCESSES:
        raise LimitError(f"The run would take {len(groups)} processes; the limit is {limits.PROCESSES}. Give a number.")
    return list(groups.values())


def launch(
    setup: Setup,
    processes: Any,
    until: float,
    timeout: float | str,
    pace: float = 0.0,
    audience: Audience | None = None,
) -> Result:
    groups, patience = pack_agents(setup.network.agents, processes), quantity(timeout, "time")
    if not 0.1 <= patience <= 86400:
        raise InputError("timeout must lie between 0.1 s and a day.")
    _allow_descriptors(64 + (10 if audience else 6) * len(groups))
    with _socket_folder() as folder, socket.create_server(("127.0.0.1", 0), backlog=len(groups)) as listener:
        port, token = listener.getsockname()[1], secrets.token_hex(16)
        assignment = Assignment(setup, groups, until, patience, folder, port, token, pace, viewed=audience is not None)
        with contextlib.closing(_Crew(assignment)) as crew:
            crew.start(listener)
            feeds = [crew.feeds[process] for process in range(len(groups))]
            with audience(feeds, token) if audience else contextlib.nullcontext() as has_enough:
                finished = crew.gather(has_enough)
    observer = Observer(setup)
    reports = [unpack_report(each, observer.recorder) for each in finished]
    return Result(setup, reports, observer, None if finished[0].stopped_at is None else int(finished[0].stopped_at))


class _Crew:
    """The processes of one run, and a private line to each."""

    def __init__(self, assignment: Assignment) -> None:
        self.feeds: dict[int, str] = {}
        self._assignment = assignment
        self._forked: dict[int, int] = {}
        self._interpreters: list[subprocess.Popen[bytes]] = []
        self._workers: list[psutil.Process] = []
        self._lines: dict[int, Connection] = {}

    def start(self, listener: socket.socket) -> None:
        try:
            if can_fork():
                fork_workers(len(self._assignment.groups), lambda: self._assignment, self._forked, listener)
            elif players_in(self._assignment.setup.protocols):
                raise InputError("Here a person cannot play with --processes. Leave it out, or use `agentqdc node`.")
            else:
                self._start_interpreters()
        except OSError as error:
            wanted = len(self._assignment.groups)
            raise LimitError(f"The system would not start {wanted} processes: {error.strerror}. Use fewer.") from None
        addresses: dict[int, str] = {}
        deadline = time.monotonic() + _START_TIME
        while missing := [process for process in range(len(self._assignment.groups)) if process not in addresses]:
            if wait([listener], 0.1):
                if joined := self._accept(listener):
                    addresses[joined.process], self.feeds[joined.process] = joined.address, joined.feed
            elif time.monotonic() > deadline or self._any_exited():
                raise PeerError(f"The process of {self._name(missing[0])} did not start.")
        for line in self._lines.values():
            with contextlib.suppress(OSError):  # gather() names a process that has died meanwhile
                line.send_bytes(msgspec.msgpack.encode([addresses[process] for process in sorted(addresses)]))

    def _start_interpreters(self) -> None:
        """On Linux, one interpreter that loads the libraries and forks the rest. Elsewhere, one each."""
        code = parcel(self._assignment, self._assignment.setup.protocols.values())
        processes = range(len(self._assignment.groups))
        shares = [processes] if sys.platform == "linux" else [[process] for process in processes]
        start_interpreters(code, shares, self._interpreters)

    def _accept(self, listener: socket.socket) -> Joined | None:
        line = Connection(listener.accept()[0].detach())
        with contextlib.suppress(OSError, EOFError, msgspec.MsgspecError, psutil.Error):
            joined = msgspec.msgpack.decode(line.recv_bytes(4096) if line.poll(10) else b"", type=Joined)
            if secrets.compare_digest(joined.token.encode(), self._assignment.token.encode()):
                self._workers.append(psutil.Process(joined.pid))
                self._lines[joined.process] = line
                return joined
        line.close()
        return None

    def _any_exited(self) -> bool:
        try:
            zombies = any(psutil.Process(pid).status() == psutil.STATUS_ZOMBIE for pid in self._forked.values())
        except psutil.NoSuchProcess:
            return True
        return zombies or any(interpreter.poll() is not None for interpreter in self._interpreters)

    def gather(self, has_enough: Callable[[], bool] | None) -> list[Finished]:
        finished: dict[int, Finished] = {}
        while pending := {line: process for process, line in self._lines.items() if process not in finished}:
            if has_enough and has_enough():
                raise Abandoned
            ready = wait(list(pending), 0.2 if has_enough else None)
            for line, process in pending.items():
                if line in ready:
                    finished[process] = self._read(line, process)
        return [finished[process] for process in sorted(finished)]

    def _read(self, line: Connection, process: int) -> Finished:
        try:
            outcome: Finished | Failed = msgspec.msgpack.decode(line.recv_bytes(), type=Finished | Failed)
        except (OSError, EOFError):
            raise PeerError(f"Lost the process of {self._name(process)}: it was killed.") from None
        if isinstance(outcome, Failed):
            raise error_named(outcome.kind, outcome.message)
        return outcome

    def _name(self, process: int) -> str:
        return process_name(self._assignment.groups[process])

    def close(self) -> None:
        """End every process that this run started, and wait until it has gone."""
        for worker in self._workers:
            with contextlib.suppress(psutil.Error):
                worker.kill()
        for pid in self._forked.values():  # some may not have joined yet
            with contextlib.suppress(psutil.Error):
                psutil.Process(pid).kill()
        for line in self._lines.values():
            line.close()
        wait_for_workers(self._forked)
        for interpreter in self._interpreters:
            with contextlib.suppress(subprocess.TimeoutExpired):
                interpreter.wait(2 if len(self._lines) == len(self._assignment.groups) else 0)
            interpreter.kill()
            interpreter.wait()


@contextlib.contextmanager
def _socket_folder() -> Iterator[str | None]:
    """A private folder for ipc sockets, or None where tcp must serve."""
    folder = None
    if zmq.has("ipc") and sys.platform != "win32":
        for parent in (tempfile.gettempdir(), "/tmp"):
            if folder is None and len(os.fsencode(parent)) + 20 <= _LONGEST_FOLDER:
                with contextlib.suppress(OSError):
                    folder = tempfile.mkdtemp(prefix="agentqdc-", dir=parent)
    try:
        yield folder
    finally:
        if folder:
            shutil.rmtree(folder, ignore_errors=True)


def _allow_descriptors(needed: int) -> None:
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= hard < needed:
            raise LimitError(f"So many processes need {needed} file descriptors each; {hard} are allowed. Use fewer.")
        if 0 <= soft < needed:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
