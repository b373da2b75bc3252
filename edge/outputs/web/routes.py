"""What each path answers, and the checks that come first."""

import asyncio
import math
import time
from pathlib import Path
from typing import Any, Callable, List, NamedTuple, Optional

from tornado.web import Application, HTTPError, RequestHandler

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


class Content(NamedTuple):
    """Where the routes get their answers. Each is called on the server's thread."""

    news: Callable[[str, int], str]  # takes the run and the stamp that the browser saw last
    troubles: Callable[[], List[str]]
    metrics: Callable[[], str]


class Site:
    """What the handlers share."""

    def __init__(self, content: Content, access: Access, notify: Callable[..., None]) -> None:
        self.content = content
        self.access = access
        # Read once, so that an upgrade under a running monitor mixes no versions.
        self.assets = {
            path.name: (_TYPES[path.suffix], path.read_bytes())
            for path in _ASSETS.iterdir()
            if path.suffix in _TYPES
        }
        self.last_asked = -math.inf
        self._notify = notify
        self._has_failed = False

    def is_watched(self) -> bool:
        """Whether a browser is following the news."""
        return time.monotonic() - self.last_asked < 5 * _PACE

    def tell_failure(self, error: Optional[BaseException]) -> None:
        """Tell the user, but once only, as a browser asks five times a second."""
        if not self._has_failed:
            self._has_failed = True
            self._notify("web", f"The live page could not answer a request: {error!r}")


def application(site: Site) -> Application:
    """The page's routes."""
    routes = (("/healthz", _Health), ("/metrics", _Metrics), ("/news", _News), (".*", _Asset))
    return Application(
        [(path, handler, {"site": site}) for path, handler in routes],
        log_function=lambda handler: None,
    )


class _Guarded(RequestHandler):
    def initialize(self, site: Site) -> None:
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
            self.site.tell_failure(error)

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
