"""Serves the page on loopback, and runs the simulation again when the page asks."""

from __future__ import annotations

import errno
import socketserver
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

import msgspec

from agentqdc.errors import AgentQDCError, InputError
from agentqdc.units import count
from agentqdc.viewer.page import page_html, run_json
from agentqdc.viewer.subject import Choices, Subject

_LARGEST_REQUEST = 2**20
# Other settings can name files, which a page has no business to open.
_CONTROLS = frozenset(
    ("link.fidelity", "link.message_loss", "qpu.error_1q", "qpu.error_2q", "qpu.error_measure", "qpu.memory_rate")
)


class _Request(msgspec.Struct, forbid_unknown_fields=True):
    seed: str
    overrides: dict[str, str]
    force: list[tuple[str, int, int]]


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would let two servers share a port

    def __init__(self, subject: Subject, port: int) -> None:
        self.subject = subject
        self.page = page_html(subject, live=True).encode()
        self._one_run = threading.Lock()
        try:
            super().__init__(("127.0.0.1", count("port", port, least=0, most=65535)), _Handler)
        except OSError as error:
            cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
            raise InputError(f"Port {port} {cause}. Give another with --port, or none for any free one.") from None
        port = self.server_address[1]
        self.url = f"http://127.0.0.1:{port}/"
        self.hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}

    def rerun(self, body: bytes) -> bytes:
        request = msgspec.json.decode(body, type=_Request)
        if unknown := sorted(request.overrides.keys() - _CONTROLS):
            raise InputError(f"The page cannot change {unknown[0]!r}. Give it with --set.")
        force = {(agent, number): outcome for agent, number, outcome in request.force}
        choices = Choices(count("seed", request.seed, least=0), self.subject.choices.overrides, force)
        with self._one_run:
            subject = self.subject.rerun(choices.changing(request.overrides))
        return run_json(subject, live=True)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a tab that was closed is no news
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 30

    def do_GET(self) -> None:
        if self._admits("/"):
            self._answer(HTTPStatus.OK, self.server.page, "text/html")

    def do_POST(self) -> None:
        if not self._admits("/run"):
            return
        try:
            if self.headers.get_content_type() != "application/json":
                raise InputError("A request is JSON.")
            length = count("Content-Length", self.headers["Content-Length"], most=_LARGEST_REQUEST)
            self._answer(HTTPStatus.OK, self.server.rerun(self.rfile.read(length)), "application/json")
        except (AgentQDCError, msgspec.MsgspecError, UnicodeError) as error:
            self._answer(HTTPStatus.BAD_REQUEST, str(error).encode(errors="replace"))

    def _admits(self, path: str) -> bool:
        """Another site's page can reach loopback too, even under its own host name. Refuse both."""
        host, origin = self.headers["Host"], self.headers["Origin"]
        if (host or "").lower() not in self.server.hosts or origin not in (None, f"http://{host}"):
            self._answer(HTTPStatus.FORBIDDEN, f"This viewer answers only its own page, {self.server.url}".encode())
        elif self.path.partition("?")[0] != path:
            self._answer(HTTPStatus.NOT_FOUND, f"The viewer is at {self.server.url}".encode())
        else:
            return True
        return False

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
