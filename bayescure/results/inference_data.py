"""A posterior as ArviZ's groups, under the names of the PyMC model."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from bayescure.core.backend import NUMPY
from bayescure.core.drawing import exit_times, sources
from bayescure.core.fits import Group, Sample
from bayescure.core.likelihood import chunks_of
from bayescure.core.variables import log_priors, to_pieces, variables
from bayescure.frequentist.nonparametric import Censoring
from bayescure.results import pointwise
from bayescure.results.batches.drawn import Drawn, Sampled, drawn_of
from bayescure.results.estimands.subjects import MOST_STORED, check_size
from bayescure.results.kinds.prior import draws_from_prior

Groups: TypeAlias = dict[str, xr.Dataset]

_PRIOR_DRAWS = 1000
"""Enough for a smooth density in a plot."""
_SHARED = ("chain", "draw", "subject")
"""The dimensions that competing causes have in common."""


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
    rows = pointwise.subject_rows(problem)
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


def _posterior_groups(batch: Drawn, sample: Sample) -> dict[str, xr.Dataset]:
    problem, densities = batch.problem, log_priors(batch.problem, batch.variable_draws())
    whole = batch.size * pointwise.subject_count(problem) <= MOST_STORED
    exits = problem.cohort.by_subject().observations.exit
    rows = pointwise.subject_rows(problem) if whole else np.arange(len(exits))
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
        terms = pointwise.with_smoothable_tails(pointwise.row_terms(problem, batch.parameters))
        outcome = terms if len(rows) == terms.shape[1] else terms[:, rows], subject
        groups["log_likelihood"] = _dataset(batch, {"outcome": outcome})
    return groups


def _of_one_fit(sample: Sample, prior: bool, predictive: bool, seed: int) -> Groups:
    batch, rng = Sampled(sample), np.random.default_rng(seed)
    groups = _posterior_groups(batch, sample)
    if predictive:
        groups["posterior_predictive"] = predictive_group(batch, rng)
    if prior:
        before = drawn_of(draws_from_prior(sample.problem, _PRIOR_DRAWS, seed))
        groups["prior"] = variable_group(before)
        if predictive:
            groups["prior_predictive"] = predictive_group(before, rng)
    return groups


def _equally_long(datasets: list[xr.Dataset]) -> list[xr.Dataset]:
    """Thinned as the batches are, so that the same draws go together."""
    if "draw" not in datasets[0].dims:
        return datasets
    chains, draws = (min(each.sizes[name] for each in datasets) for name in ("chain", "draw"))
    return [
        each.isel(
            chain=slice(chains), draw=np.arange(draws) * each.sizes["draw"] // draws
        ).assign_coords(draw=np.arange(draws))
        for each in datasets
    ]


def _of_causes(group: str, causes: dict[str, xr.Dataset]) -> xr.Dataset:
    """Under the names of the joint PyMC model. The likelihood's terms add."""
    datasets = _equally_long(list(causes.values()))
    if group == "log_likelihood":
        return sum(datasets[1:], datasets[0])
    renamed = [
        each.rename({name: f"{cause}::{name}" for name in each.variables if name not in _SHARED})
        for cause, each in zip(causes, datasets, strict=True)
    ]
    merged = xr.merge(renamed, join="exact", compat="equals", combine_attrs="drop")
    if group == "sample_stats":
        merged["diverging"] = sum(each["diverging"] for each in datasets) > 0
    return merged


def _of_imputations(imputations: list[xr.Dataset]) -> xr.Dataset:
    """Their chains side by side. A variable that differs in its terms is left out."""
    first, *others = datasets = _equally_long(imputations)
    if "chain" not in first.dims:
        return first
    names = [n for n in first if all(n in o and o[n].shape == first[n].shape for o in others)]
    joined = xr.concat([each[names] for each in datasets], "chain", join="override")
    return joined.assign_coords(chain=np.arange(joined.sizes["chain"]))


def groups_of(record: Sample | Group, prior: bool, predictive: bool, seed: int) -> Groups:
    """Of a posterior, of competing causes' or of a pool."""
    if isinstance(record, Sample):
        return _of_one_fit(record, prior, predictive, seed)
    members: dict[str, Any] = record.members
    each, pooled = {}, record.kind == "pooled"
    for k, (name, member) in enumerate(members.items()):
        each[name] = groups_of(member, prior, predictive, seed + 1000 * k)
        if pooled:
            each[name].pop("log_likelihood", None)
    found = {}
    for group in next(iter(each.values())):
        if all(group in groups for groups in each.values()):
            datasets = {name: groups[group] for name, groups in each.items()}
            found[group] = (
                _of_imputations([*datasets.values()]) if pooled else _of_causes(group, datasets)
            )
    return found
