"""A maximum-likelihood estimate with its covariance and its warnings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np

from bayescure import _syntax as syntax
from bayescure._manual import Section
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.fits import Optimum, library_versions
from bayescure.core.layout import from_axes, unpack
from bayescure.core.problem import Problem
from bayescure.core.remedies import posterior_call
from bayescure.core.verdicts import interpolation_warnings
from bayescure.data.weights import look_tabulated
from bayescure.errors import (
    ConvergenceWarning,
    CureWarning,
    DataWarning,
    IdentifiabilityWarning,
    SeparationWarning,
    check_choice,
)
from bayescure.frequentist import variance
from bayescure.frequentist.bootstrap import Resampling, bootstrap
from bayescure.frequentist.choices import check_estimable, choose_variance
from bayescure.frequentist.curvature import NotPositiveDefiniteError
from bayescure.frequentist.last_event import ends_all, with_fatal_last_jump, without_final_drop
from bayescure.frequentist.preparation import on_axes
from bayescure.frequentist.run import Run


def _refit(algorithm: str, fatal: bool, problem: Problem) -> tuple[Problem, np.ndarray] | None:
    run = Run(with_fatal_last_jump(problem) if fatal else problem, algorithm)
    return None if run.failure else (run.objective.problem, run.point)


def _weight_warnings(problem: Problem, variance: str | None) -> list[CureWarning]:
    cohort, specification = problem.cohort, problem.specification
    guessed = cohort.counted and specification.weight_type is None
    robust = variance in ("auto", "sandwich", "bootstrap")
    if not (guessed and robust) or look_tabulated(cohort.weights, cohort.observations.lower):
        return []
    message = (
        f"The weights in {specification.weights!r} are taken as counts of identical subjects. If "
        "they are sampling weights, these intervals are too narrow. Say which they are with "
        f"{syntax.setting('weight_type', 'counts')} or {syntax.setting('weight_type', 'sampling')}."
    )
    return [DataWarning(message, see=Section.WEIGHTS)]


class Estimation:
    """The ``optimum`` of a problem, and what a joint covariance with others' needs."""

    def __init__(
        self, problem: Problem, algorithm: str, wanted: str | None, resampling: Resampling
    ) -> None:
        check_choice("algorithm", algorithm, ("newton", "em", "ghost"))
        problem = with_fatal_last_jump(problem.without_unseen())
        check_estimable(problem, algorithm)
        self.variance = choose_variance(problem, algorithm, wanted)
        # Only a prior can tell a rounded unit's halves apart, or quiet a chance excess of deaths.
        if problem.observations.entry_is_rounded or problem.cohort.background is not None:
            problem = problem.without_priors()
        problem = problem.with_estimable_shape()
        working = on_axes(problem.joined())
        run = Run(working, algorithm)
        if run.failure and (fewer := problem.without_priors()).basis.size < problem.basis.size:
            problem = fewer.with_estimable_shape()
            working = on_axes(problem.joined())
            run = Run(working, algorithm)
        self.run, self.pooling = run, variance.Pooling.of(run.objective, run.point)
        self.exposure_slopes = variance.exposure_slopes(
            run.objective, run.point, self.pooling, run.solve
        )
        self.replicates = np.empty((0, self.pooling.size))
        """A bootstrap's, with a row of NaN for each that failed."""
        self.notes = [run.failure] if run.failure else []
        self.notes += interpolation_warnings(working, unpack(run.objective.layout, run.point))
        self.notes += _weight_warnings(problem, wanted)
        self.settings: dict[str, Any] = {
            "method": "npmle" if isinstance(problem.basis, StepBasis) else "mle",
            "algorithm": algorithm,
            "variance": self.variance,
            "versions": library_versions(),
        }
        covariance = self._covariance(working, resampling)
        reported = replace(problem, basis=self.pooling.problem.basis)
        optimum = Optimum(
            reported,
            from_axes(reported, self.pooling.pool(run.point)),
            (covariance + covariance.T) / 2,
            run.objective.value(run.point),
            run.failure is None,
            self.settings,
            np.array(run.history),
            tuple(self.notes),
        )
        self.optimum = without_final_drop(optimum, run)

    def _covariance(self, working: Problem, resampling: Resampling) -> np.ndarray:
        run, pooling = self.run, self.pooling
        unknown = np.full((pooling.size, pooling.size), np.nan)
        if run.failure or self.variance is None:
            return unknown
        if self.variance == "bootstrap":
            found = self._bootstrap(working, resampling)
            covariance = np.atleast_2d(np.cov(found.T)) if len(found) > 1 else unknown
        else:
            try:
                covariance = run.covariance(self.variance, pooling)
            except NotPositiveDefiniteError:
                message = (
                    f"The {self.variance} matrix is singular, so there are no standard errors. "
                    f"Use fewer terms or knots, or {posterior_call(working.specification)}."
                )
                self.notes.append(IdentifiabilityWarning(message, see=Section.SEPARATION))
                return unknown
        return covariance + self.exposure_slopes @ self.exposure_slopes.T

    def _bootstrap(self, working: Problem, resampling: Resampling) -> np.ndarray:
        """The replicates that succeeded."""
        # EM and Newton share their maximum, so the replicates take the quicker way to it.
        algorithm = "ghost" if self.settings["algorithm"] == "ghost" else "newton"
        refit = partial(_refit, algorithm, ends_all(working))
        self.replicates = bootstrap(working, self.pooling, refit, resampling)
        found = self.replicates[~np.isnan(self.replicates).any(axis=1)]
        failed = resampling.replicates - len(found)
        self.settings |= {"replicates": resampling.replicates, "failed_replicates": failed}
        self.settings["seed"] = resampling.seed
        if failed:
            self.notes.append(
                ConvergenceWarning(
                    f"{failed} of {resampling.replicates} bootstrap replicates had no finite "
                    "maximum and were left out, not redrawn, so the standard errors may be too "
                    f"small. Compare with {posterior_call(working.specification)}.",
                    see=Section.OPTIMISER,
                )
            )
        return found

    def limiting_covariance(self) -> np.ndarray:
        """The optimum's covariance or, for a separated fit, that of the limit to which it runs."""
        run, pooling = self.run, self.pooling
        separated = isinstance(run.failure, SeparationWarning) and run.ghosts is None
        if not (separated and self.variance and (limit := run.limiting_solver())):
            return self.optimum.covariance
        solve, pull = limit
        if run.objective.problem.cohort.counted:
            covariance = pooling.covariance(solve)
        else:
            # No subject moves a coefficient that is at its limit, so the pull must count as one.
            pulled = solve(pooling.gradients(range(pooling.size))) * np.sqrt(pull)[:, None]
            covariance = variance.sandwich(run.objective, run.point, pooling, solve)
            covariance = covariance + pulled.T @ pulled
        slopes = variance.exposure_slopes(run.objective, run.point, pooling, solve)
        return covariance + slopes @ slopes.T

    def deviations(self) -> Iterator[np.ndarray]:
        """Rows, a few at a time, whose squares sum to a sandwich or bootstrap covariance.

        They are subjects or replicates, so those of fits to the same rows go together. There are
        none under any other variance.
        """
        run = self.run
        if run.failure is None and self.variance == "bootstrap":
            kept = max((~np.isnan(self.replicates[:, 0])).sum() - 1, 1)
            centre = np.nansum(self.replicates, axis=0) / (kept + 1)
            yield np.nan_to_num(self.replicates - centre) / np.sqrt(kept)
        elif run.solve is not None and self.variance == "sandwich":
            yield from variance.influences(run.objective, run.point, self.pooling, run.solve)


def estimate(
    problem: Problem, algorithm: str, wanted: str | None, resampling: Resampling
) -> Optimum:
    """The maximum-likelihood estimate under the problem's own baseline."""
    return Estimation(problem, algorithm, wanted, resampling).optimum


def joint_covariance(estimations: list[Estimation]) -> np.ndarray:
    """Of several causes' parameters, laid end to end.

    Their likelihoods factorise, so the estimates are independent; but not under sampling weights,
    where a subject who stands for many moves every cause's estimate at once. The causes also share
    the doubt about rounded entries.
    """
    cause = np.repeat(np.arange(len(estimations)), [each.pooling.size for each in estimations])
    joint = np.zeros((len(cause), len(cause)))
    finite = [k for k, each in enumerate(estimations) if each.run.failure is None]
    among_finite = np.ix_(np.isin(cause, finite), np.isin(cause, finite))
    for rows in zip(*(estimations[k].deviations() for k in finite), strict=True):
        together = np.hstack(rows)
        joint[among_finite] += together.T @ together
    for (j, one), (k, other) in permutations(enumerate(estimations), 2):
        entries = (each.optimum.problem.entry_units.entries for each in (one, other))
        same_unit = np.equal.outer(*entries)
        shared = one.exposure_slopes @ same_unit @ other.exposure_slopes.T
        joint[np.ix_(cause == j, cause == k)] += shared
    for k, each in enumerate(estimations):
        joint[np.ix_(cause == k, cause == k)] = each.limiting_covariance()
    return joint
