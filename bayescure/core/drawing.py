"""Event times from the model, for each row from its own entry."""

from __future__ import annotations

import numpy as np

from bayescure.core.backend import Parameters
from bayescure.core.curves import Curves
from bayescure.core.problem import Problem
from bayescure.data import life_table


def sources(problem: Problem) -> int:
    """The model's own hazard is one source of events, and any background is another."""
    return 1 + (problem.cohort.background is not None)


def event_times(
    problem: Problem, parameters: Parameters, until: np.ndarray, hazards: np.ndarray
) -> np.ndarray:
    """When the hazard since entry first reaches ``hazards``, of shape (sources, draws, rows).

    A time after ``until`` may be given as infinite. Without a life table, each background rate
    is taken as constant.
    """
    cohort, entry = problem.cohort, problem.observations.entry
    curves = Curves(problem, parameters, problem.arrays(), len(entry))
    entered, own = curves.log_survival_of(curves.each(entry))[..., 0], hazards[0]
    if units := problem.entry_units:
        unit = entered - curves.log_survival_of(curves.each(units.unit_ends(entry)))[..., 0]
        exposure = units.exposure(entry, parameters)
        own = np.where(own < exposure * unit, own / exposure, own + (1 - exposure) * unit)
    times = curves.time_of((entered - own)[..., None])[..., 0]
    if (table := problem.life_table) is not None and cohort.lives is not None:
        others = [life_table.time_of(table, cohort.lives, entry, until, h) for h in hazards[1]]
        times = np.minimum(times, others)
    elif cohort.background is not None:
        with np.errstate(divide="ignore"):
            times = np.minimum(times, entry + hazards[1] / cohort.background)
    return np.maximum(times, np.nextafter(entry, np.inf))


def exit_times(
    problem: Problem, parameters: Parameters, until: np.ndarray, hazards: np.ndarray
) -> np.ndarray:
    return np.minimum(event_times(problem, parameters, until, hazards), until)
