"""Serves the page on loopback, and runs the simulation again when the page asks."""

from __future__ import annotations

import dataclasses
import errno
import os
import socketserver
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

import msgspec

from agentqdc.errors import AgentQDCError, InputError
from agentqdc.runtime.faults import Crash, Cut
from agentqdc.simulation.traces.file import to_json
from agentqdc.units import count
from agentqdc.viewer.page import CONTROLS, page_html, run_json
from agentqdc.viewer.subject import Choices, Subject

_LARGEST_REQUEST = 2**20


class _Request(msgspec.Struct, forbid_unknown_fields=True):
    """All that the page has changed since the start. It is data: nothing in it is run, or opened as a file."""

    seed: str
    overrides: dict[str, str]
    force: list[tuple[str, int, int]]
    parameters: dict[str, str] = {}
    options: dict[str, str] = {}
    faults: list[tuple[str, str | None, float]] = []
    """An agent that crashes, or two that are parted, and when."""


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would let two servers share a port

    def __init__(self, subject: Subject, port: int) -> None:
        self.subject = self._latest = subject
        self._one_run = threading.Lock()
        try:
            super().__init__(("127.0.0.1", count("port", port, least=0, most=65535)), _Handler)
        except OSError as error:
            cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
            raise InputError(f"Port {port} {cause}. Give another with --port, or none for any free one.") from None
        port = self.server_address[1]
        self.url = f"http://127.0.0.1:{port}/"
        self.hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}

    def page(self) -> bytes:
        return page_html(self.subject, live=True).encode()

    def get(self, path: str, query: str) -> bytes | None:
        """The JSON at another path than the page's, if there is any."""
        return to_json(self.subject.maker.stamp()) if path == "/stamp" and self.subject.maker else None

    def rerun(self, body: bytes) -> bytes:
        request = msgspec.json.decode(body, type=_Request)
        with self._one_run:
            self._latest = self.subject.rerun(self._choices(request))
            return run_json(self._latest, live=True)

    def _choices(self, request: _Request) -> Choices:
        first, offered = self.subject.choices, self._latest.runnable
        unknown = request.overrides.keys() - CONTROLS.keys()
        unknown |= request.options.keys() - (offered.options.keys() if offered else set())
        if unknown:
            raise InputError(f"The page cannot change {min(unknown)!r}. Give it on the command line.")
        for name, value in request.parameters.items():
            # A protocol might open its parameter.
            if os.path.lexists(os.path.expanduser(value.strip(" '\"").replace("\0", ""))):
                raise InputError(f"The page cannot give {name} the name of a file. Give it with --param.")
        options: dict[str, Any] = {**first.options, **request.options}
        if "qpus" in request.options:
            options["qpus"] = count("QPUs", request.options["qpus"])
        return dataclasses.replace(
            first.changing(request.overrides),
            seed=count("seed", request.seed, least=0),
            force={(agent, number): outcome for agent, number, outcome in request.force},
            parameters={**first.parameters, **request.parameters},
            options=options,
            faults=[Crash(one, at) if other is None else Cut(one, other, at) for one, other, at in request.faults],
        )

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a tab that was closed is no news
            super().handle_error(request, client_address)


def _with_its_line(error: Exception) -> str:
    """The message, and for a syntax error the text that is at fault."""
    cause = error.__cause__
    return (
        f"{error}\n{cause.lineno:>5}  {cause.text.rstrip()}"
        if isinstance(cause, SyntaxError) and cause.text
        else str(error)
    )


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 30

    def do_GET(self) -> None:
        if not self._admits():
            return
        path, _, query = self.path.partition("?")
        if path == "/":
            self._answer(HTTPStatus.OK, self.server.page(), "text/html")
        elif (body := self.server.get(path, query)) is not None:
            self._answer(HTTPStatus.OK, body, "application/json")
        else:
            self._answer_not_found()

    def do_POST(self) -> None:
        if not self._admits():
            return
        if self.path.partition("?")[0] != "/run":
            self._answer_not_found()
            return
        try:
            if self.headers.get_content_type() != "application/json":
                raise InputError("A request is JSON.")
            length = count("Content-Length", self.headers["Content-Length"], most=_LARGEST_REQUEST)
            self._answer(HTTPStatus.OK, self.server.rerun(self.rfile.read(length)), "application/json")
        except (AgentQDCError, msgspec.MsgspecError, UnicodeError) as error:
            self._answer(HTTPStatus.BAD_REQUEST, _with_its_line(error).encode(errors="replace"))

    def _admits(self) -> bool:
        """Another site's page can reach loopback too, even under its own host name. Refuse both."""
        host, origin = self.headers["Host"], self.headers["Origin"]
        if (host or "").lower() not in self.server.hosts or origin not in (None, f"http://{host}"):
            self._answer(HTTPStatus.FORBIDDEN, f"This viewer answers only its own page, {self.server.url}".encode())
            return False
        return True

    def _answer_not_found(self) -> None:
        self._answer(HTTPStatus.NOT_FOUND, f"The viewer is at {self.server.url}".encode())

    def _answer(self, status: HTTPStatus, body: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("X-Frame-Options", "DENY")
        self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged."""
