"""Where the page listens, and whom it answers."""

import base64
import hmac
import ipaddress
import os
import re
import socket
from pathlib import Path
from typing import Optional, Sequence, Tuple, Union

from edge.errors import EdgeError

SHORTEST_TOKEN = 16
TOKEN_VARIABLE = "ECG_EDGE_WEB_TOKEN"

_HOST = r"\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<name>[A-Za-z0-9_.-]+)"
_ADDRESS = re.compile(rf"(?:(?:{_HOST})?:)?(?P<port>[0-9]{{1,5}})")
_HOST_HEADER = re.compile(rf"(?:{_HOST})(?::[0-9]{{1,5}})?")
_MAKE_TOKEN = "Make one with: openssl rand -hex 16"


def parse_address(text: str) -> Tuple[str, int]:
    """The host and port of `HOST:PORT`, `[IPV6]:PORT` or a bare `PORT`, which is on loopback."""
    match = _ADDRESS.fullmatch(text)
    if match is None or int(match.group("port")) > 65535:
        raise EdgeError(
            f"{text!r} is no address. Give PORT or HOST:PORT, with a port up to 65535, "
            "as in 8080, 0.0.0.0:8080 or [::1]:8080."
        )
    return match.group("v6") or match.group("name") or "127.0.0.1", int(match.group("port"))


def read_token(file: Optional[Path]) -> Optional[str]:
    """The token in `file`, or else the one in the environment, if any."""
    if file is None:
        return os.environ.get(TOKEN_VARIABLE, "").strip() or None
    try:
        with file.open("rb") as opened:
            return opened.read(4096).decode("utf-8-sig", "replace").strip()
    except OSError as error:
        raise EdgeError(
            f"Cannot read the token in {file}: {error.strerror}. Check --web-token-file."
        ) from error


class Access:
    """The rules for a page on `host`. `names` are further host names that lead to it."""

    def __init__(self, host: str, token: Optional[str] = None, names: Sequence[str] = ()) -> None:
        self.host = host
        self._local = _is_loopback(host)
        if token is None and not self._local:
            raise EdgeError(
                f"A page on {host} can be reached from other machines, so it needs a token. "
                f"Put one in {TOKEN_VARIABLE}, or in the file of --web-token-file. {_MAKE_TOKEN}"
            )
        if token is not None and not re.fullmatch(f"[!-~]{{{SHORTEST_TOKEN},1024}}", token):
            raise EdgeError(
                f"The page's token must be {SHORTEST_TOKEN} to 1,024 ASCII characters, "
                f"with no spaces. {_MAKE_TOKEN}"
            )
        for name in names:
            if not re.fullmatch(_HOST, name):
                raise EdgeError(f"{name!r} is no host name. Give it with no scheme and no port.")
        self._token = token
        machine = socket.gethostname()
        own = [] if self._local else [machine, machine.partition(".")[0] + ".local"]
        self._names = {_plain(name) for name in ("localhost", host, *own, *names)}

    def url(self, port: int) -> str:
        """What to type into a browser."""
        address = _ip_address(self.host)
        host = socket.gethostname() if address and address.is_unspecified else self.host
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"

    def knows_host(self, header: str) -> bool:
        """Whether a Host header names this page.

        Another site can point a name of its own at this machine, but not a bare address. The
        port may be any, since a tunnel changes it.
        """
        match = _HOST_HEADER.fullmatch(header)
        if match is None:
            return False
        name = _plain(match.group("v6") or match.group("name"))
        address = _ip_address(name)
        if address is not None and (address.is_loopback or not self._local):
            return True
        return name in self._names

    def admits(self, authorization: str) -> bool:
        """Whether an Authorization header holds the token, as a bearer's or as a password."""
        if self._token is None:
            return True
        scheme, _, credentials = authorization.partition(" ")
        offered = credentials.strip().encode("ascii", "replace")
        if scheme.lower() == "basic":
            try:
                offered = base64.b64decode(offered).partition(b":")[2]
            except ValueError:
                return False
        elif scheme.lower() != "bearer":
            return False
        return hmac.compare_digest(offered, self._token.encode("ascii"))


def is_own_origin(origin: Optional[str], host: str) -> bool:
    """Whether a request comes from the page itself, or from no page at all."""
    return origin is None or origin.lower() in (f"http://{host.lower()}", f"https://{host.lower()}")


def _plain(name: str) -> str:
    return name.lower().strip("[]").rstrip(".")


def _ip_address(host: str) -> Union[ipaddress.IPv4Address, ipaddress.IPv6Address, None]:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    """Any other name counts as open to the network, since what it stands for can change."""
    address = _ip_address(host)
    return _plain(host) == "localhost" if address is None else address.is_loopback
