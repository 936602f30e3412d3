"""Survival curves without covariates or a model: Kaplan-Meier's and Turnbull's."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescure import _syntax as syntax
from bayescure._manual import Section
from bayescure.core.baselines.steps import Steps, jump_times
from bayescure.core.problem import assemble
from bayescure.core.specification import Specification
from bayescure.data.cohort import Cohort
from bayescure.data.observations import Kind, Observations
from bayescure.data.outcome import Outcome
from bayescure.errors import ConvergenceWarning, emit
from bayescure.frequentist.newton import maximise
from bayescure.frequentist.objective import Objective

_NO_COVARIATES = Specification(
    "promotion", Outcome(lower="", upper=""), {"risk": "1"}, "logit", Steps(), "flat",
    None, "raise", None, None,
)  # fmt: skip


def before(values: np.ndarray, amounts: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The sum of the amounts whose values are at most each time."""
    order = np.argsort(values)
    return np.append(0, np.cumsum(amounts[order]))[values[order].searchsorted(times, "right")]


def product_limit(
    rows: Observations, weights: np.ndarray, *, counted: bool = True
) -> dict[str, np.ndarray]:
    """Kaplan-Meier at each distinct exit time, with Greenwood's standard error.

    A rounded event is put at the end of its unit, and whoever enters or is censored within a unit
    is at risk for that share of it. Sampling weights get the infinitesimal jackknife's error.
    """
    exits = np.where(rows.event, rows.upper, rows.lower)
    rows = replace(rows, lower=exits, kind=np.where(rows.event, Kind.EXACT, rows.kind))
    times, which = np.unique(exits, return_inverse=True)
    events = np.bincount(which, weights * rows.event)
    censored = np.bincount(which, weights * ~rows.event)
    at_risk = rows.at_risk(times, weights)
    if unit := rows.resolution:
        exposure = rows.person_time(times, weights) - rows.person_time(times - unit, weights)
        width = np.clip(times - rows.entry.min(), 1e-300, unit)  # The first unit may be cut short.
        at_risk = np.where(events > 0, (exposure / width).round(6), at_risk)
    at_risk = np.maximum(at_risk, events)
    survival = np.cumprod(1 - events / at_risk)
    left = np.where(at_risk > events, at_risk - events, np.inf)
    variance = np.cumsum(events / (at_risk * left))
    if not counted:
        squares, entered = (
            weights**2,
            np.append(0, variance)[times.searchsorted(rows.entry, "right")],
        )
        moments = [
            before(rows.entry, squares * entered**k, times)
            - before(exits, squares * entered**k, times)
            for k in range(3)
        ]
        gone = before(
            exits, squares * (rows.event / left[which] - variance[which] + entered) ** 2, times
        )
        staying = moments[0] * variance**2 - 2 * moments[1] * variance + moments[2]
        variance = np.maximum(gone + staying, 0)
    counts = {"time": times, "at_risk": at_risk, "events": events, "censored": censored}
    return counts | {"estimate": survival, "se": survival * np.sqrt(variance)}


def self_consistent(rows: Observations, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turnbull's estimate: the right end of each innermost interval with mass, and survival there.

    With no covariates every survival curve is a promotion-time model, so its solver serves.
    """
    if rows.on_grid or not rows.has(Kind.WINDOW):
        curve = product_limit(rows, weights)
        return curve["time"][curve["events"] > 0], curve["estimate"][curve["events"] > 0]
    # As a window, an exact time has a probability instead of Breslow's approximation to one.
    lower = np.where(rows.kind == Kind.EXACT, np.nextafter(rows.lower, 0), rows.lower)
    rows = replace(rows, lower=lower, kind=np.maximum(rows.kind, Kind.WINDOW))
    # Where nobody is known to survive, the curve falls to 0; a window that holds such a time is
    # then certain of its event, and says no more than that its start was reached.
    times = jump_times(rows)
    fatal = np.append(times[rows.known_survivors(times) == 0], np.inf)
    certain = rows.event & (fatal[np.searchsorted(fatal, lower, side="right")] <= rows.upper)
    upper, kind = np.where(certain, np.inf, rows.upper), np.where(certain, Kind.CENSORED, rows.kind)
    rows = replace(rows, upper=upper, kind=kind)
    times = jumps = np.empty(0)
    if rows.event.any():
        cohort = Cohort(rows, pd.DataFrame(index=range(len(rows))), weights, None)
        objective = Objective(assemble(_NO_COVARIATES, cohort, ()))
        ascent = maximise(objective, objective.start())
        if not ascent.finished:
            emit(
                ConvergenceWarning(
                    "Turnbull's estimate did not converge, so the curve is only approximate. For a "
                    f"smooth one, use {syntax.promotion_time()} and {syntax.method('fit')}.",
                    see=Section.OPTIMISER,
                )
            )
        times, jumps = objective.problem.basis.breaks, ascent.point
    kept = (jumps > 0) & (times < fatal[0])
    times, survival = times[kept], np.exp(-np.cumsum(jumps[kept]))
    return (
        (np.append(times, fatal[0]), np.append(survival, 0))
        if len(fatal) > 1
        else (times, survival)
    )


def survival_at(rows: Observations, weights: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The nonparametric curve, whichever kind the rows call for, at these times."""
    ends, survival = self_consistent(rows, weights)
    return np.append(1, survival)[np.searchsorted(ends, times, side="right")]


class Censoring:
    """The law of the end of follow-up, for which an event is what cuts the observation short."""

    def __init__(self, cohort: Cohort) -> None:
        self.rows, whole = cohort.observations, cohort.by_subject()
        rows = whole.observations
        kind = np.where(rows.event, Kind.CENSORED, Kind.EXACT)
        reverse = replace(rows, lower=rows.exit, upper=rows.exit, kind=kind, resolution=None)
        self.curve = product_limit(reverse, whole.counts)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Each row's censoring time: as seen or, after an event, drawn from those later than it."""
        rows, times, curve = self.rows, self.curve["time"], self.curve["estimate"]
        reached = np.searchsorted(times, rows.exit)
        levels = np.append(1, curve)[reached] * rng.random(len(rows))
        drawn = np.clip(np.searchsorted(-curve, -levels), reached, len(times) - 1)
        return np.where(rows.event, times[drawn], rows.lower)
