"""What both GPU back ends are: their platform, their life cycle, and what `build` asks of them."""

import weakref
from abc import abstractmethod
from contextlib import contextmanager
from typing import Any, Callable, Iterator, List, Optional, Sequence, Tuple, TypeVar

import numpy as np

from edge.backends.base import BackendUnavailable, Runner
from edge.backends.cache import EngineKey, EnginesUnusable
from edge.backends.cuda.driver import Device, gpu_context
from edge.backends.cuda.platform import Gpu, Platform, probe
from edge.backends.reference import softmax
from edge.errors import EdgeError
from edge.models.base import AnyModel
from edge.models.scales import weights_hash

Owned = TypeVar("Owned")


class GpuRunner(Runner):
    """Any thread may call it. `plans` are what `compile` gave, while they are still on trial."""

    needs_tensorrt = False

    def __init__(
        self,
        model: AnyModel,
        precision: Optional[str] = None,
        plans: Optional[Sequence[bytes]] = None,
    ) -> None:
        self._platform, precision = self.checked_platform(model, precision)
        super().__init__(model, precision)
        self._owned: List[Any] = []
        # This also runs for a back end that is never closed, before the interpreter comes apart.
        self._free = weakref.finalize(self, _close, self._owned)
        self._warm: Tuple[int, ...] = ()
        with self._starting() as cuda:
            self._device = self._own(Device(cuda))
            self._load(plans)

    @classmethod
    def default_precision(cls, gpu: Gpu) -> str:
        return "fp32"

    @classmethod
    def checked_platform(cls, model: AnyModel, precision: Optional[str]) -> Tuple[Platform, str]:
        """This machine's platform and the precision to use. Raises the reason if there is none."""
        cls.check_supports(model, precision or "fp32")
        platform = probe(cls.needs_tensorrt)
        if platform.problem or platform.gpu is None:
            raise BackendUnavailable(platform.problem)
        return platform, precision or cls.default_precision(platform.gpu)

    @classmethod
    def key(cls, model: AnyModel, precision: Optional[str]) -> EngineKey:
        """What a build for `model` is bound to on this machine."""
        platform, precision = cls.checked_platform(model, precision)
        return EngineKey(cls.name, model.name, precision, weights_hash(model), str(platform.gpu))

    @classmethod
    @abstractmethod
    def compile(
        cls,
        model: AnyModel,
        key: EngineKey,
        on_plan: Callable[[int, int], None],
        log: Callable[[str], None],
    ) -> List[bytes]:
        """Do the slow part of a build. `on_plan` hears how many plans are done, and of how many."""

    def time_forward(self, part: int, images: np.ndarray) -> float:
        """The device's seconds for one network alone, between two CUDA events."""
        self.check_open()
        images = np.ascontiguousarray(images, np.float32)
        with gpu_context():
            if self._warm != (part, *images.shape):  # a first run loads code, and allocates
                self._run(part, images)
            self._warm = (part, *images.shape)
            self._run(part, images)
            return sum(self._device.intervals(2))

    def _forward(self, part: int, images: np.ndarray) -> np.ndarray:
        self._warm = ()
        with gpu_context():
            results = self._run(part, images)
        return softmax(results) if self.model.parts[part].softmax else results

    @abstractmethod
    def _load(self, plans: Optional[Sequence[bytes]]) -> None:
        """Put on the device what any use needs."""

    @abstractmethod
    def _run(self, part: int, images: np.ndarray) -> np.ndarray:
        """A part up to its softmax, by `Device.round_trip`."""

    def _own(self, thing: Owned) -> Owned:
        """It is closed with the back end, before all that was owned earlier."""
        self._owned.append(thing)
        return thing

    @contextmanager
    def _starting(self) -> Iterator[Any]:
        """As `gpu_context`, but a failure frees everything and lets `auto` go on."""
        try:
            with gpu_context() as cuda:
                yield cuda
        except EdgeError as error:
            self.close()
            if isinstance(error, (BackendUnavailable, EnginesUnusable)):
                raise
            raise BackendUnavailable(str(error)) from error

    def _check_numbers(self, results: np.ndarray) -> None:
        if not np.isfinite(results).all():
            raise EdgeError(
                f"The {self.name} back end ({self.precision}) gave results that are not numbers. "
                "Use --backend native, and report this with the output of 'ecg-edge verify'."
            )

    def _release(self) -> None:
        self._free()


def _close(owned: List[Any]) -> None:
    while owned:
        with gpu_context():
            owned.pop().close()
