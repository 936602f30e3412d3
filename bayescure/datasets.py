"""Simulated data with a known truth, for trying the package."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

from bayescure.errors import check_count

__all__ = ["pregnancy_cohort"]

MOST_SIMULATED = 10_000_000
_TRUTH = {
    "incidence:Intercept": -3.55,
    "incidence:exposed": 0.8,
    "incidence:age": 0.05,
    "latency:exposed": 0.3,
}
_FIRST_WEEK, _THRESHOLD = 4.0, 20.0


def pregnancy_cohort(n: int = 1500, *, seed: int = 0) -> pd.DataFrame:
    """A *simulated* cohort of pregnancies, followed for loss before week 20.

    Women enrol from week 4, mostly by week 12, and the exposed a little earlier. Those who lose
    the pregnancy first are never seen. About 12% of the enrolled have a loss, a fifth of which
    are dated only to between two visits; a few women drop out. The true coefficients, for a
    pregnancy that is ongoing at week 4, are in ``attrs["truth"]``.

    Returns
    -------
    DataFrame
        ``id``, ``exposed`` (0/1), ``age`` in years and ``entry_week``; then the outcome in two
        forms. ``week_lower`` and ``week_upper`` keep the windows. ``week`` and ``loss`` put a
        loss at its window's midpoint, as many registries do. Weeks are recorded to 0.1.

    Examples
    --------
    >>> cohort = pregnancy_cohort()
    >>> len(cohort), cohort.attrs["simulated"], cohort.attrs["truth"]["incidence:exposed"]
    (1500, True, 0.8)
    """
    check_count("n", n, most=MOST_SIMULATED)
    rng, size = np.random.default_rng(seed), 2 * n + 100
    exposed = rng.binomial(1, 0.35, size)
    age = np.clip(rng.normal(31, 5, size), 17, 46).round()
    intercept, by_exposure, by_age, sooner = _TRUTH.values()
    susceptible = rng.random(size) < expit(intercept + by_exposure * exposed + by_age * age)
    # Among the unexposed who have a loss, its week follows a Kumaraswamy(2, 5) law over 4 to 20.
    share = np.sqrt(1 - rng.random(size) ** (1 / (5 * np.exp(sooner * exposed))))
    loss = np.where(susceptible, _FIRST_WEEK + (_THRESHOLD - _FIRST_WEEK) * share, np.inf)
    loss = np.maximum(loss.round(1), _FIRST_WEEK + 0.1)
    delay = rng.gamma(2.0, 2.2 - 0.3 * exposed) - 0.7
    entry = (_FIRST_WEEK + np.clip(delay, 0, 15)).round(1)
    leaves = np.minimum((entry + 0.1 + rng.exponential(250, size)).round(1), _THRESHOLD)
    # Visits are fortnightly, on a schedule that does not depend on the loss.
    visit = entry + 2 * np.ceil(((np.minimum(loss, 99) - entry) / 2).round(6))
    windowed = rng.random(size) < 0.2
    last_visit = np.minimum(entry + 2 * np.ceil(((leaves - entry) / 2).round(6)), _THRESHOLD)
    leaves = np.where(windowed, last_visit, leaves)
    seen = (loss <= leaves) & (loss < _THRESHOLD)
    lower = np.where(seen, np.where(windowed, visit - 2, loss), leaves).round(1)
    upper = np.where(seen, np.where(windowed, np.minimum(visit, _THRESHOLD), loss), np.nan).round(1)
    columns = {
        "exposed": exposed,
        "age": age.astype(int),
        "entry_week": entry,
        "week": np.where(seen, (lower + upper) / 2, lower).round(2),
        "loss": seen.astype(int),
        "week_lower": lower,
        "week_upper": upper,
    }
    cohort = pd.DataFrame(columns)[loss > entry].head(n).reset_index(drop=True)
    cohort.insert(0, "id", np.arange(1, len(cohort) + 1))
    cohort.attrs = {"simulated": True, "truth": dict(_TRUTH)}
    return cohort
