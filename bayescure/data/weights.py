"""What a column of weights means: counts of identical subjects, or sampling weights."""

from __future__ import annotations

import numpy as np

from bayescure import _syntax as syntax
from bayescure._manual import Section
from bayescure.errors import CureWarning, DataWarning, ModelError, check_choice

WEIGHT_TYPES = (None, "counts", "sampling")


def check_weight_type(weights: str | None, weight_type: str | None) -> None:
    check_choice("weight_type", weight_type, WEIGHT_TYPES)
    if weights is None and weight_type is not None:
        raise ModelError("weight_type says what the weights are, so it needs weights=.")


def effective_size(weights: np.ndarray) -> float:
    """Kish's number of equally weighted subjects that would be as precise."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def look_tabulated(weights: np.ndarray, exits: np.ndarray) -> bool:
    """Whether the rows could be a table's cells: identical subjects arise only in coarse times."""
    shared = exits[weights > 1]
    return len(shared) < 20 or len(np.unique(shared)) <= 0.6 * len(shared)


def are_counts(
    name: str | None, weight_type: str | None, weights: np.ndarray, exits: np.ndarray
) -> tuple[bool, list[CureWarning]]:
    """Unless the user has said, whole numbers are counts and fractions are sampling weights."""
    if weight_type is not None:
        return weight_type == "counts", []
    if (weights % 1 != 0).any():
        return False, []
    if look_tabulated(weights, exits) or weights[weights > 1].mean() < 5:
        return True, []
    message = (
        f"The weights in {name!r} are whole numbers, but so many subjects would hardly share "
        "such precise times, so they are taken as sampling weights. Say which they are with "
        f"{syntax.setting('weight_type', 'sampling')} or {syntax.setting('weight_type', 'counts')}."
    )
    return False, [DataWarning(message, see=Section.WEIGHTS)]
