"""The fitted curve against the data's own.

It is compared through the events that the fit expects among those really at risk. Summed with
Kaplan-Meier's weights, their shortfall is the gap between the two curves; and unlike the gap
from a plain average, it stays near zero when entry or censoring depends on the covariates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayescure import _syntax as syntax
from bayescure.core import remedies
from bayescure.core.backend import Parameters
from bayescure.core.baselines.steps import Steps
from bayescure.core.curves import Curves
from bayescure.core.likelihood import CHUNK_CELLS
from bayescure.core.partial_units import PartialUnits, partial_units
from bayescure.core.problem import Problem
from bayescure.data.concerns import heavy_ties
from bayescure.data.observations import Kind
from bayescure.data.periods import sound_origin
from bayescure.data.remedies import declare_rounding
from bayescure.data.risk_sets import RiskSets
from bayescure.data.ties import are_heaped

CURVE_LIMIT = 3.0
"""The gap, in standard errors, beyond which the audit warns."""
_SMALLEST_GAP, _SMALLEST_SHARE = 0.01, 0.1
"""A gap in survival matters from one point or, for a rare event, from a tenth of the whole risk."""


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


def _hazards_met(
    curves: Curves, partial: PartialUnits, at: slice, centre: Parameters, edges: np.ndarray
) -> list[np.ndarray]:
    """Some rows' cumulative hazards at entry, at both ends of their windows and at each edge.

    A partial unit counts for its share, as it does in the likelihood.
    """

    def by(times: np.ndarray) -> np.ndarray:
        return -curves.log_survival_of(curves.each(times[at]))[0]

    entered, lower, upper = by(partial.rows.entry), by(partial.rows.lower), by(partial.rows.upper)
    if partial.exit is not None:
        lower = lower + partial.exit.share[at, None] * (by(partial.exit.end) - lower)
    later = [lower, upper, curves.cumulative_hazard(edges)[0]]
    if partial.entry is not None:
        missed, unit_end = 1 - partial.entry_shares(at, centre)[:, None], by(partial.entry.end)
        later = [each - missed * (np.clip(each, entered, unit_end) - entered) for each in later]
    return [entered, *later]


def _tallies(problem: Problem, centre: Parameters, edges: np.ndarray) -> np.ndarray:
    """By each edge, the events seen and those expected. Windows are shared out as fitted."""
    partial, weights = partial_units(problem), problem.cohort.effective_weights
    rows = partial.rows
    arrays, totals = problem.arrays(), np.zeros((2, len(edges)))
    step = CHUNK_CELLS // len(edges)
    for first in range(0, len(rows), step):
        at = slice(first, first + step)
        some, chunk = rows.take(at), {name: array[..., at] for name, array in arrays.items()}
        curves = Curves(problem, centre, chunk, len(some))
        entered, lower, upper, reached = _hazards_met(curves, partial, at, centre, edges)
        expected = np.clip(reached, entered, lower) - entered
        seen = 1.0 * ((some.kind == Kind.EXACT)[:, None] & (some.lower[:, None] <= edges))
        if (window := some.kind == Kind.WINDOW).any():
            whole = (upper - lower)[window] + 1e-300
            part = (np.clip(reached, lower, upper) - lower)[window]
            seen[window] = np.expm1(-part) / np.expm1(-whole)
            expected[window] += seen[window] + part * np.exp(-whole) / np.expm1(-whole)
        if problem.cohort.background is not None:
            share = _excess_share(problem, curves, at, (upper - lower)[:, 0])
            expected -= (1 - share)[:, None] * (
                expected - (np.clip(reached, entered, lower) - entered)
            )
            seen *= share[:, None]
        totals += weights[at] @ np.array([seen, expected])
    return totals


def _excess_share(problem: Problem, curves: Curves, at: slice, across: np.ndarray) -> np.ndarray:
    """The probability that each row's death, if it had one, was not from the background."""
    rows, rates = problem.observations.take(at), problem.cohort.background
    assert rates is not None
    excess = curves.hazard_each(rows.lower).ravel()
    window = rows.kind == Kind.WINDOW
    excess[window] = across[window] / (rows.upper - rows.lower)[window]
    return excess / (excess + rates[at] + 1e-300)


def curve_gap(problem: Problem, centre: Parameters) -> Gap:
    """Of the gaps that matter in size, the largest in standard errors, averaged over ``centre``."""
    edges, rows = _edges(problem), problem.observations
    each_one = ({k: v[[i]] for k, v in centre.items()} for i in range(len(centre["baseline"])))
    seen, expected = np.diff(np.mean([_tallies(problem, one, edges) for one in each_one], axis=0))
    at_risk = np.diff(rows.person_time(edges, problem.cohort.effective_weights)) / np.diff(edges)
    each = 1 / np.maximum(at_risk, np.maximum(seen, 1.0))
    # From the origin, as Kaplan-Meier sums them; and piece by piece, so that noise in a thin
    # start cannot hide what follows. A piece is one of many, so it must stand out by more.
    noise = np.maximum((seen + expected) / 2, 1.0)
    running = np.abs(np.cumsum((seen - expected) * each)) / np.sqrt(np.cumsum(noise * each**2))
    alone = np.abs(seen - expected) / np.sqrt(noise)
    fitted, own = (np.exp(-np.cumsum(events * each)) for events in (expected, seen))
    smallest = min(_SMALLEST_GAP, _SMALLEST_SHARE * (1 - own[-1]))
    running[np.abs(fitted - own) < smallest] = 0
    alone[own * np.abs(seen - expected) * each < smallest] = 0
    if running.max() > min(0.75 * alone.max(), CURVE_LIMIT):
        at = int(running.argmax())
        words = (
            f"the fitted curve {running[at]:.1f} standard errors from the data's own near time "
            f"{edges[at + 1]:.4g} ({abs(fitted[at] - own[at]):.2g} "
            f"{'above' if fitted[at] > own[at] else 'below'} it)"
        )
        return Gap(float(running[at]), float(edges[at + 1]), words)
    at = int(alone.argmax())
    words = (
        f"{seen[at]:,.0f} events between times {edges[at]:.4g} and {edges[at + 1]:.4g}, where the "
        f"fit expects {expected[at]:,.0f}"
    )
    return Gap(0.75 * float(alone[at]), float(edges[at + 1]), words)


def likely_cause(problem: Problem, gap: Gap, has_priors: bool) -> str:
    rows, specification, cohort = problem.observations, problem.specification, problem.cohort
    exact = rows.lower[rows.kind == Kind.EXACT]
    if heavy_ties(cohort) or (len(exact) and are_heaped(exact)):
        unit = syntax.spelt("Outcome's resolution=", "resolution under [outcome]")
        remedy = f"give their unit as {unit}"
        if specification.outcome.time is None:
            remedy = declare_rounding(cohort, specification.outcome)
        return f"rounding, since the times lie in heaps: {remedy}"
    if specification.external is not None:
        return "the external data, or else the baseline: see checks.external"
    if specification.family == "none":
        compare = "compare others with checks.cure_evidence, or " if cohort.counted else ""
        return (
            f"the distribution, or a plateau, which this model cannot have: {compare}use "
            f"{syntax.promotion_time()} with its default baseline"
        )
    if has_priors and problem.chosen:
        return "a prior that you gave, or else the baseline: see prior_sensitivity"
    return _fault_of_the_baseline(problem, gap)


def _fault_of_the_baseline(problem: Problem, gap: Gap) -> str:
    rows, specification, cohort = problem.observations, problem.specification, problem.cohort
    baseline = specification.baseline
    spline, steps = syntax.baseline("Spline"), ""
    if remedies.has_npmle(specification, cohort):
        steps = f", or use {syntax.method('npmle')}"
    if isinstance(baseline, Steps):
        return f"the default prior on the jumps: use a Spline baseline{steps}"
    for stretch in RiskSets(rows, cohort.counts).thin():
        near = stretch.start < gap.time <= 2 * stretch.stop - stretch.start
        if near and not specification.entry_model and (later := sound_origin(cohort, stretch.stop)):
            assert later.origin is not None
            return f"a small risk set: start later, with {syntax.outcome(origin=later.origin)}"
    if not remedies.takes_spline(specification):
        return f"the baseline: take the default {spline} without {syntax.key('latency')}"
    if baseline.extrapolates or baseline != type(baseline)():
        return f"the baseline: take the default {spline}{steps}"
    if specification.entry_model is not None:
        without = syntax.setting("entry_model", None)
        return f"the model of the entry times: see checks.entry_law, or use {without}"
    knots = syntax.spelt("Spline(knots=)", "knots under [baseline]")
    return f"the baseline: place knots near that time with {knots}{steps}"
