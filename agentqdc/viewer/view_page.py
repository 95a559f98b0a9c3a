"""The browser viewer, from Python."""

from __future__ import annotations

import contextlib
import dataclasses
import html
import os
import threading
import webbrowser
from collections.abc import Mapping, Sequence
from typing import Any

from agentqdc.errors import InputError, warn
from agentqdc.files import FilePath, write_whole
from agentqdc.printing import show
from agentqdc.runtime.faults import Fault
from agentqdc.simulation.model import Processes
from agentqdc.simulation.traces.file import FORMAT, warn_of_suffix
from agentqdc.viewer.live_runs import Attached, LiveRun, open_live
from agentqdc.viewer.live_server import LiveServer
from agentqdc.viewer.page import PAGE_MARK, page_html
from agentqdc.viewer.server import Server
from agentqdc.viewer.subject import Forced, Subject


class View:
    """A run that is ready to be looked at. In a notebook it shows itself."""

    def __init__(self, subject: Subject, run: LiveRun | None = None) -> None:
        self._subject, self._run = subject, run

    def serve(self, *, port: int = 0, browser: bool = True) -> None:
        """Serve the page on loopback until interrupted. Its controls for noise, seed and outcomes then work.

        A run in processes, or at a pace, begins now. Nodes that were started by hand are listened to from now on.
        """
        server = LiveServer(self._subject, self._run, port) if self._run else Server(self._subject, port)
        with server, contextlib.suppress(KeyboardInterrupt):
            show(f"The viewer is at {server.url} (Ctrl-C stops it).")
            # Some browsers hold their caller until the page has loaded.
            opener = threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True)
            if isinstance(server, LiveServer):
                server.follow(opener.start if browser else lambda: None)
            else:
                if browser:
                    opener.start()
                server.serve_forever()

    def _repr_html_(self) -> str:
        if isinstance(self._run, Attached):
            return html.escape(repr(self))
        if self._run:
            self._subject, self._run = _ended(self._subject, self._run), None
        page = html.escape(page_html(self._subject, live=False))
        return f'<iframe sandbox="allow-scripts" style="width:100%;height:720px;border:0" srcdoc="{page}"></iframe>'

    def __repr__(self) -> str:
        if self._run:
            return "<View of a live run. Call .serve() to follow it in a browser.>"
        return f"<View of {len(self._subject.recording.events):,} events. Call .serve() to open it in a browser.>"


def view(
    target: Any,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: Forced | None = None,
    outcomes: str | None = None,
    faults: Sequence[Fault] | None = None,
    processes: Processes = False,
    pace: float | str | None = None,
    attach: bool = False,
    key: FilePath | None = None,
    export: FilePath | None = None,
    save: FilePath | None = None,
    **circuit_options: Any,
) -> View:
    """Look at a demo, a protocol file, a circuit, a trace file, or a ``Simulation``, ``Result`` or ``Trace``.

    Outcomes are sampled, unless ``outcomes="defer"``. ``export`` writes the page as one file, and ``save`` the trace.
    A circuit takes the keywords of :func:`compile`.

    With ``processes`` or a ``pace``, the page follows the run as it goes on. With ``attach``, the target is a network
    file whose nodes are started by hand, and ``key`` is the file of the viewer's secret key.
    """
    given = {"seed": seed, "overrides": overrides, "force": force, "outcomes": outcomes, "faults": faults}
    subject, run = open_live(target, given | circuit_options, processes=processes, pace=pace, attach=attach, key=key)
    if export is not None:
        subject.check_output(export, "page", PAGE_MARK)
        if isinstance(save, str | os.PathLike) and os.path.realpath(save) == os.path.realpath(export):
            raise InputError(f"The page and the trace cannot both be written to {export}. Give each its own file.")
    if run and (export is not None or save is not None):
        if save is not None:
            subject.check_output(save, "trace", f'"format":"{FORMAT}"')  # before a run that cannot be had again
        subject, run = _ended(subject, run), None
    if save is not None:
        subject.save(save)
    if export is not None:
        write_whole(export, page_html(subject, live=False))
        warn_of_suffix(export, "a web page", (".html", ".htm"))
    if (failure := subject.recording.failure) and (export is not None or save is not None):
        warn(f"The run failed, and was written up to its failure: {failure}")
    return View(subject, run)


def _ended(subject: Subject, run: LiveRun) -> Subject:
    return dataclasses.replace(subject, recording=run.to_the_end())
