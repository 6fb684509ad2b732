"""The report's page, live. It listens on loopback, and has one address, which can only be read."""

import contextlib
import secrets
import threading
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from agentd.config.topology import names_loopback
from agentd.errors import InputError
from agentd.report.page.render import page
from agentd.report.recording import Recording

LOOPBACK = "127.0.0.1"


class LivePage(ThreadingHTTPServer):
    """The page's server. `recording` may be set at any time, and is drawn only on request."""

    def __init__(self, port: int) -> None:
        super().__init__((LOOPBACK, port), _Handler)
        self.recording: Recording | None = None
        self._lock = threading.Lock()
        self._drawn: tuple[Recording | None, str, bytes] | None = None

    @property
    def url(self) -> str:
        return f"http://{LOOPBACK}:{self.server_port}/"

    def latest(self) -> tuple[str, bytes]:
        """Return a tag that changes with the page, and the page."""
        with self._lock:  # matplotlib draws one figure at a time.
            recording = self.recording
            if not self._drawn or self._drawn[0] is not recording:
                content = page(recording, is_live=True).encode(errors="replace")
                self._drawn = recording, f'"{secrets.token_hex(8)}"', content
            return self._drawn[1:]


class _Handler(BaseHTTPRequestHandler):
    server: LivePage
    timeout = 30

    def do_GET(self) -> None:
        with contextlib.suppress(ConnectionError):
            if not names_loopback(self.headers.get("Host", "")):
                self.send_error(HTTPStatus.FORBIDDEN, "Ask for localhost")
            elif self.path.partition("?")[0] != "/":
                self.send_error(HTTPStatus.NOT_FOUND)
            else:
                self._send_page(*self.server.latest())

    def _send_page(self, tag: str, content: bytes) -> None:
        is_known = self.headers.get("If-None-Match") == tag
        self.send_response(HTTPStatus.NOT_MODIFIED if is_known else HTTPStatus.OK)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("ETag", tag)
        self.end_headers()
        if not is_known:
            self.wfile.write(content)

    def log_message(self, *_: object) -> None:
        """Log nothing, since requests would scroll the terminal's view away."""


@contextlib.contextmanager
def serving(port: int) -> Iterator[LivePage]:
    try:
        server = LivePage(port)
    except OSError as error:
        problem = f"it cannot be listened on ({error.strerror})"
        raise InputError(f"--port {port}", problem, "Leave it out, to get a free one") from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
