"""A model in words and numbers, for printing, notebooks and the report."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescure.core.baselines.parametric import LawBasis
from bayescure.core.baselines.steps import StepBasis
from bayescure.core.baselines.support import EventTimes
from bayescure.core.problem import Problem, knot_evidence
from bayescure.data.event_codes import other_causes
from bayescure.data.external import read_counts
from bayescure.data.observations import Kind
from bayescure.data.weights import effective_size
from bayescure.errors import CureWarning
from bayescure.results.table import Table, table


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


def rival_codes(causes: Sequence[Problem]) -> list[str]:
    """The codes of the event column that are taken as censoring, but look like other events."""
    coded = causes[0].specification.outcome.event_value is not None
    rows, shared = causes[0].observations, _shared_codes(causes)
    others = other_causes(rows.censoring_codes) if coded else []
    return [code for code in others if code in shared and code in rows.censored_by_code]


def net_of_causes(batch: Any) -> str:
    """A sentence for the caption of a probability, if there are causes that it leaves out."""
    causes = [cause.problem for cause in batch.components[0].causes]
    if not (codes := rival_codes(causes)):
        return ""
    remedy = "For the share who really have the event, use CompetingRisks"
    if len(causes) > 1:
        remedy = "If it is another kind of event, give it a model too"
    return (
        f" Net: {' and '.join(codes)} count{'s' * (len(codes) == 1)} as censoring, as if "
        f"that could not happen. {remedy}."
    )


def weighted_for(batch: Any) -> str:
    """For a standardised net risk, whose weights know nothing of the other causes."""
    causes = [cause.problem for cause in batch.components[0].selecting_causes]
    if not (rival_codes(causes) and batch.problem.cohort.by_subject().observations.delayed):
        return ""
    which = "this cause" if len(causes) == 1 else "the modelled causes"
    return f" Late entrants are weighted for surviving {which} alone."


def as_at_entry(problem: Problem) -> str:
    changing = problem.cohort.subjects is not None
    return (
        " Each subject keeps the covariates of its first row, or its first in the group." * changing
    )


def ratio_names(problem: Problem) -> dict[str, str]:
    """What the exponential of each part's coefficients is."""
    baseline, link = problem.specification.baseline, problem.specification.link
    names = {
        "incidence": {"logit": "odds ratio", "cloglog": "ratio of -log(cure probability)"}.get(
            link, "probit coefficient"
        ),
        "latency": "time ratio" if baseline.accelerated else "hazard ratio",
        "risk": "hazard ratio" if problem.is_proportional else "ratio of total hazards",
    }
    if problem.terms.time_varying_columns:
        names |= {problem.family.hazard_part: "hazard ratio, unweighted over the terms"}
        names["shape"] = "ratio of the last term's effect to the first's"
    elif "shape" in problem.designs:
        form = problem.basis.forms[0]
        names["shape"] = f"ratio of the law's {form.name}"
        typical = f"time {problem.basis.reference:.4g}"  # type: ignore[attr-defined]
        if not form.positive:
            whose = "law's " * problem.family.bounded
            names["shape"] = f"growth of the {whose}hazard ratio by {typical}"
            names["latency"] = f"{whose}hazard ratio at time 0"
        elif baseline.accelerated:
            names["latency"] = f"time ratio at the law's {baseline.scale_is}"  # type: ignore[attr-defined]
        else:
            where = "the baseline's scale" if problem.family.bounded else typical
            names["latency"] = f"ratio of cumulative hazards at {where}"
    return {part: names[part] for part in problem.designs}


def drifting_terms(problem: Problem) -> set[tuple[str, str]]:
    """The coefficients that are only a plain mean over a spline's terms."""
    return {(problem.family.hazard_part, name) for name in problem.terms.time_varying_columns}


def ratio_name(problem: Problem, part: str, term: str) -> str:
    """Its part's, but a covariate whose effect does not drift keeps a plain hazard ratio."""
    drifting = drifting_terms(problem)
    if drifting and part == problem.family.hazard_part and (part, term) not in drifting:
        return "hazard ratio"
    return ratio_names(problem).get(part, "")


def ratio_caveat(problem: Problem) -> str:
    """Where a law's coefficients are not quite what their names say, as sentences."""
    basis, baseline = problem.basis, problem.specification.baseline
    timed = [p for p in ("latency", "shape") if p in problem.designs and problem.designs[p].names]
    whose = " and ".join(f"{part}'s" for part in timed)
    cut = isinstance(basis, LawBasis) and np.isfinite(basis.horizon)
    words = ""
    if (
        getattr(baseline, "levels_off", False)
        and not cut
        and problem.specification.family != "none"
        and (timed or not problem.family.bounded)
    ):
        words += (
            " With a negative shape the Gompertz levels off and adds to the cure, so these are not "
            "effects on the cure or among those who have the event: use contrast()."
        )
    if drifting := sorted(term for _, term in drifting_terms(problem)):
        words += (
            f" For {', '.join(drifting)}, each of the baseline's terms has its own hazard ratio. "
            "Their mean counts them alike, however few events they have, so it is no overall "
            "effect and can even point the other way: use contrast()."
        )
        if basis.has_tail and basis.local_tail is None:
            words += " With these knots the last term acts at all times, not only at the end."
    elif timed == ["latency", "shape"] and baseline.accelerated:
        words += " Under shape=, earlier and later quantiles have other time ratios."
    if timed and problem.family.bounded and not (basis.is_tilted or baseline.accelerated):
        words += (
            f" The {whose} are of the law that times the events. For the ratio of the hazards "
            "themselves, use contrast(estimand='hazard')."
        )
    if isinstance(basis, StepBasis) and basis.stays_level:
        words += (
            " Some whom the incidence counts as uncured are still event-free at the last event, "
            "so it describes more events than the data show. For effects on the cure, use "
            "contrast()."
        )
    if isinstance(basis, StepBasis) and basis.ends_all:
        words += " Nobody is cured, and the intercept is of the hazard before the last interval."
    if problem.depends_on_origin:
        words += (
            f" The regression describes those who are event-free at {a_time(problem, basis.origin)}"
            ", the origin. With Outcome(..., origin=0) it describes everyone from time 0, which is "
            "another model."
        )
    if cut and timed:
        words += f" The {whose} are of the law before it is cut off at the threshold."
    if basis.origin > 0 and timed and baseline.extrapolates and not problem.is_proportional:
        words += f" The {whose} are of the law from time 0, not from the origin."
    return words


def outside_events(problems: Sequence[Problem], times: np.ndarray) -> str:
    """Sentences for a caption, if any of these times is one at which the model has no events."""
    return _before_start(problems, times) + _past_horizon(problems, times)


def _before_start(problems: Sequence[Problem], times: np.ndarray) -> str:
    basis = max((problem.basis for problem in problems), key=lambda each: each.start)
    if len(basis.unseen_stretches) or not ((times > basis.origin) & (times < basis.start)).any():
        return ""
    alike = all(problem.basis.start == basis.start for problem in problems)
    return (
        f" {'The baseline' if alike else 'One of the baselines'} has no hazard before time "
        f"{basis.start:.4g}, ahead of its first event, so the intervals leave out any risk until "
        "then. To allow for some, set the Outcome's origin= and use fit()."
    )


def _past_horizon(problems: Sequence[Problem], times: np.ndarray) -> str:
    problem = max(problems, key=lambda each: each.basis.horizon)
    horizon = problem.basis.horizon
    if not (np.isfinite(times) & (times > horizon)).any():
        return ""
    if problem.observations.threshold is not None:
        return f" Events after the threshold, {horizon:g}, do not count."
    return f" The model has no events after time {horizon:g}."


def time_name(problem: Problem) -> str:
    """The time's label, or else its column's name; for week_lower and week_upper, their stem."""
    outcome, labels = problem.specification.outcome, problem.specification.labels
    if named := labels.time or labels.columns.get(outcome.time or ""):
        said = labels.unit is None or labels.unit.casefold().rstrip("s") in named.casefold()
        return named if said else f"{named} ({labels.unit})"
    if labels.unit:
        return f"Time ({labels.unit})"
    stem = re.match(r"(.+)[_. ][^\0]*\0\1[_. ]", f"{outcome.lower}\0{outcome.upper}")
    return outcome.time or (stem[1] if stem else f"Time ({outcome.lower} to {outcome.upper})")


def a_time(problem: Problem, time: float) -> str:
    unit = problem.specification.labels.unit
    return f"{time:g} {unit}" if unit else f"time {time:g}"


def meaning_of_cure(problem: Problem) -> str:
    basis = problem.basis
    if problem.specification.family == "none":
        return "nobody is cured" + ", unless the law levels off" * (
            not basis.exhausted(np.array(np.inf))
        )
    if isinstance(basis, StepBasis) and basis.ends_all:
        return f"nobody is cured: all who were at risk had the event by {basis.end:g}"
    cohort = knot_evidence(problem.specification, problem.cohort.by_subject())
    rows, steps = cohort.observations, isinstance(basis, StepBasis)
    # A curve that is flat after the last event says nothing of a threshold that nobody reaches.
    flat = basis.end < basis.horizon or (steps and (basis.bounded or rows.threshold is None))
    if rows.threshold is not None and (rows.has(Kind.CURED) or not flat):
        return f"cured means event-free at the threshold, {basis.horizon:g}"
    if flat:
        unreached = " (nobody is followed to the threshold)" * (rows.threshold is not None)
        if steps:
            return f"cured means event-free past the last event, at {rows.last_event:g}{unreached}"
        events = EventTimes(rows, cohort.weights)
        time = events.cured_by()
        along = " and midway along the plateau" * (time > events.end())
        return f"cured means event-free past the last event{along}, at {time:g}{unreached}"
    if np.isinf(basis.horizon):
        return "cured means never having the event, by extrapolation"
    whose = " (the external counts' included)" * (problem.specification.external is not None)
    return f"cured means event-free at the end of follow-up{whose}, {basis.horizon:.6g}"


def rounding_in_words(problem: Problem) -> str:
    outcome = problem.specification.outcome
    how = "to the nearest" if outcome.rounding == "nearest" else f"{outcome.rounding} to a"
    return f"rounded {how} multiple of {outcome.resolution:g}, so that each event is a window"


def weights_in_words(problem: Problem) -> str:
    cohort, name = problem.cohort, problem.specification.weights
    if cohort.counted:
        return f"{name}, as counts of identical subjects in {len(cohort):,} rows"
    size = effective_size(cohort.weights)
    return f"{name}, as sampling weights with an effective size of {size:,.0f}"


def facts(problem: Problem) -> dict[str, list[str]]:
    """The model's lines, under their headings."""
    specification, rows = problem.specification, problem.observations
    subjects, cohort = problem.cohort.heads, problem.cohort

    def counted(counts: dict[str, int]) -> list[str]:
        return [f"{count:,} {what}" for what, count in counts.items()]

    lines = {part.capitalize(): [formula] for part, formula in specification.formulas.items()}
    if "Incidence" in lines:
        lines["Incidence"][0] += f"  ({specification.link} link)"
    several = f" subjects, in {len(cohort):,} spells of constant covariates" * (
        cohort.subjects is not None
    )
    entry = (
        "conditioned on"
        if cohort.by_subject().observations.delayed
        else "everyone enters at the origin"
    )
    if specification.entry_model is not None:
        entry = f"modelled as {specification.entry_model}, truncated at the threshold"
    lines |= {
        "Rows": [f"{subjects.sum():,.0f} analysed{several}", *counted(rows.counts(subjects))],
        "Censoring": censoring_in_words([problem]),
        "Times": [rounding_in_words(problem)] if rows.resolution else [],
        "Set aside": counted(rows.set_aside) or ["none"],
        "Adjusted": counted(rows.adjusted),
        "Entry": [entry],
        "Origin": [f"{rows.origin:g}; probabilities are conditional on being event-free then"],
        "Horizon": [meaning_of_cure(problem)],
        "Baseline": [problem.basis.words],
    }
    if problem.entry_units:
        lines["Entry"].append("rounded: the intervals allow for any time within the unit")
    if problem.depends_on_origin:
        lines["Origin"].append("the regression starts there; origin=0 fits the one from time 0")
    if specification.weights is not None:
        lines["Weights"] = [weights_in_words(problem)]
    if specification.background_hazard is not None:
        lines["Background"] = [f"{specification.background_hazard}; results are net of it"]
    if specification.external is not None:
        start, stop, at_risk, alive = read_counts(specification.external)
        events = (
            f"{(at_risk - alive).sum():,.0f} events from time {start.min():g} to {stop.max():g}"
        )
        lines["External"] = [f"{len(start):,} counts of survivors, with {events}"]
    if (
        specification.baseline.accelerated
        and problem.designs.get("latency", None)
        and problem.designs["latency"].names
    ):
        lines["Latency"][0] += "  (time ratios: positive is later)"
    return {heading: text for heading, text in lines.items() if text}


def combined_priors(problem: Problem) -> str:
    """Which default priors are not on a coefficient alone, as a sentence; empty if none."""
    names = [
        key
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


def prior_table(problem: Problem) -> Table:
    """Each prior, with the interval that holds 95% of it."""
    rows = [(repr(prior), *prior.interval()) for prior in problem.priors.values()]
    index = pd.Index(list(problem.priors), name="name")
    frame = pd.DataFrame(rows, index, columns=["prior", "lower", "upper"])
    caption = "Priors in the data's own units, with equal-tailed 95% intervals."
    return table(frame, f"{caption} {combined_priors(problem)}".strip())


def prior_lines(problem: Problem) -> list[str]:
    width = max(map(len, problem.priors), default=0)
    lines = [f"{name:<{width}}  {prior}" for name, prior in problem.priors.items()]
    return [*filter(None, [*lines, combined_priors(problem)])] or ["flat"]


def as_text(title: str, lines: dict[str, list[str]], notes: Iterable[CureWarning]) -> str:
    body = [
        textwrap.fill(
            f"  {heading if i == 0 else '':<11}{line}",
            100,
            subsequent_indent=" " * 13,
            break_on_hyphens=False,
        )
        for heading, text in lines.items()
        for i, line in enumerate(text)
    ]
    warned = [textwrap.fill(f"Warning: {note}", 100, subsequent_indent="  ") for note in notes]
    return "\n".join([title, *body, *warned])


def as_html(title: str, lines: dict[str, list[str]], notes: Iterable[CureWarning]) -> str:
    left = "text-align:left;vertical-align:top"
    rows = "".join(
        f'<tr><th style="{left}">{heading}</th><td style="{left};white-space:pre-wrap'
        f'{";font-family:monospace" if heading == "Priors" else ""}">'
        f"{'<br>'.join(map(html.escape, text))}</td></tr>"
        for heading, text in lines.items()
    )
    warned = "".join(
        f'<p style="border-left:4px solid #d55e00;padding-left:.6em"><b>Warning:</b> '
        f"{html.escape(str(note))}</p>"
        for note in notes
    )
    return f"<p><b>{html.escape(title)}</b></p>{warned}<table>{rows}</table>"
