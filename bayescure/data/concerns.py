"""Warnings about what a cohort's rows cannot determine, each with its remedy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayescure import _syntax as syntax
from bayescure._manual import Section
from bayescure.data import remedies
from bayescure.data.cohort import Cohort
from bayescure.data.observations import ACROSS_ORIGIN, ACROSS_THRESHOLD, Kind
from bayescure.data.outcome import Outcome
from bayescure.data.periods import HANDFUL, known_cured
from bayescure.data.remedies import Analysis, either
from bayescure.data.risk_sets import Stretch, doubtful_stretches
from bayescure.errors import CureWarning, DataWarning, IdentifiabilityWarning


def model_concerns(cohort: Cohort, analysis: Analysis, *, plateau: bool) -> list[CureWarning]:
    """What makes a cure model of these rows less trustworthy than it will look.

    ``plateau`` says whether its cure fraction rests on these rows' plateau.
    """
    notes = [*_few_events(cohort), *_threshold(cohort, analysis)]
    if plateau:
        notes += _plateau(cohort, analysis)
    notes += _windows(cohort, analysis)
    notes += _thin_risk_sets(cohort, analysis)
    notes += _ties(cohort, analysis.outcome)
    notes += _background(cohort)
    if cohort.subjects is None and cohort.nearly_all_enter_at_0:
        # The intervals allow for it, but here nothing shows that anyone entered later in that unit.
        notes += _rounded_entry(cohort, analysis.outcome, is_model=True)
    return notes


def curve_concerns(cohort: Cohort, outcome: Outcome) -> list[CureWarning]:
    """The same for a curve without a model, which takes ties as they are and claims no cure."""
    rows, analysis = cohort.observations, Analysis(outcome)
    notes = [*_threshold(cohort, analysis)]
    if not rows.event.any():
        return notes
    flat = rows.lower.max() - rows.last_event > 0.1 * (rows.last_event - rows.origin)
    if flat and cohort.counts.sum() >= 6 * HANDFUL:
        notes += _plateau(cohort, analysis)
    notes += _thin_risk_sets(cohort, analysis)
    notes += _rounded_entry(cohort, outcome, is_model=False)
    return notes


def _subjects(count: float) -> str:
    return "1 subject is" if round(count) == 1 else f"{count:,.0f} subjects are"


def _few_events(cohort: Cohort) -> Iterator[CureWarning]:
    rows = cohort.observations
    if (events := cohort.counts[rows.event].sum()) < HANDFUL:
        curve = "turnbull" if rows.has(Kind.WINDOW) and not rows.on_grid else "kaplan_meier"
        yield DataWarning(
            f"Only {events:,.0f} had the event, which cannot show the shape of the curve or the "
            f"effect of a covariate. Report the overall risk alone, from {curve}(), or collect "
            "more events.",
            see=Section.FEW_EVENTS,
        )


def _without_plateau(cohort: Cohort, analysis: Analysis) -> str:
    return either([*remedies.risk_by_threshold(cohort), analysis.within_follow_up], "; or ")


def _threshold(cohort: Cohort, analysis: Analysis) -> Iterator[CureWarning]:
    rows = cohort.observations
    if rows.threshold is None:
        return
    reached = known_cured(cohort)
    if reached > min(HANDFUL, cohort.subject_counts.sum() / 10):
        return
    if reached:
        yield IdentifiabilityWarning(
            f"Only {_subjects(reached)} followed to the threshold, {rows.threshold:g}, so the "
            f"cure fraction is barely identified. {_without_plateau(cohort, analysis)}",
            see=Section.CURE,
        )
        return
    remedy = _without_plateau(cohort, analysis)
    has_plateau = rows.event.any() and cohort.subject_counts[rows.past_last_event].sum() > HANDFUL
    if has_plateau and not analysis.models_entry:
        remedy = either(["remove it", *remedies.risk_by_threshold(cohort)], "; or ")
    yield IdentifiabilityWarning(
        f"Nobody is followed to the threshold, {rows.threshold:g}: follow-up ends at "
        f"{rows.end_of_follow_up:g}, so the risk by the threshold is not identified. Check "
        f"that it is in the times' unit. {remedy}",
        see=Section.CURE,
    )


def _plateau(cohort: Cohort, analysis: Analysis) -> Iterator[CureWarning]:
    rows = cohort.observations
    if rows.threshold is not None or (past := known_cured(cohort)) > HANDFUL:
        return
    last = rows.last_event
    alongside = cohort.subject_counts[
        ~rows.event & ~rows.past_last_event & (rows.lower == last)
    ].sum()
    if alongside > 1:
        remedy = _without_plateau(cohort, analysis)
        if alongside + past > HANDFUL:
            rounded = remedies.declare_rounding(cohort, analysis.outcome)
            ways = [f"if the times are rounded, {rounded}", *remedies.risk_by_threshold(cohort)]
            remedy = either(ways, "; or ")
        yield IdentifiabilityWarning(
            f"The cure fraction is not identified: {_subjects(alongside)} censored at {last:g}, "
            "the very time of the last event, so they are not known to have outlasted it. "
            f"{remedy}",
            see=Section.CURE,
        )
    elif not past:
        yield IdentifiabilityWarning(
            "The cure fraction is not identified: nobody is known to be event-free past the "
            "last event, so it rests on the baseline's shape and any prior. "
            f"{_without_plateau(cohort, analysis)}",
            see=Section.CURE,
        )
    elif cohort.background is None:  # With other causes, deaths go on after the plateau starts.
        yield IdentifiabilityWarning(
            f"The plateau rests on a handful: only {_subjects(past)} known to be event-free past "
            f"the last event, at {last:g}, so the cure fraction is barely identified. "
            f"{_without_plateau(cohort, analysis)}",
            see=Section.CURE,
        )


def _windows(cohort: Cohort, analysis: Analysis) -> Iterator[CureWarning]:
    rows = cohort.observations
    if ACROSS_ORIGIN in rows.adjusted:
        yield DataWarning(
            f"{rows.adjusted[ACROSS_ORIGIN]} censoring intervals contain the origin "
            f"({rows.origin:g}). Their events are taken to follow it, which overstates the early "
            "risk. "
            f"{remedies.off_the_windows(cohort, analysis)}",
            see=Section.INTERVALS,
        )
    # About half of them came first, against a count whose standard error is its square root.
    if rows.adjusted.get(ACROSS_THRESHOLD, 0) > np.sqrt(cohort.counts[rows.event].sum()):
        if rows.on_grid:
            remedy = "Put the threshold on the end of a unit."
        else:
            remedy = (
                "If visits were scheduled, put the threshold at one; or, if the event cannot come "
                "later, end those intervals at it."
            )
        if not analysis.models_entry:
            remedy += " Or remove it, and ask for survival at that time."
        yield DataWarning(
            f"{rows.adjusted[ACROSS_THRESHOLD]} events lie in intervals that contain the "
            f"threshold ({rows.threshold:g}). They are right-censored at the lower end, which "
            f"understates the risk. {remedy}",
            see=Section.INTERVALS,
        )


def _describe(stretch: Stretch) -> str:
    who = "nobody is" if stretch.most < 0.5 else f"at most {_subjects(stretch.most)}"
    events = f", of whom {stretch.events:,.0f} had the event" if stretch.events else ""
    return f"From time {stretch.start:.4g} to {stretch.stop:.4g} {who} at risk{events}"


def _thin_risk_sets(cohort: Cohort, analysis: Analysis) -> Iterator[CureWarning]:
    rows = cohort.observations
    doubtful = doubtful_stretches(rows, cohort.counts)
    if not doubtful:
        return
    worst = max(doubtful, key=lambda stretch: stretch.stop - stretch.start)
    more = f" There are {len(doubtful)} such stretches." if len(doubtful) > 1 else ""
    harm = (
        f"{_describe(worst)}.{more} The data cannot show the risk there, yet every probability "
        f"from time {rows.origin:.4g} includes it, and may be wrong by more than its interval."
    )
    remedy = remedies.around_thin_stretches(cohort, analysis, doubtful)
    if worst.most < 0.5:
        yield IdentifiabilityWarning(
            f"The risk set is empty for a time. {harm} {remedy}", see=Section.RISK_SET
        )
    else:
        yield DataWarning(f"The risk set is tiny for a time. {harm} {remedy}", see=Section.RISK_SET)


def _rounded_entry(cohort: Cohort, outcome: Outcome, *, is_model: bool) -> Iterator[CureWarning]:
    """An entry rounded to 0 may have come later in the first unit, when the risk can be highest."""
    rows, counts, unit = cohort.observations, cohort.counts, outcome.resolution
    if not (unit and outcome.entry and outcome.rounding != "up") or rows.origin > 0:
        return
    first = rows.entry == 0
    halves = 2 * rows.entry / unit
    if not np.allclose(halves, halves.round(), rtol=0, atol=1e-3):  # They are not rounded.
        return
    # The entries of the next two units, carried back, say how many may have come late in this one.
    second, third = (counts[np.floor(halves / 2 + 0.01) == k].sum() for k in (1, 2))
    late = min(second * max(second / max(third, 1), 1) / counts[first].sum(), 1)
    late = late if rows.entry.max() > 3 * unit and not cohort.nearly_all_enter_at_0 else 1.0
    early = counts[rows.event & (rows.lower == 0)].sum()
    at_risk = np.maximum(rows.at_risk(rows.exit[rows.event], counts), counts[first].sum() / 4)
    noise = np.sqrt(counts[rows.event] @ at_risk**-2.0)
    if late * (1 + late) * early / counts[first].sum() > 0.6 * noise:
        end_of_unit = unit * (1 if outcome.rounding == "down" else 0.5)
        harm = "They are taken to be at risk from time 0, which may understate the risk."
        if is_model:
            harm = (
                "Allowing for that widens the intervals, and can raise a posterior's risk. If "
                f"everyone was at risk from time 0, remove {syntax.key('entry', 'outcome')}."
            )
        yield DataWarning(
            f"Column {outcome.entry!r} is rounded to 0 for {counts[first].sum():,.0f} subjects, "
            f"who may have entered later in that first unit. {harm} To settle it, give unrounded "
            f"entry times, or start after that unit with {syntax.outcome(origin=end_of_unit)}.",
            see=Section.TIES,
        )


def heavy_ties(cohort: Cohort) -> bool:
    """Whether exact event times are tied enough to move a result by most of a standard error.

    Breslow's error in the cure fraction grows with the chance that two events are tied, and the
    standard error falls with the root of their number. A smooth hazard errs too where entries
    share the events' times: it spreads each time's events over those who entered only then.
    """
    rows, counts = cohort.observations, cohort.counts
    exact, events = rows.kind == Kind.EXACT, counts[rows.event].sum()
    times, which = np.unique(rows.lower[exact], return_inverse=True)
    if events < 10 or len(times) > counts[exact].sum() / 2 or not len(times):
        return False
    tallies, at_risk = np.bincount(which, counts[exact]), rows.at_risk(times, counts)
    tied = (tallies * (tallies - 1)).sum() / (events * (events - 1))
    joining = np.isin(rows.entry, times)
    entrants = np.bincount(times.searchsorted(rows.entry[joining]), counts[joining], len(times))
    diluted = tallies @ (1 / at_risk - 1 / (at_risk + entrants / 2))
    noise = np.sqrt(tallies @ at_risk**-2.0)
    return bool(tied * np.sqrt(events) > 1.25 or tied > 0.2 or diluted > 0.75 * noise)


def _ties(cohort: Cohort, outcome: Outcome) -> Iterator[CureWarning]:
    if heavy_ties(cohort):
        rows = cohort.observations
        exact = rows.kind == Kind.EXACT
        times = np.unique(rows.lower[exact])
        yield DataWarning(
            f"The event times are heavily tied: {cohort.counts[exact].sum():,.0f} events share "
            f"{len(times):,} times. Taking rounded times as exact biases the results. If they are "
            f"rounded, {remedies.declare_rounding(cohort, outcome)}.",
            see=Section.TIES,
        )


def _background(cohort: Cohort) -> Iterator[CureWarning]:
    if cohort.background is None:
        return
    rows, weights = cohort.observations, cohort.effective_weights
    # Late in follow-up there is no excess to hide rates that are a few times too high. The
    # factor leaves room for rates at exit, which overstate those of the years before.
    for start in (rows.origin, *np.quantile(np.unique(rows.exit[rows.event]), [0.5, 0.8])):
        exposed = np.maximum(rows.exit - np.maximum(rows.entry, start), 0)
        expected = weights @ (cohort.background * exposed)
        seen = weights[rows.event & (rows.exit > start)].sum()
        if expected > 2.5 * (seen + 2 * np.sqrt(seen) + 2):
            when = f" after time {start:.4g}" if start > rows.origin else ""
            if cohort.lives is None:
                remedy = (
                    "Its rates must be per person and per unit of the outcome's time: divide "
                    "yearly rates by 365.25 for days, or by 12 for months."
                )
            else:
                remedy = (
                    "Check that the life table's rates are per person-year, not percentages, and "
                    "that its time_unit is the outcome's."
                )
            yield DataWarning(
                f"The background hazard implies {expected:,.0f} deaths{when}, but only {seen:,.0f} "
                f"were seen from all causes, so net survival is overstated. {remedy}",
                see=Section.LIFE_TABLE,
            )
            return
