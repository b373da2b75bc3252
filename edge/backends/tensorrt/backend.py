"""The STFT, the networks and the fusion, all on the GPU."""

import weakref
from typing import Any, Dict, List, Optional, Sequence, Tuple

import numpy as np

from edge.backends.base import Backend, BackendUnavailable, Runner
from edge.backends.cuda.driver import gpu_context
from edge.backends.cuda.platform import Platform, probe
from edge.backends.tensorrt.api import PlanRefused
from edge.backends.tensorrt.cache import EnginesUnusable, load_engines
from edge.backends.tensorrt.compiler import cubin_for
from edge.backends.tensorrt.networks import Networks
from edge.backends.tensorrt.pipeline import Pipeline
from edge.backends.tensorrt.plans import engine_key, engine_tensors
from edge.errors import EdgeError
from edge.events import PLAIN_LAUNCHES, Status
from edge.models.base import AnyModel
from edge.models.rhythm import RhythmModel


def checked_platform(precision: Optional[str]) -> Tuple[Platform, str]:
    """This machine's platform and the precision to use on it, or the reason that there is none."""
    platform = probe()
    if platform.gpu is not None:
        precision = platform.gpu.choose_precision(precision)
    if platform.problem or precision is None:
        raise BackendUnavailable(platform.problem)
    return platform, precision


class TensorRtRunner(Runner):
    """Runs the installed engines, or `plans` that are still on trial. Any thread may call it.

    Raises EnginesUnusable when a build would mend matters.
    """

    name = "tensorrt"
    precisions = ("fp16", "fp32", "int8")
    reads_onnx = True

    def __init__(
        self,
        model: AnyModel,
        precision: Optional[str] = None,
        plans: Optional[Sequence[bytes]] = None,
    ) -> None:
        super().__init__(model, precision or "fp32")
        self._platform, self.precision = checked_platform(precision)
        key = engine_key(model, self.precision, self._platform)
        self._on_device: List[Any] = []
        # This also runs for a back end that is never closed, before the interpreter comes apart.
        self._free = weakref.finalize(self, _close, self._on_device)
        self._warm: Tuple[int, ...] = ()
        chosen = load_engines(key) if plans is None else plans
        try:
            with gpu_context() as cuda:
                self._networks = Networks(cuda, model, chosen)
                self._on_device.append(self._networks)
                self._prepare(cuda, chosen)
        except EdgeError as error:
            self.close()
            if isinstance(error, PlanRefused) and plans is None:
                raise EnginesUnusable(key, f"do not load (TensorRT: {error.said})") from error
            raise BackendUnavailable(str(error)) from error

    def time_forward(self, part: int, images: np.ndarray) -> float:
        """The device's seconds for one network alone, between two CUDA events."""
        if len(images) > 1 and not engine_tensors(self.model.parts[part]).any_batch:
            return sum(self.time_forward(part, image[None]) for image in images)
        if self._closed or self._warm != (part, *images.shape):
            self.forward(part, images)  # TensorRT adapts to a new batch size in its first run
        with gpu_context():
            return self._networks.forward(part, np.ascontiguousarray(images, np.float32))[1]

    def _prepare(self, cuda: Any, plans: Sequence[bytes]) -> None:
        """A first run loads code and allocates. No live answer should wait for that."""
        for part, network in self.model.parts.items():
            self._networks.forward(part, np.zeros((1, *network.input_shape), np.float32))

    def _forward(self, part: int, images: np.ndarray) -> np.ndarray:
        self._warm = (part, *images.shape)
        with gpu_context():
            return self._networks.forward(part, images)[0]

    def _release(self) -> None:
        self._free()


class TensorRtBackend(Backend, TensorRtRunner):
    """The same for streams, with the STFT and the fusion on the GPU too."""

    def __init__(
        self,
        model: RhythmModel,
        streams: int = 1,
        precision: Optional[str] = None,
        plans: Optional[Sequence[bytes]] = None,
    ) -> None:
        self.streams, self._timed = streams, False  # `_prepare` runs before `Backend` sets it
        super().__init__(model, streams, checked_platform(precision)[1], plans=plans)

    @property
    def replays_graphs(self) -> bool:
        """Whether a decision is one CUDA graph, and not plain launches."""
        return self._pipeline.graph_fault is None

    def time_stages(self, streams: Sequence[int], seconds: np.ndarray) -> Dict[str, float]:
        """Take one `step`. Returns the device's seconds for copies, stft, networks and fusion."""
        self._timed = True
        try:
            self.step(streams, seconds)
        finally:
            self._timed = False
        with gpu_context():
            return self._pipeline.stage_seconds()

    def _prepare(self, cuda: Any, plans: Sequence[bytes]) -> None:
        """Streams need no engine of `forward`, so those are loaded only if it is called."""
        model, cubin = self.model, cubin_for(self._platform)
        self._pipeline = Pipeline(cuda, model, self.streams, self._networks, plans[-1], cubin)
        self._on_device.append(self._pipeline)
        if not self.replays_graphs:
            message = (
                "The GPU runs on plain launches, which are slower, because its CUDA graph failed "
                f"the check against them: {self._pipeline.graph_fault}. Report this with the file "
                "from 'ecg-edge verify --all --out DIR'."
            )
            self.statuses.append(Status(0.0, PLAIN_LAUNCHES, message))

    def _step(self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray) -> np.ndarray:
        with gpu_context():
            results = self._pipeline.step(streams, ages, seconds, self._timed)
        if not np.isfinite(results).all():
            raise EdgeError(
                f"The {self.precision} engines gave probabilities that are not numbers. "
                "Use --backend native, and report this with the output of 'ecg-edge verify'."
            )
        return results


def _close(on_device: List[Any]) -> None:
    while on_device:
        with gpu_context():
            on_device.pop().close()
