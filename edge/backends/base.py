"""The interface of a back end. These classes own the checks and the life cycle."""

import time
from abc import ABC, abstractmethod
from collections import defaultdict
from typing import Any, Dict, List, NamedTuple, Sequence, Tuple, TypeVar

import numpy as np

from edge.errors import EdgeError
from edge.events import Status
from edge.models.base import AnyModel
from edge.models.fusion import Fusion
from edge.models.onnx_network import OnnxNetwork
from edge.models.rhythm import RhythmModel

AnyRunner = TypeVar("AnyRunner", bound="Runner")


class BackendUnavailable(EdgeError):
    """This back end cannot run this model on this machine, though another may."""


class ModelUnsupported(BackendUnavailable):
    """This back end runs no such model anywhere, so `auto` passes over it without a word."""


class Scores(NamedTuple):
    """The result of one second for a batch of streams. The arrays are the caller's to keep."""

    fused: np.ndarray  # (batch, classes)
    votes: np.ndarray  # (batch, levels, classes): each level's mean; zero above the top level
    top_levels: List[int]
    newest: np.ndarray  # (batch, levels, outputs): as `votes`, but of each newest segment alone
    features: np.ndarray  # (batch, features): the trunk's, for this second
    by_output: np.ndarray  # (batch, 1 + levels, outputs): `fused`, then `votes`


def in_halves(weights: np.ndarray) -> np.ndarray:
    """The weights in FP16, if they fit."""
    if np.abs(weights).max() > np.finfo(np.float16).max:
        raise BackendUnavailable(
            "The model's weights are too large for FP16. Use --precision fp32."
        )
    return weights.astype(np.float16)


def result_size(model: RhythmModel, fused: bool = True) -> int:
    """How many values `Backend._step` gives for each stream, with or without the fusion."""
    return ((1 + model.levels) * fused + model.levels) * len(model.outputs) + model.features


class Batch:
    """Rows for `Backend.score`: a second of one of its streams each, and that second's results."""

    def __init__(self, backend: "Backend", rows: int) -> None:
        self.streams, self.ages = np.zeros((2, rows), np.int64)
        self.seconds = np.empty((rows, backend.model.rate), np.float32)
        self.results = np.empty((rows, result_size(backend.model, backend.on_gpu)), np.float32)
        # Asking an array for its address takes as long as some layers do.
        arrays = (self.streams, self.ages, self.seconds, self.results)
        self.addresses = tuple(array.ctypes.data for array in arrays)


class Runner(ABC):
    """Runs the networks of a model of any kind, one batch at a time. One thread at a time."""

    name = ""
    precisions: Tuple[str, ...] = ("fp32",)
    reads_onnx = False  # whether it runs an `OnnxNetwork`
    batch_sizes: Sequence[int] = ()  # at which the parity check tries it, if the size may matter

    def __init__(self, model: AnyModel, precision: str = "fp32") -> None:
        self.check_supports(model, precision)
        self.model = model
        self.precision = precision
        self.statuses: List[Status] = []  # how it came to run as it does, until the user has heard
        self._closed = False

    @classmethod
    def check_supports(cls, model: AnyModel, precision: str) -> None:
        """Raise BackendUnavailable for what it would run on no machine."""
        if model.reference == "onnx" and not cls.reads_onnx:
            raise ModelUnsupported(
                f"{model.name} has operators that the {cls.name} back end lacks. "
                "Choose --backend onnx or tensorrt."
            )
        if precision not in cls.precisions:
            raise BackendUnavailable(
                f"The {cls.name} back end does not run in {precision}. "
                f"Choose --precision {' or '.join(cls.precisions)}, or another --backend."
            )

    def forward(self, part: int, images: np.ndarray) -> np.ndarray:
        """The result of one of the model's `parts` for a batch of images. Nothing is reused."""
        self.check_open()
        parts = self.model.parts
        if part not in parts:
            raise ValueError(f"part must be {min(parts)} to {max(parts)}, not {part}")
        shape = parts[part].input_shape
        if images.shape[1:] != shape or not len(images):
            raise ValueError(f"expected a batch of {shape}, got {images.shape}")
        images = np.ascontiguousarray(images, np.float32)
        if isinstance(parts[part], OnnxNetwork):
            return np.concatenate([self._forward(part, image[None]) for image in images])
        return self._forward(part, images)

    def time_forward(self, part: int, images: np.ndarray) -> float:
        """The seconds that one `forward` takes. A GPU back end reads the device's own clock."""
        began = time.perf_counter()
        self.forward(part, images)
        return time.perf_counter() - began

    def close(self) -> None:
        """Free what the back end holds. Closing twice is harmless."""
        if not self._closed:
            self._closed = True
            self._release()

    def __enter__(self: AnyRunner) -> AnyRunner:
        return self

    def __exit__(self, *exception: Any) -> None:
        self.close()

    def check_open(self) -> None:
        """Raise EdgeError if it is closed."""
        if self._closed:
            raise EdgeError(f"The {self.name} back end is closed. Open a new one.")

    @abstractmethod
    def _forward(self, part: int, images: np.ndarray) -> np.ndarray:
        """Return the result for checked, contiguous float32 images."""

    def _release(self) -> None:  # noqa: B027 (most back ends hold nothing that needs freeing)
        """Free native or device memory."""


class Backend(Runner):
    """Also scores `streams` independent streams of conditioned signal with a rhythm model."""

    model: RhythmModel
    on_gpu = True  # then its step fuses the levels too, and all its streams share a launch

    def __init__(
        self, model: RhythmModel, streams: int = 1, precision: str = "fp32", **options: Any
    ) -> None:
        super().__init__(model, precision, **options)
        self.streams = streams
        self._ages = [0] * streams
        self.fusion_size = (1 + model.levels) * len(model.outputs) * self.on_gpu
        self._class_table = model.class_table()
        self._fusions: Dict[int, Fusion] = {}
        self._fusion_seconds = 0.0

    def score(self, batch: Batch, count: int) -> None:
        """Fill in the results of the first rows, among which a stream may have several seconds."""
        self.check_open()
        steps: Dict[int, List[int]] = defaultdict(list)
        taken: Dict[int, int] = defaultdict(int)
        for row, stream in enumerate(batch.streams[:count].tolist()):
            steps[taken[stream]].append(row)
            taken[stream] += 1
        for rows in steps.values():
            streams, ages = batch.streams[rows].tolist(), batch.ages[rows].tolist()
            batch.results[rows] = self._step(streams, ages, batch.seconds[rows])

    def step(self, streams: Sequence[int], seconds: np.ndarray) -> Scores:
        """Give each of `streams` its row of `seconds`, and fuse its newest window."""
        self.check_open()
        if len(set(streams)) != len(streams) or min(streams) < 0 or max(streams) >= self.streams:
            raise ValueError(f"streams must be distinct numbers below {self.streams}")
        if seconds.shape != (len(streams), self.model.rate):
            raise ValueError(f"expected {len(streams)} x {self.model.rate}, got {seconds.shape}")
        ages = [self._ages[stream] + 1 for stream in streams]
        results = self._step(streams, ages, np.ascontiguousarray(seconds, np.float32))
        for stream, age in zip(streams, ages):
            self._ages[stream] = age
        levels, outputs = self.model.levels, len(self.model.outputs)
        fused, newest, features = np.split(
            results, [self.fusion_size, self.fusion_size + levels * outputs], axis=1
        )
        tops = [self.model.top_level(age) for age in ages]
        by_output = fused if self.on_gpu else self._fused(streams, ages, newest)
        by_output, newest = (x.reshape(len(streams), -1, outputs) for x in (by_output, newest))
        for row, top in enumerate(tops):
            by_output[row, 1 + top :] = newest[row, top:] = 0
        by_class = by_output @ self._class_table
        return Scores(by_class[:, 0], by_class[:, 1:], tops, newest, features, by_output)

    def _fused(self, streams: Sequence[int], ages: Sequence[int], newest: np.ndarray) -> np.ndarray:
        self._fusions.update({x: Fusion(self.model) for x, age in zip(streams, ages) if age == 1})
        began = time.perf_counter()
        for stream, scores in zip(streams, newest):
            self._fusions[stream].add(scores)
            self._fusions[stream].fuse()
        self._fusion_seconds = time.perf_counter() - began
        return np.array([self._fusions[stream].by_output for stream in streams])

    def reset(self, stream: int) -> None:
        """Forget a stream's past."""
        self._ages[stream] = 0

    @abstractmethod
    def time_stages(self, streams: Sequence[int], seconds: np.ndarray) -> Dict[str, float]:
        """Take one `step`, and return the seconds in "stft", "networks", "fusion" and "copies".

        A back end that makes no copies leaves those out.
        """

    @abstractmethod
    def _step(self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray) -> np.ndarray:
        """Return a row for each stream: on a GPU `by_output`, then `newest` and `features`.

        An age counts a stream's seconds since its reset, this one included. At age 1, nothing that
        is stored for the stream may be read.
        """
