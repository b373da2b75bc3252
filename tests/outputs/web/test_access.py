"""The rules alone: nothing here listens or connects."""

import base64
import random
import socket

import pytest

from edge.errors import EdgeError
from edge.outputs.web.access import Access, is_own_origin, parse_address
from tests.outputs.web.serving import TOKEN


@pytest.mark.parametrize(
    "text, address",
    [
        ("8080", ("127.0.0.1", 8080)),
        (":8080", ("127.0.0.1", 8080)),
        ("localhost:0", ("localhost", 0)),
        ("0.0.0.0:65535", ("0.0.0.0", 65535)),
        ("[::1]:80", ("::1", 80)),
    ],
)
def test_addresses(text, address):
    assert parse_address(text) == address


@pytest.mark.parametrize(
    "text", ["", "localhost", "a:", "a:65536", "a:-1", "::1:80", "http://a:80", "80\n", "\u0668"]
)
def test_what_is_no_address(text):
    with pytest.raises(EdgeError, match="HOST:PORT"):
        parse_address(text)


@pytest.mark.parametrize(
    "host", ["0.0.0.0", "::", "0", "192.0.2.1", "board.example", "127.0.0.1.x"]
)
def test_all_but_loopback_needs_a_token(host):
    with pytest.raises(EdgeError, match="ECG_EDGE_WEB_TOKEN"):
        Access(host)
    assert not Access(host, TOKEN).admits("")


@pytest.mark.parametrize("token", ["", "short", "with a space in the middle", "\u00e9" * 20])
def test_a_poor_token_is_refused(token):
    with pytest.raises(EdgeError, match="16 to"):
        Access("127.0.0.1", token)


def test_the_token_is_a_bearers_or_a_password():
    def basic(credentials):
        return "Basic " + base64.b64encode(credentials.encode()).decode()

    admits = Access("127.0.0.1", TOKEN).admits
    assert all(map(admits, [f"Bearer {TOKEN}", basic(f":{TOKEN}"), basic(f"me:{TOKEN}")]))
    wrong = [TOKEN, f"Bearer {TOKEN}0", f"Digest {TOKEN}", basic(f"{TOKEN}:"), "Basic a", "Bearer"]
    assert not any(map(admits, wrong))


def test_the_names_of_a_page():
    local, shared = Access("127.0.0.1"), Access("0.0.0.0", TOKEN, ["Ward.example"])
    for host in ("localhost:9000", "LOCALHOST.", "127.0.0.1", "[::1]:80"):
        assert local.knows_host(host) and shared.knows_host(host)
    for host in ("192.0.2.1:80", "ward.example:443"):
        assert shared.knows_host(host) and not local.knows_host(host)
    assert shared.knows_host(socket.gethostname().partition(".")[0] + ".local")
    for host in ("", "other.example", "localhost.example", "127.0.0.1.example", "a@localhost"):
        assert not shared.knows_host(host) and not local.knows_host(host)
    with pytest.raises(EdgeError, match="no scheme"):
        Access("127.0.0.1", names=["https://ward.example"])


def test_origins():
    assert is_own_origin(None, "a:1") and is_own_origin("https://A:1", "a:1")
    assert not any(
        is_own_origin(origin, "a:1") for origin in ("null", "http://a:2", "http://a", "")
    )


def test_the_url_can_be_typed():
    assert Access("::1").url(80) == "http://[::1]:80/"
    assert Access("0.0.0.0", TOKEN).url(80) == f"http://{socket.gethostname()}:80/"


def test_random_text_is_refused_without_a_crash():
    chance, access = random.Random(0), Access("127.0.0.1", TOKEN)
    for _ in range(3000):
        text = "".join(chance.choices("[]:.89af= \0\xff\udcff%", k=chance.randrange(12)))
        assert not access.knows_host(text)
        assert not access.admits(f"Basic {text}") and not access.admits(f"Bearer {text}")
        try:
            assert 0 <= parse_address(text)[1] <= 65535
        except EdgeError as error:
            assert "no address" in str(error)
