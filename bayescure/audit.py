"""Holding a fit against what needs neither its baseline nor its priors.

The curve is compared through the events that the fit expects among those really at risk. Summed
with Kaplan-Meier's weights, their shortfall is the gap between the two curves; and unlike the
gap from a plain average, it stays near zero when entry or censoring depends on the covariates.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from bayescure.core.backend import NUMPY, Parameters
from bayescure.core.baselines import Steps, Weibull
from bayescure.core.bases import StepBasis
from bayescure.core.coefficients import coefficients, is_regression
from bayescure.core.convergence import parameter_draws
from bayescure.core.curves import Curves, baseline_cumulative
from bayescure.core.fits import Optimum, Sample
from bayescure.core.layout import layout_of, unpack
from bayescure.core.likelihood import CHUNK_CELLS, covariate_arrays
from bayescure.core.problem import Problem
from bayescure.data.concerns import heavy_ties
from bayescure.data.observations import Kind
from bayescure.data.risk_sets import RiskSets
from bayescure.errors import AuditWarning, CureWarning, DataWarning, ModelError
from bayescure.frequentist.bootstrap import Resampling
from bayescure.frequentist.estimate import estimate

_Fit = TypeVar("_Fit", Sample, Optimum)
CURVE_LIMIT, DEFAULT_PRIOR_LIMIT, OWN_PRIOR_LIMIT = 3.0, 1.5, 3.0
"""Gaps, in standard errors, beyond which the audit warns."""
_NARROWEST, _WIDEST = 0.85, 1.25


@dataclass(frozen=True)
class Gap:
    size: float
    """In standard errors."""
    time: float
    words: str


def _edges(problem: Problem) -> np.ndarray:
    """Times that split the events evenly, and then the plateau as the risk set dwindles."""
    rows, cohort = problem.observations, problem.cohort
    events = cohort.take(np.flatnonzero(rows.event))
    count = int(np.clip(events.counts.sum() / 5, 1, 12))
    shares = np.append(np.arange(1, count + 1) / count, 1 - 3.0 ** -np.arange(1, 4) / count)
    edges = events.quantiles(events.observations.upper, shares.tolist())
    later = rows.lower[~rows.event & (rows.lower > edges.max())]
    if len(later):
        edges = np.append(edges, np.quantile(later, [0.5, 0.75, 0.9, 1], method="higher"))
    return np.union1d(edges, rows.origin)


def _tallies(problem: Problem, centre: Parameters, edges: np.ndarray) -> np.ndarray:
    """By each edge, the events seen and those expected. Windows are shared out as fitted."""
    rows, weights, basis = problem.observations, problem.cohort.worth, problem.basis
    arrays, totals = covariate_arrays(problem.rows), np.zeros((2, len(edges)))
    step = CHUNK_CELLS // len(edges)
    for first in range(0, len(rows), step):
        at = slice(first, first + step)
        some, chunk = rows.take(at), {name: array[..., at] for name, array in arrays.items()}
        curves = Curves(problem, centre, chunk, len(some))
        entered, lower, upper = (
            -curves.log_survival_of(
                curves.ratio * baseline_cumulative(basis, centre, t)[..., None]
            )[0]
            for t in (some.entry, some.lower, some.upper)
        )
        reached = curves.cumulative_hazard(edges)[0]
        expected = np.clip(reached, entered, lower) - entered
        seen = 1.0 * ((some.kind == Kind.EXACT)[:, None] & (some.lower[:, None] <= edges))
        if (window := some.kind == Kind.WINDOW).any():
            whole = (upper - lower)[window] + 1e-300
            part = (np.clip(reached, lower, upper) - lower)[window]
            seen[window] = np.expm1(-part) / np.expm1(-whole)
            expected[window] += seen[window] + part * np.exp(-whole) / np.expm1(-whole)
        if problem.cohort.background is not None:
            share = _excess_share(problem, curves, centre, at, (upper - lower)[:, 0])
            expected -= (1 - share)[:, None] * (
                expected - (np.clip(reached, entered, lower) - entered)
            )
            seen *= share[:, None]
        totals += weights[at] @ np.array([seen, expected])
    return totals


def _excess_share(
    problem: Problem, curves: Curves, centre: Parameters, at: slice, across: np.ndarray
) -> np.ndarray:
    """The probability that each row's death, if it had one, was not from the background."""
    rows, basis, rates = problem.observations.take(at), problem.basis, problem.cohort.background
    assert rates is not None
    cumulative = curves.ratio * baseline_cumulative(basis, centre, rows.lower)[..., None]
    acting = problem.family.log_susceptible(NUMPY, curves.log_odds, cumulative)
    acting = acting - problem.family.log_surviving(NUMPY, curves.log_odds, cumulative)
    rate = basis.hazard(NUMPY, basis.instant(rows.lower), centre)[0]
    excess = (np.exp(acting) * curves.ratio).ravel() * rate
    window = rows.kind == Kind.WINDOW
    excess[window] = across[window] / (rows.upper - rows.lower)[window]
    return excess / (excess + rates[at] + 1e-300)


def curve_gap(problem: Problem, centre: Parameters) -> Gap:
    """Where the fitted curve lies furthest from the data's own."""
    edges, rows = _edges(problem), problem.observations
    seen, expected = np.diff(_tallies(problem, centre, edges))
    at_risk = np.diff(rows.person_time(edges, problem.cohort.worth)) / np.diff(edges)
    each = 1 / np.maximum(at_risk, np.maximum(seen, 1.0))
    # From the origin, as Kaplan-Meier sums them; and piece by piece, so that noise in a thin
    # start cannot hide what follows. A piece is one of many, so it must stand out by more.
    noise = np.maximum((seen + expected) / 2, 1.0)
    running = np.abs(np.cumsum((seen - expected) * each)) / np.sqrt(np.cumsum(noise * each**2))
    alone = np.abs(seen - expected) / np.sqrt(noise)
    if running.max() > min(0.75 * alone.max(), CURVE_LIMIT):
        at = int(running.argmax())
        fitted, own = (np.exp(-np.cumsum(events * each)[at]) for events in (expected, seen))
        words = (
            f"the fitted curve {running[at]:.1f} standard errors from the data's own near time "
            f"{edges[at + 1]:.4g} (about {fitted:.3f} against {own:.3f})"
        )
        return Gap(float(running[at]), float(edges[at + 1]), words)
    at = int(alone.argmax())
    words = (
        f"{seen[at]:,.0f} events between times {edges[at]:.4g} and {edges[at + 1]:.4g}, where the "
        f"fit expects {expected[at]:,.0f}"
    )
    return Gap(0.75 * float(alone[at]), float(edges[at + 1]), words)


def _likely_cause(problem: Problem, gap: Gap, has_priors: bool) -> str:
    rows, baseline = problem.observations, problem.specification.baseline
    if heavy_ties(problem.cohort):
        return "rounding: give the times' unit with Outcome(..., resolution=)"
    if has_priors and problem.chosen:
        return "a prior that you gave, or else the baseline: see prior_sensitivity, and npmle()"
    if isinstance(baseline, Steps):
        return "the default prior on the jumps: use a Spline baseline, or npmle()"
    sets = RiskSets(rows, problem.cohort.counts)
    if any(stretch.start < gap.time <= 2 * stretch.stop - stretch.start for stretch in sets.thin()):
        return "thin entry: set a later origin"
    if isinstance(baseline, Weibull) or baseline != type(baseline)():
        return "the baseline: use the default Spline(), or npmle()"
    if problem.specification.entry_model is not None:
        return "the entry law: see checks.entry_law, or use entry_model=None"
    return "the baseline: place knots near that time with Spline(knots=), or use npmle()"


def _reference(problem: Problem, has_priors: bool) -> Optimum | None:
    """The NPMLE where it is quick and means the same; or else the maximum without priors."""
    rows, specification = problem.observations, problem.specification
    extrapolates = np.isinf(problem.basis.horizon) and not problem.family.bounded
    slow = rows.has(Kind.WINDOW) or specification.entry_model is not None
    candidates: list[Steps | None] = [None] if has_priors else []
    if not (extrapolates or (slow and has_priors) or heavy_ties(problem.cohort)):
        candidates.insert(0, Steps())
    for baseline in candidates:
        try:
            candidate = problem if baseline is None else problem.with_baseline(baseline, None)
            found = estimate(candidate, "newton", "auto", Resampling())
        except ModelError:  # It has none: groups, say, or a step baseline with a background rate.
            continue
        if found.converged and np.isfinite(found.covariance[:1, :1]).all():
            return found
    return None


def _regression(problem: Problem, batch: Parameters) -> dict[str, np.ndarray]:
    rows = coefficients(NUMPY, problem, batch).items()
    return {":".join(key): values for key, values in rows if is_regression(problem, *key)}


def _slope_notes(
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
    covariance = reference.covariance[np.ix_(places, places)]
    se = np.sqrt(np.diag(covariance)) / scales
    gaps, own = (ours - theirs) / se, np.array([has_priors and n in problem.chosen for n in names])
    # What follows from the user's own priors, through the slopes' correlations, is no fault.
    correlation = covariance / np.outer(se * scales, se * scales)
    carried = correlation[:, own] @ np.linalg.solve(correlation[np.ix_(own, own)], gaps[own])
    sizes = np.abs(np.where(own, gaps / OWN_PRIOR_LIMIT, (gaps - carried) / DEFAULT_PRIOR_LIMIT))
    worst = int(np.argmax(sizes * own if (sizes * own).max() > 1 else sizes))
    if sizes[worst] <= 1:
        return []
    cause = "the baseline: use the default Spline(), more knots, or npmle()"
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
    return [AuditWarning(message)]


def _width_notes(fit: Sample | Optimum, reference: Optimum | None) -> list[CureWarning]:
    """Whether sampling weights, scaled to their effective size, give the sandwich's widths."""
    problem, found = fit.problem, "There is no sandwich variance here to check the widths by"
    if reference is not None:
        layout, other = layout_of(problem), layout_of(reference.problem)
        ratios = []
        for name in (*(part for part in problem.designs if part in layout), "baseline"):
            if name == "baseline" and not problem.family.bounded:
                continue
            ours = _covariance(fit)[layout[name], layout[name]]
            theirs = reference.covariance[other[name], other[name]]
            pairs = (
                (ours.sum(), theirs.sum())
                if name == "baseline"
                else (np.diag(ours), np.diag(theirs))
            )
            ratios += [*np.atleast_1d(np.sqrt(pairs[0] / pairs[1]))]
        if min(ratios) >= _NARROWEST and max(ratios) <= _WIDEST:
            return []
        found = f"The intervals are {min(ratios):.2f} to {max(ratios):.2f} times as wide as the sandwich's"
    message = (
        f"The sampling weights in {problem.specification.weights!r} were scaled to sum to their "
        f"effective size, {problem.cohort.weights.sum():,.0f}. {found}, so they may not be calibrated. "
        "Report the intervals of npmle() or mle() beside them."
    )
    return [DataWarning(message)]


def _covariance(fit: Sample | Optimum) -> np.ndarray:
    if isinstance(fit, Optimum):
        return fit.covariance
    draws = parameter_draws(fit.problem, fit.points)
    return np.atleast_2d(np.cov(np.hstack([draws[name] for name in layout_of(fit.problem)]).T))


def audited(fit: _Fit) -> _Fit:
    """The fit with any warning from its audit, and in its settings what it was held against."""
    problem, method = fit.problem, fit.settings["method"]
    if method == "npmle":
        return fit
    has_priors = method != "mle" and bool(problem.priors)
    if isinstance(fit, Sample):
        draws = parameter_draws(problem, fit.points)
        centre = {name: values.mean(axis=0, keepdims=True) for name, values in draws.items()}
    elif fit.converged:
        centre = unpack(layout_of(problem), fit.point[None])
    else:
        return fit
    notes: list[CureWarning] = []
    against, reference, size = [], None, 0.0
    if has_priors or not isinstance(problem.basis, StepBasis):
        gap = curve_gap(problem, centre)
        own = "Turnbull's" if problem.observations.has(Kind.WINDOW) else "Kaplan-Meier's"
        against, size = [f"{own} curve"], gap.size
        if size > CURVE_LIMIT:
            cause = _likely_cause(problem, gap, has_priors)
            notes.append(AuditWarning(f"The audit finds {gap.words}. The likely cause is {cause}."))
    weighed = not problem.cohort.counted and method != "mle"
    # Without priors only a baseline that misses the curve can move a slope.
    if weighed or ((has_priors or size > 1) and any(d.names for d in problem.designs.values())):
        reference = _reference(problem, has_priors or weighed)
    if reference is not None:
        against.append(f"the slopes of the {reference.settings['method'].upper()}")
        notes += _slope_notes(problem, centre, reference, has_priors)
    notes += _width_notes(fit, reference) if weighed else []
    settings = fit.settings | ({"audit": " and ".join(against)} if against else {})
    return replace(fit, notes=(*fit.notes, *notes), settings=settings)
