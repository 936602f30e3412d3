"""Averaging over the population that the analysed subjects were selected from."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import softmax

from bayescure._parallel import on_threads
from bayescure.core.backend import Parameters
from bayescure.core.curves import Curves, Survivor
from bayescure.core.likelihood import CHUNK_CELLS
from bayescure.core.problem import Problem
from bayescure.core.selection import Selection
from bayescure.data import life_table
from bayescure.results.batches.batch import Batch
from bayescure.results.batches.intervals import LOG, LOGIT
from bayescure.results.estimands.prediction import Estimand, working_cells
from bayescure.results.estimands.subjects import (
    MOST_COMPUTED,
    MOST_STORED,
    Subjects,
    check_size,
    encoded,
)

Change = tuple[str, Any] | None
"""A covariate, and the value that everyone is given."""
_Weighted = tuple[np.ndarray, np.ndarray]
"""Rows, and their weights."""
_MOST_AT_CENTRE = 2_000_000
_STAND_INS: ContextVar[int | None] = ContextVar("stand_ins", default=None)


@contextmanager
def stand_ins(count: int = 64) -> Iterator[None]:
    """Let so many subjects stand in for a cohort of over twice that.

    Their mean is moved to be the whole cohort's at the centre of the draws, so only its variation
    from draw to draw is approximate. That is enough for a plot, a refit or a very large report.
    """
    token = _STAND_INS.set(count)
    try:
        yield
    finally:
        _STAND_INS.reset(token)


def shares_of(
    selections: Sequence[Selection], draws: Sequence[Parameters], weights: np.ndarray
) -> np.ndarray:
    """The share of the population that each subject stands for; one row if draws do not matter."""
    if not selections[0].delayed:
        return (weights / weights.sum())[None]
    logs = sum(each.log_probability(own) for each, own in zip(selections, draws, strict=True))
    return softmax(np.log(weights) - logs, axis=1)


def _version(problems: Sequence[Problem], rows: np.ndarray, change: Change) -> Subjects:
    found = []
    for problem in problems:
        frame = problem.cohort.covariates.iloc[rows]
        if change is None or change[0] not in frame:
            found.append({part: each.take(rows) for part, each in problem.rows.items()})
        else:
            frame = frame.assign(**{change[0]: change[1]})
            found.append({part: design.encode(frame) for part, design in problem.designs.items()})
    return encoded(frame, found)


def _means(
    component: Batch,
    parameters_of: Callable[[Batch], Parameters],
    target: Estimand,
    changes: Sequence[Change],
    given: float | None,
    rows: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """Of shape (draws, changes, results), over one row of each of some subjects."""
    problems, problem, mortality = component.problems, component.problem, target.mortality
    draws = [*map(parameters_of, component.causes)]
    selections = [Selection(cause.problem, rows) for cause in component.selecting_causes]
    selecting_draws = [*map(parameters_of, component.selecting_causes)]
    versions = [_version(problems, rows, change) for change in changes]
    cells, size = working_cells(component, target), len(draws[0]["baseline"])
    most, fewer = max(version.distinct for version in versions), "Ask for fewer times or draws."
    check_size("Draws x subjects x times", size * most * cells * len(changes), MOST_COMPUTED, fewer)
    members = [
        sparse.csr_array((np.ones(len(rows)), (v.which, np.arange(len(rows))))) for v in versions
    ]
    expected, outlived = [], [np.ones(len(rows))] * len(changes)
    if mortality is not None:
        check_size("Subjects x times", len(rows) * cells * len(changes), MOST_STORED, fewer)
        table, lives = problem.life_table, problem.cohort.lives[rows]  # type: ignore[index]
        assert table is not None
        for k, change in enumerate(changes):
            own = lives if change is None else life_table.changed(table, lives, *change)
            expected.append(mortality.weights(problem, own))
            if given is not None:
                origin = problem.basis.origin
                outlived[k] = life_table.survival_since(table, own, origin, np.array([given]))[:, 0]
    step = max(CHUNK_CELLS // 8 // cells, 1)  # Arrays that stay in the processor's cache.
    per_draw = max(
        min(most, step) * cells,
        selections[0].cells_per_draw * (selections[0].delayed or bool(expected)),
    )
    many = max(CHUNK_CELLS // (1 if expected else 8) // per_draw, 1)

    def from_draw(start: int) -> np.ndarray:
        def chunk(each: Parameters) -> Parameters:
            return {name: values[start : start + many] for name, values in each.items()}

        some, means = [*map(chunk, draws)], []
        at_origin = shares_of(selections, [*map(chunk, selecting_draws)], weights)
        for k, version in enumerate(versions):
            shares = at_origin * outlived[k]
            total, whole, grouped = 0.0, 0.0, (members[k] @ shares.T).T
            for first in range(0, version.distinct, step):
                arrays, count = version.slice(slice(first, first + step))
                each = [*zip(problems, some, arrays, strict=True)]
                curves = component.combine(
                    [Curves(p, d, a, count, given=given) for p, d, a in each]
                )
                values = target.compute(curves, target.values)
                share, which = grouped[:, first : first + step], np.arange(count)
                if mortality is not None:
                    own = (version.which >= first) & (version.which < first + step)
                    share, which = shares[:, own], version.which[own] - first
                    values = mortality.apply(values, which, expected[k][own])
                if given is not None:  # Each counts as often as it is still event-free then.
                    from_origin = component.combine([Curves(p, d, a, count) for p, d, a in each])
                    share = share * from_origin.survival(np.array([given]))[:, which, 0]
                total = total + (share[:, None] @ values)[:, 0]
                whole = whole + share.sum(axis=1, keepdims=True)
            with np.errstate(invalid="ignore"):  # Without cure, nobody may be left.
                means.append(total if given is None else total / whole)
        return np.stack(means, axis=1)

    return np.vstack(on_threads(from_draw, range(0, size, many)))


def _is_varied(component: Batch, rows: np.ndarray, count: int) -> bool:
    """Whether stand-ins would save work. Subjects with the same covariates cost little more."""
    if len(rows) <= 2 * count or len(rows) > 20 * count:
        return len(rows) > 2 * count
    return _version(component.problems, rows, None).distinct > 2 * count


def _chooser(component: Batch, rows: np.ndarray, weights: np.ndarray) -> Callable[[int], _Weighted]:
    """Chooses a few subjects, at equal shares of the population in order of their risk.

    Those who were unlikely to be selected stand for many, and their doubtful weights widen the
    intervals, so they must be chosen in proportion.
    """
    centre, problems = [cause.central() for cause in component.causes], component.problems
    version, middle = _version(problems, rows, None), np.median(component.problem.observations.exit)
    each = zip(problems, centre, version.arrays, strict=True)
    curves = component.combine(
        [Curves(p, draws, arrays, version.distinct) for p, draws, arrays in each]
    )
    risks = curves.risk(np.array([middle, np.inf])).sum(axis=-1)[0, version.which]
    selections = [Selection(cause.problem, rows) for cause in component.selecting_causes]
    shares = shares_of(selections, [c.central() for c in component.selecting_causes], weights)[0]
    order = np.lexsort((shares / weights, risks))
    running = np.cumsum(shares[order])

    def choose(count: int) -> _Weighted:
        at = order[running.searchsorted((np.arange(count) + 0.5) / count)]
        return rows[at], weights[at] / shares[at]

    return choose


def standardise(
    batch: Batch,
    target: Estimand,
    changes: Sequence[Change] = (None,),
    *,
    given: float | None = None,
    rows: Any = None,
) -> np.ndarray:
    """The population's mean under each change, of shape (draws, changes, results).

    ``rows`` is a function that chooses some of a problem's rows. A subject with several counts
    once, with the first of them. With ``given``, the mean is of those who are event-free then.
    """

    def of(component: Batch) -> np.ndarray:
        cohort, draws, centre = (
            component.problem.cohort,
            attrgetter("parameters"),
            methodcaller("central"),
        )
        chosen = cohort.first_rows(None if rows is None else rows(component.problem))
        weights, asked = cohort.weights[chosen], (target, changes, given)
        count = _STAND_INS.get()
        if count is None or not _is_varied(component, chosen, count):
            return _means(component, draws, *asked, chosen, weights)
        choose = _chooser(component, chosen, weights)
        few = choose(count)
        # A million subjects at a hundred times would outweigh all the rest.
        many = _MOST_AT_CENTRE // working_cells(component, target)
        if len(chosen) > 2 * many:
            chosen, weights = choose(many)
        exact, near = (
            _means(component, centre, *asked, chosen, weights),
            _means(component, centre, *asked, *few),
        )
        values = _means(component, draws, *asked, *few)
        with np.errstate(all="ignore"):  # Where nobody has any risk, there is nothing to correct.
            moved = target.scale.back(
                target.scale.to(values) + target.scale.to(exact) - target.scale.to(near)
            )
        return np.where(np.isfinite(moved), moved, values)

    return np.vstack([of(component) for component in batch.components])


def population_risk(batch: Batch) -> np.ndarray:
    """Roughly, the standardised risk of ever having the event, with the covariates as they are."""
    ever = Estimand("risk", None, np.array([np.inf]), Survivor.risk, LOGIT)
    with stand_ins(300):
        return standardise(batch, ever)[:, 0, 0]


def population_survival(batch: Batch, times: np.ndarray, **options: Any) -> np.ndarray:
    # As risks, so that where there is none the average is exactly 1.
    target = Estimand("risk", "time", times, Survivor.risk, LOGIT)
    return np.maximum(1 - standardise(batch, target, **options)[:, 0], 0)


def population_hazard(
    batch: Batch, times: np.ndarray, changes: Sequence[Change] = (None,), **options: Any
) -> np.ndarray:
    """The rate among everyone who is still event-free: the mean density over the mean survival."""

    def both(curves: Survivor, _: np.ndarray) -> np.ndarray:
        return np.concatenate([curves.density(times), curves.survival(times)], axis=-1)

    target = replace(Estimand("hazard", "time", times, both, LOG), extra_cells=len(times))
    density, survival = np.split(standardise(batch, target, changes, **options), 2, axis=-1)
    with np.errstate(invalid="ignore"):  # Without cure, nobody is left in the end.
        return density / survival
