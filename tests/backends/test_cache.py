from pathlib import Path

import pytest

from edge.backends import cache
from edge.backends.cache import EngineKey, EnginesUnusable, cache_folder, install_engines
from edge.backends.cuda.platform import Gpu
from tests.gpu.rig import GPU_WINS

KEY = EngineKey("tensorrt", "../my model*", "fp16", "abc", "TX2", "", "8.2.1")
PLANS = [b"one\n", b"", b"three"]


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ECG_EDGE_CACHE", str(tmp_path))


def test_plans_come_back_and_a_name_cannot_leave_the_folder(tmp_path):
    assert install_engines(KEY, PLANS, GPU_WINS).parent == tmp_path / "engines"
    assert cache.load_engines(KEY) == PLANS
    assert [each.key for each in cache.list_engines()] == [KEY]


@pytest.mark.parametrize("field", EngineKey._fields)
def test_every_part_of_the_key_counts(field):
    install_engines(KEY, PLANS, GPU_WINS)
    words = "has not been made" if field in KEY._fields[:3] else "is stale"
    with pytest.raises(EnginesUnusable, match=words):
        cache.load_engines(KEY._replace(**{field: "other"}))


def test_any_changed_or_lost_byte_shows():
    path = install_engines(KEY, PLANS, GPU_WINS)
    whole = path.read_bytes()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(EnginesUnusable, match="damaged"):
                cache.load_engines(KEY)
    assert [each.key for each in cache.list_engines()] == [None]


def test_a_build_removes_what_an_earlier_release_left_under_its_name(tmp_path):
    path = install_engines(KEY, PLANS, GPU_WINS)
    cache.write_sealed(path.with_suffix(".old.engines"), b'{"version": 2}\n')
    install_engines(KEY._replace(backend="cuda"), [], GPU_WINS)
    assert sorted(each.key.backend for each in cache.list_engines()) == ["cuda", "tensorrt"]


def test_the_folder_follows_xdg(monkeypatch):
    monkeypatch.delenv("ECG_EDGE_CACHE")
    monkeypatch.setenv("HOME", "/home/me")
    for xdg, parent in (("/var/cache", "/var/cache"), ("relative", "/home/me/.cache")):
        monkeypatch.setenv("XDG_CACHE_HOME", xdg)
        assert cache_folder() == Path(parent, "ecg-edge")


@pytest.mark.parametrize(
    ("capability", "fast", "default"),
    [
        ((5, 2), "fp32", "fp32"),
        ((5, 3), "fp32 fp16", "fp16"),
        ((6, 1), "fp32 int8", "fp32"),
        ((6, 2), "fp32 fp16", "fp16"),
        ((7, 2), "fp32 fp16 int8", "fp16"),
        ((11, 0), "fp32 fp16 int8", "fp16"),
    ],
)
def test_each_gpus_precisions(capability, fast, default):
    gpu = Gpu("any", capability)
    assert (" ".join(gpu.precisions), gpu.choose_precision(None)) == (fast, default)
