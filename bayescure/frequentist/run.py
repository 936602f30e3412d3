"""One algorithm's run: where it stopped, whether that is a maximum, and the curvature there."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescure import _syntax as syntax
from bayescure._manual import Section
from bayescure.core.problem import Problem
from bayescure.core.remedies import another_baseline, posterior_call
from bayescure.core.verdicts import boundary_warning, runaway_warning
from bayescure.data.observations import Kind
from bayescure.errors import (
    ConvergenceWarning,
    CureWarning,
    IdentifiabilityWarning,
    SeparationWarning,
)
from bayescure.frequentist import ghost, variance
from bayescure.frequentist.acceleration import iterate
from bayescure.frequentist.choices import check_estimable
from bayescure.frequentist.curvature import NotPositiveDefiniteError, Solver, cholesky
from bayescure.frequentist.ecm import ecm
from bayescure.frequentist.em import ExpectationMaximisation
from bayescure.frequentist.newton import direction, maximise
from bayescure.frequentist.objective import Objective
from bayescure.frequentist.preparation import on_whole_units
from bayescure.frequentist.search import highest_maximum
from bayescure.frequentist.separation import still_running

_NOBODY_LEFT = 20.0
"""A cumulative hazard that leaves two in a billion."""


class Run:
    """One algorithm's run on one problem, with a verdict on the point it reached."""

    def __init__(self, problem: Problem, algorithm: str) -> None:
        check_estimable(problem, algorithm)
        modelled = problem.specification.entry_model is not None
        if algorithm == "ghost" and modelled:
            problem = ghost.with_jumps_at_censoring_times(problem)
        self.objective = objective = Objective(problem)
        self.ghosts: Any = None
        if algorithm == "newton":
            ascent = highest_maximum(objective)
        elif algorithm == "ghost":
            self.ghosts = (ghost.ModelledGhosts if modelled else ghost.ConditionalGhosts)(objective)
            start = objective.start()
            jumps = start[objective.baseline]
            jumps[jumps == 0] = jumps[jumps > 0].min()
            ascent = iterate(objective, self.ghosts.update, start, monotone=False, most=2000)
        elif problem.observations.has(Kind.WINDOW):
            ascent = ecm(Objective(on_whole_units(problem)))
        else:
            update = ExpectationMaximisation(objective).update
            ascent = iterate(objective, update, objective.start(), monotone=True)
        self.point, self.history = ascent.point, ascent.history
        self.solve: Solver | None = None
        self.failure = self._judge(ascent.finished, algorithm)
        if isinstance(self.failure, SeparationWarning) and not ascent.finished and not self.ghosts:
            self._settle()

    def _settle(self) -> None:
        """A search along a curved ridge stops beside it. Hold the furthest coefficient, and let
        the others reach their maximum."""
        objective = self.objective
        furthest = np.argmax(np.abs(self.point) * ~objective.bounded)
        ascent = maximise(objective, self.point, np.arange(len(self.point)) != furthest, most=20)
        self.point, self.history = ascent.point, self.history + ascent.history[1:]

    def _judge(self, finished: bool, algorithm: str) -> CureWarning | None:
        objective, point = self.objective, self.point
        problem, layout = objective.problem, objective.layout
        other = (
            "fewer terms"
            if algorithm == "newton"
            else syntax.setting("algorithm", "newton", "npmle")
        )
        if problem.specification.baseline.extrapolates:
            other = f"another baseline, such as {another_baseline(problem.specification)}"
        posterior = posterior_call(problem.specification)
        stalled = ConvergenceWarning(
            f"The {algorithm} algorithm did not converge, so these are not the estimates. Try "
            f"{other}, or {posterior}.",
            see=Section.OPTIMISER,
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
            self.solve = curvature.solver(objective.estimated(point) & ~self._spent(), point)
        except NotPositiveDefiniteError:
            return IdentifiabilityWarning(
                "The information matrix is singular: the data do not determine every parameter, "
                f"so there are no standard errors. Use fewer terms or knots, or {posterior}.",
                see=Section.SEPARATION,
            )
        return None

    def _spent(self) -> np.ndarray:
        """Marks a spline's last coefficients, if nobody uncured is left for them to act on.

        With a life table, knots follow the deaths from other causes long after the last excess one.
        Such coefficients change no curve, so they are held, as those at 0 are.
        """
        objective, point = self.objective, self.point
        spent = np.zeros(len(point), dtype=bool)
        if not objective.problem.basis.follows_events or objective.problem.family.bounded:
            return spent
        late = np.cumsum(point[objective.baseline]) > _NOBODY_LEFT
        for k in np.arange(len(point))[objective.baseline][late]:
            doubled = point.copy()
            doubled[k] *= 2
            change = objective.value(doubled) - objective.value(point)
            spent[k] = abs(change) < 1e-6 * objective.unit
        return spent

    def limiting_solver(self) -> tuple[Solver, np.ndarray] | None:
        """As `solve`, at the limit to which a separated fit runs; and the pull on each parameter.

        The likelihood is level in the direction of that run. A faint pull makes the information
        invertible, and gives a vast variance to whatever still changes along it.
        """
        objective, point = self.objective, self.point
        curvature = objective.curvature(point)
        information, count = curvature.corner.copy(), len(curvature.corner)
        for strength in (1e-9, 1e-7):
            pull = strength * objective.problem.cohort.weights.sum() * ~objective.bounded
            curvature.corner = information + np.diag(pull[:count])
            try:
                solve = curvature.solver(objective.estimated(point), point)
            except NotPositiveDefiniteError:
                continue
            gain = curvature.gradient @ solve(curvature.gradient[:, None])[:, 0]
            return (solve, pull) if gain < 1e-2 * objective.unit else None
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
