"""The ways out that the warnings about a cohort offer, each only where it would work."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayescure import _syntax as syntax
from bayescure.data.cohort import Cohort
from bayescure.data.observations import Kind
from bayescure.data.outcome import Outcome
from bayescure.data.periods import (
    Period,
    busiest_period,
    sound_origin,
    sound_period,
    sound_threshold,
)
from bayescure.data.risk_sets import Stretch


@dataclass(frozen=True)
class Analysis:
    """What the remedies need to know of the model. The defaults describe a curve without one."""

    outcome: Outcome
    is_model: bool = False
    takes_threshold: bool = True
    models_entry: bool = False
    """If so, it needs its threshold and takes no origin."""
    within_follow_up: str = "read the curve only at times that more subjects reach"
    """How to get survival, with an interval, where the cure fraction is not identified."""
    extrapolates: bool = False
    """Whether its baseline is parametric, so that an earlier origin is a choice of model."""


def either(ways: Sequence[str], separator: str = ", or ") -> str:
    """Alternatives as one sentence."""
    text = separator.join(ways)
    return f"{text[0].upper()}{text[1:]}."


def typed(time: float) -> str:
    """A time to be typed back in, with the digits that keep it on the end of its unit."""
    return f"{time:.10g}"


def declare_rounding(cohort: Cohort, outcome: Outcome) -> str:
    """How to say that exact times were rounded. Only time and event take a resolution."""
    if outcome.time is None:
        return "widen each rounded time's lower and upper to the ends of its unit"
    rows = cohort.observations
    unit = np.diff(np.union1d(rows.lower[rows.kind == Kind.EXACT], 0)).min()
    declared = syntax.outcome(resolution=float(f"{unit:.5g}"), rounding=...)
    return f"say so with {declared}, where rounding is 'up', 'down' or 'nearest'"


def risk_by_threshold(cohort: Cohort) -> list[str]:
    """The advice to set a threshold, if there is one that enough subjects reach."""
    threshold = sound_threshold(cohort)
    if threshold is None:
        return []
    return [f"estimate the risk by a fixed time, with {syntax.outcome(threshold=threshold)}"]


def around_thin_stretches(cohort: Cohort, analysis: Analysis, stretches: list[Stretch]) -> str:
    period = sound_period(cohort, stretches, may_end=analysis.takes_threshold)
    start, stop = busiest_period(cohort, stretches)
    conditional = syntax.python_only(f"survival(times={typed(stop)}, given={typed(start)})")
    if analysis.extrapolates and analysis.outcome.origin == 0 < cohort.observations.entry.min():
        return (
            f"Keep {syntax.setting('origin', 0, 'outcome')}, and ask only for risks within a sound "
            f"period, such as {conditional}."
        )
    if period is None:
        ask = "Ask" if analysis.is_model else f"Use {syntax.promotion_time()}, and ask"
        return (
            f"No other origin keeps most of the cohort. {ask} only for risks within a sound "
            f"period, such as {conditional}."
        )
    ways = [f"analyse the period in which the risk set is sound, {_with(period, cohort, analysis)}"]
    # Events in a thin start distort the whole fit, so there conditioning is not enough.
    if analysis.is_model and stretches[0].start > cohort.observations.origin:
        ways.append(f"ask only for risks within a sound period, such as {conditional}")
    return either(ways, "; or ")


def off_the_windows(cohort: Cohort, analysis: Analysis) -> str:
    """What to do about an origin that lies inside censoring intervals."""
    origin = cohort.observations.origin
    ways = [f"remove {syntax.key('origin', 'outcome')}"]
    if analysis.is_model:
        ways[0] += f" and ask for probabilities {syntax.python_only(f'given={typed(origin)}')}"
    if period := sound_origin(cohort, np.nextafter(origin, np.inf)):
        ways.insert(0, f"start outside every censoring interval, {_with(period, cohort, analysis)}")
    return either(ways, "; or ")


def _with(period: Period, cohort: Cohort, analysis: Analysis) -> str:
    ends = {"origin": period.origin, "threshold": period.threshold}
    change = syntax.outcome(**{name: time for name, time in ends.items() if time is not None})
    if analysis.models_entry and period.origin is not None:
        change += f" and {syntax.setting('entry_model', None)}"
    kept = f"{period.subjects:,.0f} of the {cohort.subject_counts.sum():,.0f} subjects"
    return f"with {change}, which keeps {kept}"
