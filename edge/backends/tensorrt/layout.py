"""The device memory of pipeline.cu."""

from typing import Dict, List, NamedTuple, Tuple

import numpy as np

from edge.backends.base import result_size
from edge.backends.cuda.signal import SIGNAL_WORDS, Tables, row_type, signal_words, state_size
from edge.backends.onnx.export import INPUT, OUTPUT
from edge.backends.reference import tensors_of
from edge.backends.tensorrt.plans import part_tensors, step_tensors, trunk_step
from edge.models.graph import Shape
from edge.models.rhythm import TRUNK, RhythmModel, level_seconds
from edge.models.stepping import Step

_ALIGNMENT = 64  # floats: TensorRT wants each tensor to start on 256 bytes

Starts = Dict[int, Dict[str, int]]  # by part and by the name of a tensor of its engine


class _Ring(NamedTuple):
    start: int
    values: int
    columns_per_second: int
    seconds: int
    half: bool


class Layout:
    """Every buffer for some streams of a model, `rows` at a time. Sizes count 4-byte words.

    `lists` holds the offset in `tables` and the length of each kernel's list of rings or copies.
    """

    def __init__(self, model: RhythmModel, streams: int, rows: int, precision: str) -> None:
        self._model, self._rows, self._tables = model, rows, Tables(SIGNAL_WORDS)
        self.tensors = {part: part_tensors(network) for part, network in model.parts.items()}
        step = trunk_step(model)
        if step is not None:
            self.tensors[TRUNK] = step_tensors(step, precision)
        self.inputs, input_words = self._place("inputs")
        self.outputs, output_words = self._place("outputs")
        self._ring_words = 0
        self._lists: Dict[str, List[Tuple[int, ...]]] = {
            name: [] for name in ("stft", "cuts", "keeps", "feature cuts")
        }
        self._wire_levels()
        if step is not None:
            self._wire_states(step)
        self.lists = {
            name: (self._tables.add(np.array(each, np.int32)), len(each))
            for name, each in self._lists.items()
        }
        logits = [self.outputs[level][OUTPUT] for level in range(1, model.levels + 1)]
        signal = signal_words(model, self._tables, self._ring_words, logits)
        self.tables = self._tables.joined(signal)
        self.words = {
            "rows": rows * row_type(model).itemsize // 4,
            "states": streams * state_size(model, self._ring_words),
            "inputs": input_words,
            "outputs": output_words,
            "results": rows * result_size(model),
        }

    def _place(self, side: str) -> Tuple[Starts, int]:
        """Where the batch of each input or output starts, and where the last one ends."""
        starts: Starts = {part: {} for part in self.tensors}
        end = 0
        for part, tensors in self.tensors.items():
            for name, shape in getattr(tensors, side).items():
                starts[part][name] = end
                end += self._rows * int(np.prod(shape))
                end += -end % _ALIGNMENT
        return starts, end

    def _add_ring(self, shape: Shape, columns: int, spare: int = 0, half: bool = False) -> _Ring:
        """One that holds a tensor of this shape and `spare` seconds, of `columns` each."""
        seconds = -(-shape[-1] // columns) + spare
        ring = _Ring(self._ring_words, int(np.prod(shape[:-1])), columns, seconds, half)
        self._ring_words += -(-ring.values * columns * seconds // (1 + half))
        return ring

    def _wire_levels(self) -> None:
        """From the spectrogram to the levels, through the trunk if there is one."""
        model, levels = self._model, range(1, self._model.levels + 1)
        shapes = {part: tensors.inputs[INPUT] for part, tensors in self.tensors.items()}
        zeros = self._tables.add(np.zeros(max(np.prod(x[:-1]) for x in shapes.values()), "f4"))

        def add_cut(name: str, ring: _Ring, part: int, least_age: int) -> None:
            *column, width = shapes[part]
            read = ring._replace(values=int(np.prod(column)))
            self._lists[name].append((*read, width, 0, least_age, zeros, self.inputs[part][INPUT]))

        width = shapes[TRUNK if model.trunk else model.levels][-1]
        source = self._add_ring((*model.stft.column_shape, width), model.columns_per_second)
        self._lists["stft"].append(source)
        if model.trunk:
            add_cut("cuts", source, TRUNK, 1)
            source = self._add_ring((max(shapes[x][0] for x in levels), model.window_seconds), 1)
            self._lists["keeps"].append((*source, self.outputs[TRUNK][OUTPUT], model.features))
        for level in levels:
            add_cut("feature cuts" if model.trunk else "cuts", source, level, level_seconds(level))

    def _wire_states(self, step: Step) -> None:
        trunk, half = self._model.parts[TRUNK], bool(self.tensors[TRUNK].halves)
        silent = tensors_of(trunk, np.zeros((1, *trunk.input_shape), np.float32))
        for state in step.states:
            # With a second to spare, a step that fails overwrites nothing that its repeat reads.
            ring = self._add_ring(state.old_shape, state.new_shape[-1], 1, half)
            silence = self._tables.add(silent[state.tensor][..., -1].astype("f2" if half else "f4"))
            old, new = self.inputs[TRUNK][state.old_name], self.outputs[TRUNK][state.new_name]
            self._lists["cuts"].append((*ring, state.old_shape[-1], 1, 0, silence, old))
            self._lists["keeps"].append((*ring, new, int(np.prod(state.new_shape))))
