"""A model in words and numbers, for printing, notebooks and the report."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescure import _syntax
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.baselines.support import EventTimes
from bayescure.core.frozen_basis import knot_evidence
from bayescure.core.problem import Problem
from bayescure.data.cohort import Cohort
from bayescure.data.external import read_counts
from bayescure.data.labels import Labels, time_in_words
from bayescure.data.observations import IN_WORDS, Kind, missing_value
from bayescure.data.outcome import Outcome
from bayescure.data.periods import HANDFUL, known_cured
from bayescure.data.weights import effective_size
from bayescure.results.printing import Line
from bayescure.results.table import Table, table

_LONGEST_FORMULA = 500
"""Characters that are printed whole: about five lines."""


def conditioning(problem: Problem, given: float | None = None, all_cause: bool = False) -> str:
    """What every probability from this problem is conditional on, as sentences."""
    start, words = max(problem.basis.origin, given or 0), []
    if start > 0:
        words.append(f"Conditional on being event-free at {a_time(problem, start)}.")
    if all_cause:
        words.append("All-cause: net times expected survival.")
    elif problem.specification.background_hazard is not None:
        words.append("Net: the excess over background mortality, as if there were no other cause.")
    return " ".join(words)


def _shared_codes(causes: Sequence[Problem]) -> list[str]:
    """The codes of the event column that are none of these causes' event."""
    first, *others = (problem.observations.censoring_codes for problem in causes)
    return [code for code in first if all(code in codes for codes in others)]


def censoring_in_words(causes: Sequence[Problem]) -> list[str]:
    counts = causes[0].observations.censored_by_code
    return [f"{counts[code]:,} with {code}" for code in _shared_codes(causes) if code in counts]


def competing_codes(causes: Sequence[Problem]) -> list[str]:
    """The codes of the event column that are taken as censoring, but look like other events."""
    coded = causes[0].specification.outcome.event_value is not None
    rows, shared = causes[0].observations, _shared_codes(causes)
    others = rows.other_causes if coded else []
    return [code for code in others if code in shared and code in rows.censored_by_code]


def unmodelled_causes(batch: Any) -> list[str]:
    return competing_codes([cause.problem for cause in batch.components[0].causes])


def net_of_causes(batch: Any) -> str:
    """A sentence for the caption of a probability, if there are causes that it leaves out."""
    if not (codes := unmodelled_causes(batch)):
        return ""
    competing = _syntax.spelt("CompetingRisks", "a [causes] table for each cause")
    remedy = f"For the share who really have the event, use {competing}"
    if batch.cause_names:
        remedy = "If it is another kind of event, give it a model too"
    verb = "counts" if len(codes) == 1 else "count"
    return (
        f" Net: {' and '.join(codes)} {verb} as censoring, so this describes a world without "
        f"that competing event. {remedy}."
    )


def weighted_for(batch: Any) -> str:
    """For a standardised net risk, whose weights know nothing of the other causes."""
    causes = [cause.problem for cause in batch.components[0].selecting_causes]
    if not (competing_codes(causes) and batch.problem.cohort.by_subject().observations.delayed):
        return ""
    which = "this cause" if len(causes) == 1 else "the modelled causes"
    return f" Subjects with delayed entry are weighted for surviving {which} alone."


def as_at_entry(problem: Problem, *, in_groups: bool = True) -> str:
    if problem.cohort.subjects is None:
        return ""
    which = "its first row, or its first in the group" if in_groups else "its first row"
    return f" Each subject keeps the covariates of {which}."


def outside_events(problems: Sequence[Problem], times: np.ndarray) -> str:
    """Sentences for a caption, if any of these times is one at which the model has no events."""
    return _before_start(problems, times) + _past_horizon(problems, times)


def _before_start(problems: Sequence[Problem], times: np.ndarray) -> str:
    basis = max((problem.basis for problem in problems), key=lambda each: each.start)
    if len(basis.unseen_stretches) or not ((times > basis.origin) & (times < basis.start)).any():
        return ""
    alike = all(problem.basis.start == basis.start for problem in problems)
    return (
        f" {'The baseline' if alike else 'One of the baselines'} has no hazard before "
        f"{a_time(problems[0], basis.start)}, ahead of its first event, so the intervals leave out "
        "any risk until then. To allow for some, set the Outcome's origin= and use fit()."
    )


def _past_horizon(problems: Sequence[Problem], times: np.ndarray) -> str:
    problem = max(problems, key=lambda each: each.basis.horizon)
    horizon = problem.basis.horizon
    if not (np.isfinite(times) & (times > horizon)).any():
        return ""
    if problem.observations.threshold is not None:
        return f" Events after the threshold, {a_time(problem, horizon)}, do not count."
    return f" The model has no events after {a_time(problem, horizon)}."


def time_name(outcome: Outcome, labels: Labels) -> str:
    """The time's label, or else its column's name; for week_lower and week_upper, their stem."""
    if named := labels.time or labels.columns.get(outcome.time or ""):
        said = labels.unit is None or labels.unit.casefold().rstrip("s") in named.casefold()
        return named if said else f"{named} ({labels.unit})"
    if labels.unit:
        return f"Time ({labels.unit})"
    if outcome.time is not None:
        return outcome.time
    lower, upper = str(outcome.lower), str(outcome.upper)
    for stem in reversed([found.start() for found in re.finditer(r"[_. ]", lower)]):
        if stem and lower[: stem + 1] == upper[: stem + 1]:
            return lower[:stem]
    return f"Time ({outcome.lower} to {outcome.upper})"


def a_time(problem: Problem, time: float) -> str:
    return time_in_words(problem.specification.labels, time)


class Cure(NamedTuple):
    """What being cured means under a model."""

    time: float
    """Whoever is event-free at this time is cured. Infinite if that rests on extrapolation."""
    words: str


def cure_of(problem: Problem) -> Cure:
    basis = problem.basis
    if problem.specification.family == "none":
        ends = basis.exhausted(np.array(np.inf))
        return Cure(
            np.inf, "nobody is cured" if ends else "nobody is cured, unless the curve levels off"
        )
    if isinstance(basis, StepBasis) and basis.ends_all:
        words = (
            f"nobody is cured: all who were at risk had the event by {a_time(problem, basis.end)}"
        )
        return Cure(basis.end, words)
    cohort = knot_evidence(problem.specification, problem.cohort.by_subject())
    rows, steps = cohort.observations, isinstance(basis, StepBasis)
    # A curve that is flat after the last event says nothing of a threshold that nobody reaches.
    flat = basis.end < basis.horizon or (steps and (basis.bounded or rows.threshold is None))
    if rows.threshold is not None and (rows.has(Kind.CURED) or not flat):
        words = f"cured means event-free at the threshold, {a_time(problem, basis.horizon)}"
        return Cure(basis.horizon, words + _if_few_reach_it(cohort))
    if flat:
        return _cure_on_the_plateau(problem, cohort, steps)
    if np.isinf(basis.horizon):
        return Cure(np.inf, "cured means never having the event, by extrapolation")
    words = "cured means event-free at the end of follow-up"
    end = a_time(problem, basis.horizon)
    if problem.specification.external is not None:
        return Cure(basis.horizon, f"{words} (the external counts' included), {end}")
    return Cure(basis.horizon, f"{words}, {end}{_if_few_reach_it(cohort)}")


def _cure_on_the_plateau(problem: Problem, cohort: Cohort, steps: bool) -> Cure:
    rows = cohort.observations
    events = EventTimes(rows, cohort.weights)
    time = rows.last_event if steps else events.cured_by()
    has_plateau = cohort.subject_counts[rows.past_last_event].sum() > HANDFUL
    words = f"cured means event-free past the last event, at {a_time(problem, time)}"
    if has_plateau and not steps and time > events.end():
        words = f"cured means event-free at {a_time(problem, time)}, midway along the plateau"
    if rows.threshold is not None:
        return Cure(time, f"{words} (nobody is followed to the threshold)")
    return Cure(time, words + _if_few_reach_it(cohort))


def _if_few_reach_it(cohort: Cohort) -> str:
    """A caption travels without the fit's warnings, so it repeats this one."""
    reached = round(known_cured(cohort))
    if reached > HANDFUL:
        return ""
    if not reached:
        return " (not identified: nobody is followed that far)"
    who = "1 subject is" if reached == 1 else f"{reached} subjects are"
    return f" (barely identified: only {who} followed that far)"


def meaning_of_cure(problem: Problem) -> str:
    return cure_of(problem).words


def by_the_end(causes: Sequence[Problem]) -> str:
    """When competing causes' last events can come, as a phrase."""
    if (threshold := causes[0].observations.threshold) is not None:
        return f"by the threshold, {a_time(causes[0], threshold)}"
    if any(np.isinf(problem.basis.horizon) for problem in causes):
        return "at any time, by extrapolation"
    last = max(problem.observations.last_event for problem in causes)
    return f"by the last event, at {a_time(causes[0], last)}"


def rounding_in_words(problem: Problem) -> str:
    outcome = problem.specification.outcome
    how = "to the nearest" if outcome.rounding == "nearest" else f"{outcome.rounding} to a"
    return f"rounded {how} multiple of {outcome.resolution:g}, and analysed as interval-censored"


def weights_in_words(problem: Problem) -> str:
    cohort, name = problem.cohort, problem.specification.weights
    if cohort.counted:
        return f"{name}, as counts of identical subjects in {len(cohort):,} rows"
    size = effective_size(cohort.weights)
    return f"{name}, as sampling weights with an effective size of {size:,.0f}"


def _abridged(formula: str, columns: int) -> str:
    if len(formula) <= _LONGEST_FORMULA:
        return formula
    # A line or so of its first terms, and half a line of its last.
    start, end = formula[:120].rpartition("+")[0], formula[-50:].partition("+")[2]
    return f"{start}+ ... +{end}  ({columns:,} columns)"


def _formula_lines(problem: Problem) -> dict[str, list[str]]:
    specification = problem.specification
    formulas = {part: _abridged(d.formula, len(d.names)) for part, d in problem.designs.items()}
    latency = problem.designs.get("latency")
    if "incidence" in formulas:
        formulas["incidence"] += f"  ({specification.link} link)"
    if specification.baseline.accelerated and latency and latency.names:
        formulas["latency"] += "  (time ratios: positive is later)"
    return {Line[part.upper()]: [formula] for part, formula in formulas.items()}


def counted(problem: Problem, counts: dict[str, int]) -> list[str]:
    """Counts of rows by kind, or by the reason for which they were adjusted or set aside."""
    labelled = problem.specification.labels.columns.items()
    words = IN_WORDS | {missing_value(name): missing_value(label) for name, label in labelled}
    return [f"{count:,} {words.get(what, what)}" for what, count in counts.items()]


def facts(problem: Problem) -> dict[str, list[str]]:
    """The model's lines, under their headings."""
    specification, rows = problem.specification, problem.observations
    subjects, cohort = problem.cohort.subject_counts, problem.cohort
    lines = _formula_lines(problem)
    several = ""
    if cohort.subjects is not None:
        several = f" subjects, in {len(cohort):,} periods of constant covariates"
    entry = (
        "conditioned on"
        if cohort.by_subject().observations.delayed
        else "everyone enters at the origin"
    )
    if specification.entry_model is not None:
        entry = f"modelled as {specification.entry_model}, truncated at the threshold"
    lines |= {
        Line.ROWS: [
            f"{subjects.sum():,.0f} analysed{several}",
            *counted(problem, rows.counts(subjects)),
        ],
        Line.CENSORING: censoring_in_words([problem]),
        Line.TIMES: [rounding_in_words(problem)] if rows.resolution else [],
        Line.SET_ASIDE: counted(problem, rows.set_aside) or ["none"],
        Line.ADJUSTED: counted(problem, rows.adjusted),
        Line.ENTRY: [entry],
        Line.ORIGIN: [f"{rows.origin:g}; probabilities are conditional on being event-free then"],
        Line.HORIZON: [meaning_of_cure(problem)],
        Line.BASELINE: [problem.basis.words],
    }
    if problem.entry_units:
        lines[Line.ENTRY].append("rounded: the intervals allow for any time within the unit")
    if problem.depends_on_origin:
        lines[Line.ORIGIN].append("the regression starts there; origin=0 fits the one from time 0")
    if specification.weights is not None:
        lines[Line.WEIGHTS] = [weights_in_words(problem)]
    if specification.background_hazard is not None:
        lines[Line.BACKGROUND] = [f"{specification.background_hazard}; results are net of it"]
    if specification.external is not None:
        start, stop, at_risk, alive = read_counts(specification.external)
        events = (
            f"{(at_risk - alive).sum():,.0f} events from time {start.min():g} to {stop.max():g}"
        )
        lines[Line.EXTERNAL] = [f"{len(start):,} counts of survivors, with {events}"]
    return {heading: text for heading, text in lines.items() if text}


def prior_labels(problem: Problem) -> dict[str, str]:
    """Each prior's parameter in the user's words, where it has any."""
    rows = problem.term_labels.items()
    named = {f"{part}:{term}": f"{label} ({part})" for (part, term), label in rows}
    named["incidence:Intercept_at_means"] = "the intercept at the covariates' means (incidence)"
    for part in problem.shrunk:
        scale, precision = problem.terms.slopes[part].horseshoe.keys
        named[scale] = f"the horseshoe's global scale ({part})"
        named[precision] = f"the precision of its slab ({part})"
    return {key: named.get(key, key) for key in problem.priors}


def combined_priors(problem: Problem, labels: dict[str, str] | None = None) -> str:
    """Which default priors are not on a coefficient alone, as a sentence; empty if none."""
    names = [
        (labels or {}).get(key, key)
        for part, axes in problem.axes.items()
        for j in sorted(axes.combined())
        if (key := f"{part}:{problem.designs[part].names[j]}") not in problem.chosen
    ]
    if not (names and problem.priors):
        return ""
    return (
        f"The default for {', '.join(names)} is on the average effect in the cohort, with the "
        "interactions, powers or further spline columns that build on it."
    )


def horseshoes(problem: Problem) -> list[str]:
    """A sentence for each part that has one."""
    given, found = problem.specification.priors, []
    for part in problem.specification.shrunk_parts:
        assert isinstance(given, Mapping)
        expected, slab = (given[part].parameters[name] for name in ("expected", "slab"))
        found.append(
            f"A regularised horseshoe is on {len(problem.shrunk[part]):,} standardised slopes of "
            f"the {part}, with {expected:g} effects expected and a slab scale of {slab:g}."
        )
    return found


def prior_table(problem: Problem) -> Table:
    """Each prior, with the interval that holds 95% of it."""
    rows = [(repr(prior), *prior.interval()) for prior in problem.priors.values()]
    index = pd.Index(list(problem.priors), name="name")
    frame = pd.DataFrame(rows, index, columns=["prior", "lower", "upper"])
    caption = "Priors in the data's own units, with their central 95% intervals."
    return table(frame, " ".join([caption, *horseshoes(problem), combined_priors(problem)]).strip())


def prior_lines(problem: Problem) -> list[str]:
    width = max(map(len, problem.priors), default=0)
    lines = [f"{name:<{width}}  {prior}" for name, prior in problem.priors.items()]
    return [*filter(None, [*lines, *horseshoes(problem), combined_priors(problem)])] or ["flat"]
