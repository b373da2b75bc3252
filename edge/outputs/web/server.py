"""The page's HTTP server: Tornado on a thread of its own, and what each path answers."""

import asyncio
import errno
import logging
import math
import socket
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Callable, List, NamedTuple, Optional

from tornado.httpserver import HTTPServer
from tornado.iostream import IOStream
from tornado.web import Application, HTTPError, RequestHandler

from edge.errors import EdgeError
from edge.outputs.base import Notify
from edge.outputs.web import metrics
from edge.outputs.web.access import Access, is_own_origin

# The server keeps the pace, since a browser slows the timers of a hidden tab, alarms and all.
_PACE = 0.2  # seconds
_ASSETS = Path(__file__).with_name("assets")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Server": "ecg-edge",
    "Content-Type": "text/plain; charset=utf-8",
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
MOST_CONNECTIONS = 128
_LONGEST_REQUEST = 16384  # bytes
_IDLE_SECONDS = 30
_FAREWELL_SECONDS = 0.5  # for the last news to reach the browsers
_REMEDIES = {
    errno.EADDRINUSE: "Stop what listens there, or give --web another port.",
    errno.EACCES: "Give --web a port above 1023.",
}

# Without a handler, each bad request would be printed into the middle of the terminal's view.
logging.getLogger("tornado").addHandler(logging.NullHandler())


class Content(NamedTuple):
    """Where the routes get their answers. Each is called on the server's thread."""

    news: Callable[[str, int], str]  # takes the run and the stamp that the browser saw last
    troubles: Callable[[], List[str]]
    metrics: Callable[[], str]


class _Guarded(RequestHandler):
    def initialize(self, site: "Server") -> None:
        self.site = site

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        headers = self.request.headers
        host = headers.get("Host", "")
        if not self.site.access.knows_host(host):
            self._refuse(403, "This page is not known by that host name. Add it with --web-name.")
        elif not is_own_origin(headers.get("Origin"), host):
            self._refuse(403, "Other sites may not read this page.")
        elif not self.site.access.admits(headers.get("Authorization", "")):
            self.set_header("WWW-Authenticate", 'Basic realm="ecg-edge"')
            self._refuse(401, "Give the page's token as the password, with any user name.")

    def head(self) -> Any:
        return self.get()

    def compute_etag(self) -> None:
        return None

    def write_error(self, status_code: int, **details: Any) -> None:
        self.finish(f"{status_code} {self._reason}\n")

    def log_exception(self, kind: Any, error: Optional[BaseException], traceback: Any) -> None:
        if not isinstance(error, HTTPError):
            self.site.report_failure(error)

    def _refuse(self, status: int, why: str) -> None:
        self.set_status(status)
        self.finish(f"{why}\n")


class _Asset(_Guarded):
    def get(self) -> None:
        name = self.request.path[1:] or "index.html"
        if name not in self.site.assets:
            raise HTTPError(404)
        kind, content = self.site.assets[name]
        self.set_header("Content-Type", f"{kind}; charset=utf-8")
        self.write(content)


class _News(_Guarded):
    async def get(self) -> None:
        run = self.get_query_argument("run", "")
        try:
            after = int(self.get_query_argument("after", "0"))
        except ValueError:
            raise HTTPError(400) from None
        asked = self.site.last_asked = time.monotonic()
        if run:
            await asyncio.sleep(_PACE)
        self.set_header("Content-Type", "application/json")
        self.set_header("X-Waited", str(time.monotonic() - asked))
        self.write(self.site.content.news(run, after))


class _Health(_Guarded):
    def get(self) -> None:
        troubles = self.site.content.troubles()
        self.set_status(503 if troubles else 200)
        self.write("".join(f"{line}\n" for line in troubles or ["ok"]))


class _Metrics(_Guarded):
    def get(self) -> None:
        self.set_header("Content-Type", metrics.CONTENT_TYPE)
        self.write(self.site.content.metrics())


class _BoundedServer(HTTPServer):
    """Drops the oldest connection to admit one too many, so idle ones can lock nobody out."""

    def initialize(self, *arguments: Any, **options: Any) -> None:
        super().initialize(*arguments, **options)
        self._streams: List[IOStream] = []

    def handle_stream(self, stream: IOStream, address: Any) -> None:
        self._streams = [each for each in self._streams if not each.closed()] + [stream]
        if len(self._streams) > MOST_CONNECTIONS:
            self._streams.pop(0).close()
        super().handle_stream(stream, address)


class Server:
    """Listens from the moment it is made."""

    def __init__(self, content: Content, access: Access, port: int, notify: Notify) -> None:
        self.content, self.access = content, access
        # Read once, so that an upgrade under a running monitor mixes no versions.
        self.assets = {
            path.name: (_TYPES[path.suffix], path.read_bytes())
            for path in _ASSETS.iterdir()
            if path.suffix in _TYPES
        }
        self.last_asked = -math.inf
        self._notify, self._has_failed = notify, False
        self._socket = _listen(access.host, port)
        self.port: int = self._socket.getsockname()[1]
        self._loop = asyncio.new_event_loop()
        self._stop = self._loop.create_future()
        self._thread = threading.Thread(target=self._run, name="page", daemon=True)
        self._thread.start()

    def report_failure(self, error: Optional[BaseException]) -> None:
        """Raise a status, but once only, as a browser asks five times a second."""
        if not self._has_failed:
            self._has_failed = True
            self._notify("web", f"The live page could not answer a request: {error!r}")

    def close(self) -> None:
        """Stop serving, whatever the browsers are doing."""
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stop.set_result, None)
            self._thread.join()

    def _run(self) -> None:
        asyncio.set_event_loop(self._loop)
        try:
            self._loop.run_until_complete(self._serve())
        finally:
            self._loop.close()

    async def _serve(self) -> None:
        routes = {"/healthz": _Health, "/metrics": _Metrics, "/news": _News, ".*": _Asset}
        handlers: Any = [(path, handler, {"site": self}) for path, handler in routes.items()]
        server = _BoundedServer(
            Application(handlers, log_function=lambda handler: None),
            max_header_size=_LONGEST_REQUEST,
            max_body_size=1,  # no route takes a body, and Tornado reads 0 as its default
            max_buffer_size=8 * _LONGEST_REQUEST,
            idle_connection_timeout=_IDLE_SECONDS,
            body_timeout=_IDLE_SECONDS,
        )
        server.add_socket(self._socket)
        await self._stop
        server.stop()
        if time.monotonic() - self.last_asked < 5 * _PACE:  # a browser is following
            await asyncio.sleep(_FAREWELL_SECONDS)
        with suppress(asyncio.TimeoutError):
            await asyncio.wait_for(server.close_all_connections(), _FAREWELL_SECONDS)


def _listen(host: str, port: int) -> socket.socket:
    try:
        # IPv4 first, since a name that has both kinds of address is most often reached by it.
        family, kind, _, _, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        with ExitStack() as unless_bound:
            listener = unless_bound.enter_context(socket.socket(family, kind))
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(address)
            listener.listen(MOST_CONNECTIONS)
            listener.setblocking(False)
            unless_bound.pop_all()
        return listener
    except (OSError, UnicodeError) as error:
        remedy = _REMEDIES.get(getattr(error, "errno", 0), "Give --web an address of this machine.")
        cause = getattr(error, "strerror", None) or error
        raise EdgeError(f"The page cannot listen on {host}:{port}: {cause}. {remedy}") from error
