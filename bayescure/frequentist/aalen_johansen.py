"""Aalen and Johansen's cumulative incidences, allowing for delayed entry."""

from __future__ import annotations

import numpy as np

from bayescure.data.observations import Observations
from bayescure.frequentist.nonparametric import before, product_limit


def incidences(
    rows: Observations, weights: np.ndarray, cause: np.ndarray, count: int, *, counted: bool = True
) -> dict[str, np.ndarray]:
    """At each distinct exit time; ``estimate`` and ``se`` have a column for each cause.

    ``rows`` has every cause's events, and ``cause`` says whose each is. The error is of
    Greenwood's type or, for sampling weights, the infinitesimal jackknife's.
    """
    curve = product_limit(rows, weights)
    times, at_risk, events = curve["time"], curve["at_risk"][:, None], curve["events"][:, None]
    exits = np.where(rows.event, rows.upper, rows.lower)
    which, is_cause = (
        times.searchsorted(exits),
        rows.event[:, None] & (cause[:, None] == np.arange(count)),
    )
    own = np.column_stack([np.bincount(which, weights * flags, len(times)) for flags in is_cause.T])
    earlier = np.append(1, curve["estimate"][:-1])[:, None]
    risk = np.cumsum(earlier * own / at_risk, axis=0)
    left = np.where(at_risk > events, at_risk - events, np.inf)
    greenwood, direct = events / (at_risk * left), earlier * own / at_risk**2

    def running(values: np.ndarray) -> np.ndarray:
        return np.cumsum(values, axis=0)

    if counted:
        variance = running(
            direct * earlier * (1 - own / at_risk) + risk * (risk * greenwood + 2 * direct)
        )
        variance += risk * (risk * running(greenwood) - 2 * running(risk * greenwood + direct))
    else:
        # A subject's influence at time t is a - risk(t) b, and both drift while it is at risk.
        drift_a, drift_b = running(direct + risk * greenwood), running(greenwood) + 0 * risk
        entered = times.searchsorted(rows.entry, "right")
        a, b = (np.insert(drift, 0, 0, axis=0)[entered] for drift in (drift_a, drift_b))
        ended = rows.event[:, None] / left[which]
        final_a = a - drift_a[which] + is_cause * (earlier / at_risk)[which] + ended * risk[which]
        final_b = b - drift_b[which] + ended

        def gone(values: np.ndarray) -> np.ndarray:
            return np.column_stack([before(exits, weights**2 * v, times) for v in values.T])

        def staying(values: np.ndarray) -> np.ndarray:
            come = [before(rows.entry, weights**2 * v, times) for v in values.T]
            return np.column_stack(come) - gone(values)

        shift = drift_a - risk * drift_b
        variance = (
            gone(final_a**2) - 2 * risk * gone(final_a * final_b) + risk**2 * gone(final_b**2)
        )
        variance += staying(a**2) - 2 * risk * staying(a * b) + risk**2 * staying(b**2)
        variance += shift * (shift * staying(a * 0 + 1) - 2 * (staying(a) - risk * staying(b)))
    found = {"time": times, "at_risk": at_risk[:, 0], "events": own, "estimate": risk}
    return found | {"se": np.sqrt(np.maximum(variance, 0)) * (risk > 0)}
