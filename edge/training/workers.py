"""Keep a GPU fed. One core makes examples far more slowly than it learns from them."""

from typing import Any, Callable, Iterator, Sequence

import torch
from threadpoolctl import threadpool_limits
from torch.utils.data import DataLoader, Dataset

from edge.pipeline.loop import core_count


def spare_cores() -> int:
    """With no GPU there are none, since torch takes them all."""
    return core_count() - 1 if torch.cuda.is_available() else 0


def in_workers(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """As `map`, but made ahead on the spare cores. Tensors come back through shared memory."""
    workers = spare_cores()
    loader = DataLoader(
        _Results(function, items),
        batch_size=None,
        collate_fn=lambda result: result,
        num_workers=workers,
        multiprocessing_context="fork" if workers else None,  # which shares the records
        worker_init_fn=lambda _: threadpool_limits(1),
        generator=torch.Generator(),  # or it would draw from dropout's
    )
    return iter(loader)


class _Results(Dataset):
    def __init__(self, function: Callable[[Any], Any], items: Sequence[Any]) -> None:
        self._function, self._items = function, items

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: int) -> Any:
        return self._function(self._items[index])
