"""The fitted slopes, and their widths, against those of a fit without priors."""

from __future__ import annotations

import numpy as np

from bayescure import _syntax as syntax
from bayescure._manual import Section
from bayescure.core.backend import NUMPY, Parameters
from bayescure.core.baselines.steps import StepBasis, Steps
from bayescure.core.coefficients import coefficients, is_regression
from bayescure.core.convergence import parameter_draws
from bayescure.core.fits import Optimum, Sample
from bayescure.core.layout import from_axes, layout_of
from bayescure.core.problem import Problem
from bayescure.core.remedies import likelihood_calls
from bayescure.data.concerns import heavy_ties
from bayescure.data.observations import Kind
from bayescure.errors import AuditWarning, CureWarning, DataWarning, ModelError
from bayescure.frequentist.bootstrap import Resampling
from bayescure.frequentist.estimate import estimate

DEFAULT_PRIOR_LIMIT, OWN_PRIOR_LIMIT = 1.5, 3.0
"""Gaps, in standard errors, beyond which the audit warns."""
_SMALLEST_GAP = 0.05
"""In a log ratio, per standard deviation or between two levels. A smaller one does not matter."""
_NARROWEST, _WIDEST = 0.85, 1.25
"""Of the sandwich's width. Between these a 95% interval covers about 90% to 99%."""


def reference_fit(problem: Problem, has_priors: bool) -> Optimum | None:
    """The NPMLE where it is quick and means the same; or else the maximum without priors."""
    rows, specification = problem.observations, problem.specification
    extrapolates = np.isinf(problem.basis.horizon) and not problem.family.bounded
    slow = (rows.has(Kind.WINDOW) and not rows.on_grid) or specification.entry_model is not None
    candidates: list[Steps | None] = [None] if has_priors else []
    if problem.needs_prior or any(term.is_loose_without_prior for term in problem.terms):
        return None
    if problem.is_proportional and not (
        extrapolates or (slow and has_priors) or heavy_ties(problem.cohort)
    ):
        candidates.insert(0, Steps())
    for baseline in candidates:
        try:
            candidate = problem if baseline is None else problem.with_baseline(baseline, None)
            variance = "information" if problem.cohort.counted else "sandwich"
            found = estimate(candidate, "newton", variance, Resampling())
        except ModelError:  # It has none: groups, say, or a step baseline with a background rate.
            continue
        if found.converged and np.isfinite(found.covariance[:1, :1]).all():
            return found
    return None


def _regression(problem: Problem, batch: Parameters) -> dict[str, np.ndarray]:
    rows = coefficients(NUMPY, problem, batch).items()
    return {":".join(key): values for key, values in rows if is_regression(problem, *key)}


def slope_notes(
    problem: Problem, centre: Parameters, reference: Optimum, has_priors: bool
) -> list[CureWarning]:
    layout, names, places, scales = layout_of(reference.problem), [], [], []
    for part, design in problem.designs.items():
        names += [f"{part}:{name}" for name in design.names]
        places += [*range(layout[part].stop)[-len(design.names) :]] if design.names else []
        scales += design.scale
    if not names:
        return []
    fitted = _regression(problem, centre)
    ours, theirs = np.array([fitted[name][0] for name in names]), reference.point[places] / scales
    covariance = _covariance(reference)[np.ix_(places, places)]
    se = np.sqrt(np.diag(covariance)) / scales
    gaps, own = (ours - theirs) / se, np.array([has_priors and n in problem.chosen for n in names])
    # What follows from the user's own priors, through the slopes' correlations, is no fault.
    correlation = covariance / np.outer(se * scales, se * scales)
    carried = correlation[:, own] @ np.linalg.solve(correlation[np.ix_(own, own)], gaps[own])
    sizes = np.abs(np.where(own, gaps / OWN_PRIOR_LIMIT, (gaps - carried) / DEFAULT_PRIOR_LIMIT))
    sizes[np.abs(ours - theirs) * scales < _SMALLEST_GAP] = 0
    worst = int(np.argmax(sizes * own if (sizes * own).max() > 1 else sizes))
    if sizes[worst] <= 1:
        return []
    cause = f"the baseline: use the default {syntax.baseline('Spline')}, or more knots"
    if own[worst]:
        cause = "the prior that you gave it: check its unit, and see prior_sensitivity"
    elif has_priors and abs(ours[worst]) < abs(theirs[worst]):
        cause = (
            "a default prior, which takes an effect to be modest for its column's spread: give "
            "a wider one, or write any square or product in the formula, not as a column"
        )
    method = "NPMLE" if isinstance(reference.problem.basis, StepBasis) else "maximum likelihood"
    message = (
        f"The audit finds {names[worst]} at {ours[worst]:.3g} where the {method} gives "
        f"{theirs[worst]:.3g}, {abs(gaps[worst]):.1f} standard errors away. The likely cause is "
        f"{cause}."
    )
    return [AuditWarning(message, see=Section.AUDIT)]


def width_notes(fit: Sample | Optimum, reference: Optimum | None) -> list[CureWarning]:
    """Whether sampling weights, scaled to their effective size, give the sandwich's widths."""
    problem, found = fit.problem, "There is no sandwich variance here to check the widths by"
    if reference is not None:
        layout, other = layout_of(problem), layout_of(reference.problem)
        ratios = []
        for name in (*(part for part in problem.designs if part in layout), "baseline"):
            if name == "baseline" and not problem.family.bounded:
                continue
            ours = _covariance(fit)[layout[name], layout[name]]
            theirs = _covariance(reference)[other[name], other[name]]
            pairs = (
                (ours.sum(), theirs.sum())
                if name == "baseline"
                else (np.diag(ours), np.diag(theirs))
            )
            ratios += [*np.atleast_1d(np.sqrt(pairs[0] / pairs[1]))]
        if min(ratios) >= _NARROWEST and max(ratios) <= _WIDEST:
            return []
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        found = f"The intervals are {spread} times as wide as the sandwich's"
    message = (
        f"The sampling weights in {problem.specification.weights!r} were scaled to sum to their "
        f"effective size, {problem.cohort.weights.sum():,.0f}. {found}, so they may not be "
        f"calibrated. Beside them, report the intervals of {_with_sandwich(problem)}."
    )
    return [DataWarning(message, see=Section.WEIGHTS)]


def _with_sandwich(problem: Problem) -> str:
    """The nearest fit that has a sandwich variance."""
    if calls := likelihood_calls(problem.specification, problem.cohort):
        return " or ".join(calls)
    mle = syntax.method("mle")
    if pooled := problem.terms.needing_prior:
        return f"{mle} with {pooled.without_prior} in place of the {pooled.title}"
    return f"{mle} without {'the horseshoe' if problem.shrunk else syntax.key('external')}"


def _covariance(fit: Sample | Optimum) -> np.ndarray:
    if isinstance(fit, Optimum):
        return from_axes(fit.problem, from_axes(fit.problem, fit.covariance).T)
    draws = parameter_draws(fit.problem, fit.points)
    return np.atleast_2d(np.cov(np.hstack([draws[name] for name in layout_of(fit.problem)]).T))
