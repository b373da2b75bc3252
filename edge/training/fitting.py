"""The optimisation loop, with checkpoints. A resumed run ends exactly as an unbroken one."""

import io
import pickle
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any, Callable, Iterable, List, Mapping, Tuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim import SGD, Adam, AdamW, Optimizer
from torch.optim.lr_scheduler import LambdaLR, LRScheduler, OneCycleLR, StepLR
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from edge.atomic import write_atomically
from edge.errors import EdgeError
from edge.training.recipes import Optimisation

_MUON_MOMENTUM = 0.9
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)  # the published coefficients
_STEPS_PER_CHECKPOINT = 200
_WARM_UP = 0.03  # of the steps
_AVERAGED_SHARE = 0.06
_LONGEST_GRADIENT = 3.0

Batch = Tuple[np.ndarray, ...]  # a network's inputs, then the class numbers
OnStep = Callable[[int, float], None]  # takes the steps done, and the loss


def fit(
    network: nn.Module,
    batch_at: Callable[[int], Batch],
    steps: int,
    how: Optimisation,
    checkpoint: Path,
    on_step: OnStep,
) -> None:
    """Train a classifier in place, by cross-entropy."""

    def loss_at(step: int, device: torch.device) -> Tensor:
        *inputs, labels = (torch.from_numpy(each).to(device) for each in batch_at(step))
        return nn.functional.cross_entropy(network(*inputs), labels, label_smoothing=how.smoothing)

    optimise(network, loss_at, steps, how, checkpoint, on_step)


def optimise(
    network: nn.Module,
    loss_at: Callable[[int, torch.device], Tensor],
    steps: int,
    how: Optimisation,
    checkpoint: Path,
    on_step: OnStep,
) -> None:
    """Train in place, from `checkpoint` if it exists."""
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    network.to(device, memory_format=torch.channels_last).train()  # type: ignore[call-overload]
    schedules = _schedules(network, how, steps)
    steppers: List[Any] = [*(schedule.optimizer for schedule in schedules), *schedules]
    average = None
    if how.method == "muon":
        memory = get_ema_multi_avg_fn(max(1 - 1 / (_AVERAGED_SHARE * steps), 0))
        average = AveragedModel(network, multi_avg_fn=memory, use_buffers=True)
    kept = [network, *([average] if average else []), *steppers]
    parts = {str(number): part for number, part in enumerate(kept)}
    _restore(parts, checkpoint, device)

    for step in range(schedules[0].last_epoch, steps):
        torch.manual_seed(step)  # for dropout, so that a resumed run is the same run
        loss = loss_at(step, device)
        network.zero_grad()
        loss.backward()
        if average:
            nn.utils.clip_grad_norm_(network.parameters(), _LONGEST_GRADIENT)
        for stepper in steppers:
            stepper.step()
        if average:
            average.update_parameters(network)
        if (step + 1) % _STEPS_PER_CHECKPOINT == 0 or step + 1 == steps:
            _save(parts, checkpoint)
        on_step(step + 1, loss.item())
    if average:
        network.load_state_dict(average.module.state_dict())
    network.cpu().eval()


def _schedules(network: nn.Module, how: Optimisation, steps: int) -> List[LRScheduler]:
    rate, decay, weights = how.learning_rate, how.weight_decay, list(network.parameters())
    if how.method in ("sgd", "adam"):
        kind = partial(SGD, momentum=0.9) if how.method == "sgd" else Adam
        optimiser = kind(weights, rate, weight_decay=decay)
        return [StepLR(optimiser, max(1, steps // (how.drops + 1)), how.drop)]
    if how.method == "adamw":
        adamw = AdamW(weights, rate, weight_decay=decay)
        return [OneCycleLR(adamw, rate, total_steps=steps, pct_start=0.15)]

    def pace(step: int) -> float:
        return min((step + 1) / (_WARM_UP * steps), 1.02 - step / steps)

    # Muon suits the inner convolutions, whose scale a batch norm then takes out.
    kernels = [
        module.weight
        for module in network.modules()
        if isinstance(module, nn.Conv2d) and module.bias is None and module.in_channels >= 16
    ]
    rest = [each for each in weights if not any(each is kernel for kernel in kernels)]
    optimisers = [Muon(kernels, 5 * rate, 0.8 * decay)] if kernels else []
    return [LambdaLR(each, pace) for each in (*optimisers, AdamW(rest, rate, weight_decay=decay))]


def _save(parts: Mapping[str, Any], checkpoint: Path) -> None:
    packed = io.BytesIO()
    torch.save({name: part.state_dict() for name, part in parts.items()}, packed)
    write_atomically(checkpoint, packed.getvalue())


def _restore(parts: Mapping[str, Any], checkpoint: Path, device: torch.device) -> None:
    if not checkpoint.exists():
        return
    try:
        saved = torch.load(checkpoint, map_location=device, weights_only=True)
        for name, part in parts.items():
            part.load_state_dict(saved[name])
    except (RuntimeError, EOFError, KeyError, OSError, pickle.UnpicklingError) as error:
        raise EdgeError(f"{checkpoint} is damaged. Delete it to train that part again.") from error


class Muon(Optimizer):
    """Momentum whose update is made orthogonal (Jordan et al., 2024), for convolutions' kernels.

    torch's own takes only matrices, and works in bfloat16, which most processors only emulate.
    """

    def __init__(self, kernels: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(kernels, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            alike = defaultdict(list)  # those of one shape go together, in far fewer GPU launches
            for kernel in group["params"]:
                alike[kernel.shape].append(kernel)
            for kernels in alike.values():
                gradients = torch.stack([x.grad.flatten(1) for x in kernels])
                state = self.state[kernels[0]]
                velocity = gradients + _MUON_MOMENTUM * state.get("velocities", 0)
                state["velocities"] = velocity
                updates = _orthogonal(gradients.add_(velocity, alpha=_MUON_MOMENTUM))
                for kernel, update in zip(kernels, updates.view(-1, *kernels[0].shape)):
                    kernel.mul_(1 - group["lr"] * group["weight_decay"])
                    kernel.sub_(update, alpha=group["lr"])


def _orthogonal(matrices: Tensor) -> Tensor:
    linear, cubic, quintic = _NEWTON_SCHULZ
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-7)
    for _ in range(5):
        gram = matrices @ matrices.mT
        factor = gram.baddbmm(gram, gram, beta=cubic, alpha=quintic)
        matrices = matrices.baddbmm(factor, matrices, beta=linear)
    return matrices
