"""Torch modules over (batch, channels, 1, time) that networks share, and their graph layers."""

from typing import Optional, Tuple

import numpy as np
import torch
from torch import Tensor, nn

from edge.models.graph import Builder, Conv, Dense


class ConvBlock(nn.Module):
    """A padded convolution and its batch norm, then a ReLU unless a shortcut comes first."""

    def __init__(self, channels_in: int, channels: int, taps: int, relu: bool = True) -> None:
        super().__init__()
        self.conv = nn.Conv2d(channels_in, channels, (1, taps), padding=(0, taps // 2), bias=False)
        self.norm = nn.BatchNorm2d(channels)
        self.relu = relu
        nn.init.kaiming_normal_(self.conv.weight, nonlinearity="relu")

    def forward(self, values: Tensor, inside: Optional[Tensor] = None) -> Tensor:
        """Columns that are not `inside` their record count for nothing, and come out as zeros."""
        values = self.conv(values)
        if inside is None:
            values = self.norm(values)
        else:
            columns = values[:, :, 0].transpose(1, 2)
            normed = torch.zeros_like(columns)
            normed[inside] = self.norm(columns[inside][:, :, None, None]).flatten(1)
            values = normed.transpose(1, 2)[:, :, None]
        return values.relu() if self.relu else values

    def layer(self) -> Conv:
        """The same, with the batch norm folded in."""
        return Conv(*arrays_of(nn.utils.fuse_conv_bn_eval(self.conv, self.norm)), self.relu)


def dense_stack(*sizes: int, dropout: float) -> nn.Sequential:
    """Dense layers between `sizes`, each but the last with a ReLU and dropout."""
    modules = []
    for inputs, outputs in zip(sizes, sizes[1:]):
        modules += [nn.Linear(inputs, outputs), nn.ReLU(), nn.Dropout(dropout)]
    return nn.Sequential(*modules[:-2])


def add_dense_stack(graph: Builder, stack: nn.Module) -> None:
    """Append the dense layers of `stack`, with a ReLU after each but the last."""
    layers = [module for module in stack.children() if isinstance(module, nn.Linear)]
    for layer in layers:
        graph.add(Dense(*arrays_of(layer), relu=layer is not layers[-1]))


def narrowed(channels: int, width: float) -> int:
    """So many channels at a width setting."""
    return max(round(channels * width), 1)


def arrays_of(module: nn.Module) -> Tuple[np.ndarray, np.ndarray]:
    """A module's weight and bias."""
    return array_of(module.get_parameter("weight")), array_of(module.get_parameter("bias"))


def array_of(tensor: Tensor) -> np.ndarray:
    """A copy in C order."""
    return np.array(tensor.numpy(force=True), order="C")
