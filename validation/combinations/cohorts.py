"""A simulated cohort of a design: who enters, what happens to them, and how it is recorded."""

import numpy as np
import pandas as pd
from scipy import stats

from validation.combinations.factors import ROUNDED, Design
from validation.combinations.truth import (
    SITES,
    UNIT,
    Cause,
    age_of,
    at,
    background_rate,
    bend,
    expected_curve,
    start_of,
    time_at,
    unit_end,
)

_ROUND = {"up": np.ceil, "down": np.floor, "nearest": np.round, "down, exact entry": np.floor}


def threshold_of(design: Design) -> float | None:
    return None if design["threshold"] == "none" else unit_end(design, 6.0)


def origin_of(design: Design) -> float | None:
    return None if design["origin"] == "default" else start_of(design)


def _entries(design: Design, size: int, rng: np.random.Generator) -> np.ndarray:
    threshold = threshold_of(design) or np.inf
    if design["entry_model"] == "uniform":
        return rng.uniform(0, min(threshold, 6.25), size)
    if design["entry_model"] != "none":
        distribution = stats.weibull_min(1.3, scale=1.5)
        return distribution.ppf(rng.random(size) * distribution.cdf(threshold))
    if design["entry"] == "from 0":
        return np.where(rng.random(size) < 0.2, 0.0, rng.uniform(0, 2.5, size))
    return 0.5 + rng.uniform(0, 2, size) if design["entry"] == "late" else np.zeros(size)


def _next_visit(subjects: pd.DataFrame, times: np.ndarray, design: Design) -> np.ndarray:
    """Each subject has visits at its own interval from entry, and at any origin or threshold."""
    entry, apart = subjects["entry"].to_numpy(), subjects["apart"].to_numpy()
    visit = entry + apart * np.ceil((times - entry) / apart - 1e-9)
    for fixed in filter(None, (origin_of(design), threshold_of(design))):
        visit = np.where((times <= fixed) & (fixed < visit), fixed, visit)
    return visit


def _last_visit(subjects: pd.DataFrame, times: np.ndarray, design: Design) -> np.ndarray:
    entry, apart = subjects["entry"].to_numpy(), subjects["apart"].to_numpy()
    visit = entry + apart * np.floor((times - entry) / apart)
    for fixed in filter(None, (origin_of(design), threshold_of(design))):
        visit = np.where((visit < fixed) & (fixed < times), fixed, visit)
    return visit


def _people(design: Design, size: int, rng: np.random.Generator) -> pd.DataFrame:
    """``switch`` is when a subject of group 0 joins group 1."""
    subjects = pd.DataFrame(
        {
            "x": rng.binomial(1, 0.4, size),
            "z": rng.integers(-1, 2, size),
            "site": rng.integers(1 if design["sites"] == "none" else SITES, size=size),
            "entry": _entries(design, size, rng),
            "apart": rng.uniform(0.3, 1.0, size),
        }
    )
    end = subjects["entry"].to_numpy() + np.minimum(rng.exponential(40, size), 18)
    switch = subjects["entry"].to_numpy() + rng.uniform(UNIT, 5, size)
    if design["times"] == "up":  # Subjects are seen only at the ends of units.
        end = UNIT * np.ceil(end / UNIT)
        if design["entry_model"] == "none":
            subjects["entry"] = UNIT * np.ceil(subjects["entry"] / UNIT)
    if design["times"] == "intervals":
        end, switch = _last_visit(subjects, end, design), _next_visit(subjects, switch, design)
    switches = (design["covariates"] != "fixed") & (subjects["x"] == 0) & (rng.random(size) < 0.4)
    return subjects.assign(end=end, switch=np.where(switches, switch, np.inf))


def _event_times(cause: Cause, subjects: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    times = np.empty(len(subjects))
    for (x, z, site), rows in subjects.groupby(["x", "z", "site"]).indices.items():
        first = time_at(cause.curve(x, z, site), rng.random(len(rows)))
        switch, after = subjects["switch"].to_numpy()[rows], cause.curve(1, z, site)
        later = time_at(after, at(after, switch) * rng.random(len(rows)))
        times[rows] = np.where(first > switch, np.maximum(later, switch), first)
    return np.maximum(times, 1e-9)


def _other_deaths(design: Design, subjects: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    times = np.empty(len(subjects))
    for z, rows in subjects.groupby("z").indices.items():
        times[rows] = time_at(expected_curve(design, z), rng.random(len(rows)))
    return times


def _recorded(design: Design, subjects: pd.DataFrame) -> pd.DataFrame:
    time, event = subjects["time"].to_numpy(), subjects["event"].to_numpy() > 0
    if design["times"] == "intervals":
        lower = np.where(event, _last_visit(subjects, time, design), time)
        upper = np.where(event, _next_visit(subjects, time, design), np.inf)
        return subjects.drop(columns=["time", "event"]).assign(lower=lower, upper=upper)
    if design["times"] in ROUNDED:
        names = ["time", "entry"] if design["times"] in ("down", "nearest") else ["time"]
        subjects[names] = UNIT * _ROUND[design["times"]]((subjects[names] / UNIT).round(9))
    return subjects


def _weighted(
    design: Design, data: pd.DataFrame, event: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    if design["weights"] == "counts" and design["covariates"] == "fixed":
        return data.groupby(list(data), dropna=False).size().reset_index(name="weight")
    if design["weights"] == "sampling":  # As in a case-cohort study.
        chance = np.where(event, 0.9, 0.5)
        return data.assign(weight=1 / chance)[rng.random(len(data)) < chance]
    return data.assign(weight=1.0)


def simulate(
    design: Design, causes: list[Cause], size: int, rng: np.random.Generator
) -> pd.DataFrame:
    """About so many subjects. ``event`` numbers the cause from 1, or is 0 for censoring."""
    subjects = _people(design, size, rng)
    times = [_event_times(cause, subjects, rng) for cause in causes]
    times[0] = np.minimum(times[0], _other_deaths(design, subjects, rng))
    every = np.array([subjects["end"], *times])
    subjects = subjects.assign(time=every.min(axis=0), event=every.argmin(axis=0))
    subjects = subjects[subjects["time"] > subjects["entry"]].reset_index(drop=True)
    # A change is on record only if it came before the exit.
    subjects["switch"] = subjects["switch"].where(subjects["switch"] < subjects["time"])
    subjects["switch"] = subjects["switch"].mask(subjects["x"] == 1, 0.0)
    event = subjects["event"].to_numpy() > 0
    data = _recorded(design, subjects).drop(columns=["apart", "end"])
    return with_derived_columns(_weighted(design, data, event, rng).reset_index(drop=True))


def with_derived_columns(subjects: pd.DataFrame) -> pd.DataFrame:
    z = subjects["z"].to_numpy()
    return subjects.assign(age=age_of(z), rate=background_rate(z), bend=bend(z))


def external_counts(design: Design, cause: Cause, rng: np.random.Generator) -> pd.DataFrame:
    """Of a registry's subjects with no exposure and a score of 0."""
    start, stop = np.array([2.0, 3.5]), np.array([3.5, 5.0])
    curve = cause.curve(0, 0, 0) * expected_curve(design, 0)
    alive = rng.binomial(1500, at(curve, stop) / at(curve, start))
    counts = {"start": start, "stop": stop, "at_risk": 1500, "survivors": alive, "x": 0, "z": 0}
    return with_derived_columns(pd.DataFrame(counts))
