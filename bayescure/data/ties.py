"""Times that differ only by round-off, and times that were recorded in heaps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_DOUBLE, _SINGLE = 1.5e-8, 2.4e-7
"""Relative gaps: that of R's survival package, and two steps of a single-precision number."""


def heap_width(times: np.ndarray) -> float:
    """The scale below which these event times have no shape, as when days were really months.

    It is the fifth longest gap among the earlier events, so that a real lull does not count.
    """
    gaps = np.diff(np.unique(times[times <= np.quantile(times, 0.6)]))
    return float(np.sort(gaps)[-5]) if len(gaps) >= 10 else 0.0


def are_heaped(times: np.ndarray) -> bool:
    """Whether most of the earlier events share such a gap's length with many others."""
    early, width = np.sort(times[times <= np.quantile(times, 0.6)]), heap_width(times)
    near, around = (
        np.median(early.searchsorted(early + reach, "right") - early.searchsorted(early - reach))
        for reach in (width / 8, width / 2)
    )
    return bool(width > 0 and near >= max(10, 0.8 * around))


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
