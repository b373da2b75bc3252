"""TensorRT engines, with the STFT and the fusion in our own kernels around them."""

from typing import Callable, Dict, List, Optional, Sequence, Tuple

import numpy as np

from edge.backends.base import Backend
from edge.backends.cache import EngineKey, EnginesUnusable, digest, load_engines
from edge.backends.cuda.compiler import cubin_for
from edge.backends.cuda.driver import gpu_context
from edge.backends.cuda.platform import Gpu, Platform, probe, probe_gpu
from edge.backends.cuda.runner import GpuRunner
from edge.backends.onnx.export import INPUT, OUTPUT
from edge.backends.tensorrt.api import BATCHES, Engine, PlanRefused, Runtime, Tensors, listening
from edge.backends.tensorrt.pipeline import SOURCE, Pipeline
from edge.backends.tensorrt.plans import part_tensors, plans_from_model
from edge.events import PLAIN_LAUNCHES, Status
from edge.models.base import AnyModel
from edge.models.rhythm import TRUNK, RhythmModel
from edge.models.scales import scales_of


class TensorRtRunner(GpuRunner):
    """Runs the installed engines. Raises EnginesUnusable when a build would mend matters."""

    name = "tensorrt"
    precisions = ("fp16", "fp32", "int8")
    reads_onnx = needs_tensorrt = True

    @classmethod
    def default_precision(cls, gpu: Gpu) -> str:
        return gpu.choose_precision(None)

    @classmethod
    def checked_platform(cls, model: AnyModel, precision: Optional[str]) -> Tuple[Platform, str]:
        gpu = probe_gpu().gpu
        return super().checked_platform(
            model, gpu.choose_precision(precision) if gpu else precision
        )

    @classmethod
    def key(cls, model: AnyModel, precision: Optional[str]) -> EngineKey:
        key = super().key(model, precision)
        scales = digest(scales_of(model).levels) if key.precision == "int8" else ""
        return key._replace(scales=scales, tensorrt=str(probe().tensorrt))

    @classmethod
    def compile(
        cls,
        model: AnyModel,
        key: EngineKey,
        on_plan: Callable[[int, int], None],
        log: Callable[[str], None],
    ) -> List[bytes]:
        if model.streamed:
            cubin_for(SOURCE, probe())  # a missing compiler should not show only after minutes
        with listening(lambda severity, message: log(f"TensorRT {severity}: {message}")):
            return plans_from_model(model, key, on_plan, log)

    def time_forward(self, part: int, images: np.ndarray) -> float:
        """Unlike `forward`, it runs the batch as it is."""
        if len(images) > 1 and not part_tensors(self.model.parts[part]).any_batch:
            return sum(self.time_forward(part, image[None]) for image in images)
        return super().time_forward(part, images)

    def _load(self, plans: Optional[Sequence[bytes]]) -> None:
        self._key = self.key(self.model, self.precision) if plans is None else None
        self._plans = load_engines(self._key) if self._key else plans or ()
        self._runtime = self._own(Runtime())
        self._engines: Dict[int, Engine] = {}
        any_batch = all(part_tensors(each).any_batch for each in self.model.parts.values())
        self.batch_sizes = BATCHES if any_batch else BATCHES[:1]
        # A first run loads code and allocates, which no live answer should wait for. Streams have
        # engines of their own.
        for part, network in () if isinstance(self, Backend) else self.model.parts.items():
            self._run(part, np.zeros((1, *network.input_shape), np.float32))

    def _engine(self, plan: bytes, tensors: Tensors) -> Engine:
        try:
            return self._own(Engine(self._runtime, plan, tensors))
        except PlanRefused as error:
            if self._key is None:
                raise
            raise EnginesUnusable(self._key, f"does not load (TensorRT: {error.said})") from error

    def _forward(self, part: int, images: np.ndarray) -> np.ndarray:
        """The last part of a batch is filled up to a size that the parity check has tried."""
        left = (len(images) - 1) % BATCHES[-1] + 1
        count = len(images) - left + next(size for size in BATCHES if size >= left)
        return super()._forward(part, np.resize(images, (count, *images.shape[1:])))[: len(images)]

    def _run(self, part: int, images: np.ndarray) -> np.ndarray:
        network, handle = self.model.parts[part], self._device.stream.handle
        tensors = part_tensors(network)
        if part not in self._engines:
            self._engines[part] = self._engine(
                self._plans[[*self.model.parts].index(part)], tensors
            )

        def queue(source: int, target: int) -> None:
            self._engines[part].enqueue(len(images), {INPUT: source, OUTPUT: target}, handle)

        read = images[:, : tensors.inputs[INPUT][0]]
        return self._device.round_trip(read, network.output_size(), queue)


class TensorRtBackend(Backend, TensorRtRunner):
    """The same for streams."""

    def __init__(
        self,
        model: RhythmModel,
        streams: int = 1,
        precision: Optional[str] = None,
        plans: Optional[Sequence[bytes]] = None,
    ) -> None:
        super().__init__(model, streams, precision, plans=plans)  # type: ignore[arg-type]
        self._timed = False
        by_part = {**dict(zip(model.parts, self._plans)), TRUNK: self._plans[-1]}  # its step
        with self._starting():
            self._device.load(cubin_for(SOURCE, self._platform))
            self._pipeline = self._own(Pipeline(self._device, model, streams, self.precision))
            self._pipeline.start(lambda part, tensors: self._engine(by_part[part], tensors))
        self.batch_sizes = [size for size in self._pipeline.batches if size <= streams]
        if not self.replays_graphs:
            message = (
                "The GPU runs on plain launches, which are slower, because its CUDA graph failed "
                f"the check against them: {self._pipeline.graph_fault}. Report this with the file "
                "from 'ecg-edge verify --all --out DIR'."
            )
            self.statuses.append(Status(0.0, PLAIN_LAUNCHES, message))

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
            upload, stft, networks, fusion, download = self._device.intervals(6)
        return {"copies": upload + download, "stft": stft, "networks": networks, "fusion": fusion}

    def _step(self, streams: Sequence[int], ages: Sequence[int], seconds: np.ndarray) -> np.ndarray:
        with gpu_context():
            results = self._pipeline.step(streams, ages, seconds, self._timed)
        self._check_numbers(results)
        return results
