"""Train the ATI-CNN, the TI-CNN and the fixed-length baseline of Yao et al."""

from functools import lru_cache
from pathlib import Path
from typing import Callable, List, Optional, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from edge.errors import EdgeError
from edge.leads import DERIVED, LEADS, all_leads
from edge.models.graph import Builder, Dense, MaxPool, Network
from edge.models.joins import CHANNELS, Add, Concat, Multiply, Reshape, Slice, Squash
from edge.sources.files.labelled import LabelledRecord, classes_of, labelled_records
from edge.sources.files.twelve_leads import read_twelve_leads
from edge.tasks.twelve_lead.model import TwelveLeadModel
from edge.tasks.twelve_lead.preparation import LeadSettings
from edge.training.blocks import (
    ConvBlock,
    add_dense_stack,
    array_of,
    arrays_of,
    dense_stack,
    narrowed,
)
from edge.training.fitting import Batch, fit
from edge.training.recipes import LeadsRecipe
from edge.training.runs import Report, Run, claim, description_of, reported, step_reporter

_GROUPS = ((64, 2), (128, 2), (256, 3), (512, 3), (512, 3))  # channels, and convolutions
_POOL = 3
STEP = _POOL ** len(_GROUPS)
_CELLS, _LSTM_LAYERS = 32, 2
_DENSE = (1024, 1024, 256)
_DROPOUT = 0.2
_LONGEST = 60  # seconds of a record, as in the paper
_MOST_STRETCH = 1.2
_MOST_ZEROED = 1.5  # seconds
_BALANCE = 0.6  # for a small set: 0 draws records evenly, 1 draws classes evenly


class LeadsNetwork(nn.Module):
    """Takes (batch, leads, 1, samples) records, and how many feature steps of each are real."""

    def __init__(self, recipe: LeadsRecipe, classes: int) -> None:
        super().__init__()
        self.recipe, self.groups, channels_in = recipe, nn.ModuleList(), len(LEADS)
        for full_channels, count in _GROUPS:
            channels = narrowed(full_channels, recipe.width)
            inputs = [channels_in] + [channels] * (count - 1)
            self.groups.append(nn.ModuleList(ConvBlock(each, channels, 3) for each in inputs))
            channels_in = channels
        self.features = channels_in
        self.fixed_steps = -(-recipe.seconds * recipe.settings.rate // STEP)
        if recipe.head == "fixed":
            sizes = [narrowed(size, recipe.width) for size in _DENSE]
            self.dense = dense_stack(
                channels_in * self.fixed_steps, *sizes, classes, dropout=_DROPOUT
            )
            return
        self.lstm = nn.LSTM(channels_in, _CELLS, _LSTM_LAYERS, batch_first=True, dropout=_DROPOUT)
        for name, weight in self.lstm.named_parameters():
            if name.startswith("weight"):
                nn.init.orthogonal_(weight)
        self.values = nn.Linear(_CELLS, classes)
        if recipe.head == "attention":
            self.hidden, self.scores = nn.Linear(_CELLS, _CELLS), nn.Linear(_CELLS, classes)

    def stages(self) -> List[List[ConvBlock]]:
        """The convolutions, group by group."""
        return [[x for x in group.children() if isinstance(x, ConvBlock)] for group in self.groups]

    def forward(self, records: Tensor, steps: Tensor) -> Tensor:
        """The logits. Padding changes nothing, except that a fixed head takes it for signal."""
        values, width = records.contiguous(memory_format=torch.channels_last), STEP
        is_ragged = self.recipe.head != "fixed" and bool((steps * STEP < values.shape[3]).any())
        for group in self.stages():
            inside = torch.arange(values.shape[3], device=steps.device) < steps[:, None] * width
            for stage in group:
                values = stage(values, inside if is_ragged else None)
            values, width = nn.functional.max_pool2d(values, (1, _POOL)), width // _POOL
        if self.recipe.head == "fixed":
            return self.dense(values.flatten(1))
        outputs = self.lstm(values[:, :, 0].transpose(1, 2))[0]
        if self.recipe.head == "last":
            return self.values(outputs[torch.arange(len(steps)), steps - 1])
        is_padding = torch.arange(outputs.shape[1], device=steps.device) >= steps[:, None]
        scores = self.scores(self.hidden(outputs).tanh())
        weights = scores.masked_fill(is_padding[..., None], -torch.inf).softmax(dim=1)
        # A class's score of its weighted mean of the outputs is the weighted mean of its scores.
        return (weights * self.values(outputs)).sum(dim=1)


def leads_model(
    name: str, description: str, classes: Sequence[str], network: LeadsNetwork
) -> TwelveLeadModel:
    """The network as a model."""
    recipe, graph = network.eval().recipe, Builder()
    for group in network.stages():
        for stage in group:
            graph.add(stage.layer())
        graph.add(MaxPool((1, _POOL)))
    head = (name, description, tuple(classes), recipe.settings)
    if recipe.head == "fixed":
        add_dense_stack(graph, network.dense)
        return TwelveLeadModel(*head, graph.network((len(LEADS), 1, network.fixed_steps * STEP)))
    convolutions = graph.network((len(LEADS), 1, STEP), softmax=False)
    return TwelveLeadModel(*head, convolutions, _recurrent(network), recipe.head == "attention")


def _recurrent(network: LeadsNetwork) -> Network:
    """One step of the LSTM layers, whose state is each one's output and then its cells."""
    graph, start = Builder(), network.features
    values, state = graph.add(Slice(CHANNELS, 0, start), 0), []
    for layer in range(_LSTM_LAYERS):
        output = graph.add(Slice(CHANNELS, start, start + _CELLS), 0)
        cells = graph.add(Slice(CHANNELS, start + _CELLS, start + 2 * _CELLS), 0)
        start += 2 * _CELLS
        graph.add(Concat(), values, output)
        values, cells = _add_cell(graph, network.lstm, layer, cells)
        state += [values, cells]
    results = [_add_dense(graph, *arrays_of(network.values), values)]
    if network.recipe.head == "attention":
        hidden = graph.add(Squash("tanh"), _add_dense(graph, *arrays_of(network.hidden), values))
        results.append(_add_dense(graph, *arrays_of(network.scores), hidden))
    joined = results[0]
    for tensor in (*results[1:], *state):
        joined = graph.add(Concat(), joined, tensor)
    return graph.network((start, 1, 1), softmax=False)


def _add_cell(graph: Builder, lstm: nn.LSTM, layer: int, cells: int) -> List[int]:
    """An LSTM layer's new output and cells, from the newest tensor: its input and old output."""
    weights, biases = (
        [array_of(lstm.get_parameter(f"{kind}_{side}_l{layer}")) for side in ("ih", "hh")]
        for kind in ("weight", "bias")
    )
    sums = _add_dense(graph, np.hstack(weights), biases[0] + biases[1], graph.last)
    input_gate, forget_gate, candidate, output_gate = (
        graph.add(Squash(function), graph.add(Slice(CHANNELS, at, at + _CELLS), sums))
        for at, function in zip(
            range(0, 4 * _CELLS, _CELLS), ("sigmoid",) * 2 + ("tanh", "sigmoid")
        )
    )
    kept = graph.add(Multiply(), forget_gate, cells)
    cells = graph.add(Add(), kept, graph.add(Multiply(), input_gate, candidate))
    return [graph.add(Multiply(), output_gate, graph.add(Squash("tanh"), cells)), cells]


def _add_dense(graph: Builder, weight: np.ndarray, bias: np.ndarray, source: int) -> int:
    graph.add(Dense(weight, bias, relu=False), source)
    return graph.add(Reshape((len(bias), 1, 1)))


def train_leads(run: Run[LeadsRecipe], out: Path, report: Report) -> TwelveLeadModel:
    """Train on all but the test split."""
    records = labelled_records(run.data, "train")
    classes = classes_of(records)
    checkpoints = claim(out, run, [(record.path.name, record.label) for record in records])

    @lru_cache(maxsize=1)
    def signals() -> List[np.ndarray]:
        reading = reported(records, "reading records", report)
        return [prepared_record(record, run.recipe.settings, run.rate) for record in reading]

    labels = np.array([classes.index(record.label) for record in records])
    network = fit_leads(signals, labels, run, checkpoints / "leads.pt", report)
    return leads_model(out.absolute().name, description_of(run, len(records)), classes, network)


def prepared_record(
    record: LabelledRecord, settings: LeadSettings, rate: Optional[float] = None
) -> np.ndarray:
    """A record as a model reads it, in half precision to halve the memory of a large set."""
    block, own_rate = read_twelve_leads(str(record.path), rate)
    if block.shape[1] < own_rate:
        raise EdgeError(f"{record.path} is under a second long. Take it out of the folder's list.")
    return settings.z_scored(block[:, : round(_LONGEST * own_rate)], own_rate).astype(np.float16)


def fit_leads(
    signals: Callable[[], Sequence[np.ndarray]],
    labels: np.ndarray,
    run: Run[LeadsRecipe],
    checkpoint: Path,
    report: Report,
) -> LeadsNetwork:
    """A trained network. `signals` is called for every batch, so a finished run reads nothing."""
    recipe = run.recipe
    steps = max(2, round(recipe.epochs * len(labels) / recipe.batch))

    def batch_at(step: int) -> Batch:
        return draw_batch(signals(), labels, recipe, np.random.default_rng([run.seed, step]))

    torch.manual_seed(run.seed)
    network = LeadsNetwork(recipe, int(labels.max()) + 1)
    on_step = step_reporter("training", steps, report)
    fit(network, batch_at, steps, recipe.optimisation, checkpoint, on_step)
    return network


def draw_batch(
    records: Sequence[np.ndarray],
    labels: np.ndarray,
    recipe: LeadsRecipe,
    random: np.random.Generator,
) -> Batch:
    """Prepared records padded to one length, the feature steps of each, and their labels."""
    odds = np.bincount(labels)[labels] ** (-_BALANCE * recipe.small_set)
    chosen = random.choice(len(labels), recipe.batch, p=odds / odds.sum())
    rate, signals = recipe.settings.rate, [records[each].astype(np.float32) for each in chosen]
    if recipe.small_set:
        # One length for the batch spares it the cost of masks.
        length = round(min(each.shape[1] for each in signals) * random.uniform(0.6, 1.15))
        signals = [_as_another_record(each, length, random) for each in signals]
    else:
        signals = [_stretched(each, random.uniform(1, _MOST_STRETCH)) for each in signals]
    for signal in signals:
        start = random.integers(signal.shape[1])
        signal[:, start : start + round(random.uniform(0, _MOST_ZEROED) * rate)] = 0
    is_disturbed = random.random(len(chosen)) < recipe.disturbed_labels
    guesses = random.integers(labels.max() + 1, size=len(chosen))
    return (*padded(signals, recipe), np.where(is_disturbed, guesses, labels[chosen]))


def padded(signals: Sequence[np.ndarray], recipe: LeadsRecipe) -> Batch:
    """A network's inputs for these records."""
    steps = np.array([-(-signal.shape[1] // STEP) for signal in signals])
    width = STEP * (-(-recipe.seconds * recipe.settings.rate // STEP) or steps.max())
    batch = np.zeros((len(signals), len(LEADS), 1, width), np.float32)
    for row, signal in zip(batch, signals):
        row[:, 0, : signal.shape[1]] = signal[:, :width]
    return batch, steps


def _stretched(signal: np.ndarray, factor: float) -> np.ndarray:
    instants = np.arange(int((signal.shape[1] - 1) * factor)) / factor
    before = instants.astype(int)
    share = (instants - before).astype(np.float32)
    return signal[:, before] * (1 - share) + signal[:, before + 1] * share


def _as_another_record(signal: np.ndarray, length: int, random: np.random.Generator) -> np.ndarray:
    """Not the paper's: another excerpt, with the electrodes placed a little otherwise."""
    signal = _stretched(signal, random.uniform(0.93, 1.07))  # the width of a QRS is diagnostic
    start = random.integers(signal.shape[1])
    signal = signal.take(np.arange(start, start + length), axis=1, mode="wrap")
    if random.random() < 0.2:
        signal = all_leads({x: lead for x, lead in zip(LEADS, signal) if x not in DERIVED})
    mixing = np.eye(len(LEADS)) + random.normal(0, 0.05, (len(LEADS),) * 2)
    signal = mixing @ signal + random.normal(0, random.uniform(0, 0.15), signal.shape)
    gains = random.lognormal(0, 0.1, len(LEADS)) * (random.random(len(LEADS)) > 0.04)
    return signal * (gains / np.maximum(signal.std(axis=1), 1e-6))[:, None]
