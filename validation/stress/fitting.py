"""What the designs of the options and of the terms share: a cohort, its fit, and its scores."""

from typing import Any

import numpy as np
import pandas as pd

import bayescure as bc
from validation.stress.populations import Population, at, followed, people, time_at
from validation.stress.scoring import CHAINS

Found = tuple[dict[str, tuple[Any, Any]], dict[str, float]]
"""For each quantity, the truth and the row that estimates it, or several; and any side figure."""


def model_of(
    population: Population,
    data: Any,
    outcome: bc.Outcome | None = None,
    formula: str = "x + age",
    **options: Any,
) -> Any:
    family = bc.MixtureCure if population.mixture else bc.PromotionTimeCure
    outcome = outcome or bc.Outcome("time", "event", entry="entry")
    return family(data, outcome, **population.parts(formula), **options)


def sampled(model: Any, rng: np.random.Generator, **sizes: int) -> Any:
    return model.fit(**CHAINS | sizes, seed=int(rng.integers(2**31)), progress=False)


def cohort_of(population: Population, rng: np.random.Generator, length: float) -> pd.DataFrame:
    subjects = people(rng, length)
    return followed(subjects, time_at(population.curves, subjects, rng.random(len(subjects))))


def shifted_cohort(
    population: Population, subjects: pd.DataFrame, shifts: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Each subject's shift is added to its log odds of the event, or to its log hazard."""
    factor, levels = np.exp(shifts), rng.random(len(subjects))
    risk = 1 - at(population.curves, subjects, np.inf)
    if population.mixture:
        levels = 1 - (1 - levels) * (1 - risk + risk * factor) / factor
    else:
        levels **= 1 / factor
    return followed(subjects, time_at(population.curves, subjects, levels))


def slope_of(population: Population, fit: Any, term: str = "x") -> tuple[float, pd.Series]:
    row = fit.summary().loc[population.part].loc[term]
    return population.slopes[int(term == "age")], row


def true_difference(
    risks: np.ndarray, survival: np.ndarray, data: pd.DataFrame, time: float
) -> float:
    weights = 1 / at(survival, data, data["entry"])
    gaps = at(risks, data.assign(x=1), time) - at(risks, data.assign(x=0), time)
    return float(np.average(gaps, weights=weights))


def contrast_of(
    population: Population, fit: Any, data: pd.DataFrame, time: float
) -> tuple[float, pd.Series]:
    truth = true_difference(1 - population.curves, population.curves, data, time)
    return truth, fit.contrast("x", time=time).loc["difference"]


def width_of(row: pd.Series) -> float:
    return float(row["upper"] - row["lower"])


def at_threshold(threshold: float, **more: Any) -> bc.Outcome:
    return bc.Outcome("time", "event", entry="entry", threshold=threshold, **more)
