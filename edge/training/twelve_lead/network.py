"""ATI-CNN, TI-CNN and the fixed-length baseline in torch, and their conversion to a model."""

from typing import List, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from edge.heart.leads import LEADS
from edge.models.graph import Builder, Dense, MaxPool, Network
from edge.models.joins import CHANNELS, Add, Concat, Multiply, Reshape, Slice, Squash
from edge.tasks.twelve_lead.model import TwelveLeadModel
from edge.training.blocks import (
    Stage,
    add_dense_stack,
    array_of,
    arrays_of,
    dense_stack,
    narrowed,
)
from edge.training.recipes import LeadsRecipe

_GROUPS = ((64, 2), (128, 2), (256, 3), (512, 3), (512, 3))  # channels, and convolutions
_POOL = 3
STEP = _POOL ** len(_GROUPS)
_CELLS, _LSTM_LAYERS = 32, 2
_DENSE = (1024, 1024, 256)
_DROPOUT = 0.2


class LeadsNetwork(nn.Module):
    """Takes (batch, leads, 1, samples) records, and how many feature steps of each are real."""

    def __init__(self, recipe: LeadsRecipe, classes: int) -> None:
        super().__init__()
        self.recipe, self.groups, channels_in = recipe, nn.ModuleList(), len(LEADS)
        for full_channels, count in _GROUPS:
            channels = narrowed(full_channels, recipe.width)
            inputs = [channels_in] + [channels] * (count - 1)
            self.groups.append(nn.ModuleList(Stage(each, channels, 3) for each in inputs))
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

    def stages(self) -> List[List[Stage]]:
        """The convolutions, group by group."""
        return [[x for x in group.children() if isinstance(x, Stage)] for group in self.groups]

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
    admit, keep, new, show = (
        graph.add(Squash(function), graph.add(Slice(CHANNELS, at, at + _CELLS), sums))
        for at, function in zip(
            range(0, 4 * _CELLS, _CELLS), ("sigmoid",) * 2 + ("tanh", "sigmoid")
        )
    )
    cells = graph.add(Add(), graph.add(Multiply(), keep, cells), graph.add(Multiply(), admit, new))
    return [graph.add(Multiply(), show, graph.add(Squash("tanh"), cells)), cells]


def _add_dense(graph: Builder, weight: np.ndarray, bias: np.ndarray, source: int) -> int:
    graph.add(Dense(weight, bias, relu=False), source)
    return graph.add(Reshape((len(bias), 1, 1)))
