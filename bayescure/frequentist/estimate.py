"""Running an algorithm, judging where it stopped, and attaching a covariance."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayescure.core.baselines.steps import StepBasis
from bayescure.core.fits import Optimum, library_versions
from bayescure.core.layout import from_axes, unpack
from bayescure.core.problem import Problem
from bayescure.core.remedies import another_baseline, posterior_call
from bayescure.core.verdicts import boundary_warning, interpolation_warnings, runaway_warning
from bayescure.data.observations import Kind
from bayescure.data.weights import look_tabulated
from bayescure.errors import ConvergenceWarning, CureWarning, DataWarning, IdentifiabilityWarning
from bayescure.frequentist import ghost, variance
from bayescure.frequentist.acceleration import iterate
from bayescure.frequentist.bootstrap import Resampling, bootstrap
from bayescure.frequentist.choices import check_estimable, choose_variance
from bayescure.frequentist.curvature import NotPositiveDefiniteError, Solver, cholesky
from bayescure.frequentist.ecm import ecm
from bayescure.frequentist.em import ExpectationMaximisation
from bayescure.frequentist.newton import direction, maximise_from_start
from bayescure.frequentist.objective import Objective
from bayescure.frequentist.preparation import actuarial, on_axes
from bayescure.frequentist.separation import still_running


class _Run:
    """One algorithm's run on one problem, with a verdict on the point it reached."""

    def __init__(self, problem: Problem, algorithm: str) -> None:
        check_estimable(problem, algorithm)
        modelled = problem.specification.entry_model is not None
        if algorithm == "ghost" and modelled:
            problem = ghost.with_jumps_at_censoring_times(problem)
        self.objective = objective = Objective(actuarial(problem))
        self.ghosts: Any = None
        if algorithm == "newton":
            ascent = maximise_from_start(objective)
        elif algorithm == "ghost":
            self.ghosts = (ghost.ModelledGhosts if modelled else ghost.ConditionalGhosts)(objective)
            start = objective.start()
            jumps = start[objective.baseline]
            jumps[jumps == 0] = jumps[jumps > 0].min()
            ascent = iterate(objective, self.ghosts.update, start, monotone=False, most=2000)
        elif problem.observations.has(Kind.WINDOW):
            ascent = ecm(objective)
        else:
            update = ExpectationMaximisation(objective).update
            ascent = iterate(objective, update, objective.start(), monotone=True)
        self.point, self.history = ascent.point, ascent.history
        self.solve: Solver | None = None
        self.failure = self._judge(ascent.finished, algorithm)

    def _judge(self, finished: bool, algorithm: str) -> CureWarning | None:
        objective, point = self.objective, self.point
        problem, layout = objective.problem, objective.layout
        other = "fewer terms" if algorithm == "newton" else "algorithm='newton'"
        if problem.specification.baseline.extrapolates:
            other = f"another baseline, such as {another_baseline(problem.specification)}"
        posterior = posterior_call(problem.specification)
        stalled = ConvergenceWarning(
            f"The {algorithm} algorithm did not converge, so these are not the estimates. Try "
            f"{other}, or {posterior}."
        )
        if self.ghosts is not None:
            return runaway_warning(problem, layout, np.abs(point) > 15) or (
                None if finished else stalled
            )
        curvature = objective.curvature(point)
        move = direction(objective, curvature, point, objective.movable)
        flat = move is None or move.gain < 1e-4 * objective.unit
        # On a flat slope Newton's step stays long although it gains nothing.
        settled = finished and flat and move is not None and move.damping == 0
        running = (np.abs(point) > 15) & (not settled)
        if move is not None and flat:
            # Near the start that is a ridge, not a runaway, and is named as singular below.
            drifting = np.abs(move.step) > 0.02
            running = running | (drifting & (np.abs(point[drifting]) > 5).any())
        if move is not None and settled and not running.any():
            running = still_running(objective, point, move.solve)
        if separated := runaway_warning(problem, layout, running):
            return separated
        # A law's scale is one of the bounded coefficients, so it runs away by factors.
        scale = abs(np.log(point[objective.baseline.start])) if problem.basis.takes_latency else 0
        if scale > (15 if settled else 5):
            return boundary_warning(problem)
        crawling = algorithm == "newton" and not finished
        if move is None or move.gain > 1e-7 * objective.unit or crawling:
            return stalled
        try:
            self.solve = curvature.solver(~objective.bounded | (point > 0), point)
        except NotPositiveDefiniteError:
            return IdentifiabilityWarning(
                "The information matrix is singular: the data do not determine every parameter, "
                f"so there are no standard errors. Use fewer terms or knots, or {posterior}."
            )
        return None

    def covariance(self, name: str, pooling: variance.Pooling) -> np.ndarray:
        objective, point = self.objective, self.point
        if isinstance(self.ghosts, ghost.ConditionalGhosts):
            return pooling.covariance(cholesky(self.ghosts.louis_information(point)))
        if self.ghosts is not None:  # The paper gives the baseline no variance.
            information = self.ghosts.profile_information(point)
            leading = cholesky(information)(np.eye(len(information)))
            return np.pad(leading, (0, pooling.size - len(leading)), constant_values=np.nan)
        if name == "outer_product":
            return variance.outer_product(objective, point)
        assert self.solve is not None
        if name == "sandwich":
            return variance.sandwich(objective, point, pooling, self.solve)
        # For an EM that reaches the maximum, Louis's formula is the observed information.
        information = pooling.covariance(self.solve)
        if name == "profile":
            return variance.profile(objective, point, information)
        if name == "efficient_score":
            return variance.efficient_score(objective, point, information)
        return information


def _refit(algorithm: str, problem: Problem) -> tuple[Problem, np.ndarray] | None:
    run = _Run(problem, algorithm)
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
        "weight_type='counts' or weight_type='sampling'."
    )
    return [DataWarning(message)]


def estimate(
    problem: Problem, algorithm: str, wanted: str | None, resampling: Resampling
) -> Optimum:
    """The maximum-likelihood estimate under the problem's own baseline."""
    check_estimable(problem, algorithm)
    name = choose_variance(problem, algorithm, wanted)
    working = on_axes(problem.joined())
    run = _Run(working, algorithm)
    if run.failure and (fewer := problem.without_priors()).basis.size < problem.basis.size:
        problem, working = fewer, on_axes(fewer.joined())
        run = _Run(working, algorithm)
    pooling = variance.Pooling.of(run.objective, run.point)
    covariance = np.full((pooling.size, pooling.size), np.nan)
    notes = [run.failure] if run.failure else []
    notes += interpolation_warnings(working, unpack(run.objective.layout, run.point))
    notes += _weight_warnings(problem, wanted)
    settings: dict[str, Any] = {
        "method": "npmle" if isinstance(problem.basis, StepBasis) else "mle",
        "algorithm": algorithm,
        "variance": name,
        "versions": library_versions(),
    }
    if name == "bootstrap" and not run.failure:
        # EM and Newton share their maximum, so the replicates take the quicker way to it.
        refit = partial(_refit, "ghost" if algorithm == "ghost" else "newton")
        replicates = bootstrap(working, pooling.problem, refit, resampling)
        failed = resampling.replicates - len(replicates)
        settings |= {"replicates": resampling.replicates, "failed_replicates": failed}
        settings["seed"] = resampling.seed
        if len(replicates) > 1:
            covariance = np.atleast_2d(np.cov(replicates.T))
        if failed:
            notes.append(
                ConvergenceWarning(
                    f"{failed} of {resampling.replicates} bootstrap replicates had no finite "
                    "maximum and were left out, not redrawn, so the standard errors may be too "
                    f"small. Compare with {posterior_call(problem.specification)}."
                )
            )
    elif name is not None and not run.failure:
        try:
            covariance = run.covariance(name, pooling)
        except NotPositiveDefiniteError:
            notes.append(
                IdentifiabilityWarning(
                    f"The {name} matrix is singular, so there are no standard errors. "
                    f"Use fewer terms or knots, or {posterior_call(problem.specification)}."
                )
            )
    reported = replace(problem, basis=pooling.problem.basis)
    return Optimum(
        reported,
        from_axes(reported, pooling.pool(run.point)),
        (covariance + covariance.T) / 2,
        run.objective.value(run.point),
        run.failure is None,
        settings,
        np.array(run.history),
        tuple(notes),
    )
