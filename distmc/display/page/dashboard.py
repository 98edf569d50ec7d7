"""The live dashboard: the report's page on loopback, kept current by server-sent events.

The page only ever reads, so it needs no Bokeh session, and it still works once the run has ended.
Nothing is computed until someone opens it. Bokeh loads with this module, not on the first visit:
Dask imports it too as it starts, and two threads inside its circular imports could fail the run.
"""

from __future__ import annotations

import errno
import json
import logging
import re
import socket
import socketserver
import sys
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import TYPE_CHECKING, Any

from distmc.display.eta import pause_after
from distmc.display.page import document, sections
from distmc.display.page.state import state_of

if TYPE_CHECKING:
    from distmc.result import Result

logger = logging.getLogger(__name__)

HOST = "127.0.0.1"
GRACE = 5.0
"""Seconds that closing may wait for pages to take the final state."""

_FAILED = "the dashboard failed; the run goes on"
# Any port, because a tunnel may end on any. Another name is a foreign site that resolves to us.
_LOCAL = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d+)?", re.IGNORECASE)
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval' blob:; "
    "style-src 'unsafe-inline'; img-src data:; connect-src 'self'"
)


class Dashboard:
    """A port that is bound at once, so that a busy one is refused before the run starts."""

    def __init__(self, port: int | None = None) -> None:
        self._server = _listen(port or 0)
        self.url = f"http://{HOST}:{self._server.server_address[1]}/"
        self._thread = threading.Thread(
            target=self._server.serve_forever, args=[0.1], name="distmc-dashboard", daemon=True
        )

    def serve(self, snapshot: Callable[[], Result], dask_link: Callable[[], str | None]) -> None:
        self._server.feed = _Feed(snapshot, dask_link)
        self._thread.start()
        with suppress(AttributeError, OSError, ValueError):  # Absent, broken or closed.
            sys.stderr.write(f"distmc: the dashboard is at {self.url}\n")
            sys.stderr.flush()

    def close(self) -> None:
        """Send open pages the final state, then end every connection."""
        with self._server:
            if self._thread.is_alive():
                try:
                    self._server.feed.finish()
                finally:
                    self._server.shutdown()
                    self._thread.join()


class _Server(socketserver.ThreadingTCPServer):
    """Not `HTTPServer`, which looks up the host's name, and so may wait for DNS."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 64
    feed: _Feed

    def __init__(self, port: int) -> None:
        self._visitors: weakref.WeakSet[socket.socket] = weakref.WeakSet()
        super().__init__((HOST, port), _Request)

    def process_request(self, request: Any, client_address: Any) -> None:
        self._visitors.add(request)
        super().process_request(request, client_address)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):  # The visitor left.
            logger.warning(_FAILED, exc_info=True)

    def server_close(self) -> None:
        super().server_close()
        for visitor in list(self._visitors):
            with suppress(OSError):
                visitor.shutdown(socket.SHUT_RDWR)


class _Feed:
    """The run's states, each computed once for all the pages that follow them."""

    def __init__(self, snapshot: Callable[[], Result], dask_link: Callable[[], str | None]) -> None:
        self.snapshot = snapshot
        self._dask_link = dask_link
        self._ended = threading.Event()
        self._computing = threading.Lock()
        self._message, self._last, self._due = b"", False, 0.0
        self._audience = threading.Condition()
        self._following = self._loading = 0
        self._loading_until = 0.0

    def expect_follower(self) -> None:
        """A page is loading. Should the run end meanwhile, it still deserves the last state."""
        with self._audience:
            self._loading = self._loading + 1 if time.monotonic() < self._loading_until else 1
            self._loading_until = time.monotonic() + GRACE

    def cease_expecting(self) -> None:
        with self._audience:
            self._loading = max(self._loading - 1, 0)
            self._audience.notify_all()

    def follow(self, send: Callable[[bytes], object]) -> None:
        with self._audience:
            self._following += 1
        self.cease_expecting()
        try:
            while True:
                message, last = self._current()
                send(message)
                if last:
                    return
                self._ended.wait(self._due - time.monotonic())
        finally:
            with self._audience:
                self._following -= 1
                self._audience.notify_all()

    def finish(self) -> None:
        self._ended.set()
        with self._audience:
            self._audience.wait_for(
                lambda: not self._loading, self._loading_until - time.monotonic()
            )
            self._audience.wait_for(lambda: not self._following, GRACE)

    def _current(self) -> tuple[bytes, bool]:
        with self._computing:
            ended = self._ended.is_set()
            if not self._last and (ended or time.monotonic() >= self._due):
                start = time.thread_time()
                state = state_of(self.snapshot(), live=True)
                link = None if ended else self._link()
                state["page"]["connection"] = {"text": sections.connection(ended, link)}
                payload = json.dumps({**state, "last": ended}, allow_nan=False)
                self._message, self._last = f"data: {payload}\n\n".encode(), ended
                self._due = time.monotonic() + pause_after(start, 1.0)
            return self._message, self._last

    def _link(self) -> str | None:
        try:
            return self._dask_link()
        except Exception:
            logger.debug("Dask's dashboard has no known address", exc_info=True)
            return None


class _Request(BaseHTTPRequestHandler):
    timeout = 30
    server: _Server

    def do_GET(self) -> None:
        host = self.headers.get("Host", "")
        origin = self.headers.get("Origin", f"http://{host}")
        path = self.path.partition("?")[0]
        if not _LOCAL.fullmatch(host) or origin != f"http://{host}":
            self.send_error(HTTPStatus.FORBIDDEN, explain="Open the dashboard as localhost")
        elif path == "/":
            self._page()
        elif path == "/events":
            self._begin("text/event-stream")
            self.server.feed.follow(self.wfile.write)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        logger.debug("%r", format % args)

    def _page(self) -> None:
        self.server.feed.expect_follower()
        try:
            content = document.render(self.server.feed.snapshot(), live=True).encode()
        except Exception:
            logger.warning(_FAILED, exc_info=True)
            self.server.feed.cease_expecting()
            self.send_error(HTTPStatus.INTERNAL_SERVER_ERROR, explain="The run's log has the cause")
            return
        self._begin("text/html")
        self.wfile.write(content)

    def _begin(self, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()


def _listen(port: int) -> _Server:
    if not 0 <= port <= 65535:
        raise ValueError(f"the dashboard's port must be from 0 to 65535, not {port}")
    try:
        return _Server(port)
    except OSError as error:
        busy = error.errno == errno.EADDRINUSE
        cause = "is already in use" if busy else f"cannot be opened ({error.strerror})"
        raise ValueError(
            f"the dashboard's port {port} {cause}; choose another, or give no number to get a "
            "free one"
        ) from None
