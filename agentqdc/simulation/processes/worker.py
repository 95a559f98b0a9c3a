"""The life of a process that a launcher has started."""

from __future__ import annotations

import contextlib
import importlib
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import NoReturn

import msgspec

from agentqdc.errors import AgentQDCError
from agentqdc.runtime.forking import can_fork, fork
from agentqdc.runtime.mesh import Mesh
from agentqdc.simulation.host import Setup
from agentqdc.simulation.processes.feed import Feed
from agentqdc.simulation.processes.participant import Peer, process_name
from agentqdc.simulation.processes.reports import Failed, Finished, Joined, pack_report

_MEETING_TIME = 120.0
_START = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {__name__} as w; w.main()"
_SHARED_MODULES = ("agentqdc.protocols", "agentqdc.circuits.job", "qiskit")
"""Slow to import and free of threads, so loaded once before forking, if the launcher has loaded them."""


@dataclass(frozen=True)
class Assignment:
    """What a launcher gives the processes that it starts."""

    setup: Setup
    groups: Sequence[Sequence[str]]
    until: float
    timeout: float
    folder: str | None
    """Where the ipc sockets go; with none, tcp on loopback is used."""
    port: int
    token: str
    pace: float = 0.0
    viewed: bool = False
    """Whether each process opens a feed."""


def fork_workers(
    processes: int, assignment: Callable[[], Assignment], pids: dict[int, int], inherited: socket.socket | None = None
) -> None:
    """Fork the processes, noting their ids in ``pids``. Each calls ``assignment`` for itself."""
    sys.stdout.flush()
    sys.stderr.flush()
    for process in range(processes):
        pids[process] = fork()
        if not pids[process]:
            try:
                if inherited:
                    inherited.close()
                work(assignment(), process)
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(1)


def start_interpreters(code: bytes, shares: Sequence[Sequence[int]], started: list[subprocess.Popen[bytes]]) -> None:
    """Start an interpreter for each share of the processes, and hand it ``code``, the pickled assignment."""
    for share in shares:
        started.append(subprocess.Popen([sys.executable, "-c", _START, *map(str, share)], stdin=subprocess.PIPE))
    modules = [name for name in _SHARED_MODULES if name in sys.modules]
    for interpreter in started:
        assert interpreter.stdin is not None
        with contextlib.suppress(BrokenPipeError), interpreter.stdin:
            interpreter.stdin.write(pickle.dumps(list(sys.path)) + pickle.dumps((modules, code)))


def wait_for_workers(pids: dict[int, int]) -> None:
    for pid in pids.values():
        with contextlib.suppress(ChildProcessError):  # a program that ignores SIGCHLD has no children to collect
            os.waitpid(pid, 0)


def work(assignment: Assignment, process: int) -> NoReturn:
    """Run one group of agents, report, and exit without running the parent's exit handlers."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the launcher's to handle
        line = Connection(socket.create_connection(("127.0.0.1", assignment.port)).detach())
        mesh = Mesh(process, assignment.timeout)
        path = assignment.folder and os.path.join(assignment.folder, str(process))
        address = mesh.bind(f"ipc://{path}" if path else "tcp://127.0.0.1:*")
        feed = Feed("tcp://127.0.0.1:*", assignment.token) if assignment.viewed else None
        joined = Joined(assignment.token, process, os.getpid(), address, feed.address if feed else "")
        line.send_bytes(msgspec.msgpack.encode(joined))
        addresses = msgspec.msgpack.decode(line.recv_bytes(), type=list[str])
        watchdog = threading.Thread(target=_exit_with_launcher, args=(line, assignment), daemon=True)
        watchdog.start()
        mesh.connect(addresses)
        outcome = _take_part(assignment, mesh, path, feed)
        if feed:
            feed.end(outcome.message if isinstance(outcome, Failed) else None)
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(BrokenPipeError):  # its reader has gone, and the launcher has not
                stream.flush()
        line.send_bytes(msgspec.msgpack.encode(outcome))
        # The sockets stay open until the launcher has heard from everyone, so that no peer takes this for a death.
        watchdog.join()
    except (OSError, EOFError):
        pass  # the launcher has gone
    except BaseException:
        traceback.print_exc()
    _exit(assignment)


def _take_part(assignment: Assignment, mesh: Mesh, socket_path: str | None, feed: Feed | None) -> Finished | Failed:
    try:
        peer = Peer(assignment.setup, assignment.groups, mesh, assignment.token, assignment.pace)
        peer.meet(_MEETING_TIME)
        if feed:
            feed.follow(peer)
        if socket_path:
            # Everyone has connected. With the files gone now, even a kill of all processes leaves none.
            with contextlib.suppress(OSError):
                os.unlink(socket_path)
                os.rmdir(os.path.dirname(socket_path))
        stopped_at = peer.run(assignment.until)
        return pack_report(peer.host.report(), stopped_at)
    except AgentQDCError as error:
        return Failed(type(error).__name__, str(error))
    except BaseException:
        name = process_name(assignment.groups[mesh.me])
        return Failed("PeerError", f"The process of {name} failed.\n{traceback.format_exc()}")


def _exit_with_launcher(line: Connection, assignment: Assignment) -> None:
    with contextlib.suppress(OSError, EOFError):
        line.recv_bytes()
    _exit(assignment)


def _exit(assignment: Assignment) -> NoReturn:
    if assignment.folder:
        shutil.rmtree(assignment.folder, ignore_errors=True)
    os._exit(0)


def main() -> None:
    """A fresh interpreter, for launchers that cannot fork. Its parent writes the assignment to standard input."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    modules, code = pickle.load(sys.stdin.buffer)
    processes = [int(word) for word in sys.argv[1:]]
    if len(processes) == 1:
        work(pickle.loads(code), processes[0])
    for name in modules:
        importlib.import_module(name)
    if can_fork():
        # Unpickling imports the user's modules, which may start threads. So it comes after the fork.
        pids: dict[int, int] = {}
        fork_workers(len(processes), lambda: pickle.loads(code), pids)
        wait_for_workers(pids)
    else:
        interpreters: list[subprocess.Popen[bytes]] = []
        start_interpreters(code, [[process] for process in processes], interpreters)
        for interpreter in interpreters:
            interpreter.wait()
    os._exit(0)  # the launcher is waiting, and unloading the libraries is slow
