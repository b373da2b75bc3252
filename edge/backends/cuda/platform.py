"""What this machine offers the GPU back ends. Looking never raises, and makes no CUDA context."""

import ctypes
import importlib
import re
from typing import List, NamedTuple, Optional, Tuple

from edge.errors import EdgeError

OLDEST_TENSORRT = 8
DRIVER = "libcuda.so.1"
_NO_DEVICE = 100  # CUDA_ERROR_NO_DEVICE
_MAJOR, _MINOR = 75, 76  # CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_*
_REMEDIES = {
    "driver": "Install JetPack, or NVIDIA's driver on a PC",
    "gpu": "On a Jetson, join the group 'video'; in a container, pass the GPU through",
    "tensorrt": (
        "On a Jetson, run 'sudo apt install nvidia-jetpack' and make the virtual environment with "
        "--system-site-packages; on a PC, run 'pip install tensorrt'"
    ),
    "pycuda": "With /usr/local/cuda/bin on PATH, run pip install '.[gpu]' in the ecg-edge checkout",
}
# The last TensorRT for the generations of the two cards that are called Titan X.
_LAST_TENSORRT = {(5, 0): "8.5.3", (5, 2): "8.5.3", (6, 0): "8.6", (6, 1): "8.6"}
_OLD_TENSORRT_REMEDY = (
    "This GPU needs TensorRT {} or older. On Python 3.10 or older, run: pip install "
    "tensorrt==8.5.3.1 'nvidia-cudnn-cu11<9' (see docs/gpu.md)"
)
_DLA_LIBRARY = "libnvdla_compiler"  # TensorRT links to it, yet some JetPack 6 images leave it out
_DLA_REMEDY = "Run 'sudo apt install nvidia-l4t-dla-compiler' and then 'sudo ldconfig'"


class Gpu(NamedTuple):
    """CUDA's device 0. CUDA_VISIBLE_DEVICES chooses which one that is."""

    name: str
    capability: Tuple[int, int]

    def __str__(self) -> str:
        return f"{self.name} (compute capability {self.capability[0]}.{self.capability[1]})"

    @property
    def precisions(self) -> Tuple[str, ...]:
        """The precisions that it has fast arithmetic for.

        They follow from the capability, since TensorRT 11 no longer answers the question.
        """
        modern = self.capability >= (7, 0)
        fast = {
            "fp32": True,
            "fp16": modern or self.capability in ((5, 3), (6, 0), (6, 2)),
            "int8": modern or self.capability == (6, 1),
        }
        return tuple(precision for precision, is_fast in fast.items() if is_fast)

    @property
    def last_tensorrt(self) -> Optional[str]:
        """The newest TensorRT that takes it, if later ones are known to refuse it."""
        return _LAST_TENSORRT.get(self.capability)

    def choose_precision(self, wanted: Optional[str]) -> str:
        """`wanted` if this GPU is fast in it. By default FP16, or FP32 where FP16 is slow."""
        default = "fp16" if "fp16" in self.precisions else "fp32"
        if wanted is not None and wanted not in self.precisions:
            raise EdgeError(
                f"{self} has no fast {wanted.upper()} arithmetic, so such an engine would gain "
                f"nothing. Use {default.upper()}: ecg-edge build --precision {default}"
            )
        return wanted or default


class Platform(NamedTuple):
    """The parts that the GPU back ends need. What was not found is None."""

    cuda: Optional[str] = None  # the newest CUDA that the driver runs
    gpu: Optional[Gpu] = None
    tensorrt: Optional[str] = None
    pycuda: Optional[str] = None
    missing: Optional[str] = None  # the first of "driver", "gpu", "pycuda" and "tensorrt" to fail
    cause: str = ""

    @property
    def remedy(self) -> str:
        """How to get the missing part."""
        if self.missing == "tensorrt" and _DLA_LIBRARY in self.cause:
            return _DLA_REMEDY
        if self.missing == "tensorrt" and self.gpu and self.gpu.last_tensorrt:
            return _OLD_TENSORRT_REMEDY.format(self.gpu.last_tensorrt)
        return _REMEDIES.get(self.missing or "", "")

    @property
    def problem(self) -> Optional[str]:
        """What cannot run, why, and what to do. None if all that was looked for can."""
        what = "TensorRT cannot run" if self.missing == "tensorrt" else "The GPU cannot be used"
        return f"{what}: {self.cause}. {self.remedy}." if self.missing else None


def probe(tensorrt: bool = True) -> Platform:
    """Look for every part. TensorRT can crash without a driver, so it is imported only with one."""
    found = probe_gpu()
    if found.missing:
        return found
    pycuda, fault = _version("pycuda.driver", "pycuda", "VERSION_TEXT")
    if pycuda is None:
        return found._replace(missing="pycuda", cause=fault)
    found = found._replace(pycuda=pycuda)
    return _with_tensorrt(found) if tensorrt else found


def _with_tensorrt(found: Platform) -> Platform:
    tensorrt, tensorrt_fault = _version("tensorrt", "tensorrt", "__version__")
    found = found._replace(tensorrt=tensorrt)
    if tensorrt is None:
        return found._replace(missing="tensorrt", cause=tensorrt_fault)
    major = tensorrt.partition(".")[0]
    if major.isdigit() and int(major) < OLDEST_TENSORRT:
        cause = f"version {tensorrt} is older than {OLDEST_TENSORRT}.0, which JetPack 4.6 brings"
        return found._replace(missing="tensorrt", cause=cause)
    last = found.gpu and found.gpu.last_tensorrt
    if last and _release(tensorrt) > _release(last):
        return found._replace(missing="tensorrt", cause=f"version {tensorrt} refuses {found.gpu}")
    return found


def probe_gpu() -> Platform:
    """Look only for the driver and the GPU, and spare the seconds of importing TensorRT."""
    try:
        driver = ctypes.CDLL(DRIVER)
    except OSError:
        return Platform(missing="driver", cause="there is no NVIDIA driver (libcuda.so.1)")
    try:
        return _ask(driver)
    except AttributeError as error:
        return Platform(missing="driver", cause=f"the NVIDIA driver is incomplete ({error})")


def _ask(driver: ctypes.CDLL) -> Platform:
    version, device, major, minor = (ctypes.c_int() for _ in range(4))
    name = ctypes.create_string_buffer(256)
    driver.cuDriverGetVersion(ctypes.byref(version))
    cuda = f"{version.value // 1000}.{version.value % 1000 // 10}" if version.value else None
    status = (
        driver.cuInit(0)
        or driver.cuDeviceGet(ctypes.byref(device), 0)
        or driver.cuDeviceGetName(name, len(name), device)
        or driver.cuDeviceGetAttribute(ctypes.byref(major), _MAJOR, device)
        or driver.cuDeviceGetAttribute(ctypes.byref(minor), _MINOR, device)
    )
    if status == _NO_DEVICE:
        return Platform(cuda, missing="gpu", cause="the NVIDIA driver finds no GPU")
    if status:
        cause = f"the NVIDIA driver cannot open the GPU (CUDA error {status})"
        return Platform(cuda, missing="gpu", cause=cause)
    return Platform(cuda, Gpu(name.value.decode("ascii", "replace"), (major.value, minor.value)))


def _release(version: str) -> List[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:2]]


def _version(module: str, package: str, attribute: str) -> Tuple[Optional[str], str]:
    """The version of a package whose `module` imports, or else why it does not."""
    try:
        importlib.import_module(module)
        return str(getattr(importlib.import_module(package), attribute)), ""
    except Exception as error:  # a binary built for another NumPy or CUDA raises many kinds
        return None, f"{package} cannot be imported ({' '.join(str(error).split())})"
