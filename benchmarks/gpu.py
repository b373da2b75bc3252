"""A second of `rhythm` on the cuda back end, against the same step as a CUDA graph of PyTorch.

    python -m benchmarks.gpu [FOLDER]

Each side is timed by the wall clock, from conditioned samples in a NumPy array to the fused scores
and the features in another, so both copies count. Both must first agree with the reference. PyTorch
computes only the new second too, with cuDNN's autotuning and its default of TF32.
"""

import re
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Callable, Dict, List, Sequence

import numpy as np

from benchmarks.saving import RESULTS, save_result
from edge.backends.base import Batch, result_size
from edge.backends.cuda.backend import CudaBackend
from edge.backends.cuda.platform import probe
from edge.backends.onnx.export import for_engine
from edge.backends.reference import ReferenceBackend, tensors_of
from edge.bench.timing import clocked, time_interleaved
from edge.models import graph, joins
from edge.models.rhythm import TRUNK, RhythmModel, level_seconds
from edge.models.stepping import OldColumns, step_of
from edge.tasks.registry import load_model

TARGETS = {1: 3.0, 64: 3.0, 4096: 1.0}  # by the number of streams: how many times as fast to be
TORCH = "pytorch graph"
_MOST_ERROR = 0.02  # of a probability. TF32 and FP16 both keep ten bits.

Step = Callable[[np.ndarray], np.ndarray]  # a second of each stream, to their rows of results


class TorchStep:
    """The rows of the cuda back end, for streams that are old enough to fill every level."""

    def __init__(self, torch: Any, model: RhythmModel, streams: int, device: str) -> None:
        self._torch, self._model, self._device = torch, model, device
        trunk, stft, levels = model.parts[TRUNK], model.stft, model.levels
        self._step = step_of(trunk, model.columns_per_second)
        self._levels = [for_engine(each) for each in model.networks]
        self._weights: Dict[int, Any] = {}
        silent = tensors_of(trunk, np.zeros((1, *trunk.input_shape), np.float32))
        self._old = {
            x.old: self._tensor(silent[x.tensor][..., -x.old_shape[-1] :].repeat(streams, 0))
            for x in self._step.states
        }

        def zeros(*shape: int) -> Any:
            return torch.zeros((streams, *shape), device=device)

        read = max(each.input_shape[0] for each in self._levels)
        self._samples, self._image = (
            zeros(stft.overlap + model.rate),
            zeros(*self._step.network.input_shape),
        )
        self._features = zeros(read, 1, model.window_seconds)
        self._history = zeros(levels, len(model.outputs), model.window_seconds)
        turns = np.outer(np.arange(stft.window), np.arange(stft.bins)) / stft.window
        basis = stft.taper()[:, None] * np.exp(-2j * np.pi * turns)
        self._basis = self._tensor(np.hstack((basis.real, basis.imag)))
        ago, lengths = (
            np.arange(model.window_seconds)[::-1],
            map(level_seconds, range(1, levels + 1)),
        )
        tiles = np.array([ago % length == 0 for length in lengths])
        self._tiles = self._tensor((tiles / tiles.sum(axis=1, keepdims=True))[:, None])
        self._fusion = self._tensor(model.fusion_table()[-1][:, None])
        self._sent = torch.zeros((streams, model.rate), pin_memory=device != "cpu")
        self._fetched = torch.zeros((streams, result_size(model)), pin_memory=device != "cpu")
        self._results = np.empty(self._fetched.shape, np.float32)
        self._replay = self._queue if device == "cpu" else self._captured()

    def __call__(self, seconds: np.ndarray) -> np.ndarray:
        self._sent.numpy()[:] = seconds
        self._replay()
        self._results[:] = self._fetched.numpy()
        return self._results

    def _captured(self) -> Callable[[], None]:
        """The runs that tune cuDNN are of silence, which leaves the trunk's state as it was."""
        cuda = self._torch.cuda
        self._torch.backends.cudnn.benchmark = True
        captured, aside = cuda.CUDAGraph(), cuda.Stream()
        aside.wait_stream(cuda.current_stream())
        with cuda.stream(aside):
            for _ in range(3):
                self._queue()
        cuda.synchronize()
        with cuda.graph(captured):
            self._queue()

        def replay() -> None:
            captured.replay()
            cuda.current_stream().synchronize()

        return replay

    def _queue(self) -> None:
        torch, stft = self._torch, self._model.stft
        self._move_on(self._samples, self._sent.to(self._device, non_blocking=True))
        spectrum = self._samples.unfold(1, stft.window, stft.hop) @ self._basis
        magnitude = torch.hypot(*spectrum.chunk(2, -1))
        values = magnitude.log1p()
        if stft.phase:
            shrink = (values / magnitude.clamp(min=1e-30)).repeat(1, 1, 2)
            values = torch.cat((values, spectrum * shrink), -1)
        self._move_on(
            self._image, values.transpose(1, 2).reshape(len(values), *stft.column_shape, -1)
        )
        tensors = self._run(self._step.network, self._image)
        for state in self._step.states:  # the layer after its old columns appends the new ones
            self._old[state.old].copy_(tensors[state.old + 1][..., -state.old_shape[-1] :])
        features = tensors[-1].flatten(1)
        self._move_on(self._features, features[:, : self._features.shape[1], None, None])
        images = (self._features[..., -each.input_shape[-1] :] for each in self._levels)
        logits = [self._run(*each)[-1] for each in zip(self._levels, images)]
        newest = torch.stack(logits, 1).softmax(-1)
        self._move_on(self._history, newest[..., None])
        votes = (self._history * self._tiles).sum(-1)
        rows = ((votes * self._fusion).sum(1), votes.flatten(1), newest.flatten(1), features)
        self._fetched.copy_(torch.cat(rows, 1), non_blocking=True)

    def _move_on(self, held: Any, new: Any) -> None:
        held.copy_(self._torch.cat((held, new), -1)[..., -held.shape[-1] :])

    def _run(self, network: graph.Network, image: Any) -> List[Any]:
        tensors = [image]
        for at, (layer, sources) in enumerate(zip(network.layers, network.sources()), 1):
            if isinstance(layer, OldColumns):
                tensors.append(self._old[at])
            else:
                made = self._layer(layer, [tensors[each] for each in sources])
                tensors.append(made.relu_() if getattr(layer, "relu", False) else made)
        return tensors

    def _layer(self, layer: Any, inputs: Sequence[Any]) -> Any:
        functions, x = self._torch.nn.functional, inputs[0]
        if isinstance(layer, graph.JOINS):
            return self._join(layer, *inputs)
        if isinstance(layer, joins.Slice):
            return x.narrow(layer.axis + 1, layer.start, layer.stop - layer.start)
        if isinstance(layer, joins.Reshape):
            return x.reshape(len(x), *layer.shape)
        if isinstance(layer, graph.Pool):
            pool = (
                functions.max_pool2d if isinstance(layer, graph.MaxPool) else functions.avg_pool2d
            )
            return pool(x[..., x.shape[-1] % layer.size[1] :], layer.size)
        if isinstance(layer, graph.SlidingPool):
            pool = functions.avg_pool2d if layer.mean else functions.max_pool2d
            return pool(x, (1, layer.taps), (1, layer.stride))
        if isinstance(layer, joins.Squash):
            return getattr(x, layer.function)()
        if id(layer) not in self._weights:
            self._weights[id(layer)] = self._tensor(layer.weight), self._tensor(layer.bias)
        weight, bias = self._weights[id(layer)]
        if isinstance(layer, graph.Conv):
            padding = (weight.shape[2] // 2, layer.margins[0])
            return functions.conv2d(
                x, weight, bias, (1, layer.stride), padding, (1, layer.dilation)
            )
        if isinstance(layer, graph.Dense):
            return functions.linear(x.flatten(1), weight, bias)
        return self._torch.addcmul(bias[:, None, None], x, weight[:, None, None])

    def _join(self, layer: Any, first: Any, second: Any) -> Any:
        if isinstance(layer, joins.Append):
            return self._torch.cat((first, second), -1)
        width = min(first.shape[-1], second.shape[-1])
        first, second = first[..., -width:], second[..., -width:]
        if isinstance(layer, joins.Concat):
            return self._torch.cat((first, second), 1)
        return first + second if isinstance(layer, joins.Add) else first * second

    def _tensor(self, values: np.ndarray) -> Any:
        return self._torch.from_numpy(np.array(values, np.float32)).to(self._device)


def cuda_step(backend: CudaBackend) -> Step:
    """By the call that a monitor makes."""
    batch = Batch(backend, backend.streams)
    batch.streams[:] = range(backend.streams)

    def step(seconds: np.ndarray) -> np.ndarray:
        batch.ages += 1
        batch.seconds = seconds
        backend.score(batch, len(seconds))
        return batch.results

    return step


def check(model: RhythmModel, steps: Dict[str, Step], seconds: np.ndarray) -> None:
    """Play a window through each, and hold its first and last stream to the reference."""
    reference, ends = ReferenceBackend(model, 2), [0, -1]
    for tick in range(model.window_seconds + 1):
        second = np.roll(seconds, 37 * tick, axis=1)
        expected = reference.step([0, 1], second[ends]).by_output.reshape(2, -1)
        found = {name: step(second)[ends, : expected.shape[1]] for name, step in steps.items()}
    for name, rows in found.items():
        if not np.abs(rows - expected).max() < _MOST_ERROR:
            sys.exit(f"{name} differs from the reference, so nothing is timed.")


def measure(
    model: RhythmModel, streams: int, torch: Any, device: str, seconds: float
) -> Dict[str, Any]:
    """Median milliseconds by contender. Without `torch`, only ours."""
    signal = np.random.RandomState(0).normal(0, 0.2, (streams, model.rate)).astype(np.float32)
    with ExitStack() as stack:
        backends = [
            stack.enter_context(CudaBackend(model, streams, x)) for x in CudaBackend.precisions
        ]
        steps = {f"cuda {each.precision}": cuda_step(each) for each in backends}
        if torch:
            steps[TORCH] = TorchStep(torch, model, streams, device)
        check(model, steps, signal)
        trials = {name: clocked(partial(step, signal)) for name, step in steps.items()}
        times = {name: timing.p50 for name, timing in time_interleaved(trials, seconds).items()}
        kernel = [backends[0].time_stages(range(streams), signal)["kernel"] for _ in range(5)]
    ratio = times[TORCH] / times["cuda fp32"] if torch else None
    return {"streams": streams, "ms": times, "kernel_ms": 1000 * min(kernel), "ratio": ratio}


def main(folder: Path) -> None:
    """Measure, print, and save under the card's name."""
    platform = probe(tensorrt=False)
    if platform.problem or platform.gpu is None:
        sys.exit(platform.problem)
    try:
        import torch
    except ImportError:
        torch = None  # type: ignore[assignment]
    rival = torch if torch and torch.cuda.is_available() else None
    if not rival:
        print("No PyTorch with CUDA is installed, so there is nothing to compare with.")
    rows = []
    for streams, target in TARGETS.items():
        rows.append({**measure(load_model("rhythm"), streams, rival, "cuda", 2), "target": target})
        times = ", ".join(f"{name} {ms:.3g} ms" for name, ms in rows[-1]["ms"].items())
        ratio = (
            f": {rows[-1]['ratio']:.2f} times as fast, for a target of {target:g}" if rival else ""
        )
        print(f"{streams} streams: {times}{ratio}", flush=True)
    versions = {
        "cuda": platform.cuda,
        "pycuda": platform.pycuda,
        "torch": rival and rival.__version__,
    }
    path = folder / f"gpu-{re.sub(r'[^a-z0-9]+', '-', platform.gpu.name.lower()).strip('-')}.json"
    save_result(path, {"gpu": str(platform.gpu), **versions, "rows": rows})
    print(f"Saved {path}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else RESULTS)
