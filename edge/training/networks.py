"""The paper's networks in torch, and their conversion to the graph description."""

from typing import List

import torch
from torch import nn

from edge.models.graph import Conv, Dense, Layer, MaxPool, Network, Shape

_CHANNELS = 32
_FEATURES = 64


def level_network(
    shape: Shape, classes: int, convs_per_stage: int, batch_norm: bool
) -> nn.Sequential:
    """One level's network for images of `shape`. Only its second pool depends on the level."""
    channels_in, bins, width = shape
    modules: List[nn.Module] = []
    for pool in ((4, 1), (4, width // 2)):
        for _ in range(convs_per_stage):
            modules.append(nn.Conv2d(channels_in, _CHANNELS, 3, padding=1, bias=not batch_norm))
            if batch_norm:
                modules.append(nn.BatchNorm2d(_CHANNELS))
            modules.append(nn.ReLU(inplace=True))
            channels_in = _CHANNELS
        # The maximum and the ReLU commute, and after the pool the ReLU has less to do.
        modules.insert(-1, nn.MaxPool2d(pool))
    return nn.Sequential(
        *modules,
        nn.Flatten(),
        nn.Linear(_CHANNELS * (bins // 16) * 2, _FEATURES),
        nn.ReLU(),
        nn.Linear(_FEATURES, classes),
    )


@torch.no_grad()
def graph_from_torch(network: nn.Sequential, shape: Shape) -> Network:
    """Describe a `level_network`, with its batch norms folded into their convolutions."""
    modules = list(network.eval())
    layers: List[Layer] = []
    for module, following in zip(modules, [*modules[1:], None]):
        if isinstance(module, nn.MaxPool2d):
            rows, columns = module.kernel_size  # type: ignore[misc]
            layers.append(MaxPool((rows, columns)))
        elif isinstance(module, (nn.Conv2d, nn.Linear)):
            if isinstance(following, nn.BatchNorm2d):
                module = nn.utils.fuse_conv_bn_eval(module, following)  # type: ignore[type-var]
            assert module.bias is not None
            kind = Conv if isinstance(module, nn.Conv2d) else Dense
            weight, bias = (each.numpy(force=True).copy() for each in (module.weight, module.bias))
            layers.append(kind(weight, bias, relu=following is not None))
    return Network(shape, tuple(layers))
