"""`Posterior`: what `fit` returns."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescure import _compat
from bayescure.core.backend import NUMPY
from bayescure.core.coefficients import part_coefficients, term_names
from bayescure.core.fits import Sample
from bayescure.core.likelihood import group_name
from bayescure.core.variables import group_stems, log_priors, variables
from bayescure.results import loo, storage
from bayescure.results.base import Result
from bayescure.results.contrasts import Contrasts
from bayescure.results.drawn import Sampled
from bayescure.results.draws import Draws
from bayescure.results.predictions import Predictions
from bayescure.results.subjects import MOST_STORED, check_size

if TYPE_CHECKING:
    import xarray as xr


class Posterior(Result, Predictions, Contrasts, Draws):
    """Draws from the posterior of a cure model. Made by ``model.fit()`` or `bayescure.load`.

    See `summary` for the coefficients, `contrast` for standardised risks, and
    `cure_probability`, `survival`, `hazard`, `cumulative_hazard`, `rmst` and `quantile` for
    single subjects.
    """

    _batch: Sampled

    def __init__(self, sample: Sample) -> None:
        self._sample, self._batch = sample, Sampled(sample)

    @property
    def settings(self) -> dict[str, Any]:
        """How it was drawn: the method, sizes, seed, library versions and, for Laplace, k_hat."""
        return dict(self._sample.settings)

    @property
    def divergences(self) -> int:
        """The number of divergent draws."""
        return int(self._sample.statistics["diverging"].sum())

    def _dataset(self, arrays: dict[str, tuple[np.ndarray, dict[str, Any]]]) -> xr.Dataset:
        import xarray as xr

        return xr.Dataset({k: self._batch.as_draws(v, at, k) for k, (v, at) in arrays.items()})

    def _posterior_group(self) -> xr.Dataset:
        problem, batch, values = self._problem, self._batch.parameters, self._batch.variable_draws()
        posterior: dict[str, tuple[np.ndarray, dict[str, Any]]] = {}
        for part in problem.designs:
            if names := term_names(problem, part):
                draws = part_coefficients(NUMPY, problem, part, batch)
                posterior[part] = draws, {f"{part}_term": names}
        for stem, (part, column) in group_stems(problem).items():
            levels = list(map(str, problem.designs[part].levels[column]))
            posterior[f"{stem}_effect"] = batch[group_name(part, column)], {f"{stem}_level": levels}
        terms = [str(i) for i in range(problem.basis.size)]
        posterior["baseline"] = batch["baseline"], {"baseline_term": terms}
        for v in variables(problem):
            along = {v.dimension: list(v.labels)} if v.dimension else {}
            posterior[v.name] = values[v.name] if along else values[v.name][:, 0], along
        return self._dataset(posterior)

    @cached_property
    def idata(self) -> Any:
        """The fit as ArviZ takes it: a `DataTree`, or `InferenceData` before ArviZ 1.

        ``posterior`` has each part's coefficients in the data's units, and the variables of
        ``to_pymc()``. ``log_prior`` has the top-level priors. ``log_likelihood`` has one term a
        subject, so that a row with a count of 3 has three; it is left out if draws x subjects is
        over 250 million.
        """
        import xarray as xr

        problem, batch = self._problem, self._batch.parameters
        densities = log_priors(problem, self._batch.variable_draws())
        whole = len(batch["baseline"]) * loo.subject_count(problem) <= MOST_STORED
        rows = loo.subject_rows(problem) if whole else np.arange(len(problem.cohort))
        subject = np.arange(len(rows))
        log_prior = np.column_stack(list(densities.values())), {"prior": list(densities)}
        renamed = {"logp": "lp", "depth": "tree_depth"}
        statistics = self._sample.statistics.items()
        groups = {
            "posterior": self._posterior_group(),
            "sample_stats": self._dataset(
                {renamed.get(k, k): (v.ravel(), {}) for k, v in statistics}
            ),
            "log_prior": self._dataset({"top_level": log_prior}),
            "observed_data": xr.Dataset(
                {"outcome": ("subject", problem.observations.exit[rows])}, {"subject": subject}
            ),
        }
        if whole:
            terms = loo.row_terms(problem, batch)
            outcome = terms if len(rows) == terms.shape[1] else terms[:, rows], {"subject": subject}
            groups["log_likelihood"] = self._dataset({"outcome": outcome})
        return _compat.inference_data(groups)

    def loo(self) -> Any:
        """ArviZ's Pareto-smoothed leave-one-out cross-validation, with its pointwise terms."""
        size = len(self._batch.parameters["baseline"]) * len(self._problem.cohort)
        way_out = "Refit with fewer draws, or compare the models on a random subset of the rows."
        check_size("Draws x subjects", size, MOST_STORED, way_out)
        return loo.leave_one_out(self._problem, self._batch.parameters, self._posterior_group())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file that `bayescure.load` reads. It holds the subjects' data."""
        storage.write(path, self._sample, self._batch.coefficients())
