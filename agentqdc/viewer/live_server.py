"""Serves the page of a run that is still going on."""

from __future__ import annotations

import dataclasses
import threading
import time
from collections.abc import Callable

import msgspec

from agentqdc.errors import InputError
from agentqdc.simulation.traces.file import to_json
from agentqdc.viewer.live_runs import Attached, LiveRun
from agentqdc.viewer.page import page_html, run_json
from agentqdc.viewer.server import Server
from agentqdc.viewer.subject import Subject

_LONGEST_POLL = 10.0
_SHORTEST_REST = 0.1
_REST_PER_WORK = 10
"""Putting a long run together takes a while. Resting so many times as long leaves the processor to the run."""


class LiveServer(Server):
    """``/live?N`` answers as soon as there is a later version than N of the run and its processes."""

    def __init__(self, subject: Subject, run: LiveRun, port: int) -> None:
        super().__init__(subject, port)
        self.run = run
        self._building = threading.Lock()
        self._version, self._answer, self._rests_until = -1, b"", 0.0

    def follow(self, begun: Callable[[], None] = lambda: None) -> None:
        """Follow the run, and serve until interrupted or until ``run.stopping`` is set."""
        serving = threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True)

        def begin() -> None:
            serving.start()
            begun()

        try:
            self.run.follow(begin)
            while not self.run.stopping.wait(0.2):
                pass
        finally:
            if serving.is_alive():
                self.shutdown()

    def page(self) -> bytes:
        return page_html(
            dataclasses.replace(self.subject, runnable=None, stamp=None), live=True, following=True
        ).encode()

    def get(self, path: str, query: str) -> bytes | None:
        if path != "/live":
            return super().get(path, query)
        heard = self.run.heard
        if query == str(heard.version):
            heard.wait_for_change(int(query), _LONGEST_POLL)
        with self._building:
            while self._version != heard.version and time.monotonic() < self._rests_until and not self.run.has_ended:
                time.sleep(0.02)
            if self._version != heard.version:
                began, self._version = time.monotonic(), heard.version
                self._answer = self._build()
                self._rests_until = time.monotonic() + max(_SHORTEST_REST, _REST_PER_WORK * (time.monotonic() - began))
            return self._answer

    def _build(self) -> bytes:
        run = self.run
        is_final, is_over, standings = run.has_ended, run.heard.is_over, run.heard.standings()
        subject = dataclasses.replace(self.subject, recording=run.recording())
        return to_json(
            {
                "version": self._version,
                "party": run.heard.party,
                "attached": isinstance(run, Attached),
                "over": is_over,
                "final": is_final,
                "processes": standings,
                "run": msgspec.Raw(run_json(subject, live=is_final)),
            }
        )

    def rerun(self, body: bytes) -> bytes:
        if not self.run.has_ended:
            raise InputError("The viewer only listens to a run that goes on, so it cannot change it.")
        return super().rerun(body)
