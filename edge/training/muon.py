"""Muon (Jordan et al., 2024): momentum whose update is made orthogonal.

torch's own takes only matrices, and works in bfloat16, which most processors only emulate.
"""

from typing import Any, Iterable

import torch
from torch import Tensor
from torch.optim import Optimizer

_MOMENTUM = 0.9
_QUINTIC = (3.4445, -4.7750, 2.0315)  # the published Newton-Schulz coefficients


class Muon(Optimizer):
    """For the kernels of convolutions, with decoupled weight decay."""

    def __init__(self, kernels: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(kernels, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        """Take one step."""
        for group in self.param_groups:
            for kernel in group["params"]:
                velocity = self.state[kernel].setdefault("velocity", torch.zeros_like(kernel))
                velocity.mul_(_MOMENTUM).add_(kernel.grad)
                update = _orthogonal((kernel.grad + _MOMENTUM * velocity).flatten(1))
                kernel.mul_(1 - group["lr"] * group["weight_decay"])
                kernel.sub_(update.view(kernel.shape), alpha=group["lr"])


def _orthogonal(matrix: Tensor) -> Tensor:
    linear, cubic, quintic = _QUINTIC
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = linear * matrix + (cubic * gram + quintic * gram @ gram) @ matrix
    return matrix
