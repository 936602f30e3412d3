"""A simulated cohort of pregnancies."""

from __future__ import annotations

from numbers import Real

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from bayescure._public import public
from bayescure.errors import ModelError, check_count

MOST_SIMULATED = 10_000_000
"""Subjects. A larger n is more likely mistyped than meant, and would take gigabytes."""
_TRUTH = {
    "incidence:Intercept": -3.55,
    "incidence:exposed": 0.8,
    "incidence:age": 0.05,
    "latency:exposed": 0.3,
}
_FIRST_WEEK, _THRESHOLD = 4.0, 20.0
"""A pregnancy can be recognised from about week 4, and a loss from week 20 is a stillbirth."""


_TERMINATION = {"termination:incidence:Intercept": -2.8, "termination:incidence:exposed": 1.6}


def _law(cause: str, exposed: np.ndarray, age: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """The risk, and Kumaraswamy's two powers for the share of weeks 4 to 20 at which it comes."""
    if cause == "termination":
        intercept, by_exposure = _TERMINATION.values()
        return expit(intercept + by_exposure * exposed), 2.0, np.full(len(age), 9.0)
    intercept, by_exposure, by_age, sooner = _TRUTH.values()
    return (
        expit(intercept + by_exposure * exposed + by_age * age),
        2.0,
        5 * np.exp(sooner * exposed),
    )


def _survival(law: tuple, week: np.ndarray) -> np.ndarray:
    share = np.clip((week - _FIRST_WEEK) / (_THRESHOLD - _FIRST_WEEK), 0, 1)
    return 1 - law[0] + law[0] * (1 - share ** law[1]) ** law[2]


def _week(law: tuple, survival: np.ndarray) -> np.ndarray:
    left = 1 - (1 - survival) / law[0]
    share = (1 - np.maximum(left, 0) ** (1 / law[2])) ** (1 / law[1])
    return np.where(left > 0, _FIRST_WEEK + (_THRESHOLD - _FIRST_WEEK) * share, np.inf)


def _draw(cause: str, start: np.ndarray, age: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The hazard is the unexposed's until ``start``, and from then that of the always exposed."""
    before, after = (_law(cause, np.full(len(age), exposed), age) for exposed in (0, 1))
    early = _week(before, rng.random(len(age)))
    late = _week(after, _survival(after, start) * rng.random(len(age)))
    return np.maximum(np.where(early <= start, early, late).round(2), _FIRST_WEEK + 0.01)


def _incidences() -> dict[str, float]:
    """Of each cause by week 20, had everyone always been exposed, or never."""
    ages, weeks, found = (
        np.arange(17.0, 47),
        np.linspace(_FIRST_WEEK, _THRESHOLD, 2001)[:, None],
        {},
    )
    shares = np.diff(stats.norm.cdf([-np.inf, *ages[:-1] + 0.5, np.inf], 31, 5))
    for exposed in (0, 1):
        curves = {
            c: _survival(_law(c, np.full(len(ages), exposed), ages), weeks)
            for c in ("loss", "termination")
        }
        for (cause, own), other in zip(curves.items(), reversed(curves.values()), strict=True):
            risk = (-np.diff(own, axis=0) * (other[1:] + other[:-1]) / 2).sum(axis=0)
            found[f"{cause}:risk, exposed = {exposed}"] = round(float(risk @ shares), 4)
    return found


def _with_histories(n: int, seed: int, terminations: bool, late_exposure: bool) -> pd.DataFrame:
    rng, size = np.random.default_rng(seed), 2 * n + 100
    destined = rng.binomial(1, 0.45 if late_exposure else 0.35, size)
    age = np.clip(rng.normal(31, 5, size), 17, 46).round()
    start = np.where(
        late_exposure & (rng.random(size) < 0.75), rng.uniform(6, 14, size).round(1), 0.0
    )
    start = np.where(destined, start, np.inf)
    loss, ended = _draw("loss", start, age, rng), _draw("termination", start, age, rng)
    ended = ended if terminations else np.full(size, np.inf)
    entry = (_FIRST_WEEK + np.clip(rng.gamma(2.0, 2.2, size) - 0.7, 0, 15)).round(1)
    leaves = np.minimum((entry + 0.1 + rng.exponential(250, size)).round(1), _THRESHOLD)
    week = np.min([loss, ended, leaves], axis=0)
    cause = np.select([week == leaves, week == loss], ["none", "loss"], "termination")
    columns = {
        "exposed": (start < week).astype(int),
        **({"exposure_week": np.where(start < week, start, np.nan)} if late_exposure else {}),
        "age": age.astype(int),
        "entry_week": entry,
        "week": week,
        **({"cause": cause} if terminations else {"loss": (cause == "loss").astype(int)}),
    }
    return pd.DataFrame(columns)[week > entry]


@public
def pregnancy_cohort(
    n: int = 1500,
    *,
    seed: int = 0,
    terminations: bool = False,
    late_exposure: bool = False,
    missing: float = 0.0,
    completed_weeks: bool = False,
) -> pd.DataFrame:
    """A *simulated* cohort of pregnancies, followed for loss before week 20.

    Women enrol from week 4, mostly by week 12, and the exposed a little earlier. Those who lose
    the pregnancy first are never seen. About 12% of the enrolled have a loss, a fifth of which
    are dated only to between two visits; a few women drop out. The true coefficients, for a
    pregnancy that is ongoing at week 4, are in ``attrs["truth"]``.

    Parameters
    ----------
    n
        The number of women who enrol.
    terminations
        Some pregnancies are terminated, more often among the exposed. ``cause`` ("loss",
        "termination" or "none") then replaces ``loss``, and the truth has each cause's incidence.
    late_exposure
        Most exposure starts in ``exposure_week``, and ``exposed`` says whether it did before the
        exit: see `bayescure.split_at`. With this or ``terminations``, every time is exact.
    missing
        About this share of the ages is empty, more often among the exposed and after an event.
    completed_weeks
        Record ``entry_week`` and ``week`` as gestational age usually is: 9 weeks and 6 days is 9.
        They are the same women, without ``week_lower`` and ``week_upper``.

    Returns
    -------
    DataFrame
        ``id``, ``exposed`` (0/1), ``age`` in years and ``entry_week``; then the outcome in two
        forms. ``week_lower`` and ``week_upper`` keep the intervals. ``week`` and ``loss`` put a
        loss at its interval's midpoint, as many registries do. Weeks are recorded to 0.1.

    Examples
    --------
    >>> cohort = pregnancy_cohort()
    >>> len(cohort), cohort.attrs["simulated"], cohort.attrs["truth"]["incidence:exposed"]
    (1500, True, 0.8)
    """
    check_count("n", n, most=MOST_SIMULATED)
    if isinstance(missing, bool) or not (isinstance(missing, Real) and 0 <= missing <= 0.5):
        raise ModelError(f"missing is the share of empty ages, from 0 to 0.5, not {missing!r}.")
    extended = terminations or late_exposure
    if extended:
        cohort = _with_histories(n, seed, terminations, late_exposure)
    else:
        cohort = _plain(n, seed, exact=completed_weeks)
    cohort = cohort.head(n).reset_index(drop=True)
    cohort.insert(0, "id", np.arange(1, len(cohort) + 1))
    if completed_weeks:
        cohort[["entry_week", "week"]] = np.floor(cohort[["entry_week", "week"]]).astype(int)
    if completed_weeks and late_exposure:
        cohort["exposure_week"] = np.floor(cohort["exposure_week"])
    if missing:
        ended = cohort["cause"] != "none" if terminations else cohort["loss"] == 1
        chances = 1 + 0.5 * cohort["exposed"] + ended
        lost = (
            np.random.default_rng([seed, 1]).random(len(cohort))
            < missing * chances / chances.mean()
        )
        cohort["age"] = cohort["age"].mask(lost)
    truth = _TRUTH | (_TERMINATION | _incidences() if terminations else {})
    cohort.attrs = {"simulated": True, "truth": truth}
    return cohort


def _plain(n: int, seed: int, *, exact: bool) -> pd.DataFrame:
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
    if exact:
        columns["week"] = np.where(seen, loss, leaves)
        del columns["week_lower"], columns["week_upper"]
    return pd.DataFrame(columns)[loss > entry]
