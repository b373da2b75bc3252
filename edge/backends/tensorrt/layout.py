"""The device memory of cuda/pipeline.cu, and how its kernels are launched."""

from typing import Dict, List, NamedTuple, Optional, Tuple

import numpy as np

from edge.backends.base import result_size
from edge.backends.onnx.export import INPUT, OUTPUT
from edge.backends.reference import tensors_of
from edge.backends.tensorrt.api import LARGEST_BATCH
from edge.backends.tensorrt.plans import engine_tensors
from edge.errors import EdgeError
from edge.models.graph import Shape
from edge.models.rhythm import MOST_LEVELS, TRUNK, RhythmModel, level_seconds
from edge.models.stepping import Step

LONGEST_WINDOW = 4096
_ALIGNMENT = 64  # floats: TensorRT wants each tensor to start on 256 bytes

Starts = Dict[int, Dict[str, int]]  # by part and by the name of a tensor of its engine


class Launch(NamedTuple):
    """A kernel, how many threads a block has, and the buffers that are its arguments."""

    kernel: str
    threads: int
    buffers: Tuple[str, ...]


LAUNCHES = {
    "stft": Launch("stft", 64, ("layout", "rows", "tables", "tails", "rings")),
    "cut": Launch("cut", 256, ("layout", "rows", "cuts", "silences", "rings", "inputs")),
    "keep": Launch("keep", 256, ("layout", "rows", "keeps", "outputs", "rings")),
    "cut features": Launch(
        "cut", 256, ("layout", "rows", "feature_cuts", "silences", "rings", "inputs")
    ),
    "fuse": Launch("fuse", 32, ("layout", "rows", "outputs", "weights", "histories", "results")),
}


class _Ring(NamedTuple):
    start: int
    values: int
    columns_per_second: int
    seconds: int


class Layout:
    """Every buffer for `streams` streams of a model. All of them hold 4-byte words."""

    def __init__(self, model: RhythmModel, streams: int, step: Optional[Step]) -> None:
        stft = model.stft
        if stft.window > LONGEST_WINDOW:
            raise EdgeError(
                f"The tensorrt back end takes STFT windows of up to {LONGEST_WINDOW} samples, and "
                f"this model's is {stft.window}. Choose another --backend."
            )
        self._model = model
        self.rows = min(streams, LARGEST_BATCH)
        self.row = np.dtype([("stream", "i4"), ("age", "i4"), ("samples", "f4", (model.rate,))])
        self.tensors = {part: engine_tensors(network) for part, network in model.parts.items()}
        if step is not None:
            self.tensors[TRUNK] = engine_tensors(step.network, *step.states)
        self.inputs, input_words = self._place("inputs")
        self.outputs, output_words = self._place("outputs")  # `fuse` finds features first
        self._stream_size = 0
        self._cuts: Dict[str, List[Tuple[int, ...]]] = {"cuts": [], "feature_cuts": []}
        self._keeps: List[Tuple[int, ...]] = []
        # The spectrogram and the features begin as zeros, and share these.
        self._silences = [0.0] * max(int(np.prod(stft.column_shape)), model.features)
        spectrogram = self._wire_levels()
        if step is not None:
            self._wire_states(step)
        self.constants = self._constants(spectrogram)
        words = {
            **{name: values.size for name, values in self.constants.items()},
            "rows": self.rows * self.row.itemsize // 4,
            "tails": streams * 2 * stft.overlap,
            "rings": streams * self._stream_size,
            "inputs": input_words,
            "outputs": output_words,
            "histories": streams * model.levels * model.window_seconds * len(model.outputs),
            "results": self.rows * result_size(model),
        }
        # CUDA refuses to allocate nothing.
        self.words = {name: max(size, 1) for name, size in words.items()}

    def grid(self, launch: str, rows: int) -> Tuple[int, int]:
        """A launch's blocks for a batch."""
        widths = {
            "stft": self._model.columns_per_second,
            "cut": len(self._cuts["cuts"]),
            "keep": len(self._keeps),
            "cut features": len(self._cuts["feature_cuts"]),
        }
        return (widths[launch], rows) if launch in widths else (rows, 1)

    def _place(self, side: str) -> Tuple[Starts, int]:
        """Where the batch of each input or output starts, and where the last one ends."""
        starts: Starts = {part: {} for part in self.tensors}
        end = 0
        for part, tensors in self.tensors.items():
            for name, shape in getattr(tensors, side).items():
                starts[part][name] = end
                end += self.rows * int(np.prod(shape))
                end += -end % _ALIGNMENT
        return starts, end

    def _add_ring(self, shape: Shape, columns: int, spare_seconds: int = 0) -> _Ring:
        """One that holds a tensor of this shape, which gains `columns` each second."""
        seconds = -(-shape[-1] // columns) + spare_seconds
        ring = _Ring(self._stream_size, int(np.prod(shape[:-1])), columns, seconds)
        self._stream_size += ring.values * columns * seconds
        return ring

    def _wire_levels(self) -> _Ring:
        """From the spectrogram to the levels, through the trunk if there is one."""
        model, has_trunk = self._model, self._model.trunk is not None

        def input_of(part: int) -> Shape:
            return self.tensors[part].inputs[INPUT]

        def add_cut(table: str, ring: _Ring, part: int, least_age: int) -> None:
            start = self.inputs[part][INPUT]
            self._cuts[table].append((*ring, input_of(part)[-1], 0, least_age, 0, start))

        widest = input_of(TRUNK if has_trunk else model.levels)
        spectrogram = source = self._add_ring(widest, model.columns_per_second)
        if has_trunk:
            add_cut("cuts", spectrogram, TRUNK, 1)
            source = self._add_ring(input_of(model.levels), 1)
            self._keeps.append((*source, self.outputs[TRUNK][OUTPUT]))
        for level in range(1, model.levels + 1):
            add_cut("feature_cuts" if has_trunk else "cuts", source, level, level_seconds(level))
        return spectrogram

    def _wire_states(self, step: Step) -> None:
        trunk = self._model.parts[TRUNK]
        silent = tensors_of(trunk, np.zeros((1, *trunk.input_shape), np.float32))
        for state in step.states:
            # With a second to spare, a step that fails overwrites nothing that its repeat reads.
            ring = self._add_ring(state.old_shape, state.new_shape[-1], spare_seconds=1)
            silence, start = len(self._silences), self.inputs[TRUNK][state.old_name]
            self._silences += silent[state.tensor][..., -1].ravel().tolist()
            self._cuts["cuts"].append((*ring, state.old_shape[-1], 1, 0, silence, start))
            self._keeps.append((*ring, self.outputs[TRUNK][state.new_name]))

    def _constants(self, spectrogram: _Ring) -> Dict[str, np.ndarray]:
        model, stft = self._model, self._model.stft
        sizes = [model.rate, stft.window, stft.hop, stft.bins, stft.phase, spectrogram.seconds]
        sizes += [self._stream_size, model.levels, len(model.outputs), model.features]
        scores = [self.outputs[level][OUTPUT] for level in range(1, model.levels + 1)]
        angles = 2 * np.pi * np.arange(stft.window) / stft.window
        return {
            "layout": np.array([*sizes, *scores, *[0] * (MOST_LEVELS - len(scores))], np.int32),
            **{name: np.array(cuts, np.int32) for name, cuts in self._cuts.items()},
            "keeps": np.array(self._keeps, np.int32),
            "silences": np.array(self._silences, np.float32),
            "tables": np.array([stft.taper(), np.cos(angles), np.sin(angles)], np.float32),
            "weights": np.ascontiguousarray(model.fusion_table(), np.float32),
        }
