import json
import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from edge.errors import EdgeError
from edge.events import Alarm, Decision, Gap, Summary
from edge.monitor.outputs import open_sensors
from edge.outputs.web import metrics
from edge.outputs.web.access import read_token
from edge.outputs.web.server import MOST_CONNECTIONS
from edge.outputs.web.state import Machine
from tests.commands import assert_refused, invoke
from tests.outputs.web.serving import ODD_NAME, ODD_NAME_SHOWN, TOKEN, Served, start

PATHS = ("/", "/main.js", "/news", "/healthz", "/metrics", "/absent")


def scrape(served):
    families = text_string_to_metric_families(served.get("/metrics").text)
    return {
        (sample.name[len("ecg_edge_") :], *sorted(sample.labels.values())): sample.value
        for family in families
        for sample in family.samples
    }


def test_only_the_assets_are_served(served):
    page = served.get("/")
    assert "Not a medical device" in page.text
    assert "default-src 'self'" in page.getheader("Content-Security-Policy")
    for name in re.findall(r'(?:src|href)="([^"]+)"', page.text):
        assert served.get(f"/{name}").status == 200
    assert served.get("/../page.py").status == 404
    assert served.get("/news?after=soon").status == 400
    assert served.get("/", method="POST").status == 405
    assert served.get("/", method="HEAD").status == 200
    assert served.told == []


def test_every_path_checks_host_origin_and_token():
    with Served(TOKEN) as served:
        served.emit(start())
        own = {"Authorization": f"Bearer {TOKEN}", "Origin": f"http://127.0.0.1:{served.page.port}"}
        for path in PATHS:
            assert served.get(path, **own).status == (404 if path == "/absent" else 200)
            assert served.get(path, **{**own, "Origin": "http://other.example"}).status == 403
            assert (
                served.get(path, Host="other.example", Authorization=own["Authorization"]).status
                == 403
            )
            refusal = served.get(path)
            assert refusal.status == 401 and "Basic" in refusal.getheader("WWW-Authenticate")


def test_health_follows_the_samples(served):
    def health():
        response = served.get("/healthz")
        return response.status, response.text

    assert health() == (503, "starting\n")
    for source in "ab":
        served.emit(start(), source=source)
    assert health() == (200, "ok\n")
    served.now = 2.1
    served.second(1, source="a")
    assert health() == (503, "stale: b\n")
    served.emit(Summary(None, None, 1.0, {}), source="a")
    assert health() == (503, "ended: a\nstale: b\n")


def test_metrics():
    with Served(sensors=lambda: Machine(4.5, (("CPU", 40.0),))) as served:
        served.emit(start(), Gap(0.0, "Lost."), Decision(1.0, None, None, 0, reason="gap"))
        served.second(2, label="af", heart_rate=99.5)
        served.emit(Alarm(2.0, "vf", True, 1.0, ""), Alarm(2.0, "vf", False, 2.0, ""))
        served.emit(Alarm(2.0, "af", True, 1.0, ""))
        fresh = scrape(served)
        served.now = 3.0
        stale = scrape(served)
    assert {key: value for key, value in fresh.items() if value} == {
        ("stream_up", "port"): 1,
        ("gaps_total", "port"): 1,
        ("decisions_total", "af", "port"): 1,
        ("decisions_total", "null", "port"): 1,
        ("heart_rate_bpm", "port"): 99.5,
        ("alarm_active", "af", "port"): 1,
        ("alarms_total", "af", "port"): 1,
        ("alarms_total", "port", "vf"): 1,
        ("power_watts",): 4.5,
        ("temperature_celsius", "CPU"): 40,
    }
    assert stale["stream_up", "port"] == 0 and ("heart_rate_bpm", "port") not in stale


def test_metrics_of_the_rhythm_the_findings_and_the_intervals(served):
    served.emit(start())
    for t, rhythm in enumerate(("sinus", "sinus", "af"), 1):
        heart = {"findings": ("pvc",), "intervals": {"pr": None, "qrs": 92.0}}
        served.emit(Decision(t, "af", {"af": 1.0}, 6, rhythm=rhythm, **heart))
    fresh = scrape(served)
    served.now = 3.0
    stale = scrape(served)
    totals = {
        ("decisions_total", "af", "port"): 3,
        ("rhythm_seconds_total", "port", "sinus"): 2,
        ("rhythm_seconds_total", "af", "port"): 1,
        ("finding_seconds_total", "port", "pvc"): 3,
    }
    assert {key: value for key, value in stale.items() if value} == totals
    assert {key: value for key, value in fresh.items() if value} == {
        **totals,
        ("stream_up", "port"): 1,
        ("rhythm_active", "af", "port"): 1,
        ("finding_active", "port", "pvc"): 1,
        ("interval_seconds", "port", "qrs"): 0.092,
    }
    assert fresh["rhythm_active", "port", "vt"] == fresh["alarm_active", "port", "vt"] == 0
    assert ("rhythm_active", "port", "vt") not in stale


def test_a_name_stays_one_label(served):
    served.emit(start(), source=ODD_NAME)
    assert scrape(served)["stream_up", ODD_NAME_SHOWN] == 1


@pytest.mark.desktop
def test_the_manual_lists_every_metric():
    manual = (Path(__file__).resolve().parents[3] / "docs/outputs.md").read_text("utf-8")
    assert set(re.findall(r"`ecg_edge_(\w+)`", manual)) == set(metrics.HELP)


def test_browsers_that_never_read_hold_up_nothing(served):
    served.emit(start())
    for t in range(1, 1000):
        served.second(t)
    request = b"GET /news HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with ExitStack() as stack:
        clients = [stack.enter_context(socket.socket()) for _ in range(MOST_CONNECTIONS + 1)]
        for client in clients:
            client.settimeout(60)
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            client.connect(("127.0.0.1", served.page.port))
        clients[-1].sendall(request * 200)  # more answers than the kernel's buffers hold
        assert clients[0].recv(1) == b"", "the oldest makes room"
        for t in range(1000, 2000):
            served.second(t)
        assert json.loads(served.get("/news").text)["streams"][0]["decision"]["t"] == 1999
        served.page.close()


def test_a_port_in_use_is_named_and_is_free_after_closing(served):
    port = served.page.port
    served.get("/")
    with pytest.raises(EdgeError, match=f"127.0.0.1:{port}.*another port"):
        Served(port=port)
    served.page.close()
    with Served(port=port) as again:
        assert again.get("/").status == 200


def test_a_failure_is_told_once():
    with Served(sensors=lambda: 1 / 0) as served:
        for served.now in (1.0, 2.0):
            assert served.get("/metrics").status == 500
        assert len(served.told) == 1


@pytest.mark.parametrize("in_file", [False, True])
def test_the_token_comes_from_the_environment_or_a_file(in_file, tmp_path, monkeypatch):
    (tmp_path / "token").write_bytes(f"\ufeff{TOKEN}\r\n".encode())
    monkeypatch.setenv("ECG_EDGE_WEB_TOKEN", "the file comes first" if in_file else TOKEN)
    assert read_token(tmp_path / "token" if in_file else None) == TOKEN


def test_options_that_cannot_work(tmp_path):
    (tmp_path / "empty").touch()
    assert_refused(invoke("demo", "--web-name", "ward"), "need --web")
    for name, words in (("absent", "Cannot read the token"), ("empty", "16 to")):
        assert_refused(invoke("demo", "--web", 0, "--web-token-file", tmp_path / name), words)


def test_a_jetsons_sensors_and_one_that_stops_answering(tmp_path):
    assert open_sensors(tmp_path)() == Machine()
    rail = "sys/bus/i2c/drivers/ina3221x/0-0041/iio:device1"
    for name, content in {
        "proc/device-tree/compatible": "nvidia,quill\0nvidia,tegra186",
        "sys/class/thermal/thermal_zone0/type": "GPU-therm",
        "sys/class/thermal/thermal_zone0/temp": "41500",
        f"{rail}/rail_name_0": "VDD_IN",
        f"{rail}/in_power0_input": "3200",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    read = open_sensors(tmp_path)
    assert read() == Machine(3.2, (("GPU", 41.5),))
    (tmp_path / rail / "in_power0_input").unlink()
    assert read() == Machine(None, (("GPU", 41.5),))


def test_without_web_the_server_is_not_imported():
    script = "import sys, edge.cli.commands.monitor; sys.exit('tornado' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
