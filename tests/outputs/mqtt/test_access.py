"""URLs, passwords and certificates."""

import random
import subprocess
import sys

import pytest

from benchmarks.broker import HOST, free_port, wait_until
from edge.errors import EdgeError
from edge.outputs.mqtt.access import access_from_url
from tests.backends.native.tools import require
from tests.commands import assert_refused, invoke
from tests.outputs.mqtt.samples import PORT, alarm


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("mqtt://Hub.example", ("hub.example:1883", "ecg-edge", None)),
        ("MQTTS://hub/", ("hub:8883", "ecg-edge", None)),
        ("mqtt://a%40b@[::1]:99/North/3/", ("[::1]:99", "North/3", "a@b")),
    ],
)
def test_urls(url, expected):
    access = access_from_url(url)
    assert (access.address, access.prefix, access.user) == expected


@pytest.mark.parametrize(
    "url",
    [
        *("", "hub", "http://hub", "mqtt://", "mqtt://a..b", "mqtt://hub\n", "mqtt://h\xfcb"),
        *("mqtt://hub:0", "mqtt://hub:65536", "mqtt://hub:x", "mqtt://hub?password=x"),
        *("mqtt://hub/#", "mqtt://hub/+", "mqtt://hub/$SYS", "mqtt://hub//a"),
    ],
)
def test_wrong_urls(url):
    with pytest.raises(EdgeError, match="not understood"):
        access_from_url(url)


def test_any_password_in_the_url_is_refused_and_not_repeated():
    rng = random.Random(0)
    for _ in range(500):
        before, after = ("".join(rng.choices("/:@#?%[] 1a\n", k=rng.randrange(5))) for _ in "ab")
        with pytest.raises(EdgeError, match="holds a password") as refusal:
            access_from_url(f"mqtt://user:{before}4711{after}@hub")
        assert "4711" not in str(refusal.value)


@pytest.mark.parametrize("content", [b" a#b", b" a#b\n", b"\xef\xbb\xbf a#b\r\n \r\n"])
def test_a_password_file_is_read_to_the_letter(tmp_path, content):
    (tmp_path / "secret").write_bytes(content)
    access = access_from_url("mqtt://user@hub", tmp_path / "secret")
    assert access.password == b" a#b"
    assert "a#b" not in repr(access)


@pytest.mark.parametrize("content", [b"", b"user\nword\n", "word".encode("utf-16"), None])
def test_a_wrong_password_file(tmp_path, content):
    if content is not None:
        (tmp_path / "4711").write_bytes(content)
    with pytest.raises(EdgeError, match="password") as refusal:
        access_from_url("mqtt://user@hub", tmp_path / "4711")
    assert content is not None or "4711" not in str(refusal.value)


def test_a_password_needs_a_user_and_is_exposed_only_off_this_machine(monkeypatch):
    monkeypatch.setenv("ECG_EDGE_MQTT_PASSWORD", "word")
    with pytest.raises(EdgeError, match="no user"):
        access_from_url("mqtt://hub")
    monkeypatch.setenv("ECG_EDGE_MQTT_USER", "user")
    urls = ["mqtt://hub", "mqtt://192.0.2.1", "mqtts://hub", "mqtt://localhost", "mqtt://[::1]"]
    assert [url for url in urls if access_from_url(url).exposes_password] == urls[:2]


def test_the_options_open_nothing_unless_asked(site, monkeypatch):
    assert_refused(invoke("demo", "--mqtt-device", "bed"), "need --mqtt")
    url = f"mqtt://{HOST}:{free_port()}"
    for name in ("", "a\nb", "x" * 129):
        with pytest.raises(EdgeError, match="device's name"):
            site.monitor(url, device=name)
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    with pytest.raises(EdgeError, match=r"pip install '\.\[mqtt\]'"):
        site.monitor(url)


def test_a_login(site, monkeypatch):
    users = site.folder / "users"
    subprocess.run([require("mosquitto_passwd"), "-c", "-b", users, "bed", "right"], check=True)
    url = site.broker(f"password_file {users}").url.replace("//", "//bed@")
    monkeypatch.setenv("ECG_EDGE_MQTT_PASSWORD", "wrong-4711")
    with site.monitor(url) as output:
        output.emit(PORT, alarm(1))
        site.notices.wait_for("mqtt-refused", "not authorized")
    assert site.notices.codes() == ["mqtt-refused", "mqtt-waiting"]
    assert "4711" not in str(site.notices)
    site.notices.clear()
    (site.folder / "secret").write_text("right\n")
    site.monitor(url, password_file=site.folder / "secret").close()
    assert site.notices.codes() == ["mqtt-connected"]


@pytest.mark.parametrize(
    ("setting", "remedy"),
    [("retain_available false", "retain_available true"), ("max_qos 0", "max_qos 1")],
)
def test_a_broker_that_lacks_a_feature_is_not_blamed_on_the_login(site, setting, remedy):
    with site.monitor(site.broker(setting).url) as output:
        output.emit(PORT, alarm(1))
        site.notices.wait_for("mqtt-refused", remedy)
    assert site.notices.codes() == ["mqtt-refused", "mqtt-waiting"]
    assert "password" not in str(site.notices)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """NAME.pem and NAME.key for a site's authority, another one, and what the first has signed."""
    folder, openssl = tmp_path_factory.mktemp("keys"), require("openssl")
    signed = "-CA site.pem -CAkey site.key -addext basicConstraints=CA:FALSE"
    commands = [
        f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} "
        f"-keyout {name}.key -out {name}.pem {more}"
        for name, more in {
            "site": "",
            "other": "",
            "hub": f"{signed} -addext subjectAltName=IP:{HOST}",
            "bed": signed,
        }.items()
    ]
    for command in [*commands, "pkey -in bed.key -aes128 -passout pass:word -out locked.key"]:
        subprocess.run([openssl, *command.split()], cwd=folder, check=True)
    return folder


def tls_broker(site, keys, identity="hub"):
    port = free_port()
    broker = site.broker(
        f"listener {port} {HOST}",
        f"cafile {keys}/site.pem",
        f"certfile {keys}/{identity}.pem",
        f"keyfile {keys}/{identity}.key",
        "require_certificate true",
    )
    return broker, f"mqtts://{HOST}:{port}"


def test_tls_with_a_certificate_on_each_side(site, keys):
    broker, url = tls_broker(site, keys)
    heard = site.subscriber(broker)
    with site.monitor(url, ca=keys / "site.pem") as output:
        for t in range(30):
            output.emit(PORT, alarm(t))
        site.notices.wait_for("mqtt-away", "--mqtt-cert")
    assert "mqtt-connected" not in site.notices.codes()
    site.monitor(url, ca=keys / "site.pem", cert=keys / "bed.pem", key=keys / "bed.key")
    wait_until(lambda: len(heard.of_type("alarm")) == 30)


@pytest.mark.parametrize(("identity", "ca"), [("hub", "other"), ("hub", None), ("bed", "site")])
def test_a_broker_that_cannot_prove_its_name_is_sent_nothing(site, keys, identity, ca):
    _, url = tls_broker(site, keys, identity)
    files = {"ca": ca and keys / f"{ca}.pem", "cert": keys / "bed.pem", "key": keys / "bed.key"}
    with site.monitor(url, **files) as output:
        output.emit(PORT, alarm(1))
        site.notices.wait_for("mqtt-refused", "Cannot trust")
    assert site.notices.codes() == ["mqtt-refused", "mqtt-waiting"]


@pytest.mark.parametrize(
    ("url", "files", "words"),
    [
        ("mqtt://hub", {"ca": "site.pem"}, "Write mqtts://"),
        ("mqtts://hub", {"ca": "absent.pem"}, "No such file"),
        ("mqtts://hub", {"ca": "site.key"}, "PEM form"),
        ("mqtts://hub", {"key": "bed.key"}, "Add --mqtt-cert"),
        ("mqtts://hub", {"cert": "bed.pem", "key": "hub.key"}, "matching pair"),
        ("mqtts://hub", {"cert": "bed.pem", "key": "locked.key"}, "pass phrase"),
    ],
)
def test_wrong_certificate_files_are_refused_at_the_start(keys, url, files, words):
    with pytest.raises(EdgeError, match=words):
        access_from_url(url, **{option: keys / name for option, name in files.items()})
