"""A model's weights back in the torch network, to be trained further. The inverse of `export`."""

from typing import List, Tuple, Union

import numpy as np
import torch
from torch import Tensor, nn

from edge.errors import EdgeError
from edge.models.graph import Conv, Dense
from edge.models.rhythm import RhythmModel
from edge.training.trunk.labels import OUTPUTS
from edge.training.trunk.network import Block, TrunkNetwork

_UNLIKELY = -4.0  # the logit of an output that the model lacks


@torch.no_grad()
def network_from_model(model: RhythmModel, images: np.ndarray) -> TrunkNetwork:
    """A network that answers as `model` does.

    Its batch norms were folded into the kernels, so they are made anew from what each kernel gives
    for `images`, which are spectrograms like those to be trained on.
    """
    network = TrunkNetwork().eval()
    likeness = network.likeness
    modules: List[nn.Module] = [*network.fine, *network.middle, *network.near_context]
    modules += [likeness.shapes, likeness.shapes, likeness.mix, *network.far_context, network.top]
    modules += [network.beats, *network.delineation, network.waves]
    convs = [x for x in (model.trunk.layers if model.trunk else ()) if isinstance(x, Conv)]
    shapes = [
        (x.conv if isinstance(x, Block) else x).get_parameter("weight").shape for x in modules
    ]
    if [x.weight.shape for x in convs[2:]] != shapes or not set(model.outputs) <= set(OUTPUTS):
        raise EdgeError(f"{model.name} was not made by the rhythm recipe. Start from `rhythm`.")
    stem, bins = network.stem, network.stem.magnitudes.in_channels
    stem.magnitudes.weight.copy_(torch.tensor(convs[0].weight[:, :bins]))
    stem.magnitudes.get_parameter("bias").copy_(torch.tensor(convs[0].bias))
    stem.parts.weight.copy_(torch.tensor(convs[0].weight[:, bins:]))
    hooks = []
    for module, conv in dict(zip(modules, convs[2:])).items():
        if isinstance(module, Block):
            hooks.append(_unfold(module, conv))
        else:
            _copy(module, conv)
    for values in network.intervals.parameters():  # only training reads them
        values.zero_()
    rows = [OUTPUTS.index(name) for name in model.outputs]
    for head, level in zip(network.heads, model.networks):
        hidden, last = (x for x in level.layers if isinstance(x, Dense))
        weight, bias = np.zeros((len(OUTPUTS), len(hidden.bias))), np.full(len(OUTPUTS), _UNLIKELY)
        weight[rows], bias[rows] = last.weight, last.bias
        first_linear, last_linear = (x for x in head.children() if isinstance(x, nn.Linear))
        _copy(first_linear, hidden)
        _copy(last_linear, Dense(weight, bias, relu=False))
    network(torch.from_numpy(images), torch.arange(len(images)))
    for hook in hooks:
        hook.remove()
    return network


def _copy(module: nn.Module, layer: Union[Conv, Dense]) -> None:
    module.get_parameter("weight").copy_(torch.tensor(layer.weight))
    module.get_parameter("bias").copy_(torch.tensor(layer.bias))


def _unfold(block: Block, conv: Conv) -> torch.utils.hooks.RemovableHandle:
    """Give each kernel unit length, and have the batch norm undo that when it next runs."""
    weight = torch.tensor(conv.weight)
    lengths = weight.flatten(1).norm(dim=1).clamp(min=1e-8)
    block.conv.weight.copy_(weight / lengths[:, None, None, None])

    def measure(norm: nn.Module, inputs: Tuple[Tensor]) -> None:
        variance, mean = torch.var_mean(inputs[0], dim=(0, 2, 3))
        norm.get_buffer("running_mean").copy_(mean)
        norm.get_buffer("running_var").copy_(variance)
        block.norm.weight.copy_(lengths * (variance + block.norm.eps).sqrt())
        block.norm.bias.copy_(lengths * mean + torch.tensor(conv.bias))

    return block.norm.register_forward_pre_hook(measure)
