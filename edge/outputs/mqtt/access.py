"""Where the broker is, and how to be let in. No message here repeats what may be a secret."""

import codecs
import ipaddress
import os
import re
import ssl
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Optional, Tuple
from urllib.parse import unquote_to_bytes

from edge.errors import EdgeError

USER_VARIABLE = "ECG_EDGE_MQTT_USER"
PASSWORD_VARIABLE = "ECG_EDGE_MQTT_PASSWORD"

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_DEFAULT_PREFIX = "ecg-edge"
_LONGEST = 65535  # bytes, of any string in MQTT
# Stricter than urlsplit, which drops tabs and new lines, and differs between Python's releases.
_URL = re.compile(
    r"(?P<scheme>mqtts?)://(?:(?P<user>[!-.0-9;->@-~]{1,256})@)?"
    r"(?:(?P<name>(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?)|\[(?P<ipv6>[0-9a-f:.]+)\])"
    r"(?::(?P<port>\d{1,5}))?(?P<prefix>(?:/[\w.~-]{1,64}){0,8})/?",
    re.ASCII | re.IGNORECASE,
)


@dataclass(frozen=True)
class Access:
    """All that it takes to connect. `prefix` begins every topic."""

    host: str
    port: int
    prefix: str
    user: Optional[str] = field(default=None, repr=False)
    password: Optional[bytes] = field(default=None, repr=False)
    tls: Optional[ssl.SSLContext] = None

    @property
    def address(self) -> str:
        """The broker, as messages name it."""
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def exposes_password(self) -> bool:
        """Whether the password would cross a network unencrypted."""
        if self.password is None or self.tls is not None:
            return False
        try:
            return not ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host != "localhost"


def access_from_url(
    url: str,
    password_file: Optional[Path] = None,
    ca: Optional[Path] = None,
    cert: Optional[Path] = None,
    key: Optional[Path] = None,
) -> Access:
    """Check all that can be checked without the broker, so that a mistake shows at the start."""
    if ":" in url.split("://", 1)[-1].rpartition("@")[0]:
        raise EdgeError(
            "The broker's URL holds a password, which others on this machine could read. Take it "
            f"out, and give it with --mqtt-password-file or in {PASSWORD_VARIABLE}."
        )
    parts = _URL.fullmatch(url)
    if parts is None or not 0 < int(parts["port"] or 1) < 65536:
        raise EdgeError(
            "The broker's URL is not understood. Write mqtt://HOST or mqtts://HOST, or in full "
            "mqtts://USER@HOST:PORT/PREFIX, with only letters, digits and -_./ in the prefix."
        )
    scheme = parts["scheme"].lower()
    if scheme == "mqtt" and (ca or cert or key):
        raise EdgeError("A certificate is given, but mqtt:// uses no TLS. Write mqtts://.")
    return Access(
        (parts["name"] or parts["ipv6"]).lower(),
        int(parts["port"] or _PORTS[scheme]),
        parts["prefix"][1:] or _DEFAULT_PREFIX,
        *_login(parts["user"], password_file),
        tls=_tls_context(ca, cert, key) if scheme == "mqtts" else None,
    )


def _login(
    quoted_user: Optional[str], password_file: Optional[Path]
) -> Tuple[Optional[str], Optional[bytes]]:
    user = unquote_to_bytes(quoted_user) if quoted_user else _variable(USER_VARIABLE)
    password = _read_password(password_file) if password_file else _variable(PASSWORD_VARIABLE)
    if user is None:
        if password is not None:
            raise EdgeError(
                "The broker's password is given, but no user. "
                f"Write mqtts://USER@HOST, or set {USER_VARIABLE}."
            )
        return None, None
    name = user.decode("utf-8", "surrogateescape")
    if not name.isprintable():
        raise EdgeError("The name of the broker's user is not printable UTF-8. Correct it.")
    return name, password


def _variable(name: str) -> Optional[bytes]:
    return os.fsencode(os.environ.get(name, "")) or None


def _read_password(path: Path) -> bytes:
    # The path is not named, in case the password itself was typed in its place.
    try:
        with path.open("rb") as file:
            content = file.read(_LONGEST + 1)
    except OSError as error:
        raise EdgeError(
            f"Cannot read the broker's password file: {error.strerror}. "
            "Check --mqtt-password-file, and that this user may read the file."
        ) from None
    if content.startswith(codecs.BOM_UTF8):
        content = content[len(codecs.BOM_UTF8) :]
    lines = [line for line in content.splitlines() if line.strip()]
    if len(lines) != 1 or len(content) > _LONGEST or b"\0" in content:
        raise EdgeError(f"{path} must hold the password alone, as one line of UTF-8. Correct it.")
    return lines[0]


class _Context(ssl.SSLContext):
    def wrap_socket(self, *arguments: Any, **options: Any) -> ssl.SSLSocket:
        # paho leaves the socket open when its own handshake fails. This one closes it.
        options["do_handshake_on_connect"] = True
        return super().wrap_socket(*arguments, **options)


def _tls_context(ca: Optional[Path], cert: Optional[Path], key: Optional[Path]) -> ssl.SSLContext:
    context = _Context(ssl.PROTOCOL_TLS_CLIENT)  # verifies the certificate and the host's name
    if sys.version_info < (3, 10):
        context.options |= ssl.OP_NO_TLSv1 | ssl.OP_NO_TLSv1_1
    try:
        if ca is None:
            context.load_default_certs()
        else:
            context.load_verify_locations(str(ca))
    except OSError as error:
        raise EdgeError(
            f"Cannot load {ca}: {error.strerror}. Give --mqtt-ca a certificate in PEM form."
        ) from error
    if cert is not None:
        _load_identity(context, cert, key or cert)
    elif key is not None:
        raise EdgeError("--mqtt-key is given without its certificate. Add --mqtt-cert.")
    return context


def _load_identity(context: ssl.SSLContext, cert: Path, key: Path) -> None:
    try:
        # With no password at all, OpenSSL would wait for one on the terminal.
        context.load_cert_chain(str(cert), str(key), password="")
    except OSError as error:
        raise EdgeError(
            f"Cannot load the certificate {cert} with the key in {key}: {error.strerror}. "
            "Give --mqtt-cert and --mqtt-key a matching pair in PEM form, with no pass phrase."
        ) from error
