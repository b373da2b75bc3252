"""The checked build, the platform's missing parts, and what `auto` makes of them."""

import re
import sys
from pathlib import Path

import pytest

from edge.backends.cache import EnginesUnusable, engine_path, list_engines
from edge.backends.choice import open_backend
from edge.backends.cuda import platform
from edge.cli.common import open_analyser
from edge.deploy.build import build_engines, reason_to_build
from edge.errors import EdgeError
from edge.models.store import save_model, shipped_models
from edge.tasks.registry import load_any_model, task_of
from tests.commands import invoke
from tests.gpu.rig import MAXWELL, ORIN, PASCAL, TX2, XAVIER
from tests.small_model import calibrated, small_model

MODEL = small_model()


def auto(precision=None):
    backend, notes = open_backend("auto", MODEL, precision=precision)
    backend.close()
    return backend.name, backend.precision, " ".join(notes)


def test_the_probe_reads_a_tx2(stand_in):
    found = platform.probe()
    assert found[:3] == ("10.2", ("NVIDIA Tegra X2", (6, 2)), "8.2.1.9")
    assert found.pycuda.startswith("202") and found.problem is None


@pytest.mark.parametrize(
    ("part", "take_away", "words"),
    [
        (
            "driver",
            lambda patch: patch.setattr(platform, "DRIVER", "libnone.so"),
            "no NVIDIA driver",
        ),
        ("driver", lambda patch: patch.setattr(platform, "DRIVER", "libm.so.6"), "incomplete"),
        ("gpu", lambda patch: patch.delenv("STAND_IN_GPU"), "finds no GPU"),
        ("tensorrt", lambda patch: patch.setitem(sys.modules, "tensorrt", None), "tensorrt cannot"),
        ("tensorrt", lambda patch: patch.setattr("tensorrt.__version__", "7.1.3"), "older than 8"),
        (
            "pycuda",
            lambda patch: patch.setitem(sys.modules, "pycuda.driver", None),
            "pycuda cannot",
        ),
    ],
)
def test_a_missing_part_is_named_and_auto_goes_on(stand_in, monkeypatch, part, take_away, words):
    stand_in.install(MODEL, "fp16")
    take_away(monkeypatch)
    assert platform.probe().missing == part
    what = "TensorRT cannot run" if part == "tensorrt" else "The GPU cannot be used"
    for attempt in (build_engines, open_backend):
        with pytest.raises(EdgeError, match=f"^{what}: .*{words}"):
            attempt("tensorrt", MODEL)
    name, _, note = auto()
    assert name == "native" and words in note


@pytest.mark.parametrize(
    ("card", "version", "last"),
    [(MAXWELL, "8.6.1", "8.5.3"), (PASCAL, "10.3.0", "8.6"), (PASCAL, "8.6.1", None)],
)
def test_a_titan_x_is_never_sent_to_a_tensorrt_that_refuses_it(
    stand_in, monkeypatch, card, version, last
):
    stand_in.become(card, version)
    problem = platform.probe().problem
    assert f"TensorRT {last} or older" in problem if last else problem is None
    monkeypatch.setitem(sys.modules, "tensorrt", None)
    assert "pip install tensorrt==8.5.3.1 " in platform.probe().problem


def test_auto_takes_the_gpu_once_it_has_engines(stand_in):
    assert auto() == ("native", "fp32", "")
    assert auto("fp16") == ("cuda", "fp16", "")  # which needs no build
    stand_in.install(MODEL, "fp16")
    assert auto() == ("tensorrt", "fp16", "")
    assert auto("fp32") == ("native", "fp32", "")
    with pytest.raises(EdgeError, match="no fast INT8"):
        auto("int8")
    stand_in.become(XAVIER, "8.5.2.2")
    with pytest.raises(EnginesUnusable, match="has not been made"):
        open_backend("auto", calibrated(MODEL), precision="int8")
    assert "it was made for NVIDIA Tegra X2" in auto()[2]
    stand_in.become(TX2, "8.0.1.6")
    name, _, note = auto()
    assert name == "native" and "stale" in note and "ecg-edge build" in note


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("parse", "cannot read the ONNX graph: No importer registered"),
        (
            "build",
            "cannot build the engine: 10: Could not find any implementation for node layer1. F",
        ),
        ("wrong", r"not installed: .* only 0 of \d+ sure labels .* Use --precision fp32"),
        *((f"batch {size}", f"at batch {size}, only 0 of") for size in (1, 8, 64)),
        ("nan", "not numbers"),
        ("nvcc", "cannot compile the kernels for sm_62"),
    ],
)
def test_a_failed_build_says_why_and_installs_nothing(stand_in, fault, words):
    stand_in.fail(fault)
    with pytest.raises(EdgeError, match=words) as failure:
        build_engines("tensorrt", MODEL)
    assert re.search(words, Path(str(failure.value).split()[-1]).read_text())  # the log
    assert list_engines() == []


@pytest.mark.parametrize(("board", "version"), [(TX2, "8.0.1.6"), (XAVIER, "8.5.2.2")])
def test_cudnn_and_cublas_serve_only_a_build_that_fails_without(stand_in, board, version):
    stand_in.become(board, version)
    stand_in.install(MODEL, "fp16")
    stand_in.fail("tactics")
    log = build_engines("tensorrt", MODEL).log.path.read_text()
    assert stand_in.tensorrt._with_libraries == [False, False, True, True]
    assert "TensorRT error: 10: Could not find any implementation" in log
    assert "Building level2 again with cuDNN and cuBLAS" in log


@pytest.mark.parametrize("size", [1, 8, 64])
def test_a_model_that_is_not_streamed_is_checked_at_each_batch_size_too(stand_in, size):
    model = load_any_model("beats")
    stand_in.fail(f"batch {size}")
    with pytest.raises(EdgeError, match=f"at batch {size}, only"):
        build_engines(
            "tensorrt", model, None, {"simulated": task_of(model).simulated_examples(model, [0])}
        )


@pytest.mark.parametrize("name", shipped_models())
def test_no_shipped_model_needs_cudnn_on_a_tx2(stand_in, name):
    stand_in.install(load_any_model(name), "fp16")
    assert set(stand_in.tensorrt._with_libraries) == {False}


def test_warnings_are_in_the_log_and_shown_on_request(stand_in, tmp_path):
    save_model(MODEL, tmp_path)
    stand_in.fail("timings")
    quiet = invoke("build", "--backend", "tensorrt", "--model", tmp_path)
    verbose = invoke("build", "--backend", "tensorrt", "--model", tmp_path, "--force", "--verbose")
    warning = "TensorRT warning: a warning that explains nothing"
    assert (quiet.exit_code, verbose.exit_code) == (0, 0)
    assert warning not in quiet.output and warning in verbose.output
    log = Path(verbose.output.split()[-1]).read_text()
    assert warning in log and "MemUsageChange" not in log


def test_timings_are_kept_and_dropped_when_tensorrt_refuses_them(stand_in):
    stand_in.install(MODEL, "fp16")
    stand_in.install(MODEL, "fp32")
    stand_in.fail("timings")
    stand_in.install(MODEL, "fp32")
    assert [known for _, known in stand_in.tensorrt._builds] == [0, 1, 2, 3, 0, 0]


def test_an_unwritable_cache_fails_before_the_build(stand_in, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("ECG_EDGE_CACHE", str(tmp_path / "file"))
    with pytest.raises(EdgeError, match="ECG_EDGE_CACHE"):
        build_engines("tensorrt", MODEL)
    assert stand_in.tensorrt._builds == []


def test_new_scales_make_int8_engines_stale(stand_in):
    stand_in.become(XAVIER, "8.5.2.2")
    stand_in.install(calibrated(MODEL), "int8")
    assert reason_to_build("tensorrt", calibrated(MODEL), "int8") is None
    assert "other INT8 scales" in reason_to_build("tensorrt", calibrated(MODEL, "entropy"), "int8")


@pytest.mark.parametrize(
    "reason", ["damaged", "TensorRT 8.2.1.9 (this is 8.0.1.6)", "other weights"]
)
def test_a_command_rebuilds_with_a_line_saying_why(stand_in, tmp_path, capsys, reason):
    path = engine_path(stand_in.install(MODEL, "fp16"))
    save_model(small_model(seed=int(reason == "other weights")), tmp_path)
    if reason == "damaged":
        path.write_bytes(path.read_bytes()[:-1])
    elif "TensorRT" in reason:
        stand_in.become(TX2, "8.0.1.6")
    for expected in (reason, None):
        with open_analyser(str(tmp_path), "tensorrt", None, "stored") as analyser:
            assert analyser.backend.name == "tensorrt"
        told = capsys.readouterr().err
        assert expected in told.splitlines()[0] if expected else not told


@pytest.mark.parametrize("name", ["beats", "twelve-lead", "twelve-lead-9"])
def test_the_other_kinds_build_in_int8_with_no_lstm_in_it(stand_in, name):
    stand_in.become(ORIN, "8.2.1.9")
    model = load_any_model(name, "int8")
    build_engines(
        "tensorrt", model, "int8", {"simulated": task_of(model).simulated_examples(model, range(2))}
    )
    assert [each for each, _ in stand_in.tensorrt._builds] == ["int8", "fp32"][: len(model.parts)]
