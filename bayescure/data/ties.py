"""Making one time of times that differ only by round-off."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_DOUBLE, _SINGLE = 1.5e-8, 2.4e-7
"""Relative gaps: that of R's survival package, and two steps of a single-precision number."""


def tied(arrays: Sequence[np.ndarray], anchors: Sequence[float]) -> list[np.ndarray]:
    """The arrays, with each cluster of times replaced by its anchor, or else by its least."""
    values = np.unique(np.concatenate([*arrays, anchors]))
    values = values[np.isfinite(values)]
    if (values % 1 == 0).all():
        return list(arrays)
    single = np.isin(values, anchors) | (values == values.clip(0, 1e38).astype(np.float32))
    # What a subtraction leaves of zero has no size of its own to be relative to.
    reach = (_SINGLE if single.all() else _DOUBLE) * values + 1e-14 * np.median(values)
    opens = np.append(True, np.diff(values) > reach[1:])
    cluster, least = np.cumsum(opens) - 1, values[opens]
    # Times so dense that they run on in a chain are different times.
    widths = np.maximum.reduceat(values, np.flatnonzero(opens)) - least
    chained = (widths > 4 * reach[opens])[cluster]
    least[cluster[np.searchsorted(values, anchors)]] = anchors
    moved = (least[cluster] != values) & ~chained
    if not moved.any():
        return list(arrays)
    old, new = values[moved], least[cluster][moved]
    places = (np.minimum(np.searchsorted(old, array), len(old) - 1) for array in arrays)
    return [np.where(old[at] == a, new[at], a) for a, at in zip(arrays, places, strict=True)]
