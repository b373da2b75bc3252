"""Tornado, on a thread of its own."""

import asyncio
import errno
import logging
import socket
import threading
from contextlib import ExitStack, suppress
from typing import Any, Callable, List

from tornado.httpserver import HTTPServer
from tornado.iostream import IOStream

from edge.errors import EdgeError
from edge.outputs.web.access import Access
from edge.outputs.web.routes import Content, Site, application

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

    def __init__(
        self, content: Content, access: Access, port: int, notify: Callable[..., None]
    ) -> None:
        self._site = Site(content, access, notify)
        self._socket = _listen(access.host, port)
        self.port: int = self._socket.getsockname()[1]
        self._loop = asyncio.new_event_loop()
        self._stop = self._loop.create_future()
        self._thread = threading.Thread(target=self._run, name="page", daemon=True)
        self._thread.start()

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
        server = _BoundedServer(
            application(self._site),
            max_header_size=_LONGEST_REQUEST,
            max_body_size=1,  # no route takes a body, and Tornado reads 0 as its default
            max_buffer_size=8 * _LONGEST_REQUEST,
            idle_connection_timeout=_IDLE_SECONDS,
            body_timeout=_IDLE_SECONDS,
        )
        server.add_socket(self._socket)
        await self._stop
        server.stop()
        if self._site.is_watched():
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
