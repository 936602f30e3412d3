"""The estimands that both single subjects and the population are asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from bayescure.core.composite import Competing, incidence_grid
from bayescure.core.curves import Survivor, gauss_rule, integration_rule, panel_ends, risk_of
from bayescure.core.problem import Problem
from bayescure.data import life_table
from bayescure.data.life_table import YEARS_IN, LifeTable
from bayescure.errors import ModelError, check_choice
from bayescure.results.batches.batch import Batch
from bayescure.results.batches.intervals import IDENTITY, LOG, LOG_LOG, LOGIT, between
from bayescure.results.estimands.estimand import Estimand, Mortality
from bayescure.results.estimands.subjects import read_time

_STEPS, _AVERAGED_STEPS = 200, 30
"""The steps of a cumulative incidence's integral for one subject, and for the mean of many."""


def start_of(batch: Batch, given: Any) -> float:
    return max(batch.problem.basis.origin, read_time(given, "given") or 0.0)


def _table(batch: Batch, what: str) -> LifeTable:
    if batch.cause_names:
        raise ModelError(
            f"{what} adds a life table's deaths to a net curve. Competing risks model every cause "
            "themselves, so their survival is of all causes already."
        )
    if batch.problem.life_table is None:
        raise ModelError(
            f"{what} needs the general population's mortality. Give the model "
            "background_hazard=bayescure.LifeTable(...)."
        )
    return batch.problem.life_table


def is_all_cause(batch: Batch, measure: str) -> bool:
    check_choice("measure", measure, ("net", "all-cause"))
    return measure == "all-cause" and bool(_table(batch, "measure='all-cause'"))


def survival(batch: Batch, times: np.ndarray, given: Any = None, measure: str = "net") -> Estimand:
    estimand = Estimand("Survival", "time", times, Survivor.survival, LOG_LOG)
    if not is_all_cause(batch, measure):
        return estimand
    if np.isinf(times).any():
        raise ModelError("Nobody survives all causes for ever: give a finite time.")
    start = start_of(batch, given)

    def expected(problem: Problem, lives: np.ndarray) -> np.ndarray:
        return life_table.survival_since(problem.life_table, lives, start, times)  # type: ignore[arg-type]

    return replace(estimand, mortality=Mortality(expected))


def risk(batch: Batch, times: np.ndarray, given: Any = None, measure: str = "net") -> Estimand:
    surviving = survival(batch, times, given, measure)
    if (mortality := surviving.mortality) is None:
        return Estimand("Risk", "time", times, risk_of, LOGIT)
    negated = Mortality(lambda *subjects: -mortality.weights(*subjects), offset=1.0)
    return replace(surviving, name="Risk", scale=LOGIT, mortality=negated)


def restricted_mean(
    batch: Batch, times: np.ndarray, given: Any = None, measure: str = "net"
) -> Estimand:
    start, name = start_of(batch, given), "Restricted mean (from time 0) survival time"
    nodes = len(integration_rule([p.basis for p in batch.components[0].problems], start, times)[0])
    estimand = Estimand(name, "time", times, Survivor.restricted_mean, between(start, times), nodes)
    if not is_all_cause(batch, measure):
        return estimand
    return _area(batch, estimand, start, 0.0, offset=np.minimum(times, start))


def _one_less_risk(curves: Survivor, times: np.ndarray) -> np.ndarray:
    """Survival, at less cost. An area does not need the digits of a value near 0."""
    return 1 - curves.risk(times)


def incidence(batch: Batch, times: np.ndarray, *, averaged: bool) -> Estimand:
    """The risk of each cause's event; without competing causes, of the one event."""
    if not batch.cause_names:
        return replace(risk(batch, times), name="Cumulative incidence")
    grid = incidence_grid(batch.components[0].problems, _AVERAGED_STEPS if averaged else _STEPS)
    compute = partial(Competing.incidence, grid=grid)
    return _by_cause(Estimand("Cumulative incidence", "time", times, compute, LOGIT), batch, grid)


def time_lost(batch: Batch, times: np.ndarray, given: Any = None, *, averaged: bool) -> Estimand:
    """The area under each `incidence`."""
    if not batch.cause_names:
        mean = restricted_mean(batch, times, given)
        return replace(mean, name="Time lost to the event", compute=Survivor.time_lost, scale=LOG)
    grid = incidence_grid(batch.components[0].problems, 3 * _AVERAGED_STEPS if averaged else _STEPS)
    compute = partial(Competing.time_lost_by_cause, grid=grid)
    return _by_cause(Estimand("Time lost to each cause", "time", times, compute, LOG), batch, grid)


def _by_cause(estimand: Estimand, batch: Batch, grid: np.ndarray) -> Estimand:
    names, times = batch.cause_names, estimand.values
    cells = len(names) * (int((grid <= times.max()).sum()) + len(times))
    return replace(estimand, extra_cells=cells, causes=names)


def _area(
    batch: Batch,
    estimand: Estimand,
    start: float,
    decay: float,
    *,
    curve: Callable[[Survivor, np.ndarray], np.ndarray] = _one_less_risk,
    factor: float = 1.0,
    offset: Any = 0.0,
) -> Estimand:
    """The area under a net curve times expected survival and exp(-decay t), to each of its times.

    The net curve is smooth, and costs one evaluation a draw. Expected survival has a kink at every
    birthday and new year, but no draws. So the first is taken at few nodes and interpolated, and
    the second is integrated finely against those interpolants.
    """
    times, table = estimand.values, batch.problem.life_table
    ends, order = panel_ends([problem.basis for problem in batch.problems], start, times)
    ends = np.append(ends, ends[-1]) if len(ends) == 1 else ends
    nodes = gauss_rule(ends, order)[0]
    year = 1 / YEARS_IN[table.time_unit] if table else max(ends[-1] - start, 1e-300) / 50
    marks = start + year * np.append(np.arange(0, 130, 0.5), np.geomspace(130, 1e5, 200))
    if decay:
        marks = np.append(marks, start + np.arange(60) / 2 / decay)
    fine, weights = gauss_rule(np.union1d(np.union1d(ends, marks[marks < ends[-1]]), start), 3)
    panel = np.clip(ends.searchsorted(fine) - 1, 0, len(ends) - 2)
    within = 2 * (fine - ends[panel]) / np.diff(ends)[panel] - 1
    own = legendre.legvander(legendre.leggauss(order)[0], order - 1)
    lagrange = legendre.legvander(within, order - 1) @ np.linalg.inv(own)
    spread = np.zeros((len(fine), len(nodes)))
    np.put_along_axis(spread, panel[:, None] * order + np.arange(order), lagrange, axis=1)
    spread *= (factor * weights * np.exp(-decay * (fine - start)))[:, None]
    sums = 1.0 * (nodes[:, None] < times)
    estimand = replace(estimand, extra_cells=len(nodes))
    if table is None:
        total = spread.sum(axis=0)[:, None] * sums
        return replace(estimand, compute=lambda curves, _: offset + curve(curves, nodes) @ total)

    def expected(problem: Problem, lives: np.ndarray) -> np.ndarray:
        some = np.split(lives, np.arange(500, len(lives), 500))
        return np.vstack(
            [life_table.survival_since(table, each, start, fine) @ spread for each in some]
        )

    mortality = Mortality(expected, sums, offset)
    return replace(estimand, compute=lambda curves, _: curve(curves, nodes), mortality=mortality)


def lifetime(
    batch: Batch, until: Any, discount: Any, given: Any, time_unit: str | None, *, lost: bool
) -> Estimand:
    """Mean survival in the outcome's unit, or the years by which it falls short of the expected."""
    problem, start, limit = batch.problem, start_of(batch, given), read_time(until, "until")
    table = problem.life_table
    if lost or problem.cohort.background is not None:
        table = _table(batch, "Life-years lost" if lost else "Mean survival from all causes")
    if isinstance(discount, bool) or not (isinstance(discount, Real) and 0 <= float(discount) < 1):
        raise ModelError(f"discount is a yearly rate, such as 0.035, not {discount!r}.")
    check_choice("time_unit", time_unit, (None, *YEARS_IN))
    if table and time_unit not in (None, table.time_unit):
        raise ModelError(
            f"time_unit says what the outcome's unit is, and the life table has it as "
            f"{table.time_unit}. Leave it out: the mean is in {table.time_unit}."
        )
    unit = table.time_unit if table else time_unit
    if discount and unit is None:
        raise ModelError("discount is yearly, so say what the outcome's unit is with time_unit=.")
    if limit is not None and limit <= start:
        raise ModelError(f"until must come after time {start:g}.")
    reach = "over the whole lifetime" if limit is None else f"until time {limit:g}"
    if limit is None and table is None:
        raise ModelError(
            "Without background mortality the cured never die, and a model without cure may have "
            "no mean, so a limit is needed. Give until= (in a contrast, time=), or give the model "
            "background_hazard=bayescure.LifeTable(...)."
        )
    if table is not None:
        life_table.judge_reach(table, problem.cohort.lives, limit)  # type: ignore[arg-type]
    if table is not None and limit is None:
        limit = start + life_table.end_of_life(table, problem.cohort.lives)  # type: ignore[arg-type]
    name = "Life-years lost" if lost else f"Mean survival{f' in {unit}' if unit else ''}"
    name += f" from time {start:g}, {reach}"
    name += f", discounted at {100 * discount:g}% a year" if discount else ""
    years = YEARS_IN[unit or "years"]
    estimand = Estimand(name, None, np.array([limit]), Survivor.survival, IDENTITY if lost else LOG)
    options: dict[str, Any] = {"curve": risk_of, "factor": years} if lost else {}
    return _area(batch, estimand, start, float(np.log1p(float(discount))) * years, **options)


def time_to_cure(batch: Batch, level: Any) -> Estimand:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ModelError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")

    def compute(curves: Any, _: np.ndarray) -> np.ndarray:
        target = curves.log_survival(np.array([np.inf])) - np.log(float(level))
        return np.where(target >= 0, curves.start, curves.time_of(np.minimum(target, -1e-300)))

    if any(problem.specification.family == "none" for problem in batch.problems):
        raise ModelError("A model without cure has no time to cure.")
    if not batch.has_draws and batch.problem.basis.is_stepped:
        raise ModelError(
            "A step baseline's time to cure has no standard error. Use mle() or fit() with a "
            "smooth baseline; or read it from cure_probability(given=)."
        )
    name = f"Time by which those still event-free are cured with probability {level:g}"
    return Estimand(f"{name}; {batch.meaning_of_cure()}", None, np.array([np.inf]), compute, LOG)
