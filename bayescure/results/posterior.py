"""`Posterior`: what `fit` returns."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescure import _compat
from bayescure.core.backend import NUMPY
from bayescure.core.coefficients import part_coefficients, term_names
from bayescure.core.convergence import diagnose
from bayescure.core.fits import Sample
from bayescure.core.likelihood import group_name
from bayescure.core.variables import constrain, group_stems, log_priors, variables
from bayescure.errors import CureWarning
from bayescure.results import loo, storage
from bayescure.results.draws import Draws
from bayescure.results.intervals import Columns, Interval
from bayescure.results.subjects import MOST_STORED, check_size

if TYPE_CHECKING:
    import xarray as xr


class Posterior(Draws):
    """Draws from the posterior of a cure model. Made by ``model.fit()`` or `bayescure.load`.

    See `summary` for the coefficients, `contrast` for standardised risks, and
    `cure_probability`, `survival`, `hazard`, `cumulative_hazard`, `rmst` and `quantile` for
    single subjects.
    """

    _law = "Posterior"

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample.problem, sample.points)
        self._sample = sample

    @property
    def settings(self) -> dict[str, Any]:
        """How it was drawn: the method, sizes, seed, library versions and, for Laplace, k_hat."""
        return dict(self._sample.settings)

    @property
    def warnings(self) -> tuple[CureWarning, ...]:
        """Every warning about the data and this fit. They are saved with it."""
        return self._problem.notes + self._sample.notes

    @property
    def divergences(self) -> int:
        """The number of divergent draws."""
        return int(self._sample.statistics["diverging"].sum())

    def _title(self) -> str:
        settings = self._sample.settings
        how = "NUTS" if settings["method"] == "nuts" else f"Laplace (k-hat {settings['k_hat']:.2f})"
        return (
            f"posterior by {how}, {settings['chains']} x {settings['draws']:,} draws, "
            f"{self.divergences} divergent, seed {settings['seed']}"
        )

    def _interval_words(self, interval: Interval) -> str:
        words = super()._interval_words(interval)
        cohort = self._problem.cohort
        if not cohort.counted and np.allclose(cohort.weights, cohort.worth):
            words += " The sampling weights are scaled to their effective size."
        elif self._problem.specification.weights is not None:
            words += " Each subject counts as often as its weight."
        return words

    def _diagnostics(self, values: np.ndarray) -> Columns:
        return diagnose(self._by_chain(values))

    def _dataset(self, arrays: dict[str, tuple[np.ndarray, dict[str, Any]]]) -> xr.Dataset:
        import xarray as xr

        return xr.Dataset({k: self._as_draws(v, at, k) for k, (v, at) in arrays.items()})

    def _variable_draws(self) -> dict[str, np.ndarray]:
        return constrain(variables(self._problem), self._points.reshape(-1, self._points.shape[-1]))

    def _posterior_group(self) -> xr.Dataset:
        problem, batch, values = self._problem, self._batch, self._variable_draws()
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

        problem, batch = self._problem, self._batch
        densities = log_priors(problem, self._variable_draws())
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
        size = len(self._batch["baseline"]) * len(self._problem.cohort)
        way_out = "Refit with fewer draws, or compare the models on a random subset of the rows."
        check_size("Draws x subjects", size, MOST_STORED, way_out)
        return loo.leave_one_out(self._problem, self._batch, self._posterior_group())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file that `bayescure.load` reads. It holds the subjects' data."""
        storage.write(path, self._sample, self._coefficients())
