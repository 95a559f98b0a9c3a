"""The browser viewer, from Python."""

from __future__ import annotations

import contextlib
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
from agentqdc.simulation.traces.file import warn_of_suffix
from agentqdc.viewer.opening import open_subject
from agentqdc.viewer.page import PAGE_MARK, page_html
from agentqdc.viewer.server import Server
from agentqdc.viewer.subject import Forced, Subject


class View:
    """A run that is ready to be looked at. In a notebook it shows itself."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject

    def serve(self, *, port: int = 0, browser: bool = True) -> None:
        """Serve the page on loopback until interrupted. Its controls for noise, seed and outcomes then work."""
        with Server(self._subject, port) as server, contextlib.suppress(KeyboardInterrupt):
            show(f"The viewer is at {server.url} (Ctrl-C stops it).")
            if browser:
                # Some browsers hold their caller until the page has loaded.
                threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
            server.serve_forever()

    def _repr_html_(self) -> str:
        page = html.escape(page_html(self._subject, live=False))
        return f'<iframe sandbox="allow-scripts" style="width:100%;height:720px;border:0" srcdoc="{page}"></iframe>'

    def __repr__(self) -> str:
        return f"<View of {len(self._subject.recording.events):,} events. Call .serve() to open it in a browser.>"


def view(
    target: Any,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: Forced | None = None,
    outcomes: str | None = None,
    faults: Sequence[Fault] | None = None,
    export: FilePath | None = None,
    save: FilePath | None = None,
    **circuit_options: Any,
) -> View:
    """Look at a demo, a protocol file, a circuit, a trace file, or a ``Simulation``, ``Result`` or ``Trace``.

    Outcomes are sampled, unless ``outcomes="defer"``. ``export`` writes the page as one file, and ``save`` the trace.
    A circuit takes the keywords of :func:`compile`.
    """
    subject = open_subject(
        target, seed=seed, overrides=overrides, force=force, outcomes=outcomes, faults=faults, **circuit_options
    )
    if export is not None:
        subject.check_output(export, "page", PAGE_MARK)
        if isinstance(save, str | os.PathLike) and os.path.realpath(save) == os.path.realpath(export):
            raise InputError(f"The page and the trace cannot both be written to {export}. Give each its own file.")
    if save is not None:
        subject.save(save)
    if export is not None:
        write_whole(export, page_html(subject, live=False))
        warn_of_suffix(export, "a web page", (".html", ".htm"))
    if (failure := subject.recording.failure) and (export is not None or save is not None):
        warn(f"The run failed, and was written up to its failure: {failure}")
    return View(subject)
