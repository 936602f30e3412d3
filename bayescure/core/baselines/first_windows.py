"""Late entrants whose first windows are wider than the stretch in which they enter.

Such windows smear the events over that stretch, yet only the hazard there tells the risk before
entry from the risk after it.
"""

from __future__ import annotations

import numpy as np

from bayescure.data.observations import Observations

_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)
"""Of the late entrants: the middles of their fifths, so that the knots span the entry times."""
_FEWEST_EVENTS = 100
"""With fewer, the bias of a stiff hazard is small beside the noise."""


def _blurred_entries(rows: Observations, weights: np.ndarray) -> np.ndarray:
    """Quantiles of the late entries, or nothing if the windows do not blur them."""
    late = rows.entry > rows.origin
    if rows.resolution is not None or weights[late].sum() < weights.sum() / 2:
        return np.empty(0)
    times = np.quantile(rows.entry[late], _SHARES, method="inverted_cdf", weights=weights[late])
    early = rows.event & (rows.lower <= times[-1])
    wide = rows.upper - rows.lower > np.ptp(times)
    events = weights[early].sum()
    matters = events >= _FEWEST_EVENTS and weights[early & wide].sum() > events / 2
    return times if matters else np.empty(0)


def among_entries(
    rows: Observations, weights: np.ndarray, grid: np.ndarray, chosen: np.ndarray, room: int
) -> np.ndarray:
    """The ``chosen`` knots, which are positions in ``grid``, and any that the entries call for."""
    times = _blurred_entries(rows, weights)
    for at in np.clip(grid.searchsorted(times), 1, len(grid) - 2):
        if np.abs(grid[chosen] - grid[at]).min() <= (grid[at] - grid[0]) / 8:
            continue
        if len(chosen) < room:
            chosen = np.union1d(chosen, at)
        elif at < chosen[0] and grid[chosen[0]] <= times[-1]:
            # With no room for more, it matters most that the time before entry is its own piece.
            chosen = np.append(at, chosen[1:])
    return chosen
