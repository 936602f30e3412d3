"""Averaging over the population that the analysed subjects were selected from."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from bayescure.core.backend import Parameters
from bayescure.core.curves import Curves
from bayescure.core.likelihood import chunks_of
from bayescure.core.selection import Selection
from bayescure.errors import DataWarning, emit
from bayescure.results.batch import Batch
from bayescure.results.estimands import Estimand
from bayescure.results.intervals import LOGIT
from bayescure.results.subjects import (
    MOST_COMPUTED,
    MOST_STORED,
    check_size,
    read_subjects,
)

_MOST_DRAWN = 400


def judge_selection(batch: Batch) -> None:
    problem, cohort = batch.problem, batch.problem.cohort
    if not problem.observations.delayed:
        return
    typical = {name: np.median(v, axis=0, keepdims=True) for name, v in batch.parameters.items()}
    selection = Selection(problem)
    effective = 1 / (selection.shares(typical) ** 2 / cohort.counts).sum()
    if effective < cohort.worth.sum() / 4:
        emit(
            DataWarning(
                "A few subjects who were unlikely to be event-free at entry carry the "
                f"standardisation: the {cohort.counts.sum():,.0f} count as {effective:,.0f}. "
                "The intervals do not allow for that. Set a later origin, or predict for "
                "chosen subjects instead."
            )
        )
    if np.ptp(cohort.quantiles(selection.background, [0.1, 0.9])) > 0.2:
        emit(
            DataWarning(
                "Standardising weights each subject by its chance of surviving other causes "
                "until entry, and only the background rate at exit is known. If the rates "
                "were much lower before entry, late entrants at high rates weigh too much. "
                "Set a later origin, or predict for chosen subjects instead."
            )
        )


def population_risk(batch: Batch) -> np.ndarray:
    """The standardised risk of ever having the event, with the covariates as they are."""
    ever = Estimand("risk", None, np.array([np.inf]), risk_by, LOGIT)
    return standardise(batch, [None], ever)[:, 0]


def population_curves(
    batch: Batch, rows: np.ndarray, times: np.ndarray, *, rate: bool = False, drawn: bool = False
) -> np.ndarray:
    """The survival, or with ``rate`` the hazard, of the population behind some of the rows.

    If it is only to be ``drawn``, many rows of near-equal risk share one curve.
    """
    problem, selection = batch.problem, Selection(batch.problem)
    which = np.arange(len(rows))
    subjects = read_subjects(problem, problem.cohort.covariates.iloc[rows])
    if drawn and subjects.distinct > _MOST_DRAWN:
        one = {name: values[:1] for name, values in batch.parameters.items()}
        curves = Curves(problem, one, subjects.arrays, subjects.distinct)
        risk = curves.survival(np.array([times.mean(), np.inf])).sum(axis=-1)[0]
        rows, which = rows[np.argsort(risk[subjects.which])], which * _MOST_DRAWN // len(rows)
        shown = rows[((np.arange(_MOST_DRAWN) + 0.5) * len(rows) / _MOST_DRAWN).astype(int)]
        subjects = read_subjects(problem, problem.cohort.covariates.iloc[shown])
    members = sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), subjects.which[which])))
    cells = max(subjects.distinct * len(times), selection.likelihood.cells_per_draw)
    fewer = "Ask for fewer times at once."
    check_size("Subjects x times", cells, MOST_STORED // 5, fewer)
    check_size(
        "Draws x subjects x times", cells * len(batch.parameters["baseline"]), MOST_COMPUTED, fewer
    )
    found = []
    for draws in chunks_of(batch.parameters, cells):
        shares = selection.shares(draws, rows) @ members
        curves = Curves(problem, draws, subjects.arrays, subjects.distinct)
        # As risks, so that where there is none the average is exactly 1.
        risks = risk_by(curves, times)
        found.append(np.maximum(1 - (risks * shares[..., None]).sum(axis=1), 0))
        if rate:
            density = (1 - risks) * shares[..., None] * curves.hazard(times)
            found[-1] = density.sum(axis=1) / found[-1]
    return np.vstack(found)


def standardise(batch: Batch, versions: list[Any], target: Estimand) -> np.ndarray:
    """The population's mean under each version of the cohort's covariates."""
    problem = batch.problem
    worlds = [read_subjects(problem, version) for version in versions]
    selection = Selection(problem)
    cells = max(world.distinct for world in worlds) * (1 + target.extra_cells)
    way_out = "Use fewer draws, or a smooth baseline."
    size = cells * len(batch.parameters["baseline"]) * len(worlds)
    check_size("Draws x subjects x times", size, MOST_COMPUTED, way_out)

    def means(draws: Parameters) -> np.ndarray:
        shares, found = selection.shares(draws), []
        for world in worlds:
            curves = Curves(problem, draws, world.arrays, world.distinct)
            each = target.compute(curves, target.values)[:, world.which, 0]
            found.append(np.vecdot(each, shares))
        return np.stack(found, axis=-1)

    chunks = chunks_of(batch.parameters, max(cells, selection.likelihood.cells_per_draw))
    return np.vstack([means(chunk) for chunk in chunks])


def risk_by(curves: Curves, times: np.ndarray) -> np.ndarray:
    return -np.expm1(curves.log_survival_of(curves.at(times)))
