"""The STFT, the networks and the fusion, all on the GPU."""

import weakref
from typing import Any, Dict, List, Optional, Sequence, Tuple

import numpy as np

from edge.backends.base import Backend, BackendUnavailable, Runner
from edge.backends.tensorrt.compiler import cubin_for
from edge.backends.tensorrt.networks import Networks
from edge.backends.tensorrt.pipeline import Pipeline
from edge.engines.cache import EnginesUnusable, load_engines
from edge.engines.cuda import gpu_context
from edge.engines.plans import engine_key
from edge.engines.platform import Platform, probe
from edge.engines.tensorrt_api import PlanRefused
from edge.errors import EdgeError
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

    def __init__(
        self,
        model: AnyModel,
        precision: Optional[str] = None,
        plans: Optional[Sequence[bytes]] = None,
    ) -> None:
        super().__init__(model, precision or "fp32")
        self._platform, self.precision = checked_platform(precision)
        key = engine_key(model, self.precision, self._platform)
        chosen = load_engines(key) if plans is None else plans
        try:
            with gpu_context() as cuda:
                self._networks = Networks(cuda, model, chosen)
        except EdgeError as error:
            if isinstance(error, PlanRefused) and plans is None:
                raise EnginesUnusable(key, f"do not load (TensorRT: {error.said})") from error
            raise BackendUnavailable(str(error)) from error
        self._on_device: List[Any] = [self._networks]
        # This also runs for a back end that is never closed, before the interpreter comes apart.
        self._free = weakref.finalize(self, _close, self._on_device)
        self._warm: Tuple[int, ...] = ()

    def time_forward(self, part: int, images: np.ndarray) -> float:
        """The device's seconds for one network alone, between two CUDA events."""
        if self._closed or self._warm != (part, *images.shape):
            self.forward(part, images)  # TensorRT adapts to a new batch size in its first run
        with gpu_context():
            return self._networks.forward(part, np.ascontiguousarray(images, np.float32))[1]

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
        super().__init__(model, streams, checked_platform(precision)[1], plans=plans)
        try:
            cubin = cubin_for(self._platform)
            with gpu_context() as cuda:
                self._pipeline = Pipeline(cuda, model, streams, self._networks, cubin)
        except EdgeError as error:
            self.close()
            raise BackendUnavailable(str(error)) from error
        self._on_device.append(self._pipeline)
        self._timed = False

    def time_stages(self, streams: Sequence[int], seconds: np.ndarray) -> Dict[str, float]:
        """Take one `step`. Returns the device's seconds for copies, stft, networks and fusion."""
        self._timed = True
        try:
            self.step(streams, seconds)
        finally:
            self._timed = False
        with gpu_context():
            return self._pipeline.stage_seconds()

    def _step(self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray) -> np.ndarray:
        self._warm = ()
        with gpu_context():
            results = self._pipeline.step(streams, ages, seconds, self._timed)
        if not np.isfinite(results).all():
            raise EdgeError(
                f"The {self.precision} engines gave probabilities that are not numbers. "
                "Use --backend native, and report this with the output of 'ecg-edge verify'."
            )
        return results


def _close(on_device: List[Any]) -> None:
    with gpu_context():
        for each in reversed(on_device):
            each.close()
