"""A posterior as ArviZ's groups, under the names of the PyMC model."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bayescure.core.backend import NUMPY
from bayescure.core.drawing import exit_times, sources
from bayescure.core.fits import Sample
from bayescure.core.likelihood import chunks_of
from bayescure.core.variables import log_priors, to_pieces, variables
from bayescure.frequentist.nonparametric import Censoring
from bayescure.results import loo
from bayescure.results.batches.drawn import Drawn
from bayescure.results.estimands.subjects import MOST_STORED, check_size


def _dataset(batch: Drawn, arrays: dict[str, tuple[np.ndarray, dict[str, Any]]]) -> xr.Dataset:
    return xr.Dataset({k: batch.as_draws(v, at, k) for k, (v, at) in arrays.items()})


def variable_group(batch: Drawn) -> xr.Dataset:
    problem, parameters, values = batch.problem, batch.parameters, batch.variable_draws()
    found: dict[str, tuple[np.ndarray, dict[str, Any]]] = {}
    for part, slopes in problem.terms.slopes.items():
        if slopes.names:
            found[part] = slopes.vector(NUMPY, parameters), {f"{part}_term": slopes.names}
    for term in problem.terms:
        found |= term.for_arviz(parameters)
    terms = [str(i) for i in range(problem.basis.size)]
    found["baseline"] = parameters["baseline"], {"baseline_term": terms}
    pieces = to_pieces(variables(problem), values)
    for v in variables(problem):
        along = {v.dimension: list(v.labels)} if v.dimension else {}
        found[v.name] = values[v.name] if along else values[v.name][:, 0], along
        for name, at in (piece for piece in v.pieces().items() if piece[0] != v.name):
            own = {f"{name}_dim_0": np.arange(len(at))} if v.is_direct(at[0]) else {}
            found[name] = pieces[name] if own else pieces[name][:, 0], own
    return _dataset(batch, found)


def predictive_group(batch: Drawn, rng: np.random.Generator) -> xr.Dataset:
    """Exit times, for subjects who enter and are censored as the real ones were."""
    problem = batch.problem
    rows = loo.subject_rows(problem)
    if problem.cohort.subjects is None:
        problem = problem.taken(rows, np.ones(len(rows)))
    way_out = "Use checks.predictive, or fewer draws."
    check_size("Draws x subjects", batch.size * len(problem.cohort), MOST_STORED, way_out)
    censoring, (_, last, which), found = Censoring(problem.cohort), problem.cohort.histories, []
    for draws in chunks_of(batch.parameters, 8 * len(which)):
        until, count = censoring.draw(rng), len(draws["baseline"])
        times = exit_times(
            problem, draws, until, rng.exponential(size=(sources(problem), count, len(which)))
        )
        exits = times[:, last].T  # An event in an earlier row comes first.
        if len(last) < len(which):
            np.minimum.at(exits, which, np.where(times < until, times, np.inf).T)
        found.append(exits.T)
    return _dataset(batch, {"outcome": (np.vstack(found), {"subject": np.arange(len(last))})})


def posterior_groups(batch: Drawn, sample: Sample) -> dict[str, xr.Dataset]:
    problem, densities = batch.problem, log_priors(batch.problem, batch.variable_draws())
    whole = batch.size * loo.subject_count(problem) <= MOST_STORED
    exits = problem.cohort.by_subject().observations.exit
    rows = loo.subject_rows(problem) if whole else np.arange(len(exits))
    subject, renamed = {"subject": np.arange(len(rows))}, {"logp": "lp", "depth": "tree_depth"}
    log_prior = np.column_stack(list(densities.values())), {"prior": list(densities)}
    statistics = {renamed.get(k, k): (v.ravel(), {}) for k, v in sample.statistics.items()}  # type: ignore[var-annotated]
    groups = {
        "posterior": variable_group(batch),
        "sample_stats": _dataset(batch, statistics),
        "log_prior": _dataset(batch, {"top_level": log_prior}),
        "observed_data": xr.Dataset({"outcome": ("subject", exits[rows])}, subject),
    }
    if whole:
        terms = loo.with_smoothable_tails(loo.row_terms(problem, batch.parameters))
        outcome = terms if len(rows) == terms.shape[1] else terms[:, rows], subject
        groups["log_likelihood"] = _dataset(batch, {"outcome": outcome})
    return groups
