"""An imported ResNet on the native kernels, against ONNX Runtime, on one core.

ONNX Runtime runs both the file as PyTorch wrote it and our export of the conversion, which is the
graph that `ecg-edge bench` gives it.
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from torch import nn

from benchmarks.saving import RESULTS, save_result
from edge.backends.choice import open_runner
from edge.backends.onnx.backend import open_session
from edge.bench.contenders import check_against_reference
from edge.bench.machine import describe_machine, one_core
from edge.bench.timing import clocked, time_interleaved
from edge.deploy.importing.importer import Request, import_onnx
from edge.tasks.window.model import PART
from edge.tasks.window.task import simulated_windows

RATE, SAMPLES, CLASSES = 250, 2500, ("normal", "af", "other")
_SECONDS_EACH = 2.0


def _normed(channels_in: int, channels: int, taps: int, stride: int = 1) -> nn.Module:
    convolution = nn.Conv1d(channels_in, channels, taps, stride, taps // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm1d(channels))


class Block(nn.Module):
    """The basic block of He et al., in one dimension."""

    def __init__(self, channels_in: int, channels: int) -> None:
        super().__init__()
        stride = channels // channels_in
        self.branch = nn.Sequential(
            _normed(channels_in, channels, 7, stride), nn.ReLU(), _normed(channels, channels, 7)
        )
        self.shortcut = _normed(channels_in, channels, 1, stride) if stride > 1 else nn.Identity()

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """The block's output."""
        return torch.relu(self.branch(x) + self.shortcut(x))


def resnet() -> nn.Module:
    """A stem and three blocks, from 32 channels to 128."""
    stem = (_normed(1, 32, 15, 2), nn.ReLU(), nn.MaxPool1d(3, 2, 1))
    head = (nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(128, len(CLASSES)))
    return nn.Sequential(*stem, Block(32, 32), Block(32, 64), Block(64, 128), *head)


def export(network: nn.Module, path: Path, **options: Any) -> Path:
    """Write the network with PyTorch's own exporter, whose warnings are about itself."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        window = torch.zeros(1, 1, SAMPLES)
        torch.onnx.export(network.eval(), (window,), path, verbose=False, **options)
    return path


def main() -> None:
    """Print the medians, and save them."""
    torch.manual_seed(0)
    with tempfile.TemporaryDirectory() as folder:
        path = export(resnet(), Path(folder, "resnet.onnx"))
        model = import_onnx(path, Request("resnet", CLASSES, RATE, "zscore")).model
        file = onnx.load(str(path))
    image = simulated_windows(model.settings, seed=0)
    with one_core(False) as core:
        native, exported = runners = [open_runner(name, model)[0] for name in ("native", "onnx")]
        check_against_reference(runners)
        feed = {file.graph.input[0].name: np.reshape(image, (1, 1, SAMPLES))}
        trials = {
            "native": clocked(partial(native.forward, PART, image)),
            "ONNX Runtime, our export": clocked(partial(exported.forward, PART, image)),
            "ONNX Runtime, the file": clocked(partial(open_session(file).run, None, feed)),
        }
        ms = {name: x.p50 for name, x in time_interleaved(trials, _SECONDS_EACH).items()}
        machine = describe_machine(core, runners)
    for name, median in ms.items():
        print(f"{name:<26}{median:7.3f} ms{median / ms['native']:6.2f}x")
    weights = model.network.weight_count()
    save_result(RESULTS / "own_network.json", {"weights": weights, "ms": ms, "machine": machine})


if __name__ == "__main__":
    main()
