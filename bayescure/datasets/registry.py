"""A simulated cancer registry, and the simulated life table of its population."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

from bayescure._public import public
from bayescure.datasets.pregnancy import MOST_SIMULATED
from bayescure.errors import check_count

_TRUTH = {
    "incidence:Intercept": -1.6,
    "incidence:age": 0.015,
    "incidence:advanced": 1.5,
    "latency:advanced": 0.5,
}
_FIRST_YEAR, _LAST_YEAR, _YEAR = 2000, 2024, 365.241


def _rate(male: np.ndarray, age: np.ndarray, year: np.ndarray) -> np.ndarray:
    """Makeham's law, falling by 1% a year."""
    by_age = 3e-4 + 1.6e-5 * np.exp(0.1 * np.minimum(age, 105) + 0.4 * male)
    return by_age * 0.99 ** (np.minimum(year, _LAST_YEAR) - _FIRST_YEAR)


@public
def life_table() -> pd.DataFrame:
    """*Simulated* death rates by ``sex``, ``age`` (to "105+") and ``year``, of no real country."""
    male, age, year = np.indices((2, 106, _LAST_YEAR - _FIRST_YEAR + 1)).reshape(3, -1)
    columns = {
        "sex": np.where(male, "male", "female"),
        "age": np.where(age < 105, age.astype(str), "105+"),
        "year": year + _FIRST_YEAR,
        "rate": _rate(male, age, year + _FIRST_YEAR),
    }
    table = pd.DataFrame(columns)
    table.attrs = {"simulated": True}
    return table


@public
def registry_cohort(n: int = 3000, *, seed: int = 0) -> pd.DataFrame:
    """*Simulated* cancer patients, diagnosed from 2005 to 2019 and followed to the end of 2024.

    They die of the cancer, by a Weibull mixture of shape 1.1 and scale 2 years, or of other causes
    at the rates of `life_table`. The cause is not recorded. The true coefficients are in
    ``attrs["truth"]``.

    Returns
    -------
    DataFrame
        ``sex``, ``age`` and the date at which each was ``diagnosed``; ``advanced`` (0/1) disease;
        ``years`` of follow-up, and ``died``.

    Parameters
    ----------
    n
        The number of patients.
    """
    check_count("n", n, most=MOST_SIMULATED)
    rng = np.random.default_rng(seed)
    male, advanced = rng.binomial(1, [0.5, 0.4], (n, 2)).T
    age, day = (
        np.clip(rng.normal(66, 11, n), 25, 92).round(),
        rng.integers(15 * 365, size=n).astype("m8[D]"),
    )
    dates = np.datetime64("2005-01-01") + day
    intercept, by_age, by_stage, sooner = _TRUTH.values()
    fatal = rng.random(n) < expit(intercept + by_age * age + by_stage * advanced)
    cancer = np.where(
        fatal, 2 * (rng.exponential(size=n) / np.exp(sooner * advanced)) ** (1 / 1.1), np.inf
    )
    # Each year since diagnosis has two cells: before the new year, and after it.
    year, other = dates.astype("M8[Y]"), np.full(n, np.inf)
    before = ((year + np.timedelta64(1, "Y")).astype("M8[D]") - dates).astype(float) / _YEAR
    for k in range(20):
        for later, (start, stop) in enumerate([(k, k + before), (k + before, k + 1)]):
            wait = rng.exponential(size=n) / _rate(
                male, age + k, year.astype(int) + 1970 + k + later
            )
            other = np.minimum(other, np.where(start + wait < stop, start + wait, np.inf))
    end, death = (
        (np.datetime64("2025-01-01") - dates).astype(float) / _YEAR,
        np.minimum(cancer, other),
    )
    columns = {
        "sex": np.where(male, "male", "female"),
        "age": age.astype(int),
        "diagnosed": dates.astype("M8[s]"),
        "advanced": advanced,
        "years": np.maximum(np.minimum(death, end).round(4), 1e-4),
        "died": (death <= end).astype(int),
    }
    cohort = pd.DataFrame(columns)
    cohort.attrs = {"simulated": True, "truth": dict(_TRUTH)}
    return cohort
