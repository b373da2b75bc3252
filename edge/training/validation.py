"""Cut a validation part from the training records, and choose fusion weights on it."""

from typing import List, Sequence, Set, Tuple

import numpy as np

from edge.sources.files.labelled import LabelledRecord

_VALIDATION_SHARE = 0.1
_GROWTHS = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0)


def split_off_validation(
    records: Sequence[LabelledRecord], seed: int
) -> Tuple[List[LabelledRecord], List[LabelledRecord]]:
    """Return the records to fit and those to validate on: a tenth of each class."""
    random = np.random.default_rng(seed)
    held_out: Set[LabelledRecord] = set()
    for label in sorted({record.label for record in records}):
        members = [record for record in records if record.label == label]
        chosen = random.permutation(len(members))[: round(_VALIDATION_SHARE * len(members))]
        held_out.update(members[index] for index in chosen)
    return (
        [record for record in records if record not in held_out],
        [record for record in records if record in held_out],
    )


def choose_fusion_weights(
    true_votes: Sequence[np.ndarray], most_growth: float = np.inf
) -> Tuple[float, ...]:
    """The geometric weights with the least log loss, given each level's vote for the true class.

    The paper's two weightings are the growths 1 and 2. One parameter and a smooth score are as much
    as a few hundred records can bear.
    """
    votes = np.array(true_votes)

    def log_loss(weights: np.ndarray) -> float:
        return float(-np.log(votes @ weights / weights.sum() + 1e-9).mean())

    candidates = [
        growth ** np.arange(votes.shape[1]) for growth in _GROWTHS if growth <= most_growth
    ]
    return tuple(min(candidates, key=log_loss).tolist())
